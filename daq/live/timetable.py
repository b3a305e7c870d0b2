"""When each job is due. APScheduler keeps the timetable, and hands what is due to the controller's one worker."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

from apscheduler.jobstores.base import JobLookupError
from apscheduler.triggers.base import BaseTrigger

from daq.rig.clock import TICK_S, Clock

Job = TypeVar("Job", bound=Hashable)
# From a time in hours, the next at which a job is due; None if there is none.
NextAfter = Callable[[float], float | None]
SAME_INSTANT_H = 1e-9
CLOCK_STEP_S = 0.5  # APScheduler goes by the computer's clock, so a step of more than this needs new bookings
OVERDUE_S = 5.0  # a scheduler that is so late has died, or has slept through a suspend


class CampaignTrigger(BaseTrigger):
    """Fires at times of the rig's steady clock. After a long sleep it fires once, and keeps its grid."""

    def __init__(self, zero: datetime, next_after: NextAfter) -> None:
        self._zero = zero
        self._next_after = next_after

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime | None:
        latest = max(previous_fire_time or now, now)
        time_h = self._next_after((latest - self._zero) / timedelta(hours=1))
        return None if time_h is None else self._zero + timedelta(hours=time_h)


@dataclass
class _Booking:
    due_h: float
    next_after: NextAfter


class Timetable(ABC, Generic[Job]):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._bookings: dict[Job, _Booking] = {}
        self._zero = self._zero_now()

    def repeat(self, job: Job, next_after: NextAfter, first_h: float | None = None) -> None:
        """Replaces the job's earlier booking. A first time that is past comes at once."""
        due_h = next_after(self._clock.time_h()) if first_h is None else first_h
        if due_h is None:
            self.cancel(job)
        else:
            self._bookings[job] = _Booking(due_h, next_after)
            self._book(job)

    def every(self, job: Job, interval_h: float, at_once: bool = False) -> None:
        now_h = self._clock.time_h()
        self.repeat(job, lambda time_h: time_h + interval_h, now_h if at_once else None)

    def once(self, job: Job, at_h: float) -> None:
        self.repeat(job, lambda time_h: None, at_h)

    def cancel(self, job: Job) -> None:
        self._bookings.pop(job, None)

    def clear(self) -> None:
        for job in list(self._bookings):
            self.cancel(job)
        self._zero = self._zero_now()

    @abstractmethod
    def take(self, wait: bool) -> Job | None:
        """The next job that is due. With `wait`, it waits for one, for about a real second at most."""

    def close(self) -> None:
        self._bookings.clear()

    @abstractmethod
    def _book(self, job: Job) -> None: ...

    def _zero_now(self) -> datetime:
        return datetime.now(UTC) - timedelta(hours=self._clock.time_h())

    def _fired(self, job: Job) -> Job:
        """Note the job's next time, as its trigger gives it."""
        booking = self._bookings[job]
        due, now = (self._zero + timedelta(hours=time_h) for time_h in (booking.due_h, self._clock.time_h()))
        following = CampaignTrigger(self._zero, booking.next_after).get_next_fire_time(due, now)
        if following is None:
            del self._bookings[job]
        else:
            booking.due_h = (following - self._zero) / timedelta(hours=1)
        return job


class RealTimetable(Timetable[Job]):
    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._due: SimpleQueue[Job] = SimpleQueue()
        self._start_scheduler()

    def cancel(self, job: Job) -> None:
        super().cancel(job)
        with suppress(JobLookupError):
            self.scheduler.remove_job(repr(job))

    def take(self, wait: bool) -> Job | None:
        try:
            job = self._due.get(wait, TICK_S)
        except Empty:
            self._mend()
            return None
        if job not in self._bookings:
            return None
        early_s = 3600 * (self._bookings[job].due_h - self._clock.time_h())
        if early_s > CLOCK_STEP_S:  # it has been moved since, or the computer's clock has
            self._mend()
            return None
        time.sleep(max(early_s, 0.0))
        self._fired(job)
        if job in self._bookings:
            self._book(job)  # firings that queued up behind a long piece of work must not shift its next time
        return job

    def close(self) -> None:
        super().close()
        if self.scheduler.running:
            self.scheduler.remove_all_jobs()  # one that fires during the shutdown would raise in its thread
            self.scheduler.shutdown(wait=False)

    def _start_scheduler(self) -> None:
        from apscheduler.executors.debug import DebugExecutor
        from apscheduler.schedulers.background import BackgroundScheduler

        # By default, a job that is a second late is dropped. The jobs only queue themselves, so they need no pool.
        defaults = {"misfire_grace_time": None, "coalesce": True}
        self.scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults=defaults, executors={"default": DebugExecutor()}
        )
        self.scheduler.start()

    def _book(self, job: Job) -> None:
        booking = self._bookings[job]
        self.scheduler.add_job(
            self._due.put,
            CampaignTrigger(self._zero, booking.next_after),
            args=[job],
            id=repr(job),
            name=repr(job),
            next_run_time=self._zero + timedelta(hours=booking.due_h),
            replace_existing=True,
        )

    def _mend(self) -> None:
        """APScheduler notices neither a step of the computer's clock nor the death of its own thread."""
        has_stepped = abs(self._zero_now() - self._zero) > timedelta(seconds=CLOCK_STEP_S / 2)
        late_h = self._clock.time_h() - OVERDUE_S / 3600
        is_stuck = self._due.empty() and any(booking.due_h < late_h for booking in self._bookings.values())
        if is_stuck and not has_stepped:
            with suppress(Exception):
                self.scheduler.shutdown(wait=False)
            self._start_scheduler()
        if is_stuck or has_stepped:
            self._zero = self._zero_now()
            for job in self._bookings:
                self._book(job)


class SteppedTimetable(Timetable[Job]):
    """Steps the same triggers under a virtual clock."""

    def take(self, wait: bool) -> Job | None:
        if not self._bookings:
            return None
        job = min(self._bookings, key=lambda each: self._bookings[each].due_h)
        due_h = self._bookings[job].due_h
        if wait and self._clock.time_h() < due_h - SAME_INSTANT_H:
            self._clock.wait(due_h)
        return self._fired(job) if self._clock.time_h() >= due_h - SAME_INSTANT_H else None

    def _book(self, job: Job) -> None:
        """The bookings are all that there is."""


def timetable_for(clock: Clock) -> Timetable:
    return SteppedTimetable(clock) if clock.is_virtual else RealTimetable(clock)
