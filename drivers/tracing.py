"""A file of every exchange with the instruments: one JSON object to a line."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TextIO

FIRST_BYTES = b'{"utc": '  # of every line


class TraceEvent(StrEnum):
    OPEN = "open"
    SEND = "send"
    RECEIVE = "receive"
    ERROR = "error"


class TraceWriter:
    """Adds to a trace, so that a restart keeps what led up to it. A full disk loses lines and stops nothing.

    Parameters
    ----------
    path : pathlib.Path
        A new file, or an earlier trace. ValueError for any other file, and OSError if it cannot be written.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: TextIO | None = None
        with path.open("a+b") as file:
            file.seek(0)
            if file.read(len(FIRST_BYTES)) not in (b"", FIRST_BYTES):
                raise ValueError("this file exists and is no trace, so choose another name")

    def write(self, job: str, event: TraceEvent, data: bytes | str, cause: str = "") -> None:
        """Bytes are written as the characters of the same numbers, so binary frames survive."""
        text = data.decode("latin-1") if isinstance(data, bytes) else data
        line = {"utc": datetime.now(UTC).isoformat(timespec="microseconds"), "job": job, "event": event, "data": text}
        if cause:
            line["cause"] = cause
        with suppress(OSError):
            # Line by line, as the last exchange before a crash is the one that is wanted.
            self._file = self._file or self.path.open("a", buffering=1, encoding="ascii", newline="\n")
            self._file.write(json.dumps(line) + "\n")

    def close(self) -> None:
        """Release the file. The next line opens it again."""
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()
