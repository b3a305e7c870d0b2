"""Campaigns whose cells are held by OPET boards: beside a Keithley, and alone."""

from unittest.mock import patch

import numpy as np
import pytest

from analysis.errors import InputError
from benchmarks.campaigns import campaign, socket_at
from daq.live.session import run_campaign
from daq.record.campaign import Campaign
from daq.record.record import opened
from daq.record.tracked import cell_loads, tracked_course
from daq.report.text.cells import load_blocks
from daq.rig.check import check_rig
from daq.rig.wiring import wire
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign, simulate_campaigns, virtual_rig
from daq.simulation.clock import VirtualClock
from db.rows import Event, Visit
from sim_instruments.opet import Board
from tests.commands import answer, sunsoak

OPET = {"model": "opet", "resource": socket_at(5031)}
WIRINGS = {
    "beside": {
        "instruments": {"tracker": OPET | {"boards": {"101": 4, "102": 0, "103": 31}}},
        "devices": {"channels": [{"channel": f"10{number}", "name": name} for number, name in enumerate("ABC", 1)]},
    },
    "alone": {
        "instruments": {"smu": None, "switch": None, "tracker": OPET},
        "devices": {
            "channels": [{"channel": number, "name": name} for number, name in enumerate("ABC")],
            "reference_channel": "9",
        },
    },
}
STEADY = {"lab": "realistic", "wander": 0.0, "sudden_death": 0.0, "dark_recovery": 0.0, "early_change": -0.05}
TRACKED = {"source": "tracked"}
both_wirings = pytest.mark.parametrize("wiring", WIRINGS)


def boards(folder, wiring, faults=(), t80=("10h", "14h", "500h"), **changes):
    """Under load the cells last twice `t80`."""
    own = WIRINGS[wiring]
    sections = {key: own.get(key, {}) | changes.pop(key, {}) for key in ("instruments", "devices")}
    usual = {"load": {"mode": "mppt", "every": "30min"}, "schedule": {"every": "4h"}}
    simulation = STEADY | {"t80": list(t80), "faults": list(faults)} | changes.pop("simulation", {})
    return campaign(folder, simulation=simulation, **sections | usual | changes)


def shares_held(file):
    with opened(file.address.path) as record:
        return {name: load.share_held for name, load in cell_loads(record).items()}


def told(file):
    with opened(file.address.path) as record:
        return " ".join(event.text for event in record.store.all(Event))


@both_wirings
def test_every_cell_is_held_and_lives_as_long_as_under_load(tmp_path, wiring):
    file = boards(tmp_path, wiring, plan={"scheme": "type1", "ideal_time": "36h"})
    world = simulate_campaign(file)
    lives = [device["t80_h"] for device in answer("status", file.address)["devices"]]
    assert lives[:2] == pytest.approx([20, 28], rel=0.08) and lives[2] is None
    assert min(shares_held(file).values()) > 0.97
    assert not world.violations and not world._holds


@both_wirings
def test_a_silent_board_costs_only_its_own_cell(tmp_path, wiring):
    silent = {"kind": "disconnect", "instrument": "tracker", "channel": "A", "at": "3h", "for": "3h"}
    file = boards(tmp_path, wiring, [silent], t80=["500h"] * 3)
    assert not simulate_campaign(file, rounds=4).violations
    shares = shares_held(file)
    assert 0.65 < shares["A"] < 0.8 and min(shares["B"], shares["C"]) > 0.97
    assert "Not held at its load: A (board" in told(file) and "Every cell is held" in told(file)
    assert [device["state"] for device in answer("status", file.address)["devices"]] == ["active"] * 3


@both_wirings
@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply", "disconnect", "power_cycle"])
def test_no_fault_of_the_bus_ends_the_tracking_or_mixes_up_cells(tmp_path, wiring, kind):
    faults = [{"kind": kind, "instrument": "tracker"} | when for when in ({"at": "1h"}, {"at": "1.9h", "for": "20min"})]
    areas = [cell | {"area_cm2": 0.05 * 2**n} for n, cell in enumerate(WIRINGS[wiring]["devices"]["channels"])]
    file = boards(tmp_path, wiring, faults, t80=["500h"] * 3, devices={"channels": areas}, schedule={"every": "2h"})
    assert not simulate_campaign(file, rounds=3).violations
    with opened(file.address.path) as record:
        for name, cell in record.settings.cells.items():
            course = tracked_course(record, name)
            assert course.time_h[-1] > 3.5
            assert -1e3 * course.current_a / cell.area_cm2 == pytest.approx(np.full(course.time_h.size, 19), rel=0.2)


ONE_METER = {"instruments": {"tracker": None}, "devices": {"channels": [{"channel": "101", "name": "A"}]}}


@pytest.mark.parametrize(("wiring", "changes"), [("beside", {}), ("alone", {}), ("beside", ONE_METER)])
def test_verdicts_can_rest_on_the_tracked_power(tmp_path, wiring, changes):
    """Sweeps read these slow cells a few per cent high, and the tracked power is the settled one."""
    lives = ["10h"] if changes else ["10h", "14h", "500h"]
    plan = {"scheme": "type1", "ideal_time": "32h"}
    file = boards(tmp_path, wiring, t80=lives, failure=TRACKED, plan=plan, **changes)
    settled = {}

    def note_the_truth(state, decision):
        volts = np.linspace(0, 1.2, 600)
        channel = file.settings.cells["A"].channel
        settled[decision.round] = max(-volts * bench.world.steady_curve(channel)(volts)) * 1e3 / 0.16

    with virtual_rig(file) as (bench, clock):
        run_campaign(file, clock, bench.link, after_round=note_the_truth)
    assert not bench.world.violations
    with opened(file.address.path) as record:
        visits = record.store.all(Visit, cell="A")
    assert [visit.efficiency for visit in visits] == pytest.approx([settled[v.round] for v in visits], rel=0.012)
    assert np.mean([visit.voc_v * visit.jsc_ma_cm2 * visit.ff / visit.efficiency for visit in visits]) > 1.005
    assert answer("status", file.address)["devices"][0]["t80_h"] == pytest.approx(20, rel=0.08)
    assert answer("replay", file.address)["agrees"] and min(shares_held(file).values()) > 0.96


def test_the_report_shows_both_series_and_says_where_they_differ(tmp_path):
    """Behind a lead that corrodes, a board gets less power than the source meter finds in the cell."""
    plan = {"scheme": "type1", "ideal_time": "32h"}
    file = boards(tmp_path, "beside", t80=["14h", "14h", "500h"], failure=TRACKED, plan=plan)
    loaded = Board._loaded

    def through_a_corroding_lead(board, set_v, point_s):
        volts, amps = loaded(board, set_v, point_s)
        return volts, amps * (1 - 0.004 * clock.time_h() * (board.channel == "101"))

    with virtual_rig(file) as (bench, clock), patch.object(Board, "_loaded", through_a_corroding_lead):
        run_campaign(file, clock, bench.link)
    with opened(file.address.path) as record:
        table, remark = load_blocks(Campaign(record))
    lives = {row[0]: row[3:5] for row in table.rows}
    assert [float(life) for life in (*lives["B"], lives["A"][0])] == pytest.approx([28] * 3, rel=0.08)
    assert float(lives["A"][1]) < 22 and "rest on the held power" in remark.text and "10 % for A. " in remark.text
    (other := tmp_path / "sweeps.toml").write_text('failure.source = "sweeps"')
    replayed = answer("replay", file.address, "--with", other)
    assert replayed["devices"][0]["t80_h"] == pytest.approx(replayed["devices"][1]["t80_h"], rel=0.03)  # twin cells
    assert sunsoak("report", file.address, "-o", tmp_path / "report.html").code == 0


def test_a_cell_whose_board_is_off_its_contacts_is_not_taken_for_dead(tmp_path):
    file = boards(tmp_path, "beside", t80=["500h"] * 3, failure=TRACKED)

    def pull_a_lead(state, decision):
        board = bench.servers["tracker"].device.boards[4]
        board.power_on()
        board.channel = "nothing"

    with virtual_rig(file) as (bench, clock):
        run_campaign(file, clock, bench.link, 9, pull_a_lead)
    devices = answer("status", file.address)["devices"]
    assert [device["state"] for device in devices] == ["lost", "active", "active"]


def test_a_power_cut_of_the_boards_just_before_a_round_costs_no_tracked_reading(tmp_path):
    cut = {"kind": "power_cycle", "instrument": "tracker", "at": "3.99h"}
    file = boards(tmp_path, "alone", [cut], failure=TRACKED)
    simulate_campaign(file, rounds=2)
    with opened(file.address.path) as record:
        assert [visit.status for visit in record.store.all(Visit, round=1)] == ["ok"] * 3


def test_boards_witness_a_lamp_that_is_switched_by_hand(tmp_path):
    lamp = {"lamp": {"model": "manual", "resource": None, "current_a": None, "warmup": None}}
    dark = {"kind": "lamp_out", "at": "1h", "for": "2h"}
    file = boards(tmp_path, "alone", [dark], instruments=lamp, devices={"reference_channel": None})
    simulate_campaign(file, rounds=2)
    assert "The lamp is dark" in told(file) and "The light is back" in told(file)
    assert answer("status", file.address)["age_h"] == pytest.approx(2, abs=0.2)


def test_two_campaigns_share_the_boards(tmp_path):
    one = boards(tmp_path / "one", "alone", name="one")
    other = boards(
        tmp_path / "other", "alone", name="other", t80=["50h"], devices={"channels": [5]}, sweep={"points": 20}
    )
    world = simulate_campaigns([one, other], rounds=3)
    assert min((shares_held(one) | shares_held(other)).values()) > 0.95
    assert not world.violations and not world._holds


def test_a_board_that_was_left_on_is_switched_off_before_its_cell_is_swept(tmp_path):
    file = boards(tmp_path, "beside")
    with Bench(file, clock := VirtualClock()) as bench:
        for message in ("D#LOAD:MODE\t5", "D#OUTP\t1", *["D#*SBR?"] * 5):
            bench.servers["tracker"].device.handle(message)
        assert bench.world._holds
        assert not check_rig(file, clock, bench.link).problems and not bench.world.violations


@both_wirings
def test_check_finds_each_board_its_range_and_its_cell(tmp_path, wiring):
    file = boards(tmp_path, wiring)
    found = answer("check", file.path, "--simulate")
    assert found["ok"] and "OPET_R1.4B" in found["instruments"]["tracker"]
    assert found["instruments"]["tracker B"].startswith("board 0" if wiring == "beside" else "board 1")
    assert all("mA" in found["instruments"][f"tracker {name}"] for name in "ABC")
    with Bench(file, clock := VirtualClock()) as bench:
        del bench.servers["tracker"].device.boards[0]
        problems = check_rig(file, clock, bench.link).problems
    assert "cannot be read: board 0 at" in problems[0] and "does not answer" in problems[0]


def test_check_finds_two_boards_that_are_on_each_others_cells(tmp_path):
    file = boards(tmp_path, "beside")
    with Bench(file, clock := VirtualClock()) as bench:
        on_bus = bench.servers["tracker"].device.boards
        on_bus[0], on_bus[4] = on_bus[4], on_bus[0]
        problems = check_rig(file, clock, bench.link).problems
    assert len(problems) == 2 and all("another cell" in problem for problem in problems)


@pytest.mark.parametrize(
    ("wiring", "changes", "words"),
    [
        ("alone", {"devices": {"channels": ["101"]}}, "channel 101 needs a board"),
        ("alone", {"devices": {"polarity": "inverted"}, "safety": {"min_v": -2.0}}, "inverted"),
        ("alone", {"sweep": {"hold": "5s"}}, "sweep.hold: needs a source meter"),
        ("alone", {"load": {"mode": "fixed", "voltage_v": -0.1}}, "below 0 V"),
        ("alone", {"instruments": {"switch": {"model": "numato"}}}, "needs a source meter"),
        ("alone", {"failure": TRACKED, "load": {}}, "needs every cell to be held"),
        ("beside", {"devices": {"channels": ["101:105"]}}, r"2 cells \(104, 105\) would share"),
    ],
)
def test_what_boards_cannot_do_is_refused_with_the_reason(tmp_path, wiring, changes, words):
    with pytest.raises(InputError, match=words):
        wire(boards(tmp_path, wiring, **changes))
