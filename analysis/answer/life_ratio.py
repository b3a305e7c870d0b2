"""Whether one group outlives another: Student's t-test on the trials' mean log lifetimes.

A life that is known only to lie in an interval, as a survivor's does, enters with its normal score: the log life that
is to be expected of it if both groups share one lognormal law. That makes it the score test of the accelerated
failure time model. The limits of the ratio are those factors on one group's times that the same test just accepts
(Buckley and James 1979, Biometrika 66, 429–436). Where every life is known, test and limits are exactly Student's.
"""

from collections.abc import Callable
from functools import cache
from math import copysign, exp, inf, log, pi

import numpy as np
from scipy.special import log_ndtr, stdtrit

from analysis.answer.result import UNKNOWN, Comparison
from analysis.answer.trials import Difference, Labels, Pair
from analysis.arrays import Array, saturating
from analysis.bayes.averaging import LEAST_SCATTER, MOST_SCATTER
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes

NARROW = 1e-4  # an interval under this many standard deviations wide is a point
TOLERANCE = 1e-4
MOST_STEPS = 30
LOG_RATIOS = 0.25 * 2.0 ** np.arange(7)  # searched on either side of equal lives, up to a factor of nine million


@saturating
def compare_lifetimes(data: Lifetimes, group: str, reference: str, batch: Labels | None = None) -> Comparison:
    """`batch` has a label for each row. With one trial in a group, there is a ratio but no test."""
    names = group or None, reference or None
    batch = np.full(data.lower.size, "") if batch is None else batch
    chosen = np.isin(np.asarray(data.group), [group, reference]) & (data.weight > 0) & ((data.lower > 0) | data.failed)
    data, batch = data.take(chosen), batch[chosen]
    ours = np.asarray(data.group == group)
    # A ratio has a lower limit if the group was seen to live and the reference to fail, and an upper one conversely.
    has_lower = (data.lower[ours] > 0).any() and data.failed[~ours].any()
    has_upper = (data.lower[~ours] > 0).any() and data.failed[ours].any()
    if not (has_lower or has_upper):
        return Comparison(*names, UNKNOWN, None)
    substrate = np.full(ours.size, "") if data.cluster is None else data.cluster
    pair = Pair(ours, substrate, batch, weight=data.weight, count=data.weight)
    ends = np.log([data.lower, data.upper, np.zeros(ours.size) if data.entry is None else data.entry])

    @cache
    def tested(log_ratio: float) -> Difference:
        return pair.difference(*normal_scores(ends - log_ratio * ours, data.weight))

    value = _ratio_where(lambda log_ratio: tested(log_ratio).value) if has_lower and has_upper else None
    if not tested(0.0).freedom:
        return Comparison(*names, Estimate(value, None, None), None, batches=pair.batches)
    limit = float(stdtrit(tested(0.0).freedom, 0.975))

    def beyond(log_ratio: float, errors: float) -> float:
        return tested(log_ratio).value - errors * tested(log_ratio).error

    lower = _ratio_where(lambda log_ratio: beyond(log_ratio, limit), value) if has_lower else None
    upper = _ratio_where(lambda log_ratio: beyond(log_ratio, -limit), value) if has_upper else None
    return Comparison(*names, Estimate(value, lower, upper), tested(0.0).p_value, batches=pair.batches)


def _ratio_where(falling: Callable[[float], float], near: float | None = None) -> float | None:
    """The ratio at whose logarithm a falling function passes zero. None if it never does."""
    from scipy.optimize import brentq  # slow to load, and a test without failures never needs it

    start = inner = log(near or 1.0)
    side = copysign(1.0, falling(start))
    for outer in (start + side * LOG_RATIOS).tolist():
        if side * falling(outer) < 0:
            return exp(brentq(falling, inner, outer, xtol=TOLERANCE / 10))
        inner = outer
    return None


@saturating
def normal_scores(ends: Array, weight: Array) -> tuple[Array, Array]:
    """Each life's score and its variance, under the one normal law that suits all of these log lives.

    `ends` holds the logarithms of the lower ends, of the upper ends and of the ages of entry. Each of the three may
    have a row for each of many samples.
    """
    lower, upper, entry = ends
    seen = np.where(upper < inf, upper, lower)
    centre = np.average(seen, axis=-1, weights=weight, keepdims=True)
    scatter = (np.ptp(seen, axis=-1, keepdims=True) / 3).clip(LEAST_SCATTER, MOST_SCATTER)
    has_late_entries = (entry > -inf).any()
    for _ in range(MOST_STEPS):
        score, doubt = _moments((lower - centre) / scatter, (upper - centre) / scatter)
        known = 1 - doubt
        if has_late_entries:  # such a cell was expected to last longer than others
            expected, variance = _moments((entry - centre) / scatter, np.full(entry.shape, inf))
            score, known = score - expected, variance - doubt
        # At the likelihood's peak the scores sum to zero, and their squares to the information.
        information = np.maximum(known @ weight, TOLERANCE)
        shift = (score @ weight / information).clip(-1.0, 1.0)[..., None]
        stretch = np.sqrt(score**2 @ weight / information).clip(0.5, 2.0)[..., None]
        before, centre = scatter, centre + shift * scatter
        scatter = (scatter * stretch).clip(LEAST_SCATTER, MOST_SCATTER)
        if (np.abs(shift) + np.abs(scatter / before - 1)).max() < TOLERANCE:
            break
    return score, doubt


def _moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The mean and the variance of a standard normal variable that lies between two values."""
    mean, variance, wide = lower.copy(), np.zeros(lower.shape), upper - lower >= NARROW
    # An interval above zero is mirrored, so that its probability is no difference of two numbers near one.
    sign = np.where(lower[wide] > 0, -1.0, 1.0)
    low, high = np.sort([sign * lower[wide], sign * upper[wide]], axis=0)
    log_below = log_ndtr(high)
    log_mass = log_below + np.log(-np.expm1(log_ndtr(low) - log_below)) + log(2 * pi) / 2
    at_low, at_high = np.exp(-(low**2) / 2 - log_mass), np.exp(-(high**2) / 2 - log_mass)
    square = 1 + np.where(at_low > 0, low * at_low, 0.0) - np.where(at_high > 0, high * at_high, 0.0)
    mean[wide], variance[wide] = sign * (at_low - at_high), (square - (at_low - at_high) ** 2).clip(0.0, 1.0)
    return mean, variance
