"""The operator's commands, given to a controller that runs in real time."""

import sqlite3
import sys
from contextlib import closing

import pytest

from benchmarks.campaigns import HEATER, campaign, free_sockets, real_time
from daq.record.record import opened
from daq.simulation.bench import Bench
from db.database import Database
from db.rows import Condition
from tests.commands import answer, eventually, line_with, process, sunsoak


def heated_in_real_time(folder, stress, every="0.5s", **lamp):
    instruments = {"heater": HEATER | free_sockets("heater")["heater"], "lamp": lamp}
    two = {"devices": {"channels": ["101:102"]}, "simulation": {"t80": ["1000h"] * 2}}
    changes = real_time(every, instruments=instruments, schedule={"poll": "0.1s"}, stress=stress, **two)
    return campaign(folder, **changes)


def is_on(world):
    return world.lamp_suns > 0, world.target_c is not None


def polls(file):
    with opened(file.address) as record:
        return len(record.store.all(Condition))


def wait_for_polls(file, count=5):
    enough = polls(file) + count
    eventually(lambda: polls(file) > enough)


def test_a_restart_during_a_pause_switches_nothing_on(tmp_path):
    file = heated_in_real_time(tmp_path, {"temperature_c": 25})
    with Bench(file) as bench:
        with process("run", file.path) as run:
            line_with(run, "Round 0")
            answer("pause", file.address)
            assert "has stopped" in answer("stop", file.address)["message"]
            assert run.wait(5) == 0 and is_on(bench.world) == (False, False)
        assert "No controller" in answer("stop", file.address)["message"]
        with process("run", file.path) as run:
            line_with(run, "resumed")
            wait_for_polls(file)
            assert is_on(bench.world) == (False, False)
            answer("resume", file.address)
            eventually(lambda: is_on(bench.world) == (True, True))


def test_neither_a_ramp_nor_a_light_cycle_switches_anything_on_during_a_pause(tmp_path):
    ramp = {"at": "0s", "temperature_c": 26, "over": "20s"}
    stress = {"temperature_c": 25, "steps": [ramp], "cycle": {"light": "0.2s", "dark": "0.2s"}}
    file = heated_in_real_time(tmp_path, stress, "1h")
    with Bench(file) as bench, process("run", file.path) as run:
        line_with(run, "Round 0")
        answer("pause", file.address)
        eventually(lambda: answer("status", file.address)["activity"] == "paused" and not bench.world.lamp_suns)
        bench.servers["heater"].device.power_on()  # which leaves it off
        for _ in range(12):
            assert is_on(bench.world) == (False, False)
            wait_for_polls(file, 0)


def test_an_abort_without_a_controller_says_that_the_lamp_is_on_and_run_switches_it_off(tmp_path):
    file = heated_in_real_time(tmp_path, {}, on_stop="keep")
    with Bench(file) as bench:
        answer("run", file.path, "--rounds", 1)
        assert "lamp is still on" in answer("abort", file.address)["message"] and bench.world.lamp_suns == 1
        assert answer("run", file.path)["state"] == "aborted" and bench.world.lamp_suns == 0
        assert "was aborted" in sunsoak("run", file.path).err


def test_pause_and_stop_reach_a_controller_whose_database_is_locked(tmp_path, monkeypatch):
    file = heated_in_real_time(tmp_path, {})
    monkeypatch.setattr(Database.__init__, "__defaults__", ("read", 0.05))
    with Bench(file) as bench, process("run", file.path) as run:
        line_with(run, "Round 0")
        with closing(sqlite3.connect(file.address.path, isolation_level=None, timeout=30)) as rival:
            rival.execute("BEGIN IMMEDIATE")
            assert "left a note" in answer("pause", file.address)["message"]
            eventually(lambda: not list(tmp_path.glob("*.pause")))
            line_with(run, "cannot be written")
            bench.shine(0.0)
            line_with(run, "lamp is dark")
            assert bench.world.lamp_suns == 0
        eventually(lambda: answer("status", file.address)["state"] == "paused")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be deleted")
def test_a_database_that_is_deleted_under_a_run_is_missed_at_once_and_can_be_restored(tmp_path):
    file = heated_in_real_time(tmp_path, {})
    with Bench(file), process("run", file.path) as run:
        line_with(run, "Round 1")
        for suffix in ("", "-wal", "-shm"):
            (tmp_path / f"test.db{suffix}").unlink()
        line_with(run, "no longer at")
        assert "has stopped" in answer("stop", file.address)["message"]
    answer("restore", file.path)
    assert answer("status", file.address)["rounds"] >= 2


def test_an_amendment_reaches_a_running_controller(tmp_path):
    file = heated_in_real_time(tmp_path, {}, max_current_a=1.0)
    with Bench(file) as bench, process("run", file.path) as run:
        line_with(run, "Round 0")
        file.path.write_text(file.path.read_text().replace('"current_a" = 0.7', '"current_a" = 0.77'))
        answer("amend", file.path, "--why", "the lamp has faded")
        eventually(lambda: answer("status", file.address)["light_suns"] == pytest.approx(1.1, abs=0.01))
        assert bench.world.lamp_suns == pytest.approx(1.1)
    assert answer("replay", file.address)["agrees"]
