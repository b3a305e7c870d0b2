import numpy as np
import pytest
from pytest import approx

from analysis import Plan, Scenario, Study, recommend, run_study
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities
from analysis.study.run import censoring_efficiency
from benchmarks.coverage_studies import LOGNORMAL, STRESS_DESIGNS, WEIBULL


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


@pytest.mark.parametrize(("model", "params", "law", "levels"), STRESS_DESIGNS)
def test_stress_designs_recover_their_parameters(model, params, law, levels):
    """With so many cells the estimates are near normal, so five standard errors hold on any seed."""
    plan = Plan.make(
        "generalised-hybrid", 400, failures=300, min_failures=200, ideal_time=1e4, removal_probability=0.01
    )
    (result,) = run_study(Study(model, params, [Scenario(plan)], 20, law=law, levels=levels, estimators=["wald"]))
    assert result.usable == 20
    for name, truth in params.items():
        assert score(result, name).truth == approx(truth)
        assert score(result, name).mean == approx(truth, abs=5 * score(result, name).bias_se + 0.03 * truth)


def test_with_many_failures_bayes_and_the_likelihood_agree_in_a_study():
    scenario = Scenario(Plan.make("adaptive", 300, failures=200, ideal_time=1))
    (result,) = run_study(Study("phc", {"lambda": 0.96, "beta": 1.5}, [scenario], 20, estimators=["bayes", "wald"]))
    bayes, wald = score(result, "beta", "bayes"), score(result, "beta", "wald")
    assert bayes.mean == approx(wald.mean, rel=0.01) and bayes.width == approx(wald.width, rel=0.05)
