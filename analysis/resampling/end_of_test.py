"""When a running test will end, from the posterior predictive distribution."""

from dataclasses import replace
from math import inf

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.averaging import Draws, sample_posterior, weights_of
from analysis.bayes.posterior import Posterior, coordinates_of
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes
from analysis.plan import Plan
from analysis.resampling.run_plan import exit_times, next_inspection

RUNS = 400
NEVER = 1e6  # an end this many times the present age is no end


@saturating
def predict_end(
    belief: Posterior, plan: Plan, counted: int, survivors: int, age: float, inspections: Array
) -> Estimate:
    """The median age at the end, with a 95 % interval. `plan` and `inspections` are on the scale of age."""
    model, theta = coordinates_of(belief)
    rng = np.random.default_rng(0)
    a, b, _ = (part[:, None] for part in model.split(rng.choice(theta, RUNS)))
    size = -(-survivors // plan.group_size) * plan.group_size
    hazards = model.family.cumulative_hazard(np.log(np.array(age)), a, b) + rng.standard_exponential((RUNS, size))
    lifetimes = np.nan_to_num(np.exp(model.family.log_time_at(hazards, a, b)), nan=age)
    found = next_inspection(np.maximum(lifetimes, age * (1 + 1e-6)), inspections)[1]
    exits = exit_times(
        replace(plan, removal_probability=None), found, np.full(found.shape, inf), inspections, rng, counted
    )
    return Estimate(*(float(end) for end in np.quantile(exits.max(axis=1), [0.5, 0.025, 0.975], method="nearest")))


@saturating
def predict_end_allowing_for_model(
    data: Lifetimes, plan: Plan, counted: int, on_test: int, age_h: float, inspection_ages: Array
) -> Estimate:
    """The age at which the test will end, with a 95 % interval that allows for not knowing the lifetime family.

    The `on_test` oldest survivors of `data` go on, each under its own group's posterior, and `counted` failures have
    gone towards the plan's m. `plan` and `inspection_ages`, past and planned, are on the scale of age. An end that
    waits for a group with fewer than two failures has only a lower limit.
    """
    survivors = np.flatnonzero(~data.failed)
    survivors = np.repeat(survivors, np.ceil(data.weight[survivors]).astype(int))
    survivors = np.sort(survivors[np.argsort(-data.lower[survivors], kind="stable")[:on_test]])
    inspections = np.unique(inspection_ages)
    inspections = inspections[inspections > 0]
    if not (survivors.size and inspections.size and age_h > 0):
        return Estimate(None, None, None)
    rng = np.random.default_rng(0)
    group = np.zeros(data.lower.size) if data.group is None else data.group
    lifetimes, guessed = np.full((RUNS, survivors.size), age_h), np.zeros(survivors.size, dtype=bool)
    for name in np.unique(group[survivors]):
        part, own = data.take(group == name), group[survivors] == name
        guessed[own] = part.failures < 2
        if families := sample_posterior(part):
            lifetimes[:, own] = _remaining_lives(families, np.maximum(data.lower[survivors[own]], 1e-9), rng)
    next_look = float(next_inspection(np.array(age_h * (1 + 1e-6)), inspections)[1])
    # A set that has lost a member is filled up with cells that never fail.
    spare = np.full((RUNS, -survivors.size % plan.group_size), inf)

    def ends(lives: Array) -> Array:
        lives = np.maximum(np.hstack([lives, spare]), age_h * (1 + 1e-6))
        last = _ends(plan, counted, lives, inspections, rng)
        return np.maximum(np.quantile(last, [0.5, 0.025, 0.975], method="nearest"), next_look)

    value, lower, upper = ends(lifetimes)
    if guessed.any():
        latest = ends(np.where(guessed, inf, lifetimes))
        value, upper = max(value, latest[0]), max(upper, latest[2])
    return Estimate(*(float(end) if end < NEVER * age_h else None for end in (value, lower, upper)))


def _remaining_lives(families: list[Draws], ages: Array, rng: np.random.Generator) -> Array:
    """Lifetimes as (runs, cells), of cells that have reached these ages."""
    chosen = weights_of(families).cumsum().searchsorted((np.arange(RUNS) + 0.5) / RUNS)
    lifetimes, first = [], 0
    for draws in families:
        own = chosen[(chosen >= first) & (chosen < first + len(draws.theta))] - first
        first += len(draws.theta)
        family, a, b = draws.model.family, draws.theta[own, :1], draws.theta[own, 1:]
        hazards = family.cumulative_hazard(np.log(ages), a, b) + rng.standard_exponential((own.size, ages.size))
        lifetimes.append(np.exp(family.log_time_at(hazards, a, b)))
    return rng.permutation(np.nan_to_num(np.concatenate(lifetimes), nan=0.0, posinf=inf))


def _ends(plan: Plan, counted: int, lifetimes: Array, inspections: Array, rng: np.random.Generator) -> Array:
    found = next_inspection(lifetimes, inspections)[1]
    fixed = replace(plan, removal_probability=None)
    return exit_times(fixed, found, np.full(found.shape, inf), inspections, rng, counted).max(axis=1)
