"""`check` as the guide to first contact: the rig is as one file says, and the user's file says something else."""

import json
import socket
from contextlib import contextmanager
from copy import deepcopy

import pytest

from analysis.errors import InputError
from benchmarks.campaigns import campaign, free_sockets, real_time, socket_at, write_campaign
from benchmarks.models import rig_changes
from daq.rig.check import check_rig
from daq.simulation.bench import Bench
from daq.simulation.clock import VirtualClock
from sim_instruments import keithley2450
from tests.commands import answer, refusal, sunsoak
from tests.instruments import lit_world, needs_pty, served

BRIEF = {"timeout": "0.3s"}


def single(smu, **changes):
    """One cell on one meter, under a lamp that is switched by hand."""
    instruments = {"smu": smu, "switch": None, "lamp": None}
    devices = {"channels": ["101"], "reference_channel": None}
    return {"instruments": instruments, "devices": devices, "sweep": {"points": 16, "nplc": 0.01}} | changes


def problems(folder, **changes):
    ran = sunsoak("check", write_campaign(folder, **changes))
    assert ran.code == 1, ran
    return " ".join(ran.out.split())


@contextmanager
def simulated(folder, **changes):
    """Yields the rig, to be tampered with, and the function that checks it."""
    file = campaign(folder, **changes)
    with Bench(file, clock := VirtualClock()) as bench:
        yield bench, lambda: check_rig(file, clock, bench.link)


def test_a_wrong_address_of_each_kind_is_named_in_one_run(tmp_path):
    with socket.socket() as unheard, socket.create_server(("127.0.0.1", 0)) as mute:
        unheard.bind(("127.0.0.1", 0))
        instruments = {
            "smu": {"resource": socket_at(unheard.getsockname()[1])},
            "switch": {"resource": f"ASRL{tmp_path}/none::INSTR"},
            "lamp": {"resource": socket_at(mute.getsockname()[1])} | BRIEF,
        }
        said = problems(tmp_path, instruments=instruments)
    for words in ("Nothing listens at this address", "The address is wrong", "nothing there answers"):
        assert words in said
    assert "baud" not in said and "terminator" not in said


@needs_pty
@pytest.mark.parametrize(
    ("model", "panel", "advice"),
    [
        ("keithley2400", {"baud": 19200}, "another baud rate: set baud = 19200."),
        ("keithley2400", {"terminator": "LF"}, 'another terminator: set terminator = "LF".'),
        ("keithley2600", {"baud": 19200, "terminator": "CR"}, 'set baud = 19200 and terminator = "CR".'),
    ],
)
def test_baud_rate_and_terminator_are_told_apart_and_the_advice_works(tmp_path, model, panel, advice):
    smu = {"model": model, "resource": f"ASRL{tmp_path}/smu::INSTR"}
    with Bench(campaign(tmp_path, **single(smu | panel))) as bench:
        assert advice in problems(tmp_path, **single(smu | BRIEF))
        assert bench.world.zero_s is None  # no sweep was taken
        assert answer("check", write_campaign(tmp_path, **single(smu | panel)))["ok"]


@pytest.mark.parametrize("language", ["TSP", "SCPI2400"])
def test_a_wrong_command_language_is_named(tmp_path, language):
    with served(keithley2450.Keithley2450(lit_world(), language=language)) as (link, heard):
        path = write_campaign(tmp_path, **single({"model": "keithley2450", "resource": link.resource} | BRIEF))
        said = " ".join(refusal("check", path).split())
    assert f"command language {language}" in said and "*LANG SCPI" in said
    assert all(message.endswith("?") for message in heard)


def test_a_missing_visa_library_is_named(tmp_path):
    changes = single({"resource": f"ASRL{tmp_path}/smu::INSTR"})
    changes["instruments"]["visa_library"] = f"{tmp_path}/visa.dll@ivi"
    assert "VISA library" in (said := problems(tmp_path, **changes)) and "Install it" in said


def test_an_address_that_needs_a_vendors_library_says_so(tmp_path, monkeypatch):
    def without_a_backend(*_, **__):
        raise ValueError("Please install linux-gpib (Linux) or gpib-ctypes (Windows, Linux) to use this resource type.")

    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", without_a_backend)
    assert 'set instruments.visa_library = "@ivi"' in problems(tmp_path, **single({"resource": "GPIB0::24::INSTR"}))


def test_wrong_instruments_are_named_before_any_output_goes_on(tmp_path):
    at = free_sockets("smu", "switch", "lamp")
    real = at | {"smu": at["smu"] | {"model": "keithley2450"}}
    with Bench(campaign(tmp_path, **real_time(instruments=real))) as bench:

        def told(**instruments):
            ran = sunsoak("check", write_campaign(tmp_path, instruments=real | instruments, devices=devices))
            assert ran.code and "Traceback" not in ran.err
            return " ".join((ran.out + ran.err).split())

        devices = {}
        assert 'set model = "keithley2450"' in told(smu=at["smu"] | BRIEF)
        exchanged = told(smu=real["smu"] | at["lamp"] | BRIEF, lamp=at["smu"] | BRIEF)
        assert "That may be instruments.lamp" in exchanged and "That may be instruments.smu" in exchanged
        devices = {"channels": ["1:2"], "reference_channel": None}
        for board in ("modbus-relays", "numato"):
            assert "MODEL 2700" in told(switch=at["switch"] | BRIEF | {"model": board})
        assert bench.world.lamp_suns == 0 and bench.world.zero_s is None


@pytest.mark.parametrize("written", ["normal", "inverted"])
def test_wrong_polarity_is_found_without_reverse_bias(tmp_path, written):
    with simulated(tmp_path, devices={"polarity": written}, safety={"min_v": -0.2}) as (bench, check):
        bench.world.inverted ^= {"101"}
        found = check()
    (problem,) = found.problems
    assert "101 has swapped polarity" in problem and f'"{written}"' not in problem
    assert found.round_s > 0 and not bench.world.violations


@pytest.mark.parametrize("meter", ["2410", "2450", "2602"])
@pytest.mark.parametrize("compliance_a", [1e-4, 0.003])
def test_too_little_compliance_is_called_that(tmp_path, meter, compliance_a):
    with simulated(tmp_path, **rig_changes(meter, "2700", 1), sweep={"compliance_a": compliance_a}) as (_, check):
        (problem,) = check().problems
    assert "raise sweep.compliance_a" in problem


def test_too_little_headroom_is_a_warning_whose_advice_works(tmp_path):
    lamp = {"lamp": {"voltage_v": 24}}
    found = answer("check", write_campaign(tmp_path, instruments=lamp, devices={"area_cm2": 0.85}), "--simulate")
    (warning,) = [text for text in found["warnings"] if "little headroom" in text]
    advised = {"compliance_a": float(warning.split()[-1])}
    again = answer("check", write_campaign(tmp_path, devices={"area_cm2": 0.85}, sweep=advised), "--simulate")
    assert "little headroom" not in str(again["warnings"])
    assert "voltage_v" in str(again["warnings"]) and "voltage_v" not in str(found["warnings"])


@pytest.mark.parametrize(("switch", "wires"), [("2700", 2), ("modbus16", 4), ("numato", 2)])
def test_a_stuck_relay_is_found_and_no_cell_is_swept(tmp_path, switch, wires):
    changes = rig_changes("2400", switch, 3)
    changes["devices"]["reference_channel"] = None
    stuck = changes["devices"]["channels"][1]["channel"]
    faults = [{"kind": "stuck_relay", "at": "0h", "channel": stuck}]
    with simulated(tmp_path, **changes, sweep={"wires": wires}, simulation={"faults": faults}) as (bench, check):
        found = check()
    assert f"relay of channel {stuck} is stuck" in found.problems[0] and not found.channels
    assert not any("sense lead" in violation for violation in bench.world.violations)


def test_a_short_behind_a_stuck_relay_is_found_too(tmp_path):
    faults = [{"kind": kind, "at": "0h", "channel": "102"} for kind in ("stuck_relay", "short")]
    with simulated(tmp_path, simulation={"faults": faults}) as (_, check):
        assert "leak at 0.1 V" in check().problems[0]


def test_two_channels_that_are_joined_are_named(tmp_path):
    with simulated(tmp_path) as (bench, check):
        assert "isolated" not in str(check().warnings)
        bench.servers["switch"].device.contacts.bridged = frozenset({"102", "105"})
        assert "cells 102 and 105 give the same current" in str(check().warnings)


def test_a_sound_rig_with_four_wires_and_everything_on_it_is_ready(tmp_path):
    changes = rig_changes("2602", "modbus32", 3)
    changes["instruments"] |= {
        "load_meters": [{"model": "keithley2600", "resource": socket_at(5025), "channel": "b", "cell": "c2"}],
        "climate": {"model": "modbus-climate", "resource": socket_at(5026), "address": 2},
    }
    changes["devices"]["reference_channel"] = "16"
    changes["load"] = {"mode": "mppt", "cells": ["c2"]}
    with simulated(tmp_path, **changes, sweep={"wires": 4}) as (bench, check):
        found = check()
        assert not found.problems and not bench.world.violations and len(set(bench.servers.values())) == 3
        bench.servers["smu2"].device.channels["smub"].output.channel = "nothing"
        assert "load_meters[1] finds" in check().problems[0]


def test_a_voltage_limit_under_what_the_leds_need_is_named(tmp_path):
    with simulated(tmp_path, instruments={"lamp": {"voltage_v": 24}}) as (bench, check):
        bench.servers["lamp"].device.leds.forward_v = 26
        assert "raise instruments.lamp.voltage_v" in check().problems[0]


def test_four_wires_on_an_unproven_card_are_not_tried(tmp_path):
    changes = {"instruments": {"switch": {"cards": ["7708"]}}, "devices": {"reference_channel": "120"}}
    with simulated(tmp_path, **changes, sweep={"wires": 4}) as (bench, check):
        assert "pole_relay" in check().problems[0] and bench.world.zero_s is None


def test_a_test_alert_without_an_address_is_a_problem(tmp_path):
    ran = sunsoak("check", write_campaign(tmp_path), "--simulate", "--test-alert")
    assert ran.code == 1 and "names no address" in ran.out


def test_campaigns_that_share_a_rig_must_fit_into_the_shortest_interval_together(tmp_path):
    def batch(name, channels, every, **changes):
        return write_campaign(
            tmp_path / name, name=name, devices={"channels": [channels]}, schedule={"every": every}, **changes
        )

    first = batch("a", "101:103", "25s")
    alone_s = answer("check", first, "--simulate")["round_s"]
    dead = {"faults": [{"kind": "open_contact", "at": "0h", "channel": "106"}]}
    ran = sunsoak("check", first, batch("b", "104:106", "12h", simulation=dead), "--simulate", "--json")
    found = json.loads(ran.out)
    assert ran.code == 1 and len(found["channels"]) == 6 and found["round_s"] == pytest.approx(2 * alone_s)
    assert "b: cell 106 is dead" in found["problems"][0] and "rounds together take" in found["problems"][1]
    assert "both use the channel 103" in refusal("check", first, batch("b", "103:104", "12h"), "--simulate")


def test_an_area_that_gives_impossible_figures_is_named(tmp_path):
    with simulated(tmp_path, **rig_changes("2400", "2700", 1)) as (bench, _):
        changes = rig_changes("2400", "2700", 1)
        changes["devices"]["area_cm2"] = 0.001
        (problem,) = check_rig(campaign(tmp_path, **changes), VirtualClock(), bench.link).problems
    assert "Jsc would be" in problem and "area_cm2 = 0.001" in problem


def mistaken(folder, real, written):
    """The problems with a file that describes the simulated rig wrongly."""
    with Bench(campaign(folder, **real), clock := VirtualClock()) as bench:
        return check_rig(campaign(folder, **written), clock, bench.link).problems


def test_no_current_on_any_channel_points_at_what_they_share(tmp_path):
    written = deepcopy(real := rig_changes("2602", "numato", 2))
    written["instruments"]["smu"]["channel"] = "b"
    (problem,) = mistaken(tmp_path, real, written)
    assert "the lead that the cells share" in problem and "its channel b" in problem


def test_the_photodiode_and_a_cell_exchanged_are_found(tmp_path):
    sweep = {"points": 16, "nplc": 0.01}
    real = {"devices": {"channels": ["101", "102"], "reference_channel": "103"}, "sweep": sweep}
    written = {"devices": {"channels": ["101", "103"], "reference_channel": "102"}, "sweep": sweep}
    (problem,) = mistaken(tmp_path, real, written)
    assert "cell 103 looks like the photodiode" in problem


def test_a_modbus_board_with_fewer_relays_is_counted(tmp_path):
    written = deepcopy(real := rig_changes("2400", "modbus16", 1))
    written["instruments"]["switch"]["relays"] = 32
    with pytest.raises(InputError, match="set relays = 16"):
        mistaken(tmp_path, real, written)


@pytest.mark.parametrize(("board", "model"), [("modbus16", "numato"), ("numato", "modbus-relays")])
def test_the_other_kind_of_relay_board_is_named(tmp_path, board, model):
    written = deepcopy(real := rig_changes("2400", board, 1))
    written["instruments"]["switch"] |= {"model": model, "timeout": "0.05s"}
    (problem,) = mistaken(tmp_path, real, written)
    assert f'set model = "{real["instruments"]["switch"]["model"]}"' in problem
