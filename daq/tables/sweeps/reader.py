"""The I–V curves in all of a file's tables, checked against physics and against what the file states."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from analysis.cell.iv import MIN_POINTS
from analysis.cell.plausible import Figure, Implausible
from analysis.errors import InputError
from daq.settings.durations import hours as hours_in
from daq.tables.columns.devices import device_columns
from daq.tables.columns.times import best_time_column
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout.files import Kind, OpenFile, opened
from daq.tables.layout.statements import Lines
from daq.tables.layout.table import RowsRejected, Table
from daq.tables.questions import MissingColumn, Question, rows_left_out
from daq.tables.sweeps import checks
from daq.tables.sweeps.curves import SavedCurve
from daq.tables.sweeps.electrical import column_ways, is_swept
from daq.tables.sweeps.file_names import MISSING_TIME, age_in, cell_name, moment_of, numbered
from daq.tables.sweeps.table import Context, curves_in
from daq.tables.sweeps.units import Stated, require_area_unit
from daq.tables.text.dates import StatedTime
from daq.tables.text.quantities import names_voltage
from daq.tables.trials import read_or_ask

SHOWN_REASONS = 5
NO_RESULTS: dict[str, list[float]] = {key: [] for key in checks.RESULTS}


@dataclass(frozen=True)
class SweepFile:
    """`doubts` are about the curves whose figures no cell can have."""

    curves: list[SavedCurve]
    notes: list[str]
    doubts: dict[SavedCurve, Implausible] = field(default_factory=dict)


def read_sweeps(path: Path, hints: Hints = NO_HINTS, timed: bool = False) -> SweepFile:
    """With `timed`, also find out when each curve was taken."""
    with opened(path, hints) as file:
        return sweeps_of(file, timed)


def holds_sweeps(file: OpenFile) -> bool:
    """As opposed to a series, which may list the voltage and current of its maximum too."""
    hints = file.hints
    if hints.value:
        return False
    said = len(file.notes)
    try:
        if not (file.has(SWEEPS) or hints.voltage):
            return bool(hints.current_unit or hints.current)
        table = max(file.tables(SWEEPS), key=lambda own: len(own.rows))
        voltages = [table.named(hints.voltage, "--voltage")] if hints.voltage else table.where(names_voltage)
        return best_time_column(table) is None or any(is_swept(table.numbers(c)) for c in voltages)
    except (InputError, RowsRejected):  # the reader of sweeps will ask
        return True
    finally:
        del file.notes[said:]


def sweeps_of(file: OpenFile, timed: bool = False) -> SweepFile:
    """The same of a file that is open."""
    return read_or_ask(file, partial(_sweeps, timed=timed), lambda read: checks.outcome_of(read.curves))


def _sweeps(file: OpenFile, timed: bool) -> SweepFile:
    tables = file.tables(SWEEPS)
    curves: list[SavedCurve] = []
    doubts: dict[SavedCurve, Implausible] = {}
    unexplained = []
    for table, context in zip(tables, _contexts(file, tables, timed), strict=True):
        try:
            own = file.read(table, partial(curves_in, context=context))
        except MissingColumn:
            if table is tables[-1] and not curves:
                raise
            file.notes.append(rows_left_out(table.lines.tolist(), "a table without a current"))
            continue
        for curve in own[:1]:
            require_area_unit(curve, context.stated, file.hints)
        results = context.stated.results
        file.notes += [
            f"{context.title}: {note}" if context.title and "agree" not in note else note
            for note in checks.disagreements(own, results)
        ]
        doubts |= {curve: doubt for curve in own if (doubt := checks.doubt_about(curve))}
        unexplained += [curve for curve in own if curve in doubts and not checks.file_agrees(curve, results)]
        curves += own
    if not curves:
        cause = f"holds no sweep: one needs {MIN_POINTS} or more points of rising or falling voltage"
        raise Question(f"{cause}; sunsoak t80 reads a series over time")
    _ask_about(file, curves, doubts, unexplained)
    file.notes += [reason for curve in curves for reason in checks.reasons(curve)][:SHOWN_REASONS]
    if any(curve.area_cm2 is None for curve in curves):
        file.notes.append("The file gives no area, so Jsc and PCE are unknown; give it with --area-cm2.")
    return SweepFile(curves, list(dict.fromkeys(file.notes)), doubts)


def _ask_about(
    file: OpenFile, curves: list[SavedCurve], doubts: dict[SavedCurve, Implausible], unexplained: list[SavedCurve]
) -> None:
    """A wrong scale spoils every curve, also those that it leaves plausible. A wrong shape spoils only its own."""
    hints = file.hints
    for curve in unexplained if not hints.keep_implausible else ():
        doubt = doubts[curve]
        if doubt.figure == Figure.IRRADIANCE and hints.irradiance and curve.metrics.status != "dark":
            continue  # the user has said so
        lit = sum(not each.dark and (each in doubts or each.metrics.status != "dark") for each in curves)
        alone = doubt.figure == Figure.FILL_FACTOR or curve.metrics.status in ("dark", "open")
        if len(unexplained) >= (lit if alone else lit / 4) and not (hints.skip_bad and curve.hours is not None):
            raise checks.question_about(curve, doubt, hints)
    file.notes += [f"Implausible: {checks.sentence(curve, doubt)}." for curve, doubt in doubts.items()][:SHOWN_REASONS]


def _goes_on(before: Table, after: Table) -> bool:
    """Whether the voltage takes up where it was, with a step like those before and after."""
    if device_columns(after):
        return True
    around, given = before.followed_by(after, 2), after.hints.voltage
    voltages = [around.named(given, "--voltage")] if given else around.where(names_voltage) or [0]
    steps = np.diff(around.readable_numbers(voltages[0]))
    steps = steps[~np.isnan(steps)]
    return bool((steps > 0).all() or (steps < 0).all())


SWEEPS = Kind("a voltage", names_voltage, lambda hints: hints.voltage, column_ways, _goes_on, needs_header=False)


def _contexts(file: OpenFile, tables: list[Table], timed: bool) -> Iterator[Context]:
    around = file.surroundings
    file.table = tables[0]
    moments = around.each(lambda lines: lines.moment() if timed else None)
    differ = len(set(moments)) > 1
    found = zip(
        around.each(Lines.areas),
        around.each(Lines.lights),
        around.each(Lines.unclear_lights),
        around.each(checks.stated_results, inherited=False),
        around.each(Lines.sample),
        around.titles(),
        moments,
        strict=True,
    )
    for areas, lights, unclear_lights, results, sample, title, moment in found:
        # Tables that each state their own time or sample are not all at the one in the file's name.
        own_moment = age_in(title, "the tables' titles") or (moment if differ else moment_of(file.path, moment))
        cell = sample if sample and sample in title else cell_name(file.path, sample)
        if file.hints.every and (counted := numbered(file.path, hours_in(file.hints.every))):
            cell, own_moment = counted
        elif own_moment is None and file.hints.missing_time:
            own_moment = StatedTime(hours_in(file.hints.missing_time), dated=False, source=MISSING_TIME)
        stated = Stated(areas, lights, unclear_lights, NO_RESULTS | results)
        yield Context(stated, file.hints.cell or cell, title, timed, own_moment)
