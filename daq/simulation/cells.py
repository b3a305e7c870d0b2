"""Draws the cells that a campaign file's simulation section asks for."""

from collections.abc import Collection
from math import inf
from zlib import crc32

import numpy as np

from analysis.errors import InputError
from analysis.lifetime.families import family_named
from daq.settings.campaign import CampaignFile, Settings
from daq.settings.rig import Device
from daq.settings.simulation import Simulation
from sim_instruments.cell import FRESH_PCE_PERCENT, Cell, MeasuredSeries, StretchedDecay
from sim_instruments.realistic_cell import Ions, RealisticCell
from sim_instruments.world import AnyCell

SPREAD = 0.02  # of the fresh efficiency, from cell to cell
# Mixes of damage to collection, voltage, series resistance and shunt. A recipe's own is drawn around these.
WEAR_MIX = np.array([4.0, 2.0, 3.0, 1.0])
EARLY_MIX = np.array([4.0, 3.0, 3.0, 0.01])
DEATHS = ((0.0, 0.0, 0.0, 3.0), (3.0, 0.1, 0.5, 0.0))  # a pinhole that shunts the cell; an electrode that lifts off
BURN_IN = (-0.15, -0.05)
LIGHT_SOAKING = (0.05, 0.30)
USUAL_HYSTERESIS = 0.02
HIGHEST_GATING = 0.6


def cells_of(file: CampaignFile, late: Collection[str] = ()) -> dict[str, AnyCell]:
    """By name. Those in `late` were added to a campaign under way, and change no other cell's draws."""
    try:
        return _cells(file, late)
    except InputError as error:
        raise InputError(f"{file.path}: simulation.{error}") from None


def _cells(file: CampaignFile, late: Collection[str]) -> dict[str, AnyCell]:
    own, devices = file.settings.simulation, list(file.settings.cells.values())
    if own.series:
        return _played_cells(file, own.series, sorted(devices, key=lambda device: device.label in late))
    groups = {device.group for device in devices}
    for key, table in (("group_life", own.group_life), ("early_change", own.early_change)):
        if isinstance(table, dict) and (strangers := sorted(table.keys() - groups)):
            raise InputError(f"{key}: no cell is in the group {strangers[0]!r}")
    if own.t80 is not None and len(own.t80) != len(devices):
        raise InputError(f"t80: lists {len(own.t80)} lifetimes for {len(devices)} cells")
    listed = dict(zip((device.label for device in devices), own.t80 or (), strict=False))
    if own.lab == "realistic":
        return {device.label: _realistic_cell(file.settings, device, listed) for device in devices}
    # The ideal lab draws for all cells from one stream, so a cell that came later needs a stream of its own.
    first = [device for device in devices if device.label not in late]
    cells = _ideal_cells(own, first, listed, np.random.default_rng(own.seed))
    for device in devices:
        if device.label in late:
            cells |= _ideal_cells(own, [device], listed, np.random.default_rng(_key(file.settings, device)))
    return cells


def _key(settings: Settings, device: Device) -> tuple[int, int]:
    """By the channel, and by how many cells had it before this one."""
    earlier = [each.label for each in settings.devices.channels if each.channel == device.channel].index(device.label)
    return settings.simulation.seed, crc32(f"cell {device.channel}{'+' * earlier}".encode())


def _ideal_cells(
    own: Simulation, devices: list[Device], listed: dict[str, float], rng: np.random.Generator
) -> dict[str, AnyCell]:
    lives = _lifetimes(own, devices, listed, rng)
    fresh = (FRESH_PCE_PERCENT * (1 + SPREAD * rng.uniform(-1, 1, len(devices)))).tolist()
    return {
        device.label: Cell(StretchedDecay(t80_h, own.decay_beta, own.soak), device.area_cm2 or 1.0, pce, own.hysteresis)
        for device, t80_h, pce in zip(devices, lives, fresh, strict=True)
    }


def _realistic_cell(settings: Settings, device: Device, listed: dict[str, float]) -> RealisticCell:
    """Cells of one group are alike: each strays a little from its recipe's way of aging."""
    own = settings.simulation
    recipe = np.random.default_rng([own.seed, crc32(f"recipe {device.group or ''}".encode())])
    rng = np.random.default_rng(_key(settings, device))

    def mix(usual: np.ndarray) -> tuple[float, ...]:
        weights = recipe.dirichlet(usual) * rng.lognormal(0, 0.15, usual.size)
        return tuple((weights / weights.sum()).tolist())

    # Every draw is made whatever the keys say, so that changing one key leaves the rest of the cell as it was.
    early_change = recipe.uniform(*(BURN_IN if recipe.random() < 0.5 else LIGHT_SOAKING))
    given = own.early_change.get(device.group or "") if isinstance(own.early_change, dict) else own.early_change
    dies = rng.random() < own.sudden_death
    death = DEATHS[rng.integers(len(DEATHS))]
    gating = min(Ions.gating * own.hysteresis / USUAL_HYSTERESIS, HIGHEST_GATING)
    return RealisticCell(
        area_cm2=device.area_cm2 or 1.0,
        key=_key(settings, device),
        quality=1 + SPREAD * rng.uniform(-1, 1),
        wear_mix=mix(WEAR_MIX),
        wear_exponent=own.decay_beta * recipe.uniform(0.7, 1.1) * rng.uniform(0.95, 1.05),
        early_change=(early_change if given is None else given) * rng.uniform(0.8, 1.2),
        early_h=own.early_time * rng.uniform(0.75, 1.25),
        early_mix=mix(EARLY_MIX),
        soak=own.soak,
        death=death if dies else None,
        wander=own.wander,
        # Darkness heals what light has done, and cells in dark storage have had none.
        dark_recovery=own.dark_recovery if any(settings.stress.lights) else 0.0,
        ions=Ions(gating, own.ion_ohm_cm2 if gating else inf, 3600 * own.ion_time),
        t80_h=_lifetimes(own, [device], listed, rng)[0],
    )


def _lifetimes(
    own: Simulation, devices: list[Device], listed: dict[str, float], rng: np.random.Generator
) -> list[float]:
    if listed:
        lives = [listed[device.label] for device in devices]
    else:
        try:
            family = family_named(own.distribution)()
            a, b = [*family.coordinates(own.params), 0.0][:2]
        except InputError as error:
            raise InputError(f"params: {error}") from None
        log_times = family.log_time_at(rng.standard_exponential(len(devices)), np.array(a), np.array(b))
        lives = np.exp(np.clip(log_times, -20, 20)).tolist()
    return [life * _shared_factor(own, device) for life, device in zip(lives, devices, strict=True)]


def _shared_factor(own: Simulation, device: Device) -> float:
    """What a cell's group, substrate and batch do to its life. The last two are drawn by their names."""
    factor = own.group_life.get(device.group or "", 1.0)
    for kind, name, scatter in (
        ("substrate", device.substrate, own.substrate_scatter),
        ("batch", device.batch, own.batch_scatter),
    ):
        if name and scatter:
            factor *= np.random.default_rng([own.seed, crc32(f"{kind} {name}".encode())]).lognormal(0, scatter)
    return factor


def _played_cells(file: CampaignFile, name: str, devices: list[Device]) -> dict[str, AnyCell]:
    from daq.tables.series import read_series

    try:
        measured = read_series(file.beside(name)).devices
    except InputError as error:
        raise InputError(f"series: {error}") from None
    if len(measured) < len(devices):
        raise InputError(f"series: {name} holds {len(measured)} devices for {len(devices)} channels")
    measured = measured[: len(devices)]
    if dead := [series.name for series in measured if series.value[0] <= 0]:
        raise InputError(f"series: {dead[0]} starts without efficiency")
    fresh = [float(series.value[0]) for series in measured]
    if not all(0.5 < value < 40 for value in fresh):  # normalised, or in some other unit
        fresh = [FRESH_PCE_PERCENT] * len(devices)
    hysteresis = file.settings.simulation.hysteresis
    return {
        device.label: Cell(MeasuredSeries(series.time_h, series.value), device.area_cm2 or 1.0, pce, hysteresis)
        for device, series, pce in zip(devices, measured, fresh, strict=True)
    }
