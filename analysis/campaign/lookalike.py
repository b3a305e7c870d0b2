"""Whether a reading that is just being taken may be another cell's."""

import numpy as np

from analysis.arrays import Array
from analysis.campaign.shapes import find_swaps
from analysis.campaign.steps import Timeline, at_rows, previous_rows
from analysis.campaign.verdicts import Readings


def lookalike(readings: Readings, cell: int, efficiency: float, ages_h: Array) -> int | None:
    """The cell whose path this reading of `cell` continues, rather than its own. `ages_h` are all cells' ages now.

    The judge's test for a swap needs both readings. So it is asked as if the nearest other cell had given this one's.
    """
    if not readings.counts.any():
        return None
    shape = int(readings.round.max()) + 2, ages_h.size
    table, age_h = np.full((2, *shape), np.nan)
    at = readings.round[readings.counts], readings.cell[readings.counts]
    table[at], age_h[at] = readings.efficiency[readings.counts], readings.age_h[readings.counts]
    last = at_rows(table, previous_rows(np.isfinite(table)))[-1]
    distance = np.nan_to_num(np.abs(last - efficiency), nan=np.inf)
    distance[cell] = np.inf
    other = int(distance.argmin())
    if not np.isfinite(distance[other] + last[cell]):
        return None
    table[-1, [cell, other]], age_h[-1] = (efficiency, last[cell]), ages_h
    partner = find_swaps(table, Timeline(age_h, start_h=np.zeros(shape[0])), vouched=())
    return other if partner[-1, cell] == other else None
