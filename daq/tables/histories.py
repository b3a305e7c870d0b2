"""A file's efficiency series, each judged by the T80 rule."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analysis.answer.cells import CellHistory
from analysis.cell.t80 import checked_series
from analysis.errors import InputError
from daq.record.cells import decay
from daq.tables.hints import Hints
from daq.tables.questions import Question, Way
from daq.tables.series import Series, from_time_zero, read_series

UNGROUPED = "ungrouped"


@dataclass(frozen=True)
class Histories:
    """For each cell, `decays` has its T80, Ts80 and stretched exponential."""

    cells: list[CellHistory]
    decays: list[dict[str, Any]]
    notes: list[str]


def read_histories(path: Path, hints: Hints, level: float, zero_h: float, window: int | None) -> Histories:
    """Readings before `zero_h` are left out, and so is a device that has no efficiency to lose."""
    read = read_series(path, hints)
    try:
        devices = from_time_zero(read.devices, zero_h, hints.skip_bad, read.notes)
        return _judged(devices, read.notes, hints, level, window)
    except Question as question:
        question.file, question.understood = str(path), read.notes
        raise


def _judged(devices: list[Series], said: list[str], hints: Hints, level: float, window: int | None) -> Histories:
    grouped = any(series.group for series in devices)
    cells, decays, notes = [], [], list(said)
    if hints.group and not grouped:
        notes.append("No device has a group, so the answer is for all of them together.")
    for series in devices:
        try:
            found = decay(series.time_h, series.value, level, window)
        except InputError as error:
            notes.append(f"{series.name} is left out: {error}.")
            continue
        group = series.group or (UNGROUPED if grouped else None)
        lifetime = found["reference"], found["lower_h"], found["upper_h"]
        # A survivor's forecast follows its path, of which the nights are no part.
        cells.append(CellHistory(series.name, group, *checked_series(series.time_h, series.value), *lifetime))
        decays.append(found)
    if not cells:
        ways = [Way("--t0 0h", "to keep every reading")] * (not devices[-1].time_h.size)
        raise Question(notes[-1].rstrip("."), *ways)
    return Histories(cells, decays, notes)
