"""The first part of a round whose verdicts rest on the tracked power: each cell is read before it leaves its load."""

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from analysis.campaign.reference import BASELINE_REPEATS
from daq.live.campaign.round import Break
from daq.live.campaign.run import CampaignRun
from daq.live.loads.holders import LastSweep, Point
from daq.live.loads.holding import Holding
from daq.live.rig_state.lamp import LampKeeper
from daq.rig.measuring import TrackedReading, blank_visit, measure
from daq.rig.rig import Outage, Rig
from daq.settings.load import tracking_before_a_reading_h
from db.samples import Sweep

BETWEEN_READINGS_H = 2 / 3600
Readings = dict[str, list[TrackedReading]]


def probe_unheld(run: CampaignRun, rig: Rig, holding: Holding) -> Generator[Break, None, None]:
    """No cell is held before a sweep has shown that it works. Those that have had none get one, which is not stored."""
    settings = run.state.settings
    for name in holding.never_swept(run):
        holding.release([settings.cells[name].channel])
        with suppress(Outage):
            visit, _ = measure(rig, settings, run.clock, blank_visit(settings, run.clock, (0, name, 0, "scan"), 0.0))
            if visit.vmp_v:
                holding.probed[run, name] = LastSweep(visit.vmp_v, visit.voc_v or settings.sweep.stop_v)
        yield Break()


def read_tracked(run: CampaignRun, holding: Holding, lamp: LampKeeper) -> Generator[Break, None, Readings]:
    """A few readings of each cell, by name, so that a visit that is repeated has one of its own."""
    settling_h = tracking_before_a_reading_h(run.state.settings.schedule.interval_at(run.clock.time_h()))
    pause_h = min(BETWEEN_READINGS_H, settling_h / 10)
    holding.loads_of(run).read()  # finds a cell that has lost its load, which the poll then takes again
    yield Break(poll=True)
    yield Break(run.clock.time_h() + pause_h)  # for a first retry
    yield Break(holding.loads_of(run).last_taken_h + settling_h)
    yield Break(poll=True)  # for the light
    light_a = lamp.light_a
    readings: Readings = {}
    for _ in range(BASELINE_REPEATS):
        yield Break(run.clock.time_h() + pause_h)
        for name, point in holding.loads_of(run).read(held_for_h=settling_h).items():
            readings.setdefault(name, []).append(TrackedReading(_as_trace(point), light_a))
    holding.probed.clear()
    return readings


def _as_trace(point: Point) -> Sweep:
    return Sweep(
        kind="hold",
        voltage_v=np.array([point[0]]),
        current_a=np.array([point[1]]),
        time_s=np.zeros(1),
        status=np.zeros(1, np.uint32),
        clipped=np.zeros(1, bool),
    )
