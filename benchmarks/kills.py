"""Kills the real controller at random moments, and audits what it stored."""

import random
import sqlite3
import subprocess
import time
from collections import Counter
from contextlib import closing

from benchmarks.campaigns import SUNSOAK, campaign, real_time
from daq.record.record import opened
from daq.record.replay import replay
from daq.simulation.bench import Bench
from daq.simulation.campaign import simulate_campaign

NOISE = 0.002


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
        failed = [cell for cell in record.state().verdicts.cells if cell.state == "failed"]
    # The lamp never goes off, so a cell's exposure is its age.
    harm["failures"] = len(failed)
    harm["false failures"] = sum(bench.world.cells[c.name].health(c.upper_h) > 0.8 * (1 + 3 * NOISE) for c in failed)
    return harm + audit_record(file, snapshots)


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
            outcomes.append((record.state().verdicts.cells, record.state().acts, stored_sweeps(file)))
    return Counter({"kills": kills, "changed decisions": outcomes[0] != outcomes[1]}) + audit_record(killed, snapshots)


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


def audit_record(file, snapshots):
    rows = stored_sweeps(file)
    final, taken = [hash(row) for row in rows], Counter((round_, cell, kind) for round_, cell, _, kind, _ in rows)
    with opened(file.address) as record:
        agrees = replay(record).agrees
    return Counter(
        {
            "sweeps": len(rows),
            "sweeps lost": sum(len(set(snapshot) - set(final)) for snapshot in snapshots),
            # A cell is measured at most three times, once more if unsteady, and once at a round's close.
            "sweeps doubled": len(rows) - len({row[:4] for row in rows}) + sum(count > 5 for count in taken.values()),
            "replays that disagree": not agrees,
        }
    )
