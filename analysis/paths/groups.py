"""The median life of batches of cells, from the lifetimes of those that failed and the paths of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, log, prod

import numpy as np
from scipy.special import ndtr

from analysis.arrays import Array, Mask, saturating
from analysis.estimate import Estimate
from analysis.paths import draws
from analysis.paths.forecast import LOG_BOUND, LOG_FAR, LOG_HORIZON
from analysis.paths.history import CellHistory, points_of
from analysis.paths.pooling import COUNT, Pool, PooledLives
from analysis.paths.scatter import Scatter
from analysis.paths.shapes import PathFits, fit_paths
from analysis.paths.sudden import died_suddenly, with_sudden_deaths

MANY_FAILURES = 10  # enough for a lifetime model, even before half of the cells have failed
FEWEST_FAILURES = 2
LATE_CORRELATION = 0.9  # what comes after the test is mostly, but not wholly, the same for every recipe in it

# Streams of draws: one for all batches, and then a few for each.
COMMON_STREAM = 10
STREAMS_EACH = 6


@dataclass(frozen=True, eq=False)
class FittedCells:
    """`row` gives the place in `fits` of each cell that has enough readings."""

    level: float
    fits: PathFits | None
    row: dict[CellHistory, int]

    @classmethod
    def of(cls, cells: Sequence[CellHistory], level: float) -> "FittedCells":
        found = {cell: points for cell in cells if (points := points_of(cell, level))}
        fits = fit_paths(list(found.values())) if found else None
        return cls(level, fits, {cell: row for row, cell in enumerate(found)})

    def among(self, cells: Sequence[CellHistory]) -> tuple[list[CellHistory], PathFits | None]:
        """Those of `cells` that have a fit, and their fits."""
        fitted = [cell for cell in cells if cell in self.row]
        return fitted, self.fits.take(np.array([self.row[cell] for cell in fitted])) if self.fits and fitted else None


@dataclass(frozen=True, eq=False)
class MedianLife:
    """Draws of the logarithm of a batch's median life in hours. With `at_least`, they are draws of a lower bound."""

    log_draws: Array
    at_least: bool
    tested_h: float

    def estimate(self) -> Estimate:
        value, lower, upper = draws.limits(self.log_draws)
        if self.at_least or upper >= self._horizon:
            lower = min(lower, log(self.tested_h) + LOG_BOUND)
        logs = [inf, lower, inf] if self.at_least else [value, lower, upper]
        return draws.estimate_from_logs(np.array(logs), largest=self._horizon)

    def over(self, reference: "MedianLife") -> tuple[Estimate, float]:
        """The ratio of the medians, and twice the chance that it lies on the other side of one."""
        ratios = self.log_draws - reference.log_draws
        value, lower, upper = draws.limits(ratios)
        own, other = self.estimate(), reference.estimate()
        known = np.array([own.value and other.value, other.upper, own.upper], dtype=bool)
        # A limit stands if it needs only the sides of the two medians that are known.
        known[1] |= not reference.at_least and lower > -LOG_FAR
        known[2] |= not self.at_least and upper < LOG_FAR
        ratio = draws.estimate_from_logs(np.where(known, [value, lower, upper], inf))
        above = 1.0 if self.at_least else np.mean(ratios >= 0)
        below = 1.0 if reference.at_least else np.mean(ratios <= 0)
        # Where no draw lies on the other side, half of one is counted.
        return ratio, float(np.clip(2 * min(above, below), 1 / ratios.size, 1.0))

    @property
    def _horizon(self) -> float:
        return log(self.tested_h) + LOG_HORIZON


def enough_failures(cells: Sequence[CellHistory]) -> bool:
    """Do the lifetimes alone give the median? They do once Kaplan and Meier's survival is under a half."""
    in_order = sorted(cells, key=lambda cell: (watched_h(cell), not cell.failed))
    survival = prod(1 - 1 / (len(cells) - gone) for gone, cell in enumerate(in_order) if cell.failed)
    failures = sum(cell.failed for cell in cells)
    return failures >= MANY_FAILURES or (survival < 0.5 - 1e-9 and failures >= min(len(cells), FEWEST_FAILURES))


def median_lives(batches: Sequence[Sequence[CellHistory]], fitted: FittedCells) -> list[MedianLife | None]:
    """None for a batch in which no cell has failed or has a path."""
    pools = [Pool(fits, fitted.level) if (fits := fitted.among(cells)[1]) else None for cells in batches]
    votes = [pool.power_votes() if pool else 0.0 for pool in pools]
    all_votes = sum(votes)
    samples = [
        _Sample(cells, fitted, pool.lives(all_votes - own) if pool else None)
        for cells, pool, own in zip(batches, pools, votes, strict=True)
    ]
    scatters = [sample.scatter for sample in samples if sample.scatter and not sample.at_least]
    return [
        sample.median([each for each in scatters if each is not sample.scatter], COMMON_STREAM + 1 + STREAMS_EACH * n)
        for n, sample in enumerate(samples)
    ]


def sudden_deaths(cells: Sequence[CellHistory], level: float) -> Mask:
    """Which of a batch's cells count as a second risk. Where most have failed, the manner of it no longer matters."""
    return np.array([died_suddenly(cell, level) for cell in cells]) & (not enough_failures(cells))


class _Sample:
    """One batch as intervals of log life under decay alone, with the errors that its cells have in common."""

    def __init__(self, cells: Sequence[CellHistory], fitted: FittedCells, lives: PooledLives | None) -> None:
        self.watched_h = np.array([watched_h(cell) for cell in cells])
        sudden = sudden_deaths(cells, fitted.level)
        self.died_h = self.watched_h[sudden]
        decayed = np.array([cell.failed for cell in cells]) & ~sudden

        # Without a path, a cell that has not decayed to the level is known only to have been good so far.
        lower = np.log(np.maximum([cell.lower_h for cell in cells], 0.0))
        upper = np.where(decayed, np.log([cell.upper_h or inf for cell in cells]), inf)
        centre = np.where(decayed, np.log(self.watched_h), np.nan)
        shared_error, late_error = np.zeros((2, len(cells), COUNT))
        if lives:
            has_path = np.array([cell in fitted.row for cell in cells])
            forecast, rows = has_path & ~decayed, ~decayed[has_path]
            lower[forecast] = np.maximum(lives.lower[rows], lower[forecast])
            upper[forecast] = np.maximum(lives.upper[rows], lower[forecast])
            centre[forecast] = np.maximum(lives.centre[rows], lower[forecast])
            shared_error[forecast], late_error[forecast] = lives.shared_error[rows], lives.late_error[rows]

        flat, known = np.isposinf(centre), np.isfinite(centre)
        self.at_least = bool(flat.sum() >= known.sum())
        if self.at_least:  # the cells' own bounds stand in for their lives
            centre[flat] = upper[flat] = lower[flat]
            known |= flat
        self.scatter = None
        if known.any():
            self.scatter = Scatter.of(lower, upper, float(np.median(centre[known])))
            self.shared_error = np.median(shared_error[known], axis=0)
            self.late_error = np.median(late_error[known], axis=0)

    def median(self, others: list[Scatter], stream: int) -> MedianLife | None:
        if self.scatter is None:
            return None
        log_median, scatter = self.scatter.drawn(others, stream)
        late_score = np.sqrt(LATE_CORRELATION) * draws.normal(COMMON_STREAM)
        late_score += np.sqrt(1 - LATE_CORRELATION) * draws.normal(stream + 2)
        log_median += np.interp(ndtr(late_score), draws.even(COUNT), self.late_error)
        log_median += np.interp(draws.uniform(stream + 3), draws.even(COUNT), self.shared_error)
        if self.died_h.size:
            log_median = with_sudden_deaths(log_median, scatter, self.died_h, self.watched_h, stream + 4)
        return MedianLife(log_median, self.at_least, float(self.watched_h.max()))


def watched_h(cell: CellHistory) -> float:
    """The middle of the interval in which the cell failed, or the age at which it was last seen."""
    return (cell.lower_h + cell.upper_h) / 2 if cell.upper_h and cell.failed else cell.lower_h


@saturating
def median_life(cells: Sequence[CellHistory], level: float) -> MedianLife | None:
    """Of one group. None where no cell has failed or has a path."""
    return median_lives([cells], FittedCells.of(cells, level))[0]
