"""Gives a simulated rig the past of the campaigns that it takes up."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from daq.live.start import stored_campaign
from daq.record.record import Record
from daq.record.state import Phase
from daq.settings.campaign import CampaignFile
from daq.simulation.bench import Bench
from daq.simulation.clock import TICKS_PER_H, VirtualClock
from daq.simulation.world import faults_of, put_on_rig
from db.rows import Condition, RoundStart, TrackedPoint, Visit


@dataclass(frozen=True)
class Past:
    """`file` describes the rig as it physically is. `zero_utc_s` is None before time zero.

    `joined_h` has the campaign time at which each added cell's channel was first read, or None if it has not been.
    `held` has each held channel's hours at each voltage.
    """

    file: CampaignFile
    is_over: bool = False
    zero_utc_s: float | None = None
    conditions: Sequence[Condition] = ()
    joined_h: dict[str, float | None] = field(default_factory=dict)
    held: dict[tuple[str, float], float] = field(default_factory=dict)


def past_of(file: CampaignFile) -> Past:
    with stored_campaign(file) as record:
        if record is None or not (starts := record.store.all(RoundStart, round=0)):
            return Past(file)
        store, cells = record.store, record.setup.cells
        first_visits = {cells[key].channel: store.all(Visit, cell=key)[:1] for key in record.setup.added}
        held: dict[tuple[str, float], float] = defaultdict(float)
        for point in store.all(TrackedPoint):
            held[cells[point.cell].channel, round(point.voltage_v, 2)] += point.held_h
        return Past(
            _as_built(file, record),
            record.phase() in (Phase.FINISHED, Phase.ABORTED),
            starts[0].utc_s,
            store.all(Condition, changed=True),
            {channel: visits[0].time_h if visits else None for channel, visits in first_visits.items()},
            held,
        )


def relive(pasts: Sequence[Past], bench: Bench, clock: VirtualClock) -> None:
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
        for channel, time_h in past.joined_h.items():
            joined_h = now / TICKS_PER_H if time_h is None else zero_h + time_h
            steps.append((joined_h, partial(put_on_rig, world, past.file, [channel], past.joined_h)))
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
    put_on_rig(world, past.file, late=past.joined_h)
    if not is_first:
        world.faults += faults_of(past.file, world.elapsed_s())


def _set(bench: Bench, condition: Condition) -> None:
    bench.shine(condition.suns)
    bench.world.target_c = condition.setpoint_c


def _as_built(file: CampaignFile, record: Record) -> CampaignFile:
    """An amendment changes what is believed of a cell or asked of the lamp, and not the cell or the lamp itself."""
    if len(record.setups) == 1 or list(file.settings.cells) != list(record.settings.cells):
        return file
    first = record.setups[0].settings
    devices = []
    for key, device in record.setup.cells.items():
        built = next(setup.cells[key] for setup in record.setups if key in setup.cells)
        devices.append(built.model_copy(update={"channel": device.channel, "name": device.name}))
    own = file.settings.simulation
    named_groups = {*own.group_life, *(own.early_change if isinstance(own.early_change, dict) else ())}
    if not named_groups <= {device.group for device in devices}:  # the groups were renamed
        devices = [
            built.model_copy(update={"group": now.group})
            for built, now in zip(devices, record.setup.cells.values(), strict=True)
        ]
    instruments = file.instruments
    if first.instruments and first.instruments.lamp.model == instruments.lamp.model:
        one_sun = {
            key: value for key, value in (first.instruments.lamp.model_extra or {}).items() if key == "current_a"
        }
        instruments = instruments.model_copy(update={"lamp": instruments.lamp.model_copy(update=one_sun)})
    document = file.settings.document()
    document["devices"]["channels"] = [device.model_dump(exclude_none=True) for device in devices]
    document["instruments"] = instruments.model_dump(by_alias=True, exclude_none=True)
    return replace(file, settings=type(file.settings).model_validate(document), instruments=instruments)
