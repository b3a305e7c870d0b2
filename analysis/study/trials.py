"""Simulates and estimates one block of a study's runs."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.posterior import drawn, sample
from analysis.lifetime.intervals import bounds_of, values_of
from analysis.lifetime.quantities import Quantities, Quantity
from analysis.lifetime.solve import Solution
from analysis.resampling.replicates import replicate
from analysis.study.scenario import Study, set_up

BLOCK = 100
DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Trials:
    """`estimates[estimator]` is (runs with an estimate, quantities, 3): the value and its two bounds."""

    duration: Array
    unit_time: Array
    failures: Array
    estimates: dict[str, Array]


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
