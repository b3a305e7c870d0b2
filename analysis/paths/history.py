"""What is known of one cell, and which of its readings show its path."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array
from analysis.errors import InputError

FEWEST_POINTS = 6  # readings, under which a cell has no forecast
DIP_DEPTH = 0.05  # under the level, as a share of the reference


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

    @property
    def watched_h(self) -> float:
        """The middle of the interval in which the cell failed, or the age at which it was last seen."""
        return (self.lower_h + self.upper_h) / 2 if self.upper_h and self.failed else self.lower_h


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
