"""Which columns of a table of sweeps are voltages and currents, and which only repeat them."""

import re

import numpy as np

from analysis.arrays import Array
from analysis.cell.iv import MIN_POINTS
from daq.tables.layout.table import Table
from daq.tables.questions import MissingColumn, Way
from daq.tables.sweeps.file_names import AGE
from daq.tables.text import headers
from daq.tables.text.quantities import (
    FORWARD,
    REVERSE,
    direction_in,
    first_word,
    names_current,
    names_time,
    names_voltage,
)

DERIVED = "abs absolute log ln fit fitted norm normalized normalised average mean avg std stdev err error range"
# A device simulator lists the parts of the current beside their sum.
TOTAL = re.compile(r"[ij]_?(?:tot|total|ext)|total current(?: density)?")
ABOUT_A_CURVE = {*FORWARD, *REVERSE, *DERIVED.split(), "light", "dark", "scan", "voltage", "current", "density", "curr"}
QUANTITY = re.compile(r"[uvij]|currentdensity|m?v|ma|m?a/c?m[2²]|cm[2²]?|\W+")
SAME_CURVE = 0.005
MOST_COLUMNS = 24  # that are tried as a voltage or a current
EVEN_STEPS = 0.2  # of the mean step


def column_pairs(table: Table) -> list[tuple[int, int]]:
    """Each current with the voltage to its left. Of a current and its density, the density is taken."""
    voltages = _voltages(table)
    currents = _currents(table, voltages)
    if currents[0] < voltages[0]:
        pairs = [(min((v for v in voltages if v > c), default=voltages[-1]), c) for c in currents]
    else:
        pairs = [(max(v for v in voltages if v < c), c) for c in currents]
    repeats = _repeats(table, pairs)
    pairs = [(voltage, current) for voltage, current in pairs if current not in repeats]
    densities = [pair for pair in pairs if is_density(table.title(pair[1]))]
    pairs = densities if 2 * len(densities) == len(pairs) else pairs
    used_voltages, used_currents = sorted({v for v, _ in pairs}), [c for _, c in pairs]
    table.notes.append(f"Voltage is {table.listed(used_voltages)}; current is {table.listed(used_currents)}.")
    others = [c for c in table.numeric_columns() if table.header[c][:1].lower() in "uv" and c not in voltages]
    if swept := [c for c in others if not table.hints.voltage and is_swept(table.readable_numbers(c))]:
        table.notes.append(f"{table.listed(swept)} may be the voltage of another curve, which --voltage would read.")
    return pairs


def is_density(header: str) -> bool:
    unit = headers.amperes_per(header)
    return unit[1] if unit else bool(re.search("density|dichte", headers.plain(header))) or _lettered_j(header)


def _lettered_j(header: str) -> bool:
    return first_word(header).startswith("j") or headers.words(header)[-1:] == ("j",)


def cell_in(header: str) -> str:
    """What is left of a header without its quantity, unit and direction."""
    parts = re.split(r"[_\s]+", re.sub(r"[(\[][^)\]]*[)\]]", " ", AGE.sub(" ", header)))
    return " ".join(p for p in parts if p and p.lower() not in ABOUT_A_CURVE and not QUANTITY.fullmatch(p.lower()))


def column_ways(table: Table) -> list[Way]:
    """Each column as the current, with the nearest one to its left that could be the voltage."""
    numeric = table.numeric_columns()[:MOST_COLUMNS]
    voltages = table.where(names_voltage) or _stepped_columns(table) or numeric[:1]
    ways = []
    for current in (c for c in numeric if c not in voltages):
        voltage = max((v for v in voltages if v < current), default=voltages[0])
        when = f"if {table.header[current]!r} is the current, and {table.header[voltage]!r} the voltage"
        ways.append(Way(f"--voltage {table.reference(voltage)} --current {table.reference(current)}", when))
    return ways


def is_swept(volts: Array) -> bool:
    """Whether a voltage goes step by step over a wide range, as opposed to one that a tracker holds."""
    known = volts[np.abs(volts) < 1e30]
    steps = np.diff(known)
    steps = steps[steps != 0]
    if steps.size < max(MIN_POINTS - 1, known.size / 50):
        return False
    size = np.median(np.abs(steps))
    steady = np.mean(np.sign(steps[1:]) == np.sign(steps[:-1])) > 0.7
    low, high = np.quantile(known, [0.05, 0.95])
    # A tracker's voltage also falls to zero each night, but in a jump and not in its usual steps.
    return bool(steady and high - low > 0.5 * max(abs(low), abs(high)) and 2000 * size > high - low)


def _stepped_columns(table: Table) -> list[int]:
    """Those that could be a swept voltage: the ones with even steps, or else the most even."""
    unevenness = {}
    for column in table.numeric_columns()[:MOST_COLUMNS]:
        numbers = table.readable_numbers(column)
        counts_rows = np.array_equal(np.diff(numbers), np.ones(numbers.size - 1))
        if is_swept(numbers) and not counts_rows:
            steps = np.abs(np.diff(numbers[np.abs(numbers) < 1e30]))
            unevenness[column] = np.ptp(np.quantile(steps, [0.1, 0.9])) / max(steps.mean(), 1e-300)
    ranked = sorted(unevenness, key=unevenness.__getitem__)
    return [column for column in ranked if unevenness[column] < EVEN_STEPS] or ranked[:1]


def _voltages(table: Table) -> list[int]:
    if table.hints.voltage:
        return [table.named(table.hints.voltage, "--voltage")]
    titles = {c: table.title(c) for c in table.numeric_columns()}
    found = [c for c, name in titles.items() if names_voltage(name) and not headers.amperes_per(name)]
    if not found and not table.headed and len(titles) == 2:
        found = _stepped_columns(table)[:1]
    if not found:
        cause = "no column is a voltage" + ("" if table.headed else ": there is no header")
        raise MissingColumn(cause, *column_ways(table))
    return found


def _currents(table: Table, voltages: list[int]) -> list[int]:
    if table.hints.current:
        return [table.named(table.hints.current, "--current")]
    others = table.numeric_columns(voltages)
    named = [c for c in others if names_current(table.title(c))]
    named = named or [c for c in others if headers.words(table.header[c])[-1:] in (("i",), ("j",))]  # as in "px1_J"
    totals = [c for c in named if TOTAL.fullmatch(re.sub(r"\s*[(\[].*", "", headers.plain(table.header[c])))]
    measured = [c for c in named if not headers.has(table.header[c], DERIVED) and "|" not in table.header[c]]
    if totals or named:
        return totals or measured or named
    others = [c for c in others if not names_time(table.header[c]) and table.header[c]] or others
    if len(others) == 1 or (others and table.hints.current_unit):
        return others
    ways = table.ways(others, "the current", "--current")
    ways += [Way("--current-unit mA/cm2", "if they all are current densities in that unit")] * bool(others)
    raise MissingColumn("no column is a current", *ways)


def _repeats(table: Table, pairs: list[tuple[int, int]]) -> set[int]:
    """The currents that give another column's curve again: in another unit, or without its sign."""
    alike: dict[tuple[int, str, str | None, bool], list[int]] = {}
    for voltage, current in pairs:
        name = table.header[current]
        alike.setdefault((voltage, cell_in(name), direction_in(name), headers.has(name, "dark")), []).append(current)
    repeats = set()
    for columns in (own for own in alike.values() if len(own) > 1):
        numbers = {column: table.numbers(column) for column in columns}
        kinds = {
            c: (bool((numbers[c] < 0).any() and (numbers[c] > 0).any()), is_density(table.title(c))) for c in columns
        }
        best = max(columns, key=kinds.__getitem__)
        for column in columns:
            same_kind = kinds[column] == kinds[best] and (
                headers.amperes_per(table.title(column)) == headers.amperes_per(table.title(best))
            )
            if not same_kind and _proportional(np.abs(numbers[column]), np.abs(numbers[best])):
                repeats.add(column)
    return repeats


def _proportional(a: Array, b: Array) -> bool:
    both = (a < 1e30) & (b < 1e30) & (a > 1e-30) & (b > 1e-30)
    ratio = a[both] / b[both]
    return bool(both.any() and np.median(np.abs(ratio / np.median(ratio) - 1)) < SAME_CURVE)
