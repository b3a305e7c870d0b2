import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullFitter
from openpyxl import load_workbook
from pvlib.pvsystem import i_from_v

from benchmarks.campaigns import campaign
from daq import open_campaign
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, refusal
from tests.support import measured

ENDS = "name", "lower_h", "upper_h"


@pytest.fixture(scope="module")
def exported(finished, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    answer("export", finished, "-o", folder)
    return folder


def ends(result):
    return [[device[key] for key in ENDS] for device in result["devices"]]


def test_the_exported_lifetimes_fit_the_same_and_lifelines_agrees(finished, exported):
    ours, again = answer("fit", finished), answer("fit", exported / "lifetimes.csv")
    assert again["models"] == ours["models"] and again["groups"]["ratios"] == ours["groups"]["ratios"]
    table = pd.read_csv(exported / "lifetimes.csv")
    theirs = WeibullFitter().fit_interval_censoring(table["lower_h"], table["upper_h"])
    weibull = next(model for model in ours["models"] if model["name"] == "weibull")
    assert list(weibull["params"].values()) == pytest.approx([theirs.lambda_, theirs.rho_], rel=1e-4)


def test_users_text_is_never_a_formula(exported):
    assert "'=1+1" in pd.read_csv(exported / "lifetimes.csv")["cell"].tolist()
    book = load_workbook(exported / "campaign.xlsx", read_only=True)
    cells = [cell for name in ("lifetimes", "readings") for row in book[name].iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"} and "sweeps" in book.sheetnames
    book.close()


def test_exported_sweeps_read_back_to_the_stored_figures(exported):
    curves = answer("iv", exported / "sweeps.csv")["curves"]
    stored = pd.read_csv(exported / "measurements.csv")["pce_percent"]
    assert (curves[0]["pce_percent"] + curves[1]["pce_percent"]) / 2 == pytest.approx(stored[0])


@pytest.mark.parametrize("name", ["umh-organic/nine_cells.csv", "hzb-hysprint/mppt_302h.csv"])
def test_an_import_is_a_campaign_like_any_other_and_is_made_once(tmp_path, name):
    database = tmp_path / "old.db"
    first = answer("import", measured(name), "--db", database)
    assert ends(first) == ends(answer("t80", measured(name))) == ends(answer("replay", database))
    stored = database.read_bytes()
    assert answer("import", measured(name), "--db", database)["added"] == 0 and database.read_bytes() == stored
    (tmp_path / "changes.toml").write_text("[failure]\nlevel = 0.7")
    lower = answer("replay", database, "--with", tmp_path / "changes.toml")
    assert [d["upper_h"] for d in lower["devices"]] == [
        d["upper_h"] for d in answer("t80", measured(name), "--level", 0.7)["devices"]
    ]
    assert answer("report", database, "-o", tmp_path / "old.html") and answer("export", database, "-o", tmp_path)


def test_a_folder_of_sweeps_that_grows(tmp_path):
    v, folder, database = np.linspace(-0.1, 1.15, 60), tmp_path / "sweeps", tmp_path / "old.db"
    folder.mkdir()

    def save(hours):
        for cell, life in (("A1", 30), ("B2", 1000)):
            current = i_from_v(v, 0.004 * 0.8 ** (hours / life), 1e-14, 10, 2e4, 0.04)
            for direction, order in (("fwd", 1), ("rev", -1)):
                rows = np.column_stack([v, current])[::order]
                np.savetxt(folder / f"{cell}_{hours}h_{direction}.txt", rows, header="Voltage(V) Current(A)")

    save(0), save(24)
    assert "--area-cm2" in refusal("import", folder, "--db", database) and not database.exists()
    assert answer("import", folder, "--db", database, "--area-cm2", 0.2)["sweeps"] == 8
    answer("note", database, "from the old rig")
    save(48)
    grown = answer("import", folder, "--db", database, "--area-cm2", 0.2)
    assert (grown["added"], grown["sweeps"], ends(grown)) == (2, 12, [["A1", 24, 48], ["B2", 48, None]])
    assert "old rig" in open_campaign(database).table("events")[0]["text"] and answer("replay", database)["agrees"]


def test_a_failed_import_leaves_everything_as_it_was(tmp_path, copy_of_finished):
    good, clashing, bad = (tmp_path / name for name in ("good.csv", "clashing.csv", "bad.csv"))
    for path, last in ((good, "9,15"), (clashing, "9,14"), (bad, "-9,15")):
        path.write_text(f"cell,time_h,pce\na,0,20\na,{last}\n")
    assert "negative" in refusal("import", good, bad, "--db", tmp_path / "new.db")
    assert "two different readings" in refusal("import", good, clashing, "--db", tmp_path / "new.db")
    assert sorted(tmp_path.iterdir()) == sorted([good, clashing, bad, copy_of_finished])
    before = answer("import", good, "--db", tmp_path / "new.db")
    refusal("import", clashing, "--db", tmp_path / "new.db")
    assert ends(answer("status", tmp_path / "new.db")) == ends(before)
    assert "was run, not imported" in refusal("import", good, "--db", copy_of_finished)


def test_an_export_names_the_cells_whose_readings_the_rig_still_doubts(tmp_path):
    shade = {"kind": "cell_light", "channel": "102", "level": 0.6, "at": "30h"}
    file = campaign(tmp_path, simulation={"t80": ["9000h"] * 6, "faults": [shade]})
    simulate_campaign(file, 5)
    (note,) = answer("export", file.address.path, "-o", tmp_path, "--format", "csv")["notes"]
    assert "on 102 are not settled" in note
    failed = [
        [cell["name"] for cell in answer("t80", source)["devices"] if cell["upper_h"]]
        for source in (tmp_path / "readings.csv", file.address.path)
    ]
    assert failed == [["102"], []]
    assert "Give the database" in refusal("t80", file.path)
