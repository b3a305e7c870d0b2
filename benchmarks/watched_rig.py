"""A simulated rig that outlives its controllers, with a person who can reach into it. Time passes only when told to.

The controller is the real one, stepped by hand. It can be killed in the middle of any exchange with an instrument.
"""

import shutil
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.campaigns import HEATER, campaign, socket_at
from daq.live.controller import ToldToStop
from daq.live.operator import amending, steering
from daq.live.operator.statements import store_statement
from daq.live.session import admitted, controlling, shut_down
from daq.record.health import health
from daq.record.record import opened
from daq.rig.clock import Clock
from daq.simulation.campaign import shared_bench
from daq.simulation.clock import VirtualClock
from db.address import Address
from db.database import Database
from db.rows import Heartbeat
from sim_instruments.faults import Fault

NAMES = "abc"
POLL_H = 10 / 60
ROUND_H = 1.5
STAGE_C = 60.0
_TEMPLATES = TemporaryDirectory()
_installed_drivers = cache(entry_points)  # each search reads a file of every installed package


@dataclass(frozen=True)
class Layout:
    """`load` is the meter that tracks the first campaign's first cell: "none", "main" or "own".

    With "boards", every cell has a board beside the source meter, and with "alone" the boards also sweep.
    """

    campaigns: int = 1
    photodiode: bool = True
    cycle: bool = False
    load: str = "none"
    on_stop: str = "off"


class Killed(BaseException):
    """No handler of the controller's sees it, as none would see a kill."""


class OwnTrouble(Exception):
    """An error in one campaign's work. It stops the controller only if no other campaign is left."""


class ControllerClock(Clock):
    """As the real clock is to a controller: it has the world's pace, and a zero of its own."""

    is_virtual = True

    def __init__(self, rig):
        self._rig = rig
        self._zero_h = 0.0

    def time_h(self):
        return self._rig.now_h - self._zero_h

    def utc_s(self):
        return self._rig.time.utc_s()

    def start(self, time_h=0.0, at_utc_s=None):
        away_h = 0.0 if at_utc_s is None else max(self.utc_s() - at_utc_s, 0.0) / 3600
        self._zero_h = self._rig.now_h - time_h - away_h
        self.started = True

    def wait(self, until_h):
        self._rig.let_time_pass(self._zero_h + until_h)

    def measuring(self):
        return self._rig.time.measuring()


class WatchedRig:
    """`watch` is called after every message to an instrument, and whenever time has passed."""

    def __init__(self, folder, layout, watch=lambda: None):
        self.layout = layout
        self.names = list(NAMES[: layout.campaigns])
        self.edits = {name: {"current_a": 0.7, "cutout_c": 80.0, "area_cm2": 0.16} for name in self.names}
        self.controller = None
        self.refused = {}
        self.time = VirtualClock()
        self._folder = Path(folder)
        self._watch = watch
        self._horizon_h = 0.0
        self._messages_left = None
        self._session = ExitStack()
        self._stack = ExitStack()
        # Fits have no part in safety, and would take most of the time.
        self._stack.enter_context(patch("daq.live.campaign.upkeep.Upkeep.refit"))
        self._stack.enter_context(patch("daq.record.refit.refit", lambda state: {}))
        # Nor has the tracker's search for the peak, which starts with a reading every second.
        self._stack.enter_context(patch.multiple("analysis.tracker", FIRST_READING_S=200.0, SHORTEST_DWELL_S=300.0))
        self._stack.enter_context(patch("drivers.registry.entry_points", _installed_drivers))
        self.files = {name: self._written(name) for name in self.names}
        for file in self.files.values():
            shutil.copyfile(_empty_database(), file.address.path)
        self.bench = self._stack.enter_context(shared_bench(list(self.files.values()), self.time))
        self.world = self.bench.world
        self.world.restart()
        for server in set(self.bench.servers.values()):
            server.port.on_arrival = self._watched(server.port.on_arrival)

    def close(self):
        self._end_session()
        self._stack.close()

    # What the simulator knows

    @property
    def now_h(self):
        return self.time.time_h()

    @property
    def running(self):
        """The names of the campaigns that the controller has."""
        return [run.name for run in self.controller.runs] if self.controller else []

    @property
    def is_lamp_on(self):
        return self.world.lamp_suns > 0

    @property
    def is_heater_on(self):
        return self.world.target_c is not None

    @property
    def lamp_a(self):
        return self.bench.servers["lamp"].device.leds.outputs[1].amps

    def channels(self, name):
        first = 101 + 2 * NAMES.index(name)
        return [str(first), str(first + 1)]

    # The controller

    def start(self, names=None):
        """As `sunsoak run` with these campaigns' files."""
        admission = self._session.enter_context(admitted([self.files[name] for name in names or self.names], True))
        self.refused = {path.parent.name: error for path, error in admission.refused.items()}
        if admission.to_run:
            clock = ControllerClock(self)
            self.controller = self._session.enter_context(controlling(admission, clock, self.bench.link))
            self.controller.take_up()
        else:
            self._end_session()

    def wait(self, hours, kill_after=None):
        """With `kill_after`, the controller dies at that many messages, if it sends so many."""
        self._horizon_h = self.now_h + hours
        self._messages_left = kill_after
        try:
            while self.controller and self.now_h < self._horizon_h - 1e-9:
                if not self.controller.step():
                    self.stop()
        except ToldToStop:
            self.stop()
        except OwnTrouble:
            assert sum(run.is_under_way and not run.error for run in self.controller.runs) <= 1
            self.stop()
        except Killed:
            self.kill()
        self._messages_left = None
        self.let_time_pass(self._horizon_h)

    def stop(self):
        self._messages_left = None
        shut_down(self.controller, "")
        self._end_session()

    def kill(self):
        names = self.running
        self._end_session()
        for name in names:
            with opened(self.files[name].address, mode="write") as record:
                if beat := record.store.last(Heartbeat):  # this process lives on, so its heartbeat must lapse
                    record.store.beat(replace(beat, due_utc_s=0.0))

    def let_time_pass(self, until_h):
        if (until_h := min(until_h, self._horizon_h)) > self.now_h:
            self.time.wait(until_h)
            self.world.advance()
            self._watch()

    # The person

    def command(self, name, give, *arguments):
        """`give` takes the campaign's record, as the functions of `steering` do."""
        with opened(self.files[name].address, mode="write") as record:
            return give(record, *arguments)

    def pause(self, name, whole_rig=False):
        return self.command(name, steering.pause, "", whole_rig)

    def resume(self, name):
        return self.command(name, steering.resume, "")

    def abort(self, name):
        return self.command(name, steering.abort, "")

    def edit(self, name, **changes):
        self.edits[name] |= changes
        self.files[name] = self._written(name)

    def amend(self, name):
        return self.state(name, amending.amend, self.files[name])

    def state(self, name, give, *arguments):
        """`give` makes a statement from the record, these arguments and a reason."""
        return self.command(name, lambda record: store_statement(record, give(record, *arguments, "a reason")))

    def health(self, name):
        with opened(self.files[name].address) as record:
            return health(record)

    def switch_off(self, job):
        """At the instrument's own panel."""
        self.bench.servers[job].device.handle({"lamp": ":OUTP OFF", "heater": "RANGE 1,0"}[job])

    def fault(self, kind, target="", hours=None):
        self.world.advance()
        self.world.faults.append(Fault(kind, self.world.elapsed_s(), hours and 3600 * hours, target))

    def mend(self):
        self.world.advance()
        self.world.faults.clear()

    def _watched(self, on_arrival):
        def arrive():
            on_arrival()
            self._watch()
            if self._messages_left is not None:
                self._messages_left -= 1
                if self._messages_left < 0:
                    self._messages_left = None
                    raise Killed

        return arrive

    def _end_session(self):
        self.controller = None
        try:
            self._session.close()
        except Exception as error:  # a refusal is raised once more, at the end
            if error not in self.refused.values():
                raise

    def _written(self, name):
        layout, edits, channels = self.layout, self.edits[name], self.channels(name)
        instruments = {"heater": HEATER, "lamp": {"current_a": edits["current_a"], "on_stop": layout.on_stop}}
        is_tracking = name == NAMES[0] and layout.load != "none"
        if is_tracking and layout.load == "own":
            instruments["load_meters"] = [{"model": "keithley2410", "resource": socket_at(5030), "cell": channels[0]}]
        load = {"mode": "mppt", "cells": channels[:1], "every": "20min"} if is_tracking else None
        if layout.load in ("boards", "alone"):
            boards = {channel: address for address, channel in enumerate([*map(str, range(101, 107)), "140"])}
            instruments["tracker"] = {"model": "opet", "resource": socket_at(5031), "boards": boards}
            instruments |= {"smu": None, "switch": None} if layout.load == "alone" else {}
            load = {"mode": "mppt", "every": "20min"}
        cycle = {"cycle": {"light": "40min", "dark": "20min"}} if layout.cycle else {}
        photodiode = "140" if layout.photodiode else None
        return campaign(
            self._folder / name,
            name=name,
            instruments=instruments,
            devices={"channels": channels, "area_cm2": edits["area_cm2"], "reference_channel": photodiode},
            sweep={"points": 16 + NAMES.index(name) // 2, "directions": "forward", "nplc": 0.1},
            schedule={"every": f"{ROUND_H}h", "poll": f"{POLL_H * 60:g}min"},
            stress={"temperature_c": STAGE_C, "cutout_c": edits["cutout_c"]} | cycle,
            load=load,
            failure={"source": "tracked"} if layout.load == "boards" and name == NAMES[0] else None,
            simulation={"t80": ["100000h"] * 2, "stage_lag": "10s", "noise": 0.0},
        )


@cache
def _empty_database():
    """Making the tables takes longer than a short campaign does."""
    path = Path(_TEMPLATES.name) / "empty.db"
    Database(Address(path), "create").close()
    return path
