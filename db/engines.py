"""Connections to SQLite and PostgreSQL."""

import json
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, NullPool, create_engine

from db.address import Address
from db.errors import StorageError
from db.files import Mode, open_sqlite

SHORTEST_CONNECT_S = 2  # PostgreSQL's client accepts no less
SILENCE_S = 10  # a server that has not acknowledged anything for so long is taken to be gone


@lru_cache(maxsize=64)
def engine_for(address: Address, mode: Mode, lock_wait_s: float) -> Engine:
    shared: dict[str, Any] = {"poolclass": NullPool, "json_serializer": partial(json.dumps, separators=(",", ":"))}
    if address.url is None:
        return create_engine("sqlite://", creator=partial(open_sqlite, Path(str(address)), mode, lock_wait_s), **shared)
    # Without these, a pulled cable would hold a query for a quarter of an hour or more.
    patience = {
        "connect_timeout": max(round(lock_wait_s), SHORTEST_CONNECT_S),
        "tcp_user_timeout": 1000 * SILENCE_S,
        "keepalives_idle": SILENCE_S,
        "keepalives_interval": 1,
    }
    try:
        return create_engine(address.url, connect_args=patience, **shared)
    except ImportError:
        raise StorageError('PostgreSQL needs its driver: install sunsoak with pip install ".[postgres]"') from None
