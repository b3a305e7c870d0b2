"""Stops, restarts, clocks, and a database in trouble."""

import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from itertools import pairwise

import pytest

from benchmarks.campaigns import HEATER, campaign, real_time, write_campaign
from daq import open_campaign
from daq.errors import RunError
from daq.live.campaign.conditions import AgeCounter
from daq.live.guards import instrument_locks
from daq.live.session import run_campaign
from daq.live.timetable import RealTimetable
from daq.record.record import opened
from daq.rig.clock import RealClock
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign, virtual_rig
from db.errors import StorageError
from db.rows import RoundStart
from db.store import Store
from tests.commands import answer, eventually, line_with, process, refusal, states, sunsoak

LONG = {"t80": ["1000h"] * 6}
DIE_MID_COMMIT = """
import os, daq.cli, db.store
append = db.store.Store.append
db.store.Store.append = lambda self, table, rows: os._exit(9) if table.name == "sweeps" else append(self, table, rows)
daq.cli.main()
"""


def events(file):
    return open_campaign(file.address.path).table("events")


def starts(file):
    with opened(file.address) as record:
        return [start.time_h for start in record.store.all(RoundStart)]


def test_age_counts_light_fully_darkness_not_and_doubt_half():
    counter = AgeCounter(at_stress=True)
    assert [counter.observe(*look) for look in ((2, True), (4, False), (9, False), (11, None), (13, True))] == [
        2,
        3,
        3,
        4,
        5,
    ]
    assert counter.unknown_h == 6


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot deliver these signals to a child")
@pytest.mark.parametrize(("signal", "on_stop"), [(2, "off"), (15, "off"), (15, "keep")])
def test_a_stop_mid_sweep_leaves_the_rig_safe(tmp_path, signal, on_stop):
    slow = real_time(instruments={"lamp": {"on_stop": on_stop}}, sweep={"nplc": 0.5}, simulation=LONG)
    file = campaign(tmp_path, **slow)
    with Bench(file) as bench, process("run", file.path) as run:
        eventually(lambda: bench.world.powered and bench.world.connected == {"101"})
        run.send_signal(signal)
        assert run.wait(30) == 1 and "Traceback" not in run.stderr.read()
        world = bench.world
        assert not (world.powered or world.connected or world.violations)
        assert world.lamp_suns == (on_stop == "keep")
    assert answer("status", file.address)["controller"] == "stopped"


def test_an_error_leaves_the_rig_safe_even_with_one_instrument_silent(tmp_path):
    file = campaign(tmp_path, simulation=LONG | {"faults": [{"kind": "timeout", "at": "5h", "for": "9h"}]})
    with virtual_rig(file) as (bench, clock), pytest.raises(ZeroDivisionError):
        run_campaign(file, clock, bench.link, after_round=lambda state, decision: 1 / (1 - decision.round))
    assert bench.world.lamp_suns == 0 and not bench.world.powered
    assert "smu" in next(event["text"] for event in events(file) if event["topic"] == "unsafe")


def test_the_operator_steers_a_running_campaign_and_a_second_controller_is_refused(tmp_path):
    changes = real_time(
        "0.5s", schedule={"poll": "0.3s"}, devices={"channels": ["101:103"]}, simulation={"t80": ["1000h"] * 3}
    )
    file, rival = campaign(tmp_path, **changes), write_campaign(tmp_path / "rival", **changes)
    stored = lambda: answer("status", file.address)  # noqa: E731
    with Bench(file) as bench, process("run", file.path) as run:
        line_with(run, "Round 0")
        assert "test.db is in use" in refusal("run", file.path, code=1)
        assert "the instrument at" in refusal("run", rival, code=1) + refusal("check", rival, code=1)
        assert answer("pause", file.address)["state"] == "paused"
        paused = eventually(lambda: (now := stored())["activity"] == "paused" and now)
        bench.shine(0.0)
        time.sleep(1.2)
        assert bench.world.lamp_suns == 0
        assert stored()["sweeps"] == paused["sweeps"] and stored()["controller"] == "alive"
        assert "did you mean" in refusal("withdraw", file.address, "1022")
        answer("withdraw", file.address, "102", "--reason", "cracked")
        assert states(stored())["102"] == "withdrawn"
        answer("resume", file.address)
        eventually(lambda: stored()["rounds"] > paused["rounds"] + 1)
        assert bench.world.lamp_suns == 1
        answer("abort", file.address)
        assert run.wait(30) == 0 and bench.world.lamp_suns == 0
    replayed = answer("replay", file.address)
    assert replayed["state"] == "aborted" and [d["removed"] for d in replayed["decisions"]] == [["102"]]
    assert [e["topic"] for e in events(file) if e["level"] == "operator"] == ["pause", "withdraw", "resume", "abort"]
    assert min(b - a for a, b in pairwise(starts(file))) * 3600 > 0.12
    assert "was aborted" in sunsoak("run", file.path).err


def test_a_killed_controller_shows_as_dead(tmp_path):
    file = campaign(tmp_path, **real_time(simulation=LONG))
    with Bench(file), process("run", file.path) as run:
        line_with(run, "Round 0")
        run.kill()
        eventually(lambda: answer("status", file.address)["controller"] == "dead")
    assert "controller is dead" in sunsoak("status", file.address).out


def test_a_wrong_or_absent_instrument_stops_the_start_before_any_output(tmp_path):
    changes = real_time()
    file, jobs = campaign(tmp_path / "right", **changes), changes["instruments"]
    assert "instruments.smu" in refusal("run", file.path, code=1)
    jobs["switch"], jobs["lamp"] = (jobs[job] | {"timeout": "0.2s"} for job in ("lamp", "switch"))
    with Bench(file) as bench:
        assert "expected a Keithley2700" in refusal("run", write_campaign(tmp_path, **changes))
    assert bench.world.lamp_suns == 0 and bench.world.zero_s is None and not list(tmp_path.rglob("*.db"))


@pytest.mark.parametrize("away_h", [37, 87_660])
def test_a_long_sleep_gives_one_catch_up_and_keeps_the_grid(tmp_path, away_h):
    file = campaign(tmp_path, simulation={"t80": ["1000000h"] * 6})
    with virtual_rig(file) as (bench, clock):

        def sleep(state, decision):
            if decision.round == 1:
                clock.wait(17 + away_h)

        run_campaign(file, clock, bench.link, 4, sleep)
    assert starts(file) == [0, 12, 17 + away_h, 12 * (2 + (5 + away_h) // 12)]
    assert [event["topic"] for event in events(file)].count("gap") == 1


@pytest.mark.parametrize("step_s", [-3600, 3.2e8])
def test_setting_the_computers_clock_changes_no_age(tmp_path, step_s):
    file, clock = campaign(tmp_path, **real_time("0.4s", devices={"channels": ["101"]})), RealClock()

    def set_clock(state, decision):
        clock.utc_s = lambda: time.time() + step_s

    with Bench(file):
        run_campaign(file, clock, None, 3, set_clock)
    assert 0.7 < 3600 * answer("status", file.address)["devices"][0]["lower_h"] < 60
    assert [event["topic"] for event in events(file)].count("clock") == 1


def next_job(timetable):
    return eventually(lambda: timetable.take(wait=True))


def test_the_scheduler_gives_out_the_jobs_and_is_replaced_if_it_dies(monkeypatch):
    monkeypatch.setattr("daq.live.timetable.OVERDUE_S", 0.1)
    clock = RealClock()
    with closing(RealTimetable(clock)) as timetable:
        timetable.every("poll", 0.05 / 3600)
        timetable.once("late", clock.time_h() - 37)
        assert [job.id for job in timetable.scheduler.get_jobs()][-1] == "'poll'"
        assert [next_job(timetable) for _ in range(3)].count("late") == 1
        dead = timetable.scheduler
        dead.pause()
        assert [next_job(timetable) for _ in range(3)] == ["poll"] * 3 and timetable.scheduler is not dead


def test_a_changed_file_is_recorded_or_refused_by_name(tmp_path):
    simulate_campaign(campaign(tmp_path), rounds=1)
    for changes, key in (({"failure": {"level": 0.9}}, "failure.level"), ({"sweep": {"points": 50}}, "sweep.points")):
        assert key in refusal("run", write_campaign(tmp_path, **changes), "--simulate")
    assert "holds the campaign 'test'" in refusal("run", write_campaign(tmp_path, name="other"), "--simulate")
    assert "simulated campaign" in refusal("run", write_campaign(tmp_path))
    simulate_campaign(file := campaign(tmp_path, isos={"humidity": "30 %"}), rounds=1)
    assert any("isos.humidity" in event["text"] for event in events(file)) and starts(file) == [0, 12]


@pytest.mark.parametrize("trouble", ["locked", "full"])
def test_a_database_in_trouble_delays_records_and_nothing_else(tmp_path, monkeypatch, trouble):
    monkeypatch.setattr("daq.live.session.LOCK_WAIT_S", 0.01)
    monkeypatch.setattr("daq.live.campaign.upkeep.STORAGE_PATIENCE_S", 0)
    overheat = {"faults": [{"kind": "overheat", "at": "5h", "for": "2h"}]}
    file = campaign(tmp_path, instruments={"heater": HEATER}, stress={"temperature_c": 65}, simulation=LONG | overheat)
    stores, heater = [], []
    monkeypatch.setattr(Store, "beat", lambda store, beat: stores.append(store))

    def limit(pages):
        with stores[0].database.transaction() as connection:
            connection.exec_driver_sql(f"PRAGMA max_page_count = {pages}")

    def spoil_and_mend(state, decision):
        if decision.round == 0:
            rivals.append(sqlite3.connect(file.address.path, isolation_level=None))
            rivals[0].execute("BEGIN IMMEDIATE") if trouble == "locked" else limit(1)
        elif decision.round == 2:
            heater.append(bench.world.target_c)
            assert answer("status", file.address)["rounds"] == 1
            rivals[0].close() if trouble == "locked" else limit(10**6)

    rivals = []
    with virtual_rig(file) as (bench, clock):
        run_campaign(file, clock, bench.link, 4, spoil_and_mend)
    rivals[0].close()
    replayed = answer("replay", file.address)
    assert heater == [None] and [alert["topic"] for alert in replayed["alerts"]] == ["overheat"]
    assert replayed["sweeps"] == 6 * 2 * (3 + 3) and starts(file) == [0, 12, 24, 36]
    assert trouble in next(event["text"] for event in events(file) if event["topic"] == "storage")


@pytest.mark.parametrize("lives", [[150, 200, 70, 110]])
@pytest.mark.parametrize("visits_taken", [0, 6])
def test_a_kill_in_the_first_round_leaves_no_aged_reference(tmp_path, monkeypatch, lives, visits_taken):
    file = campaign(tmp_path, devices={"channels": ["101:104"]}, simulation={"t80": [f"{life}h" for life in lives]})
    add_visits, taken = Store.add_visits, []

    def die(store, swept):
        if len(taken) == visits_taken:
            raise SystemExit
        taken.append(add_visits(store, swept))

    with virtual_rig(file) as (bench, clock):
        with monkeypatch.context() as dying, pytest.raises(SystemExit):
            dying.setattr(Store, "add_visits", die)
            dying.setattr("daq.live.session.shut_down", lambda *_: None)
            run_campaign(file, clock, bench.link)
        clock.wait(30)  # under the lamp, which a kill leaves on
        clock.start = lambda *_: None
        clock.started = True
        run_campaign(file, clock, bench.link)
    for device, life in zip(answer("replay", file.address)["devices"], lives, strict=True):
        assert device["lower_h"] < life <= device["upper_h"]
        assert device["t80_h"] == pytest.approx(life, rel=0.06 if visits_taken else 0.2)  # an aged one gives +50 %
    assert "reference" in [event["topic"] for event in events(file)]


def test_a_first_round_that_is_taken_up_at_once_is_followed_by_no_extra_one(tmp_path, monkeypatch):
    file = campaign(tmp_path, simulation=LONG)
    with monkeypatch.context() as dying, pytest.raises(SystemExit):
        dying.setattr("daq.live.campaign.run.decide", lambda *_: sys.exit())
        simulate_campaign(file)
    simulate_campaign(file, 2)
    assert starts(file) == pytest.approx([0, 12])


def test_rounds_a_few_seconds_apart_are_not_called_missed(tmp_path):
    simulate_campaign(
        file := campaign(tmp_path, devices={"channels": ["101"]}, schedule={"every": "7s"}, sweep={"nplc": 0.01}), 12
    )
    assert "gap" not in [event["topic"] for event in events(file)]


def test_a_broken_refit_or_backup_stops_nothing(tmp_path, monkeypatch, stored_fits):
    def fail(*_):
        raise StorageError("no")

    monkeypatch.setattr("daq.live.campaign.upkeep.refit", fail)
    (tmp_path / "taken").write_text("")
    status = answer("run", write_campaign(tmp_path, backup={"path": "taken/copy.db"}), "--simulate")
    assert status["state"] == "finished" and {alert["topic"] for alert in status["alerts"]} == {"fit", "backup"}


def test_the_backup_and_the_log_are_whole(tmp_path):
    file = campaign(tmp_path, backup={"path": "safe/copy.db"}, plan={"failures": 2})
    simulate_campaign(file)
    assert answer("replay", tmp_path / "safe/copy.db") == answer("replay", file.address)
    assert "has finished" in (tmp_path / "test.db.log").read_text(encoding="utf-8")


def test_a_writer_killed_mid_commit_under_a_reader_leaves_no_half_sweep(tmp_path):
    simulate_campaign(file := campaign(tmp_path, simulation=LONG), rounds=1)
    with closing(sqlite3.connect(file.address.path, isolation_level=None)) as reader:
        reader.execute("BEGIN").execute("SELECT count(*) FROM sweeps").fetchone()
        assert (
            subprocess.run([sys.executable, "-P", "-c", DIE_MID_COMMIT, "run", file.path, "--simulate"]).returncode == 9
        )
        simulate_campaign(file, rounds=1)
    assert answer("replay", file.address)["sweeps"] == 6 * 2 * (3 + 1)


def test_one_instrument_has_one_lock_however_it_is_spelt():
    spellings = [("GPIB::24::INSTR", "gpib0::24"), ("ASRL3::INSTR", "ASRLCOM3::INSTR")]
    for first, second in spellings:
        with instrument_locks([first]), pytest.raises(RunError, match="in use"), instrument_locks([second]):
            pass


def test_watching_follows_a_campaign_to_its_end(tmp_path):
    simulate_campaign(file := campaign(tmp_path), rounds=1)
    with process("status", file.address, "--watch") as watcher:
        assert "running" in watcher.stdout.readline()
        simulate_campaign(file)
        assert "finished" in watcher.stdout.read() and watcher.wait(30) == 0
