"""What a reader must know before trusting an answer from cells, in whole sentences."""

from collections.abc import Sequence

import numpy as np

from analysis.answer.result import Basis, GroupAnswer
from analysis.notebook import format_number
from analysis.paths.history import CellHistory, good_readings

FEWEST_TOGETHER = 3
SAME_READING = 0.4  # of the interval between readings; the cells of one round are swept minutes apart
DISTANT = 3.0  # times the length of the test
# For cells that die at a stroke, which no forecast foretells:
LAST_READINGS = 3
CLEAR_GAP = 0.04  # a share of the reference that wander does not bridge between two rounds
STROKE = 0.1  # the least fall in one step that is called abrupt, as a share of the reference
STROKE_STEPS = 8.0  # noise makes no step this many times the median one
SUDDEN_PACE = 5.0  # the last fall is this many times faster than any steady one to the level


def notes_on(cells: Sequence[CellHistory], on_paths: Sequence[CellHistory], level: float) -> list[str]:
    """Of cells that did not simply decay."""
    notes = _fell_together(cells, level)
    if dead := [cell.name for cell in cells if cell.upper_h == 0]:
        notes.append(f"Left out as dead from the start: {', '.join(dead)}.")
    if sudden := [cell.name for cell in on_paths if _died_suddenly(cell, level)]:
        notes.append(f"The extrapolation counts the sudden death of {', '.join(sudden)}, and foresees no more.")
    return notes


def distant_forecasts(groups: Sequence[GroupAnswer]) -> list[str]:
    """The intervals allow for a path that bends, but not for a new way of failing."""
    distant_h = [
        group.tested
        for group in groups
        if group.basis == Basis.PATHS and group.tested
        if (group.median.value or group.median.lower or 0.0) > DISTANT * group.tested
    ]
    if not distant_h:
        return []
    return [
        "An extrapolation holds only if no faster decay or sudden death sets in after the "
        f"{format_number(min(distant_h))} h that were tested."
    ]


def _fell_together(cells: Sequence[CellHistory], level: float) -> list[str]:
    """Where most of the cells that still worked, or most of one group's, fell abruptly at one reading."""
    if sum(cell.failed for cell in cells) < FEWEST_TOGETHER:
        return []
    falls = {cell: age_h for cell in cells if (age_h := _abrupt_fall_h(cell, level))}
    notes = []
    while falls:
        first = min(falls, key=falls.__getitem__)
        at_h, ages = falls[first], np.asarray(first.age_h, dtype=float)
        slack_h = SAME_READING * (at_h - ages[ages < at_h].max(initial=0.0))
        fell = [cell for cell, age_h in falls.items() if age_h <= at_h + slack_h]
        falls = {cell: age_h for cell, age_h in falls.items() if age_h > at_h + slack_h}
        if len(fell) < FEWEST_TOGETHER:
            continue
        groups = {cell.group for cell in fell}
        working = [cell for cell in cells if cell.group in groups and (cell.upper_h or cell.lower_h) >= at_h - slack_h]
        if 2 * len(fell) > len(working):
            notes.append(
                f"Check the rig before using this: {len(fell)} cells fell abruptly at the same reading, at "
                f"{format_number(at_h)} h, which is more likely the lamp or a lead. They count as failed."
            )
    return notes


def _died_suddenly(cell: CellHistory, level: float) -> bool:
    """Was the cell well above the level until just before it failed, or did it then fall at a stroke?"""
    if not cell.failed or cell.upper_h is None:
        return False
    age_h, share = good_readings(cell, level)
    if cell.lower_h <= 0 or not age_h.size or _abrupt_fall_h(cell, level):
        return True
    gap = float(np.median(share[-LAST_READINGS:])) - level
    since_h = cell.upper_h - float(np.median(age_h[-LAST_READINGS:]))
    steady = (1 - level) * since_h / cell.upper_h
    return gap > max(CLEAR_GAP, min(SUDDEN_PACE * steady, 0.75 * (1 - level)))


def _abrupt_fall_h(cell: CellHistory, level: float) -> float | None:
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
