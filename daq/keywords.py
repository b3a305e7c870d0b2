"""The options of the analysing commands, as typed, turned into `Options`. A notebook gives the same as keywords."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from analysis.analyse import analyse
from analysis.answer.stresses import law_for, recorded_steps, sample_under
from analysis.bayes.priors import GammaPrior
from analysis.dataset import HOURS_IN, Cells
from analysis.errors import InputError, unknown
from analysis.model_fitting import is_thermal
from analysis.options import Options
from analysis.result import Result
from analysis.stress.law import KINDS, ZERO_C_K, Law
from daq.settings.durations import hours

Keywords = Mapping[str, Any]
NUMBER = r"[-+]?\d*\.?\d+(?:e[-+]?\d+)?"
LIGHT_NAMES = ("stress", "suns", "light")
GOF_RUNS = 999
# These are written as text, or in several options. Every other field of Options is taken as it is given.
SPELT_OUT = ("law", "models", "at", "priors", "gof", "phc_posterior", "retained_at")
AS_GIVEN = tuple(each.name for each in fields(Options) if each.name not in SPELT_OUT)
OF_THE_LAW = ("law", "use", "change_at", "change_after", "levels", "relation")
KEYWORDS = (*AS_GIVEN, *OF_THE_LAW, "model", "at", "prior", "gof", "gof_runs", "plan", "retained_at")


def analyse_with(cells: Cells, given: Keywords, with_models: bool) -> Result:
    """`given` may hold other options too, and None stands for one that was not given."""
    given = {name: value for name, value in given.items() if value is not None}
    options = Options(
        **{name: given[name] for name in AS_GIVEN if name in given},
        models=_listed(given.get("model")) if with_models else None,
        at=[_time(each, cells.unit) for each in _listed(given.get("at"))],
        retained_at=_time(given["retained_at"], "h") if "retained_at" in given else None,
        priors=_priors(given.get("prior")),
        gof=given.get("gof_runs", GOF_RUNS) if given.get("gof") else 0,
    )
    options = replace(options, bayes=options.bayes or bool(options.priors))
    cells = cells.under(options)
    if options.paths or any(given.get(name) for name in OF_THE_LAW):
        cells, law = _with_law(cells, given)
        options = replace(options, law=law)
    if "plan" in given and not options.paths:
        cells = _under_plan(cells, Path(given["plan"]), options)
    try:
        return analyse(cells, options)
    except InputError as error:
        raise InputError(f"{cells.name}: {error}" if cells.name else str(error)) from None


def _with_law(cells: Cells, given: Keywords) -> tuple[Cells, Law]:
    kind, use = given.get("law", "arrhenius"), ",".join(map(str, _listed(given.get("use"))))
    if isinstance(kind, Law):
        return cells, kind
    if kind not in KINDS:
        raise unknown("law", kind, KINDS)
    unit = cells.temperature_unit or "C"
    if given.get("paths"):
        if kind not in ("arrhenius", "power"):
            raise InputError(f"--paths takes --law arrhenius or --law power, not {kind}")
        if given.get("covariate") or "," in use:
            raise InputError("--paths models one stress, with no covariate; --group keeps other conditions apart")
        return cells, Law(kind, _stress(use, unit if kind == "arrhenius" else None) if use else None)

    if kind == "group" and len({cell.attributes.get("source") for cell in cells}) > 1:
        cells = cells.grouped_by("source")
    relation, counts = given.get("relation", "arrhenius"), _listed(given.get("change_after"))
    times = [_time(each, cells.unit) for each in _listed(given.get("change_at"))]
    if kind == "step" and not (times or counts):
        times = list(recorded_steps(cells))
    levels = [part for each in _listed(given.get("levels")) for part in str(each).split(",")]
    stresses = [_stress(each, unit if relation == "arrhenius" else None) for each in levels]
    law, notes = law_for(cells, Law(kind, change_at=times, change_after=counts, levels=stresses, relation=relation))
    if use:
        law = _with_use(law, use, unit, is_thermal(law, sample_under(cells, law)))
    return replace(cells, notes=(*cells.notes, *notes)), law


def _under_plan(cells: Cells, plan_file: Path, options: Options) -> Cells:
    from daq.settings.study import read_plan

    try:
        return replace(cells, arms=read_plan(plan_file, sample_under(cells, options.law)).arms)
    except InputError as error:
        raise InputError(f"--plan: {error}") from None


def _listed(value: Any) -> list[Any]:
    """An option that may be repeated. In Python it may be one value or a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _priors(given: Any) -> dict[str, GammaPrior]:
    if isinstance(given, Mapping):
        return dict(given)
    priors = {}
    for text in _listed(given):
        match = re.fullmatch(rf"(.+)=({NUMBER}),({NUMBER})", text.replace(" ", ""))
        if not match:
            raise InputError(f"--prior {text}: write a parameter and its gamma prior's shape and rate, as in beta=2,4")
        priors[match[1]] = GammaPrior(float(match[2]), float(match[3]))
    return priors


def _time(text: str | float, unit: str) -> float:
    """A bare number is in the sample's unit."""
    try:
        return float(text)
    except ValueError:
        return hours(str(text)) / HOURS_IN[unit]


def _stress(text: str, unit: str | None) -> float:
    """A temperature becomes kelvin, and a bare one is in `unit`. Without a unit, the stress is a plain number."""
    match = re.fullmatch(rf"\s*({NUMBER})\s*°?\s*([CK]?)\s*", text, re.IGNORECASE)
    if not match or (match[2] and not unit):
        raise InputError(f"{text!r} is no stress; write {'a temperature such as 25C or 298K' if unit else 'a number'}")
    scale = match[2].upper() or unit
    if not match[2] and (float(match[1]) > 250 if scale == "C" else scale == "K" and float(match[1]) < 150):
        raise InputError(f"the temperature {text} is ambiguous; write {text}C or {text}K")
    return float(match[1]) + (ZERO_C_K if scale == "C" else 0.0)


def _with_use(law: Law, text: str, temperature_unit: str, is_heat: bool) -> Law:
    """The parts of --use: 25C or a bare number for the main stress, 1sun, and NAME=VALUE for a covariate."""
    main = "temperature_k" if is_heat else "stress"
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
        values[name] = _stress(number, temperature_unit if name == "temperature_k" else None)
    use = None if main in further else values.pop(main, None)
    return replace(law, use=use, use_at=values)
