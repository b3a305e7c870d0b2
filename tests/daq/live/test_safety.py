"""The rules of the rig's safety: on drawn sequences of moves, and on the sequences that once broke them."""

from contextlib import closing

import pytest

from analysis.errors import InputError
from benchmarks.safety import Broken, SafeRig, check
from benchmarks.undone_fixes import UNDONE
from benchmarks.watched_rig import POLL_H, ROUND_H, Layout, WatchedRig
from daq.live.operator import steering
from daq.record.record import opened
from db.rows import TrackedPoint


@pytest.fixture
def rig_with(tmp_path):
    rigs = []

    def build(names=None, **layout):
        rigs.append(WatchedRig(tmp_path, Layout(**layout)))
        rigs[-1].start(names)
        rigs[-1].wait(0.1)
        return rigs[-1]

    yield build
    for rig in rigs:
        rig.close()
        assert not rig.world.violations


def problems(rig, name):
    return " ".join(problem.text for problem in rig.health(name).problems)


def test_drawn_sequences_break_no_rule():
    check(sequences=10, from_seed=0)


@pytest.mark.parametrize("load", ["boards", "alone"])
def test_boards_that_track_on_through_a_kill_are_off_before_any_sweep(rig_with, load):
    rig = rig_with(campaigns=2, load=load)
    rig.wait(1.0)
    rig.kill()
    boards = [rig.bench.servers["tracker"].device.boards[address] for address in range(4)]
    rig.wait(ROUND_H)
    assert all(board.is_on for board in boards)
    rig.start()
    rig.wait(0.6)
    assert all(run.rounds_taken for run in rig.controller.runs) and all(board.is_on for board in boards)
    with opened(rig.files["b"].address) as record:
        assert sum(point.held_h for point in record.store.all(TrackedPoint, cell="103")) < 1.7
    rig.pause("a", whole_rig=True)
    rig.wait(0.01)
    assert not any(board.is_on for board in boards)


# For each fix: the rule that must notice its absence, a rig, and the machine's own moves.
UNSAFE = {
    "cutout": (2, Layout(), False, [("amend_the_cutout", 0, 65.0, 0.2)]),
    "probe": (3, Layout(), False, [("fault", ("probe_off", ""), None, 0.9)]),
    "pause": (1, Layout(campaigns=2), False, [("pause", 0, True, {"lamp", "heater"}, 0.2), ("abort", 0, 0.2)]),
    "cycle": (1, Layout(campaigns=2, cycle=True), False, [("pause", 0, False, {"lamp"}, 1.0)]),
    "trip": (
        7,
        Layout(campaigns=2),
        True,
        [("fault", ("overheat", ""), 0.5, 0.9), ("restart", False, None, False, 0.2), ("abort", 0, 0.2)],
    ),
    "lamp": (2, Layout(campaigns=2, load="own"), False, [("amend_the_lamp", 0, 0.66, True, 0.2)]),
    "tracker": (4, Layout(load="main"), False, [("fault", ("short", "101"), None, 0.9)]),
}


def play(layout, late, moves):
    machine = SafeRig()
    try:
        machine.build(layout, late)
        for move, *arguments in moves:
            getattr(machine, move)(*arguments)
            machine.the_instruments_have_the_settings_of_the_record()
            machine.health_tells_the_present()
    finally:
        machine.teardown()


@pytest.mark.parametrize("fix", UNDONE)
def test_the_rules_hold_with_each_fix_and_are_broken_without_it(fix):
    number, *sequence = UNSAFE[fix]
    play(*sequence)
    with UNDONE[fix](), pytest.raises(Broken, match="rule [17]" if fix == "trip" else f"rule {number}"):
        play(*sequence)


@pytest.mark.parametrize("why", ["not named", "aborted", "damaged"])
@pytest.mark.parametrize("away_h", [None, 0.3])
def test_the_meter_of_a_campaign_that_is_left_out_after_a_kill_is_switched_off(rig_with, why, away_h):
    rig = rig_with(campaigns=2, load="own")
    rig.kill()
    assert rig.world.held_v("101") > 0.5
    if why == "aborted":
        rig.abort("a")
    if why == "damaged":
        rig.files["a"].address.path.write_bytes(bytes(8192))
    if away_h:
        rig.fault("timeout", "smu2", away_h)
    rig.start(None if why == "damaged" else ["b"])
    rig.wait(away_h + POLL_H + 0.01 if away_h else 0.0)
    assert rig.running == ["b"] and rig.world.held_v("101") == 0


def test_a_damaged_database_does_not_stop_campaigns_that_still_wait_for_their_first_round():
    play(Layout(campaigns=3, photodiode=False, load="boards"), False, [("restart", False, 0, True, 0.2)])


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_of_two_amendments_that_are_heard_together_the_later_one_sets_the_lamp(rig_with, order):
    rig = rig_with(campaigns=2)
    for name, current_a in zip(order, (0.66, 0.68), strict=True):
        for each in rig.names:
            rig.edit(each, current_a=current_a)
        rig.amend(name)
    rig.wait(POLL_H)
    assert rig.lamp_a == pytest.approx(0.68)


@pytest.mark.parametrize("paused", [False, True])
def test_a_lower_cutout_of_any_campaign_reaches_the_heater(rig_with, paused):
    rig = rig_with(campaigns=2)
    if paused:
        rig.pause("a", whole_rig=True)
    rig.edit("b", cutout_c=65.0)
    rig.amend("b")
    rig.wait(0.01)
    assert rig.world.cutout_c == pytest.approx(65, abs=0.1) and rig.is_heater_on
    rig.fault("overheat")
    rig.wait(3 * POLL_H)
    assert not rig.is_heater_on and "heater" in problems(rig, "a")


def test_a_sensor_that_falls_off_trips_the_heater_until_resume(rig_with):
    rig = rig_with()
    rig.fault("probe_off")
    rig.wait(0.6)
    assert not rig.is_heater_on and "its sensor stays at 26.0 °C" in problems(rig, "a")
    rig.mend()
    rig.kill()
    rig.start()
    rig.wait(0.3)
    assert not rig.is_heater_on
    rig.resume("a")
    rig.wait(0.01)
    assert rig.is_heater_on and "sensor" not in problems(rig, "a")


@pytest.mark.parametrize("physics", [{"stage_lag_s": 3 * 3600.0}, {"stage_offset_k": -8.0}])
def test_a_stage_that_is_slow_or_stops_short_does_not_trip(tmp_path, physics):
    with closing(WatchedRig(tmp_path, Layout())) as rig:
        vars(rig.world.physics).update(physics)
        rig.start()
        rig.wait(3.0)
        assert rig.is_heater_on


@pytest.mark.parametrize("fault", ["overheat", "heater_open"])
def test_a_trip_outlives_an_amendment_a_restart_and_the_campaign_that_saw_it(rig_with, fault):
    rig = rig_with(["a"], campaigns=2)
    rig.fault(fault, hours=0.5)
    rig.wait(0.6)
    rig.edit("a", area_cm2=0.15)
    rig.amend("a")
    rig.wait(0.2)
    rig.stop()
    rig.abort("a")
    rig.start(["a", "b"])
    rig.wait(0.3)
    rig.stop()
    rig.start(["b"])
    rig.wait(0.3)
    assert not rig.is_heater_on
    rig.resume("b")
    rig.wait(0.01)
    assert rig.is_heater_on
    rig.kill()
    rig.start(["a", "b"])  # a's record still has the trip, and b's says that it was lifted
    rig.wait(0.01)
    assert rig.is_heater_on


@pytest.mark.parametrize("whole_rig", [False, True])
@pytest.mark.parametrize("controller", ["running", "killed"])
def test_what_was_switched_off_in_a_pause_stays_off_until_resume(rig_with, whole_rig, controller):
    rig = rig_with(campaigns=2)
    if controller == "killed":
        rig.kill()
    rig.pause("a", whole_rig)
    rig.switch_off("lamp")
    rig.switch_off("heater")
    rig.edit("a", area_cm2=0.15)
    for give in (rig.pause, rig.amend, rig.abort, lambda _: rig.controller or rig.start(["b"])):
        give("a")
        rig.wait(0.2)
        assert not rig.is_lamp_on and not rig.is_heater_on
    assert not rig.health("b").measuring
    rig.resume("b")
    rig.wait(0.01)
    assert rig.is_lamp_on and rig.is_heater_on


def test_a_pause_in_which_nothing_was_switched_off_ends_with_its_campaign(rig_with):
    rig = rig_with(campaigns=2)
    rig.pause("a")
    rig.abort("a")
    rig.wait(0.2)
    rig.stop()
    rig.start()
    rig.wait(0.2)
    assert rig.is_lamp_on and rig.is_heater_on and not problems(rig, "b")


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_an_amended_lamp_keeps_its_current(rig_with, order):
    rig = rig_with(campaigns=2, load="own")
    for name in order:
        rig.edit(name, current_a=0.6)
    for name in order:
        rig.amend(name)
        rig.wait(0.01)
        assert rig.lamp_a == 0.6


@pytest.mark.parametrize("load", ["main", "own"])
@pytest.mark.parametrize("fault", [("short", "101"), ("lamp_out",)])
def test_a_tracked_cell_that_gives_no_power_is_let_go_within_a_poll_and_taken_up_again(rig_with, load, fault):
    rig = rig_with(load=load)
    assert rig.world.held_v("101") > 0.7
    rig.fault(*fault, hours=0.7)
    rig.wait(POLL_H)
    for _ in range(10):
        assert rig.world.held_v("101") == 0
        rig.wait(0.05)
    rig.wait(0.6)
    assert rig.world.held_v("101") > 0.7
    with opened(rig.files["a"].address) as record:
        assert all(point.current_a < 1e-5 for point in record.store.all(TrackedPoint) if point.time_h > 0.45)


def test_an_error_in_one_campaign_sets_only_that_one_aside(rig_with):
    rig = rig_with(campaigns=2)
    first, second = rig.controller.runs
    first.close_round = lambda: 1 / 0
    rig.wait(2 * ROUND_H)
    assert (first.rounds_taken, second.rounds_taken) == (1, 3) and rig.is_lamp_on
    assert "stopped on an error" in problems(rig, "a") and rig.health("b").measuring
    rig.pause("a", whole_rig=True)  # which still concerns the rig
    rig.wait(ROUND_H)
    assert second.rounds_taken == 3


def test_a_kill_before_time_zero_does_not_pass_for_a_rig_that_is_off(tmp_path):
    with closing(WatchedRig(tmp_path, Layout())) as rig:
        rig.start()
        rig.wait(0.002)
        rig.kill()
        assert rig.is_lamp_on and rig.is_heater_on
        assert "The lamp and the heater were left on" in problems(rig, "a")


@pytest.mark.parametrize(("load", "is_told"), [("own", True), ("main", True), ("boards", False), ("none", False)])
def test_after_a_kill_health_names_a_meter_that_holds_a_cell(rig_with, load, is_told):
    rig = rig_with(load=load)
    rig.kill()
    assert ("may still hold its cell" in problems(rig, "a")) is is_told


def test_a_pause_that_the_rigs_controller_would_not_hear_promises_nothing(rig_with):
    rig = rig_with(campaigns=2)
    rig.kill()
    rig.start(["b"])
    rig.wait(0.01)
    with pytest.raises(InputError, match=r"run sunsoak pause \S+b.test.db --rig"):
        rig.pause("a", whole_rig=True)
    assert "stays off" not in rig.pause("a")


def test_the_relays_are_not_tested_while_a_silent_meter_may_still_hold_its_cell(rig_with):
    rig = rig_with(load="main")
    rig.command("a", steering.withdraw, ["102"], "")  # its sweep would show the outage, and end the round early
    rig.fault("timeout", "smu", 9.0)
    rig.wait(2 * ROUND_H)
    assert rig.world.held_v("101") > 0.5 and not rig.world.violations
