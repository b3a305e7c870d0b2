"""Survival without a model: Kaplan–Meier for exact failures, Turnbull for intervals."""

from dataclasses import dataclass
from math import inf

import numpy as np

from analysis.arrays import Array
from analysis.lifetime.existence import SAME_INSPECTION
from analysis.lifetime.sample import Lifetimes


@dataclass(frozen=True, eq=False)
class SurvivalSteps:
    """Survival falls to `survival[j]` somewhere in (lower[j], upper[j]]; the data do not say where."""

    method: str
    lower: Array
    upper: Array
    survival: Array

    def at(self, time: Array) -> Array:
        return np.concatenate([[1.0], self.survival])[self.upper.searchsorted(time, side="right")]


def nonparametric(data: Lifetimes) -> SurvivalSteps:
    """Kaplan–Meier if every failure is exact, and Turnbull's estimate otherwise."""
    failed = data.failed
    if (data.lower == data.upper)[failed].all():
        times, place = np.unique(data.lower, return_inverse=True)
        leaving, failing = np.bincount(place, data.weight), np.bincount(place, data.weight * failed)
        steps = failing > 0
        survival = np.cumprod(1 - failing[steps] / np.cumsum(leaving[::-1])[::-1][steps], dtype=float)
        return SurvivalSteps("kaplan-meier", times[steps], times[steps], survival)
    return turnbull(*on_inspections(data)[:2], data.weight)


def on_inspections(data: Lifetimes) -> tuple[Array, Array, Array]:
    """Both ends of each row moved to the mean age of their round, and those ages.

    Cells of one round are swept minutes apart. Left as they are, those minutes would draw all of Turnbull's mass.
    """
    ends = np.concatenate([data.lower, data.upper])
    real = (ends > 0) & (ends < inf)
    if data.rounds is not None:
        label = np.unique(data.rounds.T.ravel()[real], return_inverse=True)[1]
    else:
        shortest = (data.upper - data.lower)[data.failed].min(initial=inf)
        times, label = np.unique(ends[real], return_inverse=True)
        opens = np.diff(times, prepend=-inf) > 0.5 * SAME_INSPECTION * (shortest if shortest < inf else 0.0)
        spans = times[np.roll(opens, -1)] - times[opens]
        if spans.max(initial=0.0) < 0.5 * shortest:
            label = (np.cumsum(opens) - 1)[label]
    inspections = np.bincount(label, ends[real]) / np.bincount(label)
    ends[real] = inspections[label]
    return ends[: data.lower.size], ends[data.lower.size :], np.unique(inspections)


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
