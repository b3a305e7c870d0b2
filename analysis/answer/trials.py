"""The independent trials of an experiment, and the one test that compares two groups of them.

Cells of one substrate age alike, so the substrate is the trial. A cell whose substrate is not known is its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import copysign, inf, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from analysis.answer.counting import median_between
from analysis.answer.result import Batches
from analysis.arrays import Array, Indices, Mask
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes

Labels = NDArray[np.str_]
STRESS_COLUMNS = ("temperature_k", "stress", "history")


@dataclass(frozen=True)
class Difference:
    """Of two means, with its standard error and its degrees of freedom. With none, there is no test."""

    value: float
    error: float
    freedom: float

    @property
    def t(self) -> float:
        return self.value / self.error if self.error else copysign(inf, self.value) if self.value else 0.0

    @property
    def p_value(self) -> float | None:
        return float(2 * stdtr(self.freedom, -abs(self.t))) if self.freedom else None

    def estimate(self) -> Estimate:
        if not self.freedom:
            return Estimate(self.value, None, None)
        margin = self.error * float(stdtrit(self.freedom, 0.975))
        return Estimate(self.value, self.value - margin, self.value + margin)


@dataclass(frozen=True, eq=False)
class Pair:
    """The rows of two groups, as Student's t-test sees them: each trial gives one mean.

    `ours` marks the rows of the first group. A row counts with its `weight` within its substrate. A row with no
    `substrate` is `count` trials of its own, since a table may give many alike cells in one.
    """

    ours: Mask
    substrate: Labels
    batch: Labels
    weight: Array
    count: Array

    @cached_property
    def batches(self) -> Batches:
        """Batches are allowed for where one holds both groups, unless that leaves under two degrees of freedom."""
        names = np.unique(self.batch)
        if names.size < 2:
            return Batches.UNUSED
        if not np.intersect1d(self.batch[self.ours], self.batch[~self.ours]).size:
            return Batches.CONFOUNDED
        return Batches.WITHIN if self._counts.sum() >= names.size + 3 else Batches.UNUSED

    def difference(self, values: Array, doubts: Array | None = None) -> Difference:
        """Ours less theirs. `doubts` are the variances of values that are known only roughly."""
        counts, contrast = self._counts, self._contrast
        means = self._centred(np.bincount(self._trial, self._share * values).astype(float))
        spread = float(counts @ contrast**2)
        value = float(counts @ (contrast * means)) / spread
        if not (freedom := self._freedom):
            return Difference(value, inf, 0.0)
        variance = float(counts @ (means - value * contrast) ** 2) / freedom
        if doubts is not None:
            # Values that tie because they are rough must not pass for values that agree.
            variance = max(variance, counts @ np.bincount(self._trial, self._share**2 * doubts) / counts.sum())
        return Difference(value, sqrt(variance / spread), freedom)

    @cached_property
    def _freedom(self) -> float:
        """Zero if a group has only one trial."""
        ours, theirs = np.bincount(self.ours[self._first], self._counts, minlength=2).round(6).tolist()
        return ours + theirs - int(self._block.max()) - 2 if min(ours, theirs) >= 2 else 0.0

    @cached_property
    def _trial(self) -> Indices:
        own = np.char.add(" ", np.arange(self.ours.size).astype(str))
        of_substrate = np.char.add(np.where(self.ours, "a", "b"), self.substrate)
        return np.unique(np.where(self.substrate == "", own, of_substrate), return_inverse=True)[1]

    @cached_property
    def _first(self) -> Indices:
        """Each trial's first row."""
        return np.unique(self._trial, return_index=True)[1]

    @cached_property
    def _share(self) -> Array:
        return self.weight / np.bincount(self._trial, self.weight)[self._trial]

    @cached_property
    def _counts(self) -> Array:
        return np.where(self.substrate == "", self.count, 1.0)[self._first]

    @cached_property
    def _block(self) -> Indices:
        if self.batches is not Batches.WITHIN:
            return np.zeros(self._first.size, dtype=np.intp)
        return np.unique(self.batch[self._first], return_inverse=True)[1]

    @cached_property
    def _contrast(self) -> Array:
        return self._centred(self.ours[self._first].astype(float))

    def _centred(self, of_trials: Array) -> Array:
        """Less the mean of its batch."""
        means = np.bincount(self._block, self._counts * of_trials) / np.bincount(self._block, self._counts)
        return of_trials - means[self._block]


def one_life_per_trial(data: Lifetimes) -> Lifetimes:
    """A substrate's life is the median of its cells' lives. Its covariates are the means of theirs."""
    if not data.clustered:
        return data
    data = data.take(data.weight > 0)
    keys = [data.trials(), *(data.covariates[name] for name in STRESS_COLUMNS if name in data.covariates)]
    if data.group is not None:
        keys.append(np.unique(data.group, return_inverse=True)[1])
    trial = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    members = sorted(np.split(trial.argsort(kind="stable"), np.bincount(trial).cumsum()[:-1]), key=lambda own: own[0])
    first = data.take(np.array([own[0] for own in members]))
    lower, upper = np.array([median_between(data.take(own)) for own in members]).T
    entry = None if data.entry is None else np.minimum([data.entry[own].min() for own in members], lower)
    averaged = {
        name: np.array([values[own].mean() for own in members])
        for name, values in data.covariates.items()
        if name not in STRESS_COLUMNS
    }
    return replace(
        first,
        lower=lower,
        upper=upper,
        weight=np.where(np.asarray(first.cluster) == "", first.weight, 1.0),
        covariates=first.covariates | averaged,
        entry=entry,
        cluster=None,
        rounds=None,
        arms=(),
    )
