"""What is still to be sent, and its sending to one recipient: in order, without flooding, and again after a failure.

Still to be sent are the stored events that ask for it, less the stored deliveries.
"""

import logging
import time
from collections import deque
from dataclasses import dataclass
from datetime import datetime

from daq.live.alerts.recipients import Recipient
from daq.settings.campaign import CampaignFile
from daq.settings.durations import format_duration
from db import schema
from db.database import Database
from db.rows import Condition, Delivery, Event, Heartbeat, Level
from db.store import Store

FIRST_REMINDER_H = 1.0  # each wait is twice the last: four reminders in the first day, and seven in a week
LATE_H = 5 / 60  # a message that is older than this says when it was written
LOCK_WAIT_S = 0.5  # deliveries can be recorded later
BURST = 10  # so many messages go out at once
REFILL_S = 60.0  # after those, one a minute, with all that has come meanwhile
FIRST_RETRY_S = 2.0
LONGEST_RETRY_S = 60.0
LONGEST_MESSAGE = 4000  # characters; a longer backlog goes out in several messages
UNSTORED_KEPT = 200
log = logging.getLogger("sunsoak")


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
        self.today: dict[str, str] = {}  # by topic: what an open alert would say now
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
                words = self.today.get(event.topic, event.text)
                text = f"Still open after {format_duration(self._time_h - event.time_h)}: {words}"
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


class Sender:
    """`unstored` holds the texts that the database could not. Any thread may append to it."""

    def __init__(self, recipient: Recipient, outbox: Outbox) -> None:
        self.recipient = recipient
        self.unstored: deque[Message] = deque(maxlen=UNSTORED_KEPT)
        self.is_failing = False
        self._outbox = outbox
        self._allowance = float(BURST)
        self._counted_s = time.monotonic()
        self._retry_s = FIRST_RETRY_S
        self._next_try_s = 0.0

    def waiting(self) -> list[Message]:
        return [*self._outbox.waiting(self.recipient.number), *self.unstored.copy()]

    def send_due(self, is_last_chance: bool) -> None:
        """On the last chance, neither the allowance nor the wait after a failure holds anything back."""
        while is_last_chance or time.monotonic() >= self._next_try_s:
            # Reminders thin out by themselves, so they need no allowance.
            reminders = self._outbox.reminders(self.recipient.number)
            may_send = is_last_chance or reminders or self._refilled() >= 1
            messages = _as_many_as_fit([*self.waiting(), *reminders]) if may_send else []
            if not messages or not self._send(messages):
                return

    def _refilled(self) -> float:
        now_s = time.monotonic()
        self._allowance = min(self._allowance + (now_s - self._counted_s) / REFILL_S, BURST)
        self._counted_s = now_s
        return self._allowance

    def _send(self, messages: list[Message]) -> bool:
        place = self.recipient.place
        if not self.recipient.send("\n".join(message.text for message in messages)):
            if not self.is_failing:
                log.warning("An alert could not be delivered to alerts.urls[%d]. It is kept, and tried again.", place)
            self.is_failing = True
            self._next_try_s = time.monotonic() + self._retry_s
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
            return False
        if self.is_failing:
            log.info("Alerts reach alerts.urls[%d] again.", place)
        self.is_failing = False
        self._retry_s = FIRST_RETRY_S
        self._allowance = max(self._refilled() - 1, 0.0)
        self._outbox.mark_delivered(self.recipient.number, messages)
        for message in messages:
            if self.unstored and self.unstored[0] is message:
                self.unstored.popleft()
        return True


def _as_many_as_fit(messages: list[Message]) -> list[Message]:
    length = 0
    for count, message in enumerate(messages):
        length += len(message.text) + 1
        if count and length > LONGEST_MESSAGE:
            return messages[:count]
    return messages
