"""Thirty-two cells on OPET boards: how long they are held, their lifetimes, a poll's time, and the record's size."""

import argparse
import random
import socket
import subprocess
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from benchmarks.campaigns import SUNSOAK, campaign, free_sockets, socket_at
from benchmarks.soak import overviews
from benchmarks.timing import at_least, at_most, cpu_s, seconds
from daq.live.session import run_campaign
from daq.record.record import opened
from daq.record.tracked import cell_loads, tracked_course
from daq.rig.wiring import wire
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign, virtual_rig
from db.database import Database
from drivers.opet import Opet

CELLS = 32
CHANNELS = [str(101 + number) for number in range(CELLS)]
VOLTS = np.linspace(0, 1.2, 600)
BUS_FAULTS = ("late_reply", "late_reply", "late_reply", "garbled_reply", "timeout", "power_cycle")


def boards_file(folder, is_alone, simulation, **changes):
    """Each cell's area is 12 % above the last one's, so that a current tells whose it is."""
    channels = [str(number) for number in range(CELLS)] if is_alone else CHANNELS
    tracker = {"model": "opet", "resource": socket_at(5031)}
    beside = {"tracker": tracker | {"boards": {channel: number for number, channel in enumerate(channels)}}}
    return campaign(
        folder,
        instruments={"smu": None, "switch": None, "tracker": tracker} if is_alone else beside,
        devices={
            "channels": [
                {"channel": channel, "name": f"C{number}", "area_cm2": round(0.03 * 1.12**number, 4)}
                for number, channel in enumerate(channels)
            ],
            "reference_channel": None if is_alone else "140",
        },
        sweep={"points": 60, "compliance_a": 0.04},
        simulation={"lab": "realistic", "lamp_drift_per_1000h": 0.0} | simulation,
        **{"load": {"mode": "mppt"}, "failure": {"source": "tracked"}} | changes,
    )


def faults(rng, hours):
    """One fault of the bus a day, a power cut of some board every two days, and four bad hours of late replies."""

    def at():
        return {"instrument": "tracker", "at": f"{rng.uniform(1, hours):.3f}h"}

    found = [at() | {"kind": rng.choice(BUS_FAULTS)} for _ in range(round(hours / 24))]
    found += [at() | {"kind": "power_cycle", "channel": f"C{rng.randrange(CELLS)}"} for _ in range(round(hours / 48))]
    return found + [at() | {"kind": "late_reply", "for": "1h"} for _ in range(round(hours / 250))]


def held_and_true(folder, is_alone, seed, hours, wanders):
    rng = random.Random(seed)
    lives = [f"{hours / 2 * rng.lognormvariate(-0.3, 0.35):.1f}h" for _ in range(CELLS)]  # twice that under load
    simulation = {"seed": seed, "t80": lives, "faults": faults(rng, hours)}
    simulation |= {} if wanders else {"wander": 0.0}
    file = boards_file(folder, is_alone, simulation, plan={"scheme": "type1", "ideal_time": f"{hours}h"})
    ages_h, exposures_h, peaks_w = [], [], []

    def note_the_truth(state, decision):
        channels = [cell.channel for cell in file.settings.cells.values()]
        ages_h.append(clock.time_h())
        exposures_h.append([bench.world.truth(channel).exposure_h for channel in channels])
        peaks_w.append([max(-VOLTS * bench.world.steady_curve(channel)(VOLTS)) for channel in channels])

    counts, read = Counter(), Opet.read

    def read_and_compare(tracker, channels):
        """Each reading must be the very one that its own board gave last."""
        found, boards = read(tracker, channels), bench.servers["tracker"].device.boards
        for channel, point in found.items():
            if isinstance(point, tuple):
                board = boards[tracker.boards[channel]]
                counts["readings"] += 1
                counts["strays"] += not np.allclose(point, (board.volts, -board.amps), rtol=2e-5, atol=0)
        return found

    with virtual_rig(file) as (bench, clock), patch.object(Opet, "read", read_and_compare):
        run_campaign(file, clock, bench.link, after_round=note_the_truth)
    exposures_h, peaks_w = np.array(exposures_h), np.array(peaks_w)
    errors, offsets, missed = [], [], 0
    with opened(file.address) as record:
        shares = [load.share_held for load in cell_loads(record).values()]
        verdicts = {cell.name: cell for cell in record.state().verdicts.cells}
        for number, (name, device) in enumerate(file.settings.cells.items()):
            cell, course = bench.world.cells[device.channel], tracked_course(record, name)
            true_h = np.interp(cell.t80_h, exposures_h[:, number], ages_h, right=np.inf)
            if verdicts[name].state == "failed":
                errors.append(verdicts[name].t80_h / min(true_h, ages_h[-1]) - 1)
            else:
                missed += true_h < 0.9 * hours
            share = -course.voltage_v * course.current_a / np.interp(course.time_h, ages_h, peaks_w[:, number])
            offsets.append(np.median(share) - 1)
    wiring = "alone" if is_alone else "beside the Keithley"
    print(f"{wiring}, seed {seed}, {hours:g} h, {len(simulation['faults'])} faults")
    at_least("share of the time held, the worst cell", min(shares), 0.97)
    at_most("readings that were not their own board's", counts["strays"], 0, f"of {counts['readings']:,}")
    at_most("stored power against the true peak, the worst cell's median", np.abs(offsets).max(), 0.02)
    at_most("breaches of the cells' safety", len(bench.world.violations), 0)
    at_most("cells that truly failed before 90 % of the test, and were not counted", missed, 0)
    spread = f"median size {np.median(np.abs(errors)):.1%}, largest {np.abs(errors).max():.1%}, {len(errors)} failures"
    at_most("mean error of T80", abs(np.mean(errors)), 0.03, f"({np.mean(errors):+.1%}; {spread})")


def poll(folder):
    """In real time, on a socket. The bus's own time is what a bare socket needs to ask each board for a reading."""
    file = campaign(
        folder,
        instruments={
            "smu": None,
            "switch": None,
            "lamp": None,
            "tracker": {"model": "opet"} | free_sockets("tracker")["tracker"],
        },
        devices={"channels": [f"0:{CELLS - 1}"], "reference_channel": None},
        simulation={"lab": "realistic"},
    )
    with Bench(file):
        (tracker := wire(file).tracker).connect()
        for channel in tracker.channels:
            tracker.hold(channel, None)
        port = int(tracker.link.resource.split("::")[2])
        with socket.create_connection(("127.0.0.1", port)) as bare, bare.makefile("rb") as replies:
            bare.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

            def ask_each_board():
                for address in range(CELLS):
                    bare.sendall(bytes([64 + address]) + b"#READ?\n")
                    assert replies.readline().startswith(b"READ?")

            def poll_all():
                assert all(isinstance(point, tuple) for point in tracker.read(tracker.channels).values())

            own_s, ours_s = seconds(ask_each_board, poll_all, rounds=25)
        tracker.close()
    at_most("a poll of 32 boards, over the bus's own time", ours_s / own_s, 1.1, f"({ours_s:.2f} s)")


def proportion(folder, hours, every, round_h):
    """The whole campaign against its first tenth. Six cells fail early, so both have a fit."""
    lives = [f"{hours / 200 * n}h" for n in range(1, 7)] + ["50000h"] * (CELLS - 6)
    file = boards_file(
        folder, True, {"t80": lives}, load={"mode": "mppt", "every": every}, schedule={"every": f"{round_h}h"}
    )
    early, late, rounds = folder / "early.db", file.address.path, round(hours / round_h)

    def keep_the_tenth(state, decision):
        if decision.round == rounds // 10:
            with Database(file.address) as database:
                database.back_up(early)

    simulate_campaign(file, rounds + 1, keep_the_tenth)
    size = f"({late.stat().st_size / 1e6:.0f} MB)"
    at_most(f"database, {hours:g} h over a tenth of that", late.stat().st_size / early.stat().st_size, 10.5, size)
    statuses = (
        lambda path=path: subprocess.run([*SUNSOAK, "status", path], capture_output=True, check=True)
        for path in (early, late)
    )
    early_s, late_s = seconds(*statuses, rounds=3, clock=cpu_s)
    at_most("status, the same", late_s / early_s, 2)
    overviews(early, late)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["beside", "alone", "poll", "proportion"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--hours", type=float, default=1000.0, help="proportion runs ten times as long")
    parser.add_argument("--every", default="10min", help="load.every, for proportion")
    parser.add_argument("--round", type=float, default=12.0, help="the hours between rounds, for proportion")
    parser.add_argument("--no-wander", action="store_true", help="cells whose efficiency does not wander")
    given = parser.parse_args()
    for part in given.parts:
        with TemporaryDirectory() as temporary:
            if part in ("beside", "alone"):
                held_and_true(Path(temporary), part == "alone", given.seed, given.hours, not given.no_wander)
            else:
                poll(Path(temporary)) if part == "poll" else proportion(
                    Path(temporary), 10 * given.hours, given.every, given.round
                )
