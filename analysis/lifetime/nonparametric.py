"""Survival without a model: Kaplan–Meier for exact failures, Turnbull for intervals."""

from dataclasses import dataclass
from math import inf

import numpy as np

from analysis.arrays import Array
from analysis.lifetime.inspections import on_inspections
from analysis.lifetime.sample import Lifetimes, check_sample
from analysis.notebook import format_number, html_table

MOST_SHOWN = 60  # rows in a notebook


@dataclass(frozen=True, eq=False)
class SurvivalSteps:
    """Survival falls to `survival[j]` somewhere in (lower[j], upper[j]]; the data do not say where."""

    method: str
    lower: Array
    upper: Array
    survival: Array

    def at(self, time: Array) -> Array:
        return np.concatenate([[1.0], self.survival])[self.upper.searchsorted(time, side="right")]

    def _repr_html_(self) -> str:
        steps = np.column_stack([self.lower, self.upper, self.survival])
        shown = steps[:: 1 + len(steps) // MOST_SHOWN]
        rows = [[format_number(value) for value in step] for step in shown]
        return html_table(["after", "by", "survival"], rows, f"{self.method}: {len(shown)} of {len(steps)} steps")


def nonparametric(data: Lifetimes) -> SurvivalSteps:
    """Survival without a model: Kaplan–Meier if every failure is exact, and Turnbull's estimate otherwise.

    Parameters
    ----------
    data : Lifetimes
        Its groups are pooled.

    Returns
    -------
    SurvivalSteps
        The share surviving falls to `survival[j]` within (`lower[j]`, `upper[j]`], in the sample's unit.

    References
    ----------
    Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457–481.
    Turnbull (1976), Journal of the Royal Statistical Society B 38, 290–295.

    Examples
    --------
    >>> from analysis import Lifetimes, nonparametric
    >>> nonparametric(Lifetimes.right_censored([100, 200, 300, 400], [1, 0, 1, 0])).survival.tolist()
    [0.75, 0.375]
    """
    check_sample(data)
    failed = data.failed
    if (data.lower == data.upper)[failed].all():
        times, place = np.unique(data.lower, return_inverse=True)
        leaving, failing = np.bincount(place, data.weight), np.bincount(place, data.weight * failed)
        steps = failing > 0
        survival = np.cumprod(1 - failing[steps] / np.cumsum(leaving[::-1])[::-1][steps], dtype=float)
        return SurvivalSteps("kaplan-meier", times[steps], times[steps], survival)
    return turnbull(*on_inspections(data)[:2], data.weight)


def turnbull(lower: Array, upper: Array, weight: Array) -> SurvivalSteps:
    """The self-consistent estimate, by EM on the innermost intervals."""
    lower, upper, weight = lower[weight > 0], upper[weight > 0], weight[weight > 0]
    lower = np.where(lower == upper, np.nextafter(lower, 0), lower)
    points = np.unique(np.concatenate([lower, upper]))
    innermost = np.isin(points[:-1], lower) & np.isin(points[1:], upper)
    left, right = points[:-1][innermost], points[1:][innermost]
    size = left.size
    spans, place = np.unique(left.searchsorted(lower) * (size + 1) + right.searchsorted(upper, "right"), False, True)
    first, last = np.divmod(spans, size + 1)
    share = np.bincount(place, weight) / weight.sum()
    mass = np.full(size, 1 / size)
    for _ in range(20_000):
        below = np.concatenate([[0.0], np.cumsum(mass)])
        pull = share / (below[last] - below[first])
        factor = np.cumsum(np.bincount(first, pull, size + 1) - np.bincount(last, pull, size + 1))[:-1]
        mass *= factor
        if factor.max() < 1 + 1e-7:
            break
    seen = right < inf
    return SurvivalSteps("turnbull", left[seen], right[seen], np.maximum(1 - np.cumsum(mass), 0.0)[seen])
