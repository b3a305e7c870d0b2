"""Tells the log, the database and the operator what happens."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from daq.live.alerts import Notifier
from daq.live.recording.queue import RecordQueue
from daq.record.alerts import Alert
from daq.rig.clock import Clock
from db.rows import Event, Level

log = logging.getLogger("sunsoak")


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
