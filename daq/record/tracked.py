"""What a campaign has stored about its cells' loads: the tracked power, and how much of the time each load held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.arrays import Array
from daq.record.record import Record
from daq.record.tracked_light import suns_during
from daq.settings.campaign import Settings
from daq.settings.load import LoadMode
from db import schema

COLUMNS = ("time_h", "age_h", "held_h", "voltage_v", "current_a")


@dataclass(frozen=True, eq=False)
class TrackedCourse:
    """A held cell's stored points. `efficiency` is in % and corrected for the lamp; NaN in dark or unknown light."""

    time_h: Array
    age_h: Array
    held_h: Array
    voltage_v: Array
    current_a: Array
    efficiency: Array


@dataclass(frozen=True)
class CellLoad:
    """`share_held` is the share of the cell's time on the rig for which a source meter held it, if one was to."""

    mode: LoadMode
    text: str
    share_held: float | None


def tracked_course(record: Record, name: str, until_h: float | None = None) -> TrackedCourse:
    """Every stored point of one cell, up to a campaign time. Empty for a cell that was never held."""
    key = record.setup.key(name) or name
    rows = record.store.columns(schema.tracking, COLUMNS, cell=key, time_h__upto=until_h)
    time_h, age_h, held_h, voltage_v, current_a = np.array([tuple(row) for row in rows]).reshape(-1, len(COLUMNS)).T
    settings = record.settings
    one_sun_w = 1e-3 * settings.sweep.irradiance_mw_cm2 * (settings.cells[name].area_cm2 or np.nan)
    suns = suns_during(record, key, time_h, held_h) if rows else time_h
    efficiency = -100 * voltage_v * current_a / (one_sun_w * suns)
    return TrackedCourse(time_h, age_h, held_h, voltage_v, current_a, efficiency)


def tracked_series(record: Record, name: str, until_h: float | None = None) -> tuple[Array, Array]:
    """Age in h and efficiency in %, fit for `find_t80`: points in known light only, at rising ages."""
    course = tracked_course(record, name, until_h)
    kept = np.isfinite(course.efficiency)
    age_h, first = np.unique(course.age_h[kept], return_index=True)
    return age_h, np.maximum(course.efficiency[kept][first], 0.0)


def tracking_rows(record: Record) -> Iterator[Sequence[Any]]:
    """The `tracking` table of an export. The header comes first."""
    yield "cell", "time_h", "age_h", "voltage_v", "current_a", "pce_percent", "held_h"
    for name in record.settings.cells:
        course = tracked_course(record, name)
        efficiency = [None if np.isnan(value) else value for value in course.efficiency.tolist()]
        measured = (column.tolist() for column in (course.time_h, course.age_h, course.voltage_v, course.current_a))
        yield from ((name, *row) for row in zip(*measured, efficiency, course.held_h.tolist(), strict=True))


def cell_loads(record: Record) -> dict[str, CellLoad]:
    """Each cell's load between rounds, by name."""
    settings = record.settings
    held = settings.load.held(settings.devices)
    return {
        name: CellLoad(mode, load_text(settings, mode), _share_held(record, name) if name in held else None)
        for name, mode in settings.load.by_cell(settings.devices).items()
    }


def load_text(settings: Settings, mode: LoadMode) -> str:
    """A load in the words of a report."""
    volts, ohm = settings.load.voltage_v, settings.load.ohm
    if mode == LoadMode.FIXED:
        return "fixed at the last sweep's Vmpp" if volts is None else f"fixed at {volts:g} V"
    if mode == LoadMode.RESISTOR:
        return f"a resistor of {ohm:g} Ω"
    return "maximum-power tracking" if mode == LoadMode.MPPT else "open circuit"


def _share_held(record: Record, name: str) -> float:
    """Of the time from the cell's first sweep to its last sweep or point. Pauses and outages count as not held."""
    key = record.setup.key(name)
    points = record.store.columns(schema.tracking, ("time_h", "held_h"), cell=key)
    visits = record.store.columns(schema.measurements, ("time_h",), cell=key)
    if not (points and visits):
        return 0.0
    held_h = sum(point.held_h for point in points)
    return float(held_h / max(max(visits[-1].time_h, points[-1].time_h) - visits[0].time_h, held_h))
