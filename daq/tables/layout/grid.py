"""A file as rows of text cells, whether it is a workbook or text with any separator."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from analysis.errors import InputError, unknown
from daq.decoding import LOOKALIKES, decoded
from daq.tables.hints import Hints
from daq.tables.questions import NoTable

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
EARLIEST_YEAR = 1970
FORTRAN_NUMBER = re.compile(r"(?<![\w.])(\d*\.\d+)[Dd]([-+]\d{2,3})(?![\w.])")  # such as 1.0000D-01
SAMPLE = 400
LONGEST_SAMPLED_LINE = 2000
MOST_LINES_IN_A_CELL = 20
# Between spaces, these stay whole: quoted text, a date with its time, and a name with its bracketed unit.
WORD = re.compile(
    r'"[^"]*"|\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d+:\S+(?: [AP]M\b)?|[(\[]\S*'
    r"|(?:(?:current|power)(?= density) )?\S+(?: [(\[][^)\]]{0,40}[)\]])*",
    re.IGNORECASE,
)
NEEDS_CARE = re.compile(r'["(\[:]|density', re.IGNORECASE)
HAS_NUMBER = re.compile(r"(?:^|[\s,;|])[-+−<>]?[.,]?\d")
HAS_WORD = re.compile(r"[^\W\d]{2}")
ONE_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|\d{1,3}(?:,\d{3})+\.\d+|\d{1,3}(?:\.\d{3})+,\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class TextGrid:
    """Row n is line n + 1. A text file also has its `lines` as they were written."""

    rows: list[list[str]]
    lines: Sequence[str] = ()
    separator: str = ""
    sheet: str = ""

    def text(self, row: int) -> str:
        return self.lines[row] if self.lines else "\t".join(self.rows[row])


def read_grids(path: Path, hints: Hints, notes: list[str]) -> list[TextGrid]:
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
    return [TextGrid(rows, lines, separator)]


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"is too large: the limit is {most:,} {what}")


def _sheets(raw: bytes, wanted: str | None) -> list[TextGrid]:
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
                    rows.append(list(row[:MAX_COLUMNS]))
                _restore_numbers(rows)
                grids.append(TextGrid([list(map(_as_text, row)) for row in rows], sheet=sheet.title))
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(f"is no readable xlsx workbook ({error})") from None
    return grids


def _restore_numbers(rows: list[list[Any]]) -> None:
    """Where a column of numbers goes on as times of day or dates around 1900, those cells only have a wrong format.

    Spreadsheets count a 29 February 1900, so a number between 60 and 61 comes back too small by one.
    """
    from openpyxl.utils.datetime import to_excel

    def is_undated(value: object) -> bool:
        return isinstance(value, time) or (isinstance(value, date) and value.year < EARLIEST_YEAR)

    suspects = {column for row in rows for column, value in enumerate(row) if is_undated(value)}
    for column in suspects:
        own = [row for row in rows if column < len(row)]
        if any(isinstance(a[column], float) and is_undated(b[column]) for a, b in pairwise(own)):
            for row in own:
                row[column] = float(to_excel(row[column])) if is_undated(row[column]) else row[column]


def _as_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).translate(LOOKALIKES).split())


def split(lines: list[str], decimal: str | None) -> tuple[list[list[str]], str]:
    """A row of cells for each line, and the separator. A space stands for any run of blanks."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    if declared:
        lines = ["", *lines[1:]]
    separator = declared[1] if declared else _separator(lines, decimal)
    if separator == " ":
        return [words_of(line) for line in lines], separator
    mark = separator or "\x1f"
    if any('"' in line for line in lines):
        return _quoted_rows(lines, mark), separator
    padding = re.compile(rf"[^\S{re.escape(mark)}]")
    if not padding.search("".join(lines[1:])):
        return [_stripped(lines[0].split(mark)), *(line.split(mark) for line in lines[1:])], separator
    return [_stripped(line.split(mark)) for line in lines], separator


def words_of(line: str) -> list[str]:
    return [word.strip('"') for word in WORD.findall(line)] if NEEDS_CARE.search(line) else line.split()


def _stripped(cells: list[str]) -> list[str]:
    return list(map(str.strip, cells))


def _quoted_rows(lines: list[str], mark: str) -> list[list[str]]:
    """A quoted cell may span lines. A quotation mark that is never closed is plain text, as in 2" wafer."""
    opens_a_cell = re.compile(rf'(?:^|{re.escape(mark)}) *"(?:[^"]|"")*$')
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        at = len(rows)
        record = lines[at : at + 1]
        if record[0].count('"') % 2 and opens_a_cell.search(record[0]):
            following = lines[at + 1 : at + MOST_LINES_IN_A_CELL]
            closing = next((n for n, line in enumerate(following) if line.count('"') % 2), None)
            record += [] if closing is None else following[: closing + 1]
        rows.append(_stripped(_quoted_cells(" ".join(record), mark)))
        rows += [[] for _ in record[1:]]
    return rows


def _quoted_cells(line: str, mark: str) -> list[str]:
    if '"' not in line or line.count('"') % 2 or len(line) > csv.field_size_limit() or mark == '"':
        return line.split(mark)
    return next(csv.reader([line], delimiter=mark, skipinitialspace=True))


def _separator(lines: list[str], decimal: str | None) -> str:
    """The rows of numbers decide, since titles and settings may be written any way."""
    sample = [line[:LONGEST_SAMPLED_LINE] for line in lines[:SAMPLE] + lines[SAMPLE:][-SAMPLE:] if line.strip()]
    sample = [re.sub(r'"[^"]*"', "0", line) if '"' in line else line for line in sample]
    data = _rows_of_numbers(sample)
    if not data:
        return ","

    def usual(mark: str) -> int:
        return Counter(line.count(mark) for line in data).most_common(1)[0][0]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.fullmatch(pattern, line.strip())) for line in data) > len(data)

    for mark in "\t;|":
        if usual(mark):
            return mark
    # With commas as separators, the header has as many as the rows. Decimal commas leave it without.
    worded = [
        line for line in sample if re.search(r"(?:^|,)[\s#]*[^\W\d]", line) and not re.search(r"\d,\d+(\s|$)", line)
    ]
    commas_above = any("," in line and not re.search(r"\w, \w+ \w", line) for line in worded)
    if mostly(ONE_NUMBER) and not (usual(",") and (commas_above or not worded or decimal == ".")):
        return ""
    if mostly(r"(?:[^\s,]+(?:,\d\S*)? +)+[^\s,]+(?:,\d\S*)?") and not (
        usual(",") and _commas_separate(data, commas_above)
    ):
        return " "
    return ","


def _rows_of_numbers(sample: list[str]) -> list[str]:
    """Some of the lines that most look like data: those that start with a number, unless rows start with a name."""
    numeric = [line for line in sample if HAS_NUMBER.search(line) and line[0] != "#"]
    bare = [line for line in numeric if not HAS_WORD.search(line)]
    if len(bare) >= max(4, len(numeric) / 8):
        numeric = bare
    return numeric[len(numeric) // 2 :][:60]


def _commas_separate(data: list[str], commas_above: bool) -> bool:
    """Of rows that have both commas and spaces: "cell A,0,20" against "0,5 20,1"."""
    if all(re.fullmatch(ONE_NUMBER, word) for line in data[:5] for word in line.split()):
        return False
    return commas_above or bool(re.search(r":\d\d(\.\d+)?,-?\d+\.\d", data[0]))
