"""What a series' columns say of the efficiency: which to take, its sign, and when to divide it by the light."""

import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from analysis.arrays import Array, Mask
from analysis.cell.iv import OVERFLOW
from analysis.cell.light import at_one_sun
from analysis.cell.plausible import MOST_PERCENT, ONE_SUN_MW_CM2
from daq.tables.columns.light import LightColumn
from daq.tables.layout.table import Table
from daq.tables.questions import MissingColumn, Question, Way
from daq.tables.text import headers
from daq.tables.text.quantities import (
    EFFICIENCY,
    FORWARD,
    GROUP_WORDS,
    POWER,
    REVERSE,
    direction_in,
    names_light,
    names_power,
    names_time,
    names_voltage,
)

OTHER = (
    "index round temp temperature humidity rh pressure irradiance radiation intensity suns voc jsc isc ff fill "
    "vmp vmpp imp jmp jmpp voltage current area std stdev sd error mean average unnamed "
    "censored failed event status count removed setpoint loss"
)
SPREADS = "std stdev sd error norm normalized normalised"
LOSS = "loss degradation drop decrease change"
ROW_COUNTERS = {("no",), ("nr",), ("n",), ("point",), ("step",), ("cycle",)}
SAME_SHAPE = 0.02  # columns whose ratio stays within this differ by a factor only
MOST_TRIED = 10  # columns, as the efficiency
FIGURE_WORDS = {"voc_v": "voc", "jsc_ma_cm2": "jsc", "ff": "ff fill"}
SWEEP_POINTS, SWEEP_H = 10, 1.0  # a sweep has at least so many points, and is over sooner
RELATIVE_PERCENT = (85, 115)  # an "efficiency" that starts here is a share of the first reading


@dataclass(frozen=True, eq=False)
class Measure:
    """One device's column, or that of all the devices in a long table. `column` is where it stands."""

    name: str
    column: int
    numbers: Array


def read_measures(table: Table, taken: list[int], long: bool, light: LightColumn | None) -> list[Measure]:
    """Positive for a working cell, and for steady light. In a `long` table, a column names the devices."""
    measures = [Measure(table.header[c], c, _cleaned(table, c)) for c in _value_columns(table, taken, long)]
    if not measures:
        measures = [_product(table, taken)]
    else:
        table.notes.append(f"Efficiency is {table.listed([measure.column for measure in measures])}.")
    measures = [_retained(table, measure) for measure in measures]
    # A source meter counts the power that a cell gives as negative.
    if negative := [m for m in measures if np.nansum(np.sign(m.numbers) * np.sqrt(np.abs(m.numbers))) < 0]:
        named = repr(negative[0].name) + (f", like {len(negative) - 1:,} more," if len(negative) > 1 else "")
        table.notes.append(f"{named} is negative where the cell works, so its sign was turned.")
        measures = [replace(m, numbers=0.0 - m.numbers) if m in negative else m for m in measures]
    return _directions_averaged(table, [_in_steady_light(table, measure, light) for measure in measures])


def read_figures(table: Table, measure: Measure, is_alone: bool) -> dict[str, Array]:
    """The Voc, Jsc and FF that stand beside an efficiency. Those of two directions give their mean."""
    figures, device = {}, set() if is_alone else set(headers.words(_device_in(measure.name)))
    for key, words in FIGURE_WORDS.items():
        named = [c for c, name in enumerate(table.header) if headers.has(name, words) and c != measure.column]
        named = [c for c in named if device <= set(headers.words(table.header[c]))]
        if columns := [c for c in named if not headers.has(table.header[c], f"{LOSS} {SPREADS}")]:
            own = np.abs([table.plain_numbers(column) for column in columns]).mean(axis=0)
            figures[key] = np.where(own < OVERFLOW, own * _to_usual_unit(key, table.title(columns[0]), own), np.nan)
    return figures


def _to_usual_unit(key: str, title: str, numbers: Array) -> float:
    if key == "jsc_ma_cm2":
        return 1e3 * unit[0] if (unit := headers.amperes_per(title)) else 1.0
    if key == "ff":
        return 0.01 if (numbers > 1.5).mean() > (numbers <= 1.5).mean() else 1.0
    return headers.volts_per(title) or (1e-3 if (numbers > 200).mean() > 0.5 else 1.0)


def sweeping(table: Table, measure: Measure, clock: int, hours: Array) -> Mask:
    """The rows of a tracker's log in which the voltage goes step by step over most of its range."""
    rows = np.zeros(hours.size, bool)
    named = table.numeric_columns([clock]) if not table.headed else table.where(names_voltage)
    for column in [table.named(table.hints.voltage, "--voltage")] if table.hints.voltage else named[:MOST_TRIED]:
        volts = np.abs(table.plain_numbers(column))
        turns = np.flatnonzero(np.diff(np.sign(np.diff(volts)), prepend=0, append=0))
        for run in np.flatnonzero(np.diff(turns) >= SWEEP_POINTS):
            start, stop = turns[run], turns[run + 1] + 1
            steps, power = np.abs(np.diff(volts[start:stop])), np.abs(measure.numbers[start:stop])
            is_even = np.ptp(np.quantile(steps, [0.1, 0.9])) < np.median(steps) / 2
            is_wide = np.ptp(volts[start:stop]) > np.nanmax(volts) / 2 and power.min() < power.max() / 2
            is_brief = abs(hours[stop - 1] - hours[start]) < min(SWEEP_H, (np.nanmax(hours) - np.nanmin(hours)) / 2)
            rows[start:stop] |= is_even and is_wide and is_brief and column != measure.column
    if rows.any():
        table.notes.append(table.left_out(rows, "the voltage is swept there, and not held at the maximum power"))
    return rows


def _value_columns(table: Table, taken: list[int], long: bool) -> list[int]:
    """None at all if the power must be worked out from voltage and current."""
    if table.hints.value:
        return [table.named(name, "--value") for name in table.hints.value]
    if table.hints.voltage or table.hints.current:
        return []
    free = [c for c in table.numeric_columns(taken) if not names_time(table.header[c])]
    free = [c for c in free if (table.header[c] or c > taken[0]) and not names_light(table.header[c])]
    for test in (
        lambda name: headers.has(name, EFFICIENCY),
        lambda name: names_power(name) or headers.has(name, "value"),
    ):
        named = [c for c in free if test(table.header[c])]
        if named := [c for c in named if not headers.has(table.header[c], OTHER)] or named:
            return _one_for_each_device(table, named, long)
    if _tracked(table, taken):
        return []
    rest = [c for c in free if not headers.has(table.header[c], OTHER + " " + GROUP_WORDS)]
    rest = [c for c in rest if headers.words(table.header[c]) not in ROW_COUNTERS and not _has_other_unit(table, c)]
    if not rest or ((long or not table.headed) and len(rest) > 1):
        raise MissingColumn("no column is plainly the efficiency; name it with --value", *_ways(table, rest or free))
    return rest


def _ways(table: Table, columns: list[int]) -> list[Way]:
    """A column that is the product of two others is the power. Otherwise a voltage times a current may be."""
    numbers = {c: np.abs(table.readable_numbers(c)) for c in columns[:MOST_TRIED]}
    varying = [c for c, own in numbers.items() if np.unique(own).size > min(2, own.size - 1)]
    powers = [
        power
        for power in varying
        if any(
            _is_product(numbers[power], numbers[a], numbers[b]) for a, b in combinations(numbers.keys() - {power}, 2)
        )
    ]
    if powers:
        return table.ways(powers, "the power", "--value")
    voltages = [c for c, own in numbers.items() if any(0.2 < np.nanmedian(own) / per_v < 2 for per_v in (1, 1e3))]
    # Devices side by side may all be near 1, but a current is of another size than its voltage.
    beside = [(v, c) for v in voltages for c in (v + 1, v - 1) if c in varying and (c not in voltages or c > v)]
    pairs = [(v, c) for v, c in beside if not 0.5 < np.nanmedian(numbers[v] / numbers[c]) < 2]
    return [
        Way(
            f"--voltage {table.reference(voltage)} --current {table.reference(current)}",
            f"if {table.header[voltage]!r} is the voltage and {table.header[current]!r} the current",
        )
        for voltage, current in pairs
    ] + table.ways([c for c in varying if table.headed or c not in sum(pairs, ())], "the efficiency", "--value")


def _is_product(power: Array, a: Array, b: Array) -> bool:
    """Row by row, and in units that differ by a power of ten."""
    decades = np.log10(np.nanmedian(a * b / power))
    return bool(_spread(a * b, power) < SAME_SHAPE and abs(decades - np.round(decades)) < SAME_SHAPE / 5)


def _has_other_unit(table: Table, column: int) -> bool:
    """Such as "T (°C)" or "Rs (Ohm)", which would otherwise pass for a device."""
    unit = headers.bracketed(table.title(column)) or ""
    return bool(re.fullmatch(r"[°º]? ?[ck]|m?v|k?(ohms?|ω).*|h?pa|m?bar|ppm", unit))


def _one_for_each_device(table: Table, columns: list[int], long: bool) -> list[int]:
    """Of columns that give one device's efficiency in several ways, the first. Its two directions both stay."""
    rivals: dict[tuple[str, str | None], list[int]] = {}
    for column in columns:
        name = table.header[column]
        own = "" if long else _device_in(name) + (f" {column}" if table.header.count(name) > 1 else "")
        rivals.setdefault((own, direction_in(name)), []).append(column)
    for first, *others in rivals.values():
        if not all(_spread(table.numbers(first), table.numbers(c)) < SAME_SHAPE for c in others):
            table.one([first, *others], "the efficiency", "--value")
        if others:
            table.notes.append(f"{table.listed([first, *others])} differ by a factor only, so they have the same T80.")
    kept = [own[0] for own in rivals.values()]
    # With both directions there, a column without one is their mean.
    both = {device for device, direction in rivals if direction == "forward" and (device, "reverse") in rivals}
    return [c for c, (device, direction) in zip(kept, rivals, strict=True) if direction or device not in both]


def _device_in(header: str) -> str:
    """What is left of a header without its quantity, unit and direction."""
    about = {"p", "mpp", "mppt", "max", "density", "norm", "normalized", "normalised", "rel", "relative", "percent"}
    about |= EFFICIENCY | POWER | FORWARD | REVERSE | {"%", "pct", "mw", "value", "scan", "abs", "conversion"}
    unitless = re.sub(r"[(\[][^)\]]*(?:%|[Ww] ?[/c)\]]|a\.u)[^)\]]*[)\]]?|m?[Ww][/_]c?m\^?[2²]", " ", header)
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z][a-z])(?=[A-Z][a-z])", " ", unitless))
    return " ".join(part for part in parts if part.lower() not in about)


def _spread(a: Array, b: Array) -> float:
    """How far the ratio of two columns strays from its median, in all but a tenth of the rows."""
    both = np.isfinite(a) & np.isfinite(b) & (a != 0) & (b != 0)
    ratio = a[both] / b[both]
    return float(np.quantile(np.abs(ratio / np.median(ratio) - 1), 0.9)) if both.any() else np.inf


def _tracked(table: Table, taken: list[int]) -> tuple[int, int] | None:
    """A tracker's voltage and current, if there is one of each."""

    def find(words: str) -> list[int]:
        named = table.where(lambda name: headers.has(name, words) and not headers.has(name, "voc jsc isc oc sc"))
        return [c for c in named if c not in taken and table.is_numeric(c)]

    voltages, currents = find("v u voltage vmp vmpp umpp"), find("i j current imp impp jmp jmpp")
    if table.hints.voltage or table.hints.current:
        voltage, current = table.chosen("voltage", voltages), table.chosen("current", currents)
        if voltage is None or current is None:
            raise Question("the power is a voltage times a current: give both --voltage and --current")
        return voltage, current
    # Among devices that are called by letters, I and V are two more.
    lettered = sum(len(name) == 1 for name in table.header) > 3
    return (voltages[0], currents[0]) if len(voltages) == 1 and 0 < len(currents) <= 2 and not lettered else None


def _product(table: Table, taken: list[int]) -> Measure:
    voltage, current = _tracked(table, taken) or (0, 0)
    table.notes.append(f"Efficiency is the power: {table.header[voltage]!r} times {table.header[current]!r}.")
    return Measure("power", current, _cleaned(table, voltage) * _cleaned(table, current))


def _cleaned(table: Table, column: int) -> Array:
    """NaN where the column holds no reading. Each such row is noted."""
    name, numbers = table.header[column], table.numbers(column)
    errors, overflown = table.errors(column), np.abs(numbers) >= OVERFLOW
    reasons = [
        (errors, "holds a spreadsheet's error"),
        (np.isnan(numbers) & ~errors, "has no value"),
        (overflown, "is infinite, or a meter's overflow"),
    ]
    numbers[overflown] = np.nan
    if headers.has(name, EFFICIENCY) and not headers.has(name, LOSS) and not table.hints.keep_implausible:
        impossible = _impossible(table, column, np.abs(numbers))
        reasons.append((impossible, "is more than any cell gives"))
        numbers[impossible] = np.nan
    table.notes += [table.left_out(rows, f"{name!r} {reason}") for rows, reason in reasons if rows.any()]
    return numbers


def _impossible(table: Table, column: int, sizes: Array) -> Mask:
    """Single readings above any efficiency, such as a logger's 999. If it is the whole column, the user is asked."""
    known = np.flatnonzero(sizes > 0)
    early = float(np.median(sizes[known[:5]])) if known.size else 0.0
    if early <= MOST_PERCENT or (np.median(sizes[known]) <= MOST_PERCENT and early > 2 * RELATIVE_PERCENT[1]):
        return sizes > (MOST_PERCENT if early < MOST_PERCENT / 1.5 else 2 * RELATIVE_PERCENT[1])
    starts_at_100 = any(RELATIVE_PERCENT[0] <= size <= RELATIVE_PERCENT[1] for size in (early, sizes[known[0]]))
    if starts_at_100 or headers.has(table.header[column], "norm normalized normalised rel relative retained"):
        return sizes > 2 * max(RELATIVE_PERCENT[1], early)
    raise _too_efficient(table, column, int(known[0]), early)


def _require_possible(table: Table, column: int, percent: Array) -> None:
    working = percent[percent > 0]
    if working.size and np.median(working) > MOST_PERCENT:
        raise _too_efficient(table, column, 0, float(np.median(working)))


def _too_efficient(table: Table, column: int, row: int, percent: float) -> Question:
    cause = f"no cell has an efficiency of {percent:.3g} %; a unit, the area or the irradiance is likely wrong"
    return table.question(
        row, column, cause, Way("--keep-implausible", "to go on, since no lifetime depends on the scale")
    )


def _retained(table: Table, measure: Measure) -> Measure:
    """A loss in percent, which starts at none, is turned into what is left."""
    known = np.abs(measure.numbers[~np.isnan(measure.numbers)])
    if not (headers.has(measure.name, LOSS) and "%" in measure.name and known.size and known[0] < 0.1 * known.max()):
        return measure
    table.notes.append(f"{measure.name!r} is taken as the share of the first efficiency that was lost.")
    sign = -1 if headers.has(measure.name, "change") or np.nanmedian(measure.numbers) < 0 else 1
    return Measure(measure.name, measure.column, 100 - sign * measure.numbers)


def _in_steady_light(table: Table, measure: Measure, light: LightColumn | None) -> Measure:
    """Power and current follow the light. So does an efficiency that the logger worked out for one sun."""
    if light is None:
        return measure
    name, steady = measure.name, _spread(light.numbers, np.ones(light.numbers.size)) < SAME_SHAPE / 4
    if headers.has(name, EFFICIENCY):
        powers = [table.numbers(c) for c in table.where(names_power)[:1] if table.is_numeric(c) and c != measure.column]
        # With no power to compare it with, the user's naming of the light says that it does not allow for it yet.
        follows = _spread(measure.numbers, powers[0]) <= SAME_SHAPE / 10 if powers else bool(table.hints.light)
        if not (steady or follows or powers):
            table.notes.append(
                f"{table.header[light.column]!r} varies, and {name!r} is taken to allow for that. If it does not, "
                f"--light {table.reference(light.column)} divides by it."
            )
        if steady or not follows:
            return measure
    elif not (_follows_light(name) or table.hints.light) and table.headed:
        if not steady:
            table.notes.append(
                f"{table.header[light.column]!r} varies. A column that is not called a power is divided by it only "
                f"with --light {table.reference(light.column)}."
            )
        return measure
    table.notes.append(f"{name!r} was divided by the light, {table.header[light.column]!r}.")
    reference = ONE_SUN_MW_CM2 if light.known else float(np.nanmedian(light.numbers[light.numbers > 0]))
    scaled = at_one_sun(measure.numbers, np.where(light.numbers > 0, light.numbers / reference, 1.0))
    if light.known and (factor := headers.mw_cm2_per(name)) and not table.hints.keep_implausible:
        scaled *= factor  # a power per area at one sun is the efficiency in percent
        _require_possible(table, measure.column, scaled[light.numbers > 0])
    if (unknown := np.isnan(light.numbers) & ~np.isnan(measure.numbers)).any():
        table.notes.append(table.left_out(unknown, f"{table.header[light.column]!r} has no value"))
    return Measure(name, measure.column, np.where(unknown | np.isinf(scaled), np.nan, scaled))


def _follows_light(header: str) -> bool:
    """A power or a current, by its name or by its unit."""
    has_unit = headers.amperes_per(header) or re.search(r"[(\[][mu]?w(?![a-z])", headers.plain(header))
    return bool(names_power(header) or headers.has(header, "current jsc isc jmp jmpp j") or has_unit)


def _directions_averaged(table: Table, measures: list[Measure]) -> list[Measure]:
    """The forward and the reverse scan are of one cell. Their mean is its efficiency, as on sunsoak's own rig."""
    reverses = {_device_in(m.name): m for m in measures if direction_in(m.name) == "reverse"}
    found, used = [], []
    for measure in measures:
        other = reverses.pop(_device_in(measure.name), None) if direction_in(measure.name) == "forward" else None
        if other is None:
            found.append(measure)
            continue
        table.notes.append(f"{measure.name!r} and {other.name!r} are one cell's two directions, and were averaged.")
        found.append(Measure(_device_in(measure.name), measure.column, (measure.numbers + other.numbers) / 2))
        used.append(other)
    return [measure for measure in found if measure not in used]
