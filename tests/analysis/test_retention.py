"""What was measured: retention, levels and the shares of the loss, against pandas, lifelines and the simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from pytest import approx

import sunsoak
from analysis import iv_metrics
from analysis.campaign.verdicts import Doubt
from analysis.dataset import LightCycle
from benchmarks.campaigns import campaign
from daq.simulation.campaign import simulate_campaign
from sim_instruments.realistic_cell import RealisticCell
from sunsoak import Cell, Series
from tests.commands import answer
from tests.support import ROOT

CASES = ROOT / "tests" / "daq" / "tables" / "cases"


def straight(name, life_h, until_h=1000, group="a"):
    ages_h = np.arange(0, until_h + 1, 20.0)
    return Cell(name, Series.of(ages_h, 20 - 4 * ages_h / life_h), {"group": group})


def groups_of(cells, **options):
    return sunsoak.analyse(cells, model="exponential", **options).answer.groups


def test_retention_levels_and_shares_agree_with_pandas():
    table = pd.read_csv(CASES / "weekly_by_hand.csv", parse_dates=["Date"]).query("Recipe == 'control'")
    table = table.rename(columns={"PCE (%)": "pce", "Voc (V)": "voc", "Jsc (mA/cm2)": "jsc", "FF (%)": "ff"})
    cells = table.groupby(["Substrate", "Pixel"])
    left = cells[["pce", "jsc", "voc", "ff"]].last() / cells[["pce", "jsc", "voc", "ff"]].first()
    found = answer("t80", CASES / "weekly_by_hand.csv", "--group", "Recipe")["answer"]["groups"][0]
    percent, retained = 100 * left.pce, found["retained"]
    assert [retained[key] for key in ("age_h", "n", "mean", "sd", "best")] == approx(
        [1008, 8, percent.mean(), percent.std(), percent.max()]
    )
    for figure in ("jsc", "voc", "ff"):
        share = np.log(left[figure]) / np.log(left.pce)
        assert found["loss"][figure] == approx((share * (100 - percent)).mean(), abs=0.1)
    assert sum(found["loss"][figure] for figure in ("jsc", "voc", "ff")) == approx(100 - retained["mean"])
    for level, seen in found["levels"].items():
        ages_h = [
            np.interp(-int(level) / 100, -own.pce / own.pce.iloc[0], (own.Date - own.Date.iloc[0]) / pd.Timedelta("1h"))
            for _, own in cells
        ]
        assert seen["lower"] <= seen["value"] == approx(np.median(ages_h), rel=0.02)


def test_groups_are_set_side_by_side_at_one_age():
    old = [straight(f"a{life}", life) for life in (2000, 3000, 4000)]
    young = [straight(f"b{life}", life, 400, "b") for life in (2000, 3000, 4000)]
    first, second = groups_of(old + young)
    assert first.retained == second.retained and first.retained.age_h == 400
    first, second = groups_of(old + young, retained_at="1000h")
    assert first.retained.mean == approx(np.mean([90, 100 - 20 / 3, 95])) and second.retained is None


def test_a_late_batch_waits_until_it_has_the_age():
    (group,) = groups_of([straight("1", 2000), straight("2", 4000), straight("late", 300, 40)])
    assert (group.retained.age_h, group.retained.n, group.retained.mean) == (1000, 2, approx(92.5))


def test_cells_that_failed_and_left_count_for_their_share_by_kaplan_and_meier():
    cells = [straight("failed", 90, 100), straight("withdrawn", 4000, 200), straight("failed later", 290, 300)]
    cells += [straight(f"stays {number}", 4000) for number in range(4)]
    found = sunsoak.analyse(cells, model="exponential").answer
    curve = KaplanMeierFitter().fit([100, 200, 300, *[1000] * 4], [1, 0, 1, 0, 0, 0, 0]).predict([0, 100, 300])
    shares = [*-np.diff(curve), curve.iloc[-1]]
    retained = found.groups[0].retained
    assert retained.mean == approx(np.dot(shares, [100 - 20 * 100 / 90, 100 - 20 * 300 / 290, 95]))
    assert (retained.n, retained.left) == (6, 2) and "at most" in found.paragraphs[0]


def test_a_withdrawn_cell_stands_for_survivors_and_not_for_failed_cells_that_are_read_on():
    (group,) = groups_of([straight("failed", 250), straight("withdrawn", 4000, 400), straight("stays", 4000)])
    assert group.retained.mean == approx(np.mean([20, 95, 95])) and not group.retained.left


def test_retention_ends_where_the_last_working_cell_left():
    """The failed cells are read on, as on a rig where a later batch keeps the test going."""
    cells = [straight("a", 250), straight("b", 300), straight("c", 4000, 600), straight("d", 5000, 600)]
    (group,) = groups_of(cells)
    assert (group.retained.age_h, group.retained.n) == (600, 4)
    assert group.retained.mean == approx(np.mean([100 - 20 * 600 / life for life in (250, 300, 4000, 5000)]))
    assert groups_of(cells, retained_at=900)[0].retained is None


def test_readings_that_the_rig_doubts_stay_out_of_the_retention():
    cells = sunsoak.analyse([straight(name, 4000) for name in "abc"]).cells
    shaded = cells.cells[0].readings
    shaded = replace(shaded, efficiency=np.where(shaded.age_h > 900, 0.5, 1) * shaded.efficiency)
    doubted = replace(cells.cells[0], readings=shaded, doubt=Doubt.LIGHT, lower_h=900.0)
    found = sunsoak.analyse(cells.with_cells([doubted, *cells.cells[1:]])).answer
    assert (found.groups[0].retained.n, found.groups[0].retained.mean) == (2, approx(95))
    assert "readings of a are in doubt" in found.text


def test_ts80_counts_from_the_decay_after_a_burn_in():
    ages_h = np.arange(0, 1501, 10.0)
    (group,) = groups_of([Cell("burns", Series.of(ages_h, 18 * (1 - ages_h / 5000) + 2 * np.exp(-ages_h / 20)))])
    assert group.stabilised_levels["80"].value == approx(1000) and group.levels["80"].value == approx(555.6, abs=1)
    assert not groups_of([Cell("plain", Series.of(ages_h, 20 * np.exp(-ages_h / 2000)))])[0].stabilised_levels


def test_under_a_light_cycle_retention_is_the_mean_of_a_cycle():
    ages_h = np.arange(0, 241, 3.0)
    tired = np.interp(ages_h % 24, [0, 12, 24], [0, 0.8, 0])
    cell = Cell("cycled", Series.of(ages_h, 20 - tired))
    (group,) = groups_of([replace(cell, cycle=LightCycle(12, 24))])
    assert (group.retained.mean, group.retained.dark_recovery) == approx((98, 4))


@pytest.mark.parametrize(
    ("mix", "figure"), [((1, 0, 0, 0), "jsc"), ((0, 1, 0, 0), "voc"), ((0, 0, 1, 0), "ff"), ((0, 0, 0, 1), "ff")]
)
def test_the_loss_is_laid_to_the_damage_that_the_simulator_dealt(mix, figure):
    truth, ages_h, volts = (
        RealisticCell(2000, 1.0, wear_mix=mix, ions=None),
        [0, 500, 1000],
        np.linspace(-0.1, 1.2, 261),
    )
    diodes = [truth.diode(age_h, 0.0, age_h, 1.0, 25.0).steady for age_h in ages_h]
    curves = [iv_metrics(volts, diode.current(volts), area_cm2=1.0) for diode in diodes]
    figures = {name: [getattr(each, name) for each in curves] for name in ("voc_v", "jsc_ma_cm2", "ff")}
    figures |= {f"{name}_cm2": [getattr(each, name) for each in curves] for name in ("series_ohm", "shunt_ohm")}
    (group,) = groups_of([Cell("cell", Series.of(ages_h, [each.pce_percent for each in curves], **figures))])
    whole = 100 * (1 - truth.health(1000))
    assert group.loss.jsc + group.loss.voc + group.loss.ff == approx(whole, rel=0.01)
    assert 0.8 < getattr(group.loss, figure) / whole < 1.1  # a lower Voc costs some fill factor too
    kept = float(diodes[-1].current(np.array(0.0)) / diodes[0].current(np.array(0.0)))
    assert group.loss.jsc == approx(whole * np.log(kept) / np.log(truth.health(1000)), abs=0.2)
    assert (group.loss.series_ohm_cm2.moved, group.loss.shunt_ohm_cm2.moved) == (bool(mix[2]), bool(mix[3]))
    if mix[2]:
        rise = group.loss.series_ohm_cm2.end - group.loss.series_ohm_cm2.start
        assert rise == approx(diodes[-1].series_ohm - diodes[0].series_ohm, rel=0.1)


def test_status_report_and_export_give_one_figure(tmp_path):
    """Some cells fail early, and the plan withdraws others."""
    file = campaign(
        tmp_path,
        sweep={"points": 20},
        schedule={"every": "250h"},
        plan={"scheme": "hybrid", "failures": 5, "removals": "first", "ideal_time": "1000h"},
        simulation={"t80": ["400h", "900h", "2000h", "2500h", "3000h", "4000h"]},
    )
    simulate_campaign(file)
    asked = "--retained-at", "1000h"
    retained = answer("status", file.address, *asked)["answer"]["groups"][0]["retained"]
    reported = answer("report", file.address, "-o", tmp_path / "report.html", *asked)["answer"]["groups"][0]["retained"]
    answer("export", file.address, "-o", tmp_path, "--format", "csv")
    exported = pd.read_csv(tmp_path / "perovskite_database.csv").Stability_PCE_after_1000_h[0]
    assert reported == retained and exported == approx(retained["mean"], rel=1e-4) and retained["n"] == 5
    assert f"{retained['mean']:.1f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert answer("status", file.address, "--retained-at", "500")["answer"]["groups"][0]["retained"]["age_h"] == 500
