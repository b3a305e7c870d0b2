"""From alt's options, and the stresses that a sample holds, to its law."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.errors import InputError, unknown
from analysis.lifetime.sample import Lifetimes
from analysis.stress.law import KINDS, ZERO_C_K, Law, separable, separable_groups
from daq.cli.lifetime_sources import Sample
from daq.cli.mixed_stress import SAME_STRESS_SHARE, SAME_TEMPERATURE_K
from daq.settings.durations import hours
from daq.tables.text.headers import HOURS_PER

NUMBER = r"[-+]?\d*\.?\d+(?:e[-+]?\d+)?"
LIGHT_NAMES = ("stress", "suns", "light")


def checked_kind(kind: str) -> str:
    if kind not in KINDS:
        raise unknown("law", kind, KINDS)
    return kind


def with_law(sample: Sample, given: dict[str, Any]) -> Sample:
    """Whatever varies in the sample and can be told from the main stress is modelled, and a note says so."""
    kind, data = given["law"], sample.data
    if kind == "step":
        thermal = given["relation"] == "arrhenius"
    else:
        thermal = kind == "arrhenius" or (
            "temperature_k" in data.covariates and "stress" not in data.covariates and not sample.histories
        )
    unit = (sample.temperature_unit or "C") if thermal else None
    counts = list(given["change_after"] or ())
    times = [time_of(text, data.unit) for text in given["change_at"] or ()]
    times = times or ([] if counts or kind != "step" else sample.steps)
    levels = [stress_of(text, unit) for text in given["levels"].split(",")] if given["levels"] else []
    named = named_covariates(data, given["covariate"] or ())
    law = Law(kind, None, times, counts, levels, given["relation"], named, sample.histories)
    notes = list(sample.notes)
    if kind in ("arrhenius", "power", "ramp") and (kind == "arrhenius" or not thermal):
        law = _with_second_stress(law, data, notes)
    if kind != "group" and len(data.groups) > 1:
        law = replace(law, by_group=separable_groups(data, law))
        notes.append(
            f"A model of all groups gives each a factor and all one slope, and its table holds for {data.groups[0]}."
            if law.by_group
            else "The groups cannot be told from the stress, so they are taken to be alike."
        )
    if given["use"]:
        law = _with_use(law, given["use"], unit, sample.temperature_unit or "C")
    return replace(sample, law=law, notes=notes, in_kelvin=thermal)


def named_covariates(data: Lifetimes, asked: list[str] | tuple[str, ...]) -> list[str]:
    """Those of --covariate, by their headers, though they may have been given by number."""
    return [name for name in data.covariates if name in asked or name not in ("temperature_k", "stress", "history")]


def time_of(text: str, unit: str) -> float:
    """A bare number is in the sample's unit."""
    try:
        return float(text)
    except ValueError:
        return hours(text) / HOURS_PER[unit]


def stress_of(text: str, unit: str | None) -> float:
    """A temperature becomes kelvin. A bare one is in the table's unit."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*°?\s*([CK]?)\s*", text, re.IGNORECASE)
    if not match or (match[2] and not unit):
        raise InputError(f"{text!r} is no stress; write {'a temperature such as 25C or 298K' if unit else 'a number'}")
    scale = match[2].upper() or unit
    if not match[2] and (float(match[1]) > 250 if scale == "C" else scale == "K" and float(match[1]) < 150):
        raise InputError(f"the temperature {text} is ambiguous; write {text}C or {text}K")
    return float(match[1]) + (ZERO_C_K if scale == "C" else 0.0)


def _with_second_stress(law: Law, data: Lifetimes, notes: list[str]) -> Law:
    name = law.second_column
    values = data.covariates.get(name)
    heat = name == "temperature_k"
    if values is None or np.ptp(values) <= (SAME_TEMPERATURE_K if heat else SAME_STRESS_SHARE * np.abs(values).max()):
        return law
    others = [data.covariates[each] for each in law.covariates]
    if any(np.allclose(values - values[0], other - other[0]) for other in others):
        return law  # it is one of the covariates, and modelled as that
    what = "The temperature" if heat else "The second stress"
    if not separable(data, law, [values, *others]):
        notes.append(f"{what} varies in step with the main stress, so the fitted law holds the effect of both.")
        return law
    if values.min() <= 0:
        notes.append(f"{what} varies too, and is modelled as a factor per unit, since it reaches zero.")
        return replace(law, covariates=[*law.covariates, name])
    notes.append(f"{what} varies too, and is modelled by {'the Arrhenius' if heat else 'a power'} law.")
    return replace(law, second_stress=True)


def _with_use(law: Law, text: str, unit: str | None, temperature_unit: str) -> Law:
    """The parts of --use: 25C or a bare number for the main stress, 1sun, and NAME=VALUE for a covariate."""
    main = "temperature_k" if unit else "stress"
    further = [*law.covariates, *([law.second_column] if law.second_stress else [])]
    values: dict[str, float] = {}
    for part in map(str.strip, text.split(",")):
        suns = re.fullmatch(rf"({NUMBER})\s*suns?", part, re.IGNORECASE)
        name, _, number = ("suns", "=", suns[1]) if suns else map(str.strip, part.rpartition("="))
        if not name:
            name = "temperature_k" if "temperature_k" in further and part[-1:] in "CKck" else main
        elif name not in further and name.lower() in LIGHT_NAMES:
            name = "stress"
        if name != main and name not in further:
            varying = ", ".join(further) or "none but the main stress"
            raise InputError(f"--use {part}: that is no stress that varies in this test; the model has {varying}")
        if name in values:
            raise InputError(f"--use {text} gives one stress twice; name the others, as in 25C,1sun or 25C,volts=100")
        values[name] = stress_of(number, (unit or temperature_unit) if name == "temperature_k" else None)
    use = None if main in further else values.pop(main, None)
    return replace(law, use=use, use_at=values)
