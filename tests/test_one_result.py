"""One experiment gives one result, by whichever route it comes."""

import csv

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import sunsoak
from benchmarks.campaigns import campaign
from daq import open_campaign
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, refusal
from tests.support import PUBLISHED, ROOT

SERIES = ROOT / "tests" / "golden" / "series.csv"
LIFETIME = ("name", "group", "substrate", "batch", "reference", "lower_h", "upper_h", "t80_h", "retained_percent")


def flat(value, place=""):
    """Every leaf of a JSON value, by its place."""
    if not isinstance(value, dict | list):
        return {place: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, part in parts for at, leaf in flat(part, f"{place}.{key}").items()}


def findings(result):
    """What any route knows. Only a rig knows the resistances, which the words may tell of."""
    groups = [
        {key: value for key, value in group.items() if key in ("name", "n", "failures", "median", "retained", "levels")}
        for group in result["answer"]["groups"]
    ]
    cells = [{key: device[key] for key in (*LIFETIME, "forecast")} for device in result["devices"]]
    return flat({"groups": groups, "comparisons": result["answer"]["comparisons"], "cells": cells})


def as_objects(readings):
    rows = [row for row in csv.DictReader(readings.open(encoding="utf-8")) if row["pce_percent"]]
    cells = []
    for name in dict.fromkeys(row["cell"] for row in rows):
        own = [row for row in rows if row["cell"] == name]
        series = sunsoak.Series.of(*([float(row[key]) for row in own] for key in ("age_h", "pce_percent")))
        attributes = {key: own[0][key] for key in ("group", "substrate", "batch") if key in own[0]}
        cells.append(sunsoak.Cell(name, series, attributes))
    return cells


@settings(
    max_examples=3,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    seed=st.integers(0, 1000),
    rounds=st.sampled_from([24, 44]),  # too few readings for a series to show its own noise, and enough
    life=st.floats(0.5, 1.5),
    has_substrates=st.booleans(),
)
def test_a_campaign_its_export_an_import_and_python_objects_agree(tmp_path_factory, seed, rounds, life, has_substrates):
    folder = tmp_path_factory.mktemp("routes")
    pairs = [{"channels": f"{101 + 2 * n}:{102 + 2 * n}", "group": "AB"[n // 2]} for n in range(4)]
    file = campaign(
        folder,
        devices={
            "channels": [pair | ({"substrate": f"S{n}"} if has_substrates else {}) for n, pair in enumerate(pairs)]
        },
        schedule={"every": "12h", "poll": "6h"},
        plan={"scheme": "type1", "ideal_time": f"{12 * rounds}h"},
        simulation={"lab": "realistic", "seed": seed, "sudden_death": 0, "hysteresis": 0}
        | {"params": {"scale": 12 * rounds * life, "shape": 3}},
    )
    simulate_campaign(file)
    database, readings = file.address.path, folder / "out" / "readings.csv"
    answer("export", database, "-o", readings.parent, "--format", "csv")
    routes = {
        "t80 of the campaign": answer("t80", database),
        "t80 of its export": answer("t80", readings),
        "an import of its export": answer("import", readings, "--db", folder / "imported.db"),
        "a notebook": sunsoak.analyse(sunsoak.read(readings)).as_json(),
        "Python objects": sunsoak.analyse(as_objects(readings)).as_json(),
    }
    expected = findings(answer("status", database))
    expected = {key: pytest.approx(value) if isinstance(value, float) else value for key, value in expected.items()}
    for route, result in routes.items():
        assert findings(result) == expected, route


def test_an_option_with_nothing_to_act_on_changes_no_answer(tmp_path):
    answer("import", SERIES, "--db", tmp_path / "it.db")
    fits = [answer("fit", tmp_path / "it.db", "--model", "weibull", *more) for more in ((), ["--lost-as-failed"])]
    assert fits[0] == fits[1] and fits[0]["answer"] == answer("status", tmp_path / "it.db")["answer"]


@pytest.mark.parametrize(
    ("command", "reading", "analysing"),
    [
        (["t80", SERIES, "--level", 0.9], {}, {"level": 0.9}),
        (["fit", PUBLISHED / "perovskite_t80.csv", "--model", "phc", "--at", 10], {}, {"model": "phc", "at": 10}),
        (["fit", SERIES, "--stretched", "--model", "weibull"], {}, {"stretched": True, "model": "weibull"}),
        (["alt", SERIES, "--paths", "--use", "25C"], {}, {"paths": True, "use": "25C"}),
        (
            ["alt", PUBLISHED / "led_first_failure.csv", "--law", "group", "--model", "power-hazard"],
            {"holds": "lifetimes"},
            {"law": "group", "model": "power-hazard"},
        ),
    ],
)
def test_a_notebook_gets_what_a_command_prints(command, reading, analysing):
    printed = flat({key: value for key, value in answer(*command).items() if key != "notes"})
    computed = flat(sunsoak.analyse(sunsoak.read(command[1], **reading), **analysing).as_json())
    assert {key: computed[key] for key in printed} == printed


def test_any_column_flows_from_a_file_to_every_table(tmp_path):
    rows = [
        f"c{n},{'hot' if n % 2 else 'cold'},{hours},{20 - hours * n / 100}"
        for n in (1, 2, 3, 4)
        for hours in (0, 90, 180)
    ]
    (tmp_path / "it.csv").write_text("\n".join(["cell,anneal,time (h),PCE (%)", *rows]))
    answer("import", tmp_path / "it.csv", "--db", tmp_path / "it.db")
    assert sunsoak.read(tmp_path / "it.db").to_pandas().groupby("anneal").size().to_dict() == {"cold": 6, "hot": 6}
    assert [row["anneal"] for row in open_campaign(tmp_path / "it.db").table("lifetimes")] == ["hot", "cold"] * 2
    regrouped = answer("t80", tmp_path / "it.db", "--group", "anneal", "--report", tmp_path / "it.html")
    assert [group["name"] for group in regrouped["answer"]["groups"]] == ["hot", "cold"]
    table = sunsoak.analyse(sunsoak.read(tmp_path / "it.csv")).to_pandas()
    assert table["attributes.anneal"].tolist() == ["hot", "cold"] * 2 and table["upper_h"].count() == 2


def test_several_sources_join(tmp_path):
    answer("import", SERIES, "--db", tmp_path / "again.db")
    alone, joined = answer("t80", SERIES), answer("t80", SERIES, tmp_path / "again.db", SERIES)
    assert [group["n"] for group in joined["answer"]["groups"]] == [12, 12]
    assert len({device["name"] for device in joined["devices"]}) == 24
    assert [device["t80_h"] for device in joined["devices"]] == 2 * [device["t80_h"] for device in alone["devices"]]
    assert "12 cells have the same readings" in joined["answer"]["text"] and "twice" not in alone["answer"]["text"]
    by_source = answer("t80", SERIES, tmp_path / "again.db", "--group", "source")["answer"]["groups"]
    assert [group["name"] for group in by_source] == [str(SERIES), "again"]


def test_tables_in_different_units_join_in_hours(tmp_path):
    (tmp_path / "days.csv").write_text("T80 (d)\n10\n20\n30\n")
    (tmp_path / "hours.csv").write_text("T80 (h)\n120\n600\n")
    found = answer("fit", tmp_path / "days.csv", tmp_path / "hours.csv", "--model", "exponential")
    assert found["unit"] == "h" and found["models"][0]["mttf"] == pytest.approx((24 * 60 + 720) / 5)


def test_sources_with_different_levels_are_not_joined_silently(tmp_path):
    answer("import", SERIES, "--db", tmp_path / "t90.db", "--level", 0.9)
    assert "choose one with --level" in refusal("t80", SERIES, tmp_path / "t90.db")
    assert answer("t80", SERIES, tmp_path / "t90.db", "--level", 0.85)["level"] == 0.85


def test_a_misspelt_keyword_is_named():
    with pytest.raises(sunsoak.InputError, match="did you mean 'level'"):
        sunsoak.analyse(sunsoak.read(SERIES), levle=0.9)
