"""Tries the whole rig once, before a month is spent on it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

from analysis.campaign.readings import PHOTODIODE_FLOOR_A
from analysis.cell.iv import DARK_MA_CM2
from analysis.cell.plausible import ONE_SUN_MW_CM2, wrong_scale
from analysis.errors import InputError
from daq.rig.check_design import design_warnings
from daq.rig.check_wiring import (
    bridge_warnings,
    exchange_problems,
    isolation_problems,
    lamp_problems,
    load_meter_problems,
    shared_path_problem,
    tracker_findings,
)
from daq.rig.clock import Clock
from daq.rig.first_contact import explain
from daq.rig.measuring import blank_visit, measure, read_photodiode, short_circuit_a
from daq.rig.rig import Outage, Rig
from daq.rig.wiring import Linker, Wiring, setup_warnings, wire
from daq.settings.campaign import CampaignFile, Settings
from daq.settings.durations import format_duration
from db.rows import Visit
from drivers.errors import InstrumentError, WrongInstrument
from drivers.switches import Keithley2700

QUICK_NPLC = 0.1
GAIN = 0.3  # what a cell's current may gain in its first days
AT_LIMIT = 0.99  # of the compliance
WEAK_MA_CM2 = 4.0  # at one sun: a tenth of what the best cells give
ADVICE = {
    "open": "is dead: no current flows, so check its contacts",
    "shorted": "is shorted",
    "dark": "conducts, but gives no photocurrent: see that the lamp is on, and shines on it",
    "clipped": "reaches the current limit before its maximum power: raise sweep.compliance_a",
    "short_of_mpp": "has its maximum-power point outside the sweep: raise sweep.stop_v",
    "unsteady": "changed while it was measured: see that the lamp is steady",
}


def meters_first(files: Sequence[CampaignFile]) -> list[CampaignFile]:
    """Only one file may name further source meters. It describes the whole rig, and switches them off."""
    return sorted(files, key=lambda file: not file.instruments.load_meters)


@dataclass
class Findings:
    """Problems should be mended before the start. Warnings are for the user to judge."""

    instruments: dict[str, str] = field(default_factory=dict)
    channels: list[Visit] = field(default_factory=list)
    round_s: float | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_rig(file: CampaignFile, clock: Clock, linker: Linker | None = None, trace: Path | None = None) -> Findings:
    """The lamp is left on or off as it was found, and the heater off. InputError for a wrong instrument."""
    found = Findings(warnings=setup_warnings(file) + _cadence(file.settings) + design_warnings(file.settings))
    with closing(Rig(wire(file, linker, trace))) as rig:
        _contact(file, rig.wiring, found)
        switch = rig.wiring.switch
        if isinstance(switch, Keithley2700) and switch.sense_is_unproven:
            found.problems.append("no cell is measured with four wires before instruments.switch.pole_relay is set")
        if file.settings.by_hand:
            advice = f"To sweep them, run sunsoak measure {file.path}"
            found.warnings.append(f"no cell was tried, as the cells are connected by hand. {advice}")
        if found.problems or file.settings.by_hand:
            return found
        was_on = None
        try:
            rig.identify()
            was_on = rig.ask("lamp", rig.wiring.lamp.is_on)
            rig.ask("lamp", lambda: rig.wiring.lamp.set_light(1.0))
            found.problems += lamp_problems(rig)
            if shared := isolation_problems(rig, file.settings):
                found.problems += shared  # no sweep: it would drive two cells at once
            else:
                _try_channels(file, rig, clock, found)
            found.problems += map(str, rig.read_back())
        except InstrumentError as error:
            found.problems.append(str(error))
        finally:
            if unconfirmed := rig.make_safe(lamp_off=was_on is False):
                found.problems.append(
                    f"check by hand that these are off, since they did not confirm it: {', '.join(unconfirmed)}"
                )
    return found


def _contact(file: CampaignFile, wiring: Wiring, found: Findings) -> None:
    """Every instrument is tried, so that one run shows all that is wrong. No relay moves and no output goes on."""
    wrong = []
    for job, instrument in wiring.jobs.items():
        try:
            try:
                instrument.connect()
            except InstrumentError as error:
                if error.cause not in ("timeout", "garbled_reply"):
                    raise
                # The first message may have run into the remains of someone else's.
                longest_s, instrument.longest_s = instrument.longest_s, 0.0
                instrument.connect()
                instrument.longest_s = longest_s
            found.instruments[job] = instrument.identity
        except InstrumentError as error:
            found.problems.append(explain(file, job, instrument, error))
            wrong.append(isinstance(error, WrongInstrument))
            instrument.close()  # another job may name the same port by mistake
    if any(wrong):
        raise InputError(f"{file.path}: " + ". ".join(found.problems))


def _try_channels(file: CampaignFile, rig: Rig, clock: Clock, found: Findings) -> None:
    """The first cell is measured in full, which times a round. One quick sweep is enough for the others."""
    if not clock.started:
        clock.start()
    settings, smu = file.settings, rig.wiring.smu
    quick = {"directions": settings.sweep.kinds[0], "efficiency": "mean", "hold": 0.0}
    currents_a: dict[str, float] = {}
    for device in settings.devices.mounted:
        name = device.label
        visit = blank_visit(settings, clock, (0, name, 0, "scan"), 0.0)
        # At 0 V first: a sweep would put a cell that is the wrong way round under reverse bias.
        try:
            currents_a[name] = short_circuit_a(rig, device)
        except InstrumentError as error:
            if isinstance(error, Outage):
                raise
            found.problems.append(f"cell {name} cannot be read: {error}")
            continue
        if 1e3 * currents_a[name] < -DARK_MA_CM2 * (device.area_cm2 or 1.0):
            visit = replace(visit, status="reversed")
        else:
            visit, _ = measure(rig, settings, clock, visit)
            if found.round_s is None:
                found.round_s = 3600 * len(settings.cells) * (visit.end_h - visit.time_h)
                settings = settings.model_copy(update={"sweep": settings.sweep.model_copy(update=quick)})
                smu.settings = replace(smu.settings, nplc=min(settings.sweep.nplc, QUICK_NPLC), delay_s=0.0)
        found.channels.append(visit)
    _judge_channels(file, currents_a, read_photodiode(rig, settings) or 0.0, found)
    found.warnings += (
        _headroom(settings, currents_a) + bridge_warnings(found.channels) + _weakness_warnings(found.channels)
    )
    found.problems += load_meter_problems(rig, file, currents_a)
    described, problems = tracker_findings(rig, settings, currents_a)
    found.instruments |= described
    found.problems += problems
    found.problems += too_slow("a round takes", found.round_s, [settings])


def too_slow(what: str, round_s: float | None, campaigns: list[Settings]) -> list[str]:
    """The problem, if so many seconds do not fit into the shortest interval of these campaigns."""
    shortest_h = min(stage.every for settings in campaigns for stage in settings.schedule.every)
    if round_s is None or round_s / 3600 <= shortest_h:
        return []
    interval = "its interval" if len(campaigns) == 1 else "the shortest interval"
    return [
        f"{what} {format_duration(round_s / 3600)}, which is longer than {interval} of {format_duration(shortest_h)}"
        ": raise schedule.every, or lower sweep.points"
    ]


def _judge_channels(file: CampaignFile, currents_a: dict[str, float], photodiode_a: float, found: Findings) -> None:
    settings, reference = file.settings, file.settings.devices.reference_channel
    is_blind = bool(reference) and photodiode_a < PHOTODIODE_FLOOR_A
    all_open = bool(found.channels) and all(visit.status == "open" for visit in found.channels)
    if all_open and (is_blind or not reference):
        found.problems.append(shared_path_problem(file))
        if len(found.channels) > 1:  # naming each cell would send the user to the wrong place
            return
    for visit in found.channels:
        _judge_cell(settings, visit, currents_a[visit.cell], found)
    found.problems += _scale_problems(found.channels)
    if is_blind:
        found.problems.append(
            f"the photodiode on channel {reference} gives no current: check its leads, and that it is lit"
        )
    elif reference:
        found.problems += exchange_problems(settings, found.channels, currents_a, photodiode_a)


def _scale_problems(visits: list[Visit]) -> list[str]:
    """One for each area, since a slip in the file is mostly that of all the cells that share it."""
    wrong: dict[float | None, dict[str, str]] = {}
    for visit in (visit for visit in visits if visit.status in ("ok", "short_of_voc")):
        figures = visit.jsc_ma_cm2, visit.efficiency, visit.voc_v or visit.vmp_v
        if text := wrong_scale(*figures, visit.area_cm2, visit.irradiance_mw_cm2):
            wrong.setdefault(visit.area_cm2, {})[visit.cell] = text
    return [f"no cell has the figures of {', '.join(texts)}: {next(iter(texts.values()))}" for texts in wrong.values()]


def _weakness_warnings(visits: list[Visit]) -> list[str]:
    """An area that is typed too large leaves the figures possible, but poor."""
    working = [visit for visit in visits if visit.status == "ok" and visit.jsc_ma_cm2]
    if not working or any((v.jsc_ma_cm2 or 0.0) > WEAK_MA_CM2 * v.irradiance_mw_cm2 / ONE_SUN_MW_CM2 for v in working):
        return []
    best = max(working, key=lambda visit: visit.jsc_ma_cm2 or 0.0)
    return [
        f"no cell gives over {best.jsc_ma_cm2:.2g} mA/cm²: check area_cm2 = {best.area_cm2:g}, which is in cm², "
        "and the lamp's brightness"
    ]


def _judge_cell(settings: Settings, visit: Visit, current_a: float, found: Findings) -> None:
    name, compliance_a = visit.cell, settings.sweep.compliance_a
    if visit.status == "reversed":
        polarity = "normal" if settings.cells[name].inverted else "inverted"
        found.problems.append(
            f"cell {name} has swapped polarity: exchange its leads, "
            f'or set polarity = "{polarity}" for it or in [devices]'
        )
    elif current_a >= AT_LIMIT * compliance_a:
        found.problems.append(
            f"cell {name} reaches the current limit of {1e3 * compliance_a:g} mA at 0 V: raise sweep.compliance_a"
        )
    elif visit.status == "short_of_voc":
        found.warnings.append(f"cell {name} does not reach Voc, so Voc and FF stay unknown: raise sweep.stop_v")
    elif visit.status != "ok":
        found.problems.append(f"cell {name} {ADVICE.get(visit.status, f'cannot be read ({visit.status})')}")


def _headroom(settings: Settings, currents_a: dict[str, float]) -> list[str]:
    compliance_a = settings.sweep.compliance_a
    tight = {
        name: current_a
        for name, current_a in currents_a.items()
        if compliance_a / (1 + GAIN) < current_a < AT_LIMIT * compliance_a
    }
    if not tight:
        return []
    highest_a = max(tight.values())
    enough_a = float(f"{1.5 * highest_a:.2g}")
    also = ", and safety.max_current_a with it" if enough_a > settings.safety.max_current_a else ""
    return [
        f"the compliance of {1e3 * compliance_a:g} mA leaves too little headroom for {', '.join(tight)}, with up to "
        f"{1e3 * highest_a:.3g} mA now: a cell may gain {100 * GAIN:g} % in its first days, and could then not be "
        f"read. Raise sweep.compliance_a to {enough_a:g}{also}"
    ]


def _cadence(settings: Settings) -> list[str]:
    listed = settings.simulation.t80
    expected_h = settings.schedule.expected_t80 or (median(listed) if listed else None)
    if expected_h and settings.schedule.slot_at(expected_h) < 4:
        return [f"the expected T80 of {format_duration(expected_h)} is under four intervals: shorten schedule.every"]
    return []


def check_campaigns(
    files: Sequence[CampaignFile], clock: Clock, linker: Linker | None = None, trace: Path | None = None
) -> Findings:
    """With several files, each cell and finding is marked with its campaign, and `round_s` is of all together."""
    if len(files) == 1:
        return check_rig(files[0], clock, linker, trace)
    together = Findings()
    for file in meters_first(files):
        found, name = check_rig(file, clock, linker, trace), file.settings.name
        together.instruments |= found.instruments
        together.channels += [replace(visit, cell=f"{name}: {visit.cell}") for visit in found.channels]
        together.problems += [f"{name}: {text}" for text in found.problems]
        together.warnings += [f"{name}: {text}" for text in found.warnings]
        if not found.channels:  # the trouble is the rig's, and would only be found again
            return replace(together, round_s=None)
        together.round_s = (together.round_s or 0.0) + (found.round_s or 0.0)
    campaigns = [file.settings for file in files]
    together.problems += too_slow("the campaigns' rounds together take", together.round_s, campaigns)
    return together
