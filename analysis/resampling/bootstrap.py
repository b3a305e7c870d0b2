"""The parametric bootstrap, which runs the plan and the inspections again for every replicate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, saturating
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.fitting import Fit, checked_times, quantities_of, solution_of
from analysis.lifetime.intervals import normal_score, standard_errors, values_of
from analysis.lifetime.quantities import Quantity
from analysis.lifetime.solve import Solution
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
    normal_score(confidence)
    solution, arms, rng = solution_of(result), arms_of(result.data), np.random.default_rng(seed)
    wanted = quantities_of(result).standard(checked_times(at))
    parts = []
    for size in batches(result.data, checked_runs(runs)):
        again = replicate(solution.model, solution.theta[0], result.data, arms, size, rng)
        refits = again.refit(solution.model, solution.theta)
        parts.append(np.array(_values_and_errors(refits, wanted))[:, refits.exists])
    values, errors = np.concatenate(parts, axis=1)
    if len(values) < runs / 2:
        raise InputError(f"only {len(values)} of {runs} replicates had an estimate; there are too few failures")
    value, error = (array[0] for array in _values_and_errors(solution, wanted))
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    pivots = np.quantile(np.nan_to_num((values - value) / errors), tails[::-1], axis=0)

    def named(bounds: Array) -> dict[str, Estimate]:
        return {q.name: q.estimate(value[place], bounds[:, place]) for place, q in enumerate(wanted)}

    percentile = named(np.quantile(values, tails, axis=0))
    return Bootstrap(runs, len(values), describe(arms, result.data.unit), percentile, named(value - pivots * error))


def checked_runs(runs: int) -> int:
    if runs < MIN_RUNS:
        raise InputError(f"resampling needs at least {MIN_RUNS} runs, not {runs}")
    return runs


def _values_and_errors(solution: Solution, wanted: Sequence[Quantity]) -> tuple[Array, Array]:
    return values_of(wanted, solution.theta), standard_errors(solution, wanted)
