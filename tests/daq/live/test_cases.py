"""The rigs that labs have. Each file's first line says what happens, and the simulator knows the truth."""

import pytest

from benchmarks.campaigns import write_campaign
from tests.commands import answer, refusal, states
from tests.daq.live.lab import Campaign, assert_hold, open_alerts


def test_a_loose_shared_lead_gives_one_alert_and_costs_no_cell(tmp_path):
    campaign = Campaign.case("common_lead", tmp_path)
    assert_hold(campaign.run()["devices"], [200, 210, 220, 230])
    (alert,) = campaign.alerts()
    assert "shared lead" in alert["text"] and campaign.agrees()


def test_a_fading_lamp_warns_early_and_its_readings_go_on(tmp_path):
    campaign = Campaign.case("lamp_ages", tmp_path)
    assert_hold(campaign.run()["devices"][:3], [1500, 2300, 2400], 48)
    assert campaign.alerts()[0]["time_h"] < 1100
    late = [row for row in campaign.table("readings") if row["age_h"] > 2200]
    assert all(row["pce_percent"] and row["cause"] == "lamp_dim" for row in late) and late


def test_the_operators_word_covers_no_round_to_come(tmp_path):
    campaign = Campaign.case("lamp_trips_twice", tmp_path)
    campaign.run(4)
    answer("resume", campaign.db)
    assert_hold(campaign.run()["devices"], [200, 210, 220, 230])


def test_a_photodiode_that_is_plugged_in_late_is_used_from_then_on(tmp_path):
    campaign = Campaign.case("photodiode_unplugged", tmp_path)
    assert_hold(campaign.run()["devices"], [200] * 8)
    assert not campaign.status()["alerts"]


@pytest.mark.parametrize("told_by", ["recalibrate", "void"])
def test_a_yellowing_photodiode_is_asked_about_and_the_answer_holds_for_the_past(tmp_path, told_by):
    campaign = Campaign.case("photodiode_yellows", tmp_path)
    asked = campaign.run(22)
    assert "lamp or photodiode" in open_alerts(asked)["photodiode"]["text"] and asked["devices"][1]["doubt"]
    if told_by == "void":
        told = answer("void", campaign.db, "--photodiode", "--from", "0h", "--why", "it has yellowed")
    else:
        told = campaign.follow("photodiode")
    assert [revision["cell"] for revision in told["revisions"]] == ["101", "102"] and not campaign.status()["alerts"]
    assert_hold(campaign.status()["devices"][:2], [300, 400], 24)
    assert_hold(campaign.run(12)["devices"][:2], [300, 400], 24)
    assert campaign.agrees()


def test_cells_that_gain_while_the_lamp_droops_do_not_discredit_the_photodiode(tmp_path):
    campaign = Campaign.case("gain_and_droop", tmp_path)
    status = campaign.run(30)
    assert set(states(status).values()) == {"active"} and not any(device["doubt"] for device in status["devices"])
    assert [alert["topic"] for alert in campaign.alerts()] == ["lamp fading"]
    assert status["devices"][0]["relative"] == pytest.approx(0.882, abs=0.006)


def test_a_change_of_all_cells_is_kept_and_counts_once_vouched_for(tmp_path):
    campaign = Campaign.case("batch_burn_in", tmp_path)
    asked = campaign.run(14)["devices"][3]
    assert asked["lower_h"] < 89 < 108 < asked["upper_h"]  # it has failed under either light
    readings = campaign.table("readings")
    assert all(row["pce_percent"] for row in readings) and "uncertain_light" in {row["cause"] for row in readings}
    assert "rig is sound" in answer("resume", campaign.db)["message"]
    status = campaign.run(2)
    assert_hold(status["devices"][3:], [89])
    assert status["failures"] == 1 and not status["alerts"] and campaign.agrees()


def test_cells_that_reach_the_compliance_come_back_when_it_is_raised(tmp_path):
    campaign = Campaign.case("gain_clips", tmp_path)
    assert "compliance" in " ".join(answer("check", campaign.path, "--simulate")["warnings"])
    status = campaign.run(6)
    assert "sweep.compliance_a" in open_alerts(status)["compliance"]["text"] and status["on_test"] == 4
    campaign.edit("[simulation]", '[sweep]\ncompliance_a = 0.04\n[schedule]\nevery = "48h"\n[simulation]')
    assert "sunsoak amend" in refusal("run", campaign.path, "--simulate")
    campaign.follow("compliance")
    status = campaign.run()
    assert_hold(status["devices"][:2], [1640, 1640], 48)
    assert not status["alerts"] and campaign.agrees()


def test_time_with_the_heater_off_is_no_age(tmp_path):
    status = Campaign.case("heater_off", tmp_path).run()
    assert_hold(status["devices"], [130, 145, 160, 175])
    assert status["off_stress_h"] == pytest.approx(100, abs=1)


def test_a_stage_that_stays_warm_is_measured_on(tmp_path):
    campaign = Campaign.case("warm_stage", tmp_path)
    assert_hold(campaign.run(10)["devices"], [30, 40, 50, 60])
    assert [alert["topic"] for alert in campaign.alerts()] == ["temperature"]
    assert {round(row["temperature_c"]) for row in campaign.table("measurements")} == {25}


def test_the_plans_end_is_an_age(tmp_path):
    status = Campaign.case("long_outage", tmp_path).run()
    assert_hold(status["devices"][:3], [700, 800, 900], 50)
    assert status["devices"][3]["lower_h"] == pytest.approx(1000, abs=0.2)


def test_wander_does_not_shorten_the_fitted_median(tmp_path):
    campaign = Campaign.case("wander", tmp_path)
    campaign.edit("[schedule]", '[sweep]\ndirections = "forward"\npoints = 24\n[schedule]\nevery = "24h"')
    weibull = next(model for model in campaign.run()["fit"]["models"] if model["name"] == "weibull")
    assert weibull["median"] == pytest.approx(2000, rel=0.05)


def test_the_fit_follows_the_survivors(tmp_path, stored_fits):
    campaign = Campaign.case("stale_fit", tmp_path)
    status = campaign.run(150)
    assert status["predicted_end_h"]["lower"] > status["time_h"]
    live, fitted = (
        next(model["mttf"] for model in found["models"] if model["name"] == "weibull")
        for found in (status["fit"], answer("fit", campaign.db))
    )
    assert live == pytest.approx(fitted) and live == pytest.approx(1304, rel=0.005)


def test_two_recipes_get_an_answer_without_a_failure(tmp_path):
    campaign = Campaign.case("two_recipes", tmp_path)
    found = campaign.run()["answer"]
    estimates = [*(group["median"] for group in found["groups"]), found["comparisons"][0]["life_ratio"]]
    assert all(e["lower"] < truth < e["upper"] for e, truth in zip(estimates, (1808, 4520, 2.5), strict=True))
    assert [group["basis"] for group in found["groups"]] == ["paths", "paths"]
    assert answer("fit", campaign.db)["answer"] == answer("replay", campaign.db)["answer"] == found
    assert "target retained more" in found["text"] and found["comparisons"][0]["differs"]


@pytest.mark.parametrize("photodiode", ["140", None])
@pytest.mark.parametrize("fault", [{"ohm": 20_000, "channel": "101"}, {"ohm": 1e6, "channel": "101"}, {"ohm": 100}])
def test_a_bad_contact_fails_no_cell_and_withdraws_none(tmp_path, photodiode, fault):
    campaign = Campaign(
        write_campaign(
            tmp_path,
            devices={"reference_channel": photodiode},
            plan={"failures": 3, "removals": "first"},
            simulation={"t80": ["150h"] * 6, "faults": [{"kind": "bad_contact", "at": "59h", "for": "2h"} | fault]},
        )
    )
    status = campaign.run(8)
    assert set(states(status).values()) == {"active"} and not status["decisions"] and not status["alerts"]
    assert len(campaign.alerts()) == 1
