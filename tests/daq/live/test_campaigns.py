"""Whole campaigns over VISA, against the simulator's known truth."""

import sys

import numpy as np
import pytest

from benchmarks.campaigns import real_time, write_campaign
from daq import open_campaign
from daq.simulation.campaign import simulate_campaigns
from tests.commands import answer, line_with, process, refusal, states, sunsoak
from tests.support import columns, measured

LIVES = [30, 55, 70, 100, 125, 140]
KNOWN = {"noise": 0, "t80": [f"{life}h" for life in LIVES]}
ONE_CELL = {"channels": None, "reference_channel": None}
MANUAL = {"model": "manual", "resource": None, "current_a": None}


def test_the_demo_runs_to_its_end_and_replays(tmp_path, stored_fits):
    ran = sunsoak("demo", "--db", tmp_path / "demo.db")
    assert ran.code == 0 and "Round 5" in ran.err and "PHC" in ran.out
    assert "is done" not in ran.err
    replayed = answer("replay", tmp_path / "demo.db")
    assert replayed["agrees"] and len(replayed["devices"]) == 60 and replayed["failures"] >= 30
    ratio = replayed["fit"]["groups"]["ratios"][0]
    assert ratio["lower"] < 1.5**-2 < ratio["upper"]
    forecast = open_campaign(tmp_path / "demo.db").status(8)["predicted_end_h"]
    assert forecast["lower"] <= replayed["decisions"][-1]["time_h"] <= forecast["upper"] + 0.1


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"instruments": {"switch": {"model": "keithley7001"}, "lamp": {"model": "ossila", "current_a": None}}},
        {"instruments": {"lamp": MANUAL}, "devices": {"reference_channel": None}},
        {"sweep": {"wires": 4, "efficiency": "reverse"}, "devices": {"reference_channel": "120"}},
        {"sweep": {"efficiency": "hold", "hold": "5s", "directions": "forward"}},
        {"schedule": {"every": [{"every": "1h", "until": "3h"}, {"every": "12h"}]}},
        {"simulation": KNOWN | {"lamp_drift_per_1000h": -0.5}},
    ],
)
def test_each_interval_holds_the_true_lifetime(tmp_path, changes):
    status = answer("run", write_campaign(tmp_path, **{"simulation": KNOWN} | changes), "--simulate")
    for device, life in zip(status["devices"], LIVES, strict=True):
        assert device["lower_h"] < life <= device["upper_h"] < device["lower_h"] + 12.1
        assert device["t80_h"] == pytest.approx(life, rel=0.03)


def test_one_cell_needs_no_switch(tmp_path):
    path = write_campaign(tmp_path, instruments={"switch": None}, devices=ONE_CELL, simulation={"t80": ["30h"]})
    status = answer("run", path, "--simulate")
    assert status["devices"][0]["upper_h"] == pytest.approx(36)
    assert all("not yet estimable" in model["reason"] for model in status["fit"]["models"])


def test_removals_stop_at_the_ideal_time(tmp_path):
    plan = {"scheme": "adaptive", "failures": 4, "removals": [2, 2, 2, 0], "ideal_time": "48h"}
    lives = {"simulation": {"noise": 0, "t80": ["20h", *(f"{life}h" for life in range(42, 150, 12))]}}
    status = answer(
        "run", write_campaign(tmp_path, devices={"channels": ["101:110"]}, plan=plan, **lives), "--simulate"
    )
    first, *later, last = status["decisions"]
    assert (first["time_h"], first["failed"], len(first["withdrawn"])) == (24.0, ["101"], 2)
    assert not any(decision["withdrawn"] for decision in later) and len(last["withdrawn"]) == 4


def test_measured_cells_played_through_the_rig(tmp_path):
    table = columns(path := measured("umh-organic/nine_cells.csv"))
    changes = {"devices": {"channels": ["101:109"]}, "simulation": {"noise": 0, "series": str(path)}}
    changes |= {"sweep": {"directions": "forward"}, "schedule": {"poll": "1h"}}
    status, crossings = answer("run", write_campaign(tmp_path, **changes), "--simulate"), []
    for number, device in enumerate(status["devices"], 1):
        hours, pce = (table[name][table["device"] == f"cell{number}"] for name in ("time_d", "pce_percent"))
        bad = np.argmax(pce < 0.8 * pce[0])
        crossings.append(24 * np.interp(0.8 * pce[0], pce[[bad, bad - 1]], hours[[bad, bad - 1]]))
        assert device["lower_h"] - 1 < crossings[-1] < device["upper_h"] + 1
    assert [crossings[n] for n in (0, 5, 6)] == pytest.approx([688.6, 275.8, 1440.0], abs=0.06)


@pytest.mark.parametrize(
    "link", ["socket", pytest.param("pty", marks=pytest.mark.skipif(sys.platform == "win32", reason="no pty"))]
)
def test_sim_and_run_in_two_processes_in_real_time(tmp_path, link):
    serial = {job: {"resource": f"ASRL{tmp_path}/{job}::INSTR", "baud": 57600} for job in ("smu", "switch", "lamp")}
    changes = real_time(
        "2s",
        instruments=serial if link == "pty" else {},
        devices={"channels": ["101:102"], "reference_channel": None},
        simulation={"noise": 0, "t80": ["5s", "7s"]},
    )
    path = write_campaign(tmp_path, **changes)
    with process("sim", path) as rig:
        line_with(rig, "ready")
        with process("run", path) as run:
            assert run.wait(60) == 0, run.stderr.read()
        rig.terminate()
        assert "Violation" not in rig.stderr.read()
    status = answer("replay", tmp_path / "test.db")
    assert status["origin"] == "live" and set(states(status).values()) == {"failed"}
    assert all(
        d["lower_h"] * 3600 - 1 < life < d["upper_h"] * 3600 + 1
        for d, life in zip(status["devices"], (5, 7), strict=True)
    )


def test_a_finished_campaign_says_so_and_takes_only_notes(tmp_path):
    path = write_campaign(tmp_path, plan={"failures": 1})
    before = answer("run", path, "--simulate")
    again = sunsoak("run", path, "--simulate")
    assert again.code == 0 and "has finished" in again.err
    assert answer("note", tmp_path / "test.db", "boxed")["state"] == "finished"
    assert "only a note" in refusal("pause", tmp_path / "test.db")
    assert answer("status", tmp_path / "test.db")["sweeps"] == before["sweeps"]


def test_init_writes_a_file_that_runs_and_never_overwrites(tmp_path):
    path = answer("init", tmp_path / "new")["file"]
    assert answer("check", path, "--simulate")["ok"]
    assert "exists already" in refusal("init", tmp_path / "new")


def test_a_simulation_shows_a_bar_on_a_terminal_and_a_plain_test_says_nothing_of_removals(tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    dead = {"t80": ["1000h"] * 3, "faults": [{"kind": "short", "channel": "103", "at": "0h"}]}
    path = write_campaign(tmp_path, devices={"channels": "101:103"}, simulation=dead)
    said = sunsoak("run", path, "--simulate", "--rounds", 2).err
    assert "12 h: 2 on test, 0 failed" in said and "Excluded" in said
    assert not any(words in said for words in ("is done", "removal", "withdraws"))


def test_a_simulation_does_not_wait_for_the_disk_at_each_reading(tmp_path):
    found = []

    def ask(controller):
        with controller.runs[0].records.store.database.transaction() as connection:
            found.append(connection.exec_driver_sql("PRAGMA synchronous").scalar())

    simulate_campaigns([write_campaign(tmp_path)], rounds=1, on_running=ask)
    assert found == [1]  # NORMAL; a real run has FULL
