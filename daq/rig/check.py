"""Tries the whole rig once, before a month is spent on it."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from statistics import median

from analysis.errors import InputError
from daq.rig.clock import Clock
from daq.rig.measuring import PHOTODIODE_FLOOR_A, blank_visit, measure
from daq.rig.rig import Rig
from daq.rig.wiring import Linker, wire
from daq.settings.campaign import CampaignFile, Settings
from daq.settings.durations import spoken
from db.rows import Visit
from drivers.errors import InstrumentError, WrongInstrument

QUICK_NPLC = 0.1
ADVICE = {
    "reversed": "has swapped polarity: exchange its leads",
    "open": "is dead: no current flows, so check its contacts",
    "shorted": "is shorted",
    "dark": "conducts, but gives no photocurrent: is the lamp on?",
    "clipped": "reaches the current limit before its maximum power: raise sweep.compliance_a",
    "short_of_mpp": "has its maximum-power point outside the sweep: raise sweep.stop_v",
    "unsteady": "changed while it was measured: is the lamp steady?",
}


@dataclass
class Findings:
    """Problems should be mended before the start. Warnings are for the user to judge."""

    instruments: dict[str, str] = field(default_factory=dict)
    channels: list[Visit] = field(default_factory=list)
    round_s: float | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_rig(file: CampaignFile, clock: Clock, linker: Linker | None = None) -> Findings:
    """The lamp is left as it was found, and the heater off."""
    found = Findings(warnings=_cadence(file.settings))
    with closing(Rig(wire(file, linker))) as rig:
        try:
            found.instruments = rig.identify()
        except WrongInstrument as error:
            raise InputError(f"{file.path}: {error}") from None
        except InstrumentError as error:
            found.problems.append(str(error))
            return found
        was_on = None
        try:
            was_on = rig.ask("lamp", rig.wiring.lamp.is_on)
            rig.ask("lamp", lambda: rig.wiring.lamp.set_light(1.0))
            _try_channels(file.settings, rig, clock, found)
            if rig.wiring.heater:
                rig.ask("heater", rig.wiring.heater.read)
        except InstrumentError as error:
            found.problems.append(str(error))
        finally:
            if unconfirmed := rig.make_safe(lamp_off=was_on is False):
                found.problems.append(f"no safe state was confirmed by: {', '.join(unconfirmed)}")
    return found


def _try_channels(settings: Settings, rig: Rig, clock: Clock, found: Findings) -> None:
    """The first cell is measured in full, which times a round. One quick sweep is enough for the others."""
    clock.start()
    smu, sweep = rig.wiring.smu, settings.sweep
    quick = {"directions": sweep.kinds[0], "efficiency": "mean", "hold": 0.0}
    for name in settings.cells:
        visit, _ = measure(rig, settings, clock, blank_visit(settings, clock, (0, name, 0, "scan"), 0.0))
        if not found.channels:
            settings = settings.model_copy(update={"sweep": sweep.model_copy(update=quick)})
            smu.settings = replace(smu.settings, nplc=min(sweep.nplc, QUICK_NPLC), delay_s=0.0)
        found.channels.append(visit)
        if visit.status == "short_of_voc":
            found.warnings.append(f"cell {name} does not reach Voc, so Voc and FF stay unknown: raise sweep.stop_v")
        elif visit.status != "ok":
            found.problems.append(f"cell {name} {ADVICE.get(visit.status, f'cannot be read ({visit.status})')}")
    reference = settings.devices.reference_channel
    if reference and max(visit.light_after_a or 0.0 for visit in found.channels) < PHOTODIODE_FLOOR_A:
        found.problems.append(f"the photodiode on channel {reference} gives no current")
    first, shortest_h = found.channels[0], min(stage.every for stage in settings.schedule.every)
    round_h = len(found.channels) * (first.end_h - first.time_h)
    found.round_s = 3600 * round_h
    if round_h > shortest_h:
        found.problems.append(
            f"a round takes {spoken(round_h)}, which is longer than its interval of {spoken(shortest_h)}"
        )


def _cadence(settings: Settings) -> list[str]:
    listed = settings.simulation.t80
    expected_h = settings.schedule.expected_t80 or (median(listed) if listed else None)
    if expected_h and settings.schedule.slot_at(expected_h) < 4:
        return [f"the expected T80 of {spoken(expected_h)} is under four intervals: start with a faster stage"]
    return []
