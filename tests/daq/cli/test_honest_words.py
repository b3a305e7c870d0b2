"""What the commands say when a file is not what the question presumes. The files are made up."""

import csv

import numpy as np
import pytest
from pytest import approx

from daq.report.figures import files
from tests.commands import answer, refusal, sunsoak

AGES_H = np.arange(0, 1001, 50.0)
SPREAD = (0.8, 1.0, 1.25)


def series(tmp_path, batches, ages_h=AGES_H):
    """`batches` are (recipe, °C, median T80 in hours)."""
    rng, lines = np.random.default_rng(0), ["device,recipe,temp_C,time_h,pce"]
    for recipe, celsius, median_h in batches:
        for number, factor in enumerate(SPREAD):
            pce = 20 * 0.8 ** (ages_h / (factor * median_h)) * rng.normal(1, 0.001, ages_h.size)
            lines += [
                f"{recipe}{celsius}-{number},{recipe},{celsius},{t},{e:.4f}" for t, e in zip(ages_h, pce, strict=True)
            ]
    (path := tmp_path / "series.csv").write_text("\n".join(lines))
    return path


def lifetimes(tmp_path, recipes):
    """`recipes` are (name, life at 85 °C, activation energy, temperatures)."""
    lines = ["group,temp_C,hours"]
    for name, life_h, ea_ev, temperatures in recipes:
        for celsius in temperatures:
            slower = np.exp(ea_ev * 11604.518 * (1 / (celsius + 273.15) - 1 / 358.15))
            lines += [f"{name},{celsius},{life_h * slower * factor:.1f}" for factor in SPREAD]
    (path := tmp_path / "lives.csv").write_text("\n".join(lines))
    return path


@pytest.fixture
def undrawn(monkeypatch):
    """The figures' CSV files and captions, without the time that drawing takes."""
    monkeypatch.setattr(files, "_write_images", lambda *_: [])


def test_each_recipe_has_its_own_slope_and_its_own_points(tmp_path, undrawn):
    file = lifetimes(tmp_path, [("a", 150, 0.9, (65, 75, 85)), ("b", 400, 0.3, (65, 75, 85))])
    found = answer("alt", file, "--use", "25C", "--model", "lognormal", "--figures", tmp_path)
    (comparison,) = found["answer"]["comparisons"]
    assert comparison["differs"] and comparison["life_ratio"]["value"] == approx(1 / 18.8, rel=0.1)
    assert [group["ea_ev"]["value"] for group in found["answer"]["groups"]] == approx([0.9, 0.3], abs=0.02)
    assert [part["models"][0]["params"]["ea_ev"] for part in found["by_group"]] == approx([0.9, 0.3], abs=0.001)
    assert "slopes of b and a differ" in found["answer"]["text"]
    rows = list(csv.DictReader((tmp_path / "arrhenius.csv").read_text(encoding="utf-8").splitlines()))
    for name, life_h in (("a", 150), ("b", 400)):
        tested = [float(row["median_life_h"]) for row in rows if row["series"] == f"{name}, tested"]
        assert len(tested) == 3 and tested[-1] == approx(life_h, rel=0.05)


def test_a_shared_slope_is_said(tmp_path):
    a, b, c = ("a", 150, 0.6, (65, 85)), ("b", 300, 0.6, (65, 85)), ("c", 300, 0.6, (85,))
    for recipes, words in (
        ([a, c], "The groups are taken to share one slope"),
        ([a, b, c], "For c, all groups are taken to share one slope"),
        ([a, b], "If the groups share one slope, the ratio of b to a is 2"),
    ):
        found = answer("alt", lifetimes(tmp_path, recipes), "--use", "25C", "--model", "exponential")
        assert words in found["answer"]["text"]


def test_survivors_of_the_mildest_stress_bound_the_life_in_use(tmp_path):
    rows = [f"{hours},1,85" for hours in range(300, 600, 50)] + ["1000,0,45"] * 6
    (file := tmp_path / "lives.csv").write_text("\n".join(["hours,failed,temp_C", *rows]))
    assert answer("alt", file, "--use", "25C")["answer"]["groups"][0]["median"]["lower"] == 1000


@pytest.mark.parametrize(
    ("batches", "pools", "confounds"),
    [
        ([("a", 65, 3000), ("a", 85, 1500), ("b", 85, 3000)], True, True),
        ([("a", 65, 3000), ("b", 85, 3000)], False, True),
        ([(recipe, celsius, 2000) for recipe in "ab" for celsius in (65, 85)], True, False),
        ([("a", 85, 2000), ("b", 86, 2000)], False, False),
    ],
)
def test_t80_does_not_mix_temperatures_in_silence(tmp_path, batches, pools, confounds):
    text = answer("t80", series(tmp_path, batches))["answer"]["text"]
    assert ("pools it" in text, "confounds" in text, "alt --paths" in text) == (pools, confounds, pools or confounds)


def test_fit_says_that_a_comparison_is_confounded(tmp_path):
    file = lifetimes(tmp_path, [("a", 150, 0.6, (65,)), ("b", 150, 0.6, (85,))])
    assert "confounds" in answer("fit", file, "--model", "exponential")["answer"]["text"]
    assert "confounds" not in answer("fit", file, "--model", "exponential", "--group", "temp_C")["answer"]["text"]


@pytest.mark.parametrize("start_h", [0, 12])
def test_a_series_is_not_taken_for_lifetimes(tmp_path, start_h):
    file = series(tmp_path, [("a", 85, 2000), ("b", 65, 9000)], AGES_H + start_h)
    assert all(way in refusal("fit", file, "--skip-bad") for way in ("sunsoak t80", "--stretched", "--event none"))
    assert "--paths" in refusal("alt", file)
    assert answer("fit", file, "--event", "none", "--skip-bad", "--model", "exponential")["failures"] >= 120


@pytest.mark.parametrize("header", ["t80_h,pce,voc", "hours,pce,area", "hours,pce_initial,pce_final"])
def test_lifetimes_beside_their_efficiencies_are_still_lifetimes(tmp_path, header):
    values = np.random.default_rng(0).normal(20, 1, (12, 2))
    rows = [f"{100 + 30 * n},{one:.2f},{other:.2f}" for n, (one, other) in enumerate(values)]
    (file := tmp_path / "lives.csv").write_text("\n".join([header, *rows]))
    assert answer("fit", file, "--model", "exponential")["failures"] == 12


def test_stretched_lifetimes_are_no_failures_and_prove_nothing_from_afar(tmp_path):
    arguments = "fit", series(tmp_path, [("a", 85, 1500), ("b", 85, 9000)]), "--stretched", "--model", "lognormal"
    found = answer(*arguments)
    curves = [device["stretched"]["t80_h"] for device in answer("t80", arguments[1])["devices"][3:]]
    assert found["failures"] == 6 and found["by_group"][1]["models"][0]["params"]["mu"] == approx(np.log(curves).mean())
    assert [(each["failures"], each["extrapolated"]) for each in found["answer"]["groups"]] == [(0, 3), (0, 3)]
    assert found["answer"]["comparisons"][0]["p_value"] is None and "No cell has reached" in found["answer"]["text"]
    assert "p =" not in sunsoak(*arguments, "--verbose").out


def test_no_forecast_is_said_only_where_there_is_none(tmp_path):
    out = sunsoak("t80", file := series(tmp_path, [("a", 85, 15000)])).out
    assert "On the forecast for" in out and "No forecast" not in out
    out = " ".join(sunsoak("t80", file, "--window", 500).out.split())
    assert "No forecast for" in out and "--window 500 is long" in out


def test_t80_draws_its_groups(tmp_path, undrawn):
    answer("t80", series(tmp_path, [("a", 85, 500), ("b", 85, 2000)]), "--figures", tmp_path)
    for name in ("efficiency_cells", "efficiency_median", "t80", "survival"):
        rows = csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines())
        assert {row["group"] for row in rows} == {"a", "b"}
    first = next(csv.DictReader((tmp_path / "decay_a85_0.csv").read_text(encoding="utf-8").splitlines()))
    assert float(first["efficiency_percent_of_initial"]) == approx(100)
