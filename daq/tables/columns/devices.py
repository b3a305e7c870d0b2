"""The columns that tell which device, group and scan direction a row belongs to."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from analysis.arrays import Array, Indices
from daq.tables.columns.times import best_time_column
from daq.tables.layout.table import Table
from daq.tables.text import headers, values
from daq.tables.text.quantities import direction_in, names_light, names_quantity

LEAST_READINGS = 2
# These name devices only where they vary: "Substrate" may as well say "glass" in every row.
HOLDER_WORDS = {"substrate", "sub", "wafer", "slide", "chip", "module", "holder", "slot", "board", "tray", "coupon"}
HOLDER_WORDS |= {"px", "pix", "ch", "dev", "probe", "zelle", "kanal", "substrat"}
NUMBER_WORDS = {"no", "nr", "number", "label", "index"}
# A column that holds these tells how one device was lit.
LIGHT_STATES = {"on", "off", "light", "dark", "day", "night"}
SAMPLED_DEVICES = 20
SAMPLED_ROWS = 600
SAMPLED_COLUMNS = 50
LEAST_TURNS = 3
CONDITIONS = "temp temperature humidity rh pressure voc jsc isc ff range"


def device_columns(table: Table) -> list[int]:
    """Those that together name a row's device. `--device none` says that all rows are of one."""
    if list(table.hints.device) == ["none"]:
        return []
    if table.hints.device:
        return [table.named(name, "--device") for name in table.hints.device]
    found = [c for c in table.where(headers.names_device) if any(table.texts(c))]
    # A number that differs in every row counts rows, and names no device.
    found = [c for c in found if len(set(table.texts(c))) < len(table.rows) or not table.is_numeric(c)]
    held = sorted({*found, *(c for c in table.where(_names_holder) if _holds_labels(table, c))})
    found = held if needs_holder(table, found, held) else found
    if found:
        table.notes.append(f"Devices are named by {table.listed(found)}.")
    return found


def needs_holder(table: Table, naming: list[int], with_holder: list[int]) -> bool:
    """A pixel or a channel is named with its substrate. A cell is only if its own name comes on several."""
    if not naming or naming == with_holder or any(headers.has(table.header[c], "pixel channel") for c in naming):
        return True
    alone, together = (set(zip(*map(table.texts, columns), strict=True)) for columns in (naming, with_holder))
    return len(alone) < len(together)


def _names_holder(header: str) -> bool:
    only_naming = set(headers.words(header)) <= HOLDER_WORDS | headers.DEVICE_WORDS | NUMBER_WORDS
    return only_naming and headers.has(header, HOLDER_WORDS)


def _holds_labels(table: Table, column: int) -> bool:
    """As opposed to the readings of a device that is called so."""
    labels = set(table.texts(column)) - {""}
    return 1 < len(labels) <= len(table.rows) / LEAST_READINGS and not _are_readings(labels)


def _are_readings(labels: set[str]) -> bool:
    return any(values.is_number(label) and not label.isdecimal() for label in labels)


def are_light_states(labels: Iterable[str]) -> bool:
    return all(not label or headers.has(label, LIGHT_STATES) for label in labels)


def shares_names(table: Table, group: int, labels: Sequence[int]) -> bool:
    """Whether cells are numbered within each group, so that one name stands for several of them."""
    if group in labels or are_light_states(set(table.texts(group))):
        return False
    rows_seen = set(zip(*map(table.texts, (group, *labels)), strict=True))
    if len({key[1:] for key in rows_seen}) == len(rows_seen) and all(map(all, rows_seen)):
        return False  # the usual case, and quickly seen
    groups = [name.lower() for name in filled_down(table.texts(group))]
    by_name: dict[tuple[str, ...], list[Indices]] = {}
    for key, rows in rows_by_label([groups, *(filled_down(table.texts(c)) for c in labels)], len(table.rows)).items():
        if key[0]:
            by_name.setdefault(key[1:], []).append(rows)
    shared = [own for own in by_name.values() if len(own) > 1]
    clock = best_time_column(table)
    if not shared or clock is None:
        return bool(shared)
    # A batch may be tested after another. But where the age runs on, or only a condition changes, it is one device.
    if labels and values.is_date(table.first(clock)) and not headers.has(table.header[group], "condition treatment"):
        return any(sum(rows.size >= LEAST_READINGS for rows in own) > 1 for own in shared)  # one row is a slip
    times = table.texts(clock)
    return any(
        (second.size > 1 and second[0] < first[-1]) or times[second[0]] == times[first[0]]
        for first, second, *_ in shared
    )


def direction_column(table: Table) -> int | None:
    for column in range(len(table.header)):
        if direction_in(table.first(column)):
            labels = set(table.texts(column))
            if len(labels) == 2 and all(direction_in(label) and len(headers.words(label)) == 1 for label in labels):
                return column
    return None


def filled_down(cells: list[str]) -> list[str]:
    """A blank repeats the name above, as merged cells are saved."""
    if all(cells):
        return cells
    last = ""
    return [last := cell or last for cell in cells]


def rows_by_label(columns: Sequence[list[str]], size: int) -> dict[tuple[str, ...], Indices]:
    """The rows of each combination of labels, in the order in which they first come."""
    if not columns:
        return {(): np.arange(size)}
    numbers: dict[tuple[str, ...], int] = {}
    codes = np.array([numbers.setdefault(key, len(numbers)) for key in zip(*columns, strict=True)])
    order = np.argsort(codes, kind="stable")
    return dict(zip(numbers, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))


def naming_columns(table: Table, clock: int, labels: list[int], but: Sequence[int]) -> list[int]:
    """Columns that would tell apart the readings of one time, and leave each device several. The labels come first."""

    def distinct(columns: list[int]) -> int:
        return len(set(zip(*map(table.texts, columns), strict=True)))

    free = [c for c in range(min(len(table.header), 50)) if c not in (clock, *labels, *but)]
    chosen = list(labels)
    for column in sorted(free, key=lambda c: distinct([c])):
        more = [*chosen, column]
        if distinct([clock, *more]) > distinct([clock, *chosen]) and LEAST_READINGS * distinct(more) <= len(table.rows):
            # A condition that changes with time, such as the room's temperature, names no device.
            chosen = more if distinct([clock, column]) > 1.5 * distinct([clock]) else chosen
    return chosen


def alternating_columns(table: Table, devices: Iterable[Indices], value: Array, used: Sequence[int]) -> list[int]:
    """Those whose labels take turns within one device's rows."""
    free = [
        column
        for column, name in enumerate(table.header[:SAMPLED_COLUMNS])
        if column not in used and not (names_quantity(name) or names_light(name) or headers.has(name, CONDITIONS))
    ]
    sampled = [rows[:SAMPLED_ROWS] for rows in islice(devices, SAMPLED_DEVICES)]
    return [c for c in free if any(_take_turns([table.rows[row][c] for row in own], value[own]) for own in sampled)]


def _take_turns(labels: list[str], value: Array) -> bool:
    """In a fixed order, or in any order that makes the readings jump back and forth."""
    distinct = set(labels)
    if "" in distinct or not 1 < len(distinct) <= len(labels) / LEAST_TURNS or are_light_states(distinct):
        return False
    codes = np.unique(labels, return_inverse=True)[1]
    if np.mean(codes[1:] != codes[:-1]) < 1 / 4:
        return False
    if np.mean(codes[len(distinct) :] == codes[: -len(distinct)]) > 0.95:
        return True
    order = np.argsort(codes, kind="stable")
    apart = np.abs(np.diff(value[order]))[np.diff(codes[order]) == 0]
    return not _are_readings(distinct) and bool(apart.mean() < np.abs(np.diff(value)).mean() / 2)
