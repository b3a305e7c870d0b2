"""The conditions of a test: in brief for a report's first page, and as the checklist of the ISOS consensus.

That is Khenkin et al., Nature Energy 5, 35 (2020).
"""

from collections.abc import Callable, Mapping

from analysis.answer.retention import retained_at
from analysis.dataset import SAME_ROUND
from daq.record.campaign import Campaign
from daq.report.blocks import Block, Grid, Heading, Remark, section
from daq.report.groups import Group, groups_of
from daq.report.text import protocol
from daq.report.text.answer import initial_in_words, retained_in_words
from daq.report.text.interruptions import interruption_sentences
from daq.settings.durations import format_duration

UNKNOWN = "unknown"
STANDARD_AGE_H = 1000.0


def condition_blocks(campaigns: Mapping[str, Campaign]) -> list[Block]:
    """A column for each campaign."""
    columns = [_in_brief(campaign) for campaign in campaigns.values()]
    items = [item for item in (columns[0] if columns else ()) if any(column[item] for column in columns)]
    rows = [[item, *(column[item] or UNKNOWN for column in columns)] for item in items]
    return section("Conditions", [Grid(["", *campaigns] if len(columns) > 1 else (), rows)] if rows else [])


def isos_blocks(campaign: Campaign) -> list[Block]:
    settings, status = campaign.record.settings, campaign.status
    told, rig = settings.isos, {} if settings.rules.imported else _rig(campaign)
    humidity = protocol.measured_range(campaign, "humidity_percent", "%")
    rows = {
        "Protocol": " ".join(filter(None, [_protocol(campaign), protocol.protocol_doubt(campaign)])),
        "Operator": told.operator,
        "Device": told.device,
        "Encapsulation": told.encapsulation,
        "Active area": protocol.areas(settings),
        "Number of cells": f"{protocol.samples(status.cells.cells)}, of which {len(status.cells.counted)} count",
        "Initial PCE (%)": _by_group(campaign, _initial),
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
        "Stress duration": f"up to {protocol.duration(status.cells)} of age",
        "Time off the stress": rig.get("rests"),
        "PCE after 1000 h (% of initial)": _by_group(campaign, _at_standard_age),
        "Failure": f"efficiency {protocol.failure_rule(settings)}",
    }
    return [
        Heading("ISOS checklist"),
        Grid((), [[item, value or UNKNOWN] for item, value in rows.items()]),
        Remark("State what is unknown under [isos] in the campaign file, and give that to sunsoak run again."),
    ]


def _in_brief(campaign: Campaign) -> dict[str, str]:
    settings, cells = campaign.record.settings, campaign.result.cells
    has_rig, humidity = not settings.rules.imported, protocol.humidity(campaign)
    stress = [
        f"{protocol.duration(cells)} {protocol.light(settings) if has_rig else ''}".strip(),
        protocol.temperature(campaign) or ("temperature not recorded" if has_rig else ""),
        settings.isos.atmosphere,
        humidity and f"relative humidity {humidity}",
    ]
    return {
        "Samples": ", ".join(filter(None, [protocol.samples(cells.cells), protocol.areas(settings)])),
        "Protocol": _protocol(campaign),
        "Stress": "; ".join(filter(None, stress)),
        "Load": protocol.loads(campaign) if has_rig else "",
        "J–V curves": f"{protocol.cadence(campaign)}; {protocol.scan(campaign)}" if has_rig else "",
        "Interruptions": _interruptions(campaign) if has_rig else "",
    }


def _interruptions(campaign: Campaign) -> str:
    return "; ".join(interruption_sentences(campaign)) or ("not recorded" if campaign.status.by_hand else "none")


def _protocol(campaign: Campaign) -> str:
    settings, name = campaign.record.settings, campaign.protocol
    if settings.rules.imported or (name and name == settings.isos.protocol):
        return name
    if not name:
        return "none of the ISOS protocols fits the recorded conditions."
    is_known = campaign.exposure.celsius
    return f"{name}, by the recorded conditions{'' if is_known else ', if the cells were at room temperature'}."


def _by_group(campaign: Campaign, describe: Callable[[Group], str]) -> str:
    groups = groups_of(campaign.result)
    return "; ".join(
        (f"{group.name}: " if len(groups) > 1 else "") + describe(group) for group in groups if group.measured
    )


def _initial(group: Group) -> str:
    return initial_in_words(group.answer) if group.answer else UNKNOWN


def _at_standard_age(group: Group) -> str:
    """The answer's own figure if that was taken in the same round, so that one thing has one number."""
    retained = group.answer and group.answer.retained
    if not (retained and abs(retained.age_h / STANDARD_AGE_H - 1) < 1 - SAME_ROUND):
        retained = retained_at(group.cells, STANDARD_AGE_H)
    return f"{retained_in_words(retained)} ({protocol.counted(retained.n, 'cell')})" if retained else "not reached"


def _rig(campaign: Campaign) -> dict[str, str]:
    settings, status = campaign.record.settings, campaign.status
    sweep, stress = settings.sweep, settings.stress
    monitored = "monitored by a reference photodiode" if settings.devices.reference_channel else "not monitored"
    wanted, measured = protocol.set_temperature(settings), protocol.measured_range(campaign, "temperature_c", "°C")
    idle = any(cell.load == "open" for cell in status.cells) and any(stress.lights)
    timing = f"; {sweep.points} points, NPLC {sweep.nplc:g}, dwell {3600 * sweep.delay:g} s, {sweep.wires}-wire"
    has_meter = settings.instruments and settings.instruments.smu
    return {
        "intensity": f"aged {protocol.light(settings)}; measured at a nominal {sweep.irradiance_mw_cm2:g} mW/cm², "
        f"{monitored}",
        "scan": f"{protocol.scan(campaign)}{timing if has_meter else ''}; the efficiency is "
        f"{protocol.efficiency_rule(settings)}",
        "hold": f"{format_duration(sweep.hold)} at the sweep's Vmp" if sweep.hold else "none",
        "interval": protocol.cadence(campaign),
        "load": protocol.loads(campaign)
        + ("; open circuit usually ages a cell faster than its maximum-power point" if idle else ""),
        "temperature": "; ".join(filter(None, [wanted and f"set to {wanted}", measured and f"measured {measured}"])),
        "cycle": protocol.cycle(settings) or "none",
        "rests": _interruptions(campaign),
    }
