"""Student's test on single cells' lives, as a check on a ratio of medians.

Each batch's median is forecast with a shape of its own, which can part equal batches. Here the lives are forecast
without regard to the batch, so that equal ones stay equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log

import numpy as np
from scipy.special import stdtr, stdtrit

from analysis.paths.draws import LIMIT_SHARES
from analysis.paths.forecast import LOG_HORIZON
from analysis.paths.groups import FittedCells, sudden_deaths, watched_h
from analysis.paths.history import MAD_TO_SD, CellHistory
from analysis.paths.pooling import Pool
from analysis.paths.scatter import NARROWEST

OUTLYING = 3.0  # standard deviations; one wild lifetime must not hide a difference between the others
EARLY_SHARE = 0.5  # of the longest that a cell of its batch was watched


@dataclass(frozen=True)
class Lead:
    """By how much one batch's mean log life exceeds another's."""

    size: float
    standard_error: float
    freedom: int

    @property
    def p_value(self) -> float:
        """Two-sided."""
        return float(2 * stdtr(self.freedom, -abs(self.size) / self.standard_error))

    @property
    def least(self) -> float:
        """The lower end of its 95 % interval."""
        return self.size + float(stdtrit(self.freedom, LIMIT_SHARES[1])) * self.standard_error


def lead_of(longer: Sequence[CellHistory], shorter: Sequence[CellHistory], fitted: FittedCells) -> Lead | None:
    """Of the batch with the longer median over the other. None with too few cells.

    A sudden death in the longer-lived batch would pass for a wide scatter of its paths. It is left to the ratio of the
    medians, which takes it as the second risk that it is.
    """
    sudden = sudden_deaths(longer, fitted.level)
    batches = _telling([cell for cell, died in zip(longer, sudden, strict=True) if not died]), _telling(shorter)
    both = [*batches[0], *batches[1]]
    cells, fits = fitted.among(both)
    life = {}
    if fits:
        farthest = np.log(fits.end_h.max()) + LOG_HORIZON
        life = dict(zip(cells, np.minimum(Pool(fits, fitted.level).centres(), farthest), strict=True))
    life |= {cell: log(watched_h(cell)) for cell in both if cell.failed}
    a, b = (np.array([life[cell] for cell in batch if cell in life]) for batch in batches)
    freedom = a.size + b.size - 2
    if not (a.size and b.size and freedom):
        return None
    lives = np.concatenate([a, b])
    middle = np.median(lives)
    span = OUTLYING * max(MAD_TO_SD * np.median(np.abs(lives - middle)), NARROWEST)
    a, b = np.clip(a, middle - span, middle + span), np.clip(b, middle - span, middle + span)
    variance = max((a.size * a.var() + b.size * b.var()) / freedom, NARROWEST**2)
    return Lead(float(a.mean() - b.mean()), float(np.sqrt(variance * (1 / a.size + 1 / b.size))), freedom)


def _telling(cells: Sequence[CellHistory]) -> list[CellHistory]:
    """Without those that left early. The test takes each life as known, and theirs is a guess."""
    longest_h = max(map(watched_h, cells), default=0.0)
    return [cell for cell in cells if cell.failed or cell.lower_h >= EARLY_SHARE * longest_h]
