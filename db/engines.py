"""Connections to SQLite and PostgreSQL, set up so that nothing committed is lost."""

import json
import os
import sqlite3
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sqlalchemy import Engine, NullPool, create_engine

from db.address import Address
from db.errors import StorageError

LOCK_WAIT_S = 10


@lru_cache(maxsize=64)
def engine_for(address: Address, read_only: bool) -> Engine:
    shared: dict[str, Any] = {"poolclass": NullPool, "json_serializer": partial(json.dumps, separators=(",", ":"))}
    if address.url is None:
        return create_engine("sqlite://", creator=partial(open_sqlite, Path(str(address)), read_only), **shared)
    try:
        return create_engine(address.url, connect_args={"connect_timeout": LOCK_WAIT_S}, **shared)
    except ImportError:
        raise StorageError('PostgreSQL needs its driver: install sunsoak with pip install ".[postgres]"') from None


def open_sqlite(path: Path, read_only: bool) -> sqlite3.Connection:
    """A reader leaves the file as it is, and nothing beside it."""
    path, options = path.absolute(), "mode=rwc"
    if read_only and path.with_name(path.name + "-wal").exists():
        options = "mode=ro"  # or closing would fold the log into the file
    elif read_only:
        options = "mode=rw" if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) else "immutable=1"
    # The empty authority is spelt out, so that a Windows share's //server/ stays part of the path.
    uri = f"file://{'/' * path.drive.endswith(':')}{quote(path.as_posix(), safe='/:')}?{options}"
    connection = sqlite3.connect(uri, uri=True, timeout=LOCK_WAIT_S, isolation_level=None)
    try:
        for pragma in ("query_only = ON",) if read_only else ("synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")
    except sqlite3.Error:
        connection.close()
        raise
    return connection
