"""Writes the tidy tables as CSV files and a workbook, with users' text never a formula."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from math import inf
from pathlib import Path
from typing import Any

from daq.record.cells import cells_of
from daq.record.record import Record
from daq.record.tidy import TABLES

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
SHEET_ROWS = 1_048_575  # under the header


def export(record: Record, folder: Path, formats: tuple[str, ...]) -> tuple[list[Path], list[str]]:
    """Returns the files written, and notes."""
    folder.mkdir(parents=True, exist_ok=True)
    files, notes = [], _open_doubts(record)
    for name, table in TABLES.items() if "csv" in formats else ():
        files.append(folder / f"{name}.csv")
        with whole(files[-1]) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([defused(value) for value in row] for row in table(record))
    if "xlsx" in formats:
        # Making a table's rows costs little beside writing them into a sheet, so they are made twice.
        too_long = [name for name, table in TABLES.items() if next(islice(table(record), SHEET_ROWS + 1, None), None)]
        notes += [
            f"The {name} exceed a sheet's {SHEET_ROWS:,} rows, so they are in the CSV export only." for name in too_long
        ]
        files.append(folder / "campaign.xlsx")
        with whole(files[-1]) as draft:
            _workbook(record, [name for name in TABLES if name not in too_long], draft)
    return files, notes


def _open_doubts(record: Record) -> list[str]:
    """A table of readings cannot carry the rig's questions, so another analysis of it would not wait for them."""
    doubted = [cell.name for cell in cells_of(record.state()) if cell.doubt]
    text = (
        f"The verdicts on {', '.join(doubted)} are not settled. An analysis of the exported readings takes those at "
        "face value, and may count these cells as failed. Give sunsoak t80 the database instead."
    )
    return [text] if doubted else []


@contextmanager
def whole(target: Path) -> Iterator[Path]:
    """A path to write to, which replaces the target only once it is complete."""
    draft = target.with_name(target.name + ".part")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def defused(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value


def _workbook(record: Record, names: list[str], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str) or value.isalnum():
            return None if value == inf else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        return text

    for name in names:
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in TABLES[name](record):
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)
