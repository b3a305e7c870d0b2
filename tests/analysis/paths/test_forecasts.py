from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

from analysis import InputError, fit_stretched
from analysis.answer.cells import CellHistory, answer_from_cells
from analysis.paths import shapes
from analysis.paths.history import Points
from benchmarks.paths import AGES_H, CORRELATED, INSIDE, OUTSIDE, histories, readings
from tests.support import columns


def forecast(age_h, efficiency, level=0.8):
    cell = CellHistory("cell", None, age_h, efficiency, efficiency[0], age_h[-1], None)
    return answer_from_cells([cell], level).forecasts["cell"]


def noisy(path, seed=0, noise=0.005):
    return 20 * path * (1 + noise * np.random.default_rng(seed).standard_normal(np.size(path)))


def test_a_burn_in_does_not_mislead():
    table = columns(Path(__file__).with_name("burnin_T80_2000.csv"))
    found = forecast(table["time_h"], table["pce_percent"]).estimate
    assert found.lower < 2000 < found.upper < 2.5 * found.lower
    assert found.value == pytest.approx(2000, rel=0.1)


@pytest.mark.parametrize("shape", [*INSIDE, *OUTSIDE])
@pytest.mark.parametrize(("correlation", "widest"), [(0.0, 2.7), (CORRELATED, 5.5)])
def test_forecasts_cover_and_are_of_use(shape, correlation, widest):
    """Sixty cells catch a broken method. The benchmark measures the aims themselves."""
    rng = np.random.default_rng(1)
    lives = rng.uniform(2000, 3000, 60)
    found = answer_from_cells(histories(readings(rng, shape, lives, correlation), lives)).forecasts.values()
    lower, upper = np.array([(each.estimate.lower, each.estimate.upper or np.inf) for each in found]).T
    assert np.mean((lower < lives) & (lives < upper)) >= 0.9
    assert np.median(upper / lower) < widest


@pytest.mark.parametrize("level", [0.8, 0.85])
@pytest.mark.parametrize("shape", INSIDE)
def test_without_noise_the_forecast_is_the_crossing(shape, level):
    fine_h = np.arange(0.0, 3000)
    crossing_h = fine_h[(INSIDE[shape](fine_h, 2500) < level).argmax()]
    age_h = np.linspace(0, crossing_h / 2, 80)
    assert forecast(age_h, INSIDE[shape](age_h, 2500), level).estimate.value == pytest.approx(crossing_h, rel=0.12)


def test_a_crossing_within_the_burn_in_is_covered():
    age_h = np.linspace(0, 72, 80)
    found = forecast(age_h, INSIDE["10 % burn-in, straight"](age_h, 2500), 0.9).estimate
    assert found.lower < 143.5 < found.upper


def test_the_closed_form_is_generalised_least_squares(monkeypatch):
    rho, age_h = 0.65, np.linspace(0, 1000, 40)
    monkeypatch.setattr(shapes, "CORRELATIONS", np.array([rho]))
    monkeypatch.setattr(shapes, "CORRELATION_PRIOR", np.ones(1))
    correlation = toeplitz(rho ** np.arange(40))
    share = INSIDE["10 % burn-in, straight"](age_h, 2000)
    share += multivariate_normal(cov=0.005**2 * correlation, seed=3).rvs()
    fits = shapes.fit_paths([Points(age_h, share, np.ones(40))])
    settling, power = 6, 8
    t = age_h / 1000
    design = np.column_stack([t**0, 1 - np.exp(-t / shapes.SETTLING_TIMES[settling]), -(t ** shapes.POWERS[power])])
    whiten = np.linalg.inv(np.linalg.cholesky(correlation))
    best, squares, *_ = np.linalg.lstsq(whiten @ design, whiten @ share)
    covariance = squares[0] / 36 * np.linalg.inv(design.T @ whiten.T @ whiten @ design)
    at = 0, (settling + 1) * shapes.POWERS.size + power
    assert fits.loss[at] == pytest.approx(best[2], rel=0.01)
    assert fits.end[at] == pytest.approx(design[-1] @ best, rel=1e-3)
    assert fits.loss_sd[at] == pytest.approx(np.sqrt(covariance[2, 2]), rel=0.03)
    end_sd = np.hypot(fits.end_sd[at], fits.end_with_loss[at])
    assert end_sd == pytest.approx(np.sqrt(design[-1] @ covariance @ design[-1]), rel=0.03)


def test_a_flat_cell_gets_a_bound_and_a_rising_one_a_reason():
    flat = forecast(AGES_H, np.full(AGES_H.size, 20.0))
    assert (flat.estimate.value, flat.estimate.upper) == (None, None)
    assert 1000 < flat.estimate.lower <= 5000 and "only a bound" in flat.reason
    rising = forecast(AGES_H, noisy(1 + AGES_H / 20000))
    assert rising.as_json() == {"forecast": None, "forecast_reason": "its efficiency is not falling"}


def test_a_distant_forecast_says_so():
    found = forecast(AGES_H, noisy(1 - 0.2 * AGES_H / 15000, noise=0.001))
    assert found.estimate.value > 10000 and "ten times" in found.reason
    assert forecast(AGES_H, noisy(1 - 0.2 * AGES_H / 3000)).reason is None


def test_a_burn_in_under_way_is_not_taken_for_the_end():
    age_h = AGES_H[:7]
    found = forecast(age_h, noisy(INSIDE["10 % burn-in, straight"](age_h, 2500))).estimate
    assert found.upper is None or found.upper > 2500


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
    efficiency = noisy(1 - 0.2 * AGES_H / 2500)
    clean = forecast(AGES_H, efficiency).estimate
    assert forecast(AGES_H, efficiency * fault).estimate.value == pytest.approx(clean.value, rel=0.1)


@pytest.mark.parametrize(
    "age_h",
    [
        np.linspace(0, 1000, 10**6),
        np.append(np.arange(0, 24, 0.01), AGES_H[2:]),
        np.append(0, np.geomspace(1, 1e3, 30)),
    ],
    ids=["a million readings", "dense at first", "ever sparser"],
)
def test_any_spacing_of_readings_serves(age_h):
    found = forecast(age_h, noisy(INSIDE["10 % burn-in, straight"](age_h, 2000))).estimate
    assert found.lower < 2000 < found.upper and found.value == pytest.approx(2000, rel=0.2)


def test_the_unit_of_efficiency_and_the_order_of_readings_do_not_matter():
    efficiency = noisy(1 - 0.2 * AGES_H / 2500)
    turned = CellHistory("cell", None, AGES_H[::-1], 1e-6 * efficiency[::-1], 1e-6 * efficiency[0], 996.0, None)
    found = answer_from_cells([turned]).forecasts["cell"].estimate
    assert vars(found) == pytest.approx(vars(forecast(AGES_H, efficiency).estimate))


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
