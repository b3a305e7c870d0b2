"""The readings that an import starts from, out of users' files."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import isnan
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from daq.settings.durations import hours as hours_in
from daq.tables.columns.attributes import completed, substrates_in
from daq.tables.hints import Hints
from daq.tables.layout.files import notes_by_file, opened
from daq.tables.questions import MissingTime, NoTable, Question, Way
from daq.tables.series import DeviceSeries, from_time_zero, series_in
from daq.tables.sweeps import holds_sweeps
from daq.tables.sweeps.curves import SavedCurve
from daq.tables.sweeps.file_names import (
    LEAST_SOAK_H,
    SAME_TIME_H,
    told_apart,
    top_folders,
    with_their_cells,
    without_counters,
)
from daq.tables.sweeps.over_time import lit_only, settled_times, timed_sweeps
from db.samples import Sweep

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".iv", ".jv", ".asc")
SKIP_FILES = Way("--skip-bad", "to leave such files out")
ONE_MEASUREMENT = 0.1  # repeats of a sweep differ by less than this share


@dataclass(frozen=True, eq=False)
class Reading:
    """An efficiency, or the sweeps that give one. `dated` hours count from 1970."""

    cell: str
    hours: float
    dated: bool
    efficiency: float | None = None
    sweeps: tuple[Sweep, ...] = ()
    area_cm2: float | None = None
    irradiance_mw_cm2: float = 100.0
    attributes: Mapping[str, str] = field(default_factory=dict)
    figures: Mapping[str, float] = field(default_factory=dict)  # Voc, Jsc and FF, where a table gives them

    def repeats(self, other: "Reading") -> bool:
        if not self.sweeps:
            return self.efficiency == other.efficiency and not other.sweeps
        return all(any(np.array_equal(new.current_a, old.current_a) for old in other.sweeps) for new in self.sweeps)


def from_files(paths: list[Path], hints: Hints) -> tuple[list[Reading], list[str]]:
    """A folder stands for the tables in it and below it. Returns the readers' notes too."""
    files = [file for path in paths for file in (_tables_in(path) if path.is_dir() else [path])]
    tracks: list[tuple[Path, DeviceSeries]] = []
    curves: list[tuple[Path, SavedCurve]] = []
    homes: dict[str, set[Path]] = defaultdict(set)  # the folders of each cell's files
    said, notes, refusals = [], [], []
    for path in files:
        try:
            with opened(path, replace(hints, group="none") if hints.group == "folder" else hints) as file:
                if path not in paths and file.is_prose():
                    raise NoTable("it holds no table")
                if holds_sweeps(file):
                    curves += [(path, curve) for curve in timed_sweeps(file, files)]
                else:
                    zero_h = hours_in(hints.t0) if hints.t0 else 0.0
                    devices = from_time_zero(series_in(file).devices, zero_h, hints.skip_bad, file.notes)
                    tracks += [(path, series) for series in devices]
            said.append((path, file.notes))
        except Question as question:
            # A folder may also hold notes and the like.
            if len(files) == 1 or not (hints.skip_bad or (isinstance(question, NoTable) and path not in paths)):
                may_go = (tracks or curves or not question.ways) and not isinstance(question, MissingTime)
                if len(files) > 1 and may_go:
                    question.ways += (SKIP_FILES,) * all(way.options != SKIP_FILES.options for way in question.ways)
                raise
            refusals.append(question)
            notes.append(f"{path.name} was left out: {question.cause}.")
    if not said:
        raise refusals[0]
    curves = settled_times(curves, hints, notes)
    if not hints.cell:
        curves = without_counters(told_apart(with_their_cells(curves, notes)), notes)
    if hints.t0 and curves:
        notes.append("--t0 is for efficiency series, and changes nothing for sweeps.")
    readings = []
    for path, series in _series_apart(tracks):
        homes[hints.cell or series.name].add(path.absolute().parent)
        readings += _readings(series, hints)
    readings += _paired(lit_only(curves, notes), notes)
    if not readings:
        raise Question(f"{paths[0]}: no sweep in these files is of a lit cell. {' '.join(notes[-1:])}".strip("."))
    if len({reading.cell for reading in readings}) == len(readings) > 1:
        notes.append("Every cell has one reading. If the files are all of one cell, give its name with --cell.")
    for path, curve in curves:
        homes[curve.cell].add(path.absolute().parent)
    if curves or len(files) > 1:
        readings = _described(readings, homes, hints, notes)
    notes += _late_starts(readings) if curves else []
    return readings, list(dict.fromkeys(notes_by_file(said) + notes))


def _series_apart(tracks: list[tuple[Path, DeviceSeries]]) -> list[tuple[Path, DeviceSeries]]:
    """Series of one name in several folders are of several cells, if they are not the same and overlap in time."""
    spans = defaultdict(list)
    for path, series in tracks:
        start_h, end_h = series.time_h[[0, -1]] + (series.start_utc_s or 0.0) / 3600 if series.time_h.size else (0, 0)
        spans[series.name].append((start_h, end_h, series.value[:1].tolist(), path.parent))
    shared = {
        name
        for name, own in spans.items()
        if any(b[0] < a[1] and a[2] != b[2] and a[3] != b[3] for a, b in pairwise(sorted(own)))
    }
    return [(path, replace(s, name=f"{path.parent.name} {s.name}") if s.name in shared else s) for path, s in tracks]


def _described(readings: list[Reading], homes: dict[str, set[Path]], hints: Hints, notes: list[str]) -> list[Reading]:
    """With the substrates that the cells' names tell, and a group for each folder of several cells."""
    each = {reading.cell: dict(reading.attributes) for reading in readings}
    folders = top_folders({cell: homes[cell] for cell in each})
    substrates = dict(zip(each, substrates_in(list(each)), strict=False))
    are_groups = len(set(folders.values())) < len(folders) and folders != substrates
    if (
        folders
        and (hints.group or are_groups)
        and hints.group != "none"
        and not any("group" in x for x in each.values())
    ):
        notes.append(f"Each folder is a group: {', '.join(dict.fromkeys(folders.values()))}. --group none pools them.")
        each = {cell: own | {"group": folders[cell]} for cell, own in each.items()}
    elif hints.group not in (None, "none") and not any("group" in own for own in each.values()):
        notes.append(f"--group is ignored: the files have no column {hints.group!r}, and no folders tell the groups.")
    completed(list(each), list(each.values()), hints, notes)
    return [replace(reading, attributes=each[reading.cell]) for reading in readings]


def _late_starts(readings: list[Reading]) -> list[str]:
    firsts: dict[str, float] = {}
    for reading in readings:
        if not reading.dated:
            firsts[reading.cell] = min(reading.hours, firsts.get(reading.cell, reading.hours))
    late = [cell for cell, first_h in firsts.items() if first_h > LEAST_SOAK_H]
    if not late:
        return []
    others = f", as {len(late) - 1:,} more do," if len(late) > 1 else ""
    return [f"{late[0]!r} starts late{others} at {firsts[late[0]]:g} h. What it lost before is not seen."]


def _tables_in(folder: Path) -> list[Path]:
    found = (file for file in folder.rglob("*") if file.suffix.lower() in SUFFIXES and file.is_file())
    files = sorted(file for file in found if not file.name.startswith((".", "~$")))
    if not files:
        raise InputError(f"{folder} holds no table ({', '.join(SUFFIXES)})")
    return files


def _readings(series: DeviceSeries, hints: Hints) -> list[Reading]:
    zero_h, dated = (series.start_utc_s or 0.0) / 3600, series.start_utc_s is not None
    columns = (each.tolist() for each in (series.time_h, series.value, *series.figures.values()))
    return [
        Reading(
            hints.cell or series.name,
            zero_h + time_h,
            dated,
            value,
            attributes=series.attributes,
            figures={name: figure for name, figure in zip(series.figures, figures, strict=True) if not isnan(figure)},
        )
        for time_h, value, *figures in zip(*columns, strict=True)
    ]


def _paired(curves: list[SavedCurve], notes: list[str]) -> list[Reading]:
    """The sweeps of one cell at one time are one reading."""
    measurements: list[list[SavedCurve]] = []
    for curve in sorted(curves, key=lambda curve: (curve.cell, curve.hours or 0.0)):
        if measurements and _completes(measurements[-1], curve):
            measurements[-1].append(curve)
        else:
            measurements.append([curve])
    if uneven := [own[0] for own in measurements if _differ(own)]:
        notes.append(
            f"In {len(uneven):,} readings, the first of {uneven[0].cell!r}, sweeps of one direction and one time "
            f"differ by over {ONE_MEASUREMENT:.0%}, and were averaged. If they are of several cells, name them apart."
        )
    return [
        Reading(
            first.cell,
            first.hours or 0.0,
            first.dated,
            sweeps=tuple(map(_sweep, [first, *rest])),
            area_cm2=first.area_cm2,
            irradiance_mw_cm2=first.irradiance_mw_cm2,
            attributes=first.attributes,
        )
        for first, *rest in measurements
    ]


def _completes(measurement: list[SavedCurve], curve: SavedCurve) -> bool:
    first = measurement[0]
    later_h = (curve.hours or 0.0) - (first.hours or 0.0)
    new_direction = all(each.direction != curve.direction for each in measurement)
    return first.cell == curve.cell and (not later_h or (later_h < SAME_TIME_H and new_direction))


def _differ(measurement: list[SavedCurve]) -> bool:
    for direction in ("forward", "reverse"):
        own = [curve.metrics.pce_percent or 0.0 for curve in measurement if curve.direction == direction]
        if own and min(own) < (1 - ONE_MEASUREMENT) * max(own):
            return True
    return False


def _sweep(curve: SavedCurve) -> Sweep:
    size = curve.voltage_v.size
    unknown = np.zeros(size), np.zeros(size, np.uint32), np.zeros(size, bool)
    return Sweep(curve.direction, curve.voltage_v, curve.current_a, *unknown)
