"""Works out, from a table alone, how its test was run."""

from math import inf

import numpy as np

from analysis.arrays import Array, Indices
from analysis.campaign.plan import Plan
from analysis.errors import InputError
from analysis.lifetime.inspections import on_inspections
from analysis.lifetime.sample import Arm, Lifetimes

MAX_UNITS = 1_000_000


def arms_of(data: Lifetimes) -> tuple[Arm, ...]:
    """The recorded arms, or else one inferred for each group and stress."""
    if (data.weight != np.floor(data.weight)).any():
        raise InputError("a test with fractional weights cannot be run again")
    if data.n > MAX_UNITS:
        raise InputError(f"resampling takes at most {MAX_UNITS:,} units")
    return data.arms or tuple(_inferred(data, rows) for rows in data.strata())


def describe(arms: tuple[Arm, ...], unit: str) -> str:
    kinds = []
    for arm in arms:
        if arm.plan:
            kind = arm.plan.describe(unit)
        elif arm.limits is None:
            kind = "complete sample"
        else:
            kind = "the observed censoring times" if np.isnan(arm.limits).any() else "type1"
        kinds.append(kind + ("" if arm.inspections is None else ", at the inspection times"))
    return "; ".join(dict.fromkeys(kinds))


def _inferred(data: Lifetimes, rows: Indices) -> Arm:
    part = data.take(rows)
    failed, lower, upper, inspections = part.failed, part.lower, part.upper, None
    if not (lower == upper)[failed].all():
        lower, upper, inspections = on_inspections(part)
        inspections = _inspections(lower[failed], upper[failed], inspections)
    censored = ~failed & (part.weight > 0)
    if not censored.any():
        return Arm(rows, inspections=inspections)
    stop, last_failure = lower[censored].max(), upper[failed].max(initial=-inf)
    if lower[censored].min() < stop or stop < last_failure:
        return Arm(rows, inspections=inspections, limits=np.where(failed, np.nan, lower))
    if stop == last_failure and inspections is None:
        return Arm(rows, Plan.make("type2", int(part.n), failures=int(part.failures)))
    return Arm(rows, inspections=inspections, limits=np.full(rows.size, stop))


def _inspections(lower: Array, upper: Array, seen: Array) -> Array:
    """The inspections that the table shows, and those of a regular grid at which nothing happened."""
    spanned = seen.searchsorted(upper, "right") - seen.searchsorted(lower, "right")
    if (spanned != 1).mean() > 0.25:
        raise InputError("the intervals share no set of inspection times, so the test cannot be run again")
    widths = upper - lower
    every = float(np.median(widths))
    if np.abs(widths / every - 1).max() > 0.1 or seen[-1] > 1e5 * every:
        return seen
    gaps = zip(np.concatenate([[0.0], seen[:-1]]), seen, strict=True)
    return np.concatenate([np.linspace(a, b, max(round((b - a) / every), 1) + 1)[1:] for a, b in gaps])
