from pathlib import Path

import pytest

from benchmarks.campaigns import HEATER, campaign
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, refusal, sunsoak
from tests.support import measured

CASES = Path(__file__).parents[2] / "analysis" / "paths"


def holds(estimate, truth):
    return estimate["lower"] < truth < estimate["upper"]


def table(path, header, lives):
    """`lives` gives the T80 of three cells for each set of further columns. They decay exponentially for 1,000 h."""
    rows = [f"device,{header},time_h,pce_percent"]
    for place, (columns, life_h) in enumerate(lives.items()):
        for factor in (0.9, 1.0, 1.1):
            path_of = [(age_h, 20 * 0.8 ** (age_h / life_h / factor)) for age_h in range(0, 1001, 25)]
            rows += [f"c{place}-{factor},{columns},{age_h},{value:.4f}" for age_h, value in path_of]
    path.write_text("\n".join(rows), encoding="utf-8")
    return path


@pytest.mark.parametrize(("use", "typical_h"), [("195C", 843), ("150C", 4890)])
def test_device_b_agrees_with_nlme(use, typical_h):
    found = answer("alt", measured("meeker-escobar/device_b.csv"), "--paths", "--level", 0.891, "--use", use)["answer"]
    value, lower, upper = (found["ea_ev"][key] for key in ("value", "lower", "upper"))
    # nlme is told the curve, and gives 0.605 to 0.729. Our limits must also allow for a rate of loss that changes.
    assert value == pytest.approx(0.667, abs=0.035) and lower < 0.605 < 0.729 < upper < lower + 2 * (0.729 - 0.605)
    assert found["groups"][0]["n"] == 34 and found["groups"][0]["basis"] == "paths"
    assert found["groups"][0]["median"]["value"] == pytest.approx(typical_h, rel=0.05)


def test_words_report_figures_and_years(tmp_path):
    file = table(tmp_path / "heat.csv", "recipe,temp_C", {"a,65": 3000, "a,85": 900, "b,65": 6000, "b,85": 1800})
    options = "--paths", "--use", "25C", "--hours-per-day", 6, "--bayes"
    ran = sunsoak("alt", file, *options, "--report", tmp_path / "r.html", "--figures", tmp_path / "figures")
    assert (
        ran.code == 0 and "activation energy" in ran.out and "in years" in ran.out and "--bayes is ignored" in ran.err
    )
    assert "Arrhenius plot: b" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert len(list((tmp_path / "figures").glob("*.pdf"))) == 2
    found = answer("alt", file, *options)
    first = found["answer"]["groups"][0]
    assert first["median_years"]["value"] == pytest.approx(first["median"]["value"] / 6 / 365)
    assert all(holds(slope["ea_ev"], 0.628) for slope in found["slopes"])


def test_the_power_law_and_the_default_use(tmp_path):
    file = table(tmp_path / "light.csv", "suns", {"2": 2400, "4": 600})
    found = answer("alt", file, "--paths", "--law", "power", "--report", tmp_path / "r.html")
    assert found["use"] == 2 and holds(found["slopes"][0]["exponent"], 2) and "mildest" in found["notes"][-1]


def test_several_tables_are_joined(tmp_path):
    files = [table(tmp_path / f"{celsius}.csv", "temp_C", {celsius: life}) for celsius, life in ((65, 3000), (85, 900))]
    found = answer("alt", *files, files[0], "--paths", "--use", "25C")["answer"]
    assert found["groups"][0]["n"] == 6 and holds(found["ea_ev"], 0.628)


@pytest.mark.parametrize(
    ("header", "lives", "options", "words"),
    [
        ("temp_C", {"85": 900}, (), "two stresses"),
        ("recipe", {"a": 900}, (), "no temperature"),
        ("temp_C,suns", {"65,1": 3000, "85,3": 900}, (), "second stress"),
        ("temp_C", {"65": 3000, "85": 900}, ("--law", "step"), "arrhenius or --law power"),
        ("temp_C", {"65": 3000, "85": 900}, ("--use", "25C", "--use", "1sun"), "one stress"),
        ("temp_C", {"65": 3000, "85": 900}, ("--use", "-300C"), "absolute zero"),
    ],
)
def test_what_paths_cannot_answer_is_refused(tmp_path, header, lives, options, words):
    assert words in refusal("alt", table(tmp_path / "cells.csv", header, lives), "--paths", *options)


def test_fit_takes_stretched_t80s_as_lifetimes(tmp_path):
    file = table(tmp_path / "cells.csv", "recipe", {"a": 2000})
    with file.open("a", encoding="utf-8") as more:
        more.write("\nflat,a,0,20\nflat,a,1000,20")
    found = answer("fit", file, "--stretched", "--model", "exponential")
    assert (found["n"], found["failures"]) == (4, 3) and any("as observed: flat" in note for note in found["notes"])
    assert found["models"][0]["mttf"] == pytest.approx((1800 + 2000 + 2200 + 1000) / 3, rel=1e-3)


def test_a_burn_in_through_the_t80_command():
    assert holds(answer("t80", CASES / "burnin_T80_2000.csv")["devices"][0]["forecast"], 2000)


def test_campaigns_without_a_failure_give_the_simulators_activation_energy(tmp_path):
    databases = []
    for celsius in (65, 85):
        file = campaign(
            tmp_path / str(celsius),
            instruments={"heater": HEATER},
            stress={"temperature_c": celsius},
            schedule={"poll": "1h"},
            simulation={"t80": ["1500h", "1600h", "1700h", "1800h", "1900h", "2000h"], "ea_ev": 0.6},
        )
        simulate_campaign(file, 30)
        databases.append(file.address.path)
    found = answer("alt", *databases, "--paths", "--use", "65C")
    assert [(round(batch["stress"]), batch["failures"]) for batch in found["batches"]] == [(338, 0), (358, 0)]
    assert holds(found["answer"]["ea_ev"], 0.6) and holds(found["answer"]["groups"][0]["median"], 1750)
    sooner = answer("alt", *databases, "--paths", "--use", "65C", "--level", 0.9)
    # At 85 °C the true T90s are 276, 294, 313, 331, 349 and 368 h, and the last round is at 348 h.
    assert sooner["batches"][1]["failures"] in (4, 5) and "T90" in sooner["answer"]["text"]
    assert "two stresses" in refusal("alt", databases[0], "--paths")
    assert answer("fit", databases[1], "--stretched", "--model", "weibull")["failures"] == 6
