"""Tells the database, the log and the operator what happens. A full disk, a lock or a hang delays records only."""

import logging
import re
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from daq.live.alerts import Notifier
from daq.live.background import PATIENCE_S, Errand
from daq.record.alerts import Alert
from daq.rig.clock import Clock
from db.errors import DamagedError, StorageError
from db.rows import Event, Level
from db.store import Store

LOCK_WAIT_S = 0.5  # for the controller's own connection: an operator's command holds the lock for less
RETRY_S = 2.0
HUNG_S = 10.0
Result = TypeVar("Result")
log = logging.getLogger("sunsoak")


@dataclass(frozen=True)
class _Entry:
    work: Callable[[], object]
    then: Callable[[], object] | None


class RecordQueue:
    """The worker's only way to a campaign's database. With `inline`, as in a simulation, it needs no thread."""

    def __init__(self, store: Store, inline: bool) -> None:
        self.store = store
        self._errand = Errand(inline)
        self._waiting: deque[_Entry] = deque()
        self._stored: deque[_Entry] = deque()  # their `then` is still to be called, by the worker
        self._failure: str | None = None
        self._failed_since_s = 0.0
        self._next_try_s = 0.0
        self._next_read_s = 0.0
        self._is_flushing = False

    def __len__(self) -> int:
        return len(self._waiting) + len(self._stored)

    @property
    def trouble(self) -> str | None:
        """Why records are waiting, or None."""
        return "it does not answer" if self._errand.busy_s > HUNG_S else self._failure

    @property
    def is_slow(self) -> bool:
        """Whether the database is still at work, and cannot be read, though it is not yet taken to hang."""
        return self._errand.is_busy and not self.trouble

    @property
    def trouble_s(self) -> float:
        """For how many real seconds that has lasted."""
        return time.monotonic() - self._failed_since_s if self._failure else self._errand.busy_s

    def write(self, write: Callable[[Store], object], then: Callable[[], object] | None = None) -> None:
        """`write` is one transaction, made now if it can be. `then` is called once it is committed."""

        def in_one_transaction() -> None:
            with self.store.database.transaction(write=True):
                write(self.store)

        self.afterwards(in_one_transaction, then)

    def add(self, *rows: object, then: Callable[[], object] | None = None) -> None:
        if rows:
            self.write(lambda store: store.add(*rows), then)

    def afterwards(self, work: Callable[[], object], then: Callable[[], object] | None = None) -> None:
        """Do work that uses `store`, once all that waits has been written."""
        self._waiting.append(_Entry(work, then))
        self.flush()

    def flush(self, at_once: bool = False) -> None:
        if self._is_flushing:
            return
        self._is_flushing = True
        try:
            while True:
                if self._waiting and (at_once or not self._failure or time.monotonic() > self._next_try_s):
                    with suppress(TimeoutError):
                        self._errand.run(self._commit_all)
                if not self._stored:
                    return
                while self._stored:
                    if then := self._stored.popleft().then:
                        then()
        finally:
            self._is_flushing = False

    def read(self, query: Callable[[Store], Result], patience_s: float = PATIENCE_S) -> Result | None:
        """None if the database cannot be read just now."""
        if time.monotonic() < self._next_read_s:
            return None
        try:
            return self._errand.run(lambda: query(self.store), patience_s)
        except TimeoutError:
            return None
        except (StorageError, DamagedError):
            self._next_read_s = time.monotonic() + RETRY_S
            return None

    def drain(self, attempts: int) -> None:
        """For the controller's last moments, when the rig is safe and there is time to wait."""
        if self._errand.finish(HUNG_S):
            self.store.database.roll_back()  # a signal may have cut a transaction short
        for _ in range(attempts):
            if len(self) and self._errand.finish(0.0):
                self.flush(at_once=True)
                self._errand.finish(HUNG_S)

    def close(self) -> None:
        """A connection that hangs cannot even be closed."""
        with suppress(TimeoutError):
            self._errand.run(self.store.database.close, HUNG_S)

    def _commit_all(self) -> None:
        while self._waiting:
            began_s = time.monotonic()
            try:
                self._waiting[0].work()
            except (StorageError, DamagedError) as error:
                # A server can commit and drop the line before it says so. The second attempt then finds the row there.
                if not (self._failure and "duplicate key" in str(error)):
                    self._failed_since_s = self._failed_since_s if self._failure else began_s
                    self._failure = str(error)
                    self._next_try_s = time.monotonic() + RETRY_S
                    return
            self._failure = None
            self._stored.append(self._waiting.popleft())


class EventLog:
    """One campaign's events. An alert stays open, through restarts too, until it is cleared."""

    def __init__(
        self,
        records: RecordQueue,
        clock: Clock,
        notifier: Notifier,
        open_alerts: Iterable[Event],
        places: dict[str, str],
        prefix: str = "",
    ) -> None:
        self._records = records
        self._clock = clock
        self._notifier = notifier
        self.places = places
        self._prefix = prefix
        self.open_alerts = {event.topic: event for event in open_alerts}
        self.recorded = 0
        self._facts: dict[str, frozenset[str]] = {}  # those of an alert from before a restart were not stored

    def is_open(self, topic: str) -> bool:
        return topic in self.open_alerts

    def alert(self, alert: Alert, began_utc_s: float | None = None) -> None:
        """A hold gives the time at which it began."""
        known = self._facts.get(alert.topic)
        if known is not None and alert.facts <= known:
            return
        utc_s, time_h = self._clock.stamp()
        event = alert.as_event((began_utc_s or utc_s, time_h), self.places)
        self._facts[alert.topic] = alert.facts | (known or frozenset())
        inherited = self.open_alerts.get(alert.topic) if known is None else None
        is_same = inherited and began_utc_s in (None, inherited.utc_s) and inherited.remedy == event.remedy
        if not (inherited and is_same and _without_numbers(inherited.text) == _without_numbers(event.text)):
            self.open_alerts[alert.topic] = event
            self._record(event)

    def clear(self, topic: str, text: str) -> None:
        if self.open_alerts.pop(topic, None):
            self._facts.pop(topic, None)
            self._record(Event(*self._clock.stamp(), Level.CLEAR, topic, text, notify=True))

    def tell(self, topic: str, text: str, notify: bool = False) -> None:
        self._record(Event(*self._clock.stamp(), Level.INFO, topic, text, notify=notify))

    def announce(self, event: Event) -> None:
        level = logging.WARNING if event.level == Level.ALERT else logging.INFO
        log.log(level, "%s%.2f h  %s", self._prefix, event.time_h, event.text)

    def _record(self, event: Event) -> None:
        self.announce(event)
        if event.notify and self._records.trouble:
            self._notifier.send_now(event.text)  # the outbox is in the database, and that is out of reach
            event = replace(event, notify=False)
        self.recorded += 1
        self._records.add(event, then=self._notifier.deliver if event.notify else None)


class RigEvents:
    """What happens to the rig concerns every campaign on it."""

    def __init__(self, logs: Callable[[], Sequence[EventLog]]) -> None:
        self._logs = logs

    def is_open(self, topic: str) -> bool:
        return any(each.is_open(topic) for each in self._logs())

    def alert(self, alert: Alert) -> None:
        for each in self._logs():
            each.alert(alert)

    def clear(self, topic: str, text: str) -> None:
        for each in self._logs():
            each.clear(topic, text)

    def tell(self, topic: str, text: str, notify: bool = False) -> None:
        for each in self._logs():
            each.tell(topic, text, notify)


def _without_numbers(text: str) -> str:
    return re.sub(r"[\d.]+", "", text)
