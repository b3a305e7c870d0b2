"""Which ages of a sample belong to one inspection."""

from math import inf

import numpy as np

from analysis.arrays import Array, Indices
from analysis.lifetime.sample import Lifetimes

# Without round numbers, neighbouring ages count as one inspection only if their gap is small in two ways: beside the
# shortest interval, and by the clock. Two inspections 80 h apart stay two, though the first came after 1,000 h.
GAP_SHARE = 0.1
SPAN_SHARE = 0.5
LONGEST_GAP_H = 2.0  # between two cells that are measured by hand
LONGEST_SPAN_H = 12.0  # a round is done within a working day
# An age that several cells share exactly is an inspection's own time, unless it is only a rounded time of sweeping.
ROUNDING_H = 0.25
HOURS_PER = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "week": 168.0, "year": 8766.0}


def on_inspections(data: Lifetimes) -> tuple[Array, Array, Array]:
    """Both ends of each row moved to the mean age of their round, and those ages.

    Cells of one round are swept minutes apart. Left as they are, those minutes would draw all of Turnbull's mass.
    """
    ends = np.concatenate([data.lower, data.upper])
    real = (ends > 0) & (ends < inf)
    if data.rounds is not None:
        label = np.unique(data.rounds.T.ravel()[real], return_inverse=True)[1]
    else:
        label = _rounds_by_age(data, ends[real], np.tile(data.weight, 2)[real])
    # Averaging offsets, not ages, returns equal ages unchanged to the last digit.
    one_of = np.zeros(label.max(initial=-1) + 1)
    one_of[label] = ends[real]
    inspections = one_of + np.bincount(label, ends[real] - one_of[label]) / np.bincount(label)
    ends[real] = inspections[label]
    return ends[: data.lower.size], ends[data.lower.size :], np.unique(inspections)


def _rounds_by_age(data: Lifetimes, ends: Array, weight: Array) -> Indices:
    shortest = (data.upper - data.lower)[data.failed].min(initial=inf)
    ages, label = np.unique(ends, return_inverse=True)
    if not 0 < shortest < inf:
        return label
    hour = 1 / HOURS_PER.get(data.unit, 1.0)
    shared = np.bincount(label, weight) > 1
    by_clock = np.where(shared & np.roll(shared, 1), ROUNDING_H, LONGEST_GAP_H) * hour
    opens = np.diff(ages, prepend=-inf) > np.minimum(GAP_SHARE * shortest, by_clock)
    spans = ages[np.roll(opens, -1)] - ages[opens]
    if spans.max(initial=0.0) >= min(SPAN_SHARE * shortest, LONGEST_SPAN_H * hour):
        return label
    return (np.cumsum(opens) - 1)[label]
