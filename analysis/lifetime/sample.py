"""A lifetime sample: weighted rows of (lower, upper]."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.arrays import Array, Indices, Mask
from analysis.errors import InputError
from analysis.notebook import format_number, html_table
from analysis.plan import Plan

UNGROUPED = "ungrouped"
MISSING = ("None", "nan", "<NA>")


@dataclass(frozen=True, eq=False)
class Arm:
    """How some rows of a sample came about, so that their test can be run again.

    `inspections` is None where failures were seen at once. `limits` holds, for each row, a time at which its
    units leave whatever the plan says; NaN stands for a censoring time that a failure hid. Observation stops
    at `horizon`.
    """

    rows: Indices
    plan: Plan | None = None
    inspections: Array | None = None
    limits: Array | None = None
    horizon: float = inf


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """A sample of lifetimes. Build one with `right_censored`, `intervals` or `progressive`, which check it.

    Attributes
    ----------
    lower, upper : ndarray
        Each row's lifetime lies in (lower, upper]. Equal ends are an exact failure, upper = inf is a survivor, and
        lower = 0 is a failure before the first inspection.
    weight : ndarray
        How many cells each row stands for.
    unit : str
        The unit of time, such as "h".
    group : ndarray of str, optional
        Each row's group. The first to appear is the reference.
    covariates : dict of ndarray
        Numbers that describe the rows. Laws look for "temperature_k", in kelvin, and "stress".
    rounds : ndarray, optional
        The inspection numbers of both ends, as (rows, 2).
    arms : tuple
        The plans and inspections that produced the rows, for resampling; see `under`.
    entry : ndarray, optional
        The age at which each row came under watch. Cells that failed younger would never have been seen, and fits
        allow for that (left truncation).
    cluster : ndarray of str, optional
        Each row's substrate, or "" for a cell on its own. Cells of one substrate age alike, so intervals and tests
        then take the substrate as the trial.

    Examples
    --------
    >>> from math import inf
    >>> from analysis import Lifetimes
    >>> data = Lifetimes.intervals([696, 1000], [708, inf], weight=[1, 11])
    >>> data.n, data.failures
    (12, 1)
    """

    lower: Array
    upper: Array
    weight: Array
    unit: str = "h"
    group: NDArray[np.str_] | None = None
    covariates: dict[str, Array] = field(default_factory=dict)
    rounds: Array | None = None
    arms: tuple[Arm, ...] = ()
    entry: Array | None = None
    cluster: NDArray[np.str_] | None = None

    @classmethod
    def intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        weight: ArrayLike | None = None,
        *,
        unit: str = "h",
        group: Sequence[str] | NDArray[np.str_] | None = None,
        covariates: dict[str, Any] | None = None,
        entry: ArrayLike | None = None,
        cluster: Sequence[str | None] | NDArray[np.str_] | None = None,
    ) -> "Lifetimes":
        """A sample from inspections.

        Parameters
        ----------
        lower, upper : array_like
            The last time seen alive, and the first seen failed or inf for a survivor, in `unit`.
        weight : array_like, optional
            How many cells each row stands for; one by default.
        unit, group, covariates, entry, cluster
            As in the class.
        """
        low, high = _column(lower, "lower"), _column(upper, "upper")
        counts = np.ones(low.size) if weight is None else _column(weight, "weight")
        labels = None if group is None else _labels(group, UNGROUPED)
        substrates = None if cluster is None else _labels(cluster, "")
        entered = None if entry is None else _column(entry, "entry")
        columns = {name: _column(values, name) for name, values in (covariates or {}).items()}
        others = (high, counts, labels, substrates, entered, *columns.values())
        if any(other is not None and other.shape != low.shape for other in others):
            raise InputError("the columns of a sample must be equally long")
        if not low.size:
            raise InputError("the sample is empty")
        _require((low >= 0) & (low < inf), "the time is negative, missing or infinite")
        _require(high >= low, "upper is missing or below lower")
        _require(high > 0, "a failure at time zero has no lifetime; leave out cells that were dead from the start")
        _require((counts >= 0) & (counts < inf), "the count is negative or missing")
        for name, values in columns.items():
            _require(np.isfinite(values), f"{name} is missing")
        if entered is not None:
            _require((entered >= 0) & (entered < inf), "the entry time is negative, missing or infinite")
            _require(np.where(high < inf, entered < high, entered <= low), "the entry time must come before the end")
            low = np.maximum(low, entered)  # a cell was alive when it entered
            entered = entered if entered.any() else None
        return cls(low, high, counts, unit, labels, columns, entry=entered, cluster=substrates)

    @classmethod
    def right_censored(
        cls, time: ArrayLike, failed: ArrayLike | None = None, weight: ArrayLike | None = None, **more: Any
    ) -> "Lifetimes":
        """A sample of exact failure times, and of times at which survivors were last seen.

        Parameters
        ----------
        time : array_like
            In hours, unless `unit` is given.
        failed : array_like of bool, optional
            False for a survivor. By default all failed.
        weight, **more
            As for `intervals`.
        """
        times = _column(time, "time")
        flags = np.ones(times.size, dtype=bool) if failed is None else np.asarray(failed)
        if flags.shape != times.shape:
            raise InputError("time and failed must be equally long")
        if flags.dtype != bool:
            _require((flags == 0) | (flags == 1), "failed must be true or false")
        return cls.intervals(times, np.where(flags, times, inf), weight, **more)

    @classmethod
    def progressive(cls, time: ArrayLike, removed: ArrayLike, group_size: ArrayLike = 1, **more: Any) -> "Lifetimes":
        """A progressively censored sample.

        Parameters
        ----------
        time : array_like
            The exact time of each failure; in hours, unless `unit` is given.
        removed : array_like of int
            How many cells, or sets, were withdrawn at that failure.
        group_size : int or array_like
            The cells in a set, where a set leaves at its first failure.
        **more
            As for `intervals`.
        """
        failures, counts = cls.right_censored(time, **more), _column(removed, "removed")
        size = failures.lower.size
        if counts.size != size:
            raise InputError("time and removed must be equally long")
        sizes = np.broadcast_to(np.asarray(group_size, dtype=float), size)
        _require((counts >= 0) & (counts == np.floor(counts)), "removed must be a whole number, 0 or more")
        _require((sizes >= 1) & (sizes == np.floor(sizes)), "group_size must be a whole number, 1 or more")
        arms = []
        for rows in failures.strata():
            rows = rows[np.argsort(failures.lower[rows], kind="stable")]
            k = int(sizes[rows[0]])
            if (sizes[rows] != k).any():
                raise InputError("group_size must be the same throughout a group")
            removals = tuple(int(count) for count in counts[rows])
            n = k * (sum(removals) + rows.size)
            plan = Plan("first-failure" if k > 1 else "progressive", n, rows.size, removals, group_size=k)
            arms.append(Arm(np.concatenate([rows, rows + size]), plan))
        return replace(
            failures.take(np.tile(np.arange(size), 2)),
            upper=np.concatenate([failures.upper, np.full(size, inf)]),
            weight=np.concatenate([failures.weight, sizes * (counts + 1) - 1]),
            arms=tuple(arms),
        )

    @property
    def failed(self) -> Mask:
        return (self.upper < inf) & (self.weight > 0)

    @property
    def n(self) -> float:
        return _whole(self.weight.sum())

    @property
    def failures(self) -> float:
        return _whole(self.weight[self.upper < inf].sum())

    @property
    def groups(self) -> list[str]:
        """In order of appearance. The first is the reference."""
        return [] if self.group is None else list(dict.fromkeys(self.group.tolist()))

    @property
    def clustered(self) -> bool:
        """Whether any two cells are known to share a substrate."""
        if self.cluster is None:
            return False
        return bool((np.bincount(self.trials(), self.weight * (self.cluster != "")) > 1).any())

    def trials(self) -> Indices:
        """Numbers the rows from zero, with one number for all rows of a substrate."""
        own = np.arange(self.lower.size)
        if self.cluster is None:
            return own
        _, first, place = np.unique(self.cluster, return_index=True, return_inverse=True)
        return np.unique(np.where(self.cluster == "", own, first[place]), return_inverse=True)[1]

    def under(self, plan: Plan, inspections: ArrayLike | None = None) -> "Lifetimes":
        """The same sample, with the plan and inspection times that resampling should run again for each group."""
        times = None if inspections is None else np.unique(_column(inspections, "inspections"))
        if times is not None and not (times.size and times[0] >= 0 and 0 < times[-1] < inf):
            raise InputError("inspection times must be positive")
        strata = [np.arange(self.lower.size)] if plan.n == self.n else self.strata()
        if any(self.weight[rows].sum() != plan.n for rows in strata):
            raise InputError(f"the plan is for {plan.n} cells, but the sample has {self.n}")
        return replace(
            self, arms=tuple(Arm(rows, plan, None if times is None else times[times > 0]) for rows in strata)
        )

    def take(self, rows: Indices | Mask) -> "Lifetimes":
        """Some rows. They keep the record of their plan where whole arms are taken."""
        index = np.arange(self.lower.size)[rows]
        place = np.full(self.lower.size, -1)
        place[index] = np.arange(index.size)
        arms = tuple(replace(arm, rows=place[arm.rows]) for arm in self.arms if (place[arm.rows] >= 0).all())
        return Lifetimes(
            lower=self.lower[index],
            upper=self.upper[index],
            weight=self.weight[index],
            unit=self.unit,
            group=None if self.group is None else self.group[index],
            covariates={name: values[index] for name, values in self.covariates.items()},
            rounds=None if self.rounds is None else self.rounds[index],
            arms=arms if sum(arm.rows.size for arm in arms) == index.size else (),
            entry=self.entry[index] if self.entry is not None and self.entry[index].any() else None,
            cluster=None if self.cluster is None else self.cluster[index],
        )

    def by_group(self) -> dict[str, "Lifetimes"]:
        """Empty where there are no groups."""
        return {name: self.take(np.asarray(self.group == name)) for name in self.groups}

    def _repr_html_(self) -> str:
        parts = self.by_group() or {"all": self}
        rows = [
            [name, f"{part.n:g}", f"{part.failures:g}", format_number(latest_time(part))]
            for name, part in parts.items()
        ]
        return html_table(["group", "cells", "failures", f"last seen ({self.unit})"], rows)

    def strata(self) -> list[Indices]:
        """The rows that share a group and a stress."""
        columns = [self.covariates[name] for name in ("temperature_k", "stress") if name in self.covariates]
        if self.group is not None:
            columns.append(np.unique(self.group, return_inverse=True)[1].astype(float))
        if not columns:
            return [np.arange(self.lower.size)]
        label = np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()
        return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


def latest_time(data: Lifetimes) -> float:
    """The last time at which any unit was seen, failed or not."""
    return float(np.where(data.upper < inf, data.upper, data.lower).max())


def check_sample(data: object) -> None:
    if not isinstance(data, Lifetimes):
        raise InputError(f"this needs Lifetimes, such as Lifetimes.right_censored(hours), not {type(data).__name__}")


def _labels(group: Sequence[str | None] | NDArray[np.str_], blank: str) -> NDArray[np.str_] | None:
    """None and NaN both stand for a row without a label, which gets `blank`."""
    labels = np.asarray(group, dtype=str)
    if labels.ndim != 1 or (isinstance(group, np.ndarray) and group.dtype.kind == "U"):
        return labels
    # pandas' own missing value cannot be compared, but is known by its text.
    missing = np.array([not isinstance(each, str) for each in group], dtype=bool) & np.isin(labels, MISSING)
    return np.where(missing, blank, labels) if not missing.all() else None


def _column(values: ArrayLike, name: str) -> Array:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers") from None
    if column.ndim != 1:
        raise InputError(f"{name} must be one list of numbers")
    return column


def _require(holds: Mask, otherwise: str) -> None:
    if not holds.all():
        raise InputError(f"row {int(holds.argmin()) + 1}: {otherwise}")


def _whole(count: float) -> float:
    return int(count) if count == int(count) else float(count)
