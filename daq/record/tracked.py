"""What a campaign has stored about its cells' loads: the tracked power, and how much of the time each load held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.arrays import Array, Mask
from analysis.cell.light import at_one_sun
from analysis.dataset import Cell, Cells, Series
from daq.record.cells import cells_of
from daq.record.record import Record
from daq.settings.campaign import Settings
from daq.settings.load import LoadMode
from db import schema

COLUMNS = ("time_h", "age_h", "held_h", "voltage_v", "current_a")
STEADY = 0.03  # light that changes by more than this share has not merely drifted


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
    """`share_held` is the share of the cell's time on the rig for which it was held, if it was to be."""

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
    light = _light_during(record, key, time_h, held_h) if rows else (time_h, time_h)
    efficiency = at_one_sun(-100 * voltage_v * current_a / one_sun_w, *light)
    return TrackedCourse(time_h, age_h, held_h, voltage_v, current_a, efficiency)


def tracked_cells(record: Record, upto: int | None = None, until_h: float | None = None) -> Cells:
    """The held cells, with their tracked power as their readings, judged by the campaign's rule."""
    state = record.state(upto)
    swept, held = cells_of(state), state.settings.load.held(state.settings.devices)
    cells = []
    for cell in (cell for cell in swept if cell.name in held):
        course = tracked_course(record, record.setup.name(state.setup.key(cell.name) or cell.name), until_h)
        known = np.isfinite(course.efficiency)
        age_h, first = np.unique(course.age_h[known], return_index=True)
        readings = Series.of(age_h, np.maximum(course.efficiency[known][first], 0.0))
        cells.append(Cell(cell.name, readings, cell.attributes, programme=cell.programme))
    # The points are far denser than rounds, so a failure must last as in any logger's series.
    return swept.with_cells(cells).judged(replace(state.rules.failure_rule, window=None))


def swept_cells(cells: Cells, settings: Settings) -> Cells:
    """A campaign's cells as their sweeps show them, also where its verdicts rest on the tracked power."""
    if settings.failure.source == "sweeps" or cells.rule is None:
        return cells
    found = []
    for cell in (cell for cell in cells if cell.course):
        own = cell.course
        percent = 100 * own.voc_v * own.jsc_ma_cm2 * own.ff / settings.sweep.irradiance_mw_cm2
        readings = Series.of(own.age_h, np.where(own.efficiency == 0, 0.0, percent))  # a dead cell has no figures
        found.append(Cell(cell.name, readings, cell.attributes, programme=cell.programme))
    return cells.with_cells(found).judged(cells.rule)


def widest_gap(held: Series, swept: Series) -> tuple[float, float] | None:
    """The age of the sweep from which the held efficiency differs most, and by how much. None without overlap."""
    within = (swept.age_h >= held.age_h.min(initial=np.inf)) & (swept.age_h <= held.age_h.max(initial=0.0))
    if not within.any():
        return None
    age_h = swept.age_h[within]
    gaps = np.interp(age_h, held.age_h, held.efficiency) - swept.efficiency[within]
    widest = np.abs(gaps).argmax()
    return float(age_h[widest]), float(gaps[widest])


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


def _light_during(record: Record, key: str, time_h: Array, held_h: Array) -> tuple[Array, Array]:
    """For each point, the suns and the cell's response to them, as judged for its sweeps in the rounds around it.

    NaN if the cell was in the dark, if the light changed, or if the operator has declared that time void.
    """
    state = record.state()
    polls = record.store.columns(schema.conditions, ("time_h", "suns", "lit", "light_a"))
    readings, visits = state.verdicts.readings, state.visits
    chosen = np.flatnonzero(readings.counts & (readings.cell == state.setup.keys.index(key)))
    if not (polls and chosen.size):
        return np.full(time_h.size, np.nan), np.ones(time_h.size)
    round_h, level = visits.time_h[readings.visit[chosen]], readings.suns[chosen]
    poll_h, asked, lit, light_a = np.array([tuple(poll) for poll in polls], dtype=float).T
    asked = np.where((asked > 0) & (lit != 0), asked, np.nan)

    # A poll's photodiode shows a change that came and went between two rounds.
    strayed = np.abs(
        light_a / asked / np.interp(poll_h, round_h, visits.light_a[readings.visit[chosen]]).clip(1e-12) - 1
    )
    asked[strayed > STEADY] = np.nan
    first, middle, last = (asked[_last_before(poll_h, time_h + share * held_h)] for share in (-1, 0, 0.5))
    known = np.isclose(first, middle, rtol=STEADY) & np.isclose(last, middle, rtol=STEADY)

    stepped = np.append(np.abs(np.diff(np.log(level))) > STEADY, False)
    known &= ~stepped[_last_before(round_h, time_h)] & ~_voided(record, key, time_h)
    suns = np.where(known, middle * np.interp(time_h, round_h, level), np.nan)
    return suns, np.interp(time_h, round_h, readings.response[chosen])


def _last_before(times_h: Array, at_h: Array) -> np.ndarray:
    return np.maximum(times_h.searchsorted(at_h) - 1, 0)


def _voided(record: Record, key: str, time_h: Array) -> Mask:
    found = np.zeros(time_h.size, dtype=bool)
    for void in record.state().evidence.voids:
        if not void.photodiode and void.cell in (None, key):
            found |= (time_h >= void.from_h) & (time_h <= void.to_h)
    return found
