"""How a sample's test was run, and new samples from a model that are observed in the same way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.arrays import Array, Indices, saturating
from analysis.errors import InputError
from analysis.lifetime.exposure import StressModel
from analysis.lifetime.likelihood import Model
from analysis.lifetime.nonparametric import nonparametric, on_inspections
from analysis.lifetime.rows import Rows
from analysis.lifetime.sample import Arm, Lifetimes
from analysis.lifetime.solve import Solution, solve
from analysis.plan import Plan
from analysis.resampling.run_plan import exit_times, next_inspection

BATCH = 16_000  # units simulated at a time

MAX_UNITS = 1_000_000


@dataclass(frozen=True, eq=False)
class Replicates:
    """Arrays are (runs, units), with the units of each arm side by side."""

    lower: Array
    upper: Array
    exits: Array
    stress: StressModel | None

    def refit(self, model: Model, start: Array | None) -> Solution:
        solution = solve(model, Rows.of(self.lower, self.upper, np.ones(self.lower.shape), self.stress), start)
        spread = self.lower.max(axis=1) > (self.upper.min(axis=1) if len(model.family.parameters) > 1 else 0.0)
        return replace(solution, exists=solution.exists & spread & (self.upper < inf).any(axis=1))


def units_of(data: Lifetimes, arm: Arm) -> Indices:
    """For each unit of an arm, the place of its row within the arm."""
    return np.repeat(np.arange(arm.rows.size), data.weight[arm.rows].astype(int))


def batches(data: Lifetimes, runs: int) -> Iterator[int]:
    size = max(1, BATCH // max(int(data.n), 1))
    return (min(size, runs - done) for done in range(0, runs, size))


@saturating
def replicate(
    model: Model, theta: Array, data: Lifetimes, arms: tuple[Arm, ...], runs: int, rng: np.random.Generator
) -> Replicates:
    """`data` lends its counts, covariates and censoring times; the lifetimes come from the model at `theta`."""
    rows = np.concatenate([arm.rows[units_of(data, arm)] for arm in arms])
    stress = model.stress.of_rows(rows) if model.stress else None
    hazards, seed = rng.standard_exponential((runs, rows.size)), rng.integers(2**63)

    def run(stress: StressModel | None) -> Replicates:
        lifetimes = lifetimes_at(model, theta[None, None], hazards, stress)
        return Replicates(*_observe(lifetimes, data, arms, np.random.default_rng(seed)), stress)

    if stress and stress.step_failures:
        # A step waits for a failure count. Nothing before it depends on it, so each pass fixes the next step.
        starts = np.full((runs, *stress.starts.shape[1:]), 1e15 * np.exp(model.family.pivot))
        starts[:, :, 0] = 0.0
        for step, count in enumerate(stress.step_failures, 1):
            found = np.sort(run(replace(stress, starts=starts)).upper, axis=1)[:, count - 1]
            starts[:, :, step] = np.minimum(found[:, None], starts[:, :, step])
        stress = replace(stress, starts=starts)
    return run(stress)


def lifetimes_at(model: Model, theta: Array, hazards: Array, stress: StressModel | None) -> Array:
    """The times at which units reach their cumulative hazards. θ is (1, 1, p), or (1, runs, p) without steps."""
    a, b, c = model.split(theta)
    a, b = a[0, :, None], b[0, :, None]
    if stress and stress.proportional:
        a = a + stress.log_rates(c, model.centre)[0][:, stress.path]
    exposure = np.exp(np.clip(model.family.log_time_at(hazards, a, b), -700, 700))
    return stress.time_of(c, model.centre, exposure) if stress and not stress.proportional else exposure


def _observe(
    lifetimes: Array, data: Lifetimes, arms: tuple[Arm, ...], rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    parts, first = [], 0
    for arm in arms:
        units = units_of(data, arm)
        before, found = next_inspection(lifetimes[:, first : first + units.size], arm.inspections)
        first += units.size
        limits = np.minimum(_limits(data, arm, units, len(lifetimes), rng), arm.horizon)
        if arm.inspections is not None:  # a unit is known to be alive only at an inspection
            earlier, later = next_inspection(limits, arm.inspections)
            limits = np.where(limits == inf, inf, np.where(later - limits < limits - earlier, later, earlier))
        exits = exit_times(arm.plan, found, limits, arm.inspections, rng) if arm.plan else np.minimum(found, limits)
        failed = found <= exits
        parts.append((np.where(failed, before, exits), np.where(failed, found, inf), exits))
    lower, upper, exits = (np.hstack(column) for column in zip(*parts, strict=True))
    return lower, upper, exits


def _limits(data: Lifetimes, arm: Arm, units: Indices, runs: int, rng: np.random.Generator) -> Array:
    """Known censoring times stay. A hidden one is drawn from the others' Kaplan–Meier curve, beyond the failure."""
    if arm.limits is None:
        return np.full((runs, units.size), inf)
    limits, hidden = np.tile(arm.limits[units], (runs, 1)), np.isnan(arm.limits)
    if hidden.any():
        ends = np.where(hidden, data.upper[arm.rows], arm.limits)
        steps = nonparametric(Lifetimes(ends, np.where(hidden, inf, ends), data.weight[arm.rows]))
        reached = steps.at(np.nextafter(ends, 0))[units] * rng.random(limits.shape)
        drawn = np.append(steps.upper, inf)[(-steps.survival).searchsorted(-reached)]
        limits = np.where(hidden[units], drawn, limits)
    return limits


def arms_of(data: Lifetimes) -> tuple[Arm, ...]:
    """The recorded arms, or else one inferred for each group and stress."""
    if data.entry is not None:
        raise InputError("a test that cells entered late cannot be run again: those that failed before are unknown")
    if data.clustered:
        raise InputError("this p-value would take cells as independent, but some share a substrate")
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
