"""The report, its figures and its methods paragraph, as a paper takes them."""

import csv
import re
import shutil
from dataclasses import replace
from statistics import fmean, stdev

import numpy as np
import pytest

from analysis.dataset import Cell
from analysis.estimate import Estimate
from benchmarks.campaigns import HEATER, campaign
from daq import open_campaign
from daq.report.blocks import Grid, Heading, Lead, Remark, figure_of, unfolded, with_bounds
from daq.report.figures.files import named_figures, write_points
from daq.report.figures.lives import lifetime_plots
from daq.report.groups import Group
from daq.report.looks import Look
from daq.report.pages.report import campaign_blocks, campaign_figures, chosen_figures, result_figures
from daq.report.plot import Panels
from daq.report.text.methods import methods_paragraph
from daq.simulation.campaign import simulate_campaign
from daq.sources import Request, opened_experiment
from sunsoak import analyse, read
from tests.commands import answer, refusal, sunsoak
from tests.daq.live.test_by_hand import drawer, measure
from tests.support import PUBLISHED


def substrate(channels, name, batch):
    return {"channels": channels, "substrate": name, "batch": batch, "group": {"C": "control", "T": "target"}[name[0]]}


FIRST = [
    substrate(*each, "May") for each in (("101:102", "C1"), ("103:104", "C2"), ("105:106", "T1"), ("107:108", "T2"))
]
LATER = [substrate("109:110", "C3", "June"), substrate("111:112", "T3", "June")]
LIVES = [f"{hours}h" for hours in (560, 640, 730, 820, 2000, 2200, 2400, 2600, 900, 950, 2100, 2500)]
PLAIN = {
    "devices": {"channels": FIRST},
    "sweep": {"points": 24},
    "schedule": {"every": "50h"},
    "plan": {"scheme": "type1", "ideal_time": "1000h"},
    "simulation": {"t80": LIVES[:8], "reference_c": 25},
}


class Written:
    """All that `report` and `figures` would write, without the drawing."""

    def __init__(self, *sources, retained_at=None):
        with opened_experiment(list(map(str, sources)), Request(), retained_at) as experiment:
            self.blocks = list(unfolded(campaign_blocks(experiment)))
            self.figures = {figure.name: figure for figure in named_figures(campaign_figures(experiment))}
            self.methods, self.result = methods_paragraph(experiment), experiment.result
        self.paper = [each.name for each in chosen_figures(list(self.figures.values()), ["paper"], self.result)]
        self.text = " ".join(block.text for block in self.blocks if isinstance(block, Heading | Lead | Remark))

    def table(self, *columns):
        """The rows of the first table that has a column beginning with each of these."""
        grids = (block for block in self.blocks if isinstance(block, Grid))
        grid = next(g for g in grids if all(any(name.startswith(each) for name in g.header) for each in columns))
        places = [next(n for n, name in enumerate(grid.header) if name.startswith(each)) for each in columns]
        return [[row[place] for place in places] for row in grid.rows]

    def item(self, label):
        return next(row[1] for block in self.blocks if isinstance(block, Grid) for row in block.rows if row[0] == label)

    def points(self, name, folder):
        attributes = {cell.name: cell.attributes for cell in self.result.cells}
        with write_points(folder / f"{name}.csv", self.figures[name], attributes).open(encoding="utf-8") as file:
            return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Two recipes on two substrates each, at 25 °C for 1,000 h. The controls fail."""
    heat = {"instruments": {"heater": HEATER}, "stress": {"temperature_c": 25}}
    simulate_campaign(file := campaign(tmp_path_factory.mktemp("plain"), name="may", **PLAIN, **heat))
    return file


@pytest.fixture(scope="module")
def batches(tmp_path_factory):
    """C1 was off the rig for a round, T1 withdrawn for one, and a second batch is 300 h younger. It is under way."""
    folder, stated = tmp_path_factory.mktemp("batches"), {"name": "june", "isos": {"protocol": "ISOS-L-3"}}
    simulate_campaign(file := campaign(folder, **PLAIN, **stated), rounds=6)
    answer("unmount", file.address, "C1", "--why", "imaging")
    answer("withdraw", file.address, "T1")
    simulate_campaign(file, rounds=1)
    answer("mount", file.address, "C1", "--why", "done")
    answer("reinstate", file.address, "T1", "--why", "a slip")
    file = campaign(folder, **PLAIN | {"devices": {"channels": FIRST + LATER}, "simulation": {"t80": LIVES}}, **stated)
    answer("amend", file.path, "--why", "a new batch")
    simulate_campaign(file, rounds=12)
    return file


@pytest.fixture(scope="module")
def written(plain, batches):
    return {"plain": Written(plain.address), "batches": Written(batches.address)}


@pytest.mark.parametrize("which", ["plain", "batches"])
def test_every_number_that_stands_twice_is_the_same(which, written, request, tmp_path):
    address, shown = request.getfixturevalue(which).address, written[which]
    now, stored = answer("status", address), open_campaign(address)
    devices = {device["name"]: device for device in now["devices"]}
    assert answer("report", address, "-o", tmp_path / "report.html")["answer"] == now["answer"]

    # The retained efficiency: in the first table, by substrate, in its figure and in the export.
    retained = shown.points("retained", tmp_path)
    exported = {row["group"]: row for row in stored.table("perovskite_database")}
    for group, row in zip(now["answer"]["groups"], shown.table("group", "retained", "best"), strict=True):
        own, points = group["retained"], [each for each in retained if each["cell"] and each["group"] == group["name"]]
        percents = [float(each["retained_percent"]) for each in points]
        assert row == [group["name"], f"{own['mean']:.1f} ± {own['sd']:.1f}", f"{own['best']:.1f}"]
        assert (len(percents), fmean(percents), stdev(percents), max(percents)) == pytest.approx(
            (own["n"], own["mean"], own["sd"], own["best"])
        )
        assert exported[group["name"]]["Stability_PCE_end_of_experiment"] == pytest.approx(own["mean"], rel=1e-4)
        assert (row[1] in shown.item("PCE after 1000 h (% of initial)")) == (which == "plain")
    for name, batch, text in shown.table("substrate", "batch", "retained"):
        own = [float(each["retained_percent"]) for each in retained if each["substrate"] == name]
        assert text == (f"{fmean(own):.1f} ± {stdev(own):.1f}" if own else "–")
        assert {batch} == {device["batch"] for device in devices.values() if device["substrate"] == name}

    # Each cell: its reference, lifetime and readings.
    lifetimes = {row["cell"]: row for row in stored.table("lifetimes")}
    failed = {row["cell"]: float(row["t80_h"]) for row in shown.points("t80", tmp_path) if row["series"] == "failed"}
    assert failed and failed == pytest.approx({name: row["t80_h"] for name, row in lifetimes.items() if row["failed"]})
    for name, reference, life in shown.table("cell", "reference", "T80"):
        assert [reference, life] == [figure_of(devices[name]["reference"]), figure_of(devices[name]["t80_h"])]
        assert devices[name]["t80_h"] == lifetimes[name]["t80_h"]
    boxes, readings = shown.points("box_plots", tmp_path), stored.table("readings")
    initial = {row["cell"]: row["pce_percent"] for row in boxes if (row["panel"], row["series"]) == ("pce", "initial")}
    relative = shown.points("efficiency_cells", tmp_path)
    for name, device in devices.items():
        assert float(initial[name]) == pytest.approx(device["initial_percent"])
        last = [row for row in relative if row["cell"] == name and row["series"] == device["group"]][-1]
        assert float(last["efficiency_percent_of_initial"]) == pytest.approx(device["retained_percent"])
    for figure, column in (("pce_cells", "pce_percent"), ("jsc_cells", "jsc_ma_cm2"), ("ff_cells", "ff")):
        lines = [row for row in shown.points(figure, tmp_path) if row["series"] == row["group"]]
        drawn = sorted((row["cell"], float(row["age_h"]), float(row[column])) for row in lines)
        counted = sorted((row["cell"], row["age_h"], row[column]) for row in readings if row["pce_percent"])
        np.testing.assert_allclose([each[1:] for each in drawn], [each[1:] for each in counted])
    panel = [row for row in shown.points("stability", tmp_path) if row["panel"] == "voc_median"]
    alone = shown.points("voc_median", tmp_path)
    assert [row["voc_percent_of_initial"] for row in panel] == [row["voc_percent_of_initial"] for row in alone]

    # The counts, and PHC.
    on_test = {row["group"]: float(row["cells"]) for row in shown.points("on_test", tmp_path)}
    assert sum(on_test.values()) == now["on_test"] and f"{now['failures']} failed" in shown.methods
    (phc,) = [model for model in now["fit"]["by_group"][0]["models"] if model["name"] == "phc"]
    assert ["beta", figure_of(phc["params"]["beta"])] in shown.table("quantity", "estimate")


def test_the_first_page_has_the_answer_four_panels_and_the_conditions(written):
    blocks = written["plain"].blocks
    parts = [place for place, block in enumerate(blocks) if isinstance(block, Heading) and block.part]
    first = blocks[: blocks.index(Heading("More on the answer"))]
    assert [blocks[place].text for place in parts] == ["Methods", "Appendix"] and isinstance(first[0], Lead)
    assert [type(block) for block in first if not isinstance(block, Lead | Remark)] == [Grid, Panels, Heading, Grid]
    (panels,) = (block for block in first if isinstance(block, Panels))
    assert [plot.y.title.split()[0] for plot in panels.plots] == ["PCE", "Jsc", "Voc", "FF"]
    assert "eight cells on four substrates from one batch" in written["plain"].item("Samples")


def test_each_cell_has_one_story(written, plain):
    shown = written["plain"]
    states = dict(shown.table("cell", "state"))
    assert set(states.values()) == {"failed", "completed"} and "withdrawn" not in shown.methods
    course = shown.table("failed", "left the test", "why")
    assert {name for row in course for name in row[0].split(", ")} - {"–"} == {
        n for n in states if states[n] == "failed"
    }
    assert course[-1][1:] == [", ".join(name for name in states if states[name] == "completed"), "completed the test"]
    assert {device["state"] for device in answer("status", plain.address)["devices"]} == {"failed", "withdrawn"}
    assert "withdrawn" not in sunsoak("status", plain.address, "--verbose").out.partition("Decisions")[2]


def test_the_methods_of_a_plain_campaign_are_short_and_name_no_channel(written):
    text = written["plain"].methods
    assert (
        len(text.split()) < 250 and "on four substrates" in text and "at 25 °C, which corresponds to ISOS-L-1." in text
    )
    assert not re.search(r"\b10[1-8]\b|NPLC|seed|C\d-\d|_", text)


def test_a_day_off_the_rig_and_a_late_batch_are_told(written):
    shown = written["batches"]
    assert re.search(
        r"Substrate C1 was off the rig for 50 h, .* \(imaging\), which does not count as age", shown.methods
    )
    assert "Substrate T1 was withdrawn and later reinstated for 50 h" in shown.methods
    assert re.search(r"Batch June started 3\d\d h after the others", shown.methods)
    assert "C1 was off the rig" in shown.item("Interruptions") and shown.methods.count("off the rig") == 1
    assert [line.y[0] for line in shown.figures["on_test"].series] == [4, 4]
    assert ["C1-1, C1-2", "off the rig (imaging)"] in shown.table("cells", "what")


def test_a_protocol_that_was_not_met_is_claimed_nowhere(written, batches):
    shown = written["batches"]
    assert "ISOS-L-3" not in shown.methods and "ISOS-L-3 needs a temperature" in shown.text
    assert {row["Stability_protocol"] for row in open_campaign(batches.address).table("perovskite_database")} == {
        "ISOS-L-1"
    }


def test_curves_are_compared_at_like_ages(batches):
    shown = Written(batches.address, retained_at=400.0)
    panels = shown.figures["iv_best_typical"].plots
    assert [plot.title for plot in panels[:2]] == ["best, initial", "best, 400 h"]
    for plot, age_h in zip(panels, (0, 400, 0, 400), strict=True):
        drawn = {(line.group, line.name) for line in plot.series if line.cell}
        assert drawn == {
            (group, f"{way}, {age_h} h") for group in ("control", "target") for way in ("forward", "reverse")
        }
    assert {line.name.split(", ")[1] for line in shown.figures["iv_first_last"].series} == {"0 h", "400 h"}
    best = max((each for each in shown.figures["retained"].series if each.cells), key=lambda each: max(each.y))
    assert best.cells[np.argmax(best.y)] in {line.cell for line in panels[1].series}


def test_a_box_holds_its_points_and_a_substrate_has_one_column(written):
    for plot in written["batches"].figures["box_plots"].plots:
        drawn = [each for each in plot.series if len(each.x)]
        for box, points in zip(drawn[::2], drawn[1::2], strict=True):
            five = [box.lower, box.quartiles[0], box.y, box.quartiles[1], box.upper]
            np.testing.assert_allclose(np.ravel(five), np.percentile(points.y, [0, 25, 50, 75, 100]))
            assert len(set(zip(points.x, (name[:2] for name in points.cells), strict=True))) == len(set(points.x)) > 1


def test_only_chooses_figures_and_old_files_keep_a_caption(written, plain, tmp_path):
    assert written["plain"].paper == ["stability", "box_plots", "iv_best_typical", "survival"]
    assert {"series_resistance", "shunt_resistance", "efficiency_median", "t80"} < set(written["plain"].figures)
    assert "did you mean 'stability'" in refusal("figures", plain.address, "-o", tmp_path, "--only", "stabilty")
    found = answer("figures", plain.address, "-o", tmp_path, "--only", "stability", "--only", "shunt_*")
    assert {file.stem for file in tmp_path.glob("*.pdf")} == {"stability", "shunt_resistance"}
    assert (tmp_path / "methods.txt").read_text(encoding="utf-8").strip() == found["methods"]


def test_one_wild_forecast_does_not_squash_the_lifetimes():
    cells = [Cell(f"c{life}", lower_h=life - 12, upper_h=life, t80_h=life - 6) for life in (400, 600, 800)]
    cells += [Cell("far", lower_h=1000, forecast=Estimate(42_500, 3000, 1e6))]
    cells += [replace(cells[-1], name="near", forecast=Estimate(1500, 1100, 1e5))]
    (plot,) = lifetime_plots([Group("a", Look(), cells, None)], "T80")
    kinds = {name: each.name for each in plot.series if len(each.x) for name in each.cells}
    assert plot.y.limits[1] < 4000 and (kinds["far"], kinds["near"]) == ("not reached by", "forecast")


def test_several_campaigns_are_laid_over_each_other(plain, batches, tmp_path):
    shown = Written(plain.address, batches.address)
    assert shown.result.answer.as_json() == answer("t80", plain.address, batches.address)["answer"]
    lines = shown.figures["stability"].legend
    assert [line.name for line in lines] == ["control, may", "control, june", "target, may", "target, june"]
    assert lines[0].look.colour == lines[1].look.colour and lines[0].look.dash != lines[1].look.dash
    assert {row["source"] for row in shown.points("pce_cells", tmp_path)} == {"may", "june"}
    assert {"light_may", "light_june", "iv_best_typical"} < set(shown.figures)
    assert [part[:4] for part in shown.methods.split("\n\n")] == ["may:", "june", "The "]
    assert shown.table("may", "june")[1][0].startswith("ISOS-L-1")
    assert "differ in light or temperature" in shown.text
    by_source = answer("report", plain.address, batches.address, "--group", "source", "-o", tmp_path / "both.html")
    assert [group["name"] for group in by_source["answer"]["groups"]] == ["may", "june"]


def test_a_file_can_stand_beside_a_campaign(plain, tmp_path):
    (series := tmp_path / "old.csv").write_text("time_h,a,b\n0,20,19\n500,19,18\n1000,17,17\n")
    assert len(Written(plain.address, series).figures["stability"].plots[0].series) == 3
    assert Written(series).paper == ["stability", "box_plots"]


def test_a_mended_area_revises_nothing_and_late_facts_are_taken(plain, tmp_path):
    shutil.copy(plain.address.path, tmp_path)
    same = PLAIN | {"name": "may", "instruments": {"heater": HEATER}, "stress": {"temperature_c": 25}}
    same["devices"] = {"channels": FIRST, "area_cm2": 0.2}
    answer("amend", campaign(tmp_path, **same).path, "--why", "mistyped")
    file = campaign(tmp_path, **same, isos={"atmosphere": "argon"})
    before = answer("status", file.address)
    assert answer("run", file.path, "--simulate")["sweeps"] == before["sweeps"]
    text = Written(file.address).methods
    assert "The active area of all cells was corrected" in text and "in argon, which corresponds to ISOS-L-1I" in text
    assert before["revisions"] == answer("status", plain.address)["revisions"] and "revised" not in text


def test_a_held_cell_under_a_light_cycle(tmp_path):
    load, stress = {"mode": "mppt", "every": "1h"}, {"cycle": {"light": "12h", "dark": "12h"}}
    file = campaign(tmp_path, devices={"channels": ["101"]}, load=load, stress=stress, schedule={"every": "6h"})
    simulate_campaign(file, rounds=9)
    shown = Written(file.address)
    for name in ("stability", "efficiency_cells", "load", "light"):
        np.testing.assert_allclose(shown.figures[name].plots[0].dark, [(12, 24), (36, 48)], atol=0.1)
    assert "load" in shown.paper and "ISOS-LC-1" in shown.methods
    held, swept = shown.figures["tracked_101"].series
    ((gap,),) = shown.table("held minus swept")
    points, age_h = map(float, re.fullmatch(r"(\S+) points at (\d+) h", gap).groups())
    assert points == pytest.approx(np.interp(age_h, held.x, held.y) - np.interp(age_h, swept.x, swept.y), abs=0.02)


def test_the_hazard_ratios_test_is_named_and_agrees_with_the_interval(finished):
    shown = Written(finished)
    ((_, ratio),) = shown.table("group or covariate", "hazard ratio")
    lower, upper = map(float, re.search(r"\((\S+) to (\S+)\)", ratio).groups())
    p_value = float(re.search(r"test of no difference under PHC: p = ([\d.e-]+\d)", shown.text)[1])
    assert (p_value < 0.05) == (not lower < 1 < upper)
    # The plan's course has the fit that `status` gives.
    for row, fits in zip(shown.table("λ", "β"), answer("status", finished)["fit"]["by_group"], strict=True):
        (phc,) = [model for model in fits["models"] if model["name"] == "phc"]
        assert row == [with_bounds(Estimate(**phc["intervals"][name])) for name in ("lambda", "beta")]


@pytest.mark.parametrize("models", [["power-hazard"], ["weibull"], None])
def test_the_lead_and_the_plot_of_groups_show_the_same_lives(models):
    result = analyse(read(PUBLISHED / "led_first_failure.csv"), law="group", model=models)
    plot = next(plot for plot in result_figures(result) if plot.name == "life_by_condition")
    medians = {group.name: group.median.value for group in result.answer.groups}
    assert {each.group: each.y[0] for each in plot.series if len(each.x)} == medians
    if models:
        (model,) = result.fits.models
        assert medians["normal"] == pytest.approx(model.life("median"))
        factor = model.stress.acceleration_factors["accelerated"].value
        assert medians["accelerated"] == pytest.approx(medians["normal"] / factor, rel=1e-3) and factor > 1


def test_a_shelf_test_by_hand_claims_no_record_of_its_storage(tmp_path):
    file = drawer(tmp_path, isos={"temperature": "85 °C"})
    for _ in range(3):
        measure(file)
    shown = Written(file.address)
    assert "in the dark at 85 °C, which corresponds to ISOS-D-2" in shown.methods
    assert "by hand, on three occasions" in shown.methods and "photodiode" not in shown.methods
    assert shown.item("Interruptions") == "not recorded" and "light" not in shown.figures


def test_the_methods_tell_of_another_light_and_of_an_estimated_start(tmp_path):
    faults = [{"kind": "cell_light", "channel": channel, "level": 0.7, "at": "120h"} for channel in ("105", "106")]
    simulate_campaign(file := campaign(tmp_path, **PLAIN | {"simulation": {"t80": LIVES[:8], "faults": faults}}), 6)
    answer("recalibrate", file.address, "T1", "--suns", 0.7, "--at", "120h", "--why", "a dead LED")
    answer("void", file.address, "C1", "--from", "0h", "--to", "5h", "--why", "a cloth")
    text = Written(file.address).methods
    assert "From 120 h, substrate T1 aged under another light (0.70 sun)" in text
    assert "The initial efficiency of substrate C1 was estimated" in text
