"""What counts as 100 %, on series as trackers record them."""

import numpy as np
import pytest
from pytest import approx

import sunsoak
from analysis import find_t80
from tests.commands import answer
from tests.daq.tables.saving import CASES, saved, text_of


def judged(tmp_path, name, *options):
    """By t80, which an import must agree with."""
    devices = answer("t80", CASES / name, *options)["devices"]
    imported = answer("import", CASES / name, "--db", tmp_path / f"{options}.db", *options)["devices"]
    for key in ("state", "t80_h", "reference", "doubt"):
        assert [device[key] for device in imported] == [device[key] for device in devices]
    return devices


def test_a_trackers_start_up_is_passed_over(tmp_path):
    (device,) = judged(tmp_path, "tracker_start_up.csv")
    assert device["t80_h"] == approx(30, abs=1) and "start-up" in device["notes"][0]
    assert 0.3 < device["reference_h"][0] < device["reference_h"][1] < 2


def test_an_odd_first_reading_is_shown_with_both_lifetimes(tmp_path):
    (device,) = judged(tmp_path, "high_first_reading.csv", "--reference", "settled")
    assert device["t80_h"] == approx(184, abs=1) and "--reference first takes 18, and gives 69" in device["notes"][0]
    (device,) = judged(tmp_path, "high_first_reading.csv", "--reference", "first")
    assert (device["reference"], device["reference_h"], device["t80_h"]) == (18, [0, 0], approx(70, abs=1))
    (cell,) = sunsoak.read(CASES / "high_first_reading.csv", reference="first")
    assert cell.t80_h == device["t80_h"]


def test_an_old_reference_is_warned_of(tmp_path):
    assert "reference is 500 h old" in judged(tmp_path, "first_reading_blank.csv")[0]["notes"][0]


def test_a_last_dropout_is_a_doubt(tmp_path):
    (device,) = answer("t80", CASES / "ends_in_a_dropout.csv")["devices"]
    assert device["upper_h"] is None and device["lower_h"] == approx(48.7, abs=0.2) and "low spell" in device["doubt"]
    (imported,) = answer("import", CASES / "ends_in_a_dropout.csv", "--db", tmp_path / "old.db")["devices"]
    assert imported["upper_h"] is None


def test_a_low_spell_that_outlasts_the_dropouts_is_a_failure():
    t = np.arange(0, 100, 0.1)
    found = find_t80(t, np.where(((t > 20) & (t < 21)) | (t > 90), 10, 17))
    assert found.t80.time_h == approx(90, abs=0.1)


def test_a_dead_pixel_is_excluded(tmp_path):
    devices = answer("t80", CASES / "dead_pixel.csv")["devices"]
    assert [device["state"] for device in devices] == ["failed"] * 4 + ["excluded"]
    assert np.median([device["t80_h"] for device in devices[:4]]) == approx(75, abs=1)
    kept = answer("import", CASES / "dead_pixel.csv", "--db", tmp_path / "old.db", "--min-initial", 0)["devices"]
    assert kept[4]["state"] != "excluded"


def test_a_pixel_that_wakes_up_later_was_dead_at_time_zero(tmp_path):
    t = np.arange(0, 200, 0.5)
    falling = 20 - 0.04 * t
    path = saved(tmp_path, text_of("time_h,a,b,c", t, falling, falling, np.where(t < 20, 0.01, falling)))
    assert [device["state"] for device in answer("t80", path)["devices"]] == ["failed", "failed", "excluded"]


@pytest.mark.parametrize("step_h", [1 / 60, 0.1, 0.25, 1])
def test_no_start_up_moves_the_lifetime(step_h):
    random, t, errors = np.random.default_rng(25), np.arange(0, 300, step_h), []
    for _ in range(50):
        ramp = 1 - random.uniform(0.1, 1) * np.exp(-t / random.uniform(0.01, 0.15))
        e = 20 * (1 - 0.2 * t / 100) * ramp * (1 + random.normal(0, 0.003, t.size))
        errors.append(find_t80(t, e).t80.time_h / 100 - 1)
    assert abs(np.mean(errors)) < 0.02 and np.abs(errors).max() < 0.06


@pytest.mark.parametrize("soak_h", [5, 20])
def test_light_soaking_is_no_start_up_and_its_peak_is_named(soak_h):
    t = np.arange(0, 600, 0.1)
    found = find_t80(t, 20 * (1 - 0.2 * np.exp(-t / soak_h)) * (1 - t / 1200))
    assert found.t80.reference == approx(16, rel=0.005) and "--reference peak" in found.notes[0]


def test_a_short_series_shows_only_a_deep_start_up():
    t = np.arange(6) / 4
    assert find_t80(t, [4.5, 10.4, 10.2, 10.1, 10, 9.9]).t80.reference == 10.4
    assert find_t80(t, [9.5, 10.4, 10.2, 10.1, 10, 9.9]).t80.reference == 9.5


def test_python_takes_the_roles_as_keywords():
    (cell,) = sunsoak.read(CASES / "tracker_no_header.csv", time="2", unit="s", voltage="3", current="4")
    assert cell.t80_h == approx(1.25, rel=0.01)
    cells = sunsoak.read(CASES / "start_stop_event.csv", time="stop", entry="start")
    assert [cell.entry_h for cell in cells][:2] == [200, 400]
    assert sunsoak.read(CASES / "start_end_star.csv", lower="Start", upper="End").lifetimes().failures == 22
