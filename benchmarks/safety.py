"""Draws sequences of commands, amendments, faults, kills and restarts, and checks the rig's safety after each move.

The rules are those of docs/hardware.md. Each is checked against the simulator, and against a model that knows only
what the person did and was told. To add a command, add a `@rule` that gives it and then calls `self.rig.wait`.

    python -m benchmarks.safety --sequences 10000
    python -m benchmarks.safety --undo all        each of the fixes is undone in turn, and must be missed
"""

import argparse
import gc
import logging
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import Mock

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from analysis.errors import InputError
from benchmarks.undone_fixes import UNDONE
from benchmarks.watched_rig import NAMES, POLL_H, ROUND_H, STAGE_C, Layout, OwnTrouble, WatchedRig
from daq.errors import RunError
from daq.live.operator import mending, mounting, steering
from daq.record.alerts import TRIPS
from sim_instruments.faults import LINK_KINDS

MOVES = 12
WITHIN_A_POLL_H = POLL_H + 1 / 60
LONGEST_COLD_H = 0.75  # that a heater may heat while its sensor reads the room
COUNTS = Counter()
_SCRATCH = TemporaryDirectory()
FOLDER = Path(_SCRATCH.name) / "rig"  # the same for each sequence, so that its SQL is compiled only once

layouts = st.builds(
    Layout,
    campaigns=st.sampled_from([2, 1, 3]),
    photodiode=st.booleans(),
    cycle=st.booleans(),
    load=st.sampled_from(["own", "main", "none", "boards", "alone"]),
    on_stop=st.sampled_from(["off", "keep"]),
)
places = st.integers(0, len(NAMES) - 1)
waits = st.sampled_from([0.2, 0.0, 0.02, 0.9])
fault_lasts = st.sampled_from([None, 0.5])
long_waits = st.sampled_from([0.9, 0.2])


class Broken(AssertionError):
    """A rule of the rig's safety does not hold."""


def require(holds, number, what):
    if not holds:
        raise Broken(f"rule {number}: {what}")


class SafeRig(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.rig = None
        self.begun = set()  # the campaigns that have a record
        self.ended = set()
        self.spoilt = set()  # those with a trouble of their own
        self.paused = set()
        self.on_rig = []  # those of the last controller
        self.emptied = set()  # the channels whose cells are off the rig
        self.recorded = {}  # for each campaign, the settings in its record
        self.amended = []  # the latest first
        self.kept_off = {"lamp": set(), "heater": set()}  # and why: "hand" or "trip"
        self.unsettled_h = 0.0  # when the controller was last started, or given new settings
        self.unreachable_h = {}  # for each job, when its link was last seen at fault
        self.watched_h = 0.0
        self.since_h = {}  # for each passing state, when it began

    def teardown(self):
        if self.rig:
            self.rig.close()
            COUNTS["sequences"] += 1
        shutil.rmtree(FOLDER, ignore_errors=True)

    @initialize(layout=layouts, late=st.booleans())
    def build(self, layout, late):
        """With `late`, the last campaign waits for a restart."""
        self.rig = WatchedRig(FOLDER, layout, self.watch)
        self.start(self.rig.names[:-1] if late and layout.campaigns > 1 else self.rig.names)
        self.rig.wait(0.06)

    # The operator

    @rule(place=places, whole_rig=st.booleans(), hands=st.sets(st.sampled_from(["lamp", "heater"])), hours=waits)
    def pause(self, place, whole_rig, hands, hours):
        name = self.chosen(place)
        with suppress(InputError):
            self.rig.pause(name, whole_rig)
            self.paused.add(name)
        self.switch_off_by_hand(hands, hours)

    @precondition(lambda self: self.paused)
    @rule(hands=st.sets(st.sampled_from(["lamp", "heater"]), min_size=1), hours=waits)
    def switch_off_by_hand(self, hands, hours):
        for job in sorted(hands) if self.paused.intersection(self.on_rig) else []:
            if self.is_on(job):
                self.rig.switch_off(job)
                self.kept_off[job].add("hand")
        self.rig.wait(hours)

    @rule(place=places, hours=waits)
    def resume(self, place, hours):
        name = self.chosen(place)
        with suppress(InputError):
            told = self.rig.resume(name)
            if "heater is released" in told:
                self.kept_off["heater"].discard("trip")
                self.rig.wait(1e-3)  # until the controller has heard, its own word on the trip is out of date
                self.kept_off["heater"].discard("trip")
            elif "rig is sound" not in told:
                self.paused.discard(name)
                for reasons in self.kept_off.values() if not self.paused.intersection(self.on_rig) else []:
                    reasons.discard("hand")
        self.rig.wait(hours)

    @rule(place=places, hours=waits)
    def abort(self, place, hours):
        name = self.chosen(place)
        if len(set(self.rig.names) - self.ended - self.spoilt - {name}) > 0:
            with suppress(InputError):
                self.rig.abort(name)
                self.end(name)
                self.paused.discard(name)
        self.rig.wait(hours)

    @rule(place=places, hours=waits)
    def withdraw(self, place, hours):
        name = self.chosen(place)
        with suppress(InputError):
            self.rig.command(name, steering.withdraw, self.rig.channels(name)[1:], "")
        self.rig.wait(hours)

    @rule(place=places, pixels=st.sampled_from([1, 2]), hours=waits)
    def unmount(self, place, pixels, hours):
        name = self.chosen(place)
        self.move(name, mounting.unmount, self.rig.channels(name)[:pixels], None)
        self.rig.wait(hours)

    @rule(place=places, order=st.sampled_from([0, 1, -1]), ago_h=st.sampled_from([None, 0.05]), hours=waits)
    def mount(self, place, order, ago_h, hours):
        """On the channels that they last had, on their first ones, or on each other's."""
        name = self.chosen(place)
        cells = self.rig.channels(name)
        if name not in self.ended:  # it might open again
            at_h = ago_h and max(self.rig.now_h - ago_h, 0.0)
            self.move(name, mounting.mount, cells, cells[::order] if order else [], at_h)
        self.rig.wait(hours)

    @rule(place=places, suns=st.sampled_from([None, 0.97]), hours=waits)
    def recalibrate_a_cell(self, place, suns, hours):
        name = self.chosen(place)
        with suppress(InputError):
            self.rig.state(name, mending.recalibrate_cells, self.rig.channels(name)[:1], suns, None)
        self.rig.wait(hours)

    @rule(place=places, statement=st.sampled_from(["void", "recalibrate", "reinstate"]), hours=waits)
    def mend_the_record(self, place, statement, hours):
        name = self.chosen(place)
        cells = self.rig.channels(name)
        arguments = {"void": (cells[:1], False, 0.0, None), "recalibrate": (0.9,), "reinstate": (cells[1:],)}
        if name not in self.ended:  # it might open again
            with suppress(InputError):
                self.rig.state(name, getattr(mending, statement), *arguments[statement])
        self.rig.wait(hours)

    @rule(place=places, cutout_c=st.sampled_from([65.0, 70.0, 90.0]), hours=waits)
    def amend_the_cutout(self, place, cutout_c, hours):
        self.amend(self.chosen(place), cutout_c=cutout_c)
        self.rig.wait(hours)

    @rule(place=places, area_cm2=st.sampled_from([0.15, 0.17]), hours=waits)
    def amend_the_area(self, place, area_cm2, hours):
        self.amend(self.chosen(place), area_cm2=area_cm2)
        self.rig.wait(hours)

    @rule(place=places, current_a=st.sampled_from([0.66, 0.68]), each=st.booleans(), hours=waits)
    def amend_the_lamp(self, place, current_a, each, hours):
        """Every file is edited, as the manual says. Without `each`, only one of them is amended."""
        for name in self.rig.names:
            self.rig.edit(name, current_a=current_a)
        others = sorted(self.begun - self.ended - self.spoilt) if each else []
        for name in dict.fromkeys([self.chosen(place), *others]):
            self.amend(name)
        self.rig.wait(hours)

    # Faults

    @rule(lasts_h=fault_lasts, hours=long_waits)
    def sensor_falls_off(self, lasts_h, hours):
        self.fault(("probe_off", ""), lasts_h, hours)

    @rule(kind=st.sampled_from(["overheat", "heater_open", "sensor_fault"]), lasts_h=fault_lasts, hours=long_waits)
    def heater_fault(self, kind, lasts_h, hours):
        self.fault((kind, ""), lasts_h, hours)

    @rule(
        fault=st.sampled_from([("short", "101"), ("lamp_out", ""), ("open_contact", "102")]),
        lasts_h=fault_lasts,
        hours=long_waits,
    )
    def fault(self, fault, lasts_h, hours):
        self.rig.fault(*fault, lasts_h)
        self.rig.wait(hours)

    @rule(
        kind=st.sampled_from(LINK_KINDS),
        job=st.sampled_from(["smu", "lamp", "heater", "switch", "smu2", "tracker", "tracker 101"]),
        lasts_h=st.sampled_from([None, 0.1, 0.6]),
        hours=waits,
    )
    def link_fault(self, kind, job, lasts_h, hours):
        self.rig.fault(kind, job, lasts_h)
        self.rig.wait(hours)

    @rule(hours=waits)
    def mend(self, hours):
        self.rig.mend()
        self.rig.wait(hours)

    @precondition(lambda self: len(set(self.rig.running) - self.ended - self.spoilt) > 1)
    @rule(place=places, hours=waits)
    def an_error_in_one_campaign(self, place, hours):
        run = self.rig.controller.runs[place % len(self.rig.running)]
        run.close_round = Mock(side_effect=OwnTrouble)
        self.spoilt.add(run.name)
        self.rig.wait(hours)

    # Kills and restarts

    @precondition(lambda self: self.rig.controller)
    @rule(messages=st.integers(0, 60), hours=waits)
    def kill_in_mid_exchange(self, messages, hours):
        self.rig.wait(WITHIN_A_POLL_H, kill_after=messages)
        self.rig.wait(hours)

    @precondition(lambda self: self.rig.controller)
    @rule(by_command=st.booleans(), hours=waits)
    def stop(self, by_command, hours):
        if by_command:
            self.rig.command(self.rig.running[0], steering.ask_to_stop)
            self.rig.wait(1e-3)
        else:
            self.rig.stop()
        self.rig.wait(hours)

    @rule(kill=st.booleans(), without=st.none() | places, damage=st.sampled_from([False] * 3 + [True]), hours=waits)
    def restart(self, kill, without, damage, hours):
        """One campaign may be left out of the command or, with `damage`, have its database damaged."""
        if self.rig.controller:
            self.rig.kill() if kill else self.rig.stop()
        names, odd = self.rig.names, None if without is None else self.chosen(without)
        if set(self.on_rig) - self.ended - self.damaged - {odd}:
            if damage and odd and not self.paused and not any(self.kept_off.values()):
                self.rig.files[odd].address.path.write_bytes(bytes(8192))
                self.begun.remove(odd)
            else:
                names = [name for name in names if name != odd]
        self.start(names)
        self.rig.wait(hours)

    @precondition(lambda self: self.rig.now_h > 1.5)
    @rule()
    def put_everything_right(self):
        """No hold may be one that `resume` cannot lift, and every sound campaign must then be measured."""
        self.rig.mend()
        self.rig.wait(1e-3)
        for name in sorted(self.begun - self.ended):
            if self.recorded[name] != self.rig.edits[name]:
                self.amend(name)
        self.restart(kill=False, without=None, damage=False, hours=0.02)
        for place in [*range(len(self.begun))] * 3:
            if self.chosen(place) in self.rig.running and (self.paused or self.is_asked_to_resume(place)):
                self.resume(place, 1e-3)
        runs = [run for run in self.rig.controller.runs if run.name not in self.ended] if self.rig.controller else []
        before = [run.rounds_taken for run in runs]
        # A late round stands in for one that would follow it within a quarter of the interval.
        self.rig.wait(1.25 * ROUND_H + 0.1)
        for run, rounds in zip(runs, before, strict=True):
            if run.is_under_way:
                require(run.rounds_taken > rounds, 6, f"{run.name} has had no round")
                require(self.is_on("heater"), 1, "the heater is still off after every resume")
                require(self.rig.layout.cycle or self.is_on("lamp"), 1, "the lamp is still off after every resume")

    # The rules

    def watch(self):
        """After every message to an instrument, and whenever time has passed."""
        rig = self.rig
        if rig is None:
            return
        for fault in rig.world.faults:
            if fault.kind in LINK_KINDS and fault.is_active(rig.world.elapsed_s()):
                self.unreachable_h[fault.target] = rig.now_h
        if rig.world.active("lamp_out"):  # it then reads as off, and a pause forbids sending it anything
            self.unreachable_h["lamp"] = rig.now_h
        runs = rig.controller.runs if rig.controller else []
        for name in {run.name for run in runs if run.state.acts.finished} - self.ended:
            self.end(name)
        if not rig.is_heater_on and any(run.events.is_open(topic) for run in runs for topic in TRIPS):
            self.kept_off["heater"].add("trip")
        for job, reasons in self.kept_off.items():
            require(not (reasons and self.is_on(job)), 1, f"the {job} is on again, after {reasons} had switched it off")
        is_cold = rig.is_heater_on and rig.world.active("probe_off") and self.is_watched("heater")
        require(self.lasted_h("cold", is_cold) < LONGEST_COLD_H, 3, "the heater heats, and its sensor stays cold")
        require(not rig.world.violations, 4, rig.world.violations)
        if self.has_settled("smu") and self.is_watched("smu2", "switch"):
            touched = {each for each in self.emptied if rig.world.held_v(each) or each in rig.world.connected}
            require(not touched, 4, f"channel {touched} is connected, and its cell is off the rig")
        if rig.now_h > self.watched_h:  # a hold is let go for an instant at each poll, which is no relief
            is_dead = rig.world.suns() == 0 or rig.world.active("short", "101")
            is_driven = is_dead and rig.world.held_v("101") > 0.3 and self.is_watched("smu", "smu2", "switch")
            require(self.lasted_h("driven", is_driven) < POLL_H - 1e-6, 4, "current is driven into a cell")
        self.watched_h = rig.now_h

    @invariant()
    def the_instruments_have_the_settings_of_the_record(self):
        going = [name for name in self.amended if name in self.rig.running and name not in self.ended]
        if going and self.is_on("heater") and self.has_settled("heater"):
            cutout_c = min(self.recorded[name]["cutout_c"] for name in going)
            require(abs(self.rig.world.cutout_c - cutout_c) < 0.1, 2, f"the cut-out is not at {cutout_c} °C")
            require(self.rig.world.target_c == STAGE_C, 2, "the setpoint is another")
        if going and self.is_on("lamp") and self.has_settled("lamp"):
            current_a = self.recorded[going[0]]["current_a"]
            require(abs(self.rig.lamp_a - current_a) < 1e-3, 2, f"the lamp is not at {current_a} A")

    @invariant()
    def health_tells_the_present(self):
        COUNTS["moves"] += 1
        names = sorted(self.begun - self.ended)
        if not names:
            return
        name = names[COUNTS["moves"] % len(names)]  # reading a record is the dearest of the checks
        found, is_run = self.rig.health(name), name in self.rig.running
        remedies = " ".join(problem.remedy for problem in found.problems)
        require(found.measuring or found.problems, 7, "nothing is measured, and nothing says why")
        if not is_run:
            require(not found.measuring and "sunsoak run" in remedies, 7, "no controller runs it, and that is not told")
        if name in self.paused:
            require(not found.measuring and "sunsoak resume" in remedies, 7, "a pause is not told")
        if is_run and "trip" in self.kept_off["heater"]:
            require("sunsoak resume" in remedies, 7, "a trip is not told")
        cut = self.rig.world.active("disconnect", "tracker" if self.rig.layout.load == "alone" else "smu")
        since_h = max(cut.at_s / 3600, self.unsettled_h) if cut and not cut.once else self.rig.now_h
        if self.rig.now_h > since_h + WITHIN_A_POLL_H:
            require(not found.measuring, 7, "the source meter is away, and that is not told")

    # The model

    @property
    def damaged(self):
        return set(self.recorded) - self.begun

    def chosen(self, place):
        return sorted(self.begun)[place % len(self.begun)]

    def is_asked_to_resume(self, place):
        return any("resume" in problem.remedy for problem in self.rig.health(self.chosen(place)).problems)

    def is_on(self, job):
        return self.rig.is_lamp_on if job == "lamp" else self.rig.is_heater_on

    def is_watched(self, *jobs):
        """Whether a controller runs, and has been able to reach these instruments for a poll."""
        last_h = max(self.unreachable_h.get(job, -1.0) for job in jobs)
        return self.rig.controller is not None and self.rig.now_h > last_h + WITHIN_A_POLL_H

    def has_settled(self, job):
        return self.is_watched(job) and self.rig.now_h > self.unsettled_h + WITHIN_A_POLL_H

    def lasted_h(self, state, is_so):
        if not is_so:
            self.since_h.pop(state, None)
            return 0.0
        return self.rig.now_h - self.since_h.setdefault(state, self.rig.now_h)

    def end(self, name):
        self.ended.add(name)
        self.unsettled_h = self.rig.now_h  # its limits no longer hold

    def move(self, name, give, *arguments):
        with suppress(InputError):
            cells = self.rig.state(name, give, *arguments).state.setup.cells.values()
            self.emptied -= set(self.rig.channels(name))
            self.emptied |= {cell.channel for cell in cells if not cell.place}
            self.unsettled_h = self.rig.now_h

    def amend(self, name, **changes):
        if name in self.ended:  # an amendment might open it again
            return
        self.rig.edit(name, **changes)
        with suppress(InputError):
            self.rig.amend(name)
            self.recorded[name] = dict(self.rig.edits[name])
            self.amended.sort(key=lambda each: each != name)
            self.unsettled_h = self.rig.now_h

    def start(self, names):
        self.spoilt = set(self.damaged)
        self.since_h.clear()
        self.unsettled_h = self.rig.now_h
        known = [name for name in names if name in self.begun - self.ended]
        sound = [name for name in known if self.recorded[name] == self.rig.edits[name]]
        try:
            self.rig.start(names)
        except (InputError, RunError) as error:
            self.rig.kill()
            is_rigs_own = not self.is_watched_soon()
            require(not sound or is_rigs_own, 6, f"{sound} could not start: {error}")
            return
        require(set(sound) <= set(self.rig.running), 6, f"not all of {sound} run: {self.rig.refused}")
        self.on_rig = self.rig.running or self.on_rig
        for name in set(self.rig.running) - self.begun:
            self.begun.add(name)
            self.recorded[name] = dict(self.rig.edits[name])
            self.amended.append(name)

    def is_watched_soon(self):
        """A campaign that has had no round yet does not start while an instrument is away."""
        now_s = self.rig.world.elapsed_s()
        return not any(fault.kind in LINK_KINDS and fault.is_active(now_s) for fault in self.rig.world.faults)


def check(sequences, from_seed, shrink=False):
    """Raises `Broken` with the sequence that breaks a rule."""
    phases = [Phase.generate, Phase.shrink] if shrink else [Phase.generate]
    run_state_machine_as_test(
        seed(from_seed)(type("SafeRig", (SafeRig,), {})),
        settings=settings(
            max_examples=sequences,
            stateful_step_count=MOVES,
            deadline=None,
            database=None,
            phases=phases,
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        ),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sequences", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--shrink", action="store_true", help="shorten a sequence that breaks a rule")
    parser.add_argument("--undo", choices=["all", *UNDONE])
    options = parser.parse_args()
    gc.set_threshold(50_000)  # as the command does
    logging.getLogger("sunsoak").addHandler(logging.NullHandler())
    for name in [] if not options.undo else UNDONE if options.undo == "all" else [options.undo]:
        COUNTS.clear()
        try:
            with UNDONE[name]():
                check(options.sequences, options.seed)
        except Broken as error:
            print(f"{name}: caught within {COUNTS['sequences']} sequences, by {error}", flush=True)
        else:
            raise SystemExit(f"{name}: not caught")
    batch = 100
    for first in [] if options.undo else range(0, options.sequences, batch):
        check(min(batch, options.sequences - first), options.seed + first // batch, options.shrink)
        print(f"{dict(COUNTS)} and no rule broken, in {time.process_time():.0f} s of processor time", flush=True)


if __name__ == "__main__":
    main()
