from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis import CellHistory, InputError, answer_from_cells, fit_stretched
from analysis.paths.forecast import forecast_cells, trend_of
from benchmarks.paths import AGES_H, SHAPES
from tests.support import columns


def survivor(age_h, efficiency):
    return CellHistory("cell", None, age_h, efficiency, efficiency[0], age_h[-1], None)


def forecast(age_h, efficiency, level=0.8):
    return forecast_cells([survivor(age_h, efficiency)], level)["cell"]


def noisy(path, seed=0, noise=0.005):
    """The first reading is exact, since it is the reference."""
    return 20 * path * (1 + noise * np.append(0, np.random.default_rng(seed).standard_normal(np.size(path) - 1)))


@pytest.mark.parametrize("level", [0.8, 0.9])
def test_a_steady_rate_of_loss_is_continued_and_may_change_fourfold(level):
    found = forecast(AGES_H, 20 - 20 * (1 - level) * AGES_H / 2996, level).estimate
    assert (found.value, found.lower, found.upper) == approx((2996, 996 + 2000 / 4, 996 + 2000 * 4))


@pytest.mark.parametrize("seed", range(3))
def test_the_line_is_scipys_theil_sen_through_the_last_half(seed):
    age_h = np.linspace(0, 1000, 21)
    efficiency = noisy(1 - age_h / 10_000, seed)
    slope, now, *_ = stats.theilslopes(efficiency[10:] / 20 - 0.8, age_h[10:] - 1000, method="joint")
    trend = trend_of(survivor(age_h, efficiency), 0.8)
    assert (trend.rate, trend.height) == approx((-slope, now))


def test_the_margin_of_the_rate_is_about_that_of_least_squares():
    age_h = np.linspace(0, 1000, 21)
    margins = [trend_of(survivor(age_h, noisy(1 - age_h / 100_000, seed)), 0.8).rate_margin for seed in range(100)]
    assert np.mean(margins) == approx(stats.t.ppf(0.975, 9) * 0.005 / (age_h[10:].std() * 11**0.5), rel=0.12)


def test_a_burn_in_does_not_mislead():
    table = columns(Path(__file__).with_name("burnin_T80_2000.csv"))
    age_h, efficiency = table["time_h"], table["pce_percent"]
    found, late = forecast(age_h, efficiency).estimate, age_h >= age_h[-1] / 2
    slope, start = np.polyfit(age_h[late], efficiency[late], 1)
    assert found.value == approx((0.8 * efficiency[0] - start) / slope, rel=0.05)
    # The loss goes on slowing after the burn-in, so any straight line ends a little early.
    assert found.lower < 2000 < found.upper and found.value == approx(2000, rel=0.15)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_limits_hold_every_shape_without_the_help_of_noise(shape):
    found = forecast(AGES_H, SHAPES[shape](AGES_H, 2200)).estimate
    assert found.lower < 2200 < found.upper


def test_a_flat_cell_gets_a_bound_and_a_rising_one_a_reason():
    flat = forecast(AGES_H, np.full(AGES_H.size, 20.0))
    assert vars(flat.estimate) == {"value": None, "lower": 996, "upper": None} and "only a bound" in flat.reason
    rising = forecast(AGES_H, noisy(1 + AGES_H / 10000))
    assert rising.as_json() == {"forecast": None, "forecast_reason": "its efficiency is not falling"}


def test_a_distant_life_is_only_a_bound():
    found = forecast(AGES_H, 1 - 0.2 * AGES_H / 11000)
    assert (found.estimate.value, found.estimate.lower) == (None, 996) and "ten times" in found.reason
    assert forecast(AGES_H, 1 - 0.2 * AGES_H / 9000).reason is None


def test_a_lower_limit_without_an_upper_one_is_only_the_age_reached():
    found = [forecast(AGES_H, noisy(1 - 0.2 * AGES_H / 6000, seed, 0.02)).estimate for seed in range(60)]
    bare = [each for each in found if each and each.upper is None]
    assert any(each.value for each in bare) and {each.lower for each in bare} == {996}


@pytest.mark.parametrize(
    "fault",
    [
        np.where((AGES_H > 700) & (AGES_H < 900), 0.05, 1),
        np.where((AGES_H > 800) & (AGES_H < 860), 0.93, 1),
        np.where(AGES_H == 984, 1.2, 1),
        np.where(AGES_H == 996, 0.92, 1),
        np.where(AGES_H % 60 == 12, np.nan, 1),
    ],
    ids=["dark spell", "dip", "spike", "last reading", "gaps"],
)
def test_faults_of_the_rig_barely_move_a_forecast(fault):
    efficiency = noisy(1 - 0.2 * AGES_H / 2500, noise=0.001)
    clean = forecast(AGES_H, efficiency).estimate
    assert forecast(AGES_H, efficiency * fault).estimate.value == approx(clean.value, rel=0.1)


@pytest.mark.parametrize(
    "age_h",
    [
        np.linspace(0, 1000, 10**5),
        np.append(np.arange(0, 24, 0.01), AGES_H[2:]),
        np.append(0, np.geomspace(1, 1e3, 30)),
    ],
    ids=["very many readings", "dense at first", "ever sparser"],
)
def test_any_spacing_of_readings_serves(age_h):
    found = forecast(age_h, noisy(SHAPES["10 % burn-in, straight"](age_h, 2000), noise=0.0005)).estimate
    assert found.lower < 2000 < found.upper and found.value == approx(2000, rel=0.2)


def test_the_unit_of_efficiency_and_the_order_of_readings_do_not_matter():
    efficiency = noisy(1 - 0.2 * AGES_H / 2500)
    turned = CellHistory("cell", None, AGES_H[::-1], 1e-6 * efficiency[::-1], 1e-6 * efficiency[0], 996.0, None)
    found = forecast_cells([turned], 0.8)["cell"].estimate
    assert vars(found) == approx(vars(forecast(AGES_H, efficiency).estimate))


def test_failed_and_barely_measured_cells_have_a_reason():
    cells = [
        CellHistory("failed", None, AGES_H, 20 - AGES_H / 100, 20.0, 396.0, 408.0),
        CellHistory("new", None, [0.0], [20.0], 20.0, 0.0, None),
    ]
    found = answer_from_cells(cells).forecasts
    assert found["failed"].as_json() == {"forecast": None, "forecast_reason": "it has failed"}
    assert found["new"].estimate is None and "6 readings" in found["new"].reason
    with pytest.raises(InputError, match="fraction"):
        answer_from_cells(cells, 80)


def test_a_series_that_switches_on_and_off_has_no_stretched_exponential():
    efficiency = np.repeat([20.0, 0, 20, 0, 20], [3, 15, 4, 15, 3])
    assert fit_stretched(np.arange(40.0), efficiency) is None
