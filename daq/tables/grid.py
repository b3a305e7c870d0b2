"""A file as rows of text cells, whether it is text or a workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from pathlib import Path

from analysis.errors import InputError, unknown
from daq.decoding import LOOKALIKES, decoded
from daq.tables.hints import Hints
from daq.tables.questions import NoTable
from daq.tables.text import split

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
FORTRAN_NUMBER = re.compile(r"(?<![\w.])(\d*\.\d+)[Dd]([-+]\d{2,3})(?![\w.])")  # such as 1.0000D-01


@dataclass(frozen=True)
class Grid:
    """Row n is line n + 1. A text file also has its `lines` as they were written."""

    rows: list[list[str]]
    lines: Sequence[str] = ()
    separator: str = ""
    sheet: str = ""

    def text(self, row: int) -> str:
        return self.lines[row] if self.lines else "\t".join(self.rows[row])


def read_grids(path: Path, hints: Hints, notes: list[str]) -> list[Grid]:
    """One for a text file, and one for each sheet of a workbook."""
    try:
        if path.is_dir():
            raise InputError("is a folder, not a table; sunsoak import reads folders")
        _limit(path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            raw = file.read(path.stat().st_size + 1 if path.is_file() else MAX_BYTES + 1)
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    _limit(len(raw), MAX_BYTES, "bytes")
    if raw.startswith(b"PK\x03\x04"):
        return _sheets(raw, hints.sheet)
    if raw.startswith(b"SQLite format"):
        raise InputError("is a database, not a table; sunsoak export writes a campaign's tables")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls or a password-protected workbook; save it as .xlsx or .csv")
    text = decoded(raw, hints.encoding, notes)
    if not text.strip():
        raise NoTable("the file is empty")
    if text.lstrip().startswith(("{", "<")) and text.rstrip().endswith(("}", ">")):
        raise InputError("holds JSON or markup, not a table; save it as CSV")
    _limit(text.count("\n"), MAX_ROWS, "rows")
    if any(mark in text for mark in ("D+", "D-", "d+", "d-")):
        text = FORTRAN_NUMBER.sub(r"\1E\2", text)
    lines = text.split("\n")
    rows, separator = split(lines, hints.decimal)
    _limit(max(map(len, rows)), MAX_COLUMNS, "columns")
    return [Grid(rows, lines, separator)]


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"is too large: the limit is {most:,} {what}")


def _sheets(raw: bytes, wanted: str | None) -> list[Grid]:
    from openpyxl import load_workbook

    try:
        _limit(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()), MAX_BYTES, "bytes, unpacked"
        )
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            if wanted and wanted not in book.sheetnames:
                raise unknown("sheet", wanted, book.sheetnames)
            grids = []
            for sheet in [book[wanted]] if wanted else [s for s in book.worksheets if s.sheet_state == "visible"]:
                sheet.reset_dimensions()  # some writers state a wrong size
                rows = []
                for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                    _limit(number, MAX_ROWS, "rows")
                    rows.append([_as_text(value) for value in row[:MAX_COLUMNS]])
                grids.append(Grid(rows, sheet=sheet.title))
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(f"is no readable xlsx workbook ({error})") from None
    return grids


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).translate(LOOKALIKES).split())
