"""A file's efficiency series, each judged by the T80 rule."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analysis.answer.cells import CellHistory
from analysis.errors import InputError
from daq.record.cells import decay
from daq.tables.hints import Hints
from daq.tables.questions import Question, Way
from daq.tables.series import read_series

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
    grouped = any(series.group for series in read.devices)
    cells, decays, notes = [], [], list(read.notes)
    if hints.group and not grouped:
        notes.append("No device has a group, so the answer is for all of them together.")
    for series in read.devices:
        kept = series.time_h >= zero_h - 1e-9
        age_h, efficiency = (series.time_h[kept] - zero_h).clip(0), series.value[kept]
        try:
            found = decay(age_h, efficiency, level, window)
        except InputError as error:
            notes.append(f"{series.name} is left out: {error}.")
            continue
        group = series.group or (UNGROUPED if grouped else None)
        lifetime = found["reference"], found["lower_h"], found["upper_h"]
        cells.append(CellHistory(series.name, group, age_h, efficiency, *lifetime))
        decays.append(found)
    if not cells:
        last = read.devices[-1]
        working = last.time_h[last.value > last.value.max() / 2]
        ways = [Way(f"--t0 {float(time_h)!r}h", "to start where it first works") for time_h in working[:1]]
        question = Question(notes[-1].rstrip("."), *ways)
        question.file, question.understood = str(path), read.notes
        raise question
    return Histories(cells, decays, notes)
