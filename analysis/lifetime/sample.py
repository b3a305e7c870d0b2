"""A lifetime sample: weighted rows of (lower, upper]."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.arrays import Array, Indices, Mask
from analysis.campaign.plan import Plan
from analysis.errors import InputError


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
    """Rows with lower == upper are exact, upper = inf is a survivor, and lower = 0 is left-censored.

    `group` and `covariates` describe the rows. `rounds` holds the inspection numbers of both ends, where known.
    """

    lower: Array
    upper: Array
    weight: Array
    unit: str = "h"
    group: NDArray[np.str_] | None = None
    covariates: dict[str, Array] = field(default_factory=dict)
    rounds: Array | None = None
    arms: tuple[Arm, ...] = ()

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
    ) -> "Lifetimes":
        """Each lifetime lies in (lower, upper]; upper = inf for survivors."""
        low, high = _column(lower, "lower"), _column(upper, "upper")
        counts = np.ones(low.size) if weight is None else _column(weight, "weight")
        labels = None if group is None else np.asarray(group, dtype=str)
        columns = {name: _column(values, name) for name, values in (covariates or {}).items()}
        if any(other is not None and other.shape != low.shape for other in (high, counts, labels, *columns.values())):
            raise InputError("the columns of a sample must be equally long")
        if not low.size:
            raise InputError("the sample is empty")
        _require((low >= 0) & (low < inf), "the time is negative, missing or infinite")
        _require(high >= low, "upper is missing or below lower")
        _require(high > 0, "a failure at time zero has no lifetime; leave out cells that were dead from the start")
        _require((counts >= 0) & (counts < inf), "the count is negative or missing")
        for name, values in columns.items():
            _require(np.isfinite(values), f"{name} is missing")
        return cls(low, high, counts, unit, labels, columns)

    @classmethod
    def right_censored(
        cls, time: ArrayLike, failed: ArrayLike | None = None, weight: ArrayLike | None = None, **more: Any
    ) -> "Lifetimes":
        """Exact failure times, and times at which survivors were last seen. All failed, by default."""
        times = _column(time, "time")
        flags = np.ones(times.size, dtype=bool) if failed is None else np.asarray(failed)
        if flags.shape != times.shape:
            raise InputError("time and failed must be equally long")
        if flags.dtype != bool:
            _require((flags == 0) | (flags == 1), "failed must be true or false")
        return cls.intervals(times, np.where(flags, times, inf), weight, **more)

    @classmethod
    def progressive(cls, time: ArrayLike, removed: ArrayLike, group_size: ArrayLike = 1, **more: Any) -> "Lifetimes":
        """Failures, each with the number of units, or of sets of `group_size`, withdrawn at it."""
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
            self.lower[index],
            self.upper[index],
            self.weight[index],
            self.unit,
            None if self.group is None else self.group[index],
            {name: values[index] for name, values in self.covariates.items()},
            None if self.rounds is None else self.rounds[index],
            arms if sum(arm.rows.size for arm in arms) == index.size else (),
        )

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
