"""When a running test will end, from the posterior predictive distribution."""

from dataclasses import replace
from math import inf

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.posterior import Posterior, coordinates_of
from analysis.campaign.plan import Plan
from analysis.lifetime.intervals import Estimate
from analysis.resampling.rerun import exit_times, next_inspection

RUNS = 400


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
