"""A clock that jumps over waiting."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from daq.rig.clock import Clock

TICKS_PER_H = 3_600_000_000


class VirtualClock(Clock):
    """It counts whole microseconds, and only waits and measurements take any.

    So a resumed campaign meets the same instants, and the same noise, as one that was never stopped.
    `hours_per_s` slows it down for watching.
    """

    is_virtual = True
    waits_for_people = True

    def __init__(self, hours_per_s: float | None = None) -> None:
        self.ticks, self._zero_utc_s, self._hours_per_s, self._counting = 0, time.time(), hours_per_s, False
        self.on_start: Callable[[], None] = lambda: None
        self.calm_until_s: Callable[[], float] = self.seconds

    def seconds(self) -> float:
        return self.ticks / 1e6

    def time_h(self) -> float:
        return self.ticks / TICKS_PER_H

    def utc_s(self) -> float:
        return self._zero_utc_s + self.seconds()

    def start(self, time_h: float = 0.0, at_utc_s: float | None = None) -> None:
        self._zero_utc_s = self.utc_s() if at_utc_s is None else at_utc_s - 3600 * time_h
        self.ticks, self.started = round(time_h * TICKS_PER_H), True
        self.on_start()

    def wait(self, until_h: float) -> None:
        if self._hours_per_s:
            until_h = min(until_h, self.time_h() + self._hours_per_s / 2)
            time.sleep(max(until_h - self.time_h(), 0.0) / self._hours_per_s)
        self.ticks = max(self.ticks + 1, round(until_h * TICKS_PER_H))

    def skip(self, seconds: float) -> None:
        self.ticks += round(1e6 * seconds) * self._counting

    def calm_until_h(self) -> float:
        return self.calm_until_s() / 3600

    @contextmanager
    def measuring(self) -> Iterator[None]:
        self._counting = True
        try:
            yield
        finally:
            self._counting = False
