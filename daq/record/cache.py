"""Remembers what was read, since the monitor asks every few seconds and a long campaign takes a while to read."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from threading import Lock
from typing import Generic, TypeVar

from analysis.campaign.evidence import Visits
from daq.record.evidence import stored_visits
from daq.record.versions import Setup
from db import schema
from db.store import Store

KEPT = 8
Value = TypeVar("Value")


class Recent(Generic[Value]):
    """The last few values. The monitor's threads share it."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}
        self._lock = Lock()

    def get(self, key: Hashable) -> Value | None:
        return self._values.get(key)

    def put(self, key: Hashable, value: Value) -> Value:
        with self._lock:
            self._values.pop(key, None)
            self._values[key] = value
            for old in list(self._values)[:-KEPT]:
                del self._values[old]
        return value

    def made(self, key: Hashable, make: Callable[[], Value]) -> Value:
        found = self.get(key)
        return self.put(key, make()) if found is None else found


@dataclass(frozen=True)
class _Read:
    """`setup` is held so that its id, which is in the key, is not given to another object."""

    setup: Setup
    last_round: int
    last_row: Hashable
    visits: Visits


_read: Recent[_Read] = Recent()


def visits_upto(store: Store, setup: Setup, last_round: int) -> Visits:
    """Reads only the rounds that are new since the last call. Rows never change, but a restore can take some."""
    key = str(store.database.address), store.campaign.uid, id(setup.settings), setup.keys, setup.moves
    known = _read.get(key)
    if known is None or known.last_row != last_row(store, known.last_round):
        visits = stored_visits(store, setup, last_round)
    elif known.last_round >= last_round:
        return known.visits.where(known.visits.round <= last_round)
    else:
        visits = known.visits.joined(stored_visits(store, setup, last_round, after=known.last_round))
    return _read.put(key, _Read(setup, last_round, last_row(store, last_round), visits)).visits


def last_row(store: Store, upto: int) -> Hashable:
    return tuple(map(tuple, store.columns(schema.measurements, ["seq", "utc_s", "efficiency"], 1, round__upto=upto)))
