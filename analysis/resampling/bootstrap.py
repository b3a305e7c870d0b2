"""The bootstrap: it runs the test again on lifetimes from the fit, or draws whole substrates from the sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from analysis.arrays import Array, Indices, saturating
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.fitting import Fit, checked_times, jackknife_of, quantities_of, solution_of
from analysis.lifetime.intervals import normal_score, standard_errors, values_of
from analysis.lifetime.quantities import Quantity
from analysis.lifetime.rows import rows_of
from analysis.lifetime.sample import Lifetimes
from analysis.lifetime.solve import Solution, solve
from analysis.notebook import records_table
from analysis.resampling.replicates import arms_of, batches, describe, replicate

MIN_RUNS = 20


@dataclass(frozen=True)
class Bootstrap:
    """`usable` of the `runs` had an estimate. `design` says what was run again."""

    runs: int
    usable: int
    design: str
    percentile: dict[str, Estimate]
    studentised: dict[str, Estimate]

    def _repr_html_(self) -> str:
        made = f"{self.usable} of {self.runs} runs of {self.design}."
        percentile = records_table("percentile", self.percentile, made)
        return percentile + records_table("studentised", self.studentised)


@saturating
def bootstrap(
    result: Fit, runs: int = 1000, at: Sequence[float] = (), *, confidence: float = 0.95, seed: int = 0
) -> Bootstrap:
    """Intervals from running the test again on lifetimes drawn from the fit, with the same plan and inspections.

    Where cells share substrates, it draws whole substrates from the sample instead, within each group and stress. A
    few substrates scatter less than all, so those intervals are stretched as Student's are. Where cells entered late,
    it draws cells from the sample.

    Parameters
    ----------
    result : Fit
        Its sample's plan is the recorded one (see `Lifetimes.under`), or else is inferred from the rows.
    runs : int
        How often; 20 or more.
    at : sequence of float
        Times at which survival and hazard are wanted too, in the sample's unit.
    confidence : float
        The intervals' level.
    seed : int
        The same seed gives the same intervals.

    Returns
    -------
    Bootstrap
        `percentile` and `studentised` hold an Estimate for each quantity of `Fit.intervals`, but for the mode.

    References
    ----------
    Efron and Tibshirani (1993), An Introduction to the Bootstrap, chapters 12 and 13.

    Examples
    --------
    >>> from analysis import Lifetimes, bootstrap, fit
    >>> data = Lifetimes.right_censored([310, 420, 480, 560, 640, 790])
    >>> again = bootstrap(fit(data, "weibull"), 200)
    >>> again.usable, again.design
    (200, 'complete sample')
    """
    score = normal_score(confidence)
    solution, data, rng = solution_of(result), result.data, np.random.default_rng(seed)
    wanted = quantities_of(result).standard(checked_times(at))
    sizes = batches(data, checked_runs(runs))
    stretch: Array | float = 1.0
    if data.clustered or data.entry is not None:
        strata = _strata_of_trials(data, solution)
        samples = (_drawn_again(data, solution, strata, size, rng) for size in sizes)
        design = "whole substrates, drawn from the sample" if data.clustered else "cells, drawn from the sample"
        if jackknife := jackknife_of(result):
            if jackknife.reason:
                raise InputError(jackknife.reason)
            count = sum(trials.size for trials in strata)
            student = stdtrit(jackknife.errors(wanted)[1], 0.5 + confidence / 2)
            stretch = student / score * np.sqrt(count / (count - len(strata)))
    else:
        arms, model = arms_of(data), solution.model
        samples = (
            replicate(model, solution.theta[0], data, arms, size, rng).refit(model, solution.theta) for size in sizes
        )
        design = describe(arms, data.unit)
    parts = [np.array(_values_and_errors(refits, wanted))[:, refits.exists] for refits in samples]
    values, errors = np.concatenate(parts, axis=1)
    if len(values) < runs / 2:
        raise InputError(f"only {len(values)} of {runs} replicates had an estimate; there are too few failures")
    value, error = (array[0] for array in _values_and_errors(solution, wanted))
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    pivots = np.quantile(np.nan_to_num((values - value) / errors), tails[::-1], axis=0)

    def named(offsets: Array) -> dict[str, Estimate]:
        bounds = value + stretch * offsets
        return {q.name: q.estimate(value[place], bounds[:, place]) for place, q in enumerate(wanted)}

    percentile = named(np.quantile(values, tails, axis=0) - value)
    return Bootstrap(runs, len(values), design, percentile, named(-pivots * error))


def _strata_of_trials(data: Lifetimes, solution: Solution) -> list[Indices]:
    """The trials of each group and stress that the model tells apart. A trial belongs to the first that holds it."""
    trials, strata = data.trials(), []
    taken = np.zeros(0, dtype=np.intp)
    for rows in data.strata() if solution.model.stress else [np.arange(trials.size)]:
        own = np.setdiff1d(trials[rows[data.weight[rows] > 0]], taken)
        if own.size == 1 and data.clustered:
            raise InputError("drawing substrates takes two or more in each group and at each stress")
        if own.size:
            strata.append(own)
            taken = np.append(taken, own)
    return strata


def _drawn_again(
    data: Lifetimes, solution: Solution, strata: list[Indices], runs: int, rng: np.random.Generator
) -> Solution:
    """The fits to samples of as many trials as each stratum has, drawn with replacement."""
    trials = data.trials()
    times_drawn = np.zeros((runs, trials.max() + 1))
    for own in strata:
        # Without substrates, a row stands for as many trials as it has cells.
        count = np.ones(own.size) if data.clustered else np.bincount(trials, data.weight)[own]
        times_drawn[:, own] = rng.multinomial(round(count.sum()), count / count.sum(), runs) / count
    rows = rows_of(data, solution.model.stress, data.weight * times_drawn[:, trials])
    return solve(solution.model, rows, solution.theta)


def checked_runs(runs: int) -> int:
    if runs < MIN_RUNS:
        raise InputError(f"resampling needs at least {MIN_RUNS} runs, not {runs}")
    return runs


def _values_and_errors(solution: Solution, wanted: Sequence[Quantity]) -> tuple[Array, Array]:
    return values_of(wanted, solution.theta), standard_errors(solution, wanted)
