"""A 60-cell round in real time, storage and refit included, against the time that the simulated instruments take."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.campaigns import campaign, real_time
from benchmarks.timing import at_most
from daq.live.session import run_campaign
from daq.record.record import opened
from daq.rig.clock import RealClock
from daq.simulation.bench import Bench
from db.rows import Refit

if __name__ == "__main__":
    # Five times as quick a sweep as the default, which leaves the software less to hide behind.
    changes = real_time(
        "9min",
        devices={"channels": ["101:130", "201:230"]},
        sweep={"points": 60, "nplc": 0.2},
        schedule={"poll": "1h"},
        simulation={"t80": [f"{4 + n}min" for n in range(14)] + ["9000h"] * 46},
    )
    with TemporaryDirectory() as name, Bench(file := campaign(Path(name), **changes)) as bench:
        marks = []

        def mark(state, decision):
            marks.append((3600 * (clock.time_h() - decision.time_h), sum(s.busy_s for s in bench.servers.values())))

        with closing(RealClock()) as clock:
            run_campaign(file, clock, None, 3, mark)
        with opened(file.address) as record:
            assert record.store.last(Refit, round=2).result["predicted_end_h"]
    at_most("a round, over the instruments' own time", marks[2][0] / (marks[2][1] - marks[1][1]), 1.05)
