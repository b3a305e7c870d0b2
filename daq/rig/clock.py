"""The one source of time."""

import sys
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext

TICK_S = 1.0  # the longest that the controller goes without looking at the operator's actions


class Clock(ABC):
    """`time_h` is steady: no change of the computer's date moves it. Before `start` its zero is arbitrary."""

    started = False
    is_virtual = False
    waits_for_people = False  # it stands still while every campaign is paused

    @abstractmethod
    def time_h(self) -> float: ...

    @abstractmethod
    def utc_s(self) -> float: ...

    @abstractmethod
    def start(self, time_h: float = 0.0, at_utc_s: float | None = None) -> None:
        """Count on from a campaign time: now, or one that was stored with its UTC time."""

    @abstractmethod
    def wait(self, until_h: float) -> None:
        """Return by then, and within a real second or so in any case."""

    def stamp(self) -> tuple[float, float]:
        """UTC and campaign time, as rows store them."""
        return self.utc_s(), self.time_h() if self.started else 0.0

    def calm_until_h(self) -> float:
        """The time before which a poll is sure to find nothing new. Only a simulation can know."""
        return self.time_h()

    def measuring(self) -> AbstractContextManager[object]:
        """Marks the work that takes time under a virtual clock too."""
        return nullcontext()

    def close(self) -> None:
        """Release what waiting needed."""
        return


class RealClock(Clock):
    def __init__(self) -> None:
        self._zero_s = _steady_s()

    def time_h(self) -> float:
        return (_steady_s() - self._zero_s) / 3600

    def utc_s(self) -> float:
        return time.time()

    def start(self, time_h: float = 0.0, at_utc_s: float | None = None) -> None:
        away_s = 0.0 if at_utc_s is None else max(self.utc_s() - at_utc_s, 0.0)
        self._zero_s, self.started = _steady_s() - 3600 * time_h - away_s, True

    def wait(self, until_h: float) -> None:
        time.sleep(min(max(3600 * (until_h - self.time_h()), 0.0), TICK_S))


class CampaignClock(Clock):
    """One campaign's time, on a rig whose clock may have begun with another's."""

    def __init__(self, rig_clock: Clock) -> None:
        self._rig_clock = rig_clock
        self.is_virtual = rig_clock.is_virtual
        self.zero_h = 0.0  # the rig's time at this campaign's time zero

    def time_h(self) -> float:
        return self._rig_clock.time_h() - self.zero_h

    def utc_s(self) -> float:
        return self._rig_clock.utc_s()

    def start(self, time_h: float = 0.0, at_utc_s: float | None = None) -> None:
        if self._rig_clock.started:
            away_h = 0.0 if at_utc_s is None else max(self.utc_s() - at_utc_s, 0.0) / 3600
            self.zero_h = self._rig_clock.time_h() - time_h - away_h
        else:
            self._rig_clock.start(time_h, at_utc_s)
        self.started = True

    def wait(self, until_h: float) -> None:
        self._rig_clock.wait(self.zero_h + until_h)

    def measuring(self) -> AbstractContextManager[object]:
        return self._rig_clock.measuring()


def _steady_s() -> float:
    """Seconds that go on counting while the computer sleeps, as the cells go on aging."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()
