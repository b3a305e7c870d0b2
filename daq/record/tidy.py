"""A campaign as tidy tables. Every column's name carries its unit."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import repeat
from math import inf
from typing import Any

from analysis.campaign.records import DEPARTURES
from daq.record.lifetimes import counted_cells, ends_of
from daq.record.record import Record
from db import schema
from db.rows import Action, Event, Outcome, Refit

Rows = Iterator[Sequence[Any]]  # the header comes first


def sweeps(record: Record) -> Rows:
    about = "cell", "round", "repeat", "direction", "age_h", "area_cm2", "irradiance_mw_cm2"
    yield *about, "voltage_v", "current_a", "since_start_s", "status_word", "clipped"
    for span in record.batches():
        for visit, taken in record.store.swept(**span):
            for sweep in taken:
                own = (
                    visit.cell,
                    visit.round,
                    visit.repeat,
                    sweep.kind,
                    visit.age_h,
                    visit.area_cm2,
                    visit.irradiance_mw_cm2,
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
    stored = (
        "cell round repeat time_h age_h status efficiency voc_v jsc_ma_cm2 ff vmp_v series_ohm shunt_ohm hysteresis"
    )
    names = [*stored.split(), "light_before_a", "light_after_a", "temperature_c", "utc_s"]
    yield [*("pce_percent" if name == "efficiency" else name for name in names[:-1]), "utc"]
    for *row, utc_s in record.store.columns(schema.measurements, names):
        yield [*row, _utc(record, utc_s)]


def readings(record: Record) -> Rows:
    """What each round made of each cell: one efficiency, corrected for the lamp, or the cause why there is none."""
    yield "cell", "round", "age_h", "pce_percent", "cause", "state"
    yield from record.store.columns(schema.readings, ("name", "round", "age_h", "efficiency", "cause", "state"))


def lifetimes(record: Record) -> Rows:
    yield "cell", "lower_h", "upper_h", "failed", "state", "t80_h", "group", "lower_round", "upper_round"
    settings = record.settings
    grouped = any(cell.group for cell in settings.cells.values())
    for cell in counted_cells(record.current_state()):
        lower_h, upper_h, lower_round, upper_round = ends_of(cell)
        group = settings.cells[cell.name].group or ("ungrouped" if grouped else None)
        failure = int(upper_h < inf), cell.state, cell.t80_h(settings.failure.level)
        yield cell.name, lower_h, upper_h, *failure, group, lower_round, None if upper_round == inf else upper_round


def decisions(record: Record) -> Rows:
    yield "round", "time_h", "cell", "decision"
    for outcome in record.store.all(Outcome, eventful=True):
        for kind in DEPARTURES:
            yield from ((outcome.round, outcome.time_h, name, kind) for name in outcome.decision[kind])


def fits(record: Record) -> Rows:
    yield "round", "failures", "model", "quantity", "value", "lower", "upper", "time_unit"
    for refit in record.store.all(Refit):
        for model in refit.result["models"]:
            for name, estimate in model.get("intervals", {}).items():
                yield refit.round, refit.result["failures"], model["name"], name, *estimate.values(), "h"


def conditions(record: Record) -> Rows:
    names = "time_h", "age_h", "unknown_h", "lit", "suns", "light_a", "temperature_c", "setpoint_c"
    yield names
    yield from record.store.columns(schema.conditions, names, changed=True)


def events(record: Record) -> Rows:
    yield "time_h", "utc", "level", "topic", "text"
    yield from ((e.time_h, _utc(record, e.utc_s), e.level, e.topic, e.text) for e in event_log(record))


def event_log(record: Record, last: int | None = None, until_h: float | None = None) -> list[Event]:
    """The controller's events and the operator's actions, in order of time."""
    store, until = record.store, None if until_h is None else until_h + 1e-6
    actions = [
        Event(
            a.utc_s,
            a.time_h,
            "operator",
            a.kind,
            " ".join(filter(None, [f"{a.kind.title()}:", a.cell, a.text])).rstrip(":"),
        )
        for a in store.all(Action, last, time_h__upto=until)
    ]
    found = sorted([*store.all(Event, last, time_h__upto=until), *actions], key=lambda event: event.time_h)
    return found[-last:] if last else found


def _utc(record: Record, utc_s: float) -> str | None:
    undated = record.settings.rules.imported and utc_s < 3e8
    return None if undated else datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="seconds")


TABLES: dict[str, Callable[[Record], Rows]] = {
    table.__name__: table for table in (lifetimes, readings, measurements, decisions, fits, conditions, events, sweeps)
}


def as_dicts(record: Record, name: str) -> list[dict[str, Any]]:
    header, *rows = TABLES[name](record)
    return [dict(zip(header, row, strict=True)) for row in rows]
