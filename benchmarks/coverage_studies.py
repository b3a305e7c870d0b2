"""Planning studies: do their own intervals cover, and does stopping early cost what was worked out independently?"""

from functools import partial

import numpy as np

from analysis import Law, Lifetimes, Plan, Scenario, Study, fit, run_study
from benchmarks.coverage_figure import Figure

WEIBULL = {"scale": 637309.9, "shape": 2.7055}
LOGNORMAL = {"mu": 13.2036, "sigma": 0.4642}
STRESS_DESIGNS = [
    ("weibull", {"scale": 5e3, "shape": 2, "ea_ev": 0.7}, Law("arrhenius", use=298), [318, 338, 358]),
    ("power-hazard", {"rho": 0.5, "delta": 0.5, "hazard_ratio": 2}, Law("group"), []),
    ("exponential", {"scale": 700, "acceleration": 18}, Law("step", change_after=[16]), []),
    ("phc", {"lambda": 0.03, "beta": 0.5, "acceleration": 4}, Law("step", change_at=[6]), []),
    ("gkme", {"rate": 0.5, "delta": 1.5, "exponent": 1.2}, Law("ramp"), [0.5, 2]),
]


def coverage_of(study):
    (result,) = run_study(study)
    for score in result.scores:
        if score.quantity in study.params:
            name = f"{study.model}'s {score.quantity}, {study.law.kind if study.law else 'no'} law, {score.estimator}"
            yield Figure(name, score.coverage, result.usable, (0.92, 0.98))


def stress_design(model, params, law, levels, runs):
    plan = Plan.make("generalised-hybrid", 60, failures=45, min_failures=30, ideal_time=1e4, removal_probability=0.05)
    yield from coverage_of(Study(model, params, [Scenario(plan)], runs, law=law, levels=levels))


def bayes(runs):
    scenario = Scenario(Plan.make("adaptive", 60, failures=20, ideal_time=1))
    yield from coverage_of(Study("phc", {"lambda": 0.96, "beta": 1.5}, [scenario], runs, estimators=["bayes"]))


def stopping_early(model, params, expected, runs):
    """How far the MTTF of 15 units stopped at 750,000 h lies from that of the same units run to failure."""
    rng, size = np.random.default_rng(0), (runs, 15)
    first, second = params.values()
    lives = first * rng.weibull(second, size) if model == "weibull" else rng.lognormal(first, second, size)
    stopped = [fit(Lifetimes.right_censored(np.minimum(t, 750e3), t < 750e3), model).mttf for t in lives]
    complete = [fit(Lifetimes.right_censored(t), model).mttf for t in lives]
    error = np.abs(np.divide(stopped, complete) - 1).mean()
    verdict = "ok  " if abs(error / expected - 1) < 0.15 else "MISS"
    yield f"{verdict} stopping early moves the {model} MTTF by {error:.1%}; {expected:.1%} is expected"


def studies():
    for design in STRESS_DESIGNS:
        yield "studies", partial(stress_design, *design)
    yield "studies", bayes
    yield "studies", partial(stopping_early, "weibull", WEIBULL, 0.028)
    yield "studies", partial(stopping_early, "lognormal", LOGNORMAL, 0.052)
