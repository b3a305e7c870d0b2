"""Runs a censoring plan on many sets of simulated lifetimes."""

from dataclasses import replace
from math import inf

import numpy as np

from analysis.arrays import Array
from analysis.plan import Plan


def next_inspection(time: Array, inspections: Array | None) -> tuple[Array, Array]:
    """The last inspection before each time and the first at or after it. The last cadence goes on for ever."""
    if inspections is None:
        return time, time
    grid = np.concatenate([[0.0], inspections])
    last, every = grid[-1], grid[-1] - grid[-2]
    place = np.clip(grid.searchsorted(time), 1, grid.size - 1)
    more = np.ceil((np.minimum(time, 1e12 * last) - last) / every - 1e-9)
    later = more > 0
    return np.where(later, last + (more - 1) * every, grid[place - 1]), np.where(
        later, last + more * every, grid[place]
    )


def exit_times(
    plan: Plan, found: Array, limits: Array, inspections: Array | None, rng: np.random.Generator, counted: int = 0
) -> Array:
    """When each unit leaves the test, as (runs, units).

    A unit's failure is seen at `found`, unless it has left by `limits`. `counted` failures came before.
    """
    runs, size = len(found), plan.group_size
    if size > 1:
        seen = np.where(found <= limits, found, inf).reshape(runs, -1, size).min(axis=2)
        sets = exit_times(
            replace(plan, group_size=1), seen, limits.reshape(runs, -1, size).max(2), inspections, rng, counted
        )
        return np.minimum(np.repeat(sets, size, axis=1), limits)
    leaves = np.minimum(found, limits)
    order = leaves.argsort(axis=1)
    times = np.take_along_axis(leaves, order, axis=1)
    fails = np.take_along_axis(found <= limits, order, axis=1).tolist()
    victims = rng.random(found.shape).argsort(axis=1).tolist()
    stop = plan.stop_time if plan.stop_time == inf else float(next_inspection(np.array(plan.stop_time), inspections)[1])
    plans = [plan] * runs if plan.removal_probability is None or counted else _with_fresh_removals(plan, runs, rng)
    exits = times.tolist()
    ends = [_run(*each, stop, counted) for each in zip(plans, exits, fails, victims, strict=True)]
    np.put_along_axis(leaves, order, np.minimum(exits, np.array(ends)[:, None]), axis=1)
    return leaves


def _run(plan: Plan, times: list[float], fails: list[bool], victims: list[int], stop: float, failed: int) -> float:
    """Walk through one test in time order. Withdrawals are written into `times`; the test's end is returned."""
    size = alive = len(times)
    gone, rule, queue, new = bytearray(size), plan.rule, iter(victims), 0
    following = [*times[1:], -1.0]
    for unit, time in enumerate(times[:]):
        if not gone[unit]:
            if time > stop:
                if rule(failed, 0, alive, stop)[1]:
                    return stop
                stop = inf
            gone[unit] = 1
            alive -= 1
            new += fails[unit]
        if not new or following[unit] == time:
            continue
        count, finished = rule(failed, new, alive, time)
        if finished:
            return time
        failed, new, alive = failed + new, 0, alive - count
        while count:
            victim = next(queue)
            if not gone[victim]:
                gone[victim], times[victim] = 1, time
                count -= 1
    return inf


def _with_fresh_removals(plan: Plan, runs: int, rng: np.random.Generator) -> list[Plan]:
    spare, columns = np.full(runs, sum(plan.removals)), []
    for _ in range(plan.failures - 1):
        columns.append(rng.binomial(spare, plan.removal_probability or 0.0))
        spare = spare - columns[-1]
    return [replace(plan, removals=tuple(row)) for row in np.column_stack([*columns, spare]).tolist()]
