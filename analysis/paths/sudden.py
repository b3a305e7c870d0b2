"""Cells that die at a stroke. No path foretells that, so it is a second risk, which the survivors still run."""

import numpy as np
from scipy.special import gammaincinv, ndtr

from analysis.arrays import Array
from analysis.paths import draws
from analysis.paths.history import CellHistory, good_readings
from analysis.paths.shapes import normalised

LAST_READINGS = 3
CLEAR_GAP = 0.04  # a share of the reference that wander does not bridge between two rounds
STROKE = 0.1  # the least fall in one step that is called abrupt, as a share of the reference
STROKE_STEPS = 8.0  # noise makes no step this many times the median one
SUDDEN_PACE = 5.0  # the last fall is this many times faster than any steady one to the level

# The risk is a Weibull's. It may fade, as flawed cells are weeded out, or grow.
SHAPES = np.geomspace(0.2, 4.0, 15)
LOG_SHAPE_PRIOR = -((np.log(SHAPES / 0.8) / 0.6) ** 2) / 2
SEARCH_RANGE = 20.0  # in log hours, below the median by paths alone
BISECTIONS = 14


def died_suddenly(cell: CellHistory, level: float) -> bool:
    """Was the cell well above the level until just before it failed, or did it then fall at a stroke?"""
    if not cell.failed or cell.upper_h is None:
        return False
    age_h, share = good_readings(cell, level)
    if cell.lower_h <= 0 or not age_h.size or abrupt_fall_h(cell, level):
        return True
    gap = float(np.median(share[-LAST_READINGS:])) - level
    since_h = cell.upper_h - float(np.median(age_h[-LAST_READINGS:]))
    steady = (1 - level) * since_h / cell.upper_h
    return gap > max(CLEAR_GAP, min(SUDDEN_PACE * steady, 0.75 * (1 - level)))


def abrupt_fall_h(cell: CellHistory, level: float) -> float | None:
    """The age of the reading with which the cell failed, if it lost far more in that step than pace or noise allow."""
    if not cell.failed or cell.upper_h is None or not cell.reference > 0:
        return None
    age_h, share = np.asarray(cell.age_h, dtype=float), np.asarray(cell.efficiency, dtype=float) / cell.reference
    order = np.argsort(age_h, kind="stable")
    order = order[np.isfinite(share[order]) & (age_h[order] <= cell.upper_h)]
    age_h, falls = age_h[order], -np.diff(share[order])
    near = np.flatnonzero(age_h[:-1] >= cell.lower_h)
    if not near.size:
        return None
    step = near[falls[near].argmax()]
    steady = (1 - level) * (age_h[step + 1] - age_h[step]) / cell.upper_h
    usual = np.median(np.abs(falls[:step])) if step else 0.0
    return float(age_h[step + 1]) if falls[step] > max(STROKE, SUDDEN_PACE * steady, STROKE_STEPS * usual) else None


def with_sudden_deaths(log_median: Array, scatter: Array, died_h: Array, watched_h: Array, stream: int) -> Array:
    """Draws of the log median under both risks, from those under decay alone.

    `died_h` has the ages of the sudden deaths, and `watched_h` the age up to which each cell ran that risk.
    """
    unit_h = watched_h.max()
    exposure = ((watched_h[:, None] / unit_h) ** SHAPES).sum(axis=0)
    log_likelihood = died_h.size * np.log(SHAPES / exposure) + SHAPES * np.log(died_h / unit_h).sum()
    which = draws.chosen(normalised(LOG_SHAPE_PRIOR + log_likelihood)[None], draws.uniform(stream))[0]
    rate = gammaincinv(died_h.size, draws.uniform(stream + 1)) / exposure[which]

    # The sudden deaths alone would take half of the cells by this time, so the median is no later.
    by_deaths = np.log(unit_h) + np.log(np.log(2) / rate) / SHAPES[which]
    high = np.minimum(log_median, by_deaths)
    low = high - SEARCH_RANGE
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        spared = np.exp(-rate * np.exp(SHAPES[which] * (middle - np.log(unit_h))))
        most_live = spared * ndtr((log_median - middle) / scatter) > 0.5
        low, high = np.where(most_live, middle, low), np.where(most_live, high, middle)
    return (low + high) / 2
