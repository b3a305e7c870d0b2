"""A lab sends its campaign file and a trace, and its fault happens again here with no instrument."""

import json
from datetime import datetime

import pytest

from benchmarks.campaigns import campaign, write_campaign
from benchmarks.models import rig_changes
from daq.rig.check import check_rig
from daq.settings.campaign import CampaignFile
from daq.simulation.clock import VirtualClock
from drivers.replay import Diverged, ReplayLink
from tests.commands import refusal, sunsoak

FAULTS = [
    {"kind": "open_contact", "at": "0h", "channel": "c2"},
    {"kind": "garbled_reply", "at": "0h", "instrument": "switch"},
    {"kind": "timeout", "at": "0h", "instrument": "smu"},
]


def replayed(file, trace):
    links = {job: ReplayLink(trace, job) for job in file.instruments.jobs}
    found = check_rig(file, VirtualClock(), lambda job, entry: links[job])
    assert not any(link.left for link in links.values())
    return found


@pytest.mark.parametrize(("meter", "switch"), [("2410", "2700"), ("2602", "modbus32")])
def test_a_trace_replays_to_the_same_findings(tmp_path, meter, switch):
    path = write_campaign(tmp_path, **rig_changes(meter, switch, 2), simulation={"faults": FAULTS})
    trace = tmp_path / "trace.jsonl"
    live = json.loads(sunsoak("check", path, "--simulate", "--trace", trace, "--json").out)
    lines = [json.loads(line) for line in trace.read_text().splitlines()]
    assert all(datetime.fromisoformat(line["utc"]).tzinfo for line in lines)
    assert {line["event"] for line in lines} == {"open", "send", "receive", "error"}

    again = replayed(CampaignFile.read(path), trace)
    assert again.problems == live["problems"] and "c2 is dead" in again.problems[0]
    assert again.channels[0].efficiency == live["channels"][0]["pce_percent"] > 10

    with pytest.raises(Diverged, match="where the trace has"):
        replayed(campaign(tmp_path, **rig_changes(meter, switch, 2), sweep={"points": 31}), trace)


def test_a_trace_never_spoils_another_file(tmp_path):
    path = write_campaign(tmp_path)
    before = path.read_bytes()
    assert "is no trace" in refusal("check", path, "--simulate", "--trace", path) and path.read_bytes() == before
    assert "No such file" in refusal("check", path, "--simulate", "--trace", tmp_path / "none" / "trace")
