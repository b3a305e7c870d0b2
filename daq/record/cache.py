"""Remembers what was read, since the monitor asks every few seconds and a long campaign takes a while to read."""

from collections.abc import Hashable
from dataclasses import dataclass
from threading import Lock

from cachetools import LRUCache

from analysis.campaign.evidence import Visits
from daq.record.evidence import stored_visits
from daq.record.versions import Setup
from db import schema
from db.store import Store

KEPT = 8


@dataclass(frozen=True)
class _Read:
    """`setup` is held so that its id, which is in the key, is not given to another object."""

    setup: Setup
    last_round: int
    last_row: Hashable
    visits: Visits


_read: LRUCache[Hashable, _Read] = LRUCache(KEPT)
_lock = Lock()  # the monitor's threads share the cache


def visits_upto(store: Store, setup: Setup, last_round: int) -> Visits:
    """Reads only the rounds that are new since the last call. Rows never change, but a restore can take some."""
    key = str(store.database.address), store.campaign.uid, id(setup.settings), setup.keys, setup.moves
    with _lock:
        known = _read.get(key)
    if known is None or known.last_row != last_row(store, known.last_round):
        visits = stored_visits(store, setup, last_round)
    elif known.last_round >= last_round:
        return known.visits.where(known.visits.round <= last_round)
    else:
        visits = known.visits.joined(stored_visits(store, setup, last_round, after=known.last_round))
    read = _Read(setup, last_round, last_row(store, last_round), visits)
    with _lock:
        _read[key] = read
    return visits


def last_row(store: Store, upto: int) -> Hashable:
    return tuple(map(tuple, store.columns(schema.measurements, ["seq", "utc_s", "efficiency"], 1, round__upto=upto)))
