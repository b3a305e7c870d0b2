"""One simulated rig with the cells of several campaigns on it, all put on at the same moment."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from daq.rig.check import meters_first
from daq.settings.campaign import CampaignFile
from daq.simulation.bench import Bench
from daq.simulation.campaign import serve_together
from daq.simulation.clock import VirtualClock
from daq.simulation.world import faults_of


@contextmanager
def shared_bench(files: Sequence[CampaignFile], clock: VirtualClock | None = None) -> Iterator[Bench]:
    first, *others = meters_first(files)
    with Bench(first, clock) as bench:
        serve_together(bench, others)
        for file in others:
            bench.world.faults += faults_of(file, 0.0)
        yield bench
