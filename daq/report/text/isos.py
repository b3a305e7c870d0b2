"""The reporting checklist of the ISOS consensus (Khenkin et al., Nature Energy 5, 35, 2020), filled in."""

from collections.abc import Callable
from statistics import median

import numpy as np

from analysis.dataset import Cell
from daq.record.campaign import Campaign
from daq.report.blocks import Block, Grid, Heading, Remark, figure_of
from daq.report.groups import groups_of
from daq.report.text import protocol
from daq.report.text.campaign import statement_in_words, utc_in_words
from daq.report.text.protocol import interruptions
from daq.settings.durations import format_duration

UNKNOWN = "unknown"
STANDARD_AGE_H = 1000.0
# A test of 1,000 h may take its last reading a little before that age, as each round takes time.
NEAR_ENOUGH_H = 1.0


def isos_blocks(campaign: Campaign) -> list[Block]:
    settings, status = campaign.record.settings, campaign.status
    told, rig = settings.isos, {} if settings.rules.imported else _rig(campaign)
    read = sum(bool(cell.initial) for cell in status.cells)
    oldest_h = max((cell.course.age_h[-1] for cell in status.cells if cell.course), default=None)
    humidity = protocol.measured_range(campaign, "humidity_percent", "%")
    rows = {
        "Protocol": told.protocol or rig.get("protocol"),
        "Operator": told.operator,
        "Device": told.device,
        "Encapsulation": told.encapsulation,
        "Active area": protocol.areas(settings),
        "Number of cells": f"{len(status.cells)}, of which {read} gave a first reading",
        "Initial PCE": _by_group(campaign, _initial),
        "EQE": told.eqe,
        "Light source": told.light_source,
        "Spectrum and filters": told.spectrum,
        "Calibration": told.calibration,
        "Intensity": rig.get("intensity"),
        "Preconditioning": told.preconditioning,
        "J–V scan": rig.get("scan"),
        "Maximum-power hold": rig.get("hold"),
        "J–V interval": rig.get("interval"),
        "Load between sweeps": rig.get("load"),
        "Temperature": rig.get("temperature") or told.temperature,
        "Temperature sensor": told.temperature_sensor,
        "Air temperature": protocol.measured_range(campaign, "air_c", "°C"),
        "Atmosphere": told.atmosphere,
        "Humidity": "; ".join(filter(None, [told.humidity, humidity and f"measured {humidity}"])),
        "Cycling": rig.get("cycle"),
        "Stress duration": None if oldest_h is None else f"up to {figure_of(oldest_h)} h of age",
        "Time off the stress": rig.get("rests"),
        "Loss by a cell's last reading": _by_group(campaign, _loss),
        "PCE after 1000 h": _by_group(campaign, _at_standard_age),
        "Failure": f"efficiency {protocol.failure_rule(settings)}",
        "Amendments and statements": _statements(campaign),
        "Revised verdicts": str(len(status.revisions) or "none"),
    }
    return [
        Heading("ISOS checklist"),
        Grid((), [[item, value or UNKNOWN] for item, value in rows.items()]),
        Remark("What is unknown can be stated in the [isos] section of the campaign file."),
    ]


def _by_group(campaign: Campaign, describe: Callable[[list[Cell]], str]) -> str:
    found = []
    for group in groups_of(campaign.result):
        if cells := [cell for cell in group.cells if cell.has_lifetime and cell.course]:
            found.append((f"{group.name}: " if len(groups_of(campaign.result)) > 1 else "") + describe(cells))
    return "; ".join(found)


def _initial(cells: list[Cell]) -> str:
    values = [cell.initial or 0.0 for cell in cells]
    return f"median {median(values):.2f} %, from {min(values):.2f} to {max(values):.2f} %"


def _loss(cells: list[Cell]) -> str:
    return f"median {100 - median(cell.retained_percent or 0.0 for cell in cells):.1f} %"


def _at_standard_age(cells: list[Cell]) -> str:
    shares = [
        float(np.interp(STANDARD_AGE_H, cell.course.age_h, cell.course.efficiency)) / cell.initial
        for cell in cells
        if cell.initial and cell.course.age_h[-1] >= STANDARD_AGE_H - NEAR_ENOUGH_H
    ]
    if not shares:
        return "not reached"
    return f"median {100 * median(shares):.1f} % of the initial, in {len(shares)} of {len(cells)} cells"


def _statements(campaign: Campaign) -> str:
    said = [
        f"{statement_in_words(each)} by {each.who or UNKNOWN} on {utc_in_words(each.utc_s)} UTC ({each.text})"
        for each in campaign.status.statements
    ]
    return "; ".join(text.removesuffix(" ()") for text in said) or "none"


def _rig(campaign: Campaign) -> dict[str, str]:
    settings, status = campaign.record.settings, campaign.status
    sweep, stress = settings.sweep, settings.stress
    family = "LC" if stress.cycle else "L" if any(stress.lights) else "D"
    monitored = "monitored by a reference photodiode" if settings.devices.reference_channel else "not monitored"
    wanted, measured = protocol.set_temperature(settings), protocol.measured_range(campaign, "temperature_c", "°C")
    idle = any(cell.load == "open" for cell in status.cells) and any(stress.lights)
    rests = f"{status.off_stress_h:.2f} h; the light was unknown for {status.unknown_light_h:.2f} h"
    return {
        "protocol": f"not stated; the settings resemble ISOS-{family}-{2 if stress.temperatures else 1}",
        "intensity": f"aged in {protocol.light(settings)}; measured at a nominal {sweep.irradiance_mw_cm2:g} mW/cm², "
        f"{monitored}",
        "scan": f"{protocol.scan(campaign)}; efficiency is {protocol.efficiency_rule(settings)}",
        "hold": f"{format_duration(sweep.hold)} at the sweep's Vmp" if sweep.hold else "none",
        "interval": protocol.cadence(campaign),
        "load": protocol.loads(campaign)
        + ("; open circuit usually ages a cell faster than its maximum-power point" if idle else ""),
        "temperature": "; ".join(filter(None, [wanted and f"set to {wanted}", measured and f"measured {measured}"])),
        "cycle": protocol.cycle(settings) or "none",
        "rests": f"{rests}. Interruptions: {len(interruptions(campaign)) or 'none'}",
    }
