"""The cells, physics and faults that a campaign file's simulation section asks for."""

from collections.abc import Callable
from math import log

import numpy as np

from analysis.errors import InputError, unknown
from analysis.lifetime.families import family_named
from daq.settings.campaign import CampaignFile
from daq.settings.simulation import FaultEntry
from sim_instruments.aging import MeasuredSeries, StretchedDecay
from sim_instruments.cell import FRESH_PCE_PERCENT, Cell
from sim_instruments.faults import CELL_KINDS, KINDS, LINK_KINDS, Fault
from sim_instruments.world import Physics, World

SPREAD = 0.02  # of the fresh efficiency, from cell to cell


def world_of(file: CampaignFile, now_s: Callable[[], float]) -> World:
    settings, own = file.settings, file.settings.simulation
    physics = Physics(
        own.seed,
        own.noise,
        log(1 + own.lamp_drift_per_1000h) / 1000,
        own.ea_ev if settings.stress.temperatures else 0.0,
        own.reference_c,
        own.light_exponent if set(settings.stress.lights) - {0, 1} else 0.0,
        settings.ages_in_dark,
        settings.safety.min_v,
        settings.safety.max_v,
        settings.safety.max_current_a,
    )
    try:
        faults = [_fault(file, entry, number) for number, entry in enumerate(own.faults, 1)]
        return World(now_s, _cells(file), settings.devices.reference_channel, physics, faults)
    except InputError as error:
        raise InputError(f"{file.path}: simulation.{error}") from None


def _cells(file: CampaignFile) -> dict[str, Cell]:
    own, devices = file.settings.simulation, list(file.settings.cells.values())
    rng = np.random.default_rng(own.seed)
    courses: list[Callable[[float], float]]
    if own.series:
        measured = _series(file, own.series, len(devices))
        courses, fresh = list(measured), [float(series.efficiency[0]) for series in measured]
        if not all(0.5 < value < 40 for value in fresh):  # normalised, or in some other unit
            fresh = [FRESH_PCE_PERCENT] * len(devices)
    else:
        for group in set(own.group_life) - {device.group for device in devices}:
            raise InputError(f"group_life: no cell is in the group {group!r}")
        lives = zip(_lifetimes(file, len(devices), rng), devices, strict=True)
        courses = [StretchedDecay(t * own.group_life.get(d.group or "", 1), own.decay_beta, own.soak) for t, d in lives]
        fresh = (FRESH_PCE_PERCENT * (1 + SPREAD * rng.uniform(-1, 1, len(devices)))).tolist()
    return {
        device.channel: Cell(course, device.area_cm2 or 1.0, pce_percent, own.hysteresis)
        for device, course, pce_percent in zip(devices, courses, fresh, strict=True)
    }


def _lifetimes(file: CampaignFile, count: int, rng: np.random.Generator) -> list[float]:
    own = file.settings.simulation
    if own.t80 is not None:
        if len(own.t80) != count:
            raise InputError(f"t80: lists {len(own.t80)} lifetimes for {count} cells")
        return own.t80
    try:
        family = family_named(own.distribution)()
        a, b = [*family.coordinates(own.params), 0.0][:2]
    except InputError as error:
        raise InputError(f"params: {error}") from None
    log_times = family.log_time_at(rng.standard_exponential(count), np.array(a), np.array(b))
    return np.exp(np.clip(log_times, -20, 20)).tolist()


def _series(file: CampaignFile, name: str, count: int) -> list[MeasuredSeries]:
    from daq.tables.series import read_series

    try:
        devices = read_series(file.beside(name)).devices
    except InputError as error:
        raise InputError(f"series: {error}") from None
    if len(devices) < count:
        raise InputError(f"series: {name} holds {len(devices)} devices for {count} channels")
    if dead := [device.name for device in devices[:count] if device.value[0] <= 0]:
        raise InputError(f"series: {dead[0]} starts without efficiency")
    return [MeasuredSeries(device.time_h, device.value) for device in devices[:count]]


def _fault(file: CampaignFile, entry: FaultEntry, number: int) -> Fault:
    devices, target = file.settings.devices, ""
    if entry.kind not in KINDS:
        raise InputError(f"faults[{number}]: {unknown('kind', entry.kind, KINDS)}")
    if entry.kind in CELL_KINDS:
        channels = {device.label: device.channel for device in devices.channels}
        channels |= {channel: channel for channel in (*channels.values(), devices.reference_channel) if channel}
        given = entry.channel or (devices.channels[0].channel if len(devices.channels) == 1 else "")
        if given not in channels:
            raise InputError(f"faults[{number}]: {entry.kind} needs the channel of a cell, and {given!r} is none")
        target = channels[given]
    elif entry.kind in LINK_KINDS:
        target = entry.instrument or "smu"
        if target not in file.instruments.jobs:
            raise InputError(f"faults[{number}]: {unknown('instrument', target, file.instruments.jobs)}")
    return Fault(entry.kind, 3600 * entry.at, entry.lasts and 3600 * entry.lasts, target, entry.level)
