"""Health is of the present: whether the rig measures, what is wrong now, and the command that helps."""

import shlex
import time
from dataclasses import replace

import pytest

from benchmarks.campaigns import campaign
from daq.record.health import health
from daq.record.record import opened
from daq.simulation.campaign import simulate_campaign
from db.rows import Heartbeat
from tests.commands import answer, sunsoak


def course(folder, rounds, faults=(), cells=2, photodiode="140", **simulation):
    """The campaign's file, and its status after each round."""
    devices = {"channels": f"101:{100 + cells}", "reference_channel": photodiode}
    file = campaign(folder, devices=devices, simulation={"t80": ["9000h"] * cells, "faults": faults, **simulation})
    seen = []
    simulate_campaign(file, rounds, lambda *_: seen.append(answer("status", file.address)))
    return file, seen


def texts(status):
    return " ".join(problem["text"] for problem in status["health"]["problems"])


def test_a_lost_cell_is_a_problem_for_as_long_as_it_is_lost(tmp_path):
    _, seen = course(tmp_path, 7, [{"kind": "open_contact", "channel": "102", "at": "5h", "for": "60h"}])
    assert [status["devices"][1]["state"] for status in seen[-3:]] == ["lost", "lost", "active"]
    assert ["102" in texts(status) for status in seen] == [False, True, True, True, True, True, False]
    assert all(status["health"]["measuring"] for status in seen)


def test_a_fading_lamp_is_told_with_todays_figure(tmp_path):
    _, seen = course(tmp_path, 14, lamp_drift_per_1000h=-0.85)
    for status in seen[-2:]:
        light = f"{status['light_suns']:.0%}"
        assert f"reads {light}" in texts(status) and any(f"reads {light}" in each["text"] for each in status["alerts"])
    assert seen[-2]["light_suns"] - seen[-1]["light_suns"] > 0.015


def test_contacts_that_were_mended_are_named_no_longer(tmp_path):
    lasts = {"101": {"for": "15h"}, "102": {}}
    faults = [{"kind": "bad_contact", "channel": cell, "ohm": 300, "at": "17h"} | lasts[cell] for cell in lasts]
    _, seen = course(tmp_path, 4, faults, cells=5)
    assert "101, 102" in texts(seen[2]) and "102" in texts(seen[3]) and "101" not in texts(seen[3])


@pytest.mark.parametrize("photodiode", ["140", None])
def test_without_its_source_meter_the_rig_measures_nothing(tmp_path, photodiode):
    _, (first, second) = course(tmp_path, 2, [{"kind": "disconnect", "at": "5h", "for": "9h"}], photodiode=photodiode)
    assert not second["health"]["measuring"] and "source meter" in second["health"]["problems"][0]["text"]
    assert second["alerts"][0]["time_h"] < 5.1 and second["last_reading_h"] == first["last_reading_h"]


@pytest.mark.parametrize(
    ("silent_s", "pid_gone", "words"), [(0, True, "has died"), (120, False, "frozen"), (5, False, "paused")]
)
def test_a_controller_that_is_dead_frozen_or_paused_comes_with_its_command(tmp_path, silent_s, pid_gone, words):
    file, _ = course(tmp_path / "a folder", 1)
    answer("pause", file.address)
    with opened(file.address, mode="write") as record:
        beat, then_s = record.store.last(Heartbeat), time.time() - silent_s
        born_s = beat.process_start_s - 100 * pid_gone
        record.store.beat(replace(beat, stopped=False, utc_s=then_s, due_utc_s=then_s + 300, process_start_s=born_s))
        found = health(record)
    assert not found.measuring and words in found.problems[0].text
    expected = ["resume", str(file.address)] if words == "paused" else ["run", str(file.path), "--simulate"]
    assert [word.strip('"') for word in shlex.split(found.problems[0].remedy, posix=False)] == ["sunsoak", *expected]
    assert "Next round: none" in " ".join(sunsoak("status", file.address).out.split())
