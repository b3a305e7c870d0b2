"""I–V curves: a column for each, one after another, or a table for each."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from analysis.arrays import Array, Indices
from analysis.cell.iv import MIN_POINTS
from analysis.cell.plausible import ONE_SUN_MW_CM2, Figure, Implausible
from analysis.errors import InputError
from daq.settings.durations import hours as hours_in
from daq.tables import checks, headers
from daq.tables.curves import Curve, runs_backwards, sweeps_in, with_sign_restored
from daq.tables.devices import device_columns, filled_down, rows_by_label
from daq.tables.electrical import cell_in, column_pairs, column_ways, is_swept
from daq.tables.file_names import age_in, cell_name, moment_of, numbered
from daq.tables.hints import NO_HINTS, Hints
from daq.tables.layout import Kind, OpenFile, opened
from daq.tables.quantities import direction_in, names_current, names_voltage
from daq.tables.questions import MissingColumn, Question, rows_left_out
from daq.tables.statements import Lines, Moment
from daq.tables.table import RowsRejected, Table
from daq.tables.times import best_time_column, read_times
from daq.tables.units import Stated, read_areas, read_currents, read_irradiance, read_volts, require_area_unit

SWEEP_WORDS = {"sweep", "scan", "direction", "curve", "kind", "round", "repeat", "cycle", "run"}
NO_RESULTS: dict[str, list[float]] = {key: [] for key in checks.RESULTS}


@dataclass(frozen=True)
class SweepFile:
    """`doubts` are about the curves whose figures no cell can have."""

    curves: list[Curve]
    notes: list[str]
    doubts: dict[Curve, Implausible] = field(default_factory=dict)


@dataclass(frozen=True)
class _Context:
    """What is known of one table from outside it. A `moment` is looked for only if the curves are to be `timed`."""

    stated: Stated
    cell: str
    title: str
    timed: bool
    moment: Moment | None


def read_sweeps(path: Path, hints: Hints = NO_HINTS, timed: bool = False) -> SweepFile:
    """With `timed`, also find out when each curve was taken."""
    with opened(path, hints) as file:
        return sweeps_of(file, timed)


def holds_sweeps(file: OpenFile) -> bool:
    """As opposed to a series, which may list the voltage and current of its maximum too."""
    hints = file.hints
    if hints.value or hints.voltage:
        return not hints.value
    said = len(file.notes)
    try:
        if not file.has(SWEEPS):
            return bool(hints.current_unit or hints.current)
        table = max(file.tables(SWEEPS), key=lambda own: len(own.rows))
        return best_time_column(table) is None or any(is_swept(table.numbers(c)) for c in table.where(names_voltage))
    except (InputError, RowsRejected):  # the reader of sweeps will ask
        return True
    finally:
        del file.notes[said:]


def sweeps_of(file: OpenFile, timed: bool = False) -> SweepFile:
    tables = file.tables(SWEEPS)
    curves: list[Curve] = []
    doubts: dict[Curve, Implausible] = {}
    unexplained = []
    for table, context in zip(tables, _contexts(file, tables, timed), strict=True):
        try:
            own = file.read(table, partial(_curves, context=context))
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
    if any(curve.area_cm2 is None for curve in curves):
        file.notes.append("The file gives no area, so Jsc and PCE are unknown; give it with --area-cm2.")
    return SweepFile(curves, list(dict.fromkeys(file.notes)), doubts)


def _ask_about(file: OpenFile, curves: list[Curve], doubts: dict[Curve, Implausible], unexplained: list[Curve]) -> None:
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
    file.notes += [f"Implausible: {checks.sentence(curve, doubt)}." for curve, doubt in list(doubts.items())[:5]]


def _goes_on(before: Table, after: Table) -> bool:
    """Whether the voltage takes up where it was, with a step like those before and after."""
    if device_columns(after):
        return True
    try:
        rows = [*before.rows[-2:], *after.rows[:2]]
        around = replace(after, rows=rows, lines=after.lines[:1].repeat(len(rows)))
        given = after.hints.voltage
        voltages = [around.named(given, "--voltage")] if given else around.where(names_voltage) or [0]
        steps = np.diff(around.numbers(voltages[0]))
    except (InputError, RowsRejected):  # whatever is wrong with these rows is asked about when they are read
        return True
    return bool((steps > 0).all() or (steps < 0).all())


SWEEPS = Kind("a voltage", names_voltage, lambda hints: hints.voltage, column_ways, _goes_on, needs_header=False)


def _contexts(file: OpenFile, tables: list[Table], timed: bool) -> Iterator[_Context]:
    around = file.surroundings
    file.table = tables[0]
    moments = around.each(lambda lines: lines.moment(file.hints.dates) if timed else None)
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
        own_moment = age_in(title) or (moment if len(set(moments)) > 1 else moment_of(file.path, moment))
        cell = sample if sample and sample in title else cell_name(file.path, sample)
        if file.hints.every:
            cell, own_moment = numbered(file.path, hours_in(file.hints.every))
        stated = Stated(areas, lights, unclear_lights, NO_RESULTS | results)
        yield _Context(stated, file.hints.cell or cell, title, timed, own_moment)


def _curves(table: Table, context: _Context) -> list[Curve]:
    pairs, labels = column_pairs(table), device_columns(table)
    cells = list(dict.fromkeys(cell_in(table.header[current]) for _, current in pairs))
    areas, light = read_areas(table, len(cells), context.stated), read_irradiance(table, context.stated)
    blocks, hours, dated = _blocks(table, labels, context)
    volts_in = {voltage: read_volts(table, voltage) for voltage, _ in pairs}
    siblings: dict[tuple[int, str], Array] = {}
    curves = []
    for voltage, current in pairs:
        header, volts, own_cell = table.header[current], volts_in[voltage], cell_in(table.header[current])
        age = age_in(header) if context.timed else None
        area = areas[cells.index(own_cell)]
        numbers, unit = read_currents(table, current, volts, area, light, context.stated)
        numbers = _in_voltage_order(table, current, numbers, siblings.setdefault((voltage, own_cell), numbers))
        for key, rows in _sweeps(table, blocks, volts, numbers, current):
            first, words = rows[0], " ".join([*key, header])
            own_area = None if np.isnan(area[first]) else float(area[first])
            own_light = float(light[rows].mean())
            signed = with_sign_restored(volts[rows], numbers[rows])
            if signed is not None:
                table.notes.append(f"{header!r} has no sign, and is taken to change it where it is smallest.")
            name = words if len(pairs) > 1 or not key else " ".join(key)
            curves.append(
                Curve(
                    name=f"{context.title}: {name}" if context.title else name,
                    cell=" ".join(key[: len(labels)]) or f"{context.cell} {own_cell if len(cells) > 1 else ''}".strip(),
                    # The label comes first: curves that share a voltage column are all listed in one order.
                    direction=direction_in(words) or ("forward" if volts[rows[-1]] > volts[first] else "reverse"),
                    dark=headers.has(words, "dark") or not own_light,
                    voltage_v=volts[rows],
                    current_a=(numbers[rows] if signed is None else signed) * unit.amperes(own_area),
                    area_cm2=own_area or (1.0 if unit.density else None),
                    irradiance_mw_cm2=own_light or ONE_SUN_MW_CM2,
                    hours=age.hours if age else None if np.isnan(hours[first]) else float(hours[first]),
                    dated=dated and not age,
                    area_is_nominal=unit.density and not own_area,
                    line=int(table.lines[first]),
                    amperes_per=unit.amperes(own_area),
                )
            )
    return curves


def _in_voltage_order(table: Table, column: int, numbers: Array, sibling: Array) -> Array:
    """`sibling` is the same cell's first column under this voltage."""
    both = ~np.isnan(numbers + sibling)
    if numbers is sibling or both.sum() < MIN_POINTS or not runs_backwards(numbers[both], sibling[both]):
        return numbers
    table.notes.append(
        f"{table.header[column]!r} is listed in the order in which it was measured, and was turned over."
    )
    turned = np.full(numbers.size, np.nan)
    turned[both] = numbers[both][::-1]
    return turned


def _sweeps(
    table: Table, blocks: dict[tuple[str, ...], Indices], volts: Array, numbers: Array, column: int
) -> list[tuple[tuple[str, ...], Indices]]:
    """The rows of each curve in a column, with their labels."""
    whole = ~np.isnan(volts) & ~np.isnan(numbers)
    unused = ~np.isnan(volts) | ~np.isnan(numbers)
    found = []
    for key, rows in blocks.items():
        if "hold" in key:
            unused[rows] = False
            continue
        rows = rows[whole[rows]]
        for sweep in sweeps_in(volts[rows]):
            found.append((key, rows[sweep]))
            unused[rows[sweep]] = False
    if unused.any():
        table.notes.append(table.left_out(unused, f"no point of a sweep in {table.header[column]!r}"))
    return found


def _blocks(table: Table, labels: list[int], context: _Context) -> tuple[dict[tuple[str, ...], Indices], Array, bool]:
    """The rows that share a cell, a sweep's label and a time; each row's hours; and whether those are dates."""
    size = len(table.rows)
    keys = table.where(
        lambda name: headers.has(name, SWEEP_WORDS) and not names_current(name) and not names_voltage(name)
    )
    keys = labels + [
        c for c in keys if table.hints.current is None or c != table.named(table.hints.current, "--current")
    ]
    keys = [c for c in keys if c in labels or 2 * len(set(table.texts(c))) <= size]
    clock = best_time_column(table)
    if clock is not None and MIN_POINTS * len(set(table.texts(clock))) <= size:
        keys.append(clock)
    elif clock is not None and not table.hints.time and (":" not in table.first(clock) or context.moment):
        clock = None  # it times the points within a sweep
    hours, dated = np.full(size, np.nan), False
    if context.timed and clock is not None:
        times = read_times(table, clock)
        hours, dated = times.hours, times.dated
    elif context.timed and context.moment:
        hours[:], dated = context.moment.hours, context.moment.dated
    return rows_by_label([filled_down(table.texts(c)) for c in keys], size), hours, dated
