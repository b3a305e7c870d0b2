"""What `status`, the report and the monitor cost. `speed` runs these too.

To compare with an earlier release, install it in an environment of its own, and name its `sunsoak` command in
SUNSOAK_RELEASE. That release then records 60 cells for 10,000 h, which takes minutes, unless SUNSOAK_LONG names such a
database of its making.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import psutil

from benchmarks.campaigns import SUNSOAK, write_campaign
from benchmarks.timing import at_most, cpu_s, seconds

# What `status` cannot do without: the numbers, the controller's process, the terminal, the database and the settings.
LIBRARIES = "import numpy, psutil, rich.table, typer, sqlalchemy.dialects.sqlite; from pydantic import BaseModel, Field"
TWO_RECIPES = [{"channels": "101:130", "group": "A"}, {"channels": "201:230", "group": "B"}]
ROUNDS = 834  # 10,000 h
fetch = build_opener(ProxyHandler({})).open


def environment_for(command):
    """The release must not find this source tree."""
    own = command[0] == sys.executable
    return {name: value for name, value in os.environ.items() if own or name != "PYTHONPATH"}


def run(*command):
    subprocess.run(command, check=True, capture_output=True, env=environment_for(command))


def status_start_up(folder):
    run(*SUNSOAK, "init", folder)
    run(*SUNSOAK, "run", folder / "campaign.toml", "--simulate")
    run(*SUNSOAK, "demo", "--db", folder / "demo.db")
    for what, name in (("two recipes for 1,000 h", "my-campaign.db"), ("the demo", "demo.db")):
        own_s, libraries_s = seconds(
            lambda name=name: run(*SUNSOAK, "status", folder / name),
            lambda: run(sys.executable, "-c", LIBRARIES),
            clock=cpu_s,
        )
        at_most(f"status of {what}, against importing its libraries", own_s / libraries_s, 1.3)


def long_campaign(folder, release):
    """The same campaign twice: as the release left it, and as this version does after taking it over for a round."""
    theirs, ours = folder / "theirs.db", folder / "test.db"
    lives = {"seed": 1, "params": {"scale": 25000, "shape": 2}}
    file = write_campaign(folder, devices={"channels": TWO_RECIPES}, sweep={"points": 24}, simulation=lives)
    if given := os.environ.get("SUNSOAK_LONG"):
        shutil.copy(given, ours)
    else:
        run(release, "run", file, "--simulate", "--rounds", str(ROUNDS))
    shutil.copy(ours, theirs)
    run(*SUNSOAK, "run", file, "--simulate", "--rounds", "1")
    return ours, theirs


@contextmanager
def serving(*command):
    words = [*command, "--port", "0"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=environment_for(command)) as server:
        try:
            url = server.stderr.readline().split()[-1]
            (campaign,) = json.load(fetch(f"{url}api/campaigns"))
            yield psutil.Process(server.pid), f"{url}campaigns/{campaign['id']}"
        finally:
            server.kill()


def against_release(folder, release):
    ours, theirs = long_campaign(folder, release)
    own_s, their_s = seconds(
        lambda: run(*SUNSOAK, "report", ours, "-o", folder / "ours.html"),
        lambda: run(release, "report", theirs, "-o", folder / "theirs.html"),
        rounds=3,
        clock=cpu_s,
    )
    at_most("report of 60 cells over 10,000 h, against the release", own_s / their_s, 1)
    with ExitStack() as stack:
        servers = [
            stack.enter_context(serving(*each)) for each in ((*SUNSOAK, "monitor", ours), (release, "monitor", theirs))
        ]

        def servers_cpu_s():
            return sum(sum(process.cpu_times()[:2]) for process, _ in servers)

        # A monitor keeps what it has drawn. A round that it has not drawn yet shows the cost of the first time.
        rounds = count(ROUNDS - 2, -1)
        queries = {
            "poll": lambda: "?part=head",
            "overview": lambda: "",
            "first overview of a round": lambda: f"?round={next(rounds)}",
        }
        for what, query in queries.items():
            works = (lambda url=url, query=query: fetch(url + query()).read() for _, url in servers)
            own_s, their_s = seconds(*works, rounds=3, clock=servers_cpu_s)
            at_most(f"the monitor's {what}, against the release", own_s / their_s, 1)


def pages():
    with TemporaryDirectory() as name:
        status_start_up(Path(name))
        if release := os.environ.get("SUNSOAK_RELEASE"):
            against_release(Path(name) / "long", release)
        else:
            print("skip the report and the monitor: SUNSOAK_RELEASE names no release to compare with")


if __name__ == "__main__":
    pages()
