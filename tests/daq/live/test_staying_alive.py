"""Troubles that must stop neither the watch on the rig nor another campaign."""

import logging
import os
import sys
import threading
import time
from contextlib import contextmanager

import pytest
from sqlalchemy import Engine, event

from benchmarks.campaigns import HEATER, campaign, free_sockets, real_time
from daq.live.rig_state.wanted import Activity
from daq.live.session import admitted, controlling, run_campaign, shut_down
from daq.record.alerts import Topic
from daq.rig.clock import RealClock
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign, simulate_campaigns
from db.store import Store
from sim_instruments.faults import Fault
from tests.commands import answer, refusal, sunsoak

ONE_CELL = {"devices": {"channels": ["101"], "reference_channel": None}, "simulation": {"t80": ["1000h"]}}
YEAR_S = 365 * 86400


def heated(folder, **changes):
    instruments = {"heater": HEATER | free_sockets("heater")["heater"]}
    quick = {"instruments": instruments, "schedule": {"poll": "1h"}, "stress": {"temperature_c": 25}}
    return campaign(folder, **real_time("0.5s", **quick, **ONE_CELL, **changes))


@contextmanager
def stepped(file):
    """A controller in real time, which works only while the test steps it."""
    with admitted([file], simulated=False) as admission, controlling(admission, RealClock(), None) as controller:
        controller.take_up()
        yield controller


def step_until(controller, condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert controller.step() and time.monotonic() < deadline


def assert_goes_on_and_watches_the_heater(controller, world):
    (run,) = controller.runs
    enough = run.rounds_taken + 2
    step_until(controller, lambda: run.rounds_taken >= enough)
    world.faults.append(Fault("sensor_fault", 0.0))
    step_until(controller, lambda: world.target_c is None)


def test_a_console_that_blocks_holds_up_only_the_printing(tmp_path):
    key_pressed, printed = threading.Event(), []

    class Console(logging.Handler):
        def emit(self, record):
            key_pressed.wait()
            printed.append(record.getMessage())

    logging.getLogger("sunsoak").handlers = [Console(logging.INFO)]
    file = heated(tmp_path)
    with Bench(file) as bench, stepped(file) as controller:
        try:
            assert_goes_on_and_watches_the_heater(controller, bench.world)
            assert not printed
        finally:
            key_pressed.set()
    assert any("The heater is off until this clears" in line for line in printed)


def test_a_database_that_hangs_holds_up_only_the_records(tmp_path, monkeypatch):
    answers, callers, append = threading.Event(), set(), Store.append

    def hanging(*arguments):
        answers.wait()
        append(*arguments)

    def note_the_caller(*_):
        callers.add(threading.current_thread())

    file = heated(tmp_path)
    with Bench(file) as bench, stepped(file) as controller:
        event.listen(Engine, "before_cursor_execute", note_the_caller)
        try:
            step_until(controller, lambda: controller.runs[0].rounds_taken)
            monkeypatch.setattr(Store, "append", hanging)
            assert_goes_on_and_watches_the_heater(controller, bench.world)
        finally:
            answers.set()
            event.remove(Engine, "before_cursor_execute", note_the_caller)
        shut_down(controller, "")
    assert callers and threading.current_thread() not in callers
    assert answer("status", file.address)["rounds"] == controller.runs[0].rounds_taken


def test_nothing_is_switched_on_while_a_pause_may_be_waiting_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.live.recording.HUNG_S", 600.0)
    answers, file = threading.Event(), campaign(tmp_path, **real_time("1h", **ONE_CELL))
    with Bench(file) as bench, stepped(file) as controller:
        step_until(controller, lambda: controller.runs[0].rounds_taken)
        controller.runs[0].records.afterwards(answers.wait)
        try:
            answer("pause", file.address)
            bench.shine(0.0)
            controller.poller.poll(Activity.STRESSING)
        finally:
            answers.set()
        step_until(controller, lambda: Topic.LAMP_OFF in controller.poller.holds or bench.world.lamp_suns)
        assert not bench.world.lamp_suns


@pytest.mark.skipif(sys.platform == "win32", reason="a named pipe stands in for the folder that hangs")
def test_a_backup_folder_that_hangs_gives_an_alert_and_stops_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.live.backups.acts.FOLDER_PATIENCE_S", 0.5)
    two = {"devices": {"channels": "101:102"}, "plan": {"failures": 2}, "simulation": {"t80": ["6h", "1000h"]}}
    file = campaign(tmp_path, backup={"path": "share/copy.db"}, **two)
    simulate_campaign(file, 1)
    acts = tmp_path / "share" / "copy.db.acts"
    acts.unlink(missing_ok=True)
    os.mkfifo(acts)
    assert answer("note", file.address, "the share hangs")["message"] == "Noted."
    status = answer("run", file.path, "--simulate", "--rounds", 1)
    assert status["rounds"] == 2 and "does not answer" in status["alerts"][0]["text"]


def two_campaigns(folder, **second):
    cells = {"a": "101:102", "b": "103:104"}
    own = {"a": {}, "b": second}
    lives = {"simulation": {"t80": ["1000h"] * 2}}
    return [campaign(folder / name, name=name, devices={"channels": cells[name]}, **lives | own[name]) for name in "ab"]


def test_a_holder_that_is_not_plugged_in_stops_no_other_campaign_and_joins_later(tmp_path):
    faults = [{"kind": "open_contact", "channel": channel, "at": "0h", "for": "20h"} for channel in ("103", "104")]
    one, other = two_campaigns(tmp_path, simulation={"t80": ["1000h"] * 2, "faults": faults})
    simulate_campaign(one, 2)
    seen = []

    def look(state, decision):
        if state.settings.name == "a":
            seen.append(answer("status", other.address)["health"])

    simulate_campaigns([one, other], 4, look)
    assert answer("status", one.address)["rounds"] == 6
    assert "no cell gives a usable curve" in str(seen[0]["problems"]) and seen[-1]["measuring"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda file: file.address.path.write_bytes(bytes(8192)), "sunsoak restore"),
        (lambda file: file.path.write_text("name = "), "campaign.toml"),
        (lambda file: file.path.write_text(file.path.read_text().replace("0.7,", "0.6,")), "sunsoak amend"),
    ],
)
def test_a_campaign_that_is_refused_does_not_keep_the_other_from_running(tmp_path, spoil, words):
    one, other = two_campaigns(tmp_path)
    simulate_campaigns([one, other], 1)
    spoil(other)
    said = refusal("run", other.path, one.path, "--simulate", "--rounds", 1)
    assert words in said and "The other campaigns go on" in said
    assert answer("status", one.address)["rounds"] == 2


def test_a_trip_is_inherited_by_the_next_campaign_on_that_heater(tmp_path):
    first = heated(tmp_path / "first")
    (tmp_path / "next").mkdir()
    second = tmp_path / "next" / "campaign.toml"
    second.write_text(first.path.read_text())
    with Bench(first) as bench:
        bench.world.faults.append(Fault("heater_open", 0.0))
        answer("run", first.path, "--rounds", 1)
        bench.world.faults.clear()
        assert "heater fault" in [alert["topic"] for alert in answer("run", second, "--rounds", 1)["alerts"]]


@pytest.mark.parametrize(
    ("answer_given", "date_s", "age_h"), [(None, 0, 0), (["--away", "3h"], YEAR_S, 3), ([], YEAR_S, 8760)]
)
def test_a_date_far_from_the_last_record_is_asked_about(tmp_path, monkeypatch, answer_given, date_s, age_h):
    file = campaign(tmp_path, **real_time("0.2s", instruments={"lamp": {"on_stop": "keep"}}, **ONE_CELL))
    true_time = time.time
    with Bench(file):
        run_campaign(file, RealClock(), rounds=1)
        monkeypatch.setattr(time, "time", lambda: true_time() + YEAR_S)
        assert "This computer's date is" in refusal("run", file.path, code=1)
        asked = answer("status", file.address)
        assert asked["age_h"] < 0.1 and [alert["topic"] for alert in asked["alerts"]] == ["date"]
        if answer_given is not None:
            assert sunsoak("resume", file.address, *answer_given).code == 0
        monkeypatch.setattr(time, "time", lambda: true_time() + date_s)
        status = answer("run", file.path, "--rounds", 1)
    assert status["age_h"] == pytest.approx(age_h, abs=0.1) and not status["alerts"]
