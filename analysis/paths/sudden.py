"""Cells that die at a stroke. No forecast foretells that, so the answer names them."""

import numpy as np

from analysis.paths.history import CellHistory, good_readings

LAST_READINGS = 3
CLEAR_GAP = 0.04  # a share of the reference that wander does not bridge between two rounds
STROKE = 0.1  # the least fall in one step that is called abrupt, as a share of the reference
STROKE_STEPS = 8.0  # noise makes no step this many times the median one
SUDDEN_PACE = 5.0  # the last fall is this many times faster than any steady one to the level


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
