"""How much of a slow cell's true steady maximum power the tracker takes, beside plain perturb-and-observe.

With --speed it times a simulated campaign with one cell tracked, against the same without.
"""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from analysis import tracker as ours
from sim_instruments.cell import Diode
from sim_instruments.ions import OPEN_OHM, IonicDiode, junction_v, open_circuit_v

USUAL_OHM, HARD_OHM = 8925.0, 100.0
TIME_CONSTANTS_S = (0.1, 1.0, 10.0, 60.0)
NOISE = 0.002
SLICE_S = 60.0  # the cell's parameters are brought up to date this often


@dataclass(frozen=True)
class Trial:
    """The published circuit's cell, for a day. It is swept every 12 h, and polls interrupt it every 5 min.

    With `decay` it ends with 58 % of its power, at a maximum-power voltage that is 0.19 V lower. With `dark` the
    lamp is out twice, and nobody tells the tracker.
    """

    ion_ohm: float
    time_s: float
    decay: bool = False
    dark: bool = False
    hours: float = 24.0
    seed: int = 0

    def cell(self, now_s):
        done = now_s / 3600 / self.hours
        worn, gating = done * self.decay, 1 / 4.2
        lit = not (self.dark and (0.21 < done < 0.33 or 0.70 < done < 0.71))
        steady = Diode(
            3.2e-3 * (1 - 0.2 * worn) * lit,
            2.31e-16 * 100**worn,
            0.02578 / (1 - gating),
            13.4 + 20 * worn,
            1e4 / (1 + 2 * worn),
        )
        return IonicDiode(steady, gating, self.ion_ohm, self.time_s)


class Bench:
    """Holds the cell, and sums the steady power at the applied voltage: a transient earns a tracker nothing."""

    def __init__(self, trial):
        self.trial, self.now_s = trial, 0.0
        self.rng = np.random.default_rng(trial.seed)
        self.ion_v = open_circuit_v(trial.cell(0).steady)
        self.taken_j = self.possible_j = 0.0
        self.readings = 0
        self._slice = -1

    def _update(self):
        if self._slice != self.now_s // SLICE_S:
            self._slice, self.cell = self.now_s // SLICE_S, self.trial.cell(self.now_s)
            volts = np.linspace(0, 1.1, 551)
            self.peak_w = max(-volts * self.cell.steady.current(volts))

    def hold(self, volts, until_s):
        while self.now_s < until_s:
            self._update()
            end_s = min(until_s, (self._slice + 1) * SLICE_S)
            self.ion_v = self.cell.relaxed_v(self.ion_v, volts, end_s - self.now_s)
            if self.cell.steady.photo_a:
                self.taken_j -= volts * self._current(self.cell.steady, volts) * (end_s - self.now_s)
                self.possible_j += self.peak_w * (end_s - self.now_s)
            self.now_s = end_s

    def rest(self, seconds):
        self._update()
        self.ion_v = self.cell.in_series_with(OPEN_OHM).relaxed_v(self.ion_v, 0.0, seconds)
        self.now_s += seconds

    def read(self, volts):
        self.readings += 1
        return self._current(self.cell.frozen(self.ion_v), volts) * (1 + NOISE * self.rng.standard_normal())

    def sweep(self):
        """A round: Vmpp and Voc as the reverse sweep shows them, hysteresis and all."""
        self.rest(60.0)
        volts = np.linspace(1.25, -0.1, 60)
        _, self.ion_v = self.cell.sweep(self.ion_v, volts[::-1], 0.083)
        currents, self.ion_v = self.cell.sweep(self.ion_v, volts, 0.083)
        self.rest(60.0)
        return float(volts[np.argmin(volts * currents)]), float(np.interp(0, currents[::-1], volts[::-1]))

    @staticmethod
    def _current(diode, volts):
        return (volts - junction_v(diode, volts)) / diode.series_ohm


class Ours:
    def __init__(self):
        self.state = None

    def start(self, vmp_v, voc_v, now_s):
        self.state = ours.start(vmp_v, voc_v, now_s, before=self.state)

    def resume(self, now_s, open_s):
        self.state = ours.resume(self.state, now_s, open_s)

    def observe(self, now_s, current_a):
        self.state = ours.observe(self.state, now_s, self.state.voltage_v, current_a)


@dataclass(frozen=True)
class Step:
    voltage_v: float
    due_s: float


class PerturbAndObserve:
    """Steps of 10 mV, reversed whenever the power falls. It too starts at each sweep's Vmpp, and stays below Voc."""

    def __init__(self, dwell_s):
        self.dwell_s = dwell_s

    def start(self, vmp_v, voc_v, now_s):
        self.state, self.voc_v, self.step_v, self.last_w = Step(vmp_v, now_s + self.dwell_s), voc_v, 0.01, 0.0

    def resume(self, now_s, open_s):
        self.state = replace(self.state, due_s=now_s + self.dwell_s)

    def observe(self, now_s, current_a):
        power_w = -self.state.voltage_v * current_a
        if power_w < self.last_w or not 0 <= self.state.voltage_v + self.step_v <= self.voc_v:
            self.step_v = -self.step_v
        self.state, self.last_w = Step(self.state.voltage_v + self.step_v, now_s + self.dwell_s), power_w


def score(trial, tracker):
    """The share of the possible energy while held and lit, and the readings in a minute."""
    bench, end_s = Bench(trial), 3600 * trial.hours
    round_s, poll_s = 0.0, 300.0
    while bench.now_s < end_s:
        if bench.now_s >= round_s:
            tracker.start(*bench.sweep(), bench.now_s)
            round_s += 12 * 3600
        elif bench.now_s >= poll_s:
            bench.rest(0.5)
            tracker.resume(bench.now_s, 0.5)
            poll_s += 300
        elif bench.now_s >= tracker.state.due_s:
            tracker.observe(bench.now_s, bench.read(tracker.state.voltage_v))
        else:
            bench.hold(tracker.state.voltage_v, min(tracker.state.due_s, poll_s, round_s, end_s))
    return bench.taken_j / bench.possible_j, bench.readings / (60 * trial.hours)


def compare(seeds):
    print(
        "| cell | τ (s) | day | tracker, worst seed | readings a minute | P&O, 1 s | P&O, 30 s |\n" + "|---" * 7 + "|"
    )
    for name, ion_ohm in (("usual", USUAL_OHM), ("hard", HARD_OHM)):
        for time_s in TIME_CONSTANTS_S:
            for day, eventful in (("steady", False), ("decay, dark", True)):
                trial = Trial(ion_ohm, time_s, eventful, eventful)
                shares, rates = zip(*(score(replace(trial, seed=seed), Ours()) for seed in range(seeds)), strict=True)
                plain = " | ".join(f"{score(trial, PerturbAndObserve(dwell_s))[0]:.1%}" for dwell_s in (1.0, 30.0))
                print(f"| {name} | {time_s:g} | {day} | {min(shares):.1%} | {max(rates):.2f} | {plain} |", flush=True)


def speed(hours):
    from benchmarks.campaigns import campaign
    from daq.simulation.campaign import simulate_campaign

    def cpu_s(channels, load, length_h):
        with TemporaryDirectory() as folder:
            file = campaign(
                Path(folder),
                devices={"channels": channels},
                sweep={"points": 60},
                plan={"scheme": "type1", "ideal_time": f"{length_h}h"},
                simulation={"lab": "realistic", "params": {"scale": 5000.0, "shape": 8.0}},
                load=load,
            )
            began = time.process_time()
            simulate_campaign(file)
            return time.process_time() - began

    tracked = {"mode": "mppt", "cells": ["101"]}
    cpu_s("101", tracked, 24)  # pays for the imports
    for channels in ("101:112", "101"):
        without, with_ = cpu_s(channels, None, hours), cpu_s(channels, tracked, hours)
        print(f"{channels}: {without:.1f} s of CPU, and {with_:.1f} s with one tracked: {with_ / without:.1f} times")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--hours", type=float, default=1000.0, help="of the campaign that --speed times")
    options = parser.parse_args()
    speed(options.hours) if options.speed else compare(options.seeds)
