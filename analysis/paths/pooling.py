"""Lets the cells of one recipe share what their readings say about the shape of their paths."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from analysis.arrays import Array
from analysis.paths import draws
from analysis.paths.forecast import LOG_BOUND, LOG_FAR, LOG_HORIZON, drawn_reach, late_factor
from analysis.paths.history import MOST_BINS
from analysis.paths.shapes import PathFits, normalised

OWN_SHAPE_CHANCE = 0.1  # that a cell goes its own way, so that one odd cell cannot bend the others' forecasts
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


def pooled_lives(fits: PathFits, level: float) -> PooledLives:
    together = _residual_correlation(fits)
    chances = _shape_chances(fits, together)
    shared = np.minimum(np.sort(drawn_reach(fits, level, chances, COUNT, np.sqrt(together))), LOG_HORIZON)
    whole = np.sort(drawn_reach(fits, level, chances, COUNT))
    centre = shared[:, MIDDLE, None]
    # A distant crossing counts only if the fall that leads to it is beyond doubt.
    falling = centre[:, 0] < np.where(np.isfinite(whole[:, HIGH]), LOG_HORIZON, LOG_FAR)
    whole = np.minimum(whole, LOG_HORIZON)
    shared_error = shared - centre
    late_error = np.sign(SCORES) * _beyond(centre * (late_factor(fits, SCORES) - 1), shared_error)

    # A cell that was withdrawn early is less sure than the rest, and that excess is its own error.
    usual = np.median(shared_error[falling][:, [LOW, HIGH]], axis=0) if falling.any() else np.zeros(2)
    below, above = _beyond(whole[:, [LOW, HIGH]] - centre, usual).T
    above = np.where(whole[:, HIGH] < LOG_HORIZON, above, np.maximum(below, np.minimum(above, LOG_FAR)))
    log_end = np.log(fits.end_h[:, 0])
    return PooledLives(
        centre=np.where(falling, log_end + centre[:, 0], np.inf),
        lower=log_end + np.where(falling, np.maximum(centre[:, 0] - below, 0.0), np.minimum(whole[:, LOW], LOG_BOUND)),
        upper=np.where(falling, log_end + centre[:, 0] + above, np.inf),
        shared_error=shared_error * falling[:, None],  # a bound has allowed for it already
        late_error=late_error * falling[:, None],
    )


def pooled_centres(fits: PathFits, level: float) -> Array:
    """The logarithm of each cell's most plausible lifetime in hours, which may be infinite."""
    reach = drawn_reach(fits, level, _shape_chances(fits, _residual_correlation(fits)), COUNT // 4, 0.0)
    return np.log(fits.end_h[:, 0]) + draws.limits(reach)[:, 0]


def _beyond(whole: Array, part: Array) -> Array:
    """The size of the independent error that brings `part` up to `whole`."""
    return np.sqrt(np.maximum(whole**2 - part**2, 0.0))


def _shape_chances(fits: PathFits, together: float) -> Array:
    """For each cell, its own readings update what the other cells say."""
    prior = np.exp(fits.log_prior)
    support = np.exp(fits.log_likelihood - fits.log_likelihood.max(axis=1, keepdims=True))
    support /= (prior * support).sum(axis=1, keepdims=True)
    votes = np.log((1 - OWN_SHAPE_CHANCE) * support + OWN_SHAPE_CHANCE)
    # Cells whose residuals move together, through a wandering lamp or a shape that fits none of them, count as fewer.
    design_effect = 1 + (len(votes) - 1) * together
    from_others = normalised(fits.log_prior + (votes.sum(axis=0) - votes) / design_effect)
    chances = ((1 - OWN_SHAPE_CHANCE) * from_others + OWN_SHAPE_CHANCE * prior) * support
    return chances / chances.sum(axis=1, keepdims=True)


def _residual_correlation(fits: PathFits) -> float:
    """The mean correlation between two cells' residuals at about the same age."""
    cell, point = np.nonzero(np.isfinite(fits.residual_age_h))
    stretch = np.rint(fits.residual_age_h[cell, point] / fits.end_h.max() * MOST_BINS / 2).astype(int)
    sums = np.zeros((fits.end_h.size, MOST_BINS // 2 + 1))
    np.add.at(sums, (cell, stretch), fits.residuals[cell, point])
    sums /= np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)
    pairs = len(sums) * (len(sums) - 1)
    return float(np.clip(((sums.sum(axis=0) ** 2).sum() - (sums**2).sum()) / pairs, 0.0, 1.0)) if pairs else 1.0
