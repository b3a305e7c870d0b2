"""How much a series of efficiencies scatters about its underlying path."""

from math import sqrt

import numpy as np

from analysis.arrays import Array, logarithm, median

MAD_TO_SIGMA = 1.4826
NOISY = 0.005  # with more noise than this, a single reading cannot be taken at its word
FEWEST_BENDS = 18  # with fewer second differences, noise cannot be told from the path's own bends
# White noise flips the sign of 73 % of successive second differences, and a smooth path of almost none.
FLIPS_OF_NOISE = 0.5
# Wander lasts for a few readings, so neighbours understate it. It is measured over this many readings too.
WANDER_LAG = 4
# A path's bends also grow with the lag, so the longer lag may raise the estimate by this factor at most.
MOST_WANDER = 2.5


def relative_noise(efficiency: Array) -> float:
    """The standard deviation of one reading, as a share of it. Zero if the series is smooth, or too short to tell.

    Time runs along the first axis. Further columns are other cells, which are pooled; NaN is a missing reading.
    """
    logs = logarithm(efficiency)
    bends = _bends(logs, 1)
    pairs = (bends[1:] * bends[:-1]).ravel()
    pairs = pairs[np.isfinite(pairs)]
    if pairs.size < FEWEST_BENDS or np.count_nonzero(pairs < 0) < FLIPS_OF_NOISE * pairs.size:
        return 0.0
    quick = _sigma(bends)
    if len(logs) < 8 * WANDER_LAG:
        return quick
    return min(max(_sigma(_bends(logs, WANDER_LAG)), quick), MOST_WANDER * quick)


def wander(efficiency: Array) -> float:
    """The same from the upward bends alone, which a path that falls ever faster does not have.

    It needs only three readings. It errs upward, since a burn-in that flattens out counts as noise too.
    """
    bends = _bends(logarithm(efficiency), 1)
    known = bends[np.isfinite(bends)]
    return max(MAD_TO_SIGMA * float(np.quantile(known, 0.75)) / sqrt(6), 0.0) if known.size else 0.0


def _bends(logs: Array, lag: int) -> Array:
    return logs[2 * lag :] - 2 * logs[lag:-lag] + logs[: -2 * lag]


def _sigma(bends: Array) -> float:
    """A second difference of independent readings has six times their variance."""
    known = bends[np.isfinite(bends)]
    return MAD_TO_SIGMA * median(np.abs(known)) / sqrt(6) if known.size else 0.0
