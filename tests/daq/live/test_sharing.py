"""Several campaigns on one rig."""

from types import SimpleNamespace

import pytest

from benchmarks.campaigns import campaign, socket_at
from daq.record.record import opened
from daq.record.tracked import cell_loads
from daq.simulation.campaign import simulate_campaign, simulate_campaigns
from db.rows import RoundStart
from tests.commands import answer, refusal

# Each T80 lies half-way between two rounds.
OWN = {
    "A": {"channels": "101:102", "every": "12h", "t80": ["18h", "30h"]},
    "B": {"channels": "104:105", "every": "5h", "t80": ["7.5h", "17.5h"]},
}
LIFETIMES = {"A": [(12, 24), (24, 36)], "B": [(5, 10), (15, 20)]}


def batch(folder, name, devices=None, simulation=None, **changes):
    own = OWN[name]
    return campaign(
        folder / name,
        name=name,
        devices={"channels": own["channels"]} | (devices or {}),
        schedule={"every": own["every"]},
        simulation={"t80": own["t80"]} | (simulation or {}),
        **changes,
    )


def lifetimes(file):
    """To the hour: a round may have waited a minute for the other campaign's."""
    devices = answer("status", file.address)["devices"]
    return [(round(device["lower_h"]), device["upper_h"] and round(device["upper_h"])) for device in devices]


def share_held(file, cell):
    with opened(file.address) as record:
        return cell_loads(record)[cell].share_held


@pytest.mark.parametrize(
    "own", [{}, {"sweep": {"points": 20, "compliance_a": 0.01}}, {"devices": {"reference_channel": "139"}}]
)
def test_each_reaches_its_own_verdicts_and_the_lamp_stays_on_for_the_last(tmp_path, own):
    one, other = batch(tmp_path, "A"), batch(tmp_path, "B", **own)
    world = simulate_campaigns([one, other])
    assert {"A": lifetimes(one), "B": lifetimes(other)} == LIFETIMES
    assert world.exposure_h == pytest.approx(36, abs=0.1) and world.lamp_suns == 0 and not world.violations
    assert not answer("status", other.address)["alerts"]


def test_realistic_cells_reach_the_verdicts_that_they_reach_alone(tmp_path):
    lab = {"lab": "realistic", "wander": 0.005, "early_change": 0.1, "seed": 3}
    shared, alone = ([batch(tmp_path / place, name, simulation=lab) for name in "AB"] for place in ("shared", "alone"))
    simulate_campaigns(shared)
    for together, single in zip(shared, alone, strict=True):
        simulate_campaign(single)
        assert lifetimes(together) == lifetimes(single)


def test_a_file_added_at_a_restart_has_its_own_time_zero_and_costs_the_other_no_round(tmp_path):
    one, other = batch(tmp_path, "A"), batch(tmp_path, "B")
    simulate_campaign(one, 2)
    simulate_campaigns([other, one])
    assert {"A": lifetimes(one), "B": lifetimes(other)} == LIFETIMES
    with opened(one.address) as record:
        assert [start.time_h for start in record.store.all(RoundStart)] == pytest.approx([0, 12, 24, 36], abs=0.05)


def test_aborting_one_leaves_the_other_lit(tmp_path):
    one, other = batch(tmp_path, "A"), batch(tmp_path, "B")

    def abort_the_first(state, decision):
        if state.settings.name == "B" and decision.round == 1:
            answer("abort", one.address, "--yes")

    simulate_campaigns([one, other], after_round=abort_the_first)
    assert answer("status", one.address)["state"] == "aborted" and lifetimes(other) == LIFETIMES["B"]


def run_with_the_second_paused(one, other):
    def pause_until_the_first_ends(state, decision):
        if state.settings.name == "B" and decision.round == 0:
            answer("pause", other.address)
        elif state.settings.name == "A" and decision.round == 3:  # its last, if all goes well
            answer("abort", other.address, "--yes")

    return simulate_campaigns([one, other], 4, pause_until_the_first_ends)


def test_a_pause_of_one_leaves_the_others_cell_under_its_load(tmp_path):
    one = batch(tmp_path, "A", load={"mode": "mppt", "cells": ["101"], "every": "1h"})
    assert not run_with_the_second_paused(one, batch(tmp_path, "B")).violations
    assert lifetimes(one) == LIFETIMES["A"] and share_held(one, "101") > 0.98


def test_a_pause_of_one_does_not_stop_the_others_light_cycle(tmp_path):
    cycled = {"cycle": {"light": "4h", "dark": "4h"}}
    one, other = (batch(tmp_path, name, stress=cycled) for name in "AB")
    run_with_the_second_paused(one, other)
    assert lifetimes(one) == LIFETIMES["A"]


@pytest.mark.parametrize("order", [1, -1])
def test_each_holds_a_cell_with_its_own_meter_and_its_own_sweep(tmp_path, order):
    meters = {"load_meters": [{"model": "keithley2410", "resource": socket_at(5030), "cell": "104"}]}
    load = {"mode": "mppt", "every": "1h"}
    one = batch(tmp_path, "A", load=load | {"cells": ["101"]})
    other = batch(tmp_path, "B", load=load | {"cells": ["104"]}, instruments=meters, sweep={"points": 24})
    assert not simulate_campaigns([one, other][::order]).violations
    assert {"A": lifetimes(one), "B": lifetimes(other)} == LIFETIMES
    assert min(share_held(one, "101"), share_held(other, "104")) > 0.97


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices": {"channels": "102:103"}}, "both use the channel 102"),
        ({"devices": {"reference_channel": "101"}}, "both use the channel 101"),
        ({"stress": {"suns": 0.5}}, "stress.suns is 1.0 in the first and 0.5 in the second"),
        ({"instruments": {"lamp": {"current_a": 0.8}}}, "must name the same instruments"),
        ({"database": "../A/test.db"}, "give each its own database"),
        ({"load": {"mode": "fixed", "cells": ["104"]}}, "it can hold one"),
    ],
)
def test_a_contradiction_is_refused_with_both_files_named(tmp_path, changes, words):
    one, other = batch(tmp_path, "A", load={"mode": "mppt", "cells": ["101"]}), batch(tmp_path, "B", **changes)
    for command in ("run", "check"):
        said = refusal(command, one.path, other.path, "--simulate")
        assert words in said and str(one.path) in said and str(other.path) in said
    assert not list(tmp_path.rglob("*.db"))


def test_an_amendment_that_run_would_refuse_is_refused(tmp_path):
    one, other = batch(tmp_path, "A"), batch(tmp_path, "B")
    simulate_campaigns([one, other], 2)
    batch(tmp_path, "B", {"channels": ["104:105", "101"]}, {"t80": ["9h"] * 3})
    assert "both use the channel 101" in refusal("amend", other.path, "--why", "one more")
    dimmer = {"instruments": {"lamp": {"current_a": 0.68}}}
    batch(tmp_path, "B", **dimmer)
    assert "make the files agree" in refusal("amend", other.path, "--why", "too bright")
    batch(tmp_path, "A", **dimmer)
    assert all("Amended" in answer("amend", file.path, "--why", "too bright")["message"] for file in (one, other))


def test_a_campaign_that_has_ended_ages_no_further(tmp_path):
    one, other = batch(tmp_path, "A"), batch(tmp_path, "B")
    simulate_campaigns([one, other])
    assert answer("status", other.address)["age_h"] == pytest.approx(20, abs=0.1)


def test_the_others_are_told_of_a_pause_of_the_whole_rig(tmp_path, monkeypatch):
    one, other = batch(tmp_path, "A"), batch(tmp_path, "B")
    seen = []

    def pause_the_rig(state, decision):
        if state.settings.name == "B" and decision.round == 1:
            answer("pause", other.address, "--rig")

    def resume_when_idle(seconds):
        seen.append(refusal("resume", one.address))
        answer("resume", other.address)

    monkeypatch.setattr("daq.live.controller.time", SimpleNamespace(sleep=resume_when_idle))
    simulate_campaigns([one, other], after_round=pause_the_rig)
    assert "B has paused the whole rig" in seen[0] and not answer("status", one.address)["alerts"]


def test_recipes_are_compared_under_the_load_that_most_cells_have(tmp_path):
    cells = [{"channels": "101:103", "group": "A"}, {"channels": "104:106", "group": "B"}]
    file = campaign(tmp_path, devices={"channels": cells}, load={"mode": "fixed", "cells": ["101"], "every": "1h"})
    simulate_campaign(file, 8)
    compared = answer("status", file.address)["answer"]["comparisons"]
    assert [(each["group"], each["reference"]) for each in compared] == [
        ("B (open)", "A (open)"),
        ("A (fixed)", "A (open)"),
    ]
