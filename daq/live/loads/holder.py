"""One source meter that holds one cell. No relay is moved until the meter has confirmed that its output is off."""

from dataclasses import dataclass
from math import inf
from typing import Protocol

from analysis import tracker
from daq.live.loads.points import PointAverager
from daq.rig.clock import Clock
from daq.rig.polarity import CellMeter
from daq.rig.rig import Outage, Rig
from daq.settings.campaign import Settings
from daq.settings.load import MAIN_METER, LoadMode
from db.rows import TrackedPoint
from drivers.errors import InstrumentError
from drivers.roles import Switch

RETRY_S = (1.0, 600.0)  # the wait after a failure: at first, and at most. A dead instrument's timeouts hold up the rig.
FAILURES_TO_REPORT = 3
NO_CURRENT = 1e-4  # of the compliance, which sets the range and so the meter's offset
RECLOSE_EVERY_H = 1.0
DUE_WITHIN_H = 1e-8  # clocks round their times
FIRST_READING_S = 1.0


@dataclass(frozen=True)
class LastSweep:
    vmp_v: float
    voc_v: float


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

    def _follow(self, state: tracker.Tracker) -> None:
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


class Holder:
    """`problem` says why the cell cannot be held, once that has lasted. `points` gathers what is ready to be stored."""

    def __init__(self, settings: Settings, rig: Rig, clock: Clock, cell: str, job: str) -> None:
        device, load = settings.cells[cell], settings.load
        self.job = job
        self.channel = device.channel
        self.problem = ""
        self.points: list[TrackedPoint] = []
        self._rig = rig
        self._clock = clock
        self._bounds = settings.sweep
        self._inverted = device.inverted
        self._every_h = load.every
        every_s = 3600 * load.every
        self._rule: VoltageRule = Tracked(every_s) if load.mode == LoadMode.MPPT else Fixed(every_s, load.voltage_v)
        self._cell = cell
        self._averager: PointAverager | None = None
        self._sweep: LastSweep | None = None
        self._age_h = 0.0
        self._holding = False
        # From the first command of a hold until its release is confirmed. An earlier controller may have left it on.
        self._may_be_on = job != MAIN_METER
        self._lit: bool | None = None
        self.let_go_h = -inf
        self._reclosed_h = -inf
        self._retry_h = -inf
        self._failures = 0

    @property
    def _meter(self) -> CellMeter:
        """Looked up each time: a rig that campaigns share changes its drivers between their rounds."""
        wiring = self._rig.wiring
        return CellMeter(wiring.smu if self.job == MAIN_METER else wiring.load_meters[self.job], self._inverted)

    @property
    def _switch(self) -> Switch | None:
        return self._rig.wiring.switch if self.job == MAIN_METER else None

    def step(self, age_h: float, sweep: LastSweep, lit: bool | None, polled: bool) -> float:
        """Take hold of the cell, or read it if that is due. Returns the campaign time of the next step."""
        self._age_h = age_h
        if self._is_ahead(self._retry_h):
            return self._retry_h
        try:
            is_tracked = isinstance(self._rule, Tracked)
            is_dawn, self._lit = is_tracked and self._lit is False and lit, lit
            if self._holding and (sweep != self._sweep or is_dawn):
                self.release()
            if is_dawn:
                self.let_go_h = -inf  # the tracker starts afresh, and does not leave a lit cell at 0 V
            if not self._holding:
                self._take_hold(sweep)
            if not self._is_ahead(self._rule.due_s / 3600) or (polled and is_tracked and self._is_driven()):
                self._read(sweep, lit)
        except InstrumentError as error:
            self._give_up(error)
            return self._retry_h
        return self._rule.due_s / 3600

    def release(self, briefly: bool = False) -> bool:
        """Output off, and then relays open. False if the meter did not confirm, in which case no relay has moved."""
        now_h = self._clock.time_h()
        if self._holding and self._averager:
            self.let_go_h = now_h
            self._averager.interrupt(now_h)
        if self._averager and not briefly:
            self.points += self._averager.close(now_h, self._age_h)
        self._holding = False
        try:
            if self._may_be_on:
                self._rig.ask(self.job, self._meter.smu.output_off)
                self._may_be_on = False
                if self._switch:
                    self._rig.ask("switch", self._switch.open_all)
        except InstrumentError as error:
            self.problem = str(error) if self._may_be_on else self.problem
        return not self._may_be_on

    def _take_hold(self, sweep: LastSweep) -> None:
        self._may_be_on = True
        if switch := self._switch:
            self._rig.ask(self.job, self._meter.smu.output_off)
            self._rig.ask("switch", lambda: switch.select(self.channel))
        now_h = self._clock.time_h()
        open_s = 3600 * (now_h - self.let_go_h)
        self._rule.begin(sweep, 3600 * now_h, open_s)
        self._apply()
        self._averager = self._averager or PointAverager(self._cell, now_h, self._every_h)
        self._averager.begin(now_h, has_rested=open_s > tracker.BRIEF_S)
        self._sweep = sweep
        self._holding = True

    def _read(self, sweep: LastSweep, lit: bool | None) -> None:
        assert self._averager
        voltage_v, current_a = self._rig.ask(self.job, self._meter.read)
        now_h, applied_v = self._clock.time_h(), self._rule.voltage_v
        self._failures, self.problem = 0, ""
        self.points += self._averager.add(now_h, self._age_h, voltage_v, current_a)
        self._rule.observe(3600 * now_h, voltage_v, current_a, lit)
        nothing_there = lit is not False and abs(current_a) < NO_CURRENT * self._bounds.compliance_a
        if nothing_there and self._switch and now_h >= self._reclosed_h + RECLOSE_EVERY_H:
            # A switch that has lost its power has dropped the relay, and says nothing.
            self._reclosed_h = now_h
            self.release(briefly=True)
            self._take_hold(sweep)
        elif self._rule.voltage_v != applied_v:
            self._apply()

    def _is_driven(self) -> bool:
        """Whether current flows into the cell, as when it has shorted or the light has gone."""
        return self._rig.ask(self.job, self._meter.read)[1] > NO_CURRENT * self._bounds.compliance_a

    def _apply(self) -> None:
        voltage_v = min(max(self._rule.voltage_v, self._bounds.start_v), self._bounds.stop_v)
        self._rig.ask(self.job, lambda: self._meter.apply(voltage_v))

    def _give_up(self, error: InstrumentError) -> None:
        """The time since the last reading does not count as held: the output may have dropped at any point in it."""
        self._holding = False
        self.let_go_h = -inf
        if not isinstance(error, Outage):
            self.release()
        self._failures += 1
        if self._failures >= FAILURES_TO_REPORT:
            self.problem = str(error)
        wait_s = min(RETRY_S[0] * 4.0 ** min(self._failures - 1, 10), RETRY_S[1])
        self._retry_h = self._clock.time_h() + wait_s / 3600

    def _is_ahead(self, time_h: float) -> bool:
        return time_h > self._clock.time_h() + DUE_WITHIN_H
