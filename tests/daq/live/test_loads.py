"""Holding cells between rounds, through the real drivers and the simulated instruments."""

from contextlib import contextmanager

import numpy as np
import pytest

from analysis.errors import InputError
from benchmarks.campaigns import campaign, socket_at
from daq.live.loads.cells import Loads
from daq.live.loads.points import PointAverager
from daq.rig.rig import Rig
from daq.rig.wiring import wire
from daq.simulation.bench import Bench
from daq.simulation.clock import VirtualClock
from sim_instruments.faults import LINK_KINDS

VOLTS = np.linspace(0, 1.2, 601)
SECOND_METER = {"load_meters": [{"model": "keithley2410", "resource": socket_at(5030), "cell": "102"}]}


class Held:
    """Plays the controller's part: a lit rig just after its first round."""

    def __init__(self, file, bench, clock):
        self.world, self.clock, self.points = bench.world, clock, []
        self.rig = Rig(wire(file, bench.link))
        self.rig.identify()
        clock.start()
        self.world.restart()
        bench.shine(1.0)
        self.cells = list(file.settings.cells)
        self.loads = Loads(file.settings, self.rig, clock, self.points.extend)

    def until(self, time_h, lit=True):
        while self.clock.time_h() < time_h:
            ages = dict.fromkeys(self.cells, self.clock.time_h())
            due_h = self.loads.hold(ages, dict.fromkeys(self.cells, 0.85), dict.fromkeys(self.cells, 1.08), lit)
            self.clock.wait(min(due_h or time_h, time_h))

    def short_circuit_a(self, channel):
        return self.rig.on_channel(channel, self.rig.wiring.smu.short_circuit_a)

    def share_of_peak(self, cell):
        """Of the last stored point."""
        point = [point for point in self.points if point.cell == cell][-1]
        assert self.clock.time_h() - point.time_h < 0.5
        return point.voltage_v * point.current_a / min(VOLTS * self.world.steady_curve(cell)(VOLTS))


@contextmanager
def holding(folder, load=None, faults=(), **changes):
    simulation = {"lab": "realistic", "wander": 0.0, "early_change": 0.0, "faults": list(faults)}
    file = campaign(folder, load=load or {"mode": "mppt", "cells": ["101"]}, simulation=simulation, **changes)
    clock = VirtualClock()
    with Bench(file, clock) as bench:
        held = Held(file, bench, clock)
        try:
            yield held
        finally:
            held.rig.close()
    assert not bench.world.violations


@pytest.mark.parametrize("polarity", ["normal", "inverted"])
@pytest.mark.parametrize("model", ["keithley2410", "keithley2450", "keithley2600"])
def test_each_meter_tracks_the_true_peak_and_lets_go(tmp_path, model, polarity):
    changes = {"instruments": {"smu": {"model": model}}, "devices": {"polarity": polarity}, "safety": {"min_v": -2.0}}
    with holding(tmp_path, **changes) as held:
        held.until(6)
        assert held.world.powered and held.world.connected == {"101"}
        assert held.share_of_peak("101") == pytest.approx(0.998, abs=0.006)
        assert held.loads.release() == [] and not held.world.powered and not held.world.connected
        assert sum(point.held_h for point in held.points) == pytest.approx(6, abs=0.04)
        assert held.world.truth("101").exposure_h == pytest.approx(held.world.truth("102").exposure_h / 2, rel=0.1)


TWO_CHANNELS = {
    "smu": {"model": "keithley2600", "channel": "a"},
    "load_meters": [{"model": "keithley2600", "resource": socket_at(5025), "channel": "b", "cell": "102"}],
}


@pytest.mark.parametrize("instruments", [SECOND_METER, TWO_CHANNELS])
def test_a_further_meter_keeps_its_cell_through_polls_and_yields_to_a_round(tmp_path, instruments):
    with holding(tmp_path, {"mode": "mppt", "cells": ["101", "102"]}, instruments=instruments) as held:
        for poll in range(1, 37):
            held.until(poll / 12)
            assert held.loads.release(["140"]) == []
            assert held.short_circuit_a("140") == pytest.approx(1e-3, rel=0.01)
        assert [held.share_of_peak(cell) for cell in ("101", "102")] == pytest.approx([1, 1], abs=0.01)
        held.loads.release()
        assert held.short_circuit_a("102") > 2e-3


@pytest.mark.parametrize(("given", "expected_v"), [({}, 0.85), ({"voltage_v": 0.5}, 0.5), ({"voltage_v": 0.0}, 0.0)])
def test_a_fixed_load_keeps_its_voltage(tmp_path, given, expected_v):
    with holding(tmp_path, {"mode": "fixed", "cells": ["101"]} | given) as held:
        held.until(2)
        assert held.points and all(point.voltage_v == pytest.approx(expected_v, abs=1e-4) for point in held.points)


@pytest.mark.parametrize("lasts", [{}, {"for": "40min"}])
@pytest.mark.parametrize("instrument", ["smu", "smu2", "switch"])
@pytest.mark.parametrize("kind", LINK_KINDS)
def test_no_fault_of_a_link_moves_a_relay_under_power_or_ends_the_tracking(tmp_path, kind, instrument, lasts):
    faults = [{"kind": kind, "instrument": instrument, "at": "1h"} | lasts]
    with holding(tmp_path, {"mode": "mppt", "cells": ["101", "102"]}, faults, instruments=SECOND_METER) as held:
        for time_h in (1.2, 1.4):
            held.until(time_h)
            held.loads.release()
        held.until(3)
        assert [held.share_of_peak(cell) for cell in ("101", "102")] == pytest.approx([1, 1], abs=0.01)
        assert held.loads.problems == {}


def test_a_meter_that_cannot_be_switched_off_keeps_its_relay_and_is_reported(tmp_path):
    with holding(tmp_path, faults=[{"kind": "disconnect", "at": "1h", "for": "1h"}]) as held:
        held.until(1.5)
        assert held.loads.release() == ["101"] and list(held.loads.problems) == ["101"]
        assert held.world.powered and held.world.connected == {"101"}
        held.until(3)
        held.loads.release()
        # The outage took an hour. The reading before it and the retry after it can each be 10 min away.
        assert 2 - 20 / 60 <= sum(point.held_h for point in held.points) <= 2


def test_a_relay_that_dropped_unasked_is_closed_again(tmp_path):
    with holding(tmp_path, faults=[{"kind": "power_cycle", "instrument": "switch", "at": "1h"}]) as held:
        held.until(1.01)
        held.rig.wiring.switch.link.close()
        held.world.connected = frozenset()
        held.until(2)
        assert held.share_of_peak("101") > 0.99


def test_a_cell_is_let_go_when_it_leaves_and_not_held_before_its_first_sweep(tmp_path):
    with holding(tmp_path) as held:
        assert held.loads.hold({"101": 0.0}, {}, {}, True) is None and not held.world.powered
        held.until(1)
        held.cells.remove("101")
        held.until(2)
        assert not held.world.powered and not held.world.connected


def test_a_full_disk_cannot_leave_an_output_on(tmp_path):
    def full(points):
        raise OSError("no space left")

    with holding(tmp_path) as held:
        held.until(0.04)
        held.loads._store_points = full
        with pytest.raises(OSError):
            held.loads.release()
        assert not held.world.powered and not held.world.connected


def test_neither_quick_readings_nor_rounds_nor_a_flickering_contact_flood_the_store():
    averager, points = PointAverager("101", 0.0, 1 / 3600), []
    for second in range(1, 10 * 3600):
        points += averager.add(second / 3600, second / 3600, 0.9, 1e-3 * (-1) ** second)
        points += averager.close(second / 3600, second / 3600)
    assert sum(point.time_h > 1 for point in points) <= 9 * 30 + 1
    assert sum(point.held_h for point in points) == pytest.approx(10, abs=0.04)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"load": {"mode": "mppt"}}, "6 cells .* one source meter holds one cell"),
        ({"load": {"mode": "mppt", "cells": ["101", 102]}}, r"2 cells \(101, 102\) would share"),
        ({"load": {"mode": "mppt", "cells": ["140"]}}, "load.cells: .*140"),
        ({"load": {"mode": "mppt", "cells": ["101", "101"]}}, "listed twice"),
        ({"load": {"mode": "fixed", "cells": ["101"], "voltage_v": 1.5}}, "outside the sweep"),
        ({"load": {"mode": "mppt", "cells": ["101"], "voltage_v": 0.8}}, '"fixed" alone'),
        ({"load": {"mode": "resistor"}}, "needs its resistance"),
        ({"load": {"cells": ["101"]}}, 'With mode = "open", leave it out'),
        ({"instruments": SECOND_METER}, "would never be used"),
    ],
)
def test_a_load_that_the_rig_cannot_give_is_refused_with_the_reason(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        campaign(tmp_path, **changes)
