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
TOLERANCE = 1e-5
MOST_STEPS = 60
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
        return pair.difference(*_scores(*(ends - log_ratio * ours), data.weight))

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
            return exp(brentq(falling, inner, outer, xtol=TOLERANCE))
        inner = outer
    return None


def _scores(lower: Array, upper: Array, entry: Array, weight: Array) -> tuple[Array, Array]:
    """Each row's normal score and its variance, under the one normal law that suits all of these log lives."""
    seen = np.where(upper < inf, upper, lower)
    centre = float(np.average(seen, weights=weight))
    scatter = float(np.clip(np.ptp(seen) / 3, LEAST_SCATTER, MOST_SCATTER))
    for _ in range(MOST_STEPS):
        score, doubt = _moments((lower - centre) / scatter, (upper - centre) / scatter)
        known = 1 - doubt
        if (entry > -inf).any():  # a cell that entered late was expected to last longer than others
            expected, variance = _moments((entry - centre) / scatter, np.full(entry.size, inf))
            score, known = score - expected, variance - doubt
        # At the likelihood's peak the scores sum to zero, and their squares to the information.
        information = max(float(weight @ known), TOLERANCE)
        shift = float(np.clip(weight @ score / information, -1.0, 1.0))
        stretch = float(np.clip(np.sqrt(weight @ score**2 / information), 0.5, 2.0))
        before, centre = scatter, centre + shift * scatter
        scatter = float(np.clip(scatter * stretch, LEAST_SCATTER, MOST_SCATTER))
        if abs(shift) < TOLERANCE and abs(scatter / before - 1) < TOLERANCE:
            break
    return score, doubt


def _moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The mean and the variance of a standard normal variable that lies between two values."""
    is_point = upper - lower < NARROW
    # An interval above zero is mirrored, so that its probability is no difference of two numbers near one.
    sign = np.where(lower > 0, -1.0, 1.0)
    low, high = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    log_below = log_ndtr(high)
    log_mass = log_below + np.log(-np.expm1(log_ndtr(low) - log_below)) + log(2 * pi) / 2
    at_low, at_high = np.exp(-(low**2) / 2 - log_mass), np.exp(-(high**2) / 2 - log_mass)
    mean = at_low - at_high
    variance = 1 + np.where(at_low > 0, low * at_low, 0.0) - np.where(at_high > 0, high * at_high, 0.0) - mean**2
    return np.where(is_point, lower, sign * mean), np.where(is_point, 0.0, variance.clip(0.0, 1.0))
