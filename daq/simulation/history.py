"""Gives a simulated rig the past of the campaigns that it takes up."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from daq.live.start import stored_campaign
from daq.record.record import Record
from daq.record.state import Phase
from daq.record.versions import Move
from daq.settings.campaign import CampaignFile
from daq.settings.rig import Device
from daq.simulation.bench import Bench
from daq.simulation.clock import TICKS_PER_H, VirtualClock
from daq.simulation.world import faults_of, put_on_rig
from db.rows import Condition, RoundStart, TrackedPoint
from sim_instruments.world import Parcel, World


@dataclass(frozen=True)
class Past:
    """`file` describes the rig as it physically is, with each cell on its first channel.

    `zero_utc_s` is None before time zero. `moves` name their cells as the file does. `held` has each held channel's
    hours at each voltage.
    """

    file: CampaignFile
    is_over: bool = False
    zero_utc_s: float | None = None
    conditions: Sequence[Condition] = ()
    moves: Sequence[Sequence[Move]] = ()
    held: dict[tuple[str, float], float] = field(default_factory=dict)

    @property
    def late(self) -> list[str]:
        return [move.key for together in self.moves for move in together if move.joins]


def past_of(file: CampaignFile) -> Past:
    """The file must be as it is recorded."""
    with stored_campaign(file) as record:
        if record is None or not (starts := record.store.all(RoundStart, round=0)):
            return Past(file)
        store, setup = record.store, record.setup
        is_over = record.phase() in (Phase.FINISHED, Phase.ABORTED)
        past = Past(file, is_over, starts[0].utc_s, store.all(Condition, changed=True))
        if list(file.settings.cells) != list(record.settings.cells):
            return past  # the run will refuse it
        held: dict[tuple[str, float], float] = defaultdict(float)
        for point in store.all(TrackedPoint):
            held[setup.cells[point.cell].place or "", round(point.voltage_v, 2)] += point.held_h
        moves = [[replace(move, key=setup.name(move.key)) for move in together] for together in setup.moves]
        return replace(past, file=_as_built(file, record), moves=moves, held=held)


class Hands:
    """Carries cells on and off a simulated rig, as the records say."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._off_rig: dict[tuple[Path, str], Parcel] = {}
        self._done: Counter[Path] = Counter()

    def catch_up(self, past: Past) -> None:
        """Make the moves that were stated while the simulation ran."""
        for together in past.moves[self._done[past.file.path] :]:
            self.carry(past, together)

    def carry(self, past: Past, together: Sequence[Move]) -> None:
        world, path = self._world, past.file.path
        self._done[path] += 1
        # A swap that the file lists as a fault is the very move of which the operator now tells.
        arrivals = {move.new_channel for move in together if move.old_channel}
        told_s = world.elapsed_s() + 3600 * (together[0].told_h - together[0].at_h)
        for fault in world.faults:
            if fault.kind == "swap" and {fault.target, fault.partner} <= arrivals and fault.at_s <= told_s:
                fault.for_s = 0.0
        for move in together:
            if move.old_channel in world.cells:
                self._off_rig[path, move.key] = world.take_off(move.old_channel)
        for move in together:
            if move.joins:
                put_on_rig(world, past.file, [move.key], past.late)
            elif move.new_channel and (parcel := self._off_rig.pop((path, move.key), None)):
                world.put_back(move.new_channel, parcel)


def relive(pasts: Sequence[Past], bench: Bench, clock: VirtualClock, hands: Hands) -> None:
    """Age the cells through the light and heat that the stored campaigns have asked for. The oldest is first."""
    world, now = bench.world, clock.ticks
    clock.ticks = 0
    world.restart()
    begun = [past for past in pasts if past.zero_utc_s is not None]
    if not (now and begun):
        return
    steps: list[tuple[float, Callable[[], object]]] = []
    for past in begun:
        zero_h = ((past.zero_utc_s or 0.0) - (begun[0].zero_utc_s or 0.0)) / 3600
        steps.append((zero_h, partial(begin, past, bench, past is pasts[0])))
        steps += [(zero_h + together[0].at_h, partial(hands.carry, past, together)) for together in past.moves]
    history = begun[0].conditions
    world.celsius = (history[0].temperature_c if history else None) or world.celsius
    steps += [(condition.time_h, partial(_set, bench, condition)) for condition in history]
    for time_h, step in sorted(steps, key=lambda each: each[0]):
        clock.ticks = min(round(time_h * TICKS_PER_H), now)
        world.advance()
        step()
    clock.ticks = now
    world.advance()
    world.forget_past_faults()
    bench.shine(1.0)
    for past in begun:
        for (channel, volts), hours in past.held.items():
            world.assume_held(channel, volts, hours)


def begin(past: Past, bench: Bench, is_first: bool) -> None:
    """A campaign's time zero: its cells are fresh, and its faults count from now. The bench has the first one's."""
    world = bench.world
    put_on_rig(world, past.file, [name for name in past.file.settings.cells if name not in past.late], past.late)
    if not is_first:
        world.faults += faults_of(past.file, world.elapsed_s())


def _set(bench: Bench, condition: Condition) -> None:
    bench.shine(condition.suns)
    bench.world.target_c = condition.setpoint_c


def _as_built(file: CampaignFile, record: Record) -> CampaignFile:
    """An amendment changes what is believed of a cell or asked of the lamp, and not the cell or the lamp itself."""
    if len(record.setups) == 1:
        return file
    first = record.setups[0].settings
    as_they_came: dict[str, Device] = {}
    for setup in record.setups:
        as_they_came = {key: as_they_came[key] for key in as_they_came if key in setup.cells}
        as_they_came |= {key: device for key, device in setup.cells.items() if key not in as_they_came}
    now = record.setup.cells
    devices = [device.model_copy(update={"name": now[key].label}) for key, device in as_they_came.items()]
    own = file.settings.simulation
    named_groups = {*own.group_life, *(own.early_change if isinstance(own.early_change, dict) else ())}
    if not named_groups <= {device.group for device in devices}:  # the groups were renamed
        devices = [
            device.model_copy(update={"group": now[key].group})
            for device, key in zip(devices, as_they_came, strict=True)
        ]
    instruments = file.instruments
    if first.instruments and first.instruments.lamp.model == instruments.lamp.model:
        one_sun = {
            key: value for key, value in (first.instruments.lamp.model_extra or {}).items() if key == "current_a"
        }
        instruments = instruments.model_copy(update={"lamp": instruments.lamp.model_copy(update=one_sun)})
    settings = file.settings.model_copy(update={"instruments": instruments}).with_cells(devices)
    return replace(file, settings=settings, instruments=instruments)
