"""What is known of one cell, and its readings reduced to a few dozen points."""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array
from analysis.errors import InputError

MOST_BINS = 48  # enough to show a burn-in and a curvature, and more only resolve the noise
MOST_POINTS = MOST_BINS + 2  # the first reading, and what is left over before the first whole bin
FEWEST_POINTS = 6  # a path has five unknowns
SPIKE = 5.0  # a point this many standard deviations from its neighbours is a fault of the rig, and no part of the path
NEIGHBOURS = 4  # on each side, so a fault may last this many points
DIP_DEPTH = 0.05
NOISE_FLOOR = 0.0005  # no source meter and lamp repeat better than this share of the efficiency
MAD_TO_SD = 1.4826


@dataclass(frozen=True, eq=False)
class CellHistory:
    """One cell's readings, and the verdict on them.

    Parameters
    ----------
    name : str
    group : str or None
        The recipe, or None where there are no groups.
    age_h, efficiency : array_like
        The valid readings, which may go on after a failure. Ages are in hours, and the efficiency in any unit.
    reference : float
        The efficiency that the failure level is a share of.
    lower_h : float
        The greatest age, in hours, at which the cell is known to have been good.
    upper_h : float or None
        The age by which it had failed, or None if it has not.
    substrate : str, optional
        Cells of one substrate age alike, and count as one trial.

    Examples
    --------
    >>> CellHistory("A1", "control", [0, 12, 24], [20.0, 19.9, 19.7], 20.0, 24.0, None).failed
    False
    """

    name: str
    group: str | None
    age_h: ArrayLike
    efficiency: ArrayLike
    reference: float
    lower_h: float
    upper_h: float | None
    substrate: str | None = None

    @property
    def failed(self) -> bool:
        return self.upper_h is not None and self.upper_h < inf


@dataclass(frozen=True, eq=False)
class Points:
    """Means of neighbouring readings, as shares of the reference. `count` says how many readings each stands for."""

    age_h: Array
    share: Array
    count: Array


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"the level is a fraction between 0 and 1, such as 0.8, not {level:g}")


def good_readings(cell: CellHistory, level: float) -> tuple[Array, Array]:
    """Ages in order, and shares of the reference, up to the last age at which the cell is known to have been good."""
    age_h, efficiency = np.asarray(cell.age_h, dtype=float), np.asarray(cell.efficiency, dtype=float)
    if not 0 < cell.reference < inf:
        return np.empty(0), np.empty(0)
    # A reading far below the level, from a cell that was good later, was taken in a dip or in the dark.
    kept = np.isfinite(efficiency) & (efficiency > (level - DIP_DEPTH) * cell.reference)
    kept &= (age_h >= 0) & (age_h <= cell.lower_h * (1 + 1e-9))
    age_h, share = age_h[kept], efficiency[kept] / cell.reference
    if (age_h[1:] < age_h[:-1]).any():
        order = np.argsort(age_h, kind="stable")
        return age_h[order], share[order]
    return age_h, share


def points_of(cell: CellHistory, level: float) -> Points | None:
    """None where the readings are too few to fit."""
    age_h, share = good_readings(cell, level)
    if age_h.size < FEWEST_POINTS or age_h[-1] <= age_h[0]:
        return None
    if age_h.size <= MOST_BINS:
        return Points(age_h, _without_spikes(share), np.ones(age_h.size))
    # Each bin is a whole number of mean gaps, so that regular readings fill them evenly. The first reading stands
    # alone, since the path may be at its steepest there.
    gap_h = (age_h[-1] - age_h[0]) / (age_h.size - 1)
    width_h = gap_h * ceil((age_h.size - 1) / MOST_BINS)
    edges_h = age_h[-1] + gap_h / 2 - width_h * np.arange(1, MOST_BINS + 1)
    starts = np.unique(np.append(np.searchsorted(age_h, edges_h), [0, 1]))
    starts = starts[starts < age_h.size]
    if starts.size < FEWEST_POINTS:  # a burst of readings and a long gap
        starts = np.linspace(0, age_h.size - 1, MOST_BINS).astype(int)
    count = np.diff(starts, append=age_h.size).astype(float)
    means = np.add.reduceat(share, starts) / count
    return Points(np.add.reduceat(age_h, starts) / count, _without_spikes(means), count)


def _without_spikes(share: Array) -> Array:
    """Hampel's filter. It leaves a steady fall or rise as it is, however steep."""
    # The last point is judged by the one before, so that it cannot turn a forecast by itself.
    padded = np.concatenate([np.full(NEIGHBOURS, share[0]), share, np.full(NEIGHBOURS, share[-2])])
    typical = np.sort(padded[np.arange(share.size)[:, None] + np.arange(2 * NEIGHBOURS + 1)])[:, NEIGHBOURS]
    steps = np.sort(np.abs(share[1:] - share[:-1]))
    noise = max(MAD_TO_SD * steps[steps.size // 2] / np.sqrt(2), NOISE_FLOOR)
    return np.where(np.abs(share - typical) > SPIKE * noise, typical, share)
