"""Sends alerts and the dead-man ping from threads of their own, so that no round waits for a network."""

import logging
import time
from collections import deque
from threading import Event, Thread
from urllib.request import urlopen

from analysis.errors import InputError
from daq.settings.campaign import CampaignFile

BURST, REFILL_S = 10, 60.0  # beyond this rate, messages wait and go out together
RETRY_S, FLUSH_S, PING_S = 60.0, 8.0, 60.0
log = logging.getLogger("sunsoak")


class Notifier:
    """No address is ever logged or quoted: each may hold a token."""

    def __init__(self, file: CampaignFile) -> None:
        self._title, self._ping_url = f"sunsoak: {file.settings.name}", file.settings.alerts.ping_url
        self._waiting: deque[str] = deque(maxlen=200)
        self._stirred, self._closing = Event(), Event()
        self._sender, self._pinger = Thread(target=self._send_all, daemon=True), Thread()
        self._pinged_s = -PING_S
        if urls := file.settings.alerts.urls:
            import apprise

            logging.getLogger("apprise").disabled = True
            self._apprise = apprise.Apprise()
            for number, url in enumerate(urls, 1):
                if not self._apprise.add(url):
                    raise InputError(f"{file.path}: alerts.urls[{number}]: is no address that apprise knows")
            self._sender.start()

    def send(self, text: str) -> None:
        if self._sender.is_alive():
            self._waiting.append(text)
            self._stirred.set()

    def ping(self) -> None:
        if self._ping_url and time.monotonic() > self._pinged_s + PING_S and not self._pinger.is_alive():
            self._pinged_s, self._pinger = time.monotonic(), Thread(target=_ping, args=[self._ping_url], daemon=True)
            self._pinger.start()

    def close(self) -> None:
        self._closing.set()
        self._stirred.set()
        for thread, patience_s in ((self._sender, FLUSH_S), (self._pinger, 1.0)):
            if thread.is_alive():
                thread.join(patience_s)

    def _send_all(self) -> None:
        free_at_s = time.monotonic() - BURST * REFILL_S
        while self._waiting or not self._closing.is_set():
            if not self._waiting:
                self._stirred.wait(1.0)
                self._stirred.clear()
                continue
            self._closing.wait(max(free_at_s + REFILL_S - time.monotonic(), 0.0))
            free_at_s = max(free_at_s, time.monotonic() - BURST * REFILL_S) + REFILL_S
            body = "\n".join(self._waiting.popleft() for _ in range(len(self._waiting)))
            for _ in range(3):
                if self._deliver(body) or self._closing.wait(RETRY_S):
                    break

    def _deliver(self, body: str) -> bool:
        try:
            delivered = bool(self._apprise.notify(body, self._title, body_format="text"))
        except Exception:
            delivered = False
        if not delivered:
            log.warning("An alert could not be delivered.")
        return delivered


def _ping(url: str) -> None:
    try:
        urlopen(url, timeout=10).close()
    except Exception as error:
        log.warning("The dead-man ping failed (%s).", type(error).__name__)
