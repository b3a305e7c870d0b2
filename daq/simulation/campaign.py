"""Runs campaigns against the simulated rig, under a virtual clock."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from pathlib import Path

from analysis.campaign.acts import Decision
from analysis.campaign.verdicts import Cause
from daq.errors import RunError
from daq.live.by_hand import Person, measure_by_hand
from daq.live.campaign.run import CampaignRun
from daq.live.controller import AfterRound, Controller
from daq.live.session import admitted, run_admitted
from daq.live.whereabouts import as_recorded
from daq.record.state import CampaignState
from daq.rig.check import meters_first
from daq.settings.campaign import CampaignFile
from daq.simulation.bench import Bench
from daq.simulation.clock import VirtualClock
from daq.simulation.history import Hands, Past, begin, past_of, relive
from daq.simulation.world import faults_of, put_on_rig
from sim_instruments.cell import MeasuredSeries
from sim_instruments.world import World

STUCK_ROUNDS = 20


@contextmanager
def virtual_rig(file: CampaignFile, hours_per_s: float | None = None) -> Iterator[tuple[Bench, VirtualClock]]:
    with _virtual_rig([past_of(as_recorded(file))], hours_per_s) as (bench, clock, _):
        yield bench, clock


def simulate_campaign(
    file: CampaignFile,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
    hours_per_s: float | None = None,
) -> World:
    """Returns the simulator's truth."""
    return simulate_campaigns([file], rounds, after_round, hours_per_s)


def simulate_campaigns(
    files: Sequence[CampaignFile | Path],
    rounds: int | None = None,
    after_round: AfterRound | None = None,
    hours_per_s: float | None = None,
    trace: Path | None = None,
    on_running: Callable[[Controller], None] = lambda controller: None,
) -> World:
    """The oldest campaign's [simulation] describes the rig. Each gives its own cells and faults."""
    with admitted(files, simulated=True, check=_check) as admission:
        admission.left_out = []  # this rig is built anew, without their meters
        pasts = [past_of(start.file) for start in admission.to_run or admission.starts]
        pasts.sort(key=lambda past: (past.is_over, past.zero_utc_s or inf))
        pasts = [past for past in pasts if not past.is_over] or pasts
        with _virtual_rig(pasts, hours_per_s) as (bench, clock, hands):

            def on_time_zero(run: CampaignRun) -> None:
                for past in pasts[1:]:
                    if past.file.path == run.file.path:
                        begin(past, bench, is_first=False)

            def on_start(controller: Controller) -> None:
                controller.on_time_zero = on_time_zero
                controller.on_new_settings = lambda run: hands.catch_up(past_of(run.file))
                on_running(controller)

            watch = _watching(bench.world, after_round, may_end=rounds is None)
            run_admitted(admission, clock, bench.link, rounds, watch, trace, on_start)
    return bench.world


def simulate_by_hand(file: CampaignFile, person: Person, chosen: Sequence[str] = ()) -> World:
    """The simulated hands connect the cell that is asked for. Returns the simulator's truth."""
    with admitted([file], simulated=True, check=_check, by_hand=True) as admission, virtual_rig(file) as (bench, clock):

        def connect(channel: str) -> None:
            bench.world.connected = frozenset()  # with the output off, a cell is at open circuit
            bench.world.connected = frozenset({channel})

        measure_by_hand(admission, person, chosen, clock, bench.link, connect)
    return bench.world


@contextmanager
def shared_bench(files: Sequence[CampaignFile], clock: VirtualClock | None = None) -> Iterator[Bench]:
    """One rig with the cells of several campaigns on it, all put on at the same moment."""
    first, *others = meters_first(files)
    with Bench(first, clock) as bench:
        for file in others:
            put_on_rig(bench.world, file)
            bench.world.faults += faults_of(file, 0.0)
        yield bench


@contextmanager
def _virtual_rig(pasts: Sequence[Past], hours_per_s: float | None) -> Iterator[tuple[Bench, VirtualClock, Hands]]:
    clock = VirtualClock(hours_per_s)
    with shared_bench([past.file for past in pasts], clock) as bench:
        bench.world.faults = faults_of(pasts[0].file)  # the others' faults count from their own time zero
        hands = Hands(bench.world)
        clock.on_start = lambda: relive(pasts, bench, clock, hands)
        clock.calm_until_s = lambda: bench.world.calm_until_s() if clock.started else clock.seconds()
        yield bench, clock, hands


def _check(file: CampaignFile) -> None:
    Bench(as_recorded(file), VirtualClock()).close()


def _watching(world: World, after_round: AfterRound | None, may_end: bool) -> AfterRound:
    """With `may_end`, a campaign that would run for ever is stopped."""
    idle: dict[str, int] = {}

    def watch(state: CampaignState, decision: Decision) -> None:
        name = state.settings.name
        idle[name] = idle.get(name, 0) + 1 if _is_stuck(world, state, decision) else 0
        if after_round:
            after_round(state, decision)
        if idle[name] >= STUCK_ROUNDS and may_end:
            raise RunError(
                f"the simulation cannot end: nothing has changed for {STUCK_ROUNDS} rounds, and nothing will. "
                "A fault never clears, a question is open, or the measured series have run out"
            )

    return watch


def _is_stuck(world: World, state: CampaignState, decision: Decision) -> bool:
    edges = [edge for fault in world.faults for edge in (fault.at_s, fault.until_s) if edge < inf]
    if decision.eventful or world.elapsed_s() < max(edges, default=0.0):
        return False
    played = [cell.health.time_h[-1] for cell in world.cells.values() if isinstance(cell.health, MeasuredSeries)]
    has_run_out = bool(played) and world.exposure_h > max(played) and state.plan.stop_time == inf
    # A cell that is too good for the compliance will age until it is not.
    is_blind = all(cell.efficiency is None and cell.cause != Cause.CLIPPED for cell in state.verdicts.active)
    return has_run_out or is_blind
