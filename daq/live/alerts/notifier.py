"""Sends alerts and the dead-man ping from threads of their own, so that no round waits for a network."""

import logging
import time
from contextlib import closing, suppress
from threading import Event, Thread

from analysis.errors import InputError
from daq.live.alerts.outbox import Message, Outbox, Sender
from daq.live.alerts.recipients import fetch, recipients_of
from daq.record.health import Health
from daq.settings.campaign import CampaignFile
from db.errors import StorageError

LOOK_S = 1.0  # between two looks at what waits, if nobody asks for one sooner
REST_S = 0.02  # and at least so long, since a simulation asks thousands of times a second
FLUSH_S = 8.0
PING_S = 60.0
STUCK_S = 60.0  # an outbox that could not be read, or a service that has hung, for so long
log = logging.getLogger("sunsoak")


class Notifier:
    """Delivers the stored events that have `notify` set, across outages and restarts. No method waits but `close`.

    Parameters
    ----------
    file : CampaignFile

    Raises
    ------
    InputError
        If one of ``alerts.urls`` is no address.
    """

    def __init__(self, file: CampaignFile) -> None:
        self._outbox = Outbox(file)
        self._senders = [Sender(recipient, self._outbox) for recipient in recipients_of(file)]
        self._ping_url = file.settings.alerts.ping_url
        self._pinged_s = -PING_S
        self._pinger = Thread()
        self._is_stored = False  # until the first `deliver`, there may be no database, or one that must not be touched
        self._read_s = time.monotonic()
        self._has_told_unreadable = False
        self._woken = Event()
        self._closing = Event()
        self._worker = Thread(target=self._work, name="alerts", daemon=True)
        if self._senders:
            self._worker.start()

    def deliver(self) -> None:
        """Have what waits in the database sent, and the open alerts repeated if they are due."""
        self._is_stored = True
        self._woken.set()

    def send_now(self, text: str) -> None:
        """Send a text that cannot be stored. It is tried until it arrives, or the program ends."""
        for sender in self._senders:
            sender.unstored.append(Message(text))
        self._woken.set()

    @property
    def has_addresses(self) -> bool:
        return bool(self._senders or self._ping_url)

    def report(self, health: Health, is_stored: bool) -> None:
        """After each poll. Reminders get today's words, and the ping goes out if readings are taken and stored."""
        self._outbox.today = {problem.topic: problem.text for problem in health.problems}
        self.ping(health.measuring and is_stored)
        self.deliver()

    def ping(self, measuring: bool) -> None:
        """Tell the dead-man service that all is well, at most once a minute, and only if it is."""
        if not self._ping_url or not measuring or self._is_stuck():
            return
        if time.monotonic() > self._pinged_s + PING_S and not self._pinger.is_alive():
            self._pinged_s = time.monotonic()
            self._pinger = Thread(target=_ping, args=[self._ping_url], name="ping", daemon=True)
            self._pinger.start()

    def close(self) -> None:
        """Try once more for a few seconds. What is stored and not delivered goes out at the next start."""
        self._closing.set()
        self._woken.set()
        for thread, patience_s in ((self._worker, FLUSH_S), (self._pinger, LOOK_S)):
            if thread.is_alive():
                thread.join(patience_s)

    def _is_stuck(self) -> bool:
        """Whether an alert would reach nobody. One dead address among several leaves the ping its meaning."""
        if not self._senders:
            return False
        return all(sender.is_failing for sender in self._senders) or time.monotonic() > self._read_s + STUCK_S

    def _work(self) -> None:
        with closing(self._outbox):
            while True:
                was_woken = self._woken.wait(LOOK_S)
                self._woken.clear()
                is_last_chance = self._closing.is_set()
                self._read(was_woken or is_last_chance)
                for sender in self._senders:
                    sender.send_due(is_last_chance)
                    with suppress(StorageError, InputError):  # they are kept for the next time
                        self._outbox.record_deliveries()
                if is_last_chance:
                    break
                self._closing.wait(REST_S)
        if any(sender.waiting() for sender in self._senders):
            log.warning("Some alerts have not been delivered. The next sunsoak run of this campaign sends them.")

    def _read(self, is_asked: bool) -> None:
        is_overdue = time.monotonic() > self._read_s + STUCK_S / 4
        if not (is_asked or is_overdue):
            return
        try:
            if self._is_stored:
                self._outbox.read()
        except (StorageError, InputError) as error:
            if time.monotonic() > self._read_s + STUCK_S and not self._has_told_unreadable:
                self._has_told_unreadable = True
                self.send_now(f"Alerts cannot be read from the database, so you may miss some: {error}")
        else:
            self._read_s = time.monotonic()
            self._has_told_unreadable = False


def _ping(url: str) -> None:
    if error := fetch(url):
        log.warning("alerts.ping_url could not be fetched (%s). Check the address and the network.", error)
