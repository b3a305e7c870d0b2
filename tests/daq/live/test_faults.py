"""A fault of the rig is never a failure of a cell."""

import pytest

from benchmarks.campaigns import campaign, write_campaign
from daq import open_campaign
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, refusal, states, sunsoak

LONG = ["1000h"] * 6
MANUAL = {"lamp": {"model": "manual", "resource": None, "current_a": None}}
RIGS = {
    "photodiode": {},
    "lamp's word": {"devices": {"reference_channel": None}},
    "cells alone": {"devices": {"reference_channel": None}, "instruments": MANUAL},
}


def run(folder, faults, rounds=6, t80=LONG, **changes):
    file = campaign(folder, simulation={"t80": t80, "faults": faults}, **changes)
    assert not simulate_campaign(file, rounds).violations
    assert answer("replay", file.address)["agrees"]
    return open_campaign(file.address.path)


def said(stored, level):
    return [event["topic"] for event in stored.table("events") if event["level"] == level]


@pytest.mark.parametrize("rig", RIGS)
def test_a_night_without_light_fails_no_cell_and_adds_no_age(tmp_path, rig):
    stored = run(tmp_path, [{"kind": "lamp_out", "at": "20h", "for": "20h"}], **RIGS[rig])
    status = stored.status()
    assert set(states(status).values()) == {"active"} and not status["alerts"]
    assert status["devices"][0]["lower_h"] == pytest.approx(40, abs=0.1)
    assert "lamp" in said(stored, "alert") and "lamp" in said(stored, "clear")


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("at", ["20h", "24.004h"])
def test_a_dimmed_lamp_fails_no_cell(tmp_path, rig, at):
    stored = run(tmp_path, [{"kind": "lamp_dim", "at": at, "for": "30h", "level": 0.7}], **RIGS[rig])
    assert set(states(stored.status()).values()) == {"active"}
    assert "lamp_dim" in {reading["cause"] for reading in stored.table("readings")}


def test_a_short_outage_only_delays_the_round(tmp_path):
    stored = run(tmp_path, [{"kind": "lamp_out", "at": "11.9h", "for": "20min"}], rounds=3)
    assert not any(reading["cause"] for reading in stored.table("readings"))


def test_cell_faults_get_their_own_states_and_cost_the_others_nothing(tmp_path):
    kinds = {"101": "open_contact", "102": "short", "103": "no_photocurrent"}
    faults = [{"kind": kind, "at": "15h", "channel": channel} for channel, kind in kinds.items()]
    stored = run(tmp_path, [*faults, {"kind": "open_contact", "at": "0h", "channel": "104"}], 9, plan={"failures": 6})
    status = stored.status()
    assert list(states(status).values()) == ["lost", "failed", "failed", "excluded", "active", "active"]
    assert status["devices"][0]["lower_h"] == pytest.approx(12, abs=0.1) and status["plan"]["n"] == 5
    assert [alert["topic"] for alert in status["alerts"]] == ["unreachable"]
    assert [reading["cause"] for reading in stored.table("readings") if reading["cell"] == "105"] == [""] * 9
    assert (stored.lifetimes().failures, stored.lifetimes(lost_as_failed=True).failures) == (2, 3)


@pytest.mark.parametrize("instrument", ["smu", "switch", "lamp"])
def test_passing_link_faults_change_no_reading(tmp_path, instrument):
    kinds = "timeout", "late_reply", "garbled_reply", "disconnect", "power_cycle"
    faults = [{"kind": kind, "at": f"{12.003 + 12 * n}h", "instrument": instrument} for n, kind in enumerate(kinds)]
    t80 = [f"{life}h" for life in (80, 100, 130, 170, 220, 1000)]
    calm, troubled = run(tmp_path / "calm", [], 7, t80), run(tmp_path / "troubled", faults, 7, t80)
    expected, found = ([row["pce_percent"] for row in each.table("readings")] for each in (calm, troubled))
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", ["timeout", "garbled_reply", "disconnect", "power_cycle"])
def test_a_silent_source_meter_loses_no_cell_and_is_taken_up_again(tmp_path, kind):
    stored = run(tmp_path, [{"kind": kind, "at": "10h", "for": "45h"}], schedule={"poll": "2h"})
    status = stored.status()
    assert set(states(status).values()) == {"active"} and status["devices"][0]["lower_h"] == pytest.approx(60, abs=0.1)
    assert "link smu" in said(stored, "alert") and not status["alerts"]


def test_a_photodiode_that_drops_alone_is_no_longer_believed(tmp_path):
    status = run(tmp_path, [{"kind": "photodiode_drop", "at": "15h", "level": 0.5}]).status()
    assert "photodiode" in [alert["topic"] for alert in status["alerts"]]
    assert status["devices"][0]["relative"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("rig", RIGS)
def test_cells_whose_first_readings_already_fall_fast_fail_at_once(tmp_path, rig):
    status = run(tmp_path, [], 3, ["17h"] * 5 + ["1000h"], **RIGS[rig]).status()
    assert [round(device["upper_h"]) for device in status["devices"][:5]] == [24] * 5


def test_a_simulation_that_cannot_end_stops(tmp_path):
    path = write_campaign(
        tmp_path, simulation={"faults": [{"kind": "lamp_out", "at": "10min"}]}, schedule={"every": "4min"}
    )
    assert "cannot end" in refusal("run", path, "--simulate", code=1)


def test_a_rig_with_no_usable_cell_does_not_run_for_a_month(tmp_path):
    faults = [{"kind": "reversed", "at": "0h", "channel": channel} for channel in ("101", "102")]
    path = write_campaign(tmp_path, devices={"channels": ["101:102"]}, simulation={"faults": faults})
    assert "reversed" in refusal("run", path, "--simulate", code=1)


def test_check_finds_what_would_waste_a_month(tmp_path):
    faults = [
        {"kind": "reversed", "at": "0h", "channel": "102"},
        {"kind": "open_contact", "at": "0h", "channel": "103"},
    ]
    path = write_campaign(tmp_path, simulation={"faults": faults}, schedule={"every": "20s", "expected_t80": "1min"})
    ran = sunsoak("check", path, "--simulate")
    assert ran.code == 1 and not (tmp_path / "test.db").exists()
    for words in ("102 has swapped polarity", "103 is dead", "longer than its interval", "under four intervals"):
        assert words in ran.out
