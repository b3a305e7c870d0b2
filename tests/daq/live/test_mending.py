"""Every mistake can be mended, and every alert's advice works."""

import getpass
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from benchmarks.campaigns import HEATER, SUNSOAK, write_campaign
from daq.record.questions import CLEARED
from tests.commands import answer, refusal, states, sunsoak
from tests.daq.live.lab import Campaign, assert_hold, open_alerts

LIVES = [30, 55, 70, 100]
FOUR = {"channels": ["101:104"]}


def campaign_in(folder, lives=LIVES, faults=(), **changes):
    simulation = {"noise": 0, "t80": [f"{life}h" for life in lives], "faults": list(faults)}
    simulation |= changes.pop("simulation", {})
    devices = FOUR | changes.pop("devices", {})
    return Campaign(write_campaign(folder, devices=devices, simulation=simulation, **changes))


def amend(campaign):
    return answer("amend", campaign.path, "--why", "a slip")


def dump(campaign):
    with closing(sqlite3.connect(campaign.db)) as connection:
        return list(connection.iterdump())


def test_a_mistyped_area_name_and_group_are_corrected_for_the_past_too(tmp_path):
    campaign = campaign_in(tmp_path)
    before = campaign.run(4)
    cells = [{"channel": "101", "name": "102", "area_cm2": 0.32}, {"channel": "102", "name": "101", "group": "B"}]
    campaign_in(tmp_path, devices={"channels": [*cells, "103:104"]})
    assert "sunsoak amend" in refusal("run", campaign.path, "--simulate")
    told = amend(campaign)
    assert "area_cm2 changed from 0.16 to 0.32" in told["message"] and "group" in told["warnings"][0]
    status = campaign.run()
    assert_hold(status["devices"], LIVES)
    first = status["devices"][0]
    assert (first["name"], first["initial_percent"]) == (
        "102",
        pytest.approx(before["devices"][0]["initial_percent"] / 2),
    )
    assert status["decisions"][0]["failed"] == ["102"] and campaign.agrees()
    (statement,) = status["statements"]
    assert (statement["who"], statement["kind"]) == (getpass.getuser(), "amend") and "a slip" in statement["text"]
    measured = [row["pce_percent"] for row in campaign.table("measurements") if row["cell"] == "102"]
    assert measured[0] == pytest.approx(first["initial_percent"])
    assert sunsoak("report", campaign.db, "-o", tmp_path / "r.html").code == 0
    assert "a slip" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_lower_level_brings_failed_cells_back_and_reopens_the_campaign(tmp_path):
    campaign = campaign_in(tmp_path)
    assert campaign.run()["state"] == "finished"
    campaign_in(tmp_path, failure={"level": 0.7})
    told = amend(campaign)
    assert told["state"] == "running" and len(told["revisions"]) == 4 and "after seeing the data" in told["warnings"][0]
    # The ideal cell's path gives the time to 70 %, to a few percent.
    lives = [device["t80_h"] / life for device, life in zip(campaign.run()["devices"], LIVES, strict=True)]
    assert lives == pytest.approx([1.42] * 4, rel=0.03) and campaign.agrees()


def test_a_later_end_reopens_a_finished_campaign_and_an_aborted_one_opens_too(tmp_path):
    campaign = campaign_in(tmp_path, plan={"ideal_time": "48h"})
    assert list(states(campaign.run()).values()) == ["failed", "withdrawn", "withdrawn", "withdrawn"]
    assert "no edit to record" in refusal("amend", campaign.path, "--why", "x")
    campaign.edit("48h", "200h")
    assert amend(campaign)["state"] == "running"
    campaign.run(1)
    assert answer("abort", campaign.db)["state"] == "aborted"
    assert amend(campaign)["state"] == "running"
    assert_hold(campaign.run()["devices"], LIVES)
    assert campaign.agrees()


def test_a_cell_that_is_added_has_its_own_time_zero(tmp_path):
    campaign = campaign_in(tmp_path)
    campaign.run(4)
    campaign_in(tmp_path, [*LIVES, 40], devices={"channels": ["101:105"]})
    assert "105 was added" in amend(campaign)["message"]
    campaign.run(2)
    status = campaign.run()
    assert_hold(status["devices"], [*LIVES, 40])
    assert status["devices"][4]["t80_h"] == pytest.approx(40, abs=1) and campaign.agrees()
    assert answer("fit", campaign.db)["failures"] == 5


def test_void_takes_back_a_failure_and_covers_no_later_reading(tmp_path):
    shorted = {"kind": "short", "channel": "104", "at": "20h", "for": "20h"}
    campaign = campaign_in(tmp_path, faults=[shorted])
    assert states(campaign.run(4))["104"] == "failed"
    told = answer("void", campaign.db, "104", "--from", "24h", "--to", "9999h", "--why", "tweezers lay on it")
    assert [(each["cell"], each["after"]) for each in told["revisions"]] == [("104", "on test")]
    assert_hold(campaign.run()["devices"], LIVES)
    assert [row["round"] for row in campaign.table("readings") if row["cause"] == "void"] == [
        2,
        3,
    ] and campaign.agrees()


def test_a_failure_that_later_readings_refute_is_revised_by_itself(tmp_path):
    short = {"kind": "short", "channel": "104", "at": "150h", "for": "10h"}
    status = campaign_in(tmp_path, [1000] * 4, [short]).run(16)
    (revision,) = status["revisions"]
    assert "failed" in revision["before"] and revision["after"] == "on test" and revision["reason"]
    assert [(each["failed"], each["returned"]) for each in status["decisions"]] == [(["104"], []), ([], ["104"])]


def test_reinstate_undoes_the_operators_withdrawal_and_no_other(tmp_path):
    campaign = campaign_in(tmp_path, [30, 100, 125, 140], plan={"failures": 3, "removals": "first"})
    (by_plan,) = [name for name, state in states(campaign.run(4)).items() if state == "withdrawn"]
    mine = next(name for name in ("102", "103") if name != by_plan)
    answer("withdraw", campaign.db, mine)
    campaign.run(2)
    assert "that stands" in refusal("reinstate", campaign.db, mine, by_plan, "--why", "x")
    assert answer("reinstate", campaign.db, mine, "--why", "wrong cell")["revisions"][0]["after"] == "on test"
    assert states(campaign.run())[mine] == "failed" and campaign.agrees()


def test_a_bad_argument_changes_nothing(tmp_path):
    campaign = campaign_in(tmp_path)
    campaign.run(2)
    before, why = dump(campaign), ("--why", "x")
    for arguments, words in (
        (("void", "101", "999", "--from", "0h", *why), "999"),
        (("void", "--from", "soon", *why), "--from"),
        (("void", "--from", "500h", *why), "no such reading"),
        (("void", "--from", "12h", "--to", "1h", *why), "before"),
        (("void", "--from", "0h", "--why", " "), "reason"),
        (("recalibrate", "--suns", "nan", *why), "--suns"),
        (("recalibrate", "--suns", "100", *why), "--suns"),
        (("reinstate", "101", *why), "not been withdrawn"),
    ):
        assert words in refusal(arguments[0], campaign.db, *arguments[1:])
    for changes, words in (
        ({"plan": {"seed": 5}}, "cannot be amended"),
        ({"devices": {"channels": ["101:103"]}}, "104 is missing"),
        ({"sweep": {"compliance_a": 5.0}}, "safety"),
    ):
        assert words in refusal("amend", campaign_in(tmp_path, **changes).path, *why)
    assert dump(campaign) == before


@pytest.mark.skipif(sys.platform == "win32", reason="no pty")
def test_abort_asks_first_on_a_terminal(tmp_path):
    import os
    import pty

    campaign = campaign_in(tmp_path)
    campaign.run(1)
    for reply, state in ((b"n\n", "running"), (b"y\n", "aborted")):
        ours, theirs = pty.openpty()
        os.write(ours, reply)
        subprocess.run([*SUNSOAK, "abort", campaign.db], stdin=theirs, stderr=theirs, stdout=subprocess.DEVNULL)
        os.close(ours), os.close(theirs)
        assert campaign.status()["state"] == state


def test_a_light_that_was_stated_before_the_lamp_was_raised_is_that_of_the_past(tmp_path):
    campaign = campaign_in(tmp_path, faults=[lasting("lamp_dim", "5h", level=0.85)], **HEADROOM)
    campaign.run(4)
    answer("recalibrate", campaign.db, "--suns", 0.85, "--why", "as found")
    campaign.edit('"current_a" = 0.7', '"current_a" = 0.8235')
    amend(campaign)
    assert campaign.run(2)["light_suns"] == pytest.approx(1, abs=0.005) and campaign.agrees()


def test_a_mistyped_light_can_be_corrected_rounds_later(tmp_path):
    campaign = campaign_in(tmp_path)
    campaign.run(4)
    assert "no earlier --suns" in refusal("recalibrate", campaign.db, "--correct", "--why", "a slip")
    assert answer("recalibrate", campaign.db, "--suns", 0.7, "--why", "measured")["revisions"]
    campaign.run(2)
    answer("recalibrate", campaign.db, "--correct", "--why", "it was one sun")
    assert_hold(campaign.run()["devices"], LIVES)
    assert campaign.agrees()


def test_a_resistance_in_the_shared_lead_is_named_long_before_any_cell_fails(tmp_path):
    campaign = campaign_in(tmp_path, [1000] * 4, [lasting("bad_contact", ohm=15)])
    assert "the lead that they share" in open_alerts(campaign.run(5))["contact"]["text"]


def lasting(kind, at="30h", **more):
    return {"kind": kind, "at": at, **more}


def passing(kind, **more):
    """A fault that the operator mends by hand, as its alert says, after the fifth round."""
    return lasting(kind, **more) | {"for": "25h"}


HEATED = {"instruments": {"heater": HEATER}, "stress": {"temperature_c": 65}}
HEADROOM = {"instruments": {"lamp": {"max_current_a": 1.5}}}
NO_PHOTODIODE = {"devices": {"reference_channel": None}}
# For each topic: the rig, its faults, and the edit that the alert asks for before its command.
ADVICE = [
    ("lamp", {}, [passing("lamp_out")], None),
    ("lamp", HEADROOM, [lasting("lamp_dim", level=0.7)], ('"current_a" = 0.7', '"current_a" = 1.0')),
    ("lamp fading", HEADROOM, [lasting("lamp_dim", level=0.87)], ('"current_a" = 0.7', '"current_a" = 0.8')),
    ("photodiode", {}, [lasting("photodiode_drop", level=0.5)], None),
    ("photodiode", {}, [passing("open_contact", channel="140")], None),
    ("held", NO_PHOTODIODE, [lasting("lamp_dim", level=0.9)], None),
    ("step", {}, [lasting("no_photocurrent", channel="101")], None),
    ("shared lead", {}, [passing("open_contact")], None),
    ("contact", {}, [lasting("bad_contact", channel="101", ohm=500)], None),
    ("contact", {}, [lasting("bad_contact", channel="101", ohm=20) | {"for": "25h"}], None),
    ("implausible", {}, [], ("0.016", "0.16")),
    ("readings", {}, [passing("open_contact", channel="101")], None),
    (
        "compliance",
        {"sweep": {"compliance_a": 0.003}, "devices": {"channels": [{"channel": "101", "area_cm2": 0.1}, "102:104"]}},
        [],
        ("0.003", "0.01"),
    ),
    ("sweep range", {"sweep": {"stop_v": 1.2}}, [], ("0.6", "1.2")),
    (
        "unreachable",
        {"plan": {"failures": 4}},
        [lasting("open_contact", "5h", channel="101")],
        ('"failures" = 4', '"failures" = 3'),
    ),
    (
        "noise",
        {"simulation": {"noise": 0.06}, "failure": {"confirm_rounds": 1}},
        [],
        ('"confirm_rounds" = 1', '"confirm_rounds" = 3'),
    ),
    ("overheat", HEATED, [lasting("overheat") | {"for": "2h"}], None),
    ("sensor", HEATED, [passing("sensor_fault")], None),
    ("isolation", {}, [passing("stuck_relay", channel="101")], None),
    ("link smu", {}, [passing("disconnect")], None),
]


@pytest.mark.parametrize(("topic", "rig", "faults", "edit"), ADVICE, ids=[each[0] for each in ADVICE])
def test_the_advice_of_an_alert_works(tmp_path, topic, rig, faults, edit):
    campaign = campaign_in(tmp_path, [1000] * 4, faults, **rig)
    if topic in ("sweep range", "implausible"):  # a mistake that was made under way
        campaign.run(1)
        campaign.edit(*reversed(edit))
        amend(campaign)
    alert = open_alerts(campaign.run(5))[topic]
    if edit:
        campaign.edit(*edit)
    if alert["remedy"]:
        campaign.follow(topic)
    status = campaign.run(2)
    assert topic not in open_alerts(status) and status["state"] == "running" and campaign.agrees()
    assert status["failures"] == (topic == "step" or any(fault.get("ohm") == 500 for fault in faults))


def test_every_question_has_its_advice_followed():
    assert set(CLEARED) <= {each[0] for each in ADVICE} | {
        "cell light",
        "swap",
        "off the rig",
        "beyond correction",
    }  # see test_samples
