"""A test by hand: one source meter, no switch, and no controller between the rounds."""

import io
import json
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from unittest.mock import patch

import pytest

from benchmarks.campaigns import SUNSOAK, campaign, free_sockets
from daq.errors import RunError
from daq.live.by_hand import Reply, measure_by_hand
from daq.live.session import admitted
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_by_hand, virtual_rig
from sim_instruments.faults import LINK_KINDS
from tests.commands import answer, eventually, line_with, refusal, states, sunsoak
from tests.daq.live.lab import MANUAL, Campaign, assert_hold

ENTERS = "\n" * 20


def drawer(folder, lives=(900, 900, 900), faults=(), smu=None, **changes):
    cells = [{"channel": str(place + 1), "name": "ABCDEF"[place]} for place in range(len(lives))]
    settings = {
        "instruments": {"switch": {"model": "manual", "resource": None}, **MANUAL, **(smu or {})},
        "devices": {"channels": cells, "reference_channel": None},
        "schedule": {"every": "24h"},
        "simulation": {"t80": [f"{life}h" for life in lives], "faults": list(faults)},
    }
    return campaign(folder, **settings | changes)


def measure(file, typed=ENTERS, *cells, simulate=True, code=0):
    """The status afterwards, and what the person was told."""
    with patch.object(sys, "stdin", io.StringIO(typed)):
        ran = sunsoak("measure", file.path, *cells, *(["--simulate"] if simulate else []), "--json")
    assert ran.code == code and "Traceback" not in ran.err, ran.err
    return json.loads(ran.out) if ran.out else None, ran.err


def visits(file):
    return [(row["round"], row["cell"], row["status"]) for row in Campaign(file.path).table("measurements")]


def test_a_shelf_test_has_verdicts_a_plan_a_report_and_backups_like_any_other(tmp_path):
    lives, plan = (60, 85, 2000, 2000), {"scheme": "type2", "failures": 2}
    file = drawer(tmp_path, lives, plan=plan, backup={"path": "backup.db"})
    seen = [measure(file) for _ in range(5)]
    for status, _ in seen[:-1]:
        assert status["health"] == {"measuring": True, "problems": []} and status["off_stress_h"] < 1e-6
    (before, _), (last, told) = seen[-2:]
    assert last["state"] == "finished" and list(states(last).values()) == ["failed"] * 2 + ["withdrawn"] * 2
    assert_hold(last["devices"][:2], lives[:2], every_h=24)
    assert "Connect A (failed)" in told and "the lamp is left as it is" in told and "controller" not in told
    now, earlier = told.split("\nC:")[1].splitlines()[2:4]
    for line, status in ((now, last), (earlier, before)):
        cell = status["devices"][2]
        assert float(line.split()[2]) == pytest.approx(cell["relative"] * cell["initial_percent"], abs=0.006)
    assert Campaign(file.path).agrees() and answer("status", tmp_path / "backup.db")["rounds"] == 5
    answer("report", file.address, "-o", tmp_path / "report.html")
    assert "has finished already" in measure(file)[1]


@pytest.mark.parametrize("typed", ["\nq\n", "\n", "\nwhat?\nQ\r\n"])
def test_a_round_that_was_left_goes_on_with_the_other_cells(tmp_path, typed):
    file = drawer(tmp_path)
    measure(file)
    status, _ = measure(file, typed)
    assert status["rounds"] == 1 and status["health"]["problems"][0]["remedy"].startswith("sunsoak measure ")
    status, told = measure(file)
    assert "Connect A" not in told and status["rounds"] == 2 and not status["health"]["problems"]
    assert visits(file)[-3:] == [(1, "A", "ok"), (1, "B", "ok"), (1, "C", "ok")] and len(visits(file)) == 12


def test_looking_in_starts_no_clock_and_a_test_does_not_end_without_all_its_cells(tmp_path):
    file = drawer(tmp_path, plan={"ideal_time": "20h"})
    assert "Nothing was measured" in measure(file, "")[1] and not visits(file)
    measure(file)
    status, told = measure(file, "\ns\n\n\n")
    assert status["state"] == "running" and "without B" in told
    status, told = measure(file, ENTERS, "C")
    assert status["state"] == "running" and "Connect A" not in told and visits(file)[-1] == (2, "C", "ok")
    status, told = measure(file)
    assert status["state"] == "finished" and told.index("Connect B") < told.index("Connect A")
    assert Campaign(file.path).agrees()


class Muddled:
    """Takes the wrong cell from the drawer, and notices only if warned."""

    def __init__(self):
        self.findings = []

    def ask(self, cell, state, swept):
        return Reply.REPEAT if self.findings and self.findings[-1].looks_like else Reply.GO_ON

    def show(self, finding):
        self.findings.append(finding)


def test_another_cells_curve_gets_a_warning_and_a_repeat_takes_its_place(tmp_path):
    # The swap lasts for the first sweep of the fifth round only.
    swap = {"kind": "swap", "channel": "1", "with": "3", "at": "95h", "for": "3601s"}
    file, person = drawer(tmp_path, (9000, 9000, 110), [swap]), Muddled()
    for _ in range(5):
        world = simulate_by_hand(file, person)
    assert [(each.name, each.looks_like) for each in person.findings if each.looks_like] == [("A", "C")]
    assert visits(file)[-4:] == [(4, "A", "rejected"), (4, "A", "ok"), (4, "B", "ok"), (4, "C", "ok")]
    status = answer("status", file.address)
    assert status["devices"][0]["relative"] == pytest.approx(world.truth("1").share, abs=0.01)
    assert not status["health"]["problems"] and not world.violations and Campaign(file.path).agrees()


def test_a_swap_that_is_not_put_right_is_the_judges_question(tmp_path):
    file = drawer(tmp_path, (9000, 9000, 110), [{"kind": "swap", "channel": "1", "with": "3", "at": "95h"}])
    status, told = [measure(file) for _ in range(5)][-1]
    assert "this looks like C, not A" in told and "sunsoak mount" in status["health"]["problems"][0]["remedy"]
    Campaign(file.path).follow("swap")
    status, told = measure(file)
    assert "Warning" not in told and list(states(status).values()) == ["active", "active", "failed"]


def test_a_cell_that_joins_later_has_an_age_of_its_own(tmp_path):
    for _ in range(2):
        measure(drawer(tmp_path, (900, 900)))
    file = drawer(tmp_path, (900, 900, 900))
    answer("amend", file.path, "--why", "a new cell")
    measure(file, ENTERS, "C")
    status, _ = measure(file)
    ages = [device["age_h"] for device in status["devices"]]
    assert ages[0] - ages[2] == pytest.approx(24, abs=0.1) and ages[2] > 0


def test_a_bad_contact_and_a_silent_meter_are_told_at_once(tmp_path):
    faults = [{"kind": "open_contact", "channel": "2", "at": "20h"}, {"kind": "disconnect", "at": "47h", "for": "9h"}]
    file = drawer(tmp_path, faults=faults)
    measure(file)
    assert "Warning: B is dead: no current flows, so check its contacts. Then type r." in measure(file)[1]
    assert "Warning: B cannot be read" in measure(file, code=1)[1]
    assert set(states(answer("status", file.address)).values()) == {"active"}


def test_the_wrong_command_or_key_is_told_what_to_do(tmp_path):
    file, with_switch = drawer(tmp_path / "drawer"), campaign(tmp_path / "rig")
    assert all("sunsoak measure" in refusal("run", file.path, *options) for options in ([], ["--simulate"]))
    assert "sunsoak run" in refusal("measure", with_switch.path, "--simulate")
    found = answer("check", file.path, "--simulate")
    assert found["ok"] and "smu" in found["instruments"] and "sunsoak measure" in found["warnings"][0]
    assert "Z" in refusal("measure", file.path, "Z", "--simulate") and not file.address.path.exists()
    measure(file)
    answer("pause", file.address)
    assert "sunsoak resume" in refusal("measure", file.path, "--simulate")
    Campaign(file.path).edit('"area_cm2"', '"reference_channel" = "9", "area_cm2"')
    assert "devices.reference_channel" in refusal("check", file.path, "--simulate")


def test_on_the_real_clock_age_is_elapsed_time_and_a_stale_round_is_closed(tmp_path):
    file = drawer(tmp_path, (900, 900), smu=free_sockets("smu"), sweep={"points": 16, "nplc": 0.01})
    with Bench(file):
        measure(file, "\nq\n", simulate=False)
        now_s = time.time()
        with patch("time.time", lambda: now_s + 10 * 3600):
            status, told = measure(file, simulate=False)
    assert "left too long ago" in told and told.index("Connect B") < told.index("Connect A")
    assert status["rounds"] == 2 and status["devices"][0]["age_h"] == pytest.approx(10, abs=0.05)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_the_output_is_off_at_each_question_and_after_an_interrupt_in_mid_sweep(tmp_path):
    file = drawer(tmp_path, (900, 900), smu=free_sockets("smu"), sweep={"points": 16, "nplc": 0.01, "delay": "0.02s"})
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with Bench(file) as bench, subprocess.Popen([*SUNSOAK, "measure", file.path], text=True, **pipes) as sitting:
        try:
            for name in "AB":
                line_with(sitting, f"Connect {name}")
                assert not bench.world.powered
                print(file=sitting.stdin, flush=True)
            eventually(lambda: bench.world.powered)
            sitting.send_signal(signal.SIGINT)
            line_with(sitting, "the same command goes on")
            assert sitting.wait(30) == 1 and not bench.world.powered
        finally:
            sitting.kill()
    assert visits(file)[:3] == [(0, "A", "ok")] * 3


class Drawn:
    """Answers at random, and sometimes presses Ctrl+C. It notes whether the leads were live while it was asked."""

    def __init__(self, rng):
        self.rng, self.world, self.was_live = rng, None, False

    def ask(self, cell, state, swept):
        self.was_live |= self.world.powered
        if self.rng.random() < 0.05:
            raise KeyboardInterrupt
        offered = [Reply.GO_ON] * 4 + [Reply.REPEAT] * bool(swept) + [Reply.SKIP, Reply.LEAVE] * bool(cell)
        return self.rng.choice(offered)

    def show(self, finding):
        pass


@pytest.mark.parametrize("seed", range(4))
def test_drawn_sittings_never_ask_for_hands_on_live_leads_and_replay(tmp_path, seed):
    rng = random.Random(seed)
    faults = [
        {"kind": rng.choice(LINK_KINDS), "instrument": "smu", "at": f"{24 * day + rng.uniform(0, 0.002):.5f}h"}
        for day in range(1, 4)
    ]
    file, person = drawer(tmp_path, faults=faults), Drawn(rng)
    for _ in range(6):
        with admitted([file], simulated=True, by_hand=True) as admission, virtual_rig(file) as (bench, clock):
            person.world = bench.world
            with suppress(RunError):
                connect = partial(lambda world, channel: setattr(world, "connected", frozenset({channel})), bench.world)
                measure_by_hand(admission, person, (), clock, bench.link, connect)
        assert not (person.was_live or bench.world.powered or bench.world.violations)
    assert visits(file) and answer("replay", file.address.path)["agrees"]
