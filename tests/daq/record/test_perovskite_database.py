import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from openpyxl import load_workbook

from benchmarks.campaigns import campaign
from daq.record import export
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer


def exported(database, folder):
    answer("export", database, "-o", folder, "--format", "csv")
    table = pd.read_csv(folder / "perovskite_database.csv", index_col="group")
    assert all(name.startswith("Stability_") for name in table)
    return table.rename(columns=lambda name: name.removeprefix("Stability_"))


@pytest.fixture
def imported(tmp_path):
    lives = {"old": [300, 500, 900], "new": [2000, 4000, 5000]}
    rows = [
        f"{group}{life},{group},{hours},{20 - 4 * hours / life}"
        for group, own in lives.items()
        for life in own
        for hours in range(0, 1001, 40)
    ]
    (tmp_path / "series.csv").write_text("\n".join(["cell,group,time_h,pce", *rows]))
    answer("import", tmp_path / "series.csv", "--db", tmp_path / "old.db")
    return tmp_path / "old.db"


def test_a_row_for_each_group_with_the_unknown_left_empty(imported, tmp_path):
    table = exported(imported, tmp_path)
    old, new = table.loc["old"], table.loc["new"]
    assert pytest.approx((500, 125), rel=1e-3) == (old.PCE_T80, old.PCE_T95)
    assert (new.time_total_exposure, new.PCE_initial_value, new.average_over_n_number_of_cells) == (1000, 20, 3)
    assert (new.PCE_end_of_experiment, new.PCE_after_1000_h) == pytest.approx([np.mean([90, 95, 96])] * 2, 1e-4)
    assert np.isnan(new.PCE_T80) and np.isnan(old.PCE_Te80)
    assert table[["light_intensity", "potential_bias_load_condition", "temperature_range"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:Approximating")
def test_a_rigs_conditions_and_its_median_life(finished, tmp_path):
    table, devices = exported(finished, tmp_path), answer("status", finished)["devices"]
    assert set(table.potential_bias_load_condition) == {"Open circuit"} and set(table.light_intensity) == {100}
    assert table.periodic_JV_measurements.all() and table.relative_humidity_range.isna().all()
    for group, row in table.iterrows():
        own = [device for device in devices if device["group"] == group and device["initial_percent"]]
        times = [device["t80_h"] or device["lower_h"] for device in own]
        curve = KaplanMeierFitter().fit(times, [device["t80_h"] is not None for device in own])
        lower, upper = curve.percentile(0.5 + 1e-9), curve.percentile(0.5 - 1e-9)
        assert np.isnan(row.PCE_T80) if np.isinf(lower) else lower - 0.01 <= row.PCE_T80 <= upper + 0.01


def test_light_is_written_in_the_databases_own_words(finished, tmp_path):
    assert set(exported(finished, tmp_path).light_load_condition) == {"Constant"}
    file = campaign(tmp_path, devices={"channels": ["101"]}, stress={"cycle": {"light": "8h", "dark": "16h"}})
    simulate_campaign(file, rounds=1)
    (row,) = exported(file.address.path, tmp_path / "cycled").itertuples()
    assert (row.light_load_condition, row.light_cycling_times, row.light_intensity) == ("Cycled", "16; 8", 100)


def test_a_table_that_is_too_long_for_a_sheet_is_in_csv_only(imported, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "SHEET_ROWS", 50)
    notes = " ".join(answer("export", imported, "-o", tmp_path)["notes"])
    sheets = load_workbook(tmp_path / "campaign.xlsx").sheetnames
    assert "measurements exceed" in notes and "measurements" not in sheets and "perovskite_database" in sheets


def test_a_tracked_cell_with_a_climate_sensor(tmp_path):
    file = campaign(
        tmp_path,
        instruments={"climate": {"model": "modbus-climate", "resource": "ASRL5::INSTR"}},
        devices={"channels": [{"channel": "101"}]},
        load={"mode": "mppt", "every": "1h"},
        plan={"scheme": "type1", "ideal_time": "24h"},
        isos={"protocol": "ISOS-L-1"},
    )
    simulate_campaign(file)
    (row,) = exported(file.address.path, tmp_path).itertuples()
    assert (row.potential_bias_load_condition, row.protocol) == ("MPPT", "ISOS-L-1")
    assert row.relative_humidity_average_value == pytest.approx(35, abs=10)
    assert [device["name"] for device in answer("t80", file.address.path, "--tracked")["devices"]] == ["101"]
