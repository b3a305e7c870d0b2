"""Tests of fit, with p-values from a bootstrap that runs the test again and refits."""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.special import xlogy

from analysis.arrays import Array, saturating
from analysis.errors import InputError
from analysis.lifetime.fitting import Fit, solution_of
from analysis.lifetime.likelihood import Model
from analysis.lifetime.nonparametric import turnbull
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.sample import Arm, Lifetimes
from analysis.notebook import NamedResults
from analysis.resampling.bootstrap import checked_runs
from analysis.resampling.replicates import arms_of, batches, replicate, units_of
from analysis.resampling.run_plan import next_inspection

TESTS = ("anderson_darling", "cramer_von_mises", "kolmogorov_smirnov", "jarque_bera")
MAX_INSPECTIONS = 5000
EDGE = 1e-12


@dataclass(frozen=True)
class FitTest:
    """A small `p_value` speaks against the model. Where a test does not apply, `reason` says why."""

    statistic: float | None
    p_value: float | None
    reason: str | None = None


@saturating
def goodness_of_fit(result: Fit, runs: int = 999, *, seed: int = 0) -> dict[str, FitTest]:
    """Test a fitted family against its sample, with p-values that allow for the fitting and the censoring.

    Parameters
    ----------
    result : Fit
        Of one stress level, on independent cells that were watched from time zero. Else InputError says why not.
    runs : int
        How often the test is run again and refitted; 20 or more.
    seed : int
        The same seed gives the same p-values.

    Returns
    -------
    dict of FitTest
        "anderson_darling", "cramer_von_mises", "kolmogorov_smirnov" and "jarque_bera" (on log times), each with its
        `statistic` and `p_value`. A small p-value speaks against the family.

    References
    ----------
    D'Agostino and Stephens (1986), Goodness-of-Fit Techniques, chapter 4.
    Stute, González Manteiga and Presedo Quindimil (1993), Metrika 40, 243–256, for the bootstrap.

    Examples
    --------
    >>> from analysis import Lifetimes, fit, goodness_of_fit
    >>> data = Lifetimes.right_censored([310, 420, 480, 560, 640, 790])
    >>> goodness_of_fit(fit(data, "exponential"), 199)["anderson_darling"].p_value < 0.05
    True
    """
    solution, data, rng = solution_of(result), result.data, np.random.default_rng(seed)
    model = solution.model
    if model.stress:
        raise InputError("tests of fit apply to one stress level at a time")
    arms = arms_of(data)
    rows = np.concatenate([arm.rows[units_of(data, arm)] for arm in arms])
    observed = _statistics(model, solution.theta, data.lower[None, rows], data.upper[None, rows], data, arms)[0]
    parts = []
    for size in batches(data, checked_runs(runs)):
        again = replicate(model, solution.theta[0], data, arms, size, rng)
        refits = again.refit(model, solution.theta)
        parts.append(_statistics(model, refits.theta, again.lower, again.upper, data, arms)[refits.exists])
    simulated = np.concatenate(parts)
    p_values = (1 + (simulated >= observed).sum(axis=0)) / (1 + len(simulated))
    tests = {name: FitTest(float(x), float(p)) for name, x, p in zip(TESTS, observed, p_values, strict=True)}
    if not (data.lower == data.upper)[rows].all():
        tests["jarque_bera"] = FitTest(None, None, "it needs a complete sample of exact times")
    elif not np.isfinite(observed[-1]):
        tests["jarque_bera"] = FitTest(None, None, "it needs lifetimes that differ")
    return NamedResults(tests)


def _statistics(
    model: Model, theta: Array, lower: Array, upper: Array, data: Lifetimes, arms: tuple[Arm, ...]
) -> Array:
    if all(arm.inspections is None for arm in arms):
        return np.column_stack([_exact_distances(model, theta, lower, upper), _jarque_bera(np.log(lower))])
    edges = np.cumsum([0, *(units_of(data, arm).size for arm in arms)])
    each = np.array(
        [
            _inspected_distances(model, theta, lower[:, first:last], upper[:, first:last], arm.inspections)
            for arm, first, last in zip(arms, edges, edges[1:], strict=False)
            if arm.inspections is not None
        ]
    )
    return np.column_stack([each[..., :2].sum(axis=0), each[..., 2].max(axis=0), np.zeros(len(theta))])


def _failed_share(model: Model, theta: Array, time: Array) -> Array:
    return np.clip(-np.expm1(-Quantities(model).cumulative_hazard(theta[:, None], time)), EDGE, 1 - EDGE)


def _exact_distances(model: Model, theta: Array, lower: Array, upper: Array) -> Array:
    """Against Kaplan–Meier, integrated in closed form as far as it is known. Complete samples give the usual values."""
    runs, n = lower.shape
    order = np.lexsort((upper, lower), axis=1)
    failed = np.take_along_axis(upper, order, axis=1) < inf
    u = _failed_share(model, theta, np.take_along_axis(lower, order, axis=1))
    steps = np.hstack([np.zeros((runs, 1)), 1 - np.cumprod(1 - failed / np.arange(n, 0, -1), axis=1)])
    u = np.hstack([np.zeros((runs, 1)), u, np.where(failed[:, -1:], 1.0, u[:, -1:])])
    left, right = u[:, :-1], u[:, 1:]
    darling = xlogy(steps**2, right / left) - xlogy((1 - steps) ** 2, (1 - right) / (1 - left)) - (right - left)
    mises = ((right - steps) ** 3 - (left - steps) ** 3) / 3
    largest = np.maximum(np.abs(left - steps), np.abs(right - steps)).max(axis=1)
    return np.column_stack([n * darling.sum(axis=1), n * mises.sum(axis=1), largest])


def _inspected_distances(model: Model, theta: Array, lower: Array, upper: Array, inspections: Array) -> Array:
    """Against Turnbull's estimate at each inspection that still had a unit on test."""
    runs, n = lower.shape
    failed = upper < inf
    ends = np.where(failed, upper, lower)
    every = inspections[-1] - next_inspection(inspections[-1:], inspections)[0][0]
    more = int(np.clip((ends.max() - inspections[-1]) / every + 1, 0, MAX_INSPECTIONS))
    grid = np.concatenate([[0.0], inspections, inspections[-1] + every * np.arange(1, more + 1)])
    middles = 0.5 * (grid[1:] + grid[:-1])
    first, last = middles.searchsorted(lower), middles.searchsorted(ends)
    cells = (np.arange(runs)[:, None] * grid.size + last).ravel()
    leaving, failing = (np.bincount(cells, w, runs * grid.size).reshape(runs, -1) for w in (None, failed.ravel()))
    at_risk = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1]
    # Where every failure lies between neighbouring inspections, Turnbull's estimate is the product limit.
    survival = np.cumprod(1 - failing / np.maximum(at_risk, 1), axis=1)
    if runs == 1 and (last - first > 1)[failed].any():
        survival = turnbull(grid[first[0]], np.where(failed, grid[last], inf)[0], np.ones(n)).at(grid)[None]
    u = _failed_share(model, theta, grid[1:])
    gap, mass = (1 - survival[:, 1:] - u) * (at_risk[:, 1:] > 0), np.diff(u, axis=1, prepend=0.0)
    squares = n * gap**2 * mass
    return np.column_stack([(squares / (u * (1 - u))).sum(axis=1), squares.sum(axis=1), np.abs(gap).max(axis=1)])


def _jarque_bera(x: Array) -> Array:
    z = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    square = z * z
    return x.shape[1] / 6 * ((square * z).mean(axis=1) ** 2 + ((square * square).mean(axis=1) - 3) ** 2 / 4)
