"""The one source of time."""

import sys
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from datetime import UTC, datetime, timedelta
from threading import Event

TICK_S = 1.0  # the longest that the controller goes without looking at the operator's actions


class Clock(ABC):
    """`time_h` is steady: no change of the computer's date moves it. Before `start` its zero is arbitrary."""

    started = False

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
    """APScheduler wakes the controller. Should it die or oversleep, the tick does so a second later."""

    def __init__(self) -> None:
        from apscheduler.schedulers.background import BackgroundScheduler

        self._zero_s, self._woken, self._booked_h = _steady_s(), Event(), -1.0
        self._make_scheduler = lambda: BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._scheduler = self._make_scheduler()

    def time_h(self) -> float:
        return (_steady_s() - self._zero_s) / 3600

    def utc_s(self) -> float:
        return time.time()

    def start(self, time_h: float = 0.0, at_utc_s: float | None = None) -> None:
        away_s = 0.0 if at_utc_s is None else max(self.utc_s() - at_utc_s, 0.0)
        self._zero_s, self.started = _steady_s() - 3600 * time_h - away_s, True

    def wait(self, until_h: float) -> None:
        left_s = 3600 * (until_h - self.time_h())
        if left_s < 0.01:
            time.sleep(max(left_s, 0.0))
            return
        thread = getattr(self._scheduler, "_thread", None)
        if not (thread and thread.is_alive()):
            self._scheduler, self._booked_h = self._make_scheduler(), -1.0
            self._scheduler.start()
        if until_h != self._booked_h:
            when, self._booked_h = datetime.now(UTC) + timedelta(seconds=left_s), until_h
            self._scheduler.add_job(self._woken.set, "date", run_date=when, id="wake", replace_existing=True)
        self._woken.wait(min(TICK_S, left_s + 0.05))
        self._woken.clear()

    def close(self) -> None:
        if self._scheduler.running:
            self._scheduler.remove_all_jobs()  # one that fires during the shutdown would raise in its thread
            self._scheduler.shutdown(wait=False)


def _steady_s() -> float:
    """Seconds that go on counting while the computer sleeps, as the cells go on aging."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()
