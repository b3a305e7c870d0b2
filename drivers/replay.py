"""Plays a trace back to a driver, so that a lab's fault can become a test."""

import json
from collections import deque
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from drivers.errors import InstrumentError
from drivers.link import Link
from drivers.tracing import TraceEvent


class Diverged(BaseException):
    """The driver did something else than the trace recorded. No `Exception`, so that no retry can hide it."""


class ReplayLink(Link):
    """Gives the recorded replies and errors of one job, for as long as it is sent the recorded commands.

    Parameters
    ----------
    path : pathlib.Path
        A file that `--trace` wrote.
    job : str
        Whose exchanges to play, such as "smu".
    """

    def __init__(self, path: Path, job: str) -> None:
        self.left: deque[dict[str, str]] = deque()
        for line in path.read_text(encoding="ascii").splitlines():
            with suppress(json.JSONDecodeError):  # a kill or a full disk cuts a line short
                if (entry := json.loads(line))["job"] == job:
                    self.left.append(entry)
        super().__init__(self.left[0]["data"] if self.left else "", pause=lambda seconds: None)

    def _open_session(self) -> None:
        self._next(TraceEvent.OPEN)
        self._raise_recorded_error()
        self._session = SimpleNamespace(close=lambda: None)

    def _send(self, data: bytes) -> None:
        recorded = self._next(TraceEvent.SEND)
        if data != recorded:
            raise Diverged(f"{data!r} was sent, where the trace has {recorded!r}")
        self._raise_recorded_error()

    def _receive(self, count: int | None) -> bytes:
        self._raise_recorded_error()
        return self._next(TraceEvent.RECEIVE)

    def _next(self, event: TraceEvent) -> bytes:
        if not self.left or self.left[0]["event"] != event:
            raise Diverged(f"the driver wants to {event}, where the trace has {self.left[0] if self.left else 'ended'}")
        return self.left.popleft()["data"].encode("latin-1", errors="replace")

    def _raise_recorded_error(self) -> None:
        if self.left and self.left[0]["event"] == TraceEvent.ERROR:
            error = self.left.popleft()
            raise InstrumentError(error["cause"], error["data"])
