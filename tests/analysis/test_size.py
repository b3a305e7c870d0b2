"""Planning a test: `size` against the noncentral t distribution, and the warning of `check`."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import sunsoak
from analysis.answer.scatter import Aging, aging_of
from analysis.answer.size import power_of
from benchmarks.campaigns import campaign
from benchmarks.coverage_answers import simulated_cells
from daq.rig.check_design import design_warnings
from tests.commands import answer, refusal

ASKED = "size", "--ratio", 2, "--t80", "1800h", "--duration", "1000h"


@pytest.mark.parametrize(("substrates", "recipes", "level"), [(2, 2, 0.02), (4, 2, 0.04), (6, 3, 0.02)])
def test_where_all_cells_fail_the_power_is_that_of_the_noncentral_t(substrates, recipes, level):
    freedom, shift = 2 * substrates - 2, np.log(1.6) / np.sqrt((0.25**2 + 0.3**2 / 4) * 2 / substrates)
    expected = stats.nct.sf(stats.t.isf(level / 2, freedom), freedom, shift)
    assert power_of(1.6, 100, 1e4, substrates, 4, Aging(noise=0), recipes, runs=4000) == approx(expected, abs=0.025)


def test_the_fewest_substrates_that_suffice_are_named():
    found = answer(*ASKED)
    powers = {each["substrates"]: each["power"] for each in found["designs"][:-2]}
    assert powers[found["substrates"] - 1] < 0.8 <= powers[found["substrates"]] == found["power"]
    assert sunsoak.size(2, "1800h", 1000).substrates == found["substrates"]


def test_a_gain_that_no_design_shows_has_no_size():
    assert sunsoak.size(1.01, 1e5, 100).substrates is None


def test_an_earlier_test_gives_its_scatter():
    found = aging_of(simulated_cells(np.random.default_rng(0), "ideal", 30, 1800, 1.0, np.linspace(0, 1000, 21)))
    assert (found.substrate_scatter, found.pixel_scatter) == approx((0.2, 0.3), abs=0.08)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("--ratio 1", "other than 1"),
        ("--t80 0h", "longer than zero"),
        ("--t80 long", "--t80"),
        ("--like none.csv", "none.csv"),
    ],
)
def test_what_cannot_be_sized_is_refused(change, words):
    assert words in refusal(*ASKED, *change.split())


@pytest.mark.parametrize(
    ("substrates", "batches", "words"),
    [(1, "11", "only one substrate"), (2, "11", "twofold"), (3, "12", "recipe and batch"), (3, "11", None)],
)
def test_check_warns_of_a_design_that_could_hardly_show_anything(tmp_path, substrates, batches, words):
    channels = [
        {
            "channels": f"{card}0{2 * n + 1}:{card}0{2 * n + 2}",
            "substrate": f"{group}{n}",
            "group": group,
            "batch": batch,
        }
        for card, group, batch in zip((1, 2), "ab", batches, strict=True)
        for n in range(substrates)
    ]
    found = design_warnings(campaign(tmp_path, devices={"channels": channels}).settings)
    assert [words in each for each in found] == ([True] if words else [])
