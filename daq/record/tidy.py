"""A campaign as tidy tables. Every column's name carries its unit."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import repeat
from math import inf, isnan
from typing import Any

import numpy as np

from analysis.campaign.acts import DEPARTURES
from analysis.campaign.verdicts import CellState
from analysis.dataset import FIGURES, Cells
from daq.record.acts import stored_decision
from daq.record.cells import cells_of
from daq.record.perovskite_database import perovskite_database
from daq.record.record import Record
from daq.record.tracked import tracking_rows
from db import schema
from db.rows import Action, ActionKind, Event, Outcome, Refit, Revision, Visit

Rows = Iterator[Sequence[Any]]  # the header comes first


def sweeps(record: Record) -> Rows:
    about = "cell", "round", "repeat", "direction", "age_h", "area_cm2", "irradiance_mw_cm2"
    yield *about, "voltage_v", "current_a", "since_start_s", "status_word", "clipped"
    state = record.state()
    for span in record.batches():
        for stored, taken in record.store.swept(**span):
            visit = state.as_told(stored)
            for sweep in taken:
                own = (
                    record.setup.name(visit.cell),
                    visit.round,
                    visit.repeat,
                    sweep.kind,
                    visit.age_h,
                    *_area_and_light(record, visit.cell, visit.area_cm2, visit.irradiance_mw_cm2),
                )
                points = (
                    sweep.voltage_v,
                    sweep.current_a,
                    sweep.time_s.astype(float).round(4),
                    sweep.status,
                    1 * sweep.clipped,
                )
                yield from zip(*map(repeat, own), *(column.tolist() for column in points), strict=False)


def measurements(record: Record) -> Rows:
    """As measured: corrected for an amended area, but not for the lamp."""
    names = ["round", "repeat", "time_h", "age_h", "status", "efficiency", "voc_v", "jsc_ma_cm2", "ff", "vmp_v"]
    names += ["series_ohm", "shunt_ohm", "hysteresis", "light_before_a", "light_after_a", "temperature_c"]
    yield ["cell", *("pce_percent" if name == "efficiency" else name for name in names), "utc", "humidity_percent"]
    state = record.state()
    for visit in (state.as_told(each) for span in record.batches() for each in record.store.all(Visit, **span)):
        key, area_cm2, light = visit.cell, visit.area_cm2, visit.irradiance_mw_cm2
        row = {name: getattr(visit, name) for name in names}
        true_area_cm2, true_light = _area_and_light(record, key, area_cm2, light)
        per_area = area_cm2 / true_area_cm2 if area_cm2 and true_area_cm2 else 1.0
        for name, factor in (("efficiency", per_area * light / true_light), ("jsc_ma_cm2", per_area)):
            row[name] = row[name] and row[name] * factor
        yield [record.setup.name(key), *row.values(), _utc(record, visit.utc_s), visit.humidity_percent]


def readings(record: Record) -> Rows:
    """What today's verdicts make of each round: an efficiency corrected for the lamp if it counts, and what is odd."""
    state = record.state()
    found, verdicts, cells = state.verdicts.readings, state.verdicts.cells, cells_of(state)
    about, attributes = _attributes(cells)
    figures = {name: np.full(found.cell.size, np.nan) for name in FIGURES}
    for index, cell in enumerate(cells):
        for name, values in figures.items():
            values[found.cell == index] = getattr(cell.readings, name)
    yield "cell", "round", "age_h", "pce_percent", "cause", "state", "suns", *about, *figures
    last_rounds = dict(zip(found.cell.tolist(), found.round.tolist(), strict=True))
    since = [cell.upper_round or cell.lost_round or last_rounds.get(index, 0) for index, cell in enumerate(verdicts)]
    columns = found.cell, found.round, found.age_h, found.efficiency, found.counts, found.cause, found.suns
    for row in zip(*(each.tolist() for each in (*columns, *figures.values())), strict=True):
        index, round_, age_h, efficiency, counts, cause, suns, *more = row
        cell = cells.cells[index]
        then = cell.state if round_ >= since[index] or cell.state is CellState.EXCLUDED else CellState.ACTIVE
        judged = efficiency if counts else None, str(cause), str(then), suns
        yield cell.name, round_, age_h, *judged, *attributes[index], *(None if isnan(each) else each for each in more)


def lifetimes(record: Record) -> Rows:
    cells = cells_of(record.state())
    about, attributes = _attributes(cells, without="group")
    yield "cell", "lower_h", "upper_h", "failed", "state", "t80_h", "group", "lower_round", "upper_round", *about
    for cell, own in zip(cells, attributes, strict=True):
        if cell.has_lifetime:
            ends = cell.lower_h, inf if cell.upper_h is None else max(cell.upper_h, 1e-9)
            rounds = [None if each in (None, inf) else each for each in cell.rounds or (None, None)]
            yield cell.name, *ends, int(cell.failed), str(cell.state), cell.t80_h, cells.group_of(cell), *rounds, *own


def _attributes(cells: Cells, without: str = "") -> tuple[list[str], list[list[str | None]]]:
    """The names of the attributes that some cell has, and each cell's values.

    The channel is left out, since a reader of the table might take it for the cell's name.
    """
    names = list(dict.fromkeys(key for cell in cells for key in cell.attributes))
    names = [name for name in names if name not in ("channel", without)]
    return names, [[cell.attributes.get(name) for name in names] for cell in cells]


def decisions(record: Record) -> Rows:
    yield "round", "time_h", "cell", "decision"
    for outcome in record.store.all(Outcome, eventful=True):
        decision = stored_decision(outcome)
        for kind in (*DEPARTURES, "returned"):
            yield from ((outcome.round, outcome.time_h, n, kind) for n in record.setup.names(getattr(decision, kind)))


def revisions(record: Record) -> Rows:
    yield "round", "time_h", "cell", "before", "after", "reason"
    for each in record.store.all(Revision):
        yield each.round, each.time_h, record.setup.name(each.cell), each.before, each.after, each.reason


def fits(record: Record) -> Rows:
    yield "round", "failures", "model", "quantity", "value", "lower", "upper", "time_unit"
    for refit in record.store.all(Refit):
        for model in refit.result["models"]:
            for name, estimate in model.get("intervals", {}).items():
                yield refit.round, refit.result["failures"], model["name"], name, *estimate.values(), "h"


def conditions(record: Record) -> Rows:
    names: tuple[str, ...] = "time_h", "age_h", "unknown_h", "lit", "suns", "light_a", "temperature_c", "setpoint_c"
    names += "humidity_percent", "air_c"
    yield names
    yield from record.store.columns(schema.conditions, names, changed=True)


def events(record: Record) -> Rows:
    yield "time_h", "utc", "level", "topic", "text"
    yield from ((e.time_h, _utc(record, e.utc_s), e.level, e.topic, e.text) for e in event_log(record))


def event_log(record: Record, last: int | None = None, until_h: float | None = None) -> list[Event]:
    """The controller's events and the operator's actions, in order of time."""
    store, until = record.store, None if until_h is None else until_h + 1e-6
    actions = [
        Event(action.utc_s, action.time_h, "operator", action.kind, _in_words(record, action))
        for action in store.all(Action, last, time_h__upto=until)
    ]
    found = sorted([*store.all(Event, last, time_h__upto=until), *actions], key=lambda event: event.time_h)
    return found[-last:] if last else found


def _in_words(record: Record, action: Action) -> str:
    parts = [f"{action.kind.capitalize()}:", record.setup.name(action.cell)]
    if action.from_h is not None and action.to_h is not None:
        parts.append(f"from {action.from_h:.2f} to {action.to_h:.2f} h.")
    if action.kind == ActionKind.RECALIBRATE:
        parts.append(f"{action.value:g} suns.")
    words = " ".join(filter(None, [*parts, action.text])).rstrip(":")
    return f"{words} (by {action.who})" if action.who else words


def _area_and_light(record: Record, key: str, area_cm2: float | None, light: float) -> tuple[float | None, float]:
    """The area and irradiance as now believed. An imported reading has its own."""
    if record.settings.rules.imported:
        return area_cm2, light
    return record.setup.cells[key].area_cm2, record.settings.sweep.irradiance_mw_cm2


def _utc(record: Record, utc_s: float) -> str | None:
    undated = record.settings.rules.imported and utc_s < 3e8
    return None if undated else datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="seconds")


TABLES: dict[str, Callable[[Record], Rows]] = {
    table.__name__: table
    for table in (lifetimes, readings, measurements, decisions, revisions, fits, conditions, events, sweeps)
} | {"tracking": tracking_rows, "perovskite_database": perovskite_database}


def as_dicts(record: Record, name: str) -> list[dict[str, Any]]:
    header, *rows = TABLES[name](record)
    return [dict(zip(header, row, strict=True)) for row in rows]
