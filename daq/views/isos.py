"""The reporting checklist of the ISOS consensus (Khenkin et al., Nature Energy 5, 35, 2020), filled in."""

from itertools import pairwise
from statistics import median

import numpy as np

from daq.record.cells import Course
from daq.record.record import Record
from daq.settings.campaign import Settings
from daq.settings.durations import spoken
from daq.views.blocks import Block, Grid, Heading, Json, Remark, figure_of
from db.rows import Condition

UNKNOWN = "unknown"


def isos_blocks(record: Record, status: Json, courses: dict[str, Course]) -> list[Block]:
    settings, told = record.settings, record.settings.isos
    initial = [device["initial_percent"] for device in status["devices"] if device["initial_percent"]]
    areas = sorted({cell.area_cm2 for cell in settings.cells.values() if cell.area_cm2})
    after_1000 = [
        np.interp(1000, c.age_h, c.efficiency) / c.efficiency[0] for c in courses.values() if c.age_h[-1] >= 1000
    ]
    last = [course.efficiency[-1] / course.efficiency[0] for course in courses.values() if course.efficiency[0]]
    rig = {} if settings.rules.imported else _rig(record, status)
    rows = {
        "Protocol": told.protocol or rig.get("protocol"),
        "Operator": told.operator,
        "Device": told.device,
        "Encapsulation": told.encapsulation,
        "Active area": ", ".join(f"{area:g} cm²" for area in areas),
        "Number of cells": f"{len(status['devices'])}, of which {len(initial)} gave a first reading",
        "Initial PCE": initial and f"median {median(initial):.2f} %, from {min(initial):.2f} to {max(initial):.2f} %",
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
        "Atmosphere": told.atmosphere,
        "Humidity": told.humidity,
        "Cycling": rig.get("cycle"),
        "Stress duration": last and f"up to {figure_of(max(c.age_h[-1] for c in courses.values()))} h of age",
        "Rests without light": rig.get("rests"),
        "Loss by a cell's last reading": last and f"median {1 - median(last):.1%}",
        "PCE after 1000 h": f"median {median(after_1000):.1%} of the initial, in {len(after_1000)} cells left"
        if after_1000
        else "not reached",
        "Failure": _failure_rule(settings),
    }
    return [
        Heading("ISOS checklist"),
        Grid((), [[item, str(value or UNKNOWN)] for item, value in rows.items()]),
        Remark("What is unknown can be stated in the [isos] section of the campaign file."),
    ]


def _failure_rule(settings: Settings) -> str:
    failure = settings.failure
    lasting = f", lasting {failure.confirm_rounds} readings" if failure.confirm_rounds > 1 else ""
    confirmed = "" if settings.rules.imported else ", confirmed by a second measurement"
    return f"below {100 * failure.level:g} % of the {failure.reference} efficiency{confirmed}{lasting}"


def _rig(record: Record, status: Json) -> dict[str, str]:
    settings, conditions = record.settings, record.store.all(Condition, changed=True)
    sweep, stress = settings.sweep, settings.stress
    celsius = [condition.temperature_c for condition in conditions if condition.temperature_c is not None]
    dark_h = sum(b.time_h - a.time_h for a, b in pairwise(conditions) if a.lit is b.lit is False)
    taken = [sweeps[0] for _, sweeps in record.store.swept(round=0) if sweeps and np.ptp(sweeps[0].time_s)]
    speed = f", {np.ptp(taken[0].voltage_v) / np.ptp(taken[0].time_s):.3g} V/s" if taken else ""
    family = "LC" if stress.cycle else "L" if any(stress.lights) else "D"
    stages = (spoken(s.every) + (f" until {spoken(s.until)}" if s.until else "") for s in settings.schedule.every)
    monitored = "corrected by a reference photodiode" if settings.devices.reference_channel else "not monitored"
    suns = ", then ".join(f"{level:g}" for level in stress.lights[: len(stress.lights) - bool(stress.cycle)])
    return {
        "protocol": f"not stated; the settings resemble ISOS-{family}-{2 if stress.temperatures else 1}",
        "intensity": f"aged at {suns} sun; measured at a nominal {sweep.irradiance_mw_cm2:g} mW/cm², {monitored}",
        "scan": f"{sweep.start_v:g} to {sweep.stop_v:g} V in {sweep.points} points, "
        f"{' and '.join(sweep.kinds)}{speed}; NPLC {sweep.nplc:g}, dwell {3600 * sweep.delay:g} s, "
        f"{sweep.wires}-wire; efficiency is the {sweep.efficiency}",
        "hold": f"{spoken(sweep.hold)} at the sweep's Vmp" if sweep.hold else "none",
        "interval": "every " + ", then every ".join(stages),
        "load": "open circuit, which usually ages a cell faster than its maximum-power point",
        "temperature": f"measured {min(celsius):.1f} to {max(celsius):.1f} °C" if celsius else "",
        "cycle": f"{spoken(stress.cycle.light)} light, {spoken(stress.cycle.dark)} dark" if stress.cycle else "none",
        "rests": f"{dark_h:.2f} h dark, and {status['unknown_light_h']:.2f} h unknown, which count half",
    }
