"""What a campaign with a history shows, in the terminal, the report, the figures and the daily message."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from fastapi.testclient import TestClient
from typer.main import get_command

from benchmarks.campaigns import HEATER, campaign
from daq import open_campaign
from daq.cli.options import app
from daq.live.alerts.summary import daily_summary
from daq.record.campaign import Campaign
from daq.record.health import Health
from daq.record.record import opened
from daq.record.status import status_of
from daq.report.figures.page import plotly_json
from daq.report.pages.monitor import monitor_app
from daq.report.pages.report import campaign_blocks, campaign_figures
from daq.report.plot import Plot
from daq.report.text.methods import methods_paragraph
from daq.simulation.campaign import simulate_campaign
from db.address import Address
from tests.commands import answer, refusal, sunsoak
from tests.support import PUBLISHED

GROUPS = [{"channels": "101:103", "group": "$x^2$"}, {"channels": "104:106", "group": "<b>"}]
FAULTS = [
    {"kind": "lamp_out", "at": "14h", "for": "6h"},
    {"kind": "lamp_dim", "at": "30h", "for": "10h"},
    {"kind": "heater_open", "at": "90h"},
]
TROUBLED = {
    "devices": {"channels": GROUPS},
    "instruments": {"heater": HEATER},
    "stress": {"temperature_c": 65},
    "sweep": {"points": 24},
    "plan": {"failures": 5, "removals": "middle", "ideal_time": "400h"},
    "simulation": {"t80": ["48h", "60h", "72h", *["900h"] * 3], "faults": FAULTS},
}


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """Still running at 108 h, with three failures, a withdrawal, an open alert, voided readings and an amendment."""
    folder = tmp_path_factory.mktemp("troubled")
    simulate_campaign(file := campaign(folder, **TROUBLED), rounds=10)
    answer("void", file.address, "101", "--from", "10h", "--to", "13h", "--why", "a cloth")
    renamed = [{"channel": "101", "name": "first", "group": "$x^2$"}, {"channels": "102:103", "group": "$x^2$"}]
    file = campaign(folder, **TROUBLED | {"devices": {"channels": [*renamed, GROUPS[1]], "area_cm2": 0.2}})
    answer("amend", file.path, "--why", "mistyped")
    return file.address.path


def plots_of(database, make=campaign_figures):
    with opened(database) as record:
        return {block.name: block for block in make(Campaign(record, all_models=True)) if isinstance(block, Plot)}


def methods_of(database):
    with opened(database) as record:
        return methods_paragraph(Campaign(record, all_models=True))


def status_in(database):
    with opened(database) as record:
        return status_of(record)


def in_order(text, *parts):
    rest = " ".join(text.split())
    for part in parts:
        assert part in rest
        rest = rest[rest.index(part) :]
    return True


def test_every_view_opens_with_the_answer_and_then_what_needs_the_operator(troubled, tmp_path):
    now = answer("status", troubled)
    alert, taken = now["alerts"][0]["text"].partition(" run ")[0], f"Take out: {now['take_out'][0]['cell']}"
    for text in (sunsoak("status", troubled).out, daily_summary(status_in(troubled))):
        assert " ".join(text.split()).startswith(status_in(troubled).result.answer.paragraphs[0]) and in_order(
            text, alert, taken
        )
    answer("report", troubled, "-o", tmp_path / "report.html")
    monitor = TestClient(monitor_app([Address(troubled)]), "http://127.0.0.1:8050").get("/").text
    for page in (monitor, (tmp_path / "report.html").read_text(encoding="utf-8")):
        before_any_table, _, rest = page.partition("<table>")
        assert in_order(before_any_table, "Since 90", taken) and 'class="answer"' in before_any_table
        assert in_order(rest, "data-plot", "a cloth", "mistyped")
    assert "&lt;b&gt;" in open_campaign(troubled)._repr_html_()


def test_a_question_comes_with_its_command_and_a_doubt_with_its_reason(troubled):
    now = status_in(troubled)
    problems = [replace(problem, remedy="sunsoak resume it.db") for problem in now.health.problems]
    cells = [replace(cell, doubt="many cells fell at once" if cell.name == "104" else None) for cell in now.cells]
    now = replace(now, health=Health(True, problems), result=replace(now.result, cells=now.cells.with_cells(cells)))
    assert in_order(daily_summary(now), "Since", "sunsoak resume it.db", "Not settled: 104 (many cells fell at once)")


def test_details_wait_for_verbose_but_warnings_do_not(troubled):
    brief, full = sunsoak("status", troubled).out, sunsoak("status", troubled, "--verbose").out
    assert "--verbose" in brief and "--verbose" not in full
    assert all(words in full and words not in brief for words in ("Decisions", "T80 of each cell", "mistyped"))
    assert "Decisions" not in sunsoak("status", troubled).out  # the option does not outlive its command
    steps = "--law", "step", "--change-after", 16, "--levels", "293K,353K", "--model", "exponential"
    far = sunsoak("alt", PUBLISHED / "lighting_step_stress.csv", *steps, "--use", "200K").out
    assert "Far extrapolation" in far and "acceleration factor" not in far


def test_every_command_with_json_has_verbose():
    for name, command in get_command(app).commands.items():
        options = {option for parameter in command.params for option in parameter.opts}
        assert ("--json" in options) == ("--verbose" in options), name


def test_a_group_has_one_colour_and_odd_readings_are_marked(troubled):
    plots = plots_of(troubled)
    colours = {(s.group, s.look.colour) for plot in plots.values() for s in plot.series if s.name in ("$x^2$", "<b>")}
    assert len(colours) == len(dict(colours)) == len({colour for _, colour in colours}) == 2
    marks = [series for series in plots["efficiency_cells"].series if series.name in ("voided", "doubted")]
    assert [(each.cells, round(each.x[0])) for each in marks if each.name == "voided"] == [(["first"], 12)]
    assert sum(round(age_h) == 30 for each in marks for age_h in each.x) == 6  # at 36 h, with 6 h of darkness


def test_an_amended_area_and_name_reach_the_curves(troubled):
    plots = plots_of(troubled)
    firsts = [series for series in plots["iv_first_last"].series if series.thin]
    assert len(firsts) == 2
    for curve in firsts:
        jsc = next(series.y[0] for series in plots["jsc_cells"].series if series.cell == curve.cell)
        assert curve.y[np.abs(curve.x).argmin()] == pytest.approx(jsc, rel=0.02)


def test_the_methods_name_every_interruption_and_statement(troubled):
    text = methods_of(troubled)
    assert text.startswith("This campaign was simulated") and "still under way" in text
    assert "light was off for 6 h, starting at 14 h" in text and "off its setpoint for 18 h, starting at 90 h" in text
    assert "A safety trip switched the heater off, first at 90 h" in text
    assert "discarded because of a wrong temperature and the operator's decision" in text
    assert "area of all cells was corrected" in text and "m = 5, T = 400 h, R = (0*2, 1, 0*2)" in text
    assert "corresponds to ISOS-L-2" in text and "humidity" not in text  # that was not recorded


def test_the_methods_say_how_the_groups_were_compared_and_what_is_open(troubled):
    text = methods_of(troubled)
    assert "Student's t-test on the cells' retention" in text and "p < 0.0005" in text
    assert "still unanswered at the time of analysis (heater fault)" in text


def test_the_methods_name_a_short_a_photodiodes_step_and_one_cells_midpoint(tmp_path):
    faults = [{"kind": "photodiode_drop", "at": "42h", "level": 0.8}, {"kind": "short", "channel": "101", "at": "66h"}]
    devices, simulation = {"channels": ["101"], "reference_channel": "140"}, {"t80": ["900h"], "faults": faults}
    simulate_campaign(
        file := campaign(tmp_path, devices=devices, sweep={"points": 24}, simulation=simulation), rounds=9
    )
    text = methods_of(file.address)
    assert "failed by a short circuit" in text and "the photodiode's own" in text
    assert "from the one cell" in text and "Bayesian" not in text


def test_the_methods_of_an_import_claim_no_rig(tmp_path):
    (series := tmp_path / "series.csv").write_text("time_h,a,b\n0,20,19\n10,19,18\n20,17,17\n30,15,16\n")
    answer("import", series, "--db", tmp_path / "old.db")
    assert not re.search("sun\\b|J–V|open circuit|plan|interruption|photodiode", methods_of(tmp_path / "old.db"))
    assert {"efficiency_cells", "t80"} <= set(plots := plots_of(tmp_path / "old.db", campaign_blocks))
    assert not {"voc_cells", "light", "iv_first_last"} & set(plots)


def test_the_files_hold_the_exported_readings(troubled, tmp_path):
    found = answer("figures", troubled, "-o", tmp_path, "--width-mm", 50, "--only", "pce_cells", "--only", "box*")
    stems = {kind: {file.stem for file in tmp_path.glob(f"*.{kind}")} for kind in ("pdf", "png", "csv")}
    assert stems["pdf"] == stems["png"] == stems["csv"] and len(found["files"]) == 3 * len(stems["pdf"]) + 2
    assert stems["pdf"] == {"pce_cells", "box_plots"}
    assert {"t80", "survival", "probability_lognormal", "ff_median", "temperature", "light"} <= set(plots_of(troubled))
    with (tmp_path / "pce_cells.csv").open(encoding="utf-8") as file:
        drawn = [float(row["pce_percent"]) for row in csv.DictReader(file) if row["series"] == "<b>"]
    rows = sorted(open_campaign(troubled).table("readings"), key=lambda row: row["cell"])
    exported = [row["pce_percent"] for row in rows if row["cell"] in ("104", "105", "106") and row["pce_percent"]]
    assert drawn and drawn == pytest.approx(exported)
    assert (tmp_path / "methods.txt").read_text(encoding="utf-8").strip() == found["methods"]


def test_one_held_cell_shows_from_before_its_first_round_on(tmp_path):
    file = campaign(tmp_path, devices={"channels": ["101"]}, load={"mode": "mppt", "every": "1h"})
    simulate_campaign(file, rounds=0)
    assert "nothing to draw" in refusal("figures", file.address, "-o", tmp_path)
    assert "efficiency_cells" not in plots_of(file.address, campaign_blocks)
    for rounds in (1, 2):
        simulate_campaign(file, rounds)
        plots = plots_of(file.address, campaign_blocks)
        assert all(map(plotly_json, plots.values())) and "efficiency_cells" in plots
    held, swept = plots["tracked_101"].series
    assert held.y[-1] == pytest.approx(swept.y[-1], rel=0.05)
    assert re.search(r"maximum-power tracking \(held for (99|100) %", methods_of(file.address))


def test_a_stepped_temperature_gives_an_arrhenius_plot(tmp_path):
    stress = {"temperature_c": 65, "steps": [{"after_failures": 3, "temperature_c": 85}]}
    file = campaign(tmp_path, instruments={"heater": HEATER}, stress=stress, sweep={"points": 24})
    simulate_campaign(file)
    assert {"65 °C", "85 °C"} <= set(plots_of(file.address)["arrhenius"].series[-1].labels)
    assert "for no single stress" in methods_of(file.address)
