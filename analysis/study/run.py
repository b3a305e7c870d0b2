"""Runs a study on any joblib backend, and scores its plans."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.posterior import drawn
from analysis.bayes.priors import positive_parameters
from analysis.errors import unknown
from analysis.lifetime.quantities import Quantities
from analysis.study.scenario import Scenario, Study, set_up
from analysis.study.trials import BLOCK, Trials, reported, run_block

USABLE = 0.95  # a plan is recommended only if this share of its runs gave an estimate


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


def run_study(study: Study, workers: int = 1, progress: Callable[[int, int], None] | None = None) -> list[PlanResult]:
    """The same result for any number of workers. `progress` hears (blocks done, blocks in all)."""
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
    """The quickest plan whose first estimator gives an interval this narrow, as a share of the true value."""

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
