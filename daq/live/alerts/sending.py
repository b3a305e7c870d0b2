"""Sends to one recipient: in order, without flooding, and again after a failure."""

import logging
import time
from collections import deque

from daq.live.alerts.outbox import Message, Outbox
from daq.live.alerts.recipients import Recipient

BURST = 10  # so many messages go out at once
REFILL_S = 60.0  # after those, one a minute, with all that has come meanwhile
FIRST_RETRY_S = 2.0
LONGEST_RETRY_S = 60.0
LONGEST_MESSAGE = 4000  # characters; a longer backlog goes out in several messages
UNSTORED_KEPT = 200
log = logging.getLogger("sunsoak")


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
