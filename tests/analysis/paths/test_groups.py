import json
import warnings
from dataclasses import replace

import lifelines
import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis import CellHistory, InputError, accelerated_paths, answer_from_cells, find_t80
from analysis.paths.groups import enough_failures, median_life
from benchmarks.paths import AGES_H, histories, readings

SPREAD = np.exp(0.3 * stats.norm.ppf((np.arange(6) + 0.5) / 6))  # six lives around a median of one


def recipe(name, median_h, shape="straight", spread=SPREAD, noise=0.0):
    lives = median_h * spread
    return histories(readings(np.random.default_rng(0), shape, lives, noise=noise), lives, name)


def failed_at(lives_h):
    return [CellHistory(str(life_h), None, [], [], 1.0, life_h, life_h) for life_h in lives_h]


def median(cells):
    return median_life(cells, 0.8).estimate()


def dying_at(cell, age_h):
    return replace(cell, efficiency=cell.efficiency * (age_h >= AGES_H), lower_h=age_h, upper_h=age_h + 12)


def holds(estimate, truth):
    return estimate.lower < truth < estimate.upper


def test_two_recipes_without_a_failure():
    control, target = (median_life(recipe(None, life_h), 0.8) for life_h in (1800, 4500))
    ratio = target.over(control)
    assert (control.estimate().value, target.estimate().value, ratio.value) == approx((1800, 4500, 2.5))
    assert holds(control.estimate(), 1800) and holds(ratio, 2.5)
    assert control.over(target).upper == approx(1 / ratio.lower)


def test_lives_that_were_seen_get_students_limits_for_a_median():
    first, second = np.log([[310, 420, 560, 790], [700, 950, 1100, 2000]])
    ours, theirs = (median_life(failed_at(np.exp(logs)), 0.8) for logs in (first, second))
    wider = np.sqrt(np.pi / 2)
    limits = stats.t.interval(0.95, 3, np.median(first), wider * stats.sem(first))
    assert np.log([ours.estimate().lower, ours.estimate().upper]) == approx(limits)
    ratio = theirs.over(ours)
    low, high = stats.ttest_ind(second, first).confidence_interval()
    assert np.log(ratio.upper / ratio.lower) == approx(wider * (high - low))


def test_the_substrate_is_the_trial():
    three = recipe(None, 2500, spread=SPREAD[::2])
    pixels = [replace(cell, name=f"{cell.name}-{n}", substrate=cell.name) for cell in three for n in range(8)]
    assert vars(median(pixels)) == approx(vars(median(three)))
    assert median([replace(cell, substrate=None) for cell in pixels]).upper < 0.9 * median(pixels).upper
    alone = median_life(pixels[:8], 0.8)
    assert (alone.estimate().lower, alone.estimate().upper) == (None, None)
    assert median_life(pixels, 0.8).over(alone).lower is None


def test_scatter_widens_the_interval_and_more_cells_narrow_it():
    def width(spread):
        found = median(recipe(None, 3000, spread=spread))
        return found.upper / found.lower

    assert width(np.tile(SPREAD**2, 4)) < width(SPREAD**2) > width(SPREAD**0.2)


def test_cells_that_failed_early_are_counted():
    cells = recipe(None, 1200)
    assert sum(cell.failed for cell in cells) == 2 and not enough_failures(cells)
    assert median(cells).value == approx(1200) and median(cells[2:]).value > 1300


def test_cells_withdrawn_early_do_not_shorten_the_life():
    cells = recipe(None, 2500, "10 % burn-in, straight")
    gone = [replace(cell, name=f"gone {age_h}", lower_h=age_h) for cell, age_h in zip(cells, (0, 24, 96), strict=False)]
    assert vars(median(cells + gone)) == approx(vars(median(cells)))


def test_a_sudden_death_shortens_the_life_and_leaves_it_limits():
    cells = recipe(None, 3000)
    found = median([*cells[:5], dying_at(cells[5], 24.0)])
    assert found.value == approx(3000 * np.sqrt(SPREAD[1] * SPREAD[2])) and found.upper < 10 * found.value


def test_a_median_never_contradicts_the_count_of_survivors():
    rng = np.random.default_rng(0)
    for _ in range(25):
        cells = recipe(None, rng.uniform(500, 1500), "square root", rng.lognormal(0, 0.7, rng.integers(3, 14)), 0.01)
        ages_h = rng.choice([300.0, 600.0, 996.0], len(cells))
        cells = [
            cell if cell.lower_h < age_h else replace(cell, lower_h=age_h, upper_h=None)
            for cell, age_h in zip(cells, ages_h, strict=True)
        ]
        if life := median_life(cells, 0.8):
            curve = lifelines.KaplanMeierFitter().fit([c.watched_h for c in cells], [c.failed for c in cells])
            value = life.estimate().value or np.inf
            assert value >= life.tested_h * (1 - 1e-9) or curve.predict(value * 1.001) <= 0.5 + 1e-9
            assert curve.predict(min(value, 1e6) * 0.999) >= 0.5 - 1e-9


def test_six_survivors_put_the_lower_limit_beyond_the_test_however_they_scatter():
    assert median(recipe(None, 1, spread=np.array([1010, 1020, 1030, 1040, 9000, 9500]))).lower == 996


@pytest.mark.parametrize("life_h", [12_000, 1e12])
def test_a_distant_median_is_a_bound_that_claims_only_what_was_seen(life_h):
    distant, near = median_life(recipe(None, life_h), 0.8), median_life(recipe(None, 300), 0.8)
    assert distant.at_least and vars(distant.estimate()) == approx({"value": None, "lower": 996, "upper": None})
    ratio = distant.over(near)
    assert (ratio.value, ratio.upper) == (None, None) and 1 < ratio.lower < 996 / 300


def test_noise_on_flat_cells_is_not_taken_for_a_fall():
    rng, flat = np.random.default_rng(0), np.full(6, np.inf)
    groups = (histories(readings(rng, "exponential", flat, noise=0.02), flat, age_h=AGES_H[:8]) for _ in range(60))
    assert sum(median_life(cells, 0.8).at_least for cells in groups) >= 52  # of 60; about 59 are expected


def test_cells_that_fall_at_one_reading_point_to_the_rig():
    cells = recipe(None, 3000)
    answer = answer_from_cells([dying_at(cell, 984.0) for cell in cells]).answer
    assert "6 cells fell abruptly at the same reading, at 996 h" in answer.text
    assert answer.groups[0].median.lower <= 984 and answer.groups[0].median.upper >= 996
    apart = [dying_at(cell, 120.0 * number) for number, cell in enumerate(cells, 1)]
    for others in (apart, recipe(None, 500, spread=np.ones(6)), [dying_at(cell, 984.0) for cell in cells[:3]] + cells):
        assert "abruptly" not in answer_from_cells(others).answer.text


def test_a_cell_dead_from_the_start_is_left_out_in_words():
    dead = CellHistory("dud", None, [0.0], [0.0], 0.0, 0.0, 0.0)
    answer = answer_from_cells([*recipe(None, 2000), dead], 0.9).answer
    assert answer.groups[0].n == 6 and "dud" in answer.text and "T90" in answer.text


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


@pytest.mark.parametrize("seed", range(2))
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


def test_two_unlike_trials_give_no_absurd_limits():
    assert vars(median(failed_at([30, 270]))) == approx({"value": 90, "lower": None, "upper": None})
