"""Answers from lifetimes, against exact small-sample theory and brute force."""

import json
import subprocess
import sys
from dataclasses import astuple, replace
from math import inf

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis import Answer, Estimate, InputError, Law, Lifetimes, Plan, answer_of, bootstrap, fit, posterior
from analysis.answer.result import Basis, Comparison, GroupAnswer
from analysis.bayes import averaging
from analysis.lifetime.families import Lognormal, ScaledChen
from analysis.resampling.end_of_test import predict_end_allowing_for_model
from benchmarks import coverage_lifetimes

CONTROL = np.array([310.0, 420, 480, 560, 640, 790])
LEVEL = 1 - 2 * averaging.TAIL
EVERY_12_H = 12.0 * np.arange(1, 200)


@pytest.fixture
def lognormal_only(monkeypatch):
    monkeypatch.setattr(averaging, "AVERAGED", (Lognormal,))
    monkeypatch.setattr(averaging, "LEAST_SCATTER", 1e-6)


def median_of(data, **more):
    return answer_of(data, **more).groups[0].median


@pytest.mark.parametrize("hours", [CONTROL[:4], CONTROL])
def test_one_lognormal_gives_students_interval(lognormal_only, hours):
    logs = np.log(hours)
    found = np.log(astuple(median_of(Lifetimes.right_censored(hours))))
    shares = stats.t.cdf(found, logs.size - 1, logs.mean(), stats.sem(logs))
    assert shares == approx([0.5, averaging.TAIL, 1 - averaging.TAIL], abs=0.005)  # the lattice's resolution


def test_under_stress_one_lognormal_gives_the_regressions_interval(lognormal_only):
    kelvin = np.repeat([338.15, 348.15, 358.15], 3)
    x = 11604.518 * (1 / kelvin - 1 / 298.15)
    logs = 10 + 0.7 * x + 0.3 * np.random.default_rng(0).standard_normal(9)
    line, t = stats.linregress(x, logs), stats.t.ppf(0.5 + LEVEL / 2, 7) * np.array([0, -1, 1])
    data = Lifetimes.right_censored(np.exp(logs), covariates={"temperature_k": kelvin})
    answer = answer_of(data, law=Law("arrhenius", use=298.15))
    assert np.log(astuple(answer.groups[0].median)) == approx(line.intercept + t * line.intercept_stderr, abs=0.06)
    assert astuple(answer.ea_ev) == approx(line.slope + t * line.stderr, abs=0.012)


def test_the_average_over_families_matches_a_brute_force_grid(monkeypatch):
    monkeypatch.setattr(averaging, "AVERAGED", averaging.AVERAGED[:2])
    log_median, log_sd = np.meshgrid(np.linspace(4.5, 9.5, 700), np.linspace(-3.5, 1.5, 120), indexing="ij")
    hours, mass = np.array([310, 420, 480, 560]), 0.0
    for error in stats.norm(), stats.gumbel_l():
        scale = np.exp(log_sd) * 1.34898 / (error.ppf(0.75) - error.ppf(0.25))
        z = (np.log([*hours, 700])[:, None, None] - log_median) / scale + error.median()
        with np.errstate(over="ignore"):
            likelihood = (error.pdf(z[:4]) / scale).prod(axis=0) * error.sf(z[4]) ** 2
            mass += (likelihood * np.sqrt(error.cdf(z[4])) * np.exp(averaging.log_scatter_prior(log_sd))).sum(axis=1)
    shares = [0.5, averaging.TAIL, 1 - averaging.TAIL]
    expected = np.exp(np.interp(shares, (mass.cumsum() - mass / 2) / mass.sum(), log_median[:, 0]))
    data = Lifetimes.right_censored([*hours, 700, 700], [1, 1, 1, 1, 0, 0])
    assert astuple(median_of(data)) == approx(expected, rel=0.015)


def test_the_ratio_of_known_lives_is_students():
    other = np.array([500.0, 610, 700, 820, 980, 1300])
    data = Lifetimes.right_censored([*CONTROL, *other], group=["a"] * 6 + ["b"] * 6)
    (found,) = answer_of(data).comparisons
    test = stats.ttest_ind(np.log(other), np.log(CONTROL))
    assert np.log(astuple(found.life_ratio)[1:]) == approx(tuple(test.confidence_interval()), abs=1e-4)
    assert np.log(found.life_ratio.value) == approx(np.log(other / CONTROL).mean(), abs=1e-4)
    assert found.p_value == approx(test.pvalue)
    (reverse,) = answer_of(data.take(np.arange(12)[::-1])).comparisons
    assert (1 / reverse.life_ratio.upper, reverse.p_value) == approx((found.life_ratio.lower, found.p_value), 1e-3)


def test_the_scaled_phc_is_a_distribution():
    family, a, b = ScaledChen(5.0), np.array(-0.4), np.array(0.6)
    scale, shape = np.exp(family.linked(a, b))
    t = np.array([20.0, 150, 300])
    cumulative = family.cumulative_hazard(np.log(t), a, b)
    assert cumulative == approx(0.01 * np.expm1((t / scale) ** shape))
    assert np.exp(family.log_time_at(cumulative, a, b)) == approx(t)
    slope = (family.cumulative_hazard(np.log(t) + 1e-7, a, b) - cumulative) / 1e-7
    assert np.exp(family.log_intensity(np.log(t), a, b, cumulative)) == approx(slope, rel=1e-5)
    assert family.from_linked(*family.linked(a, b)) == approx((-0.4, 0.6))


def test_the_unit_of_time_changes_nothing():
    in_days = median_of(Lifetimes.right_censored(CONTROL / 24, CONTROL < 600, unit="d"))
    in_hours = median_of(Lifetimes.right_censored(CONTROL, CONTROL < 600))
    assert 24 * np.array(astuple(in_days)) == approx(astuple(in_hours), rel=1e-4)


def test_a_long_sample_agrees_with_its_likelihood():
    lives = 1000 * np.random.default_rng(0).weibull(2, 3000)
    data = Lifetimes.right_censored(np.minimum(lives, 1100), lives < 1100)
    assert astuple(median_of(data)) == approx(astuple(fit(data, "weibull").intervals()["median"]), rel=0.004)


def test_early_deaths_do_not_drag_the_median_down():
    rng = np.random.default_rng(0)
    lives = np.concatenate([20 * rng.weibull(1, 70), 1000 * rng.weibull(8, 130)])
    answer = answer_of(Lifetimes.right_censored(lives))
    median, truth = answer.groups[0].median, 1000 * np.log(0.65 / 0.5) ** (1 / 8)
    assert median.value == approx(np.median(lives)) and median.lower < truth < median.upper
    assert "No lifetime model fits well" in answer.text


@pytest.mark.parametrize(("cells", "lower"), [(4, None), (5, 1000), (12, 1000)])
def test_without_failures_the_bound_is_exact(cells, lower):
    (group,) = answer_of(Lifetimes.right_censored(1000 + 0.01 * np.arange(cells), [0] * cells)).groups
    assert (group.basis, group.median) == ("bound", Estimate(None, lower, None))
    assert astuple(group.survival) == approx((0.05 ** (1 / cells), 1000))


@pytest.mark.parametrize(("cells", "lower"), [(7, 696), (8, 1000)])
def test_one_failure_bounds_the_median_by_the_sign_test(cells, lower):
    assert (stats.binom.cdf(1, cells, 0.5) < 0.05) == (lower == 1000)
    assert median_of(Lifetimes.intervals([696, 1000], [708, inf], [1, cells - 1])) == Estimate(None, lower, None)


def test_a_single_cell_gives_its_own_interval():
    assert "between 144 and 168 h" in answer_of(Lifetimes.intervals([144], [168])).text


def test_cells_withdrawn_early_do_not_count_towards_a_later_bound():
    (group,) = answer_of(Lifetimes.right_censored([100, 1000], [0, 0], [20, 3])).groups
    assert group.median.lower == 100 and group.survival.share == approx(0.05 ** (1 / 23))


def test_cells_that_all_fail_before_the_first_look_have_an_upper_bound():
    assert median_of(Lifetimes.intervals([0] * 6, [12] * 6)) == Estimate(None, None, 12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_odd_samples_give_ordered_strict_json(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        size = rng.integers(1, 9)
        lower = rng.choice([0, 0, 1e-9, 12, 12, 12.003, 24, 500, 1e7], size)
        upper = np.maximum(lower + rng.choice([0, 1e-9, 12, 12, inf, inf], size), 1e-9)
        data = Lifetimes.intervals(
            lower, upper, rng.choice([0, 1, 1, 1, 2.5, 40], size), group=rng.choice(["a", ""], size)
        )
        answer = answer_of(data)
        json.dumps(answer.as_json(), allow_nan=False)
        end = predict_end_allowing_for_model(data, Plan.make("none", 400), 0, 3, 24.0, EVERY_12_H)
        for estimate in [end, *(g.median for g in answer.groups), *(c.life_ratio for c in answer.comparisons)]:
            known = [x for x in (estimate.lower, estimate.value, estimate.upper) if x is not None]
            assert known == sorted(known) and all(x > 0 for x in known), data


@pytest.mark.parametrize(
    ("p_value", "under_way", "words"),
    [(0.016, False, "Cells of a last longer"), (0.016, True, "too early"), (2e-4, True, "last longer than those of b")],
)
def test_the_words_allow_for_repeated_looks(p_value, under_way, words):
    group = GroupAnswer("a", 6, 6, Basis.LIFETIMES, Estimate(500, 400, 600))
    comparison = Comparison("b", "a", Estimate(0.5, 0.3, 0.8), p_value)
    assert words in Answer([group, replace(group, name="b")], [comparison], under_way=under_way).text


def test_a_recipe_that_never_fails_under_stress_is_not_pooled():
    kelvin = {"temperature_k": np.tile(np.repeat([338.15, 358.15], 6), 2)}
    hours, names = [*CONTROL, *CONTROL / 4, *[1000] * 12], np.repeat(["a", "b"], 12)
    data = Lifetimes.right_censored(hours, names == "a", group=names, covariates=kelvin)
    answer = answer_of(data, law=Law("arrhenius", use=338.15))
    assert answer.groups[0].median.value == approx(520, rel=0.05)
    assert answer.groups[1].median == Estimate(None, 1000, None) and answer.longer_lived(answer.comparisons[0])
    assert answer_of(data, law=Law("arrhenius", use=373.15)).groups[1].median == Estimate(None, None, None)


def test_the_predicted_end_lies_ahead_and_respects_the_plan():
    data = Lifetimes.right_censored([500, 560, 610, 680, 1788, 1788], [1, 1, 1, 1, 0, 0])
    end = predict_end_allowing_for_model(data, Plan.make("none", 6), 4, 2, 1788, EVERY_12_H)
    assert 1788 < end.lower < 2400 < end.upper
    timed = predict_end_allowing_for_model(data, Plan.make("type1", 6, ideal_time=2000), 4, 2, 1788, EVERY_12_H)
    assert timed.value == timed.upper == 2004


def test_an_end_that_waits_for_a_recipe_without_failures_has_no_upper_limit():
    data = Lifetimes.right_censored([*CONTROL, *[996] * 6], np.arange(12) < 6, group=np.repeat(["a", "b"], 6))
    end = predict_end_allowing_for_model(data, Plan.make("none", 12), 6, 6, 996, EVERY_12_H)
    assert end.lower > 996 and end.value is None and end.upper is None


def test_four_cells_are_covered():
    """Only a gross fault shows in so few runs; benchmarks/coverage.py makes a thousand."""
    figures = [*coverage_lifetimes.two_groups("weibull", 4, 120)]
    figures += coverage_lifetimes.predicted_end("lognormal", Plan.make("none", 12), 100)
    assert min(figure.share for figure in figures) > 0.9 and max(figure.width for figure in figures) < 10


def test_results_show_in_a_notebook_with_names_as_text():
    data = Lifetimes.right_censored([*CONTROL, *CONTROL], group=np.repeat(["<b>", "$x^2$"], 6))
    for shown in (data._repr_html_(), answer_of(data)._repr_html_()):
        assert "&lt;b&gt;" in shown and "<b>" not in shown
    result = fit(data, "weibull")
    for each in (result, result.intervals(), posterior(result), bootstrap(result, 50)):
        assert "<td>median</td>" in each._repr_html_()
    assert "no failures" in fit(Lifetimes.right_censored([5], [0]))._repr_html_()


def test_bare_numbers_are_refused_with_advice():
    with pytest.raises(InputError, match="right_censored"):
        answer_of([310, 420])


def test_showing_an_answer_loads_no_scipy():
    probe = (
        "import sys, analysis, analysis.plan, analysis.cell.t80; analysis.Answer(()).text;"
        "assert 'scipy' not in sys.modules; analysis.fit"
    )
    assert subprocess.run([sys.executable, "-c", probe]).returncode == 0


@pytest.mark.parametrize(
    ("count", "p_value", "words"), [(2, 0.03, "2 comparisons it takes p < 0.02"), (1, 0.045, "0.04")]
)
def test_a_small_p_that_is_not_enough_is_explained(count, p_value, words):
    group = GroupAnswer("a", 6, 6, Basis.LIFETIMES, Estimate(500, 400, 600))
    assert words in Answer([group], [Comparison("b", "a", Estimate(1.4, 1.04, 1.9), p_value)] * count).text


@pytest.mark.parametrize(
    "slip",
    [
        lambda: fit([1, 2, 3], "weibull"),
        lambda: Law("arrhenius", use=25),
        lambda: Law("step", change_at=[100], levels=[65, 85]),
        lambda: answer_of(
            Lifetimes.right_censored([9, 3], covariates={"temperature_k": [65, 85]}), law=Law("arrhenius")
        ),
    ],
)
def test_a_slip_in_python_is_refused_in_words(slip):
    with pytest.raises(InputError, match=r"Lifetimes|kelvin"):
        slip()


def test_rows_without_a_group_are_one_group():
    assert Lifetimes.right_censored([1, 2, 3, 4], group=["None", "a", None, np.nan]).groups == [
        "None",
        "a",
        "ungrouped",
    ]


def test_no_interval_is_finer_than_the_inspections():
    answer = answer_of(
        Lifetimes.intervals([500] * 12 + [750] * 6, [750] * 12 + [1000] * 6, group=np.repeat([*"abc"], 6))
    )
    alike, later = answer.comparisons
    assert astuple(answer.groups[0].median)[1:] == (500, 750) and astuple(alike.life_ratio)[1:] == approx(
        (2 / 3, 1.5), 0.03
    )
    assert answer.longer_lived(later) and later.life_ratio.upper == approx(2, 0.03)
