"""What is still to be sent: the stored events that ask for it, less the stored deliveries."""

import time
from dataclasses import dataclass
from datetime import datetime

from daq.settings.campaign import CampaignFile
from daq.settings.durations import format_duration
from db import schema
from db.database import Database
from db.rows import Condition, Delivery, Event, Heartbeat, Level
from db.store import Store

FIRST_REMINDER_H = 1.0  # each wait is twice the last: four reminders in the first day, and seven in a week
LATE_H = 5 / 60  # a message that is older than this says when it was written
LOCK_WAIT_S = 0.5  # deliveries can be recorded later


@dataclass(frozen=True)
class Message:
    """`event` is the number of the stored event, or None for a text that was never stored."""

    text: str
    event: int | None = None
    reminders: int = 0


class Outbox:
    """Each row is read once. A delivery is remembered until the database takes it, so a full disk doubles nothing."""

    def __init__(self, file: CampaignFile) -> None:
        self._file = file
        self._store: Store | None = None
        self._time_h = 0.0
        self._events_read = 0
        self._to_notify: dict[int, Event] = {}
        self._open_alerts: dict[str, int] = {}
        self._delivered: dict[tuple[int, int], Delivery] = {}  # the latest, by recipient and event
        self._unrecorded: list[Delivery] = []

    def read(self) -> None:
        """Take in what has been stored since the last call."""
        store = self._store or self._open()
        with store.database.transaction():
            events = store.all(Event, seq__after=self._events_read)
            self._events_read = store.length(schema.events)
            latest = store.last(Heartbeat), store.last(Condition)
        self._time_h = max([self._time_h, *(row.time_h for row in (*latest, *events) if row)])
        for number, event in enumerate(events, self._events_read - len(events) + 1):
            if event.notify:
                self._to_notify[number] = event
            if event.level != Level.INFO:
                self._open_alerts.pop(event.topic, None)
            if event.level == Level.ALERT and event.notify:
                self._open_alerts[event.topic] = number

    def waiting(self, recipient: int) -> list[Message]:
        """The events that have not reached a recipient, oldest first."""
        return [
            Message(self._dated(event), number)
            for number, event in self._to_notify.items()
            if (recipient, number) not in self._delivered
        ]

    def reminders(self, recipient: int) -> list[Message]:
        """The open alerts whose turn has come again. They go by campaign time."""
        due = []
        for number in self._open_alerts.values():
            last, event = self._delivered.get((recipient, number)), self._to_notify[number]
            if last and self._time_h >= last.time_h + FIRST_REMINDER_H * 2**last.reminders:
                text = f"Still open after {format_duration(self._time_h - event.time_h)}: {event.text}"
                due.append(Message(text, number, last.reminders + 1))
        return due

    def mark_delivered(self, recipient: int, messages: list[Message]) -> None:
        for message in messages:
            if message.event is not None:
                delivery = Delivery(time.time(), self._time_h, recipient, message.event, message.reminders)
                self._delivered[recipient, message.event] = delivery
                self._unrecorded.append(delivery)

    def record_deliveries(self) -> None:
        if self._store and self._unrecorded:
            self._store.add(*self._unrecorded)
            self._unrecorded.clear()

    def close(self) -> None:
        if self._store:
            self._store.database.close()

    def _open(self) -> Store:
        database = Database(self._file.address, "write", LOCK_WAIT_S)
        try:
            store = Store(database, database.campaign(self._file.settings.name))
            self._delivered = {(each.recipient, each.event): each for each in store.all(Delivery)}
        except BaseException:
            database.close()
            raise
        self._store = store
        return store

    def _dated(self, event: Event) -> str:
        if time.time() - event.utc_s < 3600 * LATE_H:
            return event.text
        return f"{event.text} (Delayed; written {datetime.fromtimestamp(event.utc_s):%Y-%m-%d %H:%M}.)"
