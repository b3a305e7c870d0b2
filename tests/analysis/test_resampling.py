from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis import InputError, Lifetimes, Plan, bootstrap, fit, goodness_of_fit, posterior
from analysis.resampling.end_of_test import predict_end
from analysis.resampling.replicates import arms_of, describe
from analysis.resampling.run_plan import exit_times, next_inspection
from tests.support import PUBLISHED, columns


def exits(plan, lifetimes, inspections=None):
    found = next_inspection(lifetimes, inspections)[1]
    left = exit_times(plan, found, np.full(found.shape, np.inf), inspections, np.random.default_rng(0))
    return left, found <= left


def test_progressive_failure_times_have_their_known_means():
    removals = [3, 0, 2, 0, 5]
    lifetimes = np.random.default_rng(1).standard_exponential((20_000, 15))
    left, failed = exits(Plan.make("progressive", 15, failures=5, removals=removals), lifetimes)
    at_risk = 15 - np.cumsum([0, *np.add(removals, 1)])[:-1]
    assert np.sort(left[failed].reshape(-1, 5)).mean(axis=0) == approx(np.cumsum(1 / at_risk), rel=0.02)


@pytest.mark.parametrize(
    ("scheme", "settings", "end"),
    [
        ("none", {}, lambda x: x[:, -1]),
        ("type1", {"ideal_time": 0.7}, lambda x: np.minimum(x[:, -1], 0.7)),
        ("type2", {"failures": 6}, lambda x: x[:, 5]),
        ("hybrid", {"failures": 6, "removals": "last", "ideal_time": 0.7}, lambda x: np.minimum(x[:, 5], 0.7)),
        (
            "generalised-hybrid",
            {"failures": 6, "removals": "last", "ideal_time": 0.7, "min_failures": 4},
            lambda x: np.maximum(x[:, 3], np.minimum(x[:, 5], 0.7)),
        ),
    ],
)
def test_each_scheme_stops_where_its_definition_says(scheme, settings, end):
    lifetimes = np.random.default_rng(2).standard_exponential((300, 10))
    assert exits(Plan.make(scheme, 10, **settings), lifetimes)[0].max(axis=1) == approx(end(np.sort(lifetimes)))


def test_first_failure_sets_and_binomial_removals():
    lifetimes = np.random.default_rng(3).standard_exponential((5000, 24))
    left, failed = exits(Plan.make("first-failure", 24, failures=4, group_size=3), lifetimes)
    assert (failed.sum(axis=1) == 4).all()
    assert (left[:, ::3] == left[:, 2::3]).all()
    left, _ = exits(Plan.make("progressive", 24, failures=4, removal_probability=0.3), lifetimes)
    first_removal = (left == left.min(axis=1, keepdims=True)).sum(axis=1) - 1
    assert (first_removal.mean(), first_removal.var()) == approx((6, 4.2), rel=0.05)


def test_studentised_bootstrap_finds_the_exact_type2_interval():
    t = np.sort(np.random.default_rng(5).exponential(50, 30))
    result = fit(Lifetimes.right_censored(np.minimum(t, t[9]), t <= t[9]), "exponential")
    found, scale = bootstrap(result, 20_000), result.params["scale"]
    assert found.design.startswith("type2")
    exact = stats.chi2(20).ppf([0.025, 0.975]) / 20
    assert [found.studentised["scale"].upper, found.studentised["scale"].lower] == approx(scale / exact, rel=0.02)
    assert [found.percentile["scale"].lower, found.percentile["scale"].upper] == approx(scale * exact, rel=0.02)


@pytest.mark.parametrize(("group", "distance", "p"), [("normal", 0.1369, 0.01), ("accelerated", 0.0928, 0.24)])
def test_published_led_distances(group, distance, p):
    table = columns(PUBLISHED / "led_complete.csv")
    result = fit(Lifetimes.right_censored(table["time"][table["group"] == group]), "power-hazard")
    found = goodness_of_fit(result, 4000)["kolmogorov_smirnov"]
    assert found.statistic == approx(distance, abs=1e-4)
    assert found.p_value == approx(p, abs=0.005 + 0.1 * p)


def test_statistics_of_a_complete_sample_agree_with_scipy():
    t = np.random.default_rng(6).lognormal(1, 0.6, 40)
    result = fit(Lifetimes.right_censored(t), "lognormal")
    known = {"s": result.params["sigma"], "loc": 0, "scale": np.exp(result.params["mu"])}
    for name, theirs in {"anderson_darling": "ad", "cramer_von_mises": "cvm", "kolmogorov_smirnov": "ks"}.items():
        expected = stats.goodness_of_fit(stats.lognorm, t, known_params=known, statistic=theirs, n_mc_samples=9)
        assert goodness_of_fit(result, 20)[name].statistic == approx(expected.statistic)
    assert goodness_of_fit(result, 20)["jarque_bera"].statistic == approx(stats.jarque_bera(np.log(t)).statistic)


def test_inspection_data_reject_a_wrong_family_only():
    rng = np.random.default_rng(7)
    t, minutes = 100 * rng.weibull(3, 150), rng.uniform(0, 0.3, 150)
    lower = np.minimum(np.floor(t / 12) * 12, 132)
    data = Lifetimes.intervals(np.where(lower > 0, lower + minutes, 0), np.where(t < 132, lower + 12 + minutes, np.inf))
    assert arms_of(data)[0].inspections == approx(12 * np.arange(1, 12) + 0.15, abs=0.15)
    right, wrong = (goodness_of_fit(fit(data, name), 199) for name in ("weibull", "exponential"))
    assert right["anderson_darling"].p_value > 0.05 > wrong["anderson_darling"].p_value
    assert "complete" in right["jarque_bera"].reason


def test_a_stated_plan_is_run_again_and_fractional_weights_are_refused():
    data = Lifetimes.right_censored([1, 1, 2, 3, 3], [1, 0, 1, 1, 0])
    assert describe(arms_of(data), "h") == "the observed censoring times"
    planned = data.under(Plan.make("adaptive", 5, failures=3, ideal_time=2))
    assert bootstrap(fit(planned, "weibull"), 50).design.startswith("adaptive")
    with pytest.raises(InputError, match="fractional"):
        bootstrap(fit(replace(data, weight=data.weight / 3), "weibull"))


def test_predicted_end_of_a_well_known_exponential():
    belief = posterior(fit(Lifetimes.right_censored([100.0], weight=[1e6]), "exponential"))
    end = predict_end(belief, Plan.make("type2", 20, failures=11), 10, 10, 50.0, np.array([0.01]))
    assert end.value - 50 == approx(10 * np.log(2), rel=0.2)


def test_one_lifetime_has_no_skewness_to_test():
    found = goodness_of_fit(fit(Lifetimes.right_censored([50]), "exponential"), 20)["jarque_bera"]
    assert (found.statistic, found.p_value) == (None, None) and "differ" in found.reason
