"""Tells the database, the log and the operator what happens, and waits out a database that cannot be written."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from daq.live.alerts import Notifier
from daq.rig.clock import Clock
from db.errors import StorageError
from db.rows import Event
from db.store import Store

STORAGE_RETRY_S = 2.0
Result = TypeVar("Result")
log = logging.getLogger("sunsoak")


class Journal:
    """An alert is given once, and stays open, through restarts too, until it is cleared."""

    def __init__(self, store: Store, clock: Clock, notifier: Notifier, open_topics: set[str]) -> None:
        self.store, self.clock, self.notifier, self.open = store, clock, notifier, open_topics
        self.patient = True

    def alert(self, topic: str, text: str) -> None:
        if topic not in self.open:
            self.open.add(topic)
            self._record("alert", topic, text, notify=True)

    def clear(self, topic: str, text: str) -> None:
        if topic in self.open:
            self.open.remove(topic)
            self._record("clear", topic, text, notify=True)

    def tell(self, topic: str, text: str, notify: bool = False) -> None:
        self._record("info", topic, text, notify)

    def announce(self, event: Event, notify: bool) -> None:
        log.log(logging.WARNING if event.level == "alert" else logging.INFO, "%.2f h  %s", event.time_h, event.text)
        if notify:
            self.notifier.send(event.text)

    def kept(self, work: Callable[[], Result]) -> Result:
        """Repeat the work, which must be one transaction, until the database takes it.

        The output is off and the relays are open whenever this is called, so waiting is safe.
        """
        trouble: Event | None = None
        while True:
            try:
                result = work()
                break
            except StorageError as error:
                if not self.patient:
                    raise
                if trouble is None:
                    text = f"The database cannot be used ({error}). The rig waits, with its output off."
                    trouble = Event(*self.clock.stamp(), "alert", "storage", text)
                    self.announce(trouble, notify=True)
                time.sleep(STORAGE_RETRY_S)
        if trouble:
            self.kept(lambda: self.store.add(trouble))
            self._record("clear", "storage", "The database can be used again. Nothing was lost.", notify=True)
        return result

    def _record(self, level: str, topic: str, text: str, notify: bool) -> None:
        event = Event(*self.clock.stamp(), level, topic, text)
        self.announce(event, notify)
        self.kept(lambda: self.store.add(event))
