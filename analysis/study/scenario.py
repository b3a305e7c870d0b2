"""One line of a study: a true model, and the test that is run on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from analysis.arrays import Array, saturating
from analysis.bayes.priors import Priors
from analysis.errors import InputError, unknown
from analysis.lifetime.families import family_named
from analysis.lifetime.fitting import centred_model
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.sample import Arm, Lifetimes
from analysis.plan import Plan
from analysis.resampling.replicates import lifetimes_at
from analysis.stress.fitting import apply
from analysis.stress.law import Law

ESTIMATORS = ("profile", "wald", "bayes")


@dataclass(frozen=True)
class Scenario:
    """One way to run a study's test. Each stress level runs it once.

    Parameters
    ----------
    plan : Plan
        The cells, and when they are withdrawn.
    every : float, optional
        The time between inspections, in the unit of the study's parameters. By default failures are seen at once.
    name : str
        For the results; by default the plan's description.

    Examples
    --------
    >>> from analysis import Plan, Scenario
    >>> Scenario(Plan.make("type2", 12, failures=6), every=12).plan.describe()
    'type2, n = 12, m = 6'
    """

    plan: Plan
    every: float | None = None
    name: str = ""


@dataclass(frozen=True)
class Study:
    """A Monte Carlo comparison of plans and estimators under a known truth. `run_study` runs it.

    Parameters
    ----------
    model : str
        The true family, named as for `fit`.
    params : mapping
        Its true parameters, with the law's coefficients. They set the unit of time.
    scenarios : sequence of Scenario
        The plans to compare.
    runs : int
        How many tests are simulated for each.
    seed : int
        The same seed gives the same results.
    fit : str, optional
        The family that is fitted; by default the true one.
    estimators : sequence of str
        "profile" and "wald" are the maximum-likelihood estimate with those intervals. "bayes" is the posterior mean
        with its equal-tailed interval.
    at : sequence of float
        Times at which survival and hazard are scored too.
    confidence : float
        The intervals' level.
    priors : mapping of str to GammaPrior
        For "bayes".
    law : Law, optional
        For an accelerated test.
    levels : sequence of float
        Its stresses or ramp rates; temperatures in kelvin.

    Examples
    --------
    >>> from analysis import Plan, Scenario, Study
    >>> Study("weibull", {"scale": 1000, "shape": 2}, [Scenario(Plan.make("none", 12))]).runs
    1000
    """

    model: str
    params: Mapping[str, float]
    scenarios: Sequence[Scenario]
    runs: int = 1000
    seed: int = 0
    fit: str | None = None
    estimators: Sequence[str] = ("profile",)
    at: Sequence[float] = ()
    confidence: float = 0.95
    priors: Priors = field(default_factory=dict)
    law: Law | None = None
    levels: Sequence[float] = ()

    def __post_init__(self) -> None:
        for estimator in self.estimators:
            if estimator not in ESTIMATORS:
                raise unknown("estimator", estimator, ESTIMATORS)
        if self.runs < 2 or not self.scenarios or not self.estimators:
            raise InputError("a study needs two or more runs, a plan and an estimator")
        if self.law and self.law.kind not in ("group", "step") and len(set(self.levels)) < 2:
            raise InputError(f"the {self.law.kind} law cannot be identified without two or more levels")


@dataclass(frozen=True, eq=False)
class StudySetup:
    """`template` has one row for each arm, and lends its counts and covariates to the simulation."""

    template: Lifetimes
    truth: Quantities
    theta: Array
    fitted: Quantities


@saturating
def set_up(study: Study, scenario: Scenario) -> StudySetup:
    template = _template(study, scenario)
    family, fitted = family_named(study.model), family_named(study.fit or study.model)
    own = {name: value for name, value in study.params.items() if name in family.parameters or not study.law}
    plain = Model(family())
    median = float(Quantities(plain).quantile(0.5).linked(np.array(plain.family.coordinates(own))))
    truth = Quantities(Model(family(median)))
    theta = np.array(truth.model.family.coordinates(own))
    if study.law is None:
        return StudySetup(template, truth, theta, Quantities(truth.model.with_family(fitted)))

    law = study.law
    if law.change_after:  # the times are found run by run; until then any will do
        law = replace(
            law, change_after=(), change_at=[np.exp(median) * count / scenario.plan.n for count in law.change_after]
        )
    applied = apply(law, template, family)
    stress = replace(applied.stress, step_failures=tuple(study.law.change_after))
    if set(study.params) - set(own) != set(stress.names):
        raise InputError(f"the true parameters must be {', '.join(family.parameters + stress.names)}")
    if stress.step_failures and stress.step_failures[-1] >= scenario.plan.failures:
        raise InputError("the last step must come before the plan's last failure")
    c = np.array(
        [
            np.log(study.params[n]) if log else study.params[n]
            for n, log in zip(stress.names, stress.ratios, strict=True)
        ]
    )
    if not np.isfinite(c).all():
        raise InputError("a true hazard ratio or acceleration must be positive")
    theta = np.concatenate([theta, c])
    truth = Quantities(Model(truth.model.family, stress, np.zeros(c.size), np.ones(c.size)), applied.use_z)

    # The fitted model is centred on typical lifetimes, as it would be on real data.
    hazards = np.array([0.1, 0.5, 1.5])
    rows = np.repeat(np.arange(template.lower.size), hazards.size)
    times = lifetimes_at(truth.model, theta[None, None], np.resize(hazards, (1, rows.size)), stress.of_rows(rows))[0]
    other = apply(law, template, fitted)
    model = centred_model(replace(template.take(rows), lower=times, upper=times), fitted, other.stress.of_rows(rows))
    model = replace(model, stress=replace(other.stress, step_failures=stress.step_failures))
    return StudySetup(template, truth, theta, Quantities(model, other.use_z))


def _template(study: Study, scenario: Scenario) -> Lifetimes:
    kind = study.law.kind if study.law else None
    count = {None: 1, "step": 1, "group": 2}.get(kind) or len(study.levels)
    if scenario.every is not None and not scenario.every > 0:
        raise InputError("the time between inspections must be positive")
    inspections = None if scenario.every is None else np.array([scenario.every])
    covariates = {}
    if kind in ("arrhenius", "power", "ramp"):
        covariates = {"temperature_k" if kind == "arrhenius" else "stress": np.array(study.levels, dtype=float)}
    return Lifetimes(
        np.ones(count),
        np.full(count, inf),
        np.full(count, float(scenario.plan.n)),
        group=np.array(["normal", "accelerated"]) if kind == "group" else None,
        covariates=covariates,
        arms=tuple(Arm(np.array([row]), scenario.plan, inspections) for row in range(count)),
    )
