"""The curves in one table: a column for each, or one after another."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Array, Indices
from analysis.cell.iv import MIN_POINTS
from analysis.cell.plausible import ONE_SUN_MW_CM2
from daq.tables.columns.attributes import Attributes
from daq.tables.columns.devices import device_columns, filled_down, rows_by_label
from daq.tables.columns.times import best_time_column, read_times
from daq.tables.layout.table import Table
from daq.tables.sweeps.curves import SavedCurve, is_one_curve, runs_backwards, sweeps_in, with_sign_restored
from daq.tables.sweeps.electrical import cell_in, column_pairs
from daq.tables.sweeps.file_names import age_in
from daq.tables.sweeps.units import Stated, read_areas, read_currents, read_irradiance, read_volts
from daq.tables.text import headers
from daq.tables.text.dates import StatedTime
from daq.tables.text.quantities import direction_in, names_current, names_voltage

SWEEP_WORDS = {"sweep", "scan", "direction", "curve", "kind", "round", "repeat", "cycle", "run"}
MOSTLY = 0.9


@dataclass(frozen=True)
class Context:
    """What is known of one table from outside it. A `moment` is looked for only if the curves are to be `timed`."""

    stated: Stated
    cell: str
    title: str
    timed: bool
    moment: StatedTime | None


def curves_in(table: Table, context: Context) -> list[SavedCurve]:
    pairs, labels = column_pairs(table), device_columns(table)
    group = table.hints.group or ""
    if not (group.isdecimal() or group == "none" or table.where(lambda name: headers.alike(name, group))):
        table.hints = replace(table.hints, group=None)  # the folders may give it
    attributes = Attributes(table, taken=[column for pair in pairs for column in pair])
    labels = attributes.telling_apart(labels) if labels else []
    cells = list(dict.fromkeys(cell_in(table.header[current]) for _, current in pairs))
    areas = read_areas(table, len(cells), context.stated)
    lights = read_irradiance(table, context.stated, [(c, cells.index(cell_in(table.header[c]))) for _, c in pairs])
    blocks, hours, moment = _blocks(table, labels, context)
    volts_in = {voltage: read_volts(table, voltage) for voltage, _ in pairs}
    siblings: dict[tuple[int, str], Array] = {}
    curves = []
    for (voltage, current), light in zip(pairs, lights, strict=True):
        header, volts, own_cell = table.header[current], volts_in[voltage], cell_in(table.header[current])
        age = age_in(header, "the columns' headers") if context.timed else None
        area = areas[cells.index(own_cell)]
        numbers, unit = read_currents(table, current, volts, area, light, context.stated)
        numbers = _in_voltage_order(table, current, numbers, siblings.setdefault((voltage, own_cell), numbers))
        for key, rows in _sweeps(table, blocks, volts, numbers, current):
            first, words = rows[0], " ".join([*key, header])
            own_area = None if np.isnan(area[first]) else float(area[first])
            own_light = float(light[rows].mean())
            signed = with_sign_restored(volts[rows], numbers[rows])
            if signed is not None:
                table.notes.append(
                    f"{header!r} has no sign. sunsoak assumes that the sign changes at its smallest value."
                )
            name = words if len(pairs) > 1 or not key else " ".join(key)
            curves.append(
                SavedCurve(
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
                    dated=bool(moment and moment.dated and not age),
                    moment=age or moment,
                    area_is_nominal=unit.density and not own_area,
                    line=int(table.lines[first]),
                    is_metered=not unit.density and bool(headers.amperes_per(table.title(current))),
                    attributes=attributes.of(rows),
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
        sweeps = sweeps_in(volts[rows])
        if sum(map(len, sweeps)) < MOSTLY * rows.size and is_one_curve(volts[rows], numbers[rows]):
            sweeps = [np.argsort(volts[rows])]
            table.notes.append("The points are in no order, and are taken as one curve.")
        for sweep in sweeps:
            found.append((key, rows[sweep]))
            unused[rows[sweep]] = False
    if unused.any():
        table.notes.append(table.left_out(unused, f"no point of a sweep in {table.header[column]!r}"))
    return found


def _blocks(
    table: Table, labels: list[int], context: Context
) -> tuple[dict[tuple[str, ...], Indices], Array, StatedTime | None]:
    """The rows that share a cell, a sweep's label and a time; each row's hours; and what kind those are."""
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
    hours, moment = np.full(size, np.nan), None
    if context.timed and clock is not None:
        times = read_times(table, clock)
        hours, moment = times.hours, StatedTime(0.0, times.dated, source=f"the column {table.header[clock]!r}")
    elif context.timed and context.moment:
        hours[:], moment = context.moment.hours, context.moment
    return rows_by_label([filled_down(table.texts(c)) for c in keys], size), hours, moment
