import numpy as np
import pytest
from pytest import approx

from analysis import Law, Lifetimes, Plan, Scenario, Study, fit, recommend, run_study
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities
from analysis.study.run import censoring_efficiency

WEIBULL = {"scale": 637309.9, "shape": 2.7055}
LOGNORMAL = {"mu": 13.2036, "sigma": 0.4642}


def score(result, quantity, estimator=None):
    return next(s for s in result.scores if s.quantity == quantity and estimator in (None, s.estimator))


@pytest.mark.parametrize(
    ("n", "m", "time", "mean", "mse"), [(25, 10, 0.5, 1.80, 0.46), (60, 20, 1, 1.65, 0.15), (100, 35, 1, 1.57, 0.066)]
)
def test_checked_phc_design(n, m, time, mean, mse):
    plan = Plan.make("adaptive", n, failures=m, ideal_time=time)
    (result,) = run_study(Study("phc", {"lambda": 0.96, "beta": 1.5}, [Scenario(plan)], 3000, estimators=["wald"]))
    beta = score(result, "beta")
    assert score(result, "mttf").truth == approx(0.67761, abs=1e-5)
    # The checked values are themselves means of 3,000 runs, rounded.
    assert beta.mean == approx(mean, abs=3 * np.sqrt(2) * beta.bias_se + 0.005)
    assert beta.mse == approx(mse, abs=3 * np.sqrt(2) * beta.mse_se + 0.005)


@pytest.mark.parametrize(
    ("name", "params", "taus"),
    [("weibull", WEIBULL, [0.406, 0.484, 0.937]), ("lognormal", LOGNORMAL, [0.198, 0.339, 0.722])],
)
def test_checked_efficiency_of_stopping(name, params, taus):
    quantities = Quantities(Model(FAMILIES[name]()))
    theta = np.array(quantities.model.family.coordinates(params))
    assert [censoring_efficiency(quantities, theta, t) for t in (550e3, 750e3, 1150e3)] == approx(taus, abs=1e-3)


def test_workers_do_not_change_the_result_and_the_quickest_precise_plan_wins():
    scenarios = [Scenario(Plan.make("type2", 40, failures=m), every=12) for m in (8, 30, 40)]
    study = Study("weibull", {"scale": 300, "shape": 2}, scenarios, 150, estimators=["profile", "wald"])
    results = run_study(study)
    assert results == run_study(study, workers=2)
    assert recommend(results, "median", 0.5) is results[1]
    assert recommend(results, "median", 0.01) is None
    assert results[2].cell_time == approx(40 * (300 * 0.8862 + 6), rel=0.02)


@pytest.mark.parametrize(
    ("model", "params", "law", "levels"),
    [
        ("weibull", {"scale": 5e3, "shape": 2, "ea_ev": 0.7}, Law("arrhenius", use=298), [318, 338, 358]),
        ("power-hazard", {"rho": 0.5, "delta": 0.5, "hazard_ratio": 2}, Law("group"), []),
        ("exponential", {"scale": 700, "acceleration": 18}, Law("step", change_after=[16]), []),
        ("phc", {"lambda": 0.03, "beta": 0.5, "acceleration": 4}, Law("step", change_at=[6]), []),
        ("gkme", {"rate": 0.5, "delta": 1.5, "exponent": 1.2}, Law("ramp"), [0.5, 2]),
    ],
)
def test_stress_designs_recover_their_parameters(model, params, law, levels):
    settings = {"failures": 45, "min_failures": 30, "ideal_time": 1e4, "removal_probability": 0.05}
    plan = Plan.make("generalised-hybrid", 60, **settings)
    (result,) = run_study(Study(model, params, [Scenario(plan)], 200, law=law, levels=levels))
    assert result.usable > 195
    for name, truth in params.items():
        assert score(result, name).truth == approx(truth)
        assert 0.9 <= score(result, name).coverage <= 0.99


def test_bayes_in_a_study_covers():
    scenario = Scenario(Plan.make("adaptive", 60, failures=20, ideal_time=1))
    (result,) = run_study(Study("phc", {"lambda": 0.96, "beta": 1.5}, [scenario], 400, estimators=["bayes"]))
    assert score(result, "beta").coverage == approx(0.95, abs=0.03)


@pytest.mark.parametrize(("name", "params", "error"), [("weibull", WEIBULL, 0.028), ("lognormal", LOGNORMAL, 0.052)])
def test_checked_cost_of_stopping_early(name, params, error):
    """How far the MTTF of 15 units stopped at 750,000 h lies from that of the same units run to failure."""
    rng = np.random.default_rng(0)
    first, second = params.values()
    lives = first * rng.weibull(second, (1500, 15)) if name == "weibull" else rng.lognormal(first, second, (1500, 15))
    stopped = [fit(Lifetimes.right_censored(np.minimum(t, 750e3), t < 750e3), name).mttf for t in lives]
    complete = [fit(Lifetimes.right_censored(t), name).mttf for t in lives]
    assert np.abs(np.divide(stopped, complete) - 1).mean() == approx(error, rel=0.15)
