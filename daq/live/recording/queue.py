"""Holds back what the database cannot take just now. A full disk or a lock delays records, and nothing else."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from db.errors import DamagedError, StorageError
from db.store import Store

LOCK_WAIT_S = 0.5  # for the controller's own connection: an operator's command holds the lock for less
RETRY_S = 2.0
# An attempt that hangs, as on a server that is away, is repeated so rarely that it takes a tenth of the time.
RETRY_FACTOR = 10.0
Result = TypeVar("Result")


@dataclass(frozen=True)
class _Entry:
    write: Callable[[Store], object]
    then: Callable[[], object] | None


class RecordQueue:
    """`trouble` is why records are waiting, or None. `trouble_since_s` is by the real, steady clock."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.trouble: str | None = None
        self.trouble_since_s = 0.0
        self._waiting: deque[_Entry] = deque()
        self._next_try_s = 0.0
        self._next_read_s = 0.0
        self._is_flushing = False

    def __len__(self) -> int:
        return len(self._waiting)

    def write(self, write: Callable[[Store], object], then: Callable[[], object] | None = None) -> None:
        """`write` is one transaction, made now if it can be. `then` is called once it is committed."""
        self._waiting.append(_Entry(write, then))
        self.flush()

    def add(self, *rows: object, then: Callable[[], object] | None = None) -> None:
        if rows:
            self.write(lambda store: store.add(*rows), then)

    def flush(self, at_once: bool = False) -> None:
        if self._is_flushing or (self.trouble and not at_once and time.monotonic() < self._next_try_s):
            return
        self._is_flushing = True
        try:
            while self._waiting and self._commit(self._waiting[0]):
                entry = self._waiting.popleft()
                if entry.then:
                    entry.then()
        finally:
            self._is_flushing = False

    def read(self, query: Callable[[Store], Result]) -> Result | None:
        """None if the database cannot be read just now."""
        began_s = time.monotonic()
        if began_s < self._next_read_s:
            return None
        try:
            return query(self.store)
        except (StorageError, DamagedError):
            self._next_read_s = _retry_time_s(began_s)
            return None

    def _commit(self, entry: _Entry) -> bool:
        began_s = time.monotonic()
        try:
            with self.store.database.transaction(write=True):
                entry.write(self.store)
        except (StorageError, DamagedError) as error:
            # A server can commit and drop the line before it says so. The second attempt then finds the row there.
            if not (self.trouble and "duplicate key" in str(error)):
                self.trouble_since_s = self.trouble_since_s if self.trouble else began_s
                self.trouble = str(error)
                self._next_try_s = _retry_time_s(began_s)
                return False
        self.trouble = None
        return True


def _retry_time_s(began_s: float) -> float:
    now_s = time.monotonic()
    return now_s + max(RETRY_S, RETRY_FACTOR * (now_s - began_s - LOCK_WAIT_S))
