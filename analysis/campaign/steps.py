"""Sudden changes in tables that have a row for each round and a column for each cell. NaN is a missing reading."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from analysis.campaign.evidence import Indices
from analysis.cell.noise import MAD_TO_SIGMA

SMALLEST_STEP = 0.03  # less than this is not told from aging, whatever the noise
TREND_SLACK = 1.5  # aging may speed up by this factor from one round to the next, or stop
TREND_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Steps:
    """Each reading against the cell's one before.

    `change` is the whole step, `size` is what the cell's trend leaves of it, and `surprise` is what no plausible
    change of that trend explains. A cell's first step has no trend.
    """

    change: Array
    size: Array
    surprise: Array
    has_trend: Mask


def steps_of(values: Array, age_h: Array) -> Steps:
    previous = previous_rows(np.isfinite(values))
    change = values - at_rows(values, previous)
    span_h = age_h - at_rows(age_h, previous)
    rate = change / np.where(span_h > 0, span_h, np.nan)
    last = at_rows(rate, previous)
    second = at_rows(last, previous)
    third = at_rows(second, previous)
    # The middle one of three rates is not misled by an earlier step.
    middle = np.maximum(np.minimum(last, second), np.minimum(np.maximum(last, second), third))
    smaller = np.where(np.abs(second) < np.abs(last), second, last)
    trend = np.where(np.isnan(middle), smaller, middle)
    has_trend = np.isfinite(trend)
    expected = np.nan_to_num(trend * span_h)
    plausible = np.clip(change, TREND_SLACK * np.minimum(expected, 0), TREND_SLACK * np.maximum(expected, 0))
    surprise = change - plausible
    # A trend that has merely stopped is no step the other way.
    lowest, highest = np.minimum(surprise, change) - TREND_ERROR, np.maximum(surprise, change) + TREND_ERROR
    return Steps(change, np.clip(change - expected, lowest, highest), surprise, has_trend)


def previous_rows(known: Mask) -> Indices:
    """For each entry, the last earlier row in which its column is known; −1 if there is none."""
    rows = np.where(known, np.arange(len(known))[:, None], -1)
    latest = np.maximum.accumulate(rows, axis=0)
    return np.vstack([np.full((1, known.shape[1]), -1), latest[:-1]])


def at_rows(values: Array, rows: Indices) -> Array:
    return np.where(rows >= 0, values[rows, np.arange(values.shape[1])], np.nan)


def row_medians(values: Array) -> Array:
    """Much quicker than `numpy.nanmedian`, and silent on an empty row."""
    ordered = np.sort(values, axis=1)
    counts = np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, np.maximum(counts - 1, 0) // 2] + ordered[rows, counts // 2]) / 2


def scatter(values: Array) -> float:
    """A standard deviation about zero that a few large values do not disturb."""
    known = values[np.isfinite(values)]
    return MAD_TO_SIGMA * float(np.median(np.abs(known))) if known.size else 0.0


def logarithm(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))
