"""What the monitor's pages say about a rig in trouble, and about the past."""

import re
import shutil
import time
from dataclasses import replace
from html import unescape
from urllib.request import urlopen

import pytest

from benchmarks.campaigns import campaign
from daq.record.record import opened
from daq.settings.campaign import CampaignFile
from daq.simulation.campaign import simulate_campaign
from db.rows import Heartbeat
from tests.commands import answer, eventually, line_with, process, sunsoak
from tests.daq.report.test_api import client_of


def head(database, **query):
    """The banner's tone, and the words of the page's head."""
    client = client_of(database)
    uid = client.get("/api/campaigns").json()[0]["id"]
    html = client.get(f"/campaigns/{uid}", params=query | {"part": "head"}).text
    return re.search(r'class="verdict (\w+)', html)[1], " ".join(unescape(re.sub("<[^>]+>", " ", html)).split())


def watched(folder, rounds, faults=(), cells=2, **simulation):
    """The campaign's file, and the monitor's head after each round, while the controller was at work."""
    truth = {"t80": ["9000h"] * cells, "faults": faults, **simulation}
    file, seen = campaign(folder, devices={"channels": f"101:{100 + cells}"}, simulation=truth), []
    simulate_campaign(file, rounds, lambda *_: seen.append(head(file.address.path)))
    return file, seen


def test_an_open_contact_is_a_warning_for_as_long_as_it_lasts(tmp_path):
    _, seen = watched(tmp_path, 7, [{"kind": "open_contact", "channel": "102", "at": "5h", "for": "60h"}])
    assert [tone for tone, _ in seen] == ["good", *["warning"] * 5, "good"]


def test_a_question_has_todays_figures(tmp_path):
    file, seen = watched(tmp_path, 14, lamp_drift_per_1000h=-0.85)
    light = f"{answer('status', file.address)['light_suns']:.0%}"
    assert set(re.findall(r"(?:reads|down to) (\d+%)", seen[-1][1])) == {light}


def test_questions_name_todays_cells_and_belong_to_their_own_round(tmp_path):
    lasts = {"101": "15h", "102": "27h"}
    faults = [{"kind": "bad_contact", "channel": cell, "ohm": 300, "at": "17h", "for": lasts[cell]} for cell in lasts]
    file, seen = watched(tmp_path / "St. Olaf, lab 2", 5, faults, cells=5)
    with opened(file.address, mode="write") as record, record.store.database.transaction(write=True) as connection:
        # On a real clock, a question is stored a moment after its round.
        connection.exec_driver_sql("UPDATE events SET time_h = time_h + 0.001")
    client, uid = client_of(file.address.path), answer("status", file.address)["id"]
    for round_, cells in enumerate([[], [], ["101, 102"], ["102"], []]):
        for _, words in (seen[round_], head(file.address.path, round=round_)):
            assert re.findall(r"has jumped: ([\d, ]+)", words) == cells
        alerts = client.get(f"/api/campaigns/{uid}", params={"round": round_}).json()["alerts"]
        assert [each["topic"] for each in alerts] == ["contact"] * len(cells)
    assert f'the cells are at fault, run sunsoak resume "{file.address}" Copy' in seen[2][1]
    assert seen[2][1].count("sunsoak resume") == 1


def test_a_question_that_is_answered_goes_at_once_without_a_controller(tmp_path):
    file, _ = watched(tmp_path, 3, [{"kind": "bad_contact", "channel": "101", "ohm": 300, "at": "17h"}], cells=4)
    assert re.search(r"are at fault, run\s+sunsoak resume", sunsoak("status", file.address).out)
    answer("resume", file.address)
    assert "has jumped" not in head(file.address.path)[1]


@pytest.mark.parametrize("fault", ["disconnect", "open_contact", "lamp_out"])
def test_without_its_meter_its_shared_lead_or_its_lamp_nothing_is_being_measured(tmp_path, fault):
    _, (_, (tone, words)) = watched(tmp_path, 2, [{"kind": fault, "at": "5h", "for": "9h"}])
    assert tone == "bad" and "Nothing is being measured" in words and re.search(r"Last reading 1[23]\S* h ago", words)


@pytest.mark.parametrize(("silent_s", "tone", "command"), [(120, "bad", "run"), (5, "warning", "resume")])
def test_a_frozen_or_paused_controller_measures_nothing_and_no_round_is_promised(tmp_path, silent_s, tone, command):
    file, _ = watched(tmp_path, 1)
    if command == "resume":
        answer("pause", file.address)
    with opened(file.address, mode="write") as record:
        beat, then_s = record.store.last(Heartbeat), time.time() - silent_s
        record.store.beat(replace(beat, stopped=False, utc_s=then_s, due_utc_s=then_s + 300))
    found, words = head(file.address.path)
    assert found == tone and "nothing is being measured" in words and "Next round none" in words
    assert f"run sunsoak {command} " in words and "Running" not in words


def test_a_cell_that_was_renamed_or_added_opens_at_any_round(tmp_path):
    cells = [{"channel": "101", "name": "old"}, {"channel": "102"}]
    simulate_campaign(campaign(tmp_path, devices={"channels": cells}, load={"mode": "mppt", "cells": ["101"]}), 2)
    cells = [{"channel": "101", "name": "new"}, {"channel": "102"}, {"channel": "103", "name": "late"}]
    file = campaign(tmp_path, devices={"channels": cells}, load={"mode": "mppt", "cells": ["101"]})
    answer("amend", file.path, "--why", "a third cell")
    simulate_campaign(CampaignFile.read(file.path), 1)
    client, base = client_of(file.address.path), f"/campaigns/{answer('status', file.address)['id']}"
    assert "cell=new" in client.get(base, params={"round": 1}).text
    for name in ("old", "new"):
        assert "Cell old" in client.get(base, params={"cell": name, "round": 1}).text
        assert "Cell new" in client.get(base, params={"cell": name}).text
        assert len(client.get(f"/api{base}/cell", params={"name": name, "round": 0}).json()["readings"]) == 1
    assert "not yet on test" in client.get(base, params={"cell": "late", "round": 1}).text
    assert "not yet on test" in client.get(f"/api{base}/cell", params={"name": "late", "round": 1}).json()["error"]
    assert client.get(base, params={"cell": "never"}).status_code == 404


def test_a_copy_beside_its_original_has_routes_of_its_own(tmp_path):
    simulate_campaign(file := campaign(tmp_path, devices={"channels": "101:102"}), rounds=1)
    copy = shutil.copy(file.address.path, tmp_path / "copy.db")
    simulate_campaign(file, rounds=1)
    client = client_of(copy, file.address.path, file.address.path)
    listed = client.get("/api/campaigns").json()
    assert [each["rounds"] for each in listed] == [1, 2]
    assert [client.get(f"/api/campaigns/{each['id']}").json() for each in listed] == listed


def test_a_token_may_be_typed_as_it_is(finished):
    assert client_of(finished, token="a+b/c=").get("/api/health?token=a+b/c=").status_code == 200


def test_the_demo_can_be_watched():
    with process("demo", "--monitor", "--port", 0) as demo:
        try:
            url = line_with(demo, "http://").split()[-1]

            def page():
                with urlopen(url) as response:
                    return response.read().decode()

            eventually(lambda: "Running" in (html := page()) and html.count("?cell=") == 60, patience_s=90)
        finally:
            demo.terminate()
            demo.wait(120)  # it makes a last fit first, which takes long on a busy machine
