"""Kills the real controller at random moments, and runs seeded mixes of faults. Every count should be zero."""

import argparse
import random
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.campaigns import SUNSOAK, campaign, real_time
from daq.live.session import run_campaign
from daq.record.record import opened
from daq.record.replay import replay
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign, virtual_rig
from sim_instruments.faults import LINK_KINDS

NOISE = 0.002
HARMS = ("sweeps lost", "sweeps doubled", "false failures", "violations", "replays that disagree", "changed decisions")


def random_faults(rng, channels):
    faults = []
    for _ in range(rng.randint(2, 5)):
        kind = rng.choice(["lamp_out", "lamp_dim", "open_contact", "short", *LINK_KINDS])
        # Half of them begin within the minutes that a round takes.
        at_h = rng.uniform(1, 90) if rng.random() < 0.5 else 12 * rng.randint(1, 7) + rng.uniform(0, 0.015)
        fault = {"kind": kind, "at": f"{at_h:.5f}h"}
        if kind.startswith("lamp") or rng.random() < 0.4:
            fault["for"] = f"{10 ** rng.uniform(-2.7, 1.4):.5f}h"
        if kind in LINK_KINDS:
            fault["instrument"] = rng.choice(["smu", "switch", "lamp"])
        elif kind == "lamp_dim":
            fault["level"] = round(rng.uniform(0.3, 0.9), 2)
        elif kind != "lamp_out":
            fault["channel"] = rng.choice(channels)
        faults.append(fault)
    return faults


def fault_mix(folder, seed):
    """Eight cells for ten rounds. Odd seeds have no photodiode."""
    rng, harm = random.Random(seed), Counter()
    channels = [str(channel) for channel in range(101, 109)]
    faults = random_faults(rng, channels)
    file = campaign(
        folder,
        devices={"channels": channels, "reference_channel": None if seed % 2 else "140"},
        simulation={"seed": seed, "noise": NOISE, "faults": faults},
    )
    shorted = {fault["channel"] for fault in faults if fault["kind"] == "short"}
    with virtual_rig(file) as (bench, clock):

        def audit(state, decision):
            for name in set(decision.failed) - shorted:
                harm["false failures"] += bench.world.cells[name].health(bench.world.exposure_h) > 0.8 * (1 + 3 * NOISE)
            harm["failures"] += len(decision.failed)

        run_campaign(file, clock, bench.link, 10, audit)
    harm["violations"] += len(bench.world.violations)
    return harm + _audit_record(file, [])


def kill_in_real_time(folder, kills, seed):
    """The simulated rig outlives the controller, so it sees what each kill and each restart does to it."""
    rng = random.Random(seed)
    lives = [f"{rng.uniform(0.4, 4) * kills + 2:.1f}s" for _ in range(5)] + ["1000h"]
    lamp = {"lamp": {"on_stop": "keep"}}
    file = campaign(folder, **real_time("0.6s", instruments=lamp, simulation={"t80": lives}))
    with Bench(file) as bench:
        snapshots = [_kill_once(file, [], rng.uniform(0, 1.0)) for _ in range(kills)]
        subprocess.run([*SUNSOAK, "run", file.path, "--rounds", "1"], check=True, capture_output=True)
    harm = Counter(kills=kills, violations=len(bench.world.violations))
    with opened(file.address) as record:
        failed = [cell for cell in record.state().cells if cell.state == "failed"]
    # The lamp never goes off, so a cell's exposure is its age.
    harm["failures"] = len(failed)
    harm["false failures"] = sum(bench.world.cells[c.name].health(c.bad_h) > 0.8 * (1 + 3 * NOISE) for c in failed)
    return harm + _audit_record(file, snapshots)


def kill_simulation(folder, kills, seed):
    """A campaign that is killed again and again must decide as one that is left alone."""
    rng, changes = random.Random(seed), {"devices": {"channels": ["101:120"]}, "simulation": {"seed": seed}}
    changes["plan"] = {"failures": 12, "ideal_time": "100h", "seed": seed}
    killed, calm = (campaign(folder / name, **changes) for name in ("killed", "calm"))
    snapshots = [_kill_once(killed, ["--simulate"], rng.uniform(0, 0.25)) for _ in range(kills)]
    outcomes = []
    for file in (killed, calm):
        simulate_campaign(file)
        with opened(file.address) as record:
            outcomes.append((record.state(), stored_sweeps(file)))
    return Counter({"kills": kills, "changed decisions": outcomes[0] != outcomes[1]}) + _audit_record(killed, snapshots)


def stored_sweeps(file):
    with closing(sqlite3.connect(file.address.path)) as database:
        return database.execute("SELECT round, cell, repeat, kind, samples FROM sweeps ORDER BY seq").fetchall()


def _kill_once(file, options, after_s):
    with subprocess.Popen(
        [*SUNSOAK, "run", file.path, *options], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as run:
        run.stderr.readline()  # its first words come once it is at work
        time.sleep(after_s)
        run.kill()
    return [hash(row) for row in stored_sweeps(file)]


def _audit_record(file, snapshots):
    rows = stored_sweeps(file)
    final, taken = [hash(row) for row in rows], Counter((round_, cell, kind) for round_, cell, _, kind, _ in rows)
    with opened(file.address) as record:
        agrees = replay(record)["agrees"]
    return Counter(
        {
            "sweeps": len(rows),
            "sweeps lost": sum(len(set(snapshot) - set(final)) for snapshot in snapshots),
            # A cell is measured at most three times, once more if unsteady, and once at a round's close.
            "sweeps doubled": len(rows) - len({row[:4] for row in rows}) + sum(count > 5 for count in taken.values()),
            "replays that disagree": not agrees,
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--mixes", type=int, default=200)
    given, total = parser.parse_args(), Counter()
    jobs = [(fault_mix, seed) for seed in range(given.mixes)]
    jobs += [(kill_in_real_time, 25, seed) for seed in range(given.kills // 25)]
    jobs += [(kill_simulation, 5, seed) for seed in range(given.kills // 25)]
    for job, *arguments in jobs:
        with TemporaryDirectory() as folder:
            total += (found := job(Path(folder), *arguments))
        if any(found[harm] for harm in HARMS):
            print(job.__name__, arguments, dict(found), flush=True)
    print(
        f"{given.mixes} fault mixes, {total['kills']} kills, {total['sweeps']:,} sweeps, {total['failures']} failures"
    )
    print(*(f"{harm}: {total[harm]}" for harm in HARMS), sep="\n")
    raise SystemExit(any(total[harm] for harm in HARMS))


if __name__ == "__main__":
    main()
