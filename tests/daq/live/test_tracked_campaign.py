"""Whole campaigns with cells under load, as a user runs them."""

import csv
import random
import time

import numpy as np
import pytest

from benchmarks.campaigns import campaign, free_sockets, real_time, socket_at
from daq.live.session import run_campaign
from daq.record.record import opened
from daq.record.tracked import cell_loads, tracked_course
from daq.rig import wiring
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign, virtual_rig
from drivers import SourceMeter
from drivers.keithley2400 import Keithley2410
from sim_instruments.faults import LINK_KINDS
from tests.commands import answer, eventually, process, refusal

TWO_HELD = {"mode": "mppt", "cells": ["101", "102"]}
STEADY = {"lab": "realistic", "wander": 0.0, "sudden_death": 0.0, "dark_recovery": 0.0, "early_change": -0.05}


def second_meter(resource=None):
    return {"load_meters": [{"model": "keithley2410", "resource": resource or socket_at(5030), "cell": "102"}]}


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """Two cells whose T80 is 20 h at open circuit. The lamp fades by a tenth, dims once and goes out once."""
    faults = [{"kind": "lamp_out", "at": "14h", "for": "3h"}, {"kind": "lamp_dim", "at": "25h", "for": "2h"}]
    file = campaign(
        tmp_path_factory.mktemp("tracked"),
        devices={"channels": [{"channel": "101", "name": "A1"}, "102"]},
        schedule={"every": "4h"},
        load={"mode": "mppt", "cells": ["A1"]},
        simulation=STEADY | {"t80": ["20h", "20h"], "lamp_drift_per_1000h": -0.9, "faults": faults},
        failure={"level": 0.75},
    )
    assert not simulate_campaign(file).violations
    return file


def test_sweeps_and_tracked_power_both_find_the_longer_life_under_load(tracked, tmp_path):
    (from_tracking,) = answer("t80", tracked.address, "--tracked")["devices"]
    assert from_tracking["t80_h"] == pytest.approx(40, rel=0.06) and not from_tracking["notes"]
    answer("export", tracked.address, "-o", tmp_path, "--format", "csv")
    swept = {device["name"]: device["t80_h"] for device in answer("t80", tmp_path / "readings.csv")["devices"]}
    assert swept == pytest.approx({"A1": 40, "102": 20}, rel=0.06)
    assert answer("t80", tmp_path / "tracking.csv")["devices"][0]["t80_h"] == pytest.approx(40, rel=0.06)


def test_the_export_gives_no_efficiency_in_dark_or_dimmed_light(tracked, tmp_path):
    answer("export", tracked.address, "-o", tmp_path, "--format", "csv")
    with (tmp_path / "tracking.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    assert {row["cell"] for row in rows} == {"A1"}
    assert all(0.7 < float(row["voltage_v"]) < 1.1 for row in rows if not 14 < float(row["time_h"]) < 17.1)
    assert all(abs(float(row["voltage_v"])) < 0.01 for row in rows if 14.4 < float(row["time_h"]) < 17)
    unlit = [row for row in rows if 14.2 < float(row["time_h"]) < 17 or 25.2 < float(row["time_h"]) < 27]
    assert len(unlit) > 10 and not any(row["pce_percent"] for row in unlit)
    assert sum(bool(row["pce_percent"]) for row in rows) > 0.8 * len(rows)


def test_loads_are_reported_and_never_pooled(tracked):
    status = answer("status", tracked.address)
    assert [device["load"] for device in status["devices"]] == ["mppt", "open"]
    assert {group["name"] for group in status["answer"]["groups"]} == {"mppt", "open"}
    with opened(tracked.address) as record:
        loads = cell_loads(record)
    assert 0.97 < loads["A1"].share_held < 1 and loads["102"].share_held is None


def test_a_resumed_simulation_remembers_what_the_load_has_spared(tmp_path):
    file = campaign(tmp_path, devices={"channels": ["101"]}, load={"mode": "mppt"}, simulation=STEADY)
    simulate_campaign(file, 2)
    assert simulate_campaign(file, 1).truth("101").exposure_h == pytest.approx(12, rel=0.02)


def test_a_resistor_is_recorded_and_slows_the_simulated_aging(tmp_path):
    load = {"mode": "resistor", "ohm": 270}
    file = campaign(tmp_path, devices={"channels": ["101"]}, load=load, simulation=STEADY)
    world = simulate_campaign(file, 3)
    assert world.truth("101").exposure_h == pytest.approx(12, rel=0.02)
    assert answer("status", file.address)["devices"][0]["load"] == "resistor"


@pytest.mark.parametrize("seed", range(2))
def test_faults_during_tracking_break_no_safety_rule_and_fail_no_cell(tmp_path, seed):
    rng = random.Random(seed)
    faults = [
        {"kind": kind, "instrument": rng.choice(["smu", "smu2", "switch"]), "at": f"{rng.uniform(0.1, 6):.3f}h"}
        | ({"for": f"{rng.uniform(0.05, 1.5):.3f}h"} if rng.random() < 0.6 else {})
        for kind in LINK_KINDS
    ]
    file = campaign(
        tmp_path,
        instruments=second_meter(),
        devices={"channels": "101:103"},
        schedule={"every": "2h"},
        load=TWO_HELD,
        simulation=STEADY | {"faults": faults},
    )
    world = simulate_campaign(file, 7)
    assert not (world.violations or world.powered or world.connected)
    assert {device["state"] for device in answer("status", file.address)["devices"]} == {"active"}
    with opened(file.address) as record:
        for cell in ("101", "102"):
            last_percent = np.nanmean(tracked_course(record, cell).efficiency[-3:])
            assert last_percent == pytest.approx(record.state().verdicts.cells[int(cell) - 101].efficiency, rel=0.03)


def test_a_kill_leaves_a_harmless_voltage_and_a_pause_or_a_stop_none(tmp_path):
    changes = real_time("1h", devices={"channels": "101:103"}, load=TWO_HELD, simulation=STEADY)
    changes["instruments"] |= second_meter(free_sockets("smu2")["smu2"]["resource"])
    file = campaign(tmp_path, **changes)
    with Bench(file) as bench:
        world = bench.world

        def held_v():
            return [hold.volts for hold in list(world._holds.values()) if hold.volts > 0.5]

        with process("run", file.path) as run:
            eventually(lambda: len(held_v()) == 2)
            run.kill()
            run.wait()
        assert world.connected == {"101"} and len(held_v()) == 2 and max(held_v()) < 1.1
        bench.world._holds.clear()  # so that the restart's own holds can be seen
        with process("run", file.path) as run:
            eventually(lambda: len(held_v()) == 2)
            answer("pause", file.address)
            eventually(lambda: not (held_v() or world.connected))
            answer("resume", file.address)
            eventually(lambda: len(held_v()) == 2)
            time.sleep(1.5)  # long enough for a point
            answer("stop", file.address)
            assert run.wait(30) == 0
        assert not (held_v() or world.powered or world.connected or world.violations)
    with opened(file.address) as record:
        assert tracked_course(record, "102").time_h.size


class OwnMeter(SourceMeter):
    """Written for the roles as they were before loads."""

    identity_pattern = Keithley2410.identity_pattern

    def __init__(self, link, settings):
        super().__init__(link, settings)
        self._real = Keithley2410(link, settings)

    def connect(self):
        self._real.connect()
        self.identity = self._real.identity

    def sweep(self, reverse=False):
        return self._real.sweep(reverse)

    def hold(self, voltage_v, seconds):
        return self._real.hold(voltage_v, seconds)

    def short_circuit_a(self):
        return self._real.short_circuit_a()

    def output_off(self):
        self._real.output_off()

    def sweep_seconds(self):
        return self._real.sweep_seconds()


def test_a_users_own_driver_works_at_open_circuit_and_is_told_why_it_cannot_hold(tmp_path, monkeypatch):
    plain = campaign(tmp_path / "plain", devices={"channels": "101:102"})
    held = campaign(tmp_path / "held", load={"mode": "mppt", "cells": ["101"]})
    built_in = wiring.driver_for

    def with_own_meter(model, role):
        return OwnMeter if role is SourceMeter else built_in(model, role)

    with virtual_rig(plain) as (bench, clock):
        monkeypatch.setattr(wiring, "driver_for", with_own_meter)
        run_campaign(plain, clock, bench.link, rounds=2)
    assert answer("status", plain.address)["rounds"] == 2 and not bench.world.violations
    assert "cannot hold a cell" in refusal("run", held.path)
