"""The tracker, against the true steady power of the simulator's ionic cell."""

import random
from dataclasses import replace
from math import exp

import pytest

from analysis.tracker import TrackerPhase, observe, resume, settling_time_s, start
from benchmarks.tracking import HARD_OHM, USUAL_OHM, Ours, PerturbAndObserve, Trial, score


def diode(volts, voc_v=1.1, suns=1.0):
    return 0.003 * (exp((volts - voc_v) / 0.04) - suns)


def run(tracker, current_a, until_s, lit=None):
    """Returns the tracker, and every voltage that it applied."""
    applied = []
    while tracker.due_s < until_s:
        applied.append(tracker.voltage_v)
        tracker = observe(tracker, tracker.due_s, tracker.voltage_v, current_a(tracker.voltage_v), lit)
    return tracker, applied


@pytest.mark.parametrize("ion_ohm", [USUAL_OHM, HARD_OHM])
@pytest.mark.parametrize("time_s", [0.1, 10.0, 60.0])
def test_it_takes_99_percent_through_decay_and_darkness_with_few_readings(ion_ohm, time_s):
    share, readings_a_minute = score(Trial(ion_ohm, time_s, decay=True, dark=True), Ours())
    assert share > 0.99 and readings_a_minute < 0.2


def test_the_hard_cell_defeats_plain_perturb_and_observe():
    assert score(Trial(HARD_OHM, 10.0, hours=0.5), PerturbAndObserve(1.0))[0] < 0.8


@pytest.mark.parametrize("time_s", [2.0, 10.0, 60.0])
def test_the_dwell_follows_the_transient(time_s):
    readings = [(t, 1 + 0.03 * exp(-t / time_s)) for t in (0.25 * 2**k for k in range(11))]
    assert settling_time_s(readings) == pytest.approx(3 * time_s, rel=0.15)


@pytest.mark.parametrize("lit", [False, None, True])
@pytest.mark.parametrize("dead", [lambda volts: diode(volts, suns=0.0), lambda volts: volts / 1.0])
def test_a_dark_or_shorted_cell_waits_at_zero_volts_whatever_the_tracker_is_told(lit, dead):
    by_day, _ = run(start(0.9, 1.1, 0.0), diode, 3600)
    by_night, applied = run(by_day, dead, 20 * 3600, lit)
    assert by_night.phase is TrackerPhase.PROBING and set(applied[1:]) == {0.0}
    assert run(by_night, diode, 21 * 3600)[0].voltage_v == pytest.approx(by_day.best_v, abs=0.02)


def test_it_finds_the_peak_of_a_cell_that_is_suddenly_shunted():
    sound, _ = run(start(0.9, 1.1, 0.0), diode, 3600)
    shunted, _ = run(sound, lambda volts: volts / 100 - 0.003, 3 * 3600, lit=True)
    assert shunted.best_v == pytest.approx(0.15, abs=0.012)


def test_no_reading_can_take_it_outside_zero_to_voc():
    rng = random.Random(1)
    for _ in range(200):
        voc_v = rng.choice([0.0, 0.0005, 0.3, 1.1])
        tracker = start(rng.uniform(-0.5, 2), voc_v, 0.0)
        for _ in range(60):
            assert 0 <= tracker.voltage_v <= voc_v
            now_s, current_a = tracker.due_s, rng.choice([0.0, 0.02, -0.003, -0.003, -0.00303, -0.00297, -0.001])
            tracker = observe(tracker, now_s, tracker.voltage_v, current_a, rng.choice([True, True, None, False]))
            assert tracker.due_s > now_s


def test_frequent_polls_cannot_put_a_reading_off_for_ever():
    tracker = replace(start(0.9, 1.1, 0.0), settle_s=100.0, due_s=50.0)
    for now_s in range(0, 100, 5):
        tracker = resume(tracker, now_s, 1.0)
    assert tracker.due_s < 80
