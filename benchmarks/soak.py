"""Sixty cells for a simulated 10,000 hours: do rounds, memory, replay, monitor and file stay in proportion?"""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import psutil

from benchmarks.campaigns import SUNSOAK, campaign, real_time
from benchmarks.timing import at_least, at_most, seconds
from daq.record.record import opened
from daq.record.replay import replay
from daq.simulation.campaign import simulate_campaign
from db import schema
from db.database import Database
from db.rows import RoundStart

SIXTY = {"devices": {"channels": ["101:130", "201:230"]}, "sweep": {"points": 60}}
ROUNDS = 834  # 10,000 h
fetch = build_opener(ProxyHandler({})).open


def long_campaign(folder):
    """Returns its database after 1,000 and after 10,000 hours. Six cells fail early, so both have a fit."""
    lives = [f"{100 * n}h" for n in range(1, 7)] + ["50000h"] * 54
    file, marks = campaign(folder, simulation={"t80": lives}, **SIXTY), []

    def mark(state, decision):
        marks.append((time.process_time(), psutil.Process().memory_info().rss))
        if decision.round == ROUNDS // 10:
            with Database(file.address) as database:
                database.back_up(folder / "early.db")

    simulate_campaign(file, ROUNDS, mark)
    tenth = ROUNDS // 10
    second, last = (
        (median(marks[n][0] - marks[n - 1][0] for n in part), median(marks[n][1] for n in part))
        for part in (range(tenth, 2 * tenth), range(ROUNDS - tenth, ROUNDS))
    )
    at_most("processor time per round, last tenth over second", last[0] / second[0], 1.2)
    at_most("memory, last tenth over second", last[1] / second[1], 1.2)
    return folder / "early.db", file.address.path


def file_size(path):
    with opened(path) as record:
        points = sum(points for (points,) in record.store.columns(schema.sweeps, ["points"]))
    at_most("database, over its voltages and currents as 8-byte floats", path.stat().st_size / (16 * points), 2)


def replays(early, late):
    def replayed(path):
        with opened(path) as record:
            assert replay(record).agrees

    early_s, late_s = seconds(lambda: replayed(early), lambda: replayed(late), rounds=3)
    at_most("replay, 10,000 h over 1,000 h", late_s / early_s, 11)
    with subprocess.Popen([*SUNSOAK, "replay", late], stdout=subprocess.DEVNULL) as run:
        watched, peak = psutil.Process(run.pid), 0
        while run.poll() is None:
            peak = max(peak, watched.memory_info().rss)
            time.sleep(0.02)
    at_most("replay of 10,000 h, in MB", peak / 1e6, 300)


def serving(path):
    server = subprocess.Popen([*SUNSOAK, "monitor", path, "--port", "0"], stderr=subprocess.PIPE, text=True)
    return server, server.stderr.readline().split()[-1]


def overviews(early, late):
    servers, urls = zip(*map(serving, (early, late)), strict=True)
    early_s, late_s = seconds(*(lambda url=url: fetch(url).read() for url in urls), at_least_s=1)
    for server in servers:
        server.kill()
    at_most("overview, 10,000 h over 1,000 h", late_s / early_s, 2)


def ten_readers(folder, rounds=30):
    """Each asks for the whole overview again as soon as it has it."""
    file = campaign(folder, **real_time("2s", simulation={"t80": [f"{10 * n}s" for n in range(1, 6)] + ["9h"]}))
    simulated = subprocess.Popen([*SUNSOAK, "sim", file.path], stderr=subprocess.PIPE, text=True)
    next(line for line in simulated.stderr if "ready" in line)
    with subprocess.Popen(
        [*SUNSOAK, "run", file.path, "--rounds", str(rounds)], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as run:
        run.stderr.readline()
        server, url = serving(file.address.path)

        def read(_):
            pages = 0
            while run.poll() is None:
                pages += bool(fetch(url).read())
            return pages

        with ThreadPoolExecutor(10) as readers:
            pages = sum(readers.map(read, range(10)))
    server.kill()
    simulated.kill()
    with opened(file.address) as record:
        slots = [start.slot for start in record.store.all(RoundStart)]
    at_least(f"rounds taken of those due, while ten readers got {pages} pages", len(slots) / (slots[-1] + 1), 1)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        databases = long_campaign(Path(name) / "long")
        file_size(databases[1])
        replays(*databases)
        overviews(*databases)
        ten_readers(Path(name) / "read")
