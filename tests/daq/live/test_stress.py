import shutil
from math import exp

import pytest

from benchmarks.campaigns import HEATER, campaign
from daq import open_campaign
from daq.live.campaign.run import CampaignRun
from daq.simulation.campaign import simulate_campaign
from tests.commands import answer, refusal, states
from tests.support import EXAMPLES

LONG = ["100000h"] * 6


def example(name, folder, *options):
    return answer("run", shutil.copy(EXAMPLES / "campaigns" / f"{name}.toml", folder), "--simulate", *options)


def heated(folder, stress, rounds, faults=(), t80=LONG):
    instruments = {"heater": HEATER, "lamp": {"max_current_a": 2.1}}
    file = campaign(folder, instruments=instruments, stress=stress, simulation={"t80": t80, "faults": list(faults)})
    assert not simulate_campaign(file, rounds).violations
    return open_campaign(file.address.path)


def holds(estimate, truth):
    return estimate["lower"] < truth < estimate["upper"]


def test_three_temperatures_give_the_simulators_activation_energy(tmp_path):
    for celsius in (45, 65, 85):
        example(f"arrhenius_{celsius}", tmp_path)
    databases = sorted(tmp_path.glob("*.db"))
    (model,) = answer("alt", *databases, "--model", "weibull", "--use", "25C", "--bootstrap", 100)["models"]
    assert holds(model["intervals"]["ea_ev"], 0.6) and holds(model["bootstrap"]["percentile"]["ea_ev"], 0.6)
    assert [level["stress"] for level in model["levels"]] == pytest.approx([318.15, 338.15, 358.15], abs=0.05)
    assert "cannot be identified" in refusal("alt", databases[0])


def test_a_step_comes_at_its_failure_survives_a_restart_and_is_recovered(tmp_path):
    early = example("step_stress", tmp_path, "--rounds", 13)
    assert early["failures"] >= 12 and early["state"] == "running"
    status, database, failures = example("step_stress", tmp_path), tmp_path / "step_stress.db", 0
    stepped_h = next(d["time_h"] for d in status["decisions"] if (failures := failures + len(d["failed"])) >= 12)
    hot = [row["time_h"] for row in open_campaign(database).table("conditions") if row["setpoint_c"] == 85]
    assert stepped_h < hot[0] < stepped_h + 0.5 and hot[-1] > early["time_h"] and answer("replay", database)["agrees"]
    factor = exp(0.6 / 8.617333e-5 * (1 / 338.15 - 1 / 358.15))
    for law, name, truth in (("step", "acceleration", factor), ("arrhenius", "ea_ev", 0.6)):
        assert holds(answer("alt", database, "--law", law, "--model", "weibull")["models"][0]["intervals"][name], truth)


@pytest.mark.parametrize(
    "stress",
    [
        {"temperature_c": 30, "steps": [{"at": "5h", "temperature_c": 120}]},
        {"temperature_c": 30, "steps": [{"at": "5h", "temperature_c": 90, "suns": 0.3, "over": "10h"}]},
        {"suns": 3},
        {"suns": 0},
        {"cycle": {"light": "2h", "dark": "5h"}},
    ],
)
def test_a_change_of_stress_does_not_look_like_a_failure(tmp_path, stress):
    status = heated(tmp_path, stress, 3).status()
    assert not status["alerts"] and all(
        device["relative"] == pytest.approx(1, abs=0.02) for device in status["devices"]
    )
    assert status["devices"][0]["lower_h"] == pytest.approx(24, abs=0.6)


def test_cells_age_by_the_light_that_they_get(tmp_path):
    status = heated(tmp_path, {"suns": 2}, None, t80=["100h"] * 6).status()
    assert all(device["lower_h"] < 50 < device["upper_h"] for device in status["devices"])


def test_a_sensor_fault_switches_the_heater_off_until_it_clears(tmp_path):
    stored = heated(tmp_path, {"temperature_c": 65}, 4, [{"kind": "sensor_fault", "at": "5h", "for": "10h"}])
    assert all(row["setpoint_c"] is None for row in stored.table("conditions") if 5.1 < row["time_h"] < 14.9)
    assert [row["cause"] for row in stored.table("readings") if row["cell"] == "101"] == ["", "temperature", "", ""]
    assert [e["level"] for e in stored.table("events") if e["topic"] == "sensor"] == ["alert", "clear"]


def test_overheating_keeps_the_heater_off_until_the_operator_releases_it(tmp_path):
    stored = heated(tmp_path, {"temperature_c": 65}, 2, [{"kind": "overheat", "at": "5h", "for": "2h"}])
    assert max(row["temperature_c"] for row in stored.table("conditions")) < 85
    assert "overheat" in [alert["topic"] for alert in stored.status()["alerts"]]
    assert "released" in answer("resume", tmp_path / "test.db")["message"]
    status = answer("run", tmp_path / "campaign.toml", "--simulate", "--rounds", 1)
    assert not status["alerts"] and set(states(status).values()) == {"active"}


def test_a_release_that_comes_just_as_a_round_ends_is_not_lost(tmp_path, monkeypatch):
    close_round = CampaignRun.close_round

    def release_and_close(self):
        if self.open_round_number == 1:
            assert "released" in answer("resume", tmp_path / "test.db")["message"]
        return close_round(self)

    monkeypatch.setattr(CampaignRun, "close_round", release_and_close)
    stored = heated(tmp_path, {"temperature_c": 65}, 3, [{"kind": "overheat", "at": "5h", "for": "2h"}])
    assert [row["cause"] for row in stored.table("readings") if row["cell"] == "101"] == ["", "temperature", ""]
