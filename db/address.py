"""Where a database is: a file, or a server's URL."""

import re
import socket
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from analysis.errors import InputError

SQLITE_MAGIC = b"SQLite format 3\0"


@dataclass(frozen=True)
class Address:
    """As text it never shows a password."""

    path: Path | None = None
    url: URL | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str | Path, folder: Path = Path()) -> "Address":
        if not is_url(str(text)):
            return cls(path=folder / Path(text).expanduser())
        try:
            url = make_url(str(text))
        except (ArgumentError, ValueError):
            raise InputError("the database URL is malformed; write postgresql://USER:PASSWORD@HOST/NAME") from None
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return cls(path=folder / str(url.database))
        if url.get_backend_name() not in ("postgresql", "postgres"):
            raise InputError("a database is an SQLite file or a postgresql:// URL")
        if "@" in f"{url.host}{url.database}":
            raise InputError("the database URL is ambiguous: write an @ in the password as %40")
        return cls(url=url.set(drivername="postgresql+psycopg"))

    def __str__(self) -> str:
        if self.url is None:
            return str(self.path)
        return URL.create(
            "postgresql", self.url.username, None, self.url.host, self.url.port, self.url.database
        ).render_as_string()

    def in_full(self) -> str:
        """As someone at another computer would need it."""
        return f"{self.path.resolve()} on {socket.gethostname()}" if self.path else str(self)


def is_url(text: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+]+://", text))


def is_database(text: str) -> bool:
    """Whether a command's argument names a database rather than a table."""
    if is_url(text) or Path(text).suffix.lower() in (".db", ".sqlite", ".sqlite3"):
        return True
    try:
        with Path(text).open("rb") as file:
            return file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC
    except OSError:
        return False
