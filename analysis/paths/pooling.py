"""Lets the cells of one recipe share what their readings say about the shape of their paths."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from analysis.arrays import Array
from analysis.paths import draws
from analysis.paths.forecast import LOG_BOUND, LOG_FAR, LOG_HORIZON, drawn_reach, late_factor
from analysis.paths.history import MOST_BINS
from analysis.paths.shapes import POWERS, PathFits, normalised

OWN_SHAPE_CHANCE = 0.1  # that a cell goes its own way, so that one odd cell cannot bend the others' forecasts
# A path that is only slower keeps its power. So batches of one test mostly share it, to about 15 %, but nothing else.
OWN_POWER_CHANCE = 0.2
POWER_LIKENESS = normalised(-((np.log(POWERS[:, None] / POWERS) / 0.15) ** 2) / 2)
COUNT = 256  # draws for each cell
SCORES = ndtri(draws.even(COUNT))
MIDDLE = COUNT // 2
LOW, HIGH = int(0.05 * COUNT), int(0.95 * COUNT)  # an even spread between these has about the variance of the draws


@dataclass(frozen=True, eq=False)
class PooledLives:
    """Logarithms of lifetimes in hours, for each cell.

    `centre` is infinite where no lasting fall shows. `lower` and `upper` hold only the error that is the cell's own.
    What the cells have in common is in `shared_error`, for what the readings leave open, and in `late_error`, for
    what may come after them. Both are (cells, quantiles).
    """

    centre: Array
    lower: Array
    upper: Array
    shared_error: Array
    late_error: Array


class Pool:
    """Cells whose paths mostly share one shape."""

    def __init__(self, fits: PathFits, level: float) -> None:
        self._fits = fits
        self._level = level
        self._together = _residual_correlation(fits)
        support = np.exp(fits.log_likelihood - fits.log_likelihood.max(axis=1, keepdims=True))
        self._support = support / (np.exp(fits.log_prior) * support).sum(axis=1, keepdims=True)
        self._whole_votes = np.log((1 - OWN_SHAPE_CHANCE) * self._support + OWN_SHAPE_CHANCE)
        # No shape is exactly right, and a recipe's cells all miss it in the same way. Were each to count in full, the
        # long tail of a burn-in would pass for sure proof of a loss that slows. So together they count as one.
        self._votes = self._votes_at(1.0)

    def power_votes(self) -> Array:
        """For each shape, the log of how much these cells favour its power in other batches of the same test."""
        log_prior = self._fits.log_prior.mean(axis=0)
        before, after = (
            normalised(logs).reshape(-1, POWERS.size).sum(axis=0) @ POWER_LIKENESS
            for logs in (log_prior, log_prior + self._votes.sum(axis=0))
        )
        return np.resize(np.log((1 - OWN_POWER_CHANCE) * after / before + OWN_POWER_CHANCE), log_prior.size)

    def centres(self) -> Array:
        """The logarithm of each cell's most plausible lifetime in hours, which may be infinite."""
        # These only set cells against one another, and an error of the shape that all share does not hinder that.
        chances = self._chances(self._votes_at(self._together), 0.0)
        reach = drawn_reach(self._fits, self._level, chances, COUNT // 4, noise=0.0)
        return np.log(self._fits.end_h[:, 0]) + draws.limits(reach)[:, 0]

    def lives(self, outside_votes: Array | float) -> PooledLives:
        """`outside_votes` is the sum of the other batches' `power_votes`."""
        fits, chances = self._fits, self._chances(self._votes, outside_votes)
        whole = np.sort(drawn_reach(fits, self._level, chances, COUNT))
        shared = np.sort(drawn_reach(fits, self._level, chances, COUNT, noise=np.sqrt(self._together)))
        # A distant crossing counts only if the fall that leads to it is beyond doubt.
        falling = shared[:, MIDDLE] < np.where(np.isfinite(whole[:, HIGH]), LOG_HORIZON, LOG_FAR)
        whole, shared = np.minimum(whole, LOG_HORIZON), np.minimum(shared, LOG_HORIZON)
        centre = shared[:, MIDDLE]
        shared_error = shared - centre[:, None]
        late_error = np.sign(SCORES) * _beyond(centre[:, None] * (late_factor(fits, SCORES) - 1), shared_error)

        # A cell that was withdrawn early is less sure than the rest, and that excess is its own error.
        usual = np.median(shared_error[falling][:, [LOW, HIGH]], axis=0) if falling.any() else np.zeros(2)
        below, above = _beyond(whole[:, [LOW, HIGH]] - centre[:, None], usual).T
        above = np.where(whole[:, HIGH] < LOG_HORIZON, above, np.maximum(below, np.minimum(above, LOG_FAR)))
        log_end = np.log(fits.end_h[:, 0])
        return PooledLives(
            centre=np.where(falling, log_end + centre, np.inf),
            lower=log_end + np.where(falling, np.maximum(centre - below, 0.0), np.minimum(whole[:, LOW], LOG_BOUND)),
            upper=np.where(falling, log_end + centre + above, np.inf),
            shared_error=shared_error * falling[:, None],  # a bound has allowed for both already
            late_error=late_error * falling[:, None],
        )

    def _votes_at(self, correlation: float) -> Array:
        """Cells whose errors go together, as under a wandering lamp, count as fewer."""
        return self._whole_votes / (1 + (len(self._support) - 1) * correlation)

    def _chances(self, votes: Array, outside_votes: Array | float) -> Array:
        """Of the shapes, for each cell: its own readings update what the other cells say."""
        log_prior = self._fits.log_prior + outside_votes
        from_others = normalised(log_prior + votes.sum(axis=0) - votes)
        chances = ((1 - OWN_SHAPE_CHANCE) * from_others + OWN_SHAPE_CHANCE * normalised(log_prior)) * self._support
        return chances / chances.sum(axis=1, keepdims=True)


def _beyond(whole: Array, part: Array) -> Array:
    """The size of the independent error that brings `part` up to `whole`."""
    return np.sqrt(np.maximum(whole**2 - part**2, 0.0))


def _residual_correlation(fits: PathFits) -> float:
    """The mean correlation between two cells' residuals at about the same age."""
    cell, point = np.nonzero(np.isfinite(fits.residual_age_h))
    stretch = np.rint(fits.residual_age_h[cell, point] / fits.end_h.max() * MOST_BINS / 2).astype(int)
    sums = np.zeros((fits.end_h.size, MOST_BINS // 2 + 1))
    np.add.at(sums, (cell, stretch), fits.residuals[cell, point])
    sums /= np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)
    pairs = len(sums) * (len(sums) - 1)
    return float(np.clip(((sums.sum(axis=0) ** 2).sum() - (sums**2).sum()) / pairs, 0.0, 1.0)) if pairs else 1.0
