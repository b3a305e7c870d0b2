"""The world that a campaign file's simulation section asks for: its physics, cells and faults."""

from collections.abc import Callable, Collection
from math import log

from analysis.errors import InputError, unknown
from daq.settings.campaign import CampaignFile
from daq.settings.load import TRACKER
from daq.settings.simulation import FaultEntry
from daq.simulation.cells import cells_of
from sim_instruments.faults import CELL_KINDS, CONTACT_KINDS, KINDS, LINK_KINDS, Fault
from sim_instruments.world import SHARED_LEAD, Physics, World


def world_of(file: CampaignFile, now_s: Callable[[], float]) -> World:
    """The rig of this file, with its cells on it."""
    settings, own = file.settings, file.settings.simulation
    physics = Physics(
        seed=own.seed,
        noise=own.noise,
        lamp_drift_per_h=log(1 + own.lamp_drift_per_1000h) / 1000,
        ea_ev=own.ea_ev if settings.stress.temperatures else 0.0,
        reference_c=own.reference_c,
        light_exponent=own.light_exponent if set(settings.stress.lights) - {0, 1} else 0.0,
        ages_in_dark=settings.ages_in_dark,
        min_v=settings.safety.min_v,
        max_v=settings.safety.max_v,
        max_a=settings.safety.max_current_a,
        photodiode_drift_per_h=log(1 + own.photodiode_drift_per_1000h) / 1000,
        stage_lag_s=3600 * own.stage_lag,
        stage_offset_k=own.stage_offset_k,
        humidity_percent=own.humidity_percent,
        load_life=own.load_life,
    )
    world = World(now_s, {}, settings.devices.reference_channel, physics, faults_of(file))
    put_on_rig(world, file)
    return world


def put_on_rig(
    world: World, file: CampaignFile, names: Collection[str] | None = None, late: Collection[str] = ()
) -> None:
    """Put fresh cells of this file on the rig: those with these `names`, or all. Their exposure starts now.

    `late` are all the cells that were added to the file's campaign after its start.
    """
    cells = cells_of(file, late)
    chosen = [device for device in file.settings.devices.mounted if names is None or device.label in names]
    world.add_cells({device.channel: cells[device.label] for device in chosen}, idle_ohm=file.settings.load.ohm)
    world.inverted -= {device.channel for device in chosen}
    world.inverted |= {device.channel for device in chosen if device.inverted}
    if photodiode := file.settings.devices.reference_channel:
        world.further_photodiodes.add(photodiode)


def faults_of(file: CampaignFile, zero_s: float = 0.0) -> list[Fault]:
    """`zero_s` is the world's elapsed time at this campaign's time zero."""
    faults = []
    for number, entry in enumerate(file.settings.simulation.faults, 1):
        try:
            target = _target(file, entry)
            partner = _channel(file, entry.kind, entry.partner) if entry.partner else ""
        except InputError as error:
            raise InputError(f"{file.path}: simulation.faults[{number}]: {error}") from None
        for_s = entry.lasts and 3600 * entry.lasts
        at_s = zero_s + 3600 * entry.at
        faults.append(Fault(entry.kind, at_s, for_s, target, entry.level, ohm=entry.ohm or 0.0, partner=partner))
    return faults


def _target(file: CampaignFile, entry: FaultEntry) -> str:
    devices = file.settings.devices
    if entry.kind not in KINDS:
        raise unknown("kind", entry.kind, KINDS)
    if entry.kind in LINK_KINDS:
        job = entry.instrument or next(iter(file.instruments.jobs))
        if job not in file.instruments.jobs:
            raise unknown("instrument", job, file.instruments.jobs)
        if job == TRACKER and entry.channel:
            if entry.kind in ("late_reply", "garbled_reply"):
                raise InputError(f"{entry.kind} strikes the whole bus, so it takes no channel")
            return f"{TRACKER} {_channel(file, entry.kind, entry.channel)}"
        return job
    if entry.kind not in CELL_KINDS:
        return ""
    given = entry.channel or (devices.channels[0].channel if len(devices.channels) == 1 else "")
    return SHARED_LEAD if not given and entry.kind in CONTACT_KINDS else _channel(file, entry.kind, given)


def _channel(file: CampaignFile, kind: str, given: str) -> str:
    devices = file.settings.devices
    channels = {device.label: device.channel for device in devices.channels}
    channels |= {channel: channel for channel in (*channels.values(), devices.reference_channel) if channel}
    if given not in channels:
        raise InputError(f"{kind} needs the channel of a cell, and {given!r} is none")
    return channels[given]
