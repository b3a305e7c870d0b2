"""Finds rows of several devices that take turns under one name, each a little later than the other."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from analysis.arrays import Array, Indices
from daq.tables import headers
from daq.tables.devices import are_light_states
from daq.tables.quantities import names_light, names_quantity
from daq.tables.table import Table

SAMPLED_DEVICES = 20
SAMPLED_ROWS = 600
SAMPLED_COLUMNS = 50
LEAST_TURNS = 3
CONDITIONS = "temp temperature humidity rh pressure voc jsc isc ff range"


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
    return bool(apart.mean() < np.abs(np.diff(value)).mean() / 2)
