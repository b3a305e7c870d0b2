"""Runs a study on any joblib backend, and scores its plans."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.posterior import drawn, sample
from analysis.bayes.priors import positive_parameters
from analysis.errors import unknown
from analysis.lifetime.intervals import bounds_of, values_of
from analysis.lifetime.quantities import Quantities, Quantity
from analysis.lifetime.solve import Solution
from analysis.notebook import format_number, records_table
from analysis.resampling.replicates import replicate
from analysis.study.scenario import Scenario, Study, set_up

USABLE = 0.95  # a plan is recommended only if this share of its runs gave an estimate

BLOCK = 100
DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Trials:
    """`estimates[estimator]` is (runs with an estimate, quantities, 3): the value and its two bounds."""

    duration: Array
    unit_time: Array
    failures: Array
    estimates: dict[str, Array]


@dataclass(frozen=True)
class Score:
    """How an estimator did on one quantity. Each `_se` is a Monte Carlo standard error; widths are medians."""

    estimator: str
    quantity: str
    truth: float | None
    mean: float | None
    bias: float | None
    bias_se: float | None
    mse: float | None
    mse_se: float | None
    coverage: float | None
    coverage_se: float | None
    width: float | None
    relative_width: float | None


@dataclass(frozen=True)
class PlanResult:
    """Means over the runs. `cell_time` is the time on test summed over cells; `tau` is the efficiency of stopping."""

    name: str
    runs: int
    usable: int
    failures: float
    duration: float
    duration_se: float
    cell_time: float
    tau: float | None
    scores: tuple[Score, ...]

    def _repr_html_(self) -> str:
        caption = f"{self.name}: {self.failures:.3g} failures in a duration of {format_number(self.duration)}."
        return records_table("", {str(row): score for row, score in enumerate(self.scores, 1)}, caption)


def run_study(study: Study, workers: int = 1, progress: Callable[[int, int], None] | None = None) -> list[PlanResult]:
    """Simulate each of a study's plans many times, and score the estimates against the truth.

    Parameters
    ----------
    study : Study
        The truth, the plans and the estimators.
    workers : int
        Processes to use, or -1 for all. The result is the same for any number.
    progress : callable, optional
        Is called with the blocks of runs done, and the blocks in all.

    Returns
    -------
    list of PlanResult
        For each plan its mean `duration` and `failures`, and in `scores` each estimator's bias, mean squared error,
        coverage and width, with Monte Carlo standard errors.

    References
    ----------
    Morris, White and Crowther (2019), Statistics in Medicine 38, 2074–2102.

    Examples
    --------
    >>> from analysis import Plan, Scenario, Study, run_study
    >>> plan = Scenario(Plan.make("type2", 12, failures=6))
    >>> run_study(Study("weibull", {"scale": 1000, "shape": 2}, [plan], runs=20))[0].failures
    6.0
    """
    from joblib import Parallel, delayed

    for scenario in study.scenarios:
        positive = positive_parameters(set_up(study, scenario).fitted.model)
        if stray := [name for name in study.priors if name not in positive]:
            raise unknown("parameter with a prior", stray[0], positive)
    blocks = ceil(study.runs / BLOCK)
    jobs = [delayed(run_block)(study, s, block) for s in range(len(study.scenarios)) for block in range(blocks)]
    done: list[Trials] = []
    for trials in Parallel(n_jobs=workers, return_as="generator")(jobs):
        done.append(trials)
        if progress:
            progress(len(done), len(jobs))
    return [_scored(study, each, done[s * blocks : (s + 1) * blocks]) for s, each in enumerate(study.scenarios)]


def recommend(results: list[PlanResult], quantity: str, relative_width: float) -> PlanResult | None:
    """The quickest plan that is precise enough, among those that gave an estimate in 95 % of their runs.

    Parameters
    ----------
    results : list of PlanResult
        From `run_study`. Their first estimator is judged.
    quantity : str
        Such as "median" or "b10".
    relative_width : float
        The widest acceptable interval, as a share of the true value.

    Returns
    -------
    PlanResult or None
        None if no plan is precise enough.

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 10.

    Examples
    --------
    >>> from analysis import Plan, Scenario, Study, recommend, run_study
    >>> plans = [Scenario(Plan.make("type2", 40, failures=m), name=f"stop at {m}") for m in (4, 20, 40)]
    >>> results = run_study(Study("weibull", {"scale": 1000, "shape": 2}, plans, runs=20))
    >>> recommend(results, "median", 0.6).name
    'stop at 20'
    """

    def precise(result: PlanResult) -> bool:
        score = next((score for score in result.scores if score.quantity == quantity), None)
        if score is None:
            raise unknown("quantity", quantity, dict.fromkeys(score.quantity for score in result.scores))
        return result.usable >= USABLE * result.runs and (score.relative_width or np.inf) <= relative_width

    return min(filter(precise, results), key=lambda result: result.duration, default=None)


@saturating
def censoring_efficiency(quantities: Quantities, theta: Array, time: float) -> float | None:
    """τ(t) = ∫₀ᵗ f·log(f/f_max) / ∫₀^∞ f·log(f/f_max). None where the density has no finite maximum."""
    a, b, speed = quantities.model.at_stress(theta, quantities.use)
    shares = (np.arange(20_000) + 0.5) / 20_000
    hazards = np.concatenate([[1e-12, 1e-9], -np.log1p(-shares)])
    times = np.exp(quantities.model.family.log_time_at(hazards, a, b) - speed)
    log_density = quantities.log_hazard(theta, times) - hazards
    if log_density[0] > log_density[1] + 1e-3:
        return None
    loss = log_density[2:] - log_density.max()
    return float(loss[times[2:] <= time].sum() / loss.sum())


@saturating
def _scored(study: Study, scenario: Scenario, blocks: list[Trials]) -> PlanResult:
    setup, scores = set_up(study, scenario), []
    for estimator in study.estimators:
        estimates = np.concatenate([block.estimates[estimator] for block in blocks])
        for place, quantity in enumerate(reported(setup.truth, study)):
            figures = _figures(float(drawn(quantity, setup.theta)), *estimates[:, place].T)
            scores.append(Score(estimator, quantity.name, *(float(x) if np.isfinite(x) else None for x in figures)))
    duration = np.concatenate([block.duration for block in blocks])
    every = "" if scenario.every is None else f", every {scenario.every:g}"
    return PlanResult(
        scenario.name or scenario.plan.describe("") + every,
        study.runs,
        len(estimates),
        float(np.concatenate([block.failures for block in blocks]).mean()),
        *_mean_and_error(duration),
        float(np.concatenate([block.unit_time for block in blocks]).mean()),
        None if study.law else censoring_efficiency(setup.truth, setup.theta, float(duration.mean())),
        tuple(scores),
    )


def _figures(truth: float, value: Array, lower: Array, upper: Array) -> list[float]:
    if value.size < 2:
        return [truth, *[np.nan] * 9]
    (mean, error), width = _mean_and_error(value), np.median(upper - lower)
    squared, covered = (value - truth) ** 2, ((lower <= truth) & (truth <= upper)).astype(float)
    spread = [*_mean_and_error(squared), *_mean_and_error(covered)]
    return [truth, mean, mean - truth, error, *spread, width, width / abs(truth)]


def _mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(values.size))


def reported(quantities: Quantities, study: Study) -> list[Quantity]:
    """Parameters are compared with the truth only if the true family is fitted."""
    wanted = [q for q in quantities.standard(study.at) if q.name != "b5"]
    return wanted if study.fit in (None, study.model) else wanted[quantities.model.size :]


@saturating
def run_block(study: Study, scenario: int, block: int) -> Trials:
    """Blocks have a fixed size and their own seeds, so the result does not depend on who runs them."""
    setup, rng = set_up(study, study.scenarios[scenario]), np.random.default_rng([study.seed, scenario, block])
    runs = min(BLOCK, study.runs - block * BLOCK)
    again = replicate(setup.truth.model, setup.theta, setup.template, setup.template.arms, runs, rng)
    solution = again.refit(setup.fitted.model, None)
    usable, wanted = np.flatnonzero(solution.exists), reported(setup.fitted, study)
    estimates = {name: np.zeros((0, len(wanted), 3)) for name in study.estimators}
    for name in study.estimators if usable.size else ():
        if name == "bayes":
            estimates[name] = np.array(
                [_bayes(solution.take(usable[[k]]), wanted, study, rng) for k in range(usable.size)]
            )
        else:
            estimates[name] = _likelihood(solution.take(usable), wanted, name, study.confidence)
    return Trials(again.exits.max(axis=1), again.exits.sum(axis=1), (again.upper < np.inf).sum(axis=1), estimates)


def _likelihood(solution: Solution, wanted: list[Quantity], method: str, confidence: float) -> Array:
    bounds = bounds_of(solution, wanted, method, confidence)
    linked = np.concatenate([values_of(wanted, solution.theta)[..., None], bounds], axis=-1)
    return np.stack([quantity.unlink(linked[:, place]) for place, quantity in enumerate(wanted)], axis=1)


def _bayes(solution: Solution, wanted: list[Quantity], study: Study, rng: np.random.Generator) -> Array:
    theta = sample(solution, study.priors, DRAWS, rng)[0].reshape(-1, solution.model.size)
    values = np.sort([drawn(quantity, theta) for quantity in wanted], axis=1)
    tail = max(round((len(theta) + 1) * (1 - study.confidence) / 2) - 1, 0)
    return np.column_stack([values.mean(axis=1), values[:, tail], values[:, -1 - tail]])
