"""Chooses the voltage of a held cell, and when to read it next. Times are in seconds."""

from dataclasses import dataclass
from typing import Protocol

from analysis import tracker

FIRST_READING_S = 1.0


@dataclass(frozen=True)
class LastSweep:
    vmp_v: float
    voc_v: float


class VoltageRule(Protocol):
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
