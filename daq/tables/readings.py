"""The readings that an import starts from: out of users' files, or out of an earlier import."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from daq.record.record import Record
from daq.tables.hints import Hints
from daq.tables.series import read_series
from daq.tables.sweeps import Curve, holds_sweeps, read_sweeps
from db.samples import Sweep

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
PAIRED_H = 0.1  # a forward and a reverse sweep this close together are one measurement
DATED_FROM_S = 1e8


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
    group: str | None = None

    def repeats(self, other: "Reading") -> bool:
        if not self.sweeps:
            return self.efficiency == other.efficiency and not other.sweeps
        return all(any(np.array_equal(new.current_a, old.current_a) for old in other.sweeps) for new in self.sweeps)


def from_files(paths: list[Path], hints: Hints) -> tuple[list[Reading], list[str]]:
    """A folder stands for the tables in it and below it. Returns the readers' notes too."""
    files = [file for path in paths for file in (_tables_in(path) if path.is_dir() else [path])]
    readings, curves, notes = [], [], []
    for file in files:
        if holds_sweeps(file, hints):
            swept = read_sweeps(file, hints, timed=True)
            curves += [_checked(curve, file) for curve in swept.curves if not curve.dark]
            notes += swept.notes
            continue
        table = read_series(file, hints)
        notes += table.notes
        for series in table.devices:
            zero_h, dated = (series.start_utc_s or 0.0) / 3600, series.start_utc_s is not None
            points = zip(series.time_h.tolist(), series.value.tolist(), strict=True)
            readings += [Reading(series.name, zero_h + t, dated, value, group=series.group) for t, value in points]
    return readings + _paired(curves), list(dict.fromkeys(notes))


def from_record(record: Record) -> list[Reading]:
    readings = []
    for visit, sweeps in record.store.swept():
        dated, group = visit.utc_s > DATED_FROM_S + 3600 * visit.age_h, record.settings.cells[visit.cell].group
        given = None if sweeps else visit.efficiency, tuple(sweeps), visit.area_cm2, visit.irradiance_mw_cm2, group
        readings.append(Reading(visit.cell, visit.utc_s / 3600 if dated else visit.age_h, dated, *given))
    return readings


def merged(old: list[Reading], new: list[Reading]) -> list[Reading]:
    known: dict[tuple[str, int], Reading] = {}
    for reading in (*old, *new):
        earlier = known.setdefault((reading.cell, round(3.6e6 * reading.hours)), reading)
        if earlier is not reading and not reading.repeats(earlier):
            when = "one timestamp" if reading.dated else f"{reading.hours:g} h"
            raise InputError(f"duplicate timestamp: {reading.cell} has two different readings at {when}")
    if len({reading.dated for reading in known.values()}) > 1:
        raise InputError("some readings have timestamps and others elapsed times; import them as separate campaigns")
    return list(known.values())


def _tables_in(folder: Path) -> list[Path]:
    files = sorted(f for f in folder.rglob("*") if f.suffix.lower() in SUFFIXES and not f.name.startswith((".", "~$")))
    if not files:
        raise InputError(f"{folder} holds no table ({', '.join(SUFFIXES)})")
    return files


def _checked(curve: Curve, file: Path) -> Curve:
    if curve.hours is None or curve.hours < 0:
        raise InputError(
            f"{file}: the time of the sweep is {'missing' if curve.hours is None else 'negative'}; give it in a time "
            "column (--time), as a date above the table, or in the file's name, as in cell3_48h.csv"
        )
    if curve.area_cm2 is None:
        raise InputError(f"{file}: no area is given, so there is no efficiency; give it with --area-cm2")
    return curve


def _paired(curves: list[Curve]) -> list[Reading]:
    readings: list[Reading] = []
    for curve in sorted(curves, key=lambda curve: (curve.cell, curve.hours or 0.0)):
        size, hours = curve.voltage_v.size, curve.hours or 0.0
        blank = np.zeros(size), np.zeros(size, np.uint32), np.zeros(size, bool)
        sweep, last = (
            Sweep(curve.direction, curve.voltage_v, curve.current_a, *blank),
            readings[-1] if readings else None,
        )
        if last and last.cell == curve.cell and (hours == last.hours or _completes(last, hours, curve.direction)):
            readings[-1] = replace(last, sweeps=(*last.sweeps, sweep))
            continue
        readings.append(
            Reading(curve.cell, hours, curve.dated, None, (sweep,), curve.area_cm2, curve.irradiance_mw_cm2)
        )
    return readings


def _completes(reading: Reading, hours: float, direction: str) -> bool:
    return hours - reading.hours < PAIRED_H and all(sweep.kind != direction for sweep in reading.sweeps)
