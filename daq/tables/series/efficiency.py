"""What a series' columns say of the efficiency: which to take, its sign, and when to divide it by the light."""

import re
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from analysis.cell.iv import OVERFLOW
from analysis.cell.plausible import MOST_PERCENT, ONE_SUN_MW_CM2
from daq.tables.columns.light import Light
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
)

OTHER = (
    "index round temp temperature humidity rh pressure irradiance radiation intensity suns voc jsc isc ff fill "
    "vmp vmpp imp jmp jmpp voltage current area std stdev sd error mean average unnamed "
    "censored failed event status count removed setpoint loss"
)
LOSS = "loss degradation drop decrease change"
ROW_COUNTERS = {("no",), ("nr",), ("n",), ("point",), ("step",), ("cycle",)}
SAME_SHAPE = 0.02  # columns whose ratio stays within this differ by a factor only
RELATIVE_PERCENT = (85, 115)  # an "efficiency" that starts here is a share of the first reading


@dataclass(frozen=True, eq=False)
class Measure:
    """One device's column, or that of all the devices in a long table. `column` is where it stands."""

    name: str
    column: int
    numbers: Array


def read_measures(table: Table, taken: list[int], long: bool, light: Light | None) -> list[Measure]:
    """Positive for a working cell, and for steady light. In a `long` table, a column names the devices."""
    measures = [Measure(table.header[c], c, _cleaned(table, c)) for c in _value_columns(table, taken, long)]
    if not measures:
        measures = [_product(table, taken)]
    else:
        table.notes.append(f"Efficiency is {table.listed([measure.column for measure in measures])}.")
    measures = [_in_steady_light(table, _positive(table, _retained(table, measure)), light) for measure in measures]
    return _directions_averaged(table, measures)


def _value_columns(table: Table, taken: list[int], long: bool) -> list[int]:
    """None at all if the power must be worked out from voltage and current."""
    if table.hints.value:
        return [table.named(name, "--value") for name in table.hints.value]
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
        ways = table.ways(rest or free, "the efficiency", "--value")
        raise MissingColumn("no column is plainly the efficiency; name it with --value", *ways)
    return rest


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
            table.notes.append(f"{table.listed([first, *others])} differ by a factor only, so give one T80.")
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


def _positive(table: Table, measure: Measure) -> Measure:
    """A source meter counts the power that a cell gives as negative."""
    known = measure.numbers[~np.isnan(measure.numbers)]
    if not known.size or np.sum(np.sign(known) * np.sqrt(np.abs(known))) >= 0:
        return measure
    table.notes.append(f"{measure.name!r} is negative where the cell works, so its sign was turned.")
    return Measure(measure.name, measure.column, 0.0 - measure.numbers)


def _in_steady_light(table: Table, measure: Measure, light: Light | None) -> Measure:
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
    scaled = np.where(light.numbers > 0, measure.numbers * reference / light.numbers, measure.numbers)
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
