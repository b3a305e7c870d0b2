"""Saved curves that are clipped, coarse or cut off, against the exact figures of the single-diode equation."""

import re

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v, singlediode
from pytest import approx

from analysis import iv_metrics
from tests.commands import answer, refusal
from tests.daq.tables.saving import CASES, VOLTS, amperes, percent, saved, text_of, ways_in


@pytest.mark.parametrize(
    ("name", "figures", "words"),
    [
        ("clipped_photocurrent.csv", {"voc_v": 1.1}, "current limit"),
        ("resistor_box.csv", {"pce_percent": 18.35}, "too few points"),
        ("resistor_box_sorted.csv", {"pce_percent": 18.35}, "too few points"),
        ("coarse.csv", {"pce_percent": 19.86}, "too few points"),
        ("zero_beyond_voc.csv", {"voc_v": 1.085, "ff": 0.832}, ""),
        ("module_no_zero_volts.csv", {"isc_a": 9.0, "pmp_w": 281.4, "ff": 0.823}, "no area"),
    ],
)
def test_one_curve(name, figures, words):
    found = answer("iv", CASES / name)
    (curve,) = found["curves"]
    assert {key: curve[key] for key in figures} == approx(figures, rel=1e-3)
    assert words in " ".join(found["notes"])
    assert curve["status"] == ("clipped" if "clipped" in name else "ok")
    assert (curve["pmp_w"] is None and curve["jsc_ma_cm2"] is None) == ("clipped" in name)


def test_blocks_side_by_side_keep_their_names_and_areas():
    curves = answer("iv", CASES / "side_by_side_blocks.txt")["curves"]
    found = {curve["name"].split()[-1]: curve["pce_percent"] for curve in curves}
    assert found == approx({"north": 19.26, "south": 17.43, "east": 15.59}, abs=0.01)


@pytest.mark.parametrize("name", ["suffixed_pairs.csv", "bare_i_is_density.csv"])
def test_the_likeliest_way_comes_first_with_its_result(name):
    message = refusal("iv", CASES / name)
    assert re.search(r"an efficiency of ([\d.]+) %", message)[1] == "19.26"
    assert answer("iv", CASES / name, *ways_in(message)[0])["curves"][0]["pce_percent"] == approx(19.26, abs=0.01)


def test_an_area_that_nobody_filled_in_is_asked_for():
    path = CASES / "placeholder_area.mpt"
    message = refusal("iv", path)
    assert "the true one with --area-cm2" in message and ways_in(message) == [["--keep-implausible"]]
    assert answer("iv", path, "--area-cm2", 0.25)["curves"][0]["pce_percent"] == approx(19.26, abs=0.01)


def drawn_cells(count=200):
    """Of 1 cm², each with a generator and its exact figures."""
    random = np.random.default_rng(25)
    for _ in range(count):
        light, thermal, voc = random.uniform(0.01, 0.04), 0.0257 * random.uniform(1, 2), random.uniform(0.6, 1.2)
        cell = light, light * np.exp(-voc / thermal), random.uniform(0, 4), 10 ** random.uniform(3, 7), thermal
        yield random, cell, singlediode(*cell)


def test_a_coarse_knee_gives_the_true_power():
    errors = []
    for random, cell, true in drawn_cells():
        volts = np.arange(0, 1.4 * true["v_oc"], random.uniform(0.08, 0.12) * true["v_oc"])
        errors.append(iv_metrics(volts, i_from_v(volts, *cell), 1.0).pmp_w / true["p_mp"] - 1)
    assert np.abs(errors).max() < 0.01 and np.abs(errors).mean() < 0.002


def test_a_sound_curve_is_never_called_clipped():
    for random, cell, true in drawn_cells():
        volts = np.linspace(-0.1, 1.05 * true["v_oc"], random.integers(12, 200))
        milliamps = 1e3 * i_from_v(volts, *cell) + random.choice([0, 1e-3, 0.03]) * random.normal(size=volts.size)
        assert iv_metrics(volts, milliamps.round(random.integers(0, 5)) / 1e3).status == "ok"


def test_a_limit_that_costs_power_is_seen():
    for random, cell, true in drawn_cells():
        volts = np.arange(-0.1, 1.02 * true["v_oc"], 0.01)
        limit = random.uniform(0.3, 0.85) * true["i_sc"]
        assert iv_metrics(volts, i_from_v(volts, *cell).clip(-limit, limit)).status == "clipped"


def test_a_passive_load_gives_both_ends():
    for random, cell, true in drawn_cells():
        volts = np.arange(random.uniform(0.04, 0.08), 1.2, 0.02) * true["v_oc"]
        found = iv_metrics(volts, i_from_v(volts, *cell).clip(0))
        assert (found.voc_v, found.isc_a) == approx((true["v_oc"], true["i_sc"]), rel=0.003)


def test_a_limit_that_only_cuts_isc_leaves_the_power():
    volts, current = np.r_[VOLTS, 1.2, 1.25], np.r_[amperes(), -1, -1]
    found = iv_metrics(volts, current.clip(-0.00398, 0.00398), 0.2)
    assert (found.status, found.isc_a, found.pce_percent) == ("ok", None, approx(percent(), rel=1e-3))


def test_a_noisy_limit_is_seen_by_its_fill_factor():
    volts = np.arange(-0.1, 1.2, 0.02)
    current = (0.021 * -np.expm1((volts - 1.1) / 0.045)).clip(-0.012, 0.012)
    assert iv_metrics(volts, current * np.random.default_rng(1).normal(1, 0.002, volts.size)).status == "clipped"


@pytest.mark.parametrize("names", ["Name,a,Name,b", "a,,b,"])
def test_settings_right_above_blocks_are_no_labels(tmp_path, names):
    header = f"{names}\nArea (cm2),0.2,Area (cm2),0.4\nV (V),I (A),V (V),I (A)"
    curves = answer("iv", saved(tmp_path, text_of(header, VOLTS, amperes(), VOLTS, 2 * amperes())))["curves"]
    assert [curve["pce_percent"] for curve in curves] == approx([percent()] * 2, rel=1e-3)
