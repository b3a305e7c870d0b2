"""Runs a campaign against the simulated rig, under a virtual clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from analysis.campaign.records import Decision, State
from daq.errors import RunError
from daq.live.controller import AfterRound
from daq.live.session import run_campaign, stored_campaign
from daq.settings.campaign import CampaignFile
from daq.simulation.bench import Bench
from daq.simulation.clock import TICKS_PER_H, VirtualClock
from db.rows import Condition
from sim_instruments.aging import MeasuredSeries
from sim_instruments.world import World

STUCK_ROUNDS = 20


@contextmanager
def virtual_rig(file: CampaignFile, hours_per_s: float | None = None) -> Iterator[tuple[Bench, VirtualClock]]:
    clock = VirtualClock(hours_per_s)
    with Bench(file, clock) as bench:
        clock.on_start = lambda: _relive(file, bench, clock)
        clock.calm_until_s = lambda: bench.world.calm_until_s() if clock.started else clock.seconds()
        yield bench, clock


def simulate_campaign(
    file: CampaignFile,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
    hours_per_s: float | None = None,
) -> World:
    """Returns the simulator's truth."""
    with virtual_rig(file, hours_per_s) as (bench, clock):
        idle = 0

        def watch(state: State, decision: Decision) -> None:
            nonlocal idle
            idle = idle + 1 if _is_stuck(bench.world, state, decision) else 0
            if after_round:
                after_round(state, decision)
            if idle >= STUCK_ROUNDS:
                raise RunError(
                    f"the simulation cannot end: nothing has changed for {STUCK_ROUNDS} rounds, and nothing will. "
                    "A fault never clears, a decision is held, or the measured series have run out"
                )

        run_campaign(file, clock, bench.link, rounds, watch)
    return bench.world


def _relive(file: CampaignFile, bench: Bench, clock: VirtualClock) -> None:
    """Age the cells through the light and heat that the stored campaign has asked for so far."""
    world, now = bench.world, clock.ticks
    clock.ticks = 0
    world.restart()
    if now:
        with stored_campaign(file) as record:
            history = record.store.all(Condition, changed=True) if record else []
        world.celsius = (history[0].temperature_c if history else None) or world.celsius
        for condition in history:
            clock.ticks = round(condition.time_h * TICKS_PER_H)
            world.advance()
            bench.shine(condition.suns)
            world.target_c = condition.setpoint_c
        clock.ticks = now
        world.advance()
        world.forget_past_faults()
        bench.shine(1.0)


def _is_stuck(world: World, state: State, decision: Decision) -> bool:
    edges = [edge for fault in world.faults for edge in (fault.at_s, fault.until_s) if edge < inf]
    if decision.eventful or world.elapsed_s() < max(edges, default=0.0):
        return False
    played = [cell.health.time_h[-1] for cell in world.cells.values() if isinstance(cell.health, MeasuredSeries)]
    run_out = bool(played) and world.exposure_h > max(played) and state.plan.stop_time == inf
    return run_out or state.held or all(cell.cause for cell in state.active)
