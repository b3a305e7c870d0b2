"""Whether recipes differ: the substrate as the trial, batches, and the one rule, against SciPy and least squares."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import sunsoak
from analysis import Law, Lifetimes, answer_of
from analysis.answer.cells import compare
from analysis.answer.life_ratio import normal_scores
from analysis.cell.t80 import FailureRule
from benchmarks import coverage_answers
from sunsoak import Cell, Cells, Series
from tests.commands import answer, refusal
from tests.support import ROOT

CASES = ROOT / "tests" / "daq" / "tables" / "cases"
AGES_H = np.arange(0, 1001, 50.0)


def experiment(lives, batches=None):
    """`lives` has a row of pixels for each substrate. The first half are of a, and the rest of b."""
    cells = []
    for number, own in enumerate(lives):
        attributes = {"group": "ab"[2 * number >= len(lives)], "substrate": f"S{number}"}
        attributes |= {"batch": batches[number]} if batches else {}
        cells += [
            Cell(f"S{number}-{pixel}", Series.of(AGES_H, 20 - 4 * AGES_H / life), attributes)
            for pixel, life in enumerate(own)
        ]
    return cells


def drawn_lives(seed, median_h, substrates=6):
    rng = np.random.default_rng(seed)
    return median_h * rng.lognormal(0, 0.2, (substrates, 1)) * rng.lognormal(0, 0.1, (substrates, 4))


@pytest.mark.parametrize("seed", range(3))
def test_retention_is_compared_by_students_test_on_the_substrates(seed):
    lives = drawn_lives(seed, 3000)
    retained = 100 - 20 * 1000 / lives
    for per, values in (("substrate", retained.mean(axis=1)), ("cell", retained.ravel())):
        found = sunsoak.analyse(experiment(lives), per=per).answer
        (comparison,), expected = found.comparisons, stats.ttest_ind(*np.split(values, 2)[::-1])
        assert (found.per, comparison.rests_on, found.groups[0].substrates) == (per, "retention", 3)
        assert comparison.p_value == approx(expected.pvalue)
        assert astuple(comparison.retained_difference)[1:] == approx(tuple(expected.confidence_interval()))


def test_lifetimes_are_compared_by_students_test_on_unequal_substrates():
    rng = np.random.default_rng(0)
    substrate = np.repeat(np.arange(7), rng.integers(2, 9, 7))
    logs = 6 + rng.normal(0, 0.3, 7)[substrate] + rng.normal(0, 0.1, substrate.size)
    data = Lifetimes.right_censored(
        np.exp(logs), group=np.where(substrate < 3, "a", "b"), cluster=substrate.astype(str)
    )
    means = np.bincount(substrate, logs) / np.bincount(substrate)
    (found,), expected = answer_of(data).comparisons, stats.ttest_ind(means[3:], means[:3])
    assert found.p_value == approx(expected.pvalue)
    assert np.log(astuple(found.life_ratio)[1:]) == approx(tuple(expected.confidence_interval()), abs=1e-3)


def test_a_survivors_score_is_the_mean_of_the_normal_tail_beyond_it():
    lower, upper = np.array([5.0, 5.5, 6.1, 6.4, 6.5, 6.5]), np.array([5.0, 5.7, 6.1, 6.4, np.inf, np.inf])
    score, doubt = normal_scores(np.array([lower, upper, np.full(6, -np.inf)]), np.ones(6))
    scatter = (lower[2] - lower[0]) / (score[2] - score[0])
    for row in (1, 4):
        expected = stats.truncnorm(*(score[0] + (np.array([lower[row], upper[row]]) - lower[0]) / scatter))
        assert (score[row], doubt[row]) == approx((expected.mean(), expected.var()))
    assert score.sum() == approx(0, abs=1e-3)


def test_recipes_are_compared_within_batches():
    lives = drawn_lives(1, 3000) * np.array([1, 2, 4, 1, 2, 4])[:, None]
    found = sunsoak.analyse(experiment(lives, [*"xyzxyz"])).answer
    means = (100 - 20 * 1000 / lives).mean(axis=1)
    assert found.comparisons[0].p_value == approx(stats.ttest_rel(means[3:], means[:3]).pvalue)
    assert "within batches" in found.text
    assert (
        "recipe and batch cannot be told apart" in sunsoak.analyse(experiment(lives, [*"xxxyyy"])).answer.paragraphs[0]
    )


@pytest.mark.parametrize("median_h", [300, 3000])
def test_one_substrate_in_a_group_is_described_and_not_tested(median_h):
    found = sunsoak.analyse(experiment(drawn_lives(0, median_h, 2) * [[1], [2]])).answer
    assert found.comparisons[0].p_value is None and "only one substrate" in found.text
    assert found.groups[0].retained.n == 4 and found.groups[0].median.upper is None


@pytest.mark.parametrize(
    ("first_h", "second_h", "basis"), [(3000, 6000, "retention"), (300, 3000, "retention"), (300, 600, "lifetimes")]
)
def test_lifetimes_decide_only_once_both_groups_have_shown_them(first_h, second_h, basis):
    lives = drawn_lives(2, 1, 12) * np.repeat([first_h, second_h], 6)[:, None]
    found = sunsoak.analyse(experiment(lives)).answer
    assert found.comparisons[0].rests_on == basis and found.longer_lived(found.comparisons[0])
    assert found.text.startswith("After 1,000 h" if basis == "retention" else "Cells of b last longer")
    assert "xtrapolat" not in found.paragraphs[0]


@pytest.mark.parametrize("median_h", [350, 2000])
def test_the_studies_of_many_samples_use_the_answers_own_test(median_h):
    rng = np.random.default_rng(0)
    drawn = coverage_answers.Drawn.of(rng, 4, median_h, 1.3)
    ages_h, shares = np.append(0, coverage_answers.DAYS_H), 0.8 ** (coverage_answers.DAYS_H[:, None] / drawn.life_h)
    cells = [
        Cell(str(n), Series.of(ages_h, np.append(1, own)), {"group": "ab"[int(b)], "substrate": name, "batch": batch})
        for n, (own, b, name, batch) in enumerate(zip(shares.T, drawn.is_b, drawn.substrate, drawn.batch, strict=True))
    ]
    found = compare(Cells(tuple(cells)).judged(FailureRule()), "b", "a", ages_h[-1])
    assert found.p_value == approx(drawn.looks(shares)[-1].p_value)


def test_an_accelerated_test_counts_substrates():
    kelvin, rng = np.repeat([338.15, 348.15, 358.15], 8), np.random.default_rng(0)
    substrate = np.repeat(np.arange(6), 4)
    hours = np.exp(8000 / kelvin - 17 + rng.normal(0, 0.3, 6)[substrate] + rng.normal(0, 0.02, 24))
    data = Lifetimes.right_censored(hours, covariates={"temperature_k": kelvin}, cluster=substrate.astype(str))
    medians = np.exp(np.median(np.log(hours).reshape(6, 4), axis=1))
    law, one_each = Law("arrhenius", use=298.15), {"temperature_k": kelvin[::4]}
    found, expected = (
        answer_of(data, law=law),
        answer_of(Lifetimes.right_censored(medians, covariates=one_each), law=law),
    )
    assert astuple(found.ea_ev) == approx(astuple(expected.ea_ev)) and (found.groups[0].n, found.per) == (
        24,
        "substrate",
    )
    two = answer_of(replace(data, cluster=(kelvin > 340).astype(str)).take(kelvin < 350), law=law)
    assert two.groups[0].median.value and two.groups[0].median.upper is None and "--per cell" in two.text


@pytest.mark.parametrize("command", ["fit equal_lifetimes.csv --model weibull", "t80 equal_series.csv --group recipe"])
def test_equal_recipes_on_two_substrates_each_are_not_called_different(command):
    name, file, *options = command.split()
    found, by_cell = (answer(name, CASES / file, *options, *more)["answer"] for more in ((), ("--per", "cell")))
    assert found["per"] == "substrate" and [group["substrates"] for group in found["groups"]] == [2, 2]
    assert not found["comparisons"][0]["differs"]
    assert by_cell["comparisons"][0]["p_value"] < 1e-4 and "too sure" in by_cell["text"]


def test_an_import_answers_by_substrate_unless_told_otherwise(tmp_path):
    arguments = "import", CASES / "weekly_by_hand.csv", "--group", "Recipe", "--db", tmp_path / "old.db"
    assert [answer(*arguments, *more)["answer"]["per"] for more in (("--per", "cell"), ())] == ["cell", "substrate"]


def test_dead_pixels_hide_no_gain():
    found = answer("t80", CASES / "weekly_by_hand.csv", "--group", "Recipe")["answer"]
    assert [group["excluded"] for group in found["groups"]] == [0, 2, 0] and "S2 4, S5 4" in found["text"]
    assert found["comparisons"][0]["differs"] and found["comparisons"][0]["life_ratio"]["value"] == approx(3, rel=0.2)


def test_a_median_keeps_to_the_count_of_survivors():
    (group,) = answer("t80", CASES / "weak_minority.csv")["answer"]["groups"]
    assert group["median"]["value"] > 300 and group["levels"]["80"] == {"value": None, "lower": 300, "upper": None}
    found = answer("fit", CASES / "weak_subpopulation.csv", "--model", "exponential")["answer"]
    assert found["groups"][0]["median"] == {"value": None, "lower": 1200, "upper": None} and "97.4 %" in found["text"]


@pytest.mark.parametrize("seed", range(10))
def test_a_modelled_median_lies_beyond_the_test_if_most_cells_do(seed):
    rng = np.random.default_rng(seed)
    hours = np.append(rng.lognormal(3, 1, rng.integers(2, 15)).clip(max=299), [300] * 15)
    median = answer_of(Lifetimes.right_censored(hours, hours < 300)).groups[0].median
    assert median.value is None or 300 <= median.value <= 3000


def test_many_groups_open_as_briefly_as_two():
    lives = drawn_lives(0, 3000, 24) * np.repeat([1, 1, 1, 1, 1, 1, 1, 0.2], 3)[:, None]
    cells = [replace(cell, attributes={"group": f"g{n // 12}"}) for n, cell in enumerate(experiment(lives))]
    opening = sunsoak.analyse(cells, model="exponential").answer.paragraphs[0]
    assert "g7 aged more than those of g0" in opening and len(opening) < 300


@pytest.mark.parametrize("option", ["--per wafer", "--retained-at 0h", "--retained-at soon"])
def test_a_bad_option_is_named(option):
    assert option.split()[0] in refusal("t80", CASES / "equal_series.csv", *option.split())
