"""The one T80 rule, on series whose crossing is known."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from analysis import find_t80

HOURS = np.arange(0, 3000, 12.0)


def stretched(t, t80_h, beta):
    return 20 * np.exp(np.log(0.8) * (t / t80_h) ** beta)


@pytest.mark.parametrize("beta", [0.3, 0.5, 1, 2])
def test_without_noise_it_is_the_pair_around_the_crossing_from_the_first_reading(beta):
    found = find_t80(HOURS, stretched(HOURS, 2000, beta)).t80
    assert (found.reference, found.lower_h, found.upper_h) == (20, 1992, 2004)
    assert found.time_h == approx(2000, abs=0.1)


@pytest.mark.parametrize(("wander", "memory"), [(0.01, 0), (0.02, 0), (0.02, 0.6)])
def test_wander_does_not_make_the_crossing_early(wander, memory):
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        shocks = rng.normal(0, wander, HOURS.size)
        shocks[1:] *= np.sqrt(1 - memory**2)
        noise = lfilter([1.0], [1.0, -memory], shocks)
        found.append(find_t80(HOURS, stretched(HOURS, 2000, 1) * (1 + noise)).t80.time_h)
    assert np.median(found) == approx(2000, rel=0.025)


def test_a_dip_and_the_nights_are_no_failure():
    t = np.arange(0, 250, 0.1)
    # The first hours are free of noise, since an error of 0.5 % in the reference alone would move T80 by 2 %.
    e = stretched(t, 149, 1) * (1 + (t > 2) * np.random.default_rng(2).normal(0, 0.005, t.size))
    e[30:40] *= 0.5
    found = find_t80(t, np.where(t % 24 < 10, e, 0.01))
    assert found.t80.time_h == approx(149, rel=0.03) and "dips below the level" in found.notes[0]


def test_a_cell_that_flickers_back_has_failed():
    found = find_t80(np.arange(40), [20] * 3 + [0] * 15 + [20] * 4 + [0] * 14 + [20] * 4)
    assert (found.t80.lower_h, found.t80.upper_h) == (2, 3) and "recovers" in found.notes[0]


def test_a_long_stay_below_the_level_is_a_failure_even_if_a_longer_recovery_follows():
    found = find_t80(HOURS, np.interp(HOURS, [0, 200, 900, 1100, 3000], [20, 15, 15, 18, 18]))
    assert found.t80.time_h == approx(160) and "recovers" in found.notes[0]


def test_a_sudden_death_in_a_noisy_series_keeps_its_round():
    e = stretched(HOURS, 2500, 1) * (1 + np.random.default_rng(3).normal(0, 0.01, HOURS.size))
    found = find_t80(HOURS, np.where(HOURS > 1000, 3, e)).t80
    assert (found.lower_h, found.upper_h) == (996, 1008)


def test_a_loggers_wrong_first_and_last_rows_change_nothing():
    t = np.linspace(0, 100, 200_000)
    e = stretched(t, 300, 0.7) * (1 + np.random.default_rng(4).normal(0, 0.02, t.size))
    e[[0, -1]] = 0
    found = find_t80(t, e).t80
    assert found.upper_h is None and found.reference == approx(20, rel=0.004)


def test_a_start_in_the_dark_is_not_the_reference():
    found = find_t80(HOURS, np.r_[0.002, 0.003, stretched(HOURS[:-2], 1000, 1)])
    assert found.t80.time_h == approx(1024, abs=0.1) and "starts in the dark" in found.notes[0]


@pytest.mark.parametrize("day_h", [4, 8, 12, 16])
@pytest.mark.parametrize("step_h", [0.5, 2, 4])
def test_nights_of_any_length_are_no_failure_even_at_the_end(day_h, step_h):
    t = np.arange(0, 480, step_h)
    e = np.where(t % 24 < day_h, stretched(t, 300, 1), 0.001)
    assert find_t80(t, e).t80.time_h == approx(300, abs=0.5)
    early = find_t80(t[t < 240], e[t < 240])
    assert early.t80.upper_h is None and early.t80.lower_h < 216 + day_h and "ends in a dark" in early.notes[-1]


def test_a_cell_that_stays_dark_for_longer_than_a_night_has_died():
    t = np.arange(0, 250, 2.0)
    found = find_t80(t, np.where((t % 24 < 12) & (t < 222), 20, 0)).t80
    assert (found.lower_h, found.upper_h) == (220, 222)


def test_a_log_may_end_in_its_second_night_or_its_second_weekend():
    t = np.arange(0, 330, 2.0)
    e = np.where((t % 24 < 8) & (t % 168 < 108), 20, 0)
    assert find_t80(t, e).t80.upper_h is None and find_t80(t[t < 47], e[t < 47]).t80.upper_h is None


def test_a_lamp_that_is_turned_up_is_told_from_a_cell_that_improves():
    t = np.arange(0, 500, 2.0)
    assert find_t80(t, stretched(t, 300, 1) * np.where(t < 4, 0.3, 1)).t80.time_h == approx(304, abs=0.1)
    assert find_t80(t, stretched(t, 300, 1) * np.interp(t, [0, 20], [0.3, 1])).t80.reference == approx(6)


def test_one_long_outage_does_not_excuse_a_later_death():
    found = find_t80(HOURS, np.where(((HOURS > 500) & (HOURS < 700)) | (HOURS > 2900), 0, 20)).t80
    assert found.upper_h == 2904
