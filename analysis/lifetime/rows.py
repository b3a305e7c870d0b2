"""Samples as the likelihood takes them, and the ways in which a long one is made shorter."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from analysis.arrays import Array, Indices
from analysis.lifetime.exposure import StressModel
from analysis.lifetime.sample import Lifetimes

LARGE = 20_000  # rows, from which equal ones are merged before a fit
CLASSES = 48  # of equal width in log age, and as many of equal count, into which `condensed` sorts the rows
MOST_DISTINCT = 700  # of 1,000 rows that are looked at; with more, merging would save too little
HASH_BITS = 13
SLOTS = 2**HASH_BITS
BLOCK = 12_000  # rows at a time, so that the work stays in the processor's cache
HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], dtype=np.uint64)  # odd, with well-mixed bits


@dataclass(frozen=True, eq=False)
class Rows:
    """Samples made ready for the likelihood. Arrays are (samples, rows); a weight of zero switches a term off."""

    log_lower: Array
    log_upper: Array
    started: Array  # 1 where lower > 0
    weight: Array
    exact: Array
    interval: Array
    stress: StressModel | None = None
    segments: tuple[Indices, ...] = ()
    any_exact: bool = True
    any_interval: bool = True

    @classmethod
    def of(cls, lower: Array, upper: Array, weight: Array, stress: StressModel | None = None) -> "Rows":
        lower, upper = np.atleast_2d(lower, upper)
        started, same = lower > 0, lower == upper
        between = (upper < inf) & ~same
        any_interval = bool(between.any())
        # Terms that are switched off still need a harmless time: the shortest real one.
        if not started.all():
            shortest = np.where(started, lower, upper).min(axis=-1, keepdims=True)
            lower = np.where(started, lower, np.where(shortest < inf, shortest, 1.0))
        upper = np.where(between, upper, lower) if any_interval else lower
        log_lower = np.log(lower)
        return cls(
            log_lower,
            np.log(upper) if any_interval else log_lower,
            started.astype(float),
            weight * started,
            weight * same,
            weight * between,
            stress,
            (stress.segment_of(lower), stress.segment_of(upper)) if stress else (),
            bool(same.any()),
            any_interval,
        )

    def __len__(self) -> int:
        return len(self.log_lower)

    def parts(self, size: int) -> Iterator["Rows"]:
        """Of rows without stress, this many at a time."""
        arrays = (self.log_lower, self.log_upper, self.started, self.weight, self.exact, self.interval)
        for start in range(0, self.log_lower.shape[1], size):
            log_lower, log_upper, started, weight, exact, interval = (each[:, start : start + size] for each in arrays)
            flags = self.any_exact, self.any_interval
            yield Rows(log_lower, log_upper, started, weight, exact, interval, None, (), *flags)

    def take(self, which: Indices) -> "Rows":
        """The samples behind some problems. A single sample serves them all."""
        if len(self) == 1:
            return self
        arrays = (self.log_lower, self.log_upper, self.started, self.weight, self.exact, self.interval)
        log_lower, log_upper, started, weight, exact, interval = (array[which] for array in arrays)
        stress = self.stress.of_samples(which) if self.stress else None
        segments = tuple(segment[which] for segment in self.segments)
        flags = self.any_exact, self.any_interval
        return Rows(log_lower, log_upper, started, weight, exact, interval, stress, segments, *flags)

    def condensed(self) -> "Rows":
        """A few hundred rows with nearly the likelihood of one long sample, for work that needs it very often.

        Equal intervals are merged. Survivors, exact failures and entries each add a smooth function of their age, so
        two well-placed rows can stand for all those of a narrow class of ages.
        """
        if len(self) > 1 or self.weight.size <= 8 * CLASSES:
            return self
        log_lower, log_upper, started = self.log_lower[0], self.log_upper[0], self.started[0]
        between, exact = self.interval[0] > 0, self.exact[0] > 0
        weight = np.where(between, self.interval[0], self.weight[0])
        widths = np.linspace(log_lower.min(), log_lower.max(), CLASSES)
        edges = np.union1d(widths, np.quantile(log_lower, np.linspace(0, 1, CLASSES)))
        age_class = np.where(between, log_lower, edges.searchsorted(log_lower))
        stress_class = self.segments[0][0] if self.stress else 0 * started
        key = np.column_stack([between, exact, weight < 0, started, stress_class, age_class, log_upper * between])
        kept = np.flatnonzero(weight)
        _, first, place = np.unique(key[kept], axis=0, return_index=True, return_inverse=True)
        if 2 * first.size >= weight.size:
            return self
        log_ages, weights = _two_point_rule(log_lower[kept], weight[kept], place.ravel())
        like = np.tile(kept[first], 2)  # a row of the class that each new row stands for
        lower = np.exp(log_ages) * started[like]
        upper = np.select([exact[like], between[like]], [lower, np.exp(log_upper[like])], inf)
        return Rows.of(lower, upper, weights, self.stress.of_rows(like) if self.stress else None)


def _two_point_rule(values: Array, weight: Array, place: Indices) -> tuple[Array, Array]:
    """Gauss's rule: for each class two weighted values with its total, mean, variance and skewness."""
    total = np.bincount(place, weight)
    mean = np.bincount(place, weight * values) / total
    variance, third = (np.bincount(place, weight * (values - mean[place]) ** power) / total for power in (2, 3))
    half_skew = 0.5 * third / np.maximum(variance, 1e-20) ** 1.5
    root = np.hypot(1.0, half_skew)
    sides = np.array([[-1.0], [1.0]])
    points = mean + np.sqrt(variance) * (half_skew + sides * root)
    return points.ravel(), (0.5 * total * (1 - sides * half_skew / root)).ravel()


def rows_of(data: Lifetimes, stress: StressModel | None, weights: Array | None = None) -> Rows:
    """The rows of a sample, or with `weights` as (samples, rows) those of many samples that are drawn from it.

    A cell that entered late is known to have survived until then, so its likelihood is divided by that chance. That
    is one more survivor at its entry, with a negative weight.
    """
    if weights is None:
        data = data if stress else without_repeats(data)
        if data.entry is None and data.weight.all():
            return Rows.of(data.lower, data.upper, data.weight, stress)
        weights = data.weight[None]
    rows = np.flatnonzero(data.weight) if data.weight.any() else np.arange(data.weight.size)
    lower, upper, weights = data.lower[rows], data.upper[rows], weights[:, rows]
    if data.entry is not None:
        late = data.entry[rows] > 0
        lower, upper = np.append(lower, data.entry[rows][late]), np.append(upper, np.full(late.sum(), inf))
        rows, weights = np.append(rows, rows[late]), np.hstack([weights, -weights[:, late]])
    # A row that a sample lacks becomes a survivor of age zero, whose hazard cannot overflow.
    lower, upper = np.where(weights == 0, 0.0, lower), np.where(weights == 0, inf, upper)
    return Rows.of(lower, upper, weights, stress.of_rows(rows) if stress else None)


def without_repeats(data: Lifetimes) -> Lifetimes:
    """Large inspection data repeat a few intervals many times. Each becomes one row with their summed weight.

    Sorting would take most of the fit's time, so rows are hashed. Those that lose a slot to another stay as they are.
    """
    if data.lower.size < LARGE or data.entry is not None:
        return data
    if np.unique(data.lower[:: 1 + data.lower.size // 1000]).size > MOST_DISTINCT:
        return data
    lower, upper = (np.ascontiguousarray(ends, dtype=float) for ends in (data.lower, data.upper))
    lowers, uppers, weights = np.full(SLOTS, np.nan), np.full(SLOTS, np.nan), np.zeros(SLOTS + 1)
    unmerged = []
    for start in range(0, lower.size, BLOCK):
        block = slice(start, start + BLOCK)
        low, high = lower[block], upper[block]
        slot = _slots(low, high)
        # Of the rows that their slot does not hold yet, one takes it if it is free. The others have lost.
        strangers = np.flatnonzero((lowers[slot] != low) | (uppers[slot] != high))
        newcomers = strangers[np.isnan(lowers[slot[strangers]])]
        lowers[slot[newcomers]], uppers[slot[newcomers]] = low[newcomers], high[newcomers]
        theirs = slot[strangers]
        lost = strangers[(lowers[theirs] != low[strangers]) | (uppers[theirs] != high[strangers])]
        slot[lost] = SLOTS  # a spare one, whose sum is not used
        weights += np.bincount(slot, data.weight[block], SLOTS + 1)
        unmerged.append(start + lost)
    used, lost = np.flatnonzero(weights[:SLOTS]), np.concatenate(unmerged)
    columns = (lowers, lower), (uppers, upper), (weights, data.weight)
    low, high, weight = (np.concatenate([merged[used], single[lost]]) for merged, single in columns)
    return Lifetimes(low, high, weight, data.unit) if weight.size else data


def _slots(lower: Array, upper: Array) -> np.ndarray:
    mixed = lower.view(np.uint64) * HASH_FACTORS[0] + upper.view(np.uint64) * HASH_FACTORS[1]
    return (mixed >> np.uint64(64 - HASH_BITS)).view(np.int64)
