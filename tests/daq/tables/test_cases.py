"""Made-up files in the shapes that labs really have, each with its right value."""

import pytest

from tests.commands import answer, refusal
from tests.daq.tables.saving import CASES


@pytest.mark.parametrize(
    ("name", "options", "t80_h", "words"),
    [
        ("brief_dip.csv", (), 7.0, "for 1 min"),
        ("day_night.txt", (), 150, "192 rows were left out"),
        ("lamp_drift.txt", (), 150, "divided by the light"),
        ("multichannel_parameters.txt", (), 150, "two directions"),
        ("crash_on_off.csv", (), 2.2, "recovers"),
        ("elapsed_dhms.csv", (), 50, "days:hours:minutes:seconds"),
        ("text_cell_and_dhms.csv", (), 50, "days:hours:minutes:seconds"),
        ("negative_power.txt", (), 50, "its sign was turned"),
        ("title_no_header.txt", ("--time", 1, "--value", 4), 50, "'column 4'"),
        ("spreadsheet_error.csv", (), 50, "1 row was left out (line 4)"),
        ("serial_dates.csv", (), 60, "a spreadsheet's dates"),
    ],
)
def test_a_series(name, options, t80_h, words):
    found = answer("t80", CASES / name, *options)
    assert [device["t80_h"] for device in found["devices"]] == pytest.approx([t80_h], rel=2e-3)
    assert words in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("name", "cell", "t80_h", "last_h"),
    [
        ("light_then_dark", "cellA", 376.5, 600),
        ("light_then_dark_first", "cellA", 376.5, 600),
        ("soak_folder", "AB_cellA", 68.6, 120),
        ("abs_column", "cellA", 200, 300),
        ("negative_power.txt", "negative_power", 50, 100),
    ],
)
def test_an_import(tmp_path, name, cell, t80_h, last_h):
    found = answer("import", CASES / name, "--db", tmp_path / "old.db")
    (device,) = found["devices"]
    assert (device["name"], found["last_reading_h"]) == (cell, last_h)
    assert device["t80_h"] == pytest.approx(t80_h, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "options", "percents"),
    [
        ("bare_j_si_units.dat", ("--current-unit", "A/m2"), [3.91]),
        ("comment_no_header.csv", (), [15.63]),
        ("comment_trailing_comma.csv", (), [15.67]),
        ("comment_trailing_comma.csv", ("--voltage", 1, "--current", 2), [15.67]),
        ("reverse_in_time_order.txt", (), [16.85, 16.85]),
        ("simulator_single.iv", (), [15.63]),
        ("simulator_half_sun.iv", (), [15.63]),
        ("simulator_batch.iv", (), [15.63, 14.07, 12.51]),
        ("stacked_tables.txt", (), [15.63, 14.07, 12.51]),
        ("stacked_tables.txt", ("--table", 2), [14.07]),
        ("formatted_blank_cells.xlsx", (), [15.63]),
        ("marker_under_header.dat", (), [15.63]),
        ("footer_no_header.txt", (), [15.63]),
        ("spaced_header_tab_rows.txt", ("--current-unit", "mA/cm2"), [15.63]),
    ],
)
def test_a_file_of_sweeps(name, options, percents):
    curves = answer("iv", CASES / name, *options)["curves"]
    assert [curve["pce_percent"] for curve in curves] == pytest.approx(percents, abs=0.01)
    assert {curve["status"] for curve in curves} == {"ok"}


def test_what_no_cell_can_have_is_never_ok():
    message = refusal("iv", CASES / "bare_j_si_units.dat")
    assert "no single junction" in message and "--current-unit A/m2" in message
    assert answer("iv", CASES / "bare_j_si_units.dat", "--keep-implausible")["curves"][0]["status"] == "implausible"
    assert "650 suns is not plausible" in refusal("iv", CASES / "wrong_suns.csv")


def test_lifetimes_with_units_in_their_cells():
    found = answer("fit", CASES / "units_in_cells.csv", "--model", "exponential")
    assert (found["n"], found["failures"]) == (4, 3)
    assert found["models"][0]["intervals"]["mttf"]["value"] == pytest.approx((497.5 + 1872.7 + 2500 + 940) / 3)


def test_a_blank_lifetime_can_be_left_out():
    command = "fit", CASES / "blank_lifetime.csv", "--model", "exponential"
    assert "--skip-bad" in refusal(*command)
    found = answer(*command, "--skip-bad")
    assert found["n"] == 7 and "1 row was left out (line 4)" in " ".join(found["notes"])
