"""Survival without a model: the inspections of a sample, Kaplan–Meier, Turnbull and the log-rank test."""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.special import chdtrc

from analysis.arrays import Array, Indices
from analysis.estimate import RatioTest
from analysis.lifetime.sample import Lifetimes, check_sample
from analysis.notebook import format_number, html_table

MOST_SHOWN = 60  # rows in a notebook
TINY = 1e-200  # stands for zero in a divisor
TRACE = 1e-12  # a share of the cells that is too small to show

# Without round numbers, neighbouring ages count as one inspection only if their gap is small in two ways: beside the
# shortest interval, and by the clock. Two inspections 80 h apart stay two, though the first came after 1,000 h.
GAP_SHARE = 0.1
SPAN_SHARE = 0.5
LONGEST_GAP_H = 2.0  # between two cells that are measured by hand
LONGEST_SPAN_H = 12.0  # a round is done within a working day
# An age that several cells share exactly is an inspection's own time, unless it is only a rounded time of sweeping.
ROUNDING_H = 0.25
HOURS_PER = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "week": 168.0, "year": 8766.0}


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
        Its groups are pooled. A cell with an `entry` is at risk only from then on. If all entered late, survival is
        that of cells that lived until the first entry.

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
        at_risk = np.cumsum(leaving[::-1])[::-1] - _yet_to_enter(data.entry, data.weight, times)
        survival = np.cumprod(1 - failing[steps] / at_risk[steps], dtype=float)
        return SurvivalSteps("kaplan-meier", times[steps], times[steps], survival)
    lower, upper, _ = on_inspections(data)
    return turnbull(lower, upper, data.weight, _entries_by(data, lower))


def _entries_by(data: Lifetimes, lower: Array) -> Array | None:
    """An end that was moved to its round's age must not come before its cell's entry."""
    return None if data.entry is None else np.minimum(data.entry, lower)


def _yet_to_enter(entry: Array | None, weight: Array, ages: Array) -> Array | float:
    """How many cells cannot be seen to fail at each age, since they enter then or later."""
    if entry is None:
        return 0.0
    order = entry.argsort()
    return np.append(weight[order][::-1].cumsum()[::-1], 0.0)[entry[order].searchsorted(ages)]


def turnbull(lower: Array, upper: Array, weight: Array, entry: Array | None = None) -> SurvivalSteps:
    """The self-consistent estimate, by EM on the innermost intervals.

    An entry can close such an interval too (Frydman 1994, Journal of the Royal Statistical Society B 56, 71–74).
    """
    kept = weight > 0
    lower, upper, share = lower[kept], upper[kept], weight[kept] / weight.sum()
    entry = None if entry is None else entry[kept]
    lower = np.where(lower == upper, np.nextafter(lower, 0), lower)
    closing = upper if entry is None else np.append(upper, entry)
    points = np.unique(np.concatenate([lower, closing]))
    innermost = np.isin(points[:-1], lower) & np.isin(points[1:], closing)
    left, right = points[:-1][innermost], points[1:][innermost]
    size, waiting = left.size, _yet_to_enter(entry, share, right)
    spans, place = np.unique(left.searchsorted(lower) * (size + 1) + right.searchsorted(upper, "right"), False, True)
    first, last = np.divmod(spans, size + 1)
    share = np.bincount(place, share)
    survival = np.linspace(1.0, 0.0, size + 1)
    for _ in range(20_000):
        pull = share / np.maximum(survival[first] - survival[last], TINY)
        factor = np.cumsum(np.bincount(first, pull, size + 1) - np.bincount(last, pull, size + 1))[:-1]
        failing = -np.diff(survival) * factor
        at_risk = np.cumsum(failing[::-1])[::-1] - waiting
        # Cells may enter after all others have failed, so a trace of survival is kept for them.
        staying = np.clip(1 - failing / np.maximum(at_risk, TINY), TRACE, 1.0)
        before, survival = survival, np.concatenate([[1.0], np.cumprod(staying[:-1]), [0.0]])
        if (np.diff(survival) >= np.diff(before) * (1 + 1e-7) - TRACE).all():  # no step grows any more
            break
    seen = right < inf
    return SurvivalSteps("turnbull", left[seen], right[seen], survival[1:][seen].round(11))


def log_rank(data: Lifetimes) -> RatioTest | None:
    """Mantel's (1966) test, with each failure at the inspection that found it. Its p-value is for large samples.

    None where the test has no information, or where intervals overlap, so that the order of failures is unknown.
    None also for cells that share substrates, since the test takes each cell as a trial.
    """
    if data.clustered:
        return None
    lower, upper, _ = on_inspections(data)
    failed = data.failed
    found = np.unique(upper[failed])
    if (found.searchsorted(upper[failed]) > found.searchsorted(lower[failed], "right")).any():
        return None
    ages, place = np.unique(np.where(upper < inf, upper, lower), return_inverse=True)
    members = [data.weight * (data.group == name) for name in data.groups]
    at_risk = np.array([np.bincount(place, own)[::-1].cumsum()[::-1] for own in members]).reshape(-1, ages.size)
    if data.entry is not None:
        at_risk -= np.array([_yet_to_enter(_entries_by(data, lower), own, ages) for own in members])
    failing = np.array([np.bincount(place, own * failed) for own in members]).reshape(-1, ages.size)
    used = at_risk.sum(axis=0) > 1
    at_risk, failing = at_risk[:, used], failing[:, used]
    cells, failures = at_risk.sum(axis=0), failing.sum(axis=0)
    share = at_risk / cells
    excess = (failing - share * failures).sum(axis=1)
    spread = share * failures * (cells - failures) / (cells - 1)
    covariance = np.diag(spread.sum(axis=1)) - spread @ share.T
    degrees = int(np.linalg.matrix_rank(covariance, tol=1e-9)) if covariance.size else 0
    if not degrees:
        return None
    statistic = float(excess @ np.linalg.pinv(covariance, rcond=1e-9) @ excess)
    return RatioTest(statistic, degrees, float(chdtrc(degrees, statistic)))


def on_inspections(data: Lifetimes) -> tuple[Array, Array, Array]:
    """Both ends of each row moved to the mean age of their round, and those ages.

    Cells of one round are swept minutes apart. Left as they are, those minutes would draw all of Turnbull's mass.
    """
    ends = np.concatenate([data.lower, data.upper])
    real = (ends > 0) & (ends < inf)
    if data.rounds is not None:
        label = np.unique(data.rounds.T.ravel()[real], return_inverse=True)[1]
    else:
        label = _rounds_by_age(data, ends[real], np.tile(data.weight, 2)[real])
    # Averaging offsets, not ages, returns equal ages unchanged to the last digit.
    one_of = np.zeros(label.max(initial=-1) + 1)
    one_of[label] = ends[real]
    inspections = one_of + np.bincount(label, ends[real] - one_of[label]) / np.bincount(label)
    ends[real] = inspections[label]
    return ends[: data.lower.size], ends[data.lower.size :], np.unique(inspections)


def _rounds_by_age(data: Lifetimes, ends: Array, weight: Array) -> Indices:
    shortest = (data.upper - data.lower)[data.failed].min(initial=inf)
    ages, label = np.unique(ends, return_inverse=True)
    if not 0 < shortest < inf:
        return label
    hour = 1 / HOURS_PER.get(data.unit, 1.0)
    shared = np.bincount(label, weight) > 1
    by_clock = np.where(shared & np.roll(shared, 1), ROUNDING_H, LONGEST_GAP_H) * hour
    opens = np.diff(ages, prepend=-inf) > np.minimum(GAP_SHARE * shortest, by_clock)
    spans = ages[np.roll(opens, -1)] - ages[opens]
    if spans.max(initial=0.0) >= min(SPAN_SHARE * shortest, LONGEST_SPAN_H * hour):
        return label
    return (np.cumsum(opens) - 1)[label]
