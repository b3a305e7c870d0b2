from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from lifelines.statistics import multivariate_logrank_test
from pytest import approx
from scipy import integrate, stats

from analysis import InputError, Law, Lifetimes, bootstrap, fit_accelerated, posterior, two_stage_line
from analysis.lifetime.families import FAMILIES
from analysis.model_fitting import hazard_ratios
from analysis.options import Options
from tests.analysis.test_fitting import FORMULAS
from tests.support import PUBLISHED, columns, measured, summarise


def led():
    table = columns(PUBLISHED / "led_first_failure.csv")
    return Lifetimes.progressive(table["time"], table["removed"], table["group_size"], group=table["group"])


def lighting():
    return Lifetimes.right_censored(columns(PUBLISHED / "lighting_step_stress.csv")["time_h"])


def device_a():
    table = columns(measured("meeker-escobar/device_a.csv"))
    kelvin = {"temperature_k": table["celsius"] + 273.15}
    return Lifetimes.right_censored(table["hours"], table["event"] == "Failed", table["count"], covariates=kelvin)


def test_led_hazard_ratio():
    result = fit_accelerated(led(), "power-hazard", Law("group"))
    assert result.params == approx({"rho": 0.28209, "delta": 0.15323, "hazard_ratio": 1.70985}, abs=1e-5)
    assert result.loglik == approx(-67.2150, abs=1e-4)
    wald = result.intervals(method="wald")
    assert [wald["hazard_ratio"].lower, wald["hazard_ratio"].upper] == approx([0.8371, 3.4926], abs=1e-4)
    assert [wald["rho"].lower, wald["rho"].upper] == approx([0.1701, 0.4679], abs=1e-4)
    factor = summarise(led(), ["power-hazard"], law=Law("group"))["models"][0]["acceleration_factors"][0]
    assert factor["value"] == approx(1.70985 ** (1 / 1.15323), rel=1e-4)


def test_led_bootstrap_and_posterior_resemble_wald():
    result = fit_accelerated(led(), "power-hazard", Law("group"))
    again = bootstrap(result, 1000)
    assert "first-failure" in again.design
    for found in again.studentised["hazard_ratio"], posterior(result).summary()["hazard_ratio"]:
        assert [found.lower, found.upper] == approx([0.8371, 3.4926], rel=0.12)


@pytest.mark.parametrize("law", [Law("step", change_at=[489.2]), Law("step", change_after=[16])])
def test_lighting_step_stress(law):
    model = summarise(lighting(), ["exponential"], law=law)["models"][0]
    assert model["params"] == approx({"scale": 711.64, "acceleration": 18.354}, rel=3e-5)
    assert model["params"]["scale"] / model["params"]["acceleration"] == approx(38.773, abs=1e-3)
    assert [model["chi_square"]["scale"]["lower"], model["chi_square"]["scale"]["upper"]] == approx(
        [460.2, 1245.0], 1e-4
    )


def test_bootstrap_of_a_step_at_a_failure_count_finds_the_exact_f_interval():
    model = summarise(lighting(), ["exponential"], Law("step", change_after=[16]), bootstrap=8000)["models"][0]
    exact, found = model["chi_square"]["acceleration"], model["bootstrap"]["studentised"]["acceleration"]
    assert found == approx(exact, rel=0.03)


def test_step_levels_give_an_activation_energy():
    result = fit_accelerated(lighting(), "exponential", Law("step", change_after=[16], levels=[293, 353]))
    assert result.params["ea_ev"] == approx(np.log(18.354) * 8.617333e-5 / (1 / 293 - 1 / 353), rel=1e-4)


def test_published_two_stage_lines():
    kelvin = [437, 399, 392]
    assert two_stage_line(kelvin, [27.0, 1351.8, 3745.8]).slope == approx(1.596, abs=5e-4)
    assert two_stage_line(kelvin, np.exp([3.0920, 7.0062, 8.0559])).slope == approx(1.603, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "ea", "shape", "loglik"), [("lognormal", 0.6279, 0.9778, -321.703), ("weibull", 0.6338, 1.4145, -323.619)]
)
def test_device_a(name, ea, shape, loglik):
    model = summarise(device_a(), [name], law=Law("arrhenius", use=283.15))["models"][0]
    assert list(model["params"].values())[1:] == approx([shape, ea], abs=1e-4)
    assert model["loglik"] == approx(loglik, abs=1e-3)
    assert model["common_shape"]["degrees"] == 2
    assert model["two_stage"]["slope"] == approx(ea, abs=0.15)
    assert model["acceleration_factors"][-1]["value"] == approx(
        np.exp(ea * 11604.518 * (1 / 283.15 - 1 / 353.15)), 1e-3
    )


def test_interval_censored_ics():
    table = columns(measured("meeker-escobar/ic_device_interval.csv"))
    upper, kelvin = np.where(table["event"] == "Right", np.inf, table["upper"]), table["celsius"] + 273.15
    data = Lifetimes.intervals(table["lower"], upper, table["count"], covariates={"temperature_k": kelvin})
    model = summarise(data, ["lognormal"], Law("arrhenius", use=323.15), bootstrap=200)["models"][0]
    assert (model["params"]["ea_ev"], model["loglik"]) == (approx(0.8265, abs=1e-4), approx(-88.358, abs=1e-3))
    assert model["bootstrap"]["percentile"]["ea_ev"] == approx(model["intervals"]["ea_ev"], rel=0.12)
    assert "Far extrapolation" in model["warnings"][0]


def test_every_family_fits_device_a_and_phc_names_a_hazard_coefficient():
    for model in summarise(device_a(), law=Law("arrhenius"))["models"]:
        name = "hazard_coefficient_ev" if model["name"] == "phc" else "ea_ev"
        assert 0.4 < model["intervals"][name]["lower"] < model["params"][name] < model["intervals"][name]["upper"] < 1.4


def test_power_law_agrees_with_lifelines():
    rng = np.random.default_rng(0)
    suns = np.repeat([1.0, 2, 5], 30)
    t, failed = 500 * suns**-1.3 * rng.weibull(2, 90), rng.random(90) < 0.8
    ours = fit_accelerated(Lifetimes.right_censored(t, failed, covariates={"stress": suns}), "weibull", Law("power"))
    theirs = WeibullAFTFitter().fit(pd.DataFrame({"t": t, "e": failed, "x": np.log(suns)}), "t", "e")
    assert ours.params["exponent"] == approx(-theirs.params_["lambda_", "x"], rel=1e-3)
    assert ours.covariance[2, 2] == approx(theirs.standard_errors_["lambda_", "x"] ** 2, rel=1e-2)


def test_ramp_likelihood_equals_integrated_exposure():
    rates, t = np.repeat([0.5, 2.0], 25), np.random.default_rng(1).weibull(3, 50) * np.repeat([2.0, 1.0], 25)
    data = Lifetimes.intervals(t, t + 0.1, covariates={"stress": rates})
    result = fit_accelerated(data, "gkme", Law("ramp"))
    a, delta, b = result.params.values()

    def survival(time, v):
        return FORMULAS["gkme"](integrate.quad(lambda u: a * (v * u) ** b, 0, time)[0], 1, delta)

    assert result.loglik == approx(
        sum(np.log(survival(x, v) - survival(x + 0.1, v)) for x, v in zip(t, rates, strict=True))
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_three_steps_recover_their_factors(name):
    exposure = 300 * np.random.default_rng(2).weibull(1.0 if name == "exponential" else 1.2, 1500)
    t = np.interp(exposure, [0, 100, 300, 1e4], [0, 100, 150, 150 + 9700 / 10])
    found = fit_accelerated(Lifetimes.right_censored(t), name, Law("step", change_at=[100, 150])).params
    assert found["acceleration_3"] > found["acceleration"] > 2
    if name in ("weibull", "exponential", "gamma"):
        assert [found["acceleration"], found["acceleration_3"]] == approx([4, 10], rel=0.2)


def test_phc_groups_and_covariates():
    rng = np.random.default_rng(3)
    group, thickness = np.repeat(["A", "B"], 400), rng.uniform(300, 500, 800)
    rate = 0.02 * np.where(group == "B", 0.5, 1) * 1.004 ** (thickness - 400)
    t = np.log1p(rng.standard_exponential(800) / rate) ** 2
    found = hazard_ratios(Lifetimes.right_censored(t, group=group, covariates={"thickness": thickness}), Options())
    for ratio, truth in zip(found.ratios.values(), (0.5, 1.004), strict=True):
        assert ratio.lower < truth < ratio.upper
    assert found.test.p_value < 1e-9


def test_designs_that_identify_nothing():
    t = [1, 2, 3, 4]
    with pytest.raises(InputError, match="two or more"):
        fit_accelerated(Lifetimes.right_censored(t, covariates={"stress": [2] * 4}), "gkme", Law("ramp"))
    one_level = Lifetimes.right_censored(t, [1, 1, 0, 0], covariates={"temperature_k": [350, 350, 300, 300]})
    assert "cannot be identified" in fit_accelerated(one_level, "weibull", Law("arrhenius")).reason
    assert "cannot be identified" in fit_accelerated(one_level, "weibull", Law("step", change_at=[3])).reason


def test_the_group_test_of_lognormal_lives_is_students():
    first, second = np.exp(np.random.default_rng(0).normal([[6], [6.5]], 0.4, (2, 4)))
    data = Lifetimes.right_censored([*first, *second], group=np.repeat(["a", "b"], 4))
    expected = stats.ttest_ind(np.log(first), np.log(second)).pvalue
    assert hazard_ratios(data, Options(), "lognormal").test.p_value == approx(expected, rel=1e-5)


def test_the_log_rank_test_agrees_with_lifelines():
    rng = np.random.default_rng(0)
    hours, failed, group = np.ceil(20 * rng.weibull(2, 45)), rng.random(45) < 0.7, np.resize(["a", "b", "c"], 45)
    found = asdict(hazard_ratios(Lifetimes.right_censored(hours, failed, group=group), Options()).log_rank)
    assert found["p_value"] == approx(multivariate_logrank_test(hours, group, failed).p_value)


def test_heat_light_and_recipe_at_once_agree_with_lifelines():
    rng = np.random.default_rng(0)
    kelvin, suns, treated = rng.choice([318.15, 358.15], 60), rng.choice([1.0, 2, 4], 60), np.arange(60) % 2
    x = pd.DataFrame({"heat": 11604.518 * (1 / kelvin - 1 / 298.15), "light": -np.log(suns / 0.5), "treated": treated})
    hours = np.exp(10 + x @ [0.6, 1.2, 0.7]) * rng.weibull(3, 60)
    theirs = WeibullAFTFitter().fit(x.assign(hours=hours), "hours").params_["lambda_"]
    covariates = {"temperature_k": kelvin, "stress": suns}
    data = Lifetimes.right_censored(hours, group=np.array(["a", "b"])[treated], covariates=covariates)
    law = Law("arrhenius", use=298.15, second_stress=True, by_group=True, use_at={"stress": 0.5})
    ours = fit_accelerated(data, "weibull", law).params
    found = [np.log(ours["scale"]), ours["ea_ev"], ours["exponent"], -np.log(ours["acceleration[b]"])]
    assert found == approx(theirs[["Intercept", "heat", "light", "treated"]].tolist(), abs=2e-3)


@pytest.mark.parametrize("law", [Law("ramp"), Law("step", change_at=[9.0])], ids=lambda law: law.kind)
def test_a_covariate_acts_beside_a_stress_that_changes(law):
    rng = np.random.default_rng(0)
    rate, size = rng.choice([1.0, 3.0], 600), rng.random(600)
    exposure = 30 * rng.weibull(2, 600) * np.exp(-0.8 * size)
    hours = np.sqrt(2 * exposure / rate) if law.kind == "ramp" else np.minimum(exposure, 9 + (exposure - 9) / 4)
    data = Lifetimes.right_censored(hours, covariates={"stress": rate, "size": size})
    found = fit_accelerated(data, "weibull", replace(law, covariates=["size"])).intervals(method="wald")
    assert found["acceleration[size]"].lower < np.exp(0.8) < found["acceleration[size]"].upper < 3.2
