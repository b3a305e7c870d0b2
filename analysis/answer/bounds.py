"""What counting alone says of a median, whatever the lifetimes' distribution."""

from math import inf

import numpy as np
from scipy.special import betainc, betaincinv

from analysis.answer.result import SurvivalBound
from analysis.arrays import Array
from analysis.lifetime.nonparametric import nonparametric
from analysis.lifetime.sample import Lifetimes

RISK = 0.05  # these bounds are one-sided, at 95 %
SAME_AGE = 0.99  # cells of one round are swept minutes apart; ages this close count as the youngest of them


def survival_bound(data: Lifetimes) -> SurvivalBound | None:
    """The Clopper–Pearson bound at the latest age at which it puts the median beyond that age.

    With too few cells for that, it is the bound at the end of the test. None if no cell was seen alive.
    """
    seen = (data.lower > 0) & (data.weight > 0)
    if not seen.any():
        return None
    ages, place = np.unique(data.lower, return_inverse=True)
    alive = np.bincount(place, data.weight)[::-1].cumsum()[::-1]
    # A failure counts from the last age at which its cell was seen alive, which errs on the safe side.
    failing = np.bincount(place, data.weight * data.failed)
    failed = failing.cumsum() - failing
    usable = (ages > 0) & (alive > 0)
    beyond_median = usable & (betainc(np.where(usable, alive, 1.0), failed + 1, 0.5) <= RISK)
    last = np.flatnonzero(beyond_median if beyond_median.any() else usable)[-1]
    first = np.flatnonzero((ages >= SAME_AGE * ages[last]) & (failed == failed[last]))[0]
    return SurvivalBound(float(betaincinv(alive[first], failed[first] + 1, RISK)), float(ages[first]))


def median_over(bound: SurvivalBound | None) -> float | None:
    return bound.time if bound and bound.share >= 0.5 else None


def median_under(data: Lifetimes) -> float | None:
    """The earliest age by which so many cells had failed that the median must lie before it."""
    order = np.argsort(data.upper)
    ages, failed = data.upper[order], data.weight[order].cumsum()
    enough = (ages < inf) & (failed > 0) & (betainc(np.maximum(failed, 1e-9), data.n - failed + 1, 0.5) <= RISK)
    return float(ages[enough][0]) if enough.any() else None


def counted_median(data: Lifetimes) -> tuple[float, float]:
    """The ages between which Kaplan–Meier's curve passes a half, with failures at either end of their intervals."""

    def passes(failure_ages: Array, share: float) -> float:
        ages = np.where(data.failed, failure_ages, data.lower)
        steps = nonparametric(Lifetimes(ages, np.where(data.failed, ages, inf), data.weight))
        return float(steps.upper[steps.survival <= share].min(initial=inf))

    # The curve may rest at exactly a half, and then any age on that step is a median.
    last_alive = float(data.lower[data.weight > 0].max())
    return min(passes(data.lower, 0.5 + 1e-9), last_alive), passes(data.upper, 0.5 - 1e-9)
