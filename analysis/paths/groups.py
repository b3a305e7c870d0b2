"""A group's median life, from the lifetimes of the cells that failed and the forecasts for the rest.

These are the pseudo-lifetimes of Meeker and Escobar (1998, Statistical Methods for Reliability Data, section 13.8).
The limits join two doubts: what the cells will do after the test, and how the trials scatter. A trial is a substrate,
or a cell whose substrate is not known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, log, pi, sqrt

import numpy as np
from scipy.special import bdtr, ndtr, ndtri, stdtrit

from analysis.arrays import Array, Mask, saturating
from analysis.cell.stretched import FAR
from analysis.estimate import UNBOUNDED, Estimate
from analysis.paths.forecast import trend_of
from analysis.paths.history import CellHistory

MANY_FAILURES = 10  # enough for a lifetime model, even before half of the cells have failed
FEWEST_FAILURES = 2
MEDIAN_VARIANCE = pi / 2  # of a median, over that of a mean


@dataclass(frozen=True)
class Span:
    """A value, and how far its 95 % limits lie below and above it. Those may be infinite."""

    value: float
    below: float
    above: float

    @property
    def p_value(self) -> float:
        """Two-sided, of the hypothesis that it is zero. It passes 0.05 as the limit that faces zero passes that."""
        facing = self.below if self.value > 0 else self.above
        return float(2 * ndtr(ndtri(0.025) * abs(self.value) / facing)) if facing else float(not self.value)

    def estimate(self) -> Estimate:
        """With None for an infinite limit."""
        ends = self.value, self.value - self.below, self.value + self.above
        return Estimate(*(end if abs(end) < inf else None for end in ends))

    def within(self, farthest: float) -> "Span":
        """With no limit in the place of one that lies further away."""
        return Span(self.value, *(side if side <= farthest else inf for side in (self.below, self.above)))

    def exponential(self) -> Estimate:
        """Of a logarithm. An absurdly distant number is none."""
        ends = self.value, self.value - self.below, self.value + self.above
        return Estimate(*(float(np.exp(end)) if abs(end) < log(UNBOUNDED) else None for end in ends))


@dataclass(frozen=True, eq=False)
class MedianLife:
    """A group's median life. With `at_least`, `log_h` holds only a lower bound.

    `log_h` is its logarithm in hours, with the doubt about these cells' own lives. `of_trials` holds each trial's log
    life. The survivors put the median beyond `counted_h`, whatever the forecasts say. `variance` is that of `log_h`
    over that of the trials' mean.
    """

    log_h: Span
    of_trials: Array
    counted_h: float
    tested_h: float
    at_least: bool = False
    variance: float = MEDIAN_VARIANCE

    @property
    def trials(self) -> int:
        return self.of_trials.size

    def lognormal(self) -> "MedianLife":
        """With the trials' geometric mean for the median, as in a lognormal regression on the lives."""
        return replace(self, log_h=replace(self.log_h, value=float(self.of_trials.mean())), variance=1.0)

    def estimate(self) -> Estimate:
        """In hours. One trial cannot show how others would scatter, and gives no limits.

        Two trials can give limits that are a hundredfold away. Those say nothing, and are left out too.
        """
        if self.at_least:
            return Estimate(None, self.counted_h or None, None)
        found = weighted_sum([1.0], [self]).within(log(FAR**2)).exponential()
        return Estimate(found.value, max(found.lower or 0.0, self.counted_h) or None, found.upper)

    def over(self, reference: "MedianLife") -> Estimate:
        """The ratio of the medians. One trial in a group gives no limits."""
        ratio = weighted_sum([1.0, -1.0], [self, reference]).exponential()
        value = None if self.at_least or reference.at_least else ratio.value
        if min(self.trials, reference.trials) < 2:
            return Estimate(value, None, None)
        return Estimate(value, ratio.lower, ratio.upper)


def weighted_sum(factors: Sequence[float] | Array, medians: Sequence[MedianLife]) -> Span:
    """Of log medians: one alone, the log of a ratio, or a coefficient of a line through them.

    Their doubts add in squares, side by side (Zou and Donner 2008, Statistics in Medicine 27, 1693–1702). The trials'
    scatter is pooled, and enters with Student's t.
    """
    value = below = above = variance = 0.0
    for factor, median in zip(factors, medians, strict=True):
        if abs(factor) < 1e-12:  # rounding must not let in an open limit
            continue
        down, up = (median.log_h.below, median.log_h.above)[:: 1 if factor > 0 else -1]
        value += factor * median.log_h.value
        below += (factor * down) ** 2
        above += (factor * up) ** 2
        variance += 0.0 if median.at_least else median.variance * factor**2 / median.trials
    placed = [median for median in medians if not median.at_least]
    freedom = sum(median.trials - 1 for median in placed)
    squares = sum(median.trials * median.of_trials.var() for median in placed)
    scatter = stdtrit(freedom, 0.975) ** 2 * variance * squares / freedom if freedom else inf
    return Span(float(value), sqrt(below + scatter), sqrt(above + scatter))


def enough_failures(cells: Sequence[CellHistory]) -> bool:
    """Do the lifetimes alone give the median? They do once Kaplan and Meier's survival is under a half."""
    failed = np.array([cell.failed for cell in cells], dtype=bool)
    passed = _halfway(np.array([cell.watched_h for cell in cells]), failed)[1] < inf
    return bool(failed.sum() >= MANY_FAILURES or (passed and failed.sum() >= min(len(cells), FEWEST_FAILURES)))


@saturating
def median_life(cells: Sequence[CellHistory], level: float) -> MedianLife | None:
    """Of one group. None where no cell has failed or has a forecast.

    A median that lies beyond ten times the test, or that noise alone could put off for ever, is only a bound. That
    bound claims no more than the age that half of the cells were seen to reach.
    """
    watched_h = np.array([cell.watched_h for cell in cells])
    failed = np.array([cell.failed for cell in cells], dtype=bool)
    names = [cell.substrate or place for place, cell in enumerate(cells)]
    trials = [np.array([name == own for name in names]) for own in dict.fromkeys(names)]
    tested_h = float(watched_h.max(initial=0.0))

    # A cell that left in the first half of the test may have shown only its burn-in, so it counts as censored.
    trends = [trend_of(cell, level) if not cell.failed and cell.lower_h >= tested_h / 2 else None for cell in cells]
    known = failed | np.array([trend is not None for trend in trends], dtype=bool)
    telling = [own & known for own in trials if (own & known).any()]
    if not (telling and tested_h > 0):
        return None
    # Each cell's life: as expected, at the soonest, and at the latest.
    lives_h = np.transpose(
        [trend.lives_h(len(telling)) if trend else _seen_h(cell) for cell, trend in zip(cells, trends, strict=True)]
    )

    value_h, soonest_h, latest_h = (np.sqrt(np.prod(_halfway(each, known))) for each in lives_h)
    seen_h, passed_h = _halfway(watched_h, failed)
    seen_h = min(seen_h, tested_h)
    value_h = np.clip(value_h, seen_h, passed_h)  # so it never contradicts the count of survivors
    far_h = FAR * tested_h
    # One sudden death, or one cell that does not fall, must not pass for an endless scatter.
    middle_h = min(value_h, far_h)
    logs = np.log(np.clip(lives_h[0], middle_h / FAR, middle_h * FAR))

    below, above = np.maximum(np.log([middle_h / soonest_h, latest_h / middle_h]), 0.0).tolist()
    median = MedianLife(
        log_h=Span(log(middle_h), below, above),
        of_trials=np.array([np.median(logs[own]) for own in telling]),
        counted_h=min(_sign_test_h(cells, trials), seen_h),
        tested_h=tested_h,
    )
    if value_h <= far_h and latest_h <= FAR * far_h:
        return median
    bound_h = min(median.estimate().lower or 0.0, seen_h)
    return replace(median, log_h=Span(float(np.log(bound_h)), 0.0, inf), counted_h=bound_h, at_least=True)


def _seen_h(cell: CellHistory) -> tuple[float, float, float]:
    return cell.watched_h, cell.lower_h, cell.upper_h if cell.upper_h and cell.failed else cell.lower_h


def _halfway(ages_h: Array, ended: Mask) -> tuple[float, float]:
    """The ages at which Kaplan and Meier's survival reaches a half, and falls under it. Infinite if it never does."""
    order = np.lexsort((~ended, ages_h))
    survival = np.cumprod(1 - ended[order] / np.arange(order.size, 0, -1))
    reaches, passes = (float(ages_h[order][survival <= 0.5 + slack].min(initial=inf)) for slack in (1e-9, -1e-9))
    return reaches, passes


def _sign_test_h(cells: Sequence[CellHistory], trials: list[Mask]) -> float:
    """The age that so many trials outlived that the median must lie beyond it, one-sided at 95 %. Else zero."""
    alive_h = np.array([cell.lower_h for cell in cells])
    reached_h = np.sort([np.median(alive_h[own]) for own in trials])
    return float(reached_h[bdtr(np.arange(len(trials)), len(trials), 0.5) <= 0.05].max(initial=0.0))
