"""Keeps the worker that watches the rig from waiting for a console, a folder, a database or a network.

Any of these can hang without end, and no call on them can be interrupted. So another thread makes the call.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import Any, TypeVar

PATIENCE_S = 1.0  # the worker gives a sound disk this long, so that what it stores is there when it goes on
Result = TypeVar("Result")


class Errand:
    """Does one piece of work at a time. With `inline` the caller does it: a simulation has no rig to watch."""

    def __init__(self, inline: bool = False) -> None:
        self._inline = inline
        self._latest: Future[Any] | None = None
        self._began_s = 0.0

    @property
    def is_busy(self) -> bool:
        return self._latest is not None and not self._latest.done()

    @property
    def busy_s(self) -> float:
        """How long the present work has taken."""
        return time.monotonic() - self._began_s if self.is_busy else 0.0

    def start(self, work: Callable[[], Result]) -> Future[Result]:
        """Begin the work in a thread that does not keep the program from ending."""
        future: Future[Result] = Future()

        def do() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        thread = Thread(target=do, name="errand", daemon=True)
        self._latest, self._began_s = future, time.monotonic()
        thread.start()
        return future

    def run(self, work: Callable[[], Result], patience_s: float = PATIENCE_S) -> Result:
        """TimeoutError if the work takes longer, though it goes on; and at once if earlier work still does."""
        if self._inline:
            return work()
        if self.is_busy or not wait([future := self.start(work)], patience_s).done:
            raise TimeoutError("it does not answer")
        return future.result()

    def finish(self, patience_s: float) -> bool:
        """Whether the present work has ended within this time."""
        return self._latest is None or bool(wait([self._latest], patience_s).done)


def within(patience_s: float, work: Callable[[], Result]) -> Result:
    """The work's result, or a TimeoutError. That is an OSError, as a folder that is away would give."""
    return Errand().run(work, patience_s)
