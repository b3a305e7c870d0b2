"""A round in real time, storage and refit included, against the time that the simulated instruments take.

`python -m benchmarks.round` has 60 cells on a 2410. With `--models` it has a dozen on each meter and switch.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.campaigns import campaign, real_time
from benchmarks.models import RIGS, rig_changes
from benchmarks.timing import at_most
from daq.live.session import run_campaign
from daq.record.record import opened
from daq.rig.clock import RealClock
from daq.simulation.bench import Bench
from db.rows import Refit

TARGET = 1.05


def last_round_over_own_time(file, rounds):
    with Bench(file) as bench, closing(RealClock()) as clock:
        marks = []

        def mark(state, decision):
            own_s = sum(server.busy_s for server in set(bench.servers.values()))
            marks.append((3600 * (clock.time_h() - decision.time_h), own_s))

        run_campaign(file, clock, None, rounds, mark)
    return marks[-1][0] / (marks[-1][1] - marks[-2][1])


def sixty_cells():
    # Five times as quick a sweep as the default, which leaves the software less to hide behind.
    changes = real_time(
        "9min",
        devices={"channels": ["101:130", "201:230"]},
        sweep={"points": 60, "nplc": 0.2},
        schedule={"poll": "1h"},
        simulation={"t80": [f"{4 + n}min" for n in range(14)] + ["9000h"] * 46},
    )
    with TemporaryDirectory() as name:
        ratio = last_round_over_own_time(file := campaign(Path(name), **changes), 3)
        with opened(file.address) as record:
            assert record.store.last(Refit, round=2).result["predicted_end_h"]
    return ratio


def a_dozen_cells(rig):
    """With the default sweep."""
    changes = real_time(
        "7min",
        **rig_changes(*rig, cells=12),
        sweep={"points": 60, "nplc": 1},
        schedule={"poll": "1h"},
        simulation={"t80": ["9000h"] * 12},
    )
    with TemporaryDirectory() as name:
        return last_round_over_own_time(campaign(Path(name), **changes), 2)


if __name__ == "__main__":
    if "--models" in sys.argv:
        with ProcessPoolExecutor(len(RIGS)) as pool:  # they mostly wait
            for (meter, switch), ratio in zip(RIGS, pool.map(a_dozen_cells, RIGS), strict=True):
                at_most(f"a round on a {meter} and a {switch}, over their own time", ratio, TARGET)
    else:
        at_most("a round, over the instruments' own time", sixty_cells(), TARGET)
