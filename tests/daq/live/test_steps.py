"""Steps of the rig that were taken for aging, in whole campaigns."""

import re

import pytest

from benchmarks.campaigns import HEATER, write_campaign
from tests.commands import answer, states
from tests.daq.live.lab import Campaign, open_alerts

LONG = ["900h", "1000h", "1100h", "1200h", "1300h", "1400h"]


def campaign_with(folder, faults, **changes):
    return Campaign(write_campaign(folder, simulation={"t80": LONG, "faults": faults}, **changes))


@pytest.mark.parametrize("lasts", [{"for": "60h"}, {}])
def test_a_dead_led_is_a_question_and_neither_fails_nor_withdraws_a_cell(tmp_path, lasts):
    faults = [{"kind": "cell_light", "channel": each, "level": 0.75, "at": "30h"} | lasts for each in ("101", "102")]
    campaign = campaign_with(tmp_path, faults, plan={"failures": 4, "removals": [1, 1, 0, 0]})
    status = campaign.run(12)
    assert set(states(status).values()) == {"active"} and not status["decisions"] and campaign.agrees()
    (asked,) = campaign.alerts()
    assert "101 to 75% near 30" in asked["text"] and "102 to 75%" in asked["text"]
    assert bool(status["alerts"]) == (not lasts)


@pytest.mark.parametrize(("stuck", "failed"), [("140", []), ("102", []), ("101", ["101"])])
def test_a_stuck_relay_is_named_and_fails_nothing(tmp_path, stuck, failed):
    faults = [{"kind": "stuck_relay", "channel": stuck, "at": "30h", "for": "100h"}]
    faults += [{"kind": "short", "channel": channel, "at": "15h"} for channel in failed]
    campaign = campaign_with(tmp_path, faults, plan={"failures": 4, "removals": "last"})
    during = campaign.run(11)
    assert f"the relay of channel {stuck} is stuck" in open_alerts(during)["isolation"]["text"]
    assert list(open_alerts(during)) == ["isolation"] and not during["health"]["measuring"]
    after = campaign.run(2)
    assert [name for name, state in states(after).items() if state != "active"] == failed and not after["alerts"]
    assert after["devices"][-1]["lower_h"] == pytest.approx(144, abs=0.1) and campaign.agrees()


def test_a_relay_that_sticks_for_a_part_of_a_round_proves_no_short(tmp_path):
    faults = [{"kind": "short", "channel": "106", "at": "5h"}]
    faults += [{"kind": "stuck_relay", "channel": "106", "at": "23h", "for": "3605s"}]
    campaign = campaign_with(tmp_path, faults)
    status = campaign.run(3)
    assert [name for name, state in states(status).items() if state == "failed"] == ["106"]
    assert ("101", "shorted") in {(row["cell"], row["status"]) for row in campaign.table("measurements")}


def test_what_repeats_with_the_light_cycle_is_no_step(tmp_path):
    path = write_campaign(
        tmp_path,
        instruments={"heater": HEATER},
        devices={
            "channels": [
                {"channel": f"10{n}", "group": group} for n, group in enumerate(("control", "PEAI", "MACl"), 1)
            ]
        },
        schedule={"every": "6h"},
        stress={"temperature_c": 65, "cycle": {"light": "12h", "dark": "12h"}},
        simulation={"lab": "realistic", "seed": 13, "t80": ["150h", "200h", "250h"], "sudden_death": 0},
    )
    campaign = Campaign(path)
    campaign.run(40)
    assert not campaign.alerts() and {row["cause"] for row in campaign.table("readings")} == {""}


def test_readings_that_are_in_doubt_give_no_t95(tmp_path):
    faults = [{"kind": "lamp_dim", "level": 0.7, "at": "50h"}]
    status = campaign_with(tmp_path, faults, devices={"reference_channel": None}).run(8)
    assert [level["value"] for level in status["answer"]["groups"][0]["levels"].values()] == [None] * 3


def test_a_lamp_that_was_dim_at_time_zero_is_mended_by_a_command_that_the_alert_names(tmp_path):
    faults = [{"kind": "lamp_dim", "level": 0.6, "at": "0h", "for": "30h"}]
    campaign = campaign_with(tmp_path, faults, devices={"reference_channel": None})
    (asked,) = campaign.run(8)["alerts"]
    answer(*re.search(r"too dim until then, run sunsoak (.*)\.$", asked["text"])[1].split())
    status = campaign.run(1)
    assert not status["alerts"]
    assert [device["relative"] for device in status["devices"]] == pytest.approx([1] * 6, abs=0.03)
