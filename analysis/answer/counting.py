"""What counting alone says of a median, whatever the lifetimes' distribution."""

from math import inf, sqrt

import numpy as np
from scipy.special import betainc, betaincinv

from analysis.answer.result import SurvivalBound
from analysis.arrays import Array
from analysis.lifetime.nonparametric import SurvivalSteps, nonparametric
from analysis.lifetime.sample import Lifetimes

RISK = 0.05  # these bounds are one-sided, at 95 %
SAME_AGE = 0.99  # cells of one round are swept minutes apart; ages this close count as the youngest of them
ROUNDING = 1e-9


def survival_bound(data: Lifetimes) -> SurvivalBound | None:
    """The Clopper–Pearson bound at the latest age at which it puts the median beyond that age.

    With too few cells for that, it is the bound at the end of the test. None if no cell was seen alive, or if some
    entered late: those that failed before they could enter were never counted.
    """
    seen = (data.lower > 0) & (data.weight > 0)
    if not seen.any() or data.entry is not None:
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


def halfway(data: Lifetimes, failure_ages: Array) -> tuple[float, float]:
    """The ages at which Kaplan and Meier's survival reaches a half, and falls under it. Infinite if it never does."""
    steps = _steps(data, failure_ages)
    reaches, passes = (steps.upper[steps.survival <= 0.5 + slack].min(initial=inf) for slack in (ROUNDING, -ROUNDING))
    return float(reaches), float(passes)


def share_failed(data: Lifetimes) -> float:
    """By Kaplan and Meier, so that cells which left unfailed are allowed for."""
    return round(1 - float(_steps(data, data.upper).survival.min(initial=1.0)), 9)


def counted_median(data: Lifetimes) -> tuple[float, float]:
    """The earliest and the latest age that can be the median of these very cells."""
    return min(halfway(data, data.lower)[0], _last_alive(data)), halfway(data, data.upper)[1]


def median_between(data: Lifetimes) -> tuple[float, float]:
    """The median of the lives' lower ends, and that of their upper ends, which is infinite until most have failed.

    Of an even number it is the geometric mean of the middle two.
    """
    low, high = (min(age, _last_alive(data)) for age in halfway(data, data.lower))
    reaches, passes = halfway(data, data.upper)
    return sqrt(low * high), sqrt(reaches * passes)


def _steps(data: Lifetimes, failure_ages: Array) -> SurvivalSteps:
    ages = np.where(data.failed, failure_ages, data.lower)
    entry = None if data.entry is None else np.minimum(data.entry, np.nextafter(ages, 0))
    return nonparametric(Lifetimes(ages, np.where(data.failed, ages, inf), data.weight, entry=entry))


def _last_alive(data: Lifetimes) -> float:
    return float(data.lower[data.weight > 0].max(initial=0.0))
