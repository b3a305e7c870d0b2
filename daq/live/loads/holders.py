"""What holds cells: a tracker with many of them, or a source meter with one, which this program steers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import floor, inf, log2
from typing import Protocol

from analysis import tracker
from daq.rig.clock import Clock
from daq.rig.polarity import CellMeter
from daq.rig.rig import Rig
from daq.settings.campaign import Settings
from daq.settings.load import MAIN_METER, TRACKER, LoadMode
from drivers.errors import InstrumentError
from drivers.roles import Switch, Tracker

NO_CURRENT = 1e-4  # of the compliance, which sets the range and so the meter's offset
RECLOSE_EVERY_H = 1.0
FIRST_READING_S = 1.0
TRACKERS_FIRST_READING_S = 64.0  # or a tenth of the time between rounds. It is still climbing then.
Point = tuple[float, float]  # voltage and current, signed as in a sweep


@dataclass(frozen=True)
class LastSweep:
    vmp_v: float
    voc_v: float


class Holder(ABC):
    """One instrument that holds cells. Its methods raise `InstrumentError`, except where they say otherwise."""

    job: str

    @abstractmethod
    def begin(self, channel: str, sweep: LastSweep, open_s: float) -> None:
        """Take hold of a cell that has been at open circuit for so long."""

    @abstractmethod
    def release(self, channel: str) -> None:
        """Leave it at open circuit."""

    @abstractmethod
    def read(self, channels: Sequence[str]) -> dict[str, Point | InstrumentError]:
        """It never raises."""

    @abstractmethod
    def follow(self, channel: str, sweep: LastSweep, point: Point, lit: bool | None) -> None:
        """Take a reading into account, and choose when the next is due."""

    @abstractmethod
    def due_h(self, channel: str) -> float:
        """The campaign time of the next reading."""

    def needs_a_look(self, channel: str) -> bool:
        """Whether current may be flowing into the cell, so that its reading cannot wait. It never raises."""
        return False


class TrackerHolder(Holder):
    """The tracker steers by itself. Readings are close together at first, and on a grid, so that cells share polls."""

    job = TRACKER

    def __init__(self, settings: Settings, rig: Rig, clock: Clock) -> None:
        self._load = settings.load
        self._schedule = settings.schedule
        self._rig = rig
        self._clock = clock
        self._began_s: dict[str, float] = {}
        self._due_s: dict[str, float] = {}

    def begin(self, channel: str, sweep: LastSweep, open_s: float) -> None:
        fixed_v = sweep.vmp_v if self._load.voltage_v is None else self._load.voltage_v
        self._ask(lambda: self._tracker.hold(channel, None if self._load.mode == LoadMode.MPPT else fixed_v))
        self._began_s[channel] = 3600 * self._clock.time_h()
        self._book(channel)

    def release(self, channel: str) -> None:
        self._ask(lambda: self._tracker.release(channel))

    def read(self, channels: Sequence[str]) -> dict[str, Point | InstrumentError]:
        def read_all() -> dict[str, Point | InstrumentError]:
            found = self._tracker.read(channels)
            errors = [each for each in found.values() if isinstance(each, InstrumentError)]
            if len(errors) == len(found) and all(error.cause in ("timeout", "disconnect") for error in errors):
                raise errors[0]  # it may be the link, which the rig then opens anew
            return found

        try:
            return self._rig.ask(TRACKER, read_all)
        except InstrumentError as error:
            return dict.fromkeys(channels, error)

    def follow(self, channel: str, sweep: LastSweep, point: Point, lit: bool | None) -> None:
        self._book(channel)

    def due_h(self, channel: str) -> float:
        return self._due_s[channel] / 3600

    @property
    def _tracker(self) -> Tracker:
        assert self._rig.wiring.tracker
        return self._rig.wiring.tracker

    def _book(self, channel: str) -> None:
        now_s = 3600 * self._clock.time_h()
        first_s = min(TRACKERS_FIRST_READING_S, 3600 * self._schedule.interval_at(now_s / 3600) / 10)
        held_s = max(now_s - self._began_s[channel], first_s)
        grid_s = min(2.0 ** floor(log2(held_s)), 3600 * self._load.every)
        self._due_s[channel] = (floor(now_s / grid_s + 1e-3) + 1) * grid_s

    def _ask(self, work: Callable[[], None]) -> None:
        """Only a lost link is tried again at once. Each try of a silent channel would hold up all the others."""

        def error_of_the_channel() -> InstrumentError | None:
            try:
                work()
            except InstrumentError as error:
                if error.cause == "disconnect":
                    raise
                return error
            return None

        if error := self._rig.ask(TRACKER, error_of_the_channel):
            raise error


class VoltageRule(Protocol):
    """Chooses the voltage of a held cell, and when to read it next. Times are in seconds."""

    voltage_v: float
    due_s: float

    def begin(self, sweep: LastSweep, now_s: float, open_s: float) -> None:
        """The output is about to come on, after `open_s` at open circuit."""

    def observe(self, now_s: float, voltage_v: float, current_a: float, lit: bool | None) -> None: ...


class Tracked:
    """At the maximum-power point."""

    def __init__(self, every_s: float) -> None:
        self.voltage_v = self.due_s = 0.0
        self._every_s = every_s
        self._sweep: LastSweep | None = None
        self._state = tracker.start(0.0, 0.0, 0.0)

    def begin(self, sweep: LastSweep, now_s: float, open_s: float) -> None:
        if sweep == self._sweep:
            self._follow(tracker.resume(self._state, now_s, open_s))
        else:
            self._follow(tracker.start(sweep.vmp_v, sweep.voc_v, now_s, self._every_s, self._state))
        self._sweep = sweep

    def observe(self, now_s: float, voltage_v: float, current_a: float, lit: bool | None) -> None:
        self._follow(tracker.observe(self._state, now_s, voltage_v, current_a, lit))

    def _follow(self, state: tracker.TrackerState) -> None:
        self._state = state
        self.voltage_v = state.voltage_v
        self.due_s = state.due_s


class Fixed:
    """At the given voltage, or else at the last sweep's Vmpp. Readings are close together while the cell settles."""

    def __init__(self, every_s: float, given_v: float | None) -> None:
        self.voltage_v = self.due_s = 0.0
        self._every_s = every_s
        self._given_v = given_v
        self._began_s = 0.0

    def begin(self, sweep: LastSweep, now_s: float, open_s: float) -> None:
        self.voltage_v = sweep.vmp_v if self._given_v is None else self._given_v
        if open_s > tracker.BRIEF_S:
            self._began_s = now_s
            self.due_s = now_s + FIRST_READING_S

    def observe(self, now_s: float, voltage_v: float, current_a: float, lit: bool | None) -> None:
        self.due_s = now_s + min(max(now_s - self._began_s, FIRST_READING_S), self._every_s)


class MeterHolder(Holder):
    """A source meter with its one cell. No relay is moved until the meter has confirmed that its output is off."""

    def __init__(self, settings: Settings, rig: Rig, clock: Clock, job: str, inverted: bool) -> None:
        load = settings.load
        self.job = job
        self._rig = rig
        self._clock = clock
        self._bounds = settings.sweep
        self._inverted = inverted
        every_s = 3600 * load.every
        self._rule: VoltageRule = Tracked(every_s) if load.mode == LoadMode.MPPT else Fixed(every_s, load.voltage_v)
        self._reclosed_h = -inf

    def begin(self, channel: str, sweep: LastSweep, open_s: float) -> None:
        if switch := self._switch:
            self._rig.ask(self.job, self._meter.smu.output_off)
            self._rig.ask("switch", lambda: switch.select(channel))
        self._rule.begin(sweep, 3600 * self._clock.time_h(), open_s)
        self._apply()

    def release(self, channel: str) -> None:
        self._rig.ask(self.job, self._meter.smu.output_off)
        if self._switch:
            with suppress(InstrumentError):  # the cell is at open circuit even so
                self._rig.ask("switch", self._switch.open_all)

    def read(self, channels: Sequence[str]) -> dict[str, Point | InstrumentError]:
        try:
            return dict.fromkeys(channels, self._rig.ask(self.job, self._meter.read))
        except InstrumentError as error:
            return dict.fromkeys(channels, error)

    def follow(self, channel: str, sweep: LastSweep, point: Point, lit: bool | None) -> None:
        now_h, applied_v = self._clock.time_h(), self._rule.voltage_v
        self._rule.observe(3600 * now_h, *point, lit)
        nothing_there = lit is not False and abs(point[1]) < NO_CURRENT * self._bounds.compliance_a
        if nothing_there and self._switch and now_h >= self._reclosed_h + RECLOSE_EVERY_H:
            # A switch that has lost its power has dropped the relay, and says nothing.
            self._reclosed_h = now_h
            self.release(channel)
            self.begin(channel, sweep, open_s=0.0)
        elif self._rule.voltage_v != applied_v:
            self._apply()

    def due_h(self, channel: str) -> float:
        return self._rule.due_s / 3600

    def needs_a_look(self, channel: str) -> bool:
        """Current flows into a tracked cell when it has shorted, or the light has gone."""
        if not isinstance(self._rule, Tracked):
            return False
        point = self.read([channel])[channel]
        return isinstance(point, InstrumentError) or point[1] > NO_CURRENT * self._bounds.compliance_a

    @property
    def _meter(self) -> CellMeter:
        """Looked up each time: a rig that campaigns share changes its drivers between their rounds."""
        wiring = self._rig.wiring
        return CellMeter(wiring.smu if self.job == MAIN_METER else wiring.load_meters[self.job], self._inverted)

    @property
    def _switch(self) -> Switch | None:
        return self._rig.wiring.switch if self.job == MAIN_METER else None

    def _apply(self) -> None:
        voltage_v = min(max(self._rule.voltage_v, self._bounds.start_v), self._bounds.stop_v)
        self._rig.ask(self.job, lambda: self._meter.apply(voltage_v))
