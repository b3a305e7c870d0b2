"""The one likelihood, for many parameter sets and many samples at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from analysis.arrays import Array, Indices
from analysis.lifetime.exposure import Stress
from analysis.lifetime.family import Family
from analysis.lifetime.sample import Lifetimes

CHUNK = 60_000  # numbers per temporary array, so that they stay in the processor's cache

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
    stress: Stress | None = None
    segments: tuple[Indices, ...] = ()
    any_exact: bool = True
    any_interval: bool = True

    @classmethod
    def of(cls, lower: Array, upper: Array, weight: Array, stress: Stress | None = None) -> "Rows":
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


@dataclass(frozen=True, eq=False)
class Model:
    """A family and, perhaps, a stress model. θ is (a, b, c…), with each c per `spread` of its covariate.

    The family's own coordinates hold at the covariates `centre`.
    """

    family: Family
    stress: Stress | None = None
    centre: Array = field(default_factory=lambda: np.zeros(0))
    spread: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def size(self) -> int:
        return len(self.family.parameters) + self.centre.size

    @property
    def names(self) -> tuple[str, ...]:
        return self.family.parameters + (self.stress.names if self.stress else ())

    def split(self, theta: Array) -> tuple[Array, Array, Array]:
        own = len(self.family.parameters)
        a = theta[..., 0]
        return a, theta[..., 1] if own > 1 else np.zeros_like(a), theta[..., own:] / self.spread

    def at_stress(self, theta: Array, z: Array | float) -> tuple[Array, Array, Array]:
        """a and b under constant covariates z, and the log of the factor by which time runs faster there."""
        a, b, c = self.split(theta)
        if self.stress is None:
            return a, b, np.zeros_like(a)
        effect = c @ (z - self.centre)
        return (a + effect, b, np.zeros_like(a)) if self.stress.proportional else (a, b, effect)

    def linked(self, theta: Array) -> Array:
        """The named parameters at the reference stress, on the scale of their intervals."""
        a, b, speed = self.at_stress(theta, 0.0)
        own = np.stack(self.family.linked(self.family.faster(a, b, speed), b), axis=-1)
        return np.concatenate([own, self.split(theta)[2]], axis=-1) if self.stress else own

    def unlink(self, name: str, value: Array) -> Array:
        if self.stress is None or name in self.family.parameters:
            return self.family.unlink(name, value)
        return np.exp(value) if self.stress.ratios[self.stress.names.index(name)] else value

    def with_family(self, family: type[Family]) -> "Model":
        return replace(self, family=family(self.family.pivot))

    def loglik(self, theta: Array, rows: Rows) -> Array:
        """θ is (trials, samples, p). Whatever cannot be computed is impossible, so −inf."""
        shape = theta.shape[:-1]
        if len(rows) == 1:
            theta = theta.reshape(-1, 1, theta.shape[-1])
        if len(rows) == 1 and rows.stress is None and rows.log_lower.size > CHUNK:
            return np.sum([self.loglik(theta, part) for part in rows.parts(CHUNK // 8)], axis=0).reshape(shape)
        trials = max(1, CHUNK // rows.log_lower.size)
        parts = [self._loglik(theta[start : start + trials], rows) for start in range(0, len(theta), trials)]
        total = (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(shape)
        return np.where(total < inf, total, -inf)

    def _loglik(self, theta: Array, rows: Rows) -> Array:
        a, b, c = self.split(theta)
        a, b = a[..., None], b[..., None]
        lower, upper, log_pace = rows.log_lower, rows.log_upper, -rows.log_lower
        stress = rows.stress
        if stress and stress.proportional:
            a = a + stress.log_rates(c, self.centre)[..., stress.path]
        elif stress:
            lower, log_rate = stress.log_exposure(c, self.centre, lower, rows.segments[0])
            log_pace = log_rate - lower
            if rows.any_interval:
                upper = stress.log_exposure(c, self.centre, upper, rows.segments[1])[0]

        before = self.family.cumulative_hazard(lower, a, b)
        total = -np.vecdot(before, rows.weight)
        if rows.any_exact:
            total += np.vecdot(self.family.log_intensity(lower, a, b, before) + log_pace, rows.exact)
        if rows.any_interval:
            gained = self.family.cumulative_hazard(upper, a, b) - before * rows.started
            total += np.vecdot(np.log(-np.expm1(-np.where(rows.interval > 0, gained, 1.0))), rows.interval)
        return total


def without_repeats(data: Lifetimes) -> Lifetimes:
    """Large inspection data repeat a few intervals many times. Each becomes one row with their summed weight.

    Sorting would take most of the fit's time, so rows are hashed. Those that lose a slot to another stay as they are.
    """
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
