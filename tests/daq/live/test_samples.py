"""Substrates and batches that come and go, against the simulator's truth."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.campaigns import campaign as campaign_file
from benchmarks.campaigns import write_campaign
from daq.record.record import opened
from daq.settings.campaign import CampaignFile
from daq.simulation.campaign import simulate_campaign
from daq.simulation.cells import cells_of
from tests.commands import answer, refusal, states
from tests.daq.live.lab import Campaign, assert_hold, open_alerts

WHY = "--why", "as it happened"


def substrate(name, first, pixels=2, **more):
    return {"channels": f"{first}:{first + pixels - 1}", "substrate": name} | more


def lab(folder, cells, lives=None, faults=(), **changes):
    simulation = {"noise": 0, "faults": list(faults), "t80": lives and [f"{life}h" for life in lives]}
    simulation |= changes.pop("simulation", {})
    return Campaign(write_campaign(folder, devices={"channels": cells}, simulation=simulation, **changes))


def by_name(status):
    return {device["name"]: device for device in status["devices"]}


def verdicts_of(campaign):
    with opened(campaign.db) as record:
        state = record.state()
    return {state.setup.name(cell.name): cell for cell in state.verdicts.cells}


def series(folder, *columns):
    """Cells that start at these efficiencies, and lose a fifth in so many hours."""
    hours = np.arange(0, 2000, 2.0)
    table = np.column_stack([hours, *(initial * 0.8 ** (hours / life) for initial, life in columns)])
    header = ",".join(["time_h", *(f"cell {n}" for n in range(len(columns)))])
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "cells.csv", table, delimiter=",", header=header, comments="")
    return {"series": "cells.csv"}


def test_a_day_off_the_rig_is_no_age_and_the_cells_get_their_own_time(tmp_path):
    campaign = lab(tmp_path, [substrate("A", 101), substrate("B", 103)], [66, 900, 66, 900], plan={"ideal_time": "96h"})
    campaign.run(3)
    answer("unmount", campaign.db, "A", *WHY)
    campaign.run(2)
    assert [cell.mounted for cell in verdicts_of(campaign).values()] == [False, False, True, True]
    assert {row["cell"] for row in campaign.table("measurements") if row["round"] > 2} == {"B-1", "B-2"}
    answer("mount", campaign.db, "A-*", "--channels", "105:106", *WHY)
    under_way = campaign.run(4)
    assert list(states(under_way).values()) == ["failed", "active", "failed", "withdrawn"]
    assert [each["cell"] for each in under_way["take_out"]] == ["B"] and not campaign.alerts()
    cells = by_name(status := campaign.run())
    assert_hold([cells["A-1"], cells["B-1"]], [66, 66])
    assert [cells[name]["lower_h"] for name in ("A-2", "B-2")] == approx([96, 96], abs=0.1)
    assert status["time_h"] == approx(120, abs=0.1) and cells["A-1"]["channel"] == "105" and campaign.agrees()
    told = [event["text"] for event in campaign.table("events") if event["topic"] in ("take out", "finish")]
    assert told[0] == "Completed: B-2. Take out: B." and "2 failed, 2 completed" in told[1]
    answer("report", campaign.db, "-o", tmp_path / "report.html")
    assert "cell A-1 was off the rig from 24.0 h" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_spell_off_the_rig_can_be_told_afterwards(tmp_path):
    faults = [{"kind": "open_contact", "channel": "101", "at": "30h", "for": "48h"}]
    campaign = lab(tmp_path, ["101:103"], [100, 900, 900], faults)
    assert states(campaign.run(7))["101"] == "lost"
    assert answer("unmount", campaign.db, "101", "--at", "30h", *WHY)["revisions"][0]["after"] == "on test"
    campaign.run(1)
    answer("mount", campaign.db, "101", "--at", "78h", *WHY)
    assert_hold(campaign.run(7)["devices"][:1], [100])
    assert verdicts_of(campaign)["101"].t80_h == approx(100, abs=1) and campaign.agrees()


@pytest.mark.parametrize("edits_the_file", [False, True])
def test_a_swap_is_asked_about_and_once_told_both_histories_are_right(tmp_path, edits_the_file):
    cells = [{"channel": "101", "name": "A", "group": "new"}, {"channel": "102", "name": "B", "group": "old"}, "103"]
    faults = [{"kind": "swap", "channel": "101", "with": "102", "at": "50h"}]
    simulation = series(tmp_path, (18, 210), (13, 150), (17, 900))
    campaign = lab(tmp_path, cells, None, faults, simulation=simulation)
    asked = campaign.run(13)
    assert set(states(asked).values()) == {"active"} and "A and B" in open_alerts(asked)["swap"]["text"]
    if edits_the_file:
        exchanged = [cells[0] | {"channel": "102"}, cells[1] | {"channel": "101"}, "103"]
        lab(tmp_path, exchanged, None, faults, simulation=simulation)
        assert "B A --channels 101,102 --at" in refusal("amend", campaign.path, *WHY).replace("\n", " ")
    campaign.follow("swap")
    found = by_name(status := campaign.run(6))
    assert [(found[name]["channel"], found[name]["group"]) for name in "AB"] == [("102", "new"), ("101", "old")]
    assert [found[name]["t80_h"] for name in "AB"] == approx([210, 150], abs=1)
    assert not status["alerts"] and campaign.agrees()
    for name, initial, life in (("A", 18, 210), ("B", 13, 150)):
        own = [row for table in ("readings", "measurements") for row in campaign.table(table) if row["cell"] == name]
        assert [row["pce_percent"] for row in own] == approx(
            [initial * 0.8 ** (row["age_h"] / life) for row in own], rel=0.005
        )


def test_a_holder_that_goes_back_askew_is_asked_about_and_once_told_moves_no_lifetime(tmp_path):
    levels = dict(zip(map(str, range(101, 107)), (0.92, 1.08, 0.95, 1.04, 0.93, 1.0), strict=True))
    faults = [{"kind": "cell_light", "channel": each, "level": level, "at": "200h"} for each, level in levels.items()]
    faults += [{"kind": "photodiode_drop", "level": 0.96, "at": "200h"}]
    realistic = {"lab": "realistic", "sudden_death": 0, "early_change": 0, "wander": 0.005, "noise": 0.002}
    plain, moved = (
        lab(tmp_path / name, ["101:106"], range(350, 501, 30), own, simulation=realistic, schedule={"every": "24h"})
        for name, own in (("plain", []), ("moved", faults))
    )
    expected = [device["t80_h"] for device in plain.run(25)["devices"]]
    assert list(open_alerts(moved.run(25))) == ["cell light"]
    moved.follow("cell light")
    status = moved.status()
    # Each step is known to the cell's wander from one reading to the next: 0.5 % of Jsc is 2.5 % of a life.
    assert [device["t80_h"] for device in status["devices"]] == approx(expected, rel=0.075)
    assert not status["alerts"] and moved.agrees()


def test_a_late_batch_gets_its_whole_time(tmp_path):
    first = [substrate("A", 101, batch=1)]
    campaign = lab(tmp_path, first, [900, 900], plan={"ideal_time": "96h"})
    campaign.run(4)
    lab(tmp_path, [*first, substrate("B", 103, batch=2)], [900, 900, 90, 900], plan={"ideal_time": "96h"})
    answer("amend", campaign.path, *WHY)
    assert campaign.run(2)["predicted_end_h"]["upper"] == approx(132, abs=0.1)
    cells = by_name(campaign.run())
    assert_hold([cells["B-1"]], [90])
    assert [cells[name]["lower_h"] for name in ("A-1", "B-2")] == approx([96, 96], abs=0.1)
    assert campaign.agrees()


@pytest.mark.parametrize("keeps_the_old_line", [True, False])
@pytest.mark.parametrize("unmounts", [True, False])
def test_a_dead_cells_channel_takes_a_new_cell(tmp_path, keeps_the_old_line, unmounts):
    faults = [{"kind": "short", "channel": "103", "at": "0h"}]
    campaign = lab(tmp_path, ["101:103"], [900] * 3, faults)
    assert states(campaign.run(3))["103"] == "excluded"
    if unmounts:
        answer("unmount", campaign.db, "103", *WHY)
    old = ["101:103"] if keeps_the_old_line else ["101:102"]
    lab(tmp_path, [*old, {"channel": "103", "name": "new"}], [900] * (2 + keeps_the_old_line) + [30], faults)
    assert "new was added on channel 103" in answer("amend", campaign.path, *WHY)["message"]
    status = campaign.run(5)
    assert states(status) == {"101": "active", "102": "active", "103": "excluded", "new": "failed"}
    assert by_name(status)["new"]["t80_h"] == approx(30, abs=1) and campaign.agrees()


def test_a_free_channel_takes_a_cell_of_another_campaign(tmp_path):
    old = lab(tmp_path / "old", ["101:103"], [900] * 3)
    old.run(2)
    new = lab(tmp_path / "new", ["103:104"], [30, 900], name="new")
    assert "both use the channel 103" in refusal("check", old.path, new.path, "--simulate")
    answer("unmount", old.db, "103", *WHY)
    answer("check", old.path, new.path, "--simulate")
    answer("run", old.path, new.path, "--simulate", "--rounds", 4)
    assert_hold(new.status()["devices"][:1], [30])
    assert "both use the channel 103" in refusal("mount", old.db, "103", *WHY)


def test_a_test_waits_a_while_for_its_last_cells_and_opens_again_when_they_are_back(tmp_path):
    campaign = lab(tmp_path, ["101:102"], [54, 66])
    campaign.run(2)
    answer("unmount", campaign.db, "*", *WHY)
    assert "off the rig" in open_alerts(campaign.run(3))
    assert campaign.run()["state"] == "finished"
    assert answer("mount", campaign.db, "*", *WHY)["state"] == "running"
    assert_hold(campaign.run()["devices"], [54, 66])
    assert campaign.agrees()


def test_a_simulation_that_is_running_follows_the_commands(tmp_path):
    campaign = lab(tmp_path, ["101:102"], [54, 900])
    commands = {1: ["unmount", campaign.db, "101"], 3: ["mount", campaign.db, "101", "--channels", "107"]}

    def operator(state, decision):
        if decision.round in commands:
            answer(*commands[decision.round], *WHY)

    world = simulate_campaign(CampaignFile.read(campaign.path), 9, operator)
    assert world.truth("107").exposure_h == approx(72, abs=0.1) and "101" not in world.cells
    assert campaign.run(1)["devices"][0]["t80_h"] == approx(54, abs=1)


def test_a_bad_move_is_refused_and_changes_nothing(tmp_path):
    campaign = lab(tmp_path, [substrate("A", 101), substrate("B", 103)], [900] * 4)
    campaign.run(3)
    answer("unmount", campaign.db, "A", "--at", "20h", *WHY)
    for arguments, words in (
        (("unmount", "A"), "off the rig already"),
        (("unmount", "C*"), "unknown cell"),
        (("unmount", "B", "--at", "99h"), "future"),
        (("mount", "B"), "already"),
        (("mount", "A", "--at", "10h"), "before the last move"),
        (("mount", "A", "--channels", "105"), "1 channels for the 2 cells"),
        (("mount", "A", "--channels", "105,105"), "one channel"),
        (("mount", "A", "--channels", "104:105"), "has the cell B-2"),
        (("mount", "A", "--channels", "139:140"), "'140' is used twice"),
        (("mount", "A", "--channels", "105,OUTP ON"), "OUTP ON"),
        (("mount", "A", "--channels", "9:1"), "--channels"),
        (("recalibrate", "--at", "1h"), "--at needs the cells"),
        (("recalibrate", "B", "--suns", "9"), "--suns"),
    ):
        assert words in " ".join(refusal(arguments[0], campaign.db, *arguments[1:], *WHY).split())
    lab(tmp_path, [substrate("A", 101), substrate("B", 103), substrate("C", 104)], [900] * 6)
    assert "used twice, by B-2 and C-1" in " ".join(refusal("amend", campaign.path, *WHY).split())
    assert [each["kind"] for each in campaign.status()["statements"]] == ["unmount"] * 2


def test_a_pixel_that_starts_far_below_its_group_is_excluded_and_named(tmp_path):
    cells = [substrate("A", 101, 3, group="good"), substrate("B", 104, group="poor")]
    simulation = series(tmp_path, (20, 900), (21, 900), (1.3, 20), (8, 900), (7, 900))
    campaign = lab(tmp_path, cells, simulation=simulation)
    status = campaign.run(4)
    assert [name for name, state in states(status).items() if state != "active"] == ["A-3"]
    assert "under 50% of its group's median" in by_name(status)["A-3"]["reason"] and status["plan"]["n"] == 4
    lab(tmp_path, cells, simulation=simulation, failure={"min_initial": 0})
    answer("amend", campaign.path, *WHY)
    assert states(campaign.run(1))["A-3"] == "failed" and campaign.agrees()


def test_a_plan_by_cell_names_a_substrate_once_all_of_its_cells_have_left(tmp_path):
    cells = [substrate(name, 101 + 2 * place) for place, name in enumerate("ABCD")]
    campaign = lab(tmp_path, cells, [30, 42, *[900] * 6], plan={"failures": 3, "removals": [1, 4, 0], "seed": 1})
    assert not campaign.run(4)["take_out"]
    status = campaign.run(1)
    busy = {name[0] for name, state in states(status).items() if state == "active"}
    assert {each["cell"] for each in status["take_out"]} == set("BCD") - busy != set()


def test_a_plan_by_substrate_runs_and_replays(tmp_path):
    cells = [substrate(name, 101 + 3 * place, 3) for place, name in enumerate("ABCD")]
    plan = {"scheme": "adaptive", "unit": "substrate", "failures": 2, "removals": [1, 1], "ideal_time": "500h"}
    campaign = lab(tmp_path, cells, [30, 42, 900, *[78, 90, 900] * 3], plan=plan)
    one, two, *_, last = (status := campaign.run())["decisions"]
    assert (one["failed"], one["withdrawn"], two["failed"]) == (["A-1"], [], ["A-2"])
    assert two["withdrawn"] in [[f"{name}-{pixel}" for pixel in (1, 2, 3)] for name in "BCD"]
    assert (last["time_h"], last["finished"], status["plan"]["n"]) == (96, True, 4) and campaign.agrees()


def test_substrates_and_batches_scatter_as_much_as_the_file_says(tmp_path):
    lines = [substrate(f"S{n}", 2 * n + 1, batch=n // 2) for n in range(400)]
    simulation = {"t80": ["100h"] * 800, "substrate_scatter": 0.2, "batch_scatter": 0.3}
    cells = cells_of(
        campaign_file(tmp_path, devices={"channels": lines, "reference_channel": None}, simulation=simulation)
    )
    logs = np.log([cell.t80_h / 100 for cell in cells.values()]).reshape(200, 2, 2)
    assert np.ptp(logs, axis=2).max() == 0
    assert np.std(logs[:, 0, 0] - logs[:, 1, 0]) / np.sqrt(2) == approx(0.2, rel=0.2)
    assert np.std(logs.mean(axis=(1, 2))) == approx(np.sqrt(0.3**2 + 0.2**2 / 2), rel=0.2)


def test_a_quarter_of_a_year_of_batches_that_come_and_go(tmp_path):
    """Every two weeks, a batch of two substrates takes over eight of 24 channels, and another is out for two days."""
    keys = {
        "schedule": {"every": "48h"},
        "plan": {"ideal_time": "900h"},
        "sweep": {"points": 24, "directions": "forward"},
    }
    keys["simulation"] = {"params": {"scale": 800, "shape": 4}, "substrate_scatter": 0.15, "batch_scatter": 0.1}
    lines, channels, truth = [], {}, {}

    def run(rounds):
        """Notes each cell's true life, and its true age whenever it has just been read."""
        world = simulate_campaign(CampaignFile.read(campaign.path), rounds)
        for name, cell in verdicts_of(campaign).items():
            if cell.mounted:
                truth[name] = world.truth(channels[name])
                assert cell.state != "active" or cell.age_h == approx(truth[name].exposure_h, abs=0.1)

    for batch in range(5):
        first = 101 + 8 * (batch % 3)
        lines += [
            substrate(f"B{batch}{side}", first + 4 * n, 4, batch=batch, group=side) for n, side in enumerate("ab")
        ]
        campaign = lab(tmp_path, lines, **keys)
        channels |= {name: cell.channel for name, cell in CampaignFile.read(campaign.path).settings.cells.items()}
        if batch:
            answer("amend", campaign.path, *WHY)
        run(4)
        answer("unmount", campaign.db, f"B{batch}a", *WHY)
        run(1)
        answer("mount", campaign.db, f"B{batch}a", *WHY)
        run(3)
    run(None)
    status = campaign.status()
    assert status["state"] == "finished" and status["time_h"] > 2190 and len(truth) == 40 and status["failures"] > 20
    for name, device in by_name(status).items():
        assert device["lower_h"] < truth[name].t80_h <= (device["upper_h"] or np.inf)
        assert device["upper_h"] or 899 < device["lower_h"] < 949
    assert not campaign.alerts() and campaign.agrees()


def test_a_finished_campaign_takes_a_new_batch_on_its_channels(tmp_path):
    campaign = lab(tmp_path, [substrate("A", 101)], [900, 900], plan={"ideal_time": "48h"})
    campaign.run()
    lab(tmp_path, [substrate("A", 101), substrate("B", 101)], [900, 900, 30, 900], plan={"ideal_time": "48h"})
    assert answer("amend", campaign.path, *WHY)["state"] == "running"
    cells = by_name(campaign.run())
    assert_hold([cells["B-1"]], [30])
    assert [cells[name]["lower_h"] for name in ("A-1", "A-2", "B-2")] == approx([48] * 3, abs=0.1) and campaign.agrees()


def test_substrates_can_be_named_under_way_without_making_new_cells(tmp_path):
    campaign = lab(tmp_path, ["101:104"], [900] * 4)
    campaign.run(2)
    answer("withdraw", campaign.db, "104")
    campaign.run(1)
    lab(tmp_path, [substrate("A", 101), substrate("B", 103)], [900] * 4)
    answer("amend", campaign.path, *WHY)
    assert states(campaign.run(1)) == {"A-1": "active", "A-2": "active", "B-1": "active", "B-2": "withdrawn"}


def test_a_restore_keeps_the_moves_that_came_after_its_backup(tmp_path):
    campaign = lab(tmp_path, ["101:102"], [900] * 2, backup={"path": "copy.db"})
    campaign.run(3)
    answer("unmount", campaign.db, "101", *WHY)
    answer("mount", campaign.db, "102", "--channels", "101", *WHY)
    campaign.db.unlink()
    answer("restore", campaign.path, "--yes")
    cells = campaign.run(1)["devices"]
    assert [(cell["mounted"], cell["channel"]) for cell in cells] == [(False, "101"), (True, "101")]


def test_a_tracked_cell_is_held_again_on_its_new_channel(tmp_path):
    campaign = lab(tmp_path, ["101:102"], [900] * 2, load={"mode": "mppt", "cells": ["101"], "every": "1h"})
    campaign.run(2)
    answer("unmount", campaign.db, "101", *WHY)
    campaign.run(1)
    answer("mount", campaign.db, "101", "--channels", "107", *WHY)
    assert not simulate_campaign(CampaignFile.read(campaign.path), 2).violations
    points = campaign.table("tracking")
    assert not [point for point in points if 12.5 < point["time_h"] < 24]
    later = [point for point in points if point["time_h"] > 24]
    assert np.median([point["time_h"] - point["age_h"] for point in later]) == approx(12, abs=0.1)
    assert all(point["current_a"] < -2e-3 for point in later)


def test_the_advice_on_cells_that_came_back_in_each_others_place_works(tmp_path):
    faults = [{"kind": "swap", "channel": "101", "with": "102", "at": "40h"}]
    campaign = lab(tmp_path, ["101:102"], None, faults, simulation=series(tmp_path, (18, 900), (13, 900)))
    campaign.run(4)
    answer("unmount", campaign.db, "*", *WHY)
    campaign.run(3)
    answer("mount", campaign.db, "*", *WHY)
    campaign.run(2)
    campaign.follow("swap")
    assert not campaign.run(1)["alerts"]


def test_a_substrates_name_stands_for_those_of_its_cells_that_a_command_can_concern(tmp_path):
    campaign = lab(tmp_path, [substrate("A", 101), "103"], [18, 900, 900])
    campaign.run(3)
    assert answer("withdraw", campaign.db, "A")["message"].count("A-") == 1
    assert [each["cell"] for each in answer("reinstate", campaign.db, "A", *WHY)["revisions"]] == ["A-2"]


def test_a_test_does_not_wait_for_a_lost_cell_that_was_unmounted(tmp_path):
    campaign = lab(tmp_path, ["101:102"], [900, 66], [{"kind": "open_contact", "channel": "101", "at": "5h"}])
    assert states(campaign.run(5))["101"] == "lost"
    answer("unmount", campaign.db, "101", *WHY)
    assert campaign.run(3)["state"] == "finished"


def test_the_reference_group_stays_when_its_cells_move_behind_the_others(tmp_path):
    campaign = lab(tmp_path, [substrate("A", 101, group="control"), substrate("B", 103, group="target")])
    campaign.run(2)
    answer("mount", tmp_path / "test.db", "A", "--channels", "105:106", *WHY)
    assert campaign.run(1)["answer"]["comparisons"][0]["reference"] == "control"
    answer("export", tmp_path / "test.db", "-o", tmp_path / "out", "--format", "csv")
    assert answer("t80", tmp_path / "out" / "readings.csv")["answer"]["comparisons"][0]["reference"] == "control"


def test_a_light_that_is_too_dim_to_correct_is_a_problem_until_it_is_mended(tmp_path):
    faults = [{"kind": "cell_light", "channel": "101", "level": 0.4, "at": "30h", "for": "40h"}]
    campaign = lab(tmp_path, ["101:103"], [900] * 3, faults)
    campaign.run(4)
    assert "do not count" in campaign.follow("cell light")["warnings"][0]
    assert list(open_alerts(campaign.run(1))) == ["beyond correction"]
    mended = campaign.run(2)
    assert not mended["alerts"] and mended["devices"][0]["relative"] == approx(1, abs=0.02)
