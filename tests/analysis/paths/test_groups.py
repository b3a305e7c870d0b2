import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from analysis import InputError, Lifetimes, find_t80
from analysis.answer.accelerated_paths import accelerated_paths
from analysis.answer.cells import CellHistory, answer_from_cells
from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.paths import draws
from analysis.paths.alike import Lead
from analysis.paths.scatter import Scatter
from analysis.paths.sudden import with_sudden_deaths
from benchmarks import coverage_paths
from benchmarks.paths import AGES_H, histories, readings

SPREAD = np.exp(0.3 * stats.norm.ppf((np.arange(6) + 0.5) / 6))  # six lives around a median of one


def recipe(name, median_h, shape="straight", seed=0, spread=SPREAD, noise=0.005):
    lives = median_h * spread
    return histories(readings(np.random.default_rng(seed), shape, lives, noise=noise), lives, name)


def dying_at(cell, age_h):
    return replace(cell, efficiency=cell.efficiency * (age_h >= AGES_H), lower_h=age_h, upper_h=age_h + 12)


def holds(estimate, truth):
    return estimate.lower < truth < estimate.upper


def test_two_recipes_without_a_failure():
    answer = answer_from_cells(recipe("control", 1800) + recipe("target", 4500, seed=1)).answer
    control, target = answer.groups
    assert (control.basis, control.n, control.failures) == ("paths", 6, 0)
    assert holds(control.median, 1800) and holds(target.median, 4500) and holds(answer.comparisons[0].life_ratio, 2.5)
    assert answer.text.startswith("Cells of target last longer than those of control")


def test_a_burn_in_alone_makes_no_recipe_worse():
    answer = answer_from_cells(recipe("a", 2500, "10 % burn-in, straight") + recipe("b", 2500, seed=1)).answer
    assert holds(answer.comparisons[0].life_ratio, 1) and answer.comparisons[0].p_value > 0.05
    assert "last longer" not in answer.text


@pytest.mark.parametrize("order", [1, -1])
def test_an_interval_never_excludes_one_against_the_test(monkeypatch, order):
    monkeypatch.setattr("analysis.answer.cells.lead_of", lambda *_: Lead(0.9, 0.5, 10))
    (comparison,) = answer_from_cells((recipe("a", 1800) + recipe("b", 4500, seed=1))[::order]).answer.comparisons
    facing = comparison.life_ratio.lower if order == 1 else 1 / comparison.life_ratio.upper
    assert facing == pytest.approx(np.exp(stats.t.interval(0.95, 10, 0.9, 0.5)[0]))
    assert comparison.p_value == pytest.approx(2 * stats.t.sf(1.8, 10))


@pytest.mark.parametrize("mishap", ["sudden death", "early loss"])
def test_one_mishap_hides_no_fivefold_difference(mishap):
    short, long = recipe("a", 400), recipe("b", 2000, seed=1)
    if mishap == "sudden death":
        long[0] = dying_at(long[0], 24.0)
    else:
        short[0] = replace(recipe("a", np.inf, "exponential")[0], lower_h=72.0)
    answer = answer_from_cells(short + long).answer
    (comparison,) = answer.comparisons
    assert answer.longer_lived(comparison) and comparison.life_ratio.lower > 1.5 and holds(comparison.life_ratio, 5)


def test_cells_that_fall_at_one_reading_point_to_the_rig():
    cells = recipe(None, 3000)
    answer = answer_from_cells([dying_at(cell, 984.0) for cell in cells]).answer
    assert "6 cells fell abruptly at the same reading, at 996 h" in answer.text
    assert answer.groups[0].median.lower <= 984 and answer.groups[0].median.upper >= 996
    apart = [dying_at(cell, 120.0 * number) for number, cell in enumerate(cells, 1)]
    for others in (apart, recipe(None, 500, spread=np.ones(6)), [dying_at(cell, 984.0) for cell in cells[:3]] + cells):
        assert "abruptly" not in answer_from_cells(others).answer.text


def test_more_cells_are_no_surer_of_a_shape_that_none_has():
    """The long tail of a burn-in looks like a loss that slows, though this one speeds up."""
    path = 1 - 0.07 * (1 - (1 + AGES_H / 80) ** -2) - 0.13 * (AGES_H / 2200) ** 1.4
    efficiency = path * (1 + 0.015 * np.random.default_rng(0).standard_normal((24, AGES_H.size)))
    cells = [CellHistory(str(n), None, AGES_H, own, 1.0, AGES_H[-1], None) for n, own in enumerate(efficiency)]
    assert holds(answer_from_cells(cells).answer.groups[0].median, 2200)


def test_a_distant_forecast_names_what_it_presumes():
    text = answer_from_cells(recipe("a", 1800) + recipe("b", 4500, seed=1)).answer.text
    assert "forecast of b holds only if" in text and "forecast of a" not in text


def test_scatter_widens_the_interval_and_more_cells_narrow_it():
    def width(spread):
        median = answer_from_cells(recipe(None, 2500, spread=spread)).answer.groups[0].median
        return median.upper / median.lower

    assert width(np.tile(SPREAD**2, 4)) < width(SPREAD**2) > width(SPREAD**0.2)


def test_enough_failures_give_the_answer_from_lifetimes():
    cells = recipe("a", 500) + recipe("b", 800)
    upper = [cell.upper_h or np.inf for cell in cells]
    data = Lifetimes.intervals([cell.lower_h for cell in cells], upper, group=[cell.group for cell in cells])
    answer = answer_from_cells(cells).answer
    assert answer.as_json() == answer_from_lifetimes(data).as_json()
    assert [group.basis for group in answer.groups] == ["lifetimes", "lifetimes"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_failed_recipe_is_compared_with_one_that_has_only_paths(order):
    answer = answer_from_cells((recipe("a", 500) + recipe("b", 3000) + recipe("c", 600, seed=2))[::order]).answer
    assert [group.basis for group in answer.groups] == ["lifetimes", "paths", "lifetimes"]
    truths = [6, 1.2] if order == 1 else [5, 1 / 1.2]
    assert all(holds(each.life_ratio, truth) for each, truth in zip(answer.comparisons, truths, strict=True))


def test_cells_that_failed_early_are_counted():
    cells = recipe(None, 1200)
    group, survivors = (answer_from_cells(some).answer.groups[0] for some in (cells, cells[2:]))
    assert (group.basis, group.failures) == ("paths", 2)
    assert group.median.value == pytest.approx(1200, rel=0.07) and survivors.median.value > 1.1 * group.median.value


def test_cells_withdrawn_early_do_not_shorten_the_life():
    cells = recipe(None, 2500, "10 % burn-in, straight")
    gone = [replace(cell, name=f"gone {age_h}", lower_h=age_h) for cell, age_h in zip(cells, (0, 24, 96), strict=False)]
    whole, rest = (answer_from_cells(some).answer.groups[0] for some in (cells + gone, cells))
    assert whole.n == 9 and whole.median.value == pytest.approx(rest.median.value, rel=0.15)


def test_a_sudden_death_shortens_the_life_and_is_named():
    cells = recipe(None, 3000)
    sound = answer_from_cells(cells).answer.groups[0].median
    answer = answer_from_cells([*cells[:5], dying_at(cells[5], 300.0)]).answer
    assert 0.6 * sound.value < answer.groups[0].median.value < 0.95 * sound.value
    assert answer.groups[0].failures == 1 and "sudden deaths like that of cell 5" in answer.text


def test_sudden_deaths_alone_give_the_exponential_median():
    deaths = stats.expon(scale=3000).ppf((np.arange(4000) + 0.5) / 4000)
    never = np.full(draws.DRAWS, 20.0)
    found = with_sudden_deaths(never, np.full(draws.DRAWS, 0.3), deaths[deaths < 1000], np.minimum(deaths, 1000), 0)
    assert np.exp(np.median(found)) == pytest.approx(3000 * np.log(2), rel=0.06)


def test_the_scatter_of_many_exact_lives_gives_about_students_interval():
    logs = 0.4 * stats.norm.ppf((np.arange(24) + 0.5) / 24)
    found = draws.limits(Scatter.of(logs, logs, 0.1).drawn([], 0)[0])
    assert found[1:] == pytest.approx(stats.t.interval(0.95, 23, 0, stats.sem(logs)), abs=0.05)


def test_flat_cells_give_the_exact_bound():
    cells = recipe(None, np.inf, spread=np.ones(12), shape="exponential")
    group = answer_from_cells(cells).answer.groups[0]
    assert (group.basis, group.median.value, group.median.lower) == ("bound", None, 996)
    assert group.survival.share == pytest.approx(0.05 ** (1 / 12))


@pytest.mark.parametrize("order", [1, -1])
def test_a_flat_recipe_outlasts_a_falling_one(order):
    answer = answer_from_cells((recipe("falls", 1800) + recipe("flat", np.inf, "exponential", 1))[::order]).answer
    assert answer.text.startswith("Cells of flat last longer than those of falls: at least")
    assert answer.comparisons[0].life_ratio.value is None


def test_a_cell_dead_from_the_start_is_left_out_in_words():
    dead = CellHistory("dud", None, [0.0], [0.0], 0.0, 0.0, 0.0)
    answer = answer_from_cells([*recipe(None, 2000), dead], 0.9).answer
    assert answer.groups[0].n == 6 and "dud" in answer.text and "T90" in answer.text


@pytest.mark.parametrize(
    "study",
    [coverage_paths.two_recipes, coverage_paths.mishaps, coverage_paths.unlike_shapes],
    ids=lambda s: s.__name__,
)
def test_the_benchmarks_cases_hold_in_small(study):
    for figure in study(runs=40):
        if not isinstance(figure, str):
            assert figure.goal[0] - 0.05 <= figure.share <= figure.goal[1] + 0.05, str(figure)


def test_daily_looks_at_equal_recipes_claim_nothing():
    assert next(coverage_paths.daily_looks(runs=3)).share == 0


def odd_cell(rng, name, groups):
    count, end_h = rng.choice([0, 1, 2, 6, 7, 49, 50, 400]), 10 ** rng.uniform(-3, 5)
    even = np.linspace(0, 1, count)
    x = [even, np.sort(rng.random(count)), np.round(3 * even), even**9, 0 * even, 1 + even / 1e3][rng.integers(6)]
    paths = [x**0, 1 + x, 1 - 0.1 * x, 1 - 0.199 * x, 1 - x, 1.0 * (x < 0.5), rng.uniform(0, 2, count), np.exp(10 * x)]
    efficiency = paths[rng.integers(len(paths))] * (1 + rng.choice([0, 0.005, 0.1]) * rng.standard_normal(count))
    group = [None, "a", "b", "c"][rng.integers(groups)]
    try:
        found = find_t80(end_h * x, efficiency).t80
    except InputError:
        return CellHistory(name, group, end_h * x, efficiency, np.nan, 0.0, None)
    return CellHistory(name, group, end_h * x, efficiency, found.reference, found.lower_h, found.upper_h)


@pytest.mark.parametrize("seed", range(4))
def test_odd_cells_never_raise_or_warn(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        groups = rng.integers(1, 5)
        cells = [odd_cell(rng, str(number), groups) for number in range(rng.choice([0, 1, 2, 3, 6, 9]))]
        alive = any(cell.upper_h != 0 for cell in cells)
        with warnings.catch_warnings(action="error"):
            found = answer_from_cells(cells)
            hot = [replace(cell, name=f"hot {cell.name}") for cell in cells]
            stressed = accelerated_paths(cells + hot, [330] * len(cells) + [360] * len(hot), 300) if alive else found
        json.dumps([found.answer.as_json(), stressed.answer.as_json()], allow_nan=False)
        assert list(found.forecasts) == [cell.name for cell in cells]
        estimates = [group.median for group in found.answer.groups]
        estimates += [comparison.life_ratio for comparison in found.answer.comparisons]
        for estimate in estimates + [each.estimate for each in found.forecasts.values() if each.estimate]:
            given = [x for x in (estimate.lower, estimate.value, estimate.upper) if x is not None]
            assert given == sorted(given) and all(0 < x < np.inf for x in given)
