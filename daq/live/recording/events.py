"""Tells the log, the database and the operator what happens."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from daq.live.alerts import Notifier
from daq.live.backups import note_acts
from daq.live.recording.queue import RecordQueue
from daq.record.alerts import Alert, Topic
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
        self._places = places
        self._prefix = prefix
        self._inherited = {event.topic: event.text for event in open_alerts}
        self._facts: dict[str, frozenset[str]] = {topic: frozenset() for topic in self._inherited}

    def is_open(self, topic: str) -> bool:
        return topic in self._facts

    @property
    def open_topics(self) -> list[str]:
        return list(self._facts)

    def alert(self, alert: Alert) -> None:
        known = self._facts.get(alert.topic)
        is_known = known is not None and alert.facts <= known
        if is_known and alert.topic not in self._inherited:
            return
        event = alert.as_event(self._clock.stamp(), self._places)
        self._facts[alert.topic] = alert.facts | (known or frozenset())
        # The facts of an alert from before the restart were not stored, so its words have to tell.
        inherited = self._inherited.pop(alert.topic, None)
        if inherited is None or _without_numbers(inherited) != _without_numbers(event.text):
            self._record(event)

    def clear(self, topic: str, text: str) -> None:
        if self.is_open(topic):
            self.forget(topic)
            self._record(Event(*self._clock.stamp(), Level.CLEAR, topic, text, notify=True))

    def forget(self, topic: str) -> None:
        """For an alert whose clearing an operator's command has stored."""
        self._facts.pop(topic, None)
        self._inherited.pop(topic, None)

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
        self._records.add(event, then=lambda: self._after_storing(event))

    def _after_storing(self, event: Event) -> None:
        if event.topic == Topic.OVERHEAT:  # the open alert is the heater's latch, which must outlive the database
            note_acts(self._records.store)
        if event.notify:
            self._notifier.deliver()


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
