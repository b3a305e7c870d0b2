"""The published and checked values, through the command line."""

import subprocess
import sys

import pytest
from pytest import approx

from tests.commands import answer, refusal, sunsoak
from tests.support import EXAMPLES, PUBLISHED, measured

STUDIES = sorted((EXAMPLES / "studies").glob("*.toml"))


def only(*arguments):
    (model,) = answer(*arguments)["models"]
    return model


@pytest.mark.parametrize(
    ("name", "params", "logliks", "mttf", "beta"),
    [
        ("perovskite_t80", [0.0285499, 0.494023], [-151.1832, -150.0567], 11.1049, 0.4895),
        ("perovskite_t80_failures_only", [0.0235046, 0.582001], [-121.5145, -123.9582], 8.2319, 0.5774),
    ],
)
def test_the_perovskite_tables(name, params, logliks, mttf, beta):
    fit = answer("fit", PUBLISHED / f"{name}.csv", "--bayes")
    models = {model["name"]: model for model in fit["models"]}
    assert len(models) == 7 and [m["aic"] for m in fit["models"]] == approx(sorted(m["aic"] for m in fit["models"]))
    assert list(models["phc"]["params"].values()) == approx(params, rel=1e-5)
    assert [models[name]["loglik"] for name in ("phc", "weibull")] == approx(logliks, abs=1e-4)
    assert (models["phc"]["mttf"], models["phc"]["posterior"]["beta"]["mean"]) == approx((mttf, beta), abs=1e-3)


def test_times_may_carry_a_unit_and_all_options_print():
    arguments = "fit", PUBLISHED / "perovskite_t80.csv", "--model", "phc", "--at", "600min"
    assert only(*arguments)["at"][0]["survival"] == approx(0.53935, abs=1e-5)
    ran = sunsoak(
        *arguments, "--prior", "beta=2,4", "--bootstrap", 100, "--gof", "--gof-runs", 99, "--intervals", "wald"
    )
    assert ran.code == 0 and all(word in ran.out for word in ("credible", "studentised", "anderson_darling", "wald"))


def test_a_tables_plan_can_be_stated_for_resampling(tmp_path):
    (plan := tmp_path / "plan.toml").write_text('[plan]\nscheme = "adaptive"\nfailures = 43\nideal_time = 10')
    model = only("fit", PUBLISHED / "perovskite_t80.csv", "--model", "weibull", "--bootstrap", 100, "--plan", plan)
    assert model["bootstrap"]["design"].startswith("adaptive, n = 60, m = 43")


def test_the_accelerated_tables():
    led = only("alt", PUBLISHED / "led_first_failure.csv", "--model", "power-hazard", "--law", "group")
    assert led["params"]["hazard_ratio"] == approx(1.70985, abs=1e-5)
    stepped = "alt", PUBLISHED / "lighting_step_stress.csv", "--model", "exponential", "--law", "step"
    for change in (("--change-at", 489.2), ("--change-after", 16)):
        step = only(*stepped, *change)
        assert step["params"]["acceleration"] == approx(18.354, abs=1e-3)
        assert [step["chi_square"]["scale"][end] for end in ("lower", "upper")] == approx([460.2, 1245.0], abs=0.1)
    ea_ev = only(*stepped, "--change-at", 489.2, "--levels", "293K,353K")["params"]["ea_ev"]
    assert ea_ev == approx(2.9098 * 8.617333e-5 / (1 / 293 - 1 / 353), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "ea_ev", "loglik"), [("device_a", 0.6279, -321.703), ("ic_device_interval", 0.8265, -88.358)]
)
def test_meeker_and_escobars_tables(name, ea_ev, loglik):
    arguments = "alt", measured(f"meeker-escobar/{name}.csv"), "--model", "lognormal", "--hours-per-day", 5
    model = only(*arguments, "--use", 25)
    assert (model["params"]["ea_ev"], model["loglik"]) == approx((ea_ev, loglik), abs=1e-3)
    assert model["years"]["b10"]["value"] == approx(model["b10"] / (5 * 365))
    assert only(*arguments, "--use", "298.15K")["mttf"] == approx(model["mttf"])
    assert "ambiguous" in refusal(*arguments, "--use", 298)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fit", "--model", "weibul"), "did you mean 'weibull'"),
        (("fit", "--at", "-1"), "positive times"),
        (("fit", "--confidence", 95), "fraction"),
        (("fit", "--prior", "beta"), "shape and rate"),
        (("fit", "--report", PUBLISHED / "perovskite_t80.csv"), "would be overwritten"),
        (("alt",), "needs a temperature column"),
        (("alt", "--law", "step"), "change-at"),
    ],
)
def test_bad_options_are_named(arguments, words):
    assert words in refusal(arguments[0], PUBLISHED / "perovskite_t80.csv", *arguments[1:])


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_every_example_study_runs(path):
    for plan in answer("study", path, "--runs", 30)["plans"]:
        assert plan["usable"] >= 27 and plan["scores"][0]["coverage"] > 0.75


def test_a_study_is_the_same_on_a_dask_cluster():
    from distributed import LocalCluster

    arguments = "study", STUDIES[0], "--runs", 150
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = answer(*arguments, "--scheduler", cluster.scheduler_address)
        assert sum(
            cluster.scheduler.task_prefixes[name].state_counts["memory"] for name in cluster.scheduler.task_prefixes
        )
    assert remote == answer(*arguments) and remote["recommended"] == "stop at 30 failures"


def test_a_bad_study_names_its_place(tmp_path):
    (path := tmp_path / "study.toml").write_text(STUDIES[0].read_text().replace("failures = 15", "failures = 99"))
    assert "plans[3]: failures = 99 is impossible" in refusal("study", path)


def test_the_help_loads_no_numerics():
    probe = "import sys, daq.cli; assert not {'numpy', 'sqlalchemy', 'pydantic'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", probe]).returncode == 0
