"""What fit and alt answer for small, censored and accelerated tables. The tables are made up."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from benchmarks.campaigns import HEATER, campaign
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, refusal, sunsoak
from tests.support import measured

TABLES = Path(__file__).parent / "statistics"


def model_named(found, name):
    return next(model for model in found["models"] if model["name"] == name)


def holds(estimate, truth):
    return estimate["lower"] < truth < estimate["upper"]


def test_no_failure_gives_the_exact_bound():
    (group,) = answer("fit", TABLES / "zero.csv")["answer"]["groups"]
    assert (group["name"], group["n"], group["failures"], group["basis"]) == (None, 12, 0, "bound")
    assert group["median"] == {"value": None, "lower": 1000, "upper": None}
    assert "at least 77.9 % survive 1,000 h" in " ".join(sunsoak("fit", TABLES / "zero.csv").out.split())


def test_one_failure_chooses_no_model():
    found = answer("fit", TABLES / "one.csv")
    assert found["answer"]["groups"][0]["median"] == {"value": None, "lower": 1000, "upper": None}
    assert "cannot choose" in found["answer"]["text"] and model_named(found, "phc")["params"]


def test_two_failures_give_an_interval_across_the_models():
    found = answer("fit", TABLES / "two.csv")
    median = found["answer"]["groups"][0]["median"]
    assert all(holds(median, model["median"]) for model in found["models"])
    assert "cannot choose" in found["answer"]["text"]


def test_chains_that_have_not_converged_are_flagged():
    arguments = "fit", TABLES / "two.csv", "--bayes", "--model", "gamma", "--model", "weibull"
    found = answer(*arguments)
    assert model_named(found, "gamma")["sampler"]["r_hat"] > 1.2
    assert model_named(found, "weibull")["sampler"]["warning"] is None
    assert "have not converged" in sunsoak(*arguments).out


def test_groups_that_differ_are_not_pooled():
    found = answer("fit", TABLES / "groups.csv")
    control, treated = found["answer"]["groups"]
    (comparison,) = found["answer"]["comparisons"]
    assert holds(control["median"], 520) and treated["median"]["lower"] == 1000
    assert found["groups"]["log_rank"]["statistic"] == approx(12.0939842)  # R's survdiff
    assert comparison["p_value"] < 0.001 and comparison["differs"]
    assert comparison["life_ratio"]["lower"] > 1.5 and comparison["life_ratio"]["upper"] is None
    assert [(each["name"], each["failures"]) for each in found["by_group"]] == [("control", 6), ("treated", 0)]


def test_close_inspections():
    found = answer("fit", TABLES / "close_inspections.csv")
    assert found["nonparametric"]["survival"] == approx([0.9, 0.5, 0.1], abs=1e-5)
    assert model_named(found, "weibull")["params"] == approx({"scale": 1108.19, "shape": 19.41}, abs=0.005)


def test_the_answer_in_use_does_not_follow_phcs_line():
    found = answer("alt", TABLES / "alt_phc_wins.csv", "--use", "25C", "--hours-per-day", 6)
    (group,) = found["answer"]["groups"]
    assert found["models"][0]["name"] == "phc" and holds(group["median"], 22131)
    assert group["median_years"]["value"] == approx(group["median"]["value"] / (6 * 365))


@pytest.mark.parametrize("column", ["volts", "2"])
def test_a_covariate_beside_the_temperature(column):
    arguments = "alt", measured("meeker-escobar/capacitor.csv"), "--covariate", column, "--model", "weibull"
    found = answer(*arguments, "--use", "50C", "--use", "volts=100")
    (model,) = found["models"]
    assert (model["loglik"], model["params"]["ea_ev"]) == approx((-244.242343, 0.500188), abs=1e-5)  # R's survreg
    log_scale = -4.6049237 + 0.5001883 * 11604.518 / 323.15 - 0.0059108195 * 100
    assert np.log(model["params"]["scale"]) == approx(log_scale, abs=1e-4)
    assert "50 °C and volts 100" in found["answer"]["text"]


def stress_table(path, conditions):
    """Life is 20,000 h at 25 °C and one sun, with 0.6 eV and the exponent 1.2. Recipe b lasts twice as long."""
    rng, lines = np.random.default_rng(1), ["group,temp_C,suns,hours"]
    for group, celsius, suns in conditions:
        median = 20000 * (1 + (group == "b")) * np.exp(0.6 * 11604.5 * (1 / (celsius + 273.15) - 1 / 298.15))
        lives = median / max(suns, 0.5) ** 1.2 * rng.lognormal(0, 0.2, 4)
        lines += [f"{group},{celsius},{suns},{life:.1f}" for life in lives]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("law", ["arrhenius", "power"])
def test_light_heat_and_recipes_are_all_modelled(tmp_path, law):
    conditions = [(group, *each) for group in "ab" for each in ((45, 1), (65, 1), (65, 4), (85, 2), (85, 4))]
    arguments = "alt", stress_table(tmp_path / "lives.csv", conditions), "--law", law, "--model", "lognormal"
    found = answer(*arguments, "--use", "25C,1sun")
    first, second = found["answer"]["groups"]
    assert holds(first["median"], 20000) and holds(second["median"], 40000) and holds(found["answer"]["ea_ev"], 0.6)
    assert holds(found["answer"]["comparisons"][0]["life_ratio"], 2)
    assert holds(found["models"][0]["intervals"]["exponent"], 1.2)
    assert "no stress that varies" in refusal(*arguments, "--use", "25C,volts=3")
    assert "twice" in refusal(*arguments, "--use", "25C", "--use", "30C")


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ([("a", 65, 1), ("a", 85, 2)], "holds the effect of both"),
        ([("warm", 65, 1), ("hot", 85, 1)], "groups cannot be told from the stress"),
        ([("a", 65, 0), ("a", 65, 1), ("a", 85, 1)], "since it reaches zero"),
    ],
)
def test_what_cannot_follow_the_usual_law_is_said(tmp_path, conditions, words):
    found = answer("alt", stress_table(tmp_path / "lives.csv", conditions), "--model", "weibull", "--use", "25C")
    assert words in " ".join(found["notes"]) and found["answer"]["groups"][0]["median"]["value"]


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("fit", ["--lost-as-failed"]),
        ("fit", ["--campaign", "first"]),
        ("fit", ["--entropy-c", 2]),
        ("fit", ["--gof-runs", 99]),
        ("fit", ["--seed", 0]),
        ("fit", ["--level", 0.9]),
        ("alt", ["--level", 0.9]),
        ("alt", ["--relation", "power"]),
        ("alt", ["--campaign", "first"]),
    ],
)
def test_an_option_with_nothing_to_act_on_is_named(command, option):
    arguments = command, TABLES / "alt_phc_wins.csv", "--model", "weibull"
    assert "ignored" not in sunsoak(*arguments).err
    assert f"{option[0]} is ignored" in sunsoak(*arguments, *option).err


def test_a_campaigns_fit_gives_the_answer_of_its_status(tmp_path):
    file = campaign(
        tmp_path,
        devices={"channels": [{"channel": "101:104", "group": "a"}, {"channel": "105:108", "group": "b"}]},
        plan={"scheme": "type1", "ideal_time": "400h"},
        simulation={"t80": [f"{hours}h" for hours in (150, 200, 230, 280, 700, 800, 900, 1000)]},
    )
    simulate_campaign(file)
    found = answer("fit", file.address.path, "--model", "phc", "--group", "recipe")
    assert found["answer"] == answer("status", file.address.path)["answer"]
    assert found["answer"]["groups"][1]["basis"] == "paths" and "--group is ignored" in found["notes"][-1]
    stretched = answer("fit", file.address.path, "--stretched", "--model", "lognormal")["by_group"][1]
    assert stretched["failures"] == 4 and stretched["models"][0]["median"] == approx(843, rel=0.1)


def test_campaigns_at_several_temperatures_and_lights_keep_their_recipes(tmp_path):
    databases = []
    for place, (celsius, suns) in enumerate([(65, 1), (85, 1), (65, 2)]):
        file = campaign(
            tmp_path / str(place),
            instruments={"heater": HEATER, "lamp": {"current_a": 0.35, "max_current_a": 1.0}},
            devices={"channels": [{"channel": "101:103", "group": "a"}, {"channel": "104:106", "group": "b"}]},
            stress={"temperature_c": celsius, "suns": suns},
            simulation={"t80": [f"{hours}h" for hours in (100, 120, 144, 200, 240, 288)]},
        )
        simulate_campaign(file)
        databases.append(file.address.path)
    found = answer("alt", *databases, "--model", "lognormal", "--use", "65C,1sun")
    first, second = found["answer"]["groups"]
    assert holds(first["median"], 120) and holds(second["median"], 240) and holds(found["answer"]["ea_ev"], 0.6)
    assert found["models"][0]["params"]["exponent"] == approx(1, abs=0.15)
