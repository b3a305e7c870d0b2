"""One campaign on every source meter and switch, and what a file may say about them."""

import numpy as np
import pytest

from analysis.errors import InputError
from benchmarks.campaigns import campaign, socket_at
from benchmarks.models import RIGS, rig_changes
from daq.record.record import opened
from daq.record.status import status
from daq.rig.wiring import wire
from daq.simulation.campaign import simulate_campaign
from db.rows import Visit
from drivers import Link, SourceMeter, registry

T80_H = [20, 41, 65]


def outcome(folder, meter, switch, inverted=False):
    changes = rig_changes(meter, switch, len(T80_H))
    if inverted:
        changes["devices"]["polarity"] = "inverted"
        changes["devices"]["channels"][1]["polarity"] = "normal"
    file = campaign(folder, **changes, safety={"min_v": -0.1}, simulation={"t80": [f"{t}h" for t in T80_H]})
    assert not simulate_campaign(file).violations
    with opened(file.address) as record:
        lives = [(device["lower_h"], device["upper_h"]) for device in status(record)["devices"]]
        return np.array(lives), np.array([visit.efficiency for visit in record.store.all(Visit, repeat=0)])


@pytest.fixture(scope="module")
def on_a_2410(tmp_path_factory):
    return outcome(tmp_path_factory.mktemp("reference"), *RIGS[0])


@pytest.mark.parametrize(("meter", "switch", "inverted"), [*((*rig, False) for rig in RIGS[1:]), (*RIGS[0], True)])
def test_every_rig_gives_the_same_lifetimes_and_efficiencies(tmp_path, on_a_2410, meter, switch, inverted):
    lives, efficiencies = outcome(tmp_path, meter, switch, inverted)
    assert ((lives[:, 0] < T80_H) & (lives[:, 1] > T80_H)).all()
    assert lives == pytest.approx(on_a_2410[0], abs=0.01)
    assert efficiencies == pytest.approx(on_a_2410[1], rel=0.01)


@pytest.mark.parametrize(
    ("instruments", "words"),
    [
        ({"smu": {"stop_bits": 3}}, "instruments.smu: stop_bits: must be one of 1, 2"),
        ({"smu": {"terminator": ["CR"]}}, "terminator: must be one of"),
        ({"smu": {"model": "keithley2600", "channel": "c"}}, "channel must be"),
        ({"smu": {"model": "none"}}, "needs a source meter"),
        ({"switch": {"model": "numato"}}, "channel 101 is not on this board"),
        ({"lamp": {"model": "korad-supply"}}, "voltage_v is missing"),
        ({"climate": {"model": "modbus-climate", "resource": socket_at(5026), "address": 0}}, "address must lie"),
        (
            {"switch": {"model": "modbus-relays"}, "climate": {"model": "modbus-climate", "resource": socket_at(5026)}},
            "different addresses",
        ),
    ],
)
def test_a_bad_entry_is_refused_by_its_place(tmp_path, instruments, words):
    with pytest.raises(InputError, match=words):
        wire(campaign(tmp_path, instruments=instruments))


def test_line_options_reach_the_link(tmp_path):
    line = {"terminator": "CRLF", "parity": "even", "stop_bits": 2, "handshake": "xon-xoff"}
    framing = wire(campaign(tmp_path, instruments={"smu": line})).smu.link.framing
    assert (framing.serial_end, framing.even_parity, framing.stop_bits, framing.handshake) == (
        "\r\n",
        True,
        2,
        "xon-xoff",
    )


class TheirMeter(SourceMeter):
    """Written for the roles as they were released, under a name that is now built in."""

    sweep = hold = short_circuit_a = output_off = sweep_seconds = None

    def __init__(self, link: Link, settings, parity: int = 0) -> None:
        super().__init__(link, settings)
        self.parity = parity


def test_a_users_own_driver_keeps_its_name_and_its_options(tmp_path, monkeypatch):
    theirs = type("Entry", (), {"load": lambda _: TheirMeter})()
    monkeypatch.setattr(registry, "entry_points", lambda group, name: [theirs] if name == "keithley2450" else [])
    smu = wire(campaign(tmp_path, instruments={"smu": {"model": "keithley2450", "parity": 5}})).smu
    assert isinstance(smu, TheirMeter) and smu.parity == 5
    loaded = campaign(tmp_path, instruments={"smu": {"model": "keithley2450"}}, load={"mode": "mppt", "cells": ["101"]})
    with pytest.raises(InputError, match="cannot hold a cell"):
        wire(loaded)
