"""What reading a table costs: against its length, and against another version of sunsoak.

python -m benchmarks.reader [--against PYTHON] [--rows N]

PYTHON is the interpreter of an environment in which the other version is installed. Times are of the processor.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import at_most

# Each is run in a process of its own, so that both versions are timed alike.
TIMED = """
import json, sys, time
from pathlib import Path
from daq.cli import main
from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.tables.series import read_series
from daq.tables.sweeps import read_sweeps
try:
    from daq.tables.readings import from_files
except ImportError:  # where version 1.0.0 has it
    from daq.record.readings import from_files

def t80(path):
    sys.argv = ["sunsoak", "t80", str(path), "--json"]
    try:
        main()
    except SystemExit as stop:
        assert not stop.code

def folder(path):
    from_files([path], Hints())

found = []
for name, path in json.loads(sys.argv[1]):
    times = []
    while len(times) < 2 or sum(times) < 0.5:
        start = time.process_time()
        globals()[name](Path(path))
        times.append(time.process_time() - start)
    found.append(min(times))
print()
print(json.dumps(found))
"""
START = np.datetime64("2025-01-01T00:00:00")
TABLES = {
    "a long series": ("read_series", "cell,time_h,pce", lambda n: f"c{n % 60},{n // 60},{20 - n * 1e-6:.4f}"),
    "timestamps and decimal commas": ("read_series", "date;pce", lambda n: f"{START + 10 * n};19,{n % 9973:04}"),
    "sweeps": ("read_sweeps", "cell,V,I (mA)", lambda n: f"c{n // 100},{n % 100 / 80},{n % 100 / 20 - 4:.4f}"),
    "lifetimes": ("read_lifetimes", "time_h,failed", lambda n: f"{1 + n * 0.37:.2f},{n % 2}"),
}


def processor_seconds(python, jobs):
    own = python == sys.executable
    environment = {name: value for name, value in os.environ.items() if own or name != "PYTHONPATH"}
    command = [python, *["-P"] * (not own), "-c", TIMED, json.dumps([(name, str(path)) for name, path in jobs])]
    ran = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return json.loads(ran.stdout.splitlines()[-1])


def write_tables(folder, rows):
    jobs = {}
    for title, (reader, header, row) in TABLES.items():
        path = folder / f"{title} {rows}.csv"
        path.write_text("\n".join([header, *map(row, range(rows))]))
        jobs[title] = reader, path
    return jobs


def write_small_files(folder):
    (folder / "sweeps").mkdir()
    volts = np.linspace(-0.1, 1.05, 100)
    points = "".join(f"{v:.4f}\t{20 - 20 * np.exp((v - 1) / 0.06):.5f}\n" for v in volts)
    for hours in range(200):
        text = f"Sample\tA\nArea (cm2)\t0.1\nSuns\t1\n\nV (V)\tJ (mA/cm2)\n{points}"
        (folder / "sweeps" / f"A_{hours}h.txt").write_text(text)
    return {"one sweep": ("read_sweeps", folder / "sweeps/A_0h.txt"), "200 files": ("folder", folder / "sweeps")}


def write_log(folder, rows):
    """One cell every ten seconds, with 1 % of noise and a dip in every thousand readings."""
    share = np.linspace(1, 0.7, rows) + np.random.default_rng(1).normal(0, 0.01, rows)
    share[500::1000] /= 2
    path = folder / f"log {rows}.csv"
    path.write_text("\n".join(["time_s,pce", *(f"{10 * n},{20 * each:.4f}" for n, each in enumerate(share))]))
    return "t80", path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PYTHON")
    parser.add_argument("--rows", type=int, default=1_000_000)
    given = parser.parse_args()
    with TemporaryDirectory() as name:
        folder, tenth = Path(name), given.rows // 10
        small = write_tables(folder, tenth) | {"t80 of a log": write_log(folder, tenth)}
        large = write_tables(folder, given.rows) | {"t80 of a log": write_log(folder, given.rows)}
        compared = small | write_small_files(folder)
        ours = dict(zip(compared, processor_seconds(sys.executable, compared.values()), strict=True))
        for title, long_s in zip(large, processor_seconds(sys.executable, large.values()), strict=True):
            at_most(f"{title}, {given.rows:,} rows over {tenth:,}", long_s / ours[title], 15, f"{long_s:.2f} s")
        if given.against:
            for title, theirs in zip(compared, processor_seconds(given.against, compared.values()), strict=True):
                at_most(f"{title}, over the other version", ours[title] / theirs, 1, f"{ours[title]:.4f} s")
