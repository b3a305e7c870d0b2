"""Typed results as JSON, and stored ones back. Scripts rely on these keys, so a key is never removed or renamed."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.cell.t80 import SeriesLifetime
from analysis.dataset import Cell
from analysis.errors import unknown
from analysis.estimate import Credible, Estimate, RatioTest
from analysis.models import LIVES, Fits, HazardRatios, ModelFit, Sampler, UnderStress
from analysis.stress.law import Law

if TYPE_CHECKING:
    from analysis.answer.accelerated_paths import AcceleratedPaths
    from analysis.cell.stretched import Stretched

Json = dict[str, Any]
# The fields of a cell that have the same name in JSON.
SAME_IN_JSON = (
    *("substrate", "batch", "load", "mounted", "state", "reason", "doubt", "cause", "age_h"),
    *("lower_h", "upper_h", "t80_h", "reference", "relative", "retained_percent", "forecast", "forecast_reason"),
)


def strict(value: Any) -> Any:
    """Plain dictionaries, lists and numbers. JSON has neither NaN nor infinity, so both become null."""
    if isinstance(value, float):
        return value if isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    return {each.name: strict(getattr(value, each.name)) for each in fields(value)} if is_dataclass(value) else value


def of_cell(cell: Cell, group: str | None) -> Json:
    return {
        "name": cell.name,
        "channel": cell.attributes.get("channel"),
        "group": group,
        "initial_percent": cell.initial,
        **_named(cell, *SAME_IN_JSON),
        "attributes": dict(cell.attributes),
    }


def of_decay(decay: SeriesLifetime | None, stretched: "Stretched | None") -> Json:
    return {
        "ts80_h": decay.ts80.time_h if decay and decay.ts80 else None,
        "peak_h": decay.peak_h if decay else None,
        "reference_h": list(decay.reference_h) if decay else None,
        "window": decay.window if decay else None,
        "notes": list(decay.notes) if decay else [],
        "stretched": strict(stretched),
    }


def of_fits(fits: Fits) -> Json:
    found = _named(fits, "n", "failures", "unit", "confidence", "interval_method")
    found["models"] = [_of_model(model) for model in fits.models]
    found |= _present(fits, "nonparametric", "note")
    if fits.law:
        found |= _named(fits, "law", "scale", "stress_unit", "hours_per_day")
    if fits.groups:
        found["groups"] = _of_ratios(fits.groups)
    if fits.by_group:
        found["by_group"] = [{"name": name} | of_fits(own) for name, own in fits.by_group.items()]
    return found


def of_paths(paths: "AcceleratedPaths", law: Law, hours_per_day: float | None) -> Json:
    slope = "ea_ev" if law.kind == "arrhenius" else "exponent"
    return {
        "law": law.kind,
        "use": law.use,
        "stress_unit": "K" if law.kind == "arrhenius" else None,
        "hours_per_day": hours_per_day,
        "slopes": [{"group": name, slope: strict(estimate)} for name, estimate in paths.slopes.items()],
        "batches": strict(paths.batches),
    }


def rows_of(result: Json, table: str) -> list[Json]:
    """One of the lists in a result's JSON. Each group's own models follow the pooled ones."""
    own_models = [{"group": each["name"]} | model for each in result.get("by_group", ()) for model in each["models"]]
    tables = {
        "devices": result.get("devices", []),
        "groups": result["answer"]["groups"],
        "comparisons": result["answer"]["comparisons"],
        "models": [*result.get("models", ()), *own_models],
    }
    if table not in tables:
        raise unknown("table", table, tables)
    return tables[table]


def _of_model(model: ModelFit) -> Json:
    found = _named(model, "name", "params", "loglik", "aic", "bic")
    if model.params is None:
        found |= {"mttf": None, "reason": model.reason}
    else:
        found |= {name: model.life(name) for name in LIVES}
        found["intervals"] = strict(model.intervals)
        found["at"] = [
            {"time": time} | {name: model.intervals[f"{name}({time:g})"].value for name in ("survival", "hazard")}
            for time in model.at
        ]
    for name in ("bootstrap", "gof", "posterior"):
        reason = _present(model, f"{name}_reason")
        found |= ({name: None} | reason) if reason else _present(model, name)
    return found | _present(model, "sampler", "years") | (_of_stress(model.stress) if model.stress else {})


def _of_stress(stress: UnderStress) -> Json:
    factors = [{"stress": level} | strict(factor) for level, factor in stress.acceleration_factors.items()]
    found = _named(stress, "reference", "use", "warnings") | {"acceleration_factors": factors}
    found |= _present(stress, "effect_test", "chi_square")
    return found if stress.levels is None else found | _named(stress, "levels", "two_stage", "common_shape")


def _of_ratios(groups: HazardRatios) -> Json:
    return {
        **_named(groups, "model", "reference", "own_test", "log_rank"),
        "ratios": groups.ratios and [{"name": name} | strict(ratio) for name, ratio in groups.ratios.items()],
        "test": groups.test and strict(groups.test) | {"model": groups.test_model},
        **_present(groups, "reason"),
    }


def _named(source: object, *names: str) -> Json:
    return {name: strict(getattr(source, name)) for name in names}


def _present(source: object, *names: str) -> Json:
    return {name: value for name, value in _named(source, *names).items() if value is not None}


def stored_fits(stored: Json) -> Fits:
    """What a campaign's refit kept, in any format. That has no stress law, and nothing resampled."""
    return Fits(
        n=stored["n"],
        failures=stored["failures"],
        unit=stored["unit"],
        models=[_stored_model(model) for model in stored["models"]],
        confidence=stored["confidence"],
        interval_method=stored["interval_method"],
        nonparametric=stored.get("nonparametric"),  # only ever written out again
        groups=_stored_ratios(stored["groups"]) if stored.get("groups") else None,
        by_group={each["name"]: stored_fits(each) for each in stored.get("by_group", ())},
        note=stored.get("note"),
    )


def stored_estimate(stored: Json) -> Estimate:
    return Estimate(stored["value"], stored["lower"], stored["upper"])


def _stored_model(stored: Json) -> ModelFit:
    belief = stored.get("posterior")
    return ModelFit(
        **{key: stored[key] for key in ("name", "params", "loglik", "aic", "bic")},
        reason=stored.get("reason"),
        intervals={name: stored_estimate(each) for name, each in stored.get("intervals", {}).items()},
        at=[each["time"] for each in stored.get("at", ())],
        posterior=belief and {name: Credible(**each) for name, each in belief.items()},
        sampler=Sampler(**stored["sampler"]) if "sampler" in stored else None,
        posterior_reason=stored.get("posterior_reason"),
    )


def _stored_ratios(stored: Json) -> HazardRatios:
    def test(found: Json | None) -> RatioTest | None:
        return RatioTest(found["statistic"], found["degrees"], found["p_value"]) if found else None

    return HazardRatios(
        model=stored["model"],
        reference=stored["reference"],
        ratios=stored["ratios"] and {each["name"]: stored_estimate(each) for each in stored["ratios"]},
        test=test(stored["test"]),
        test_model=(stored["test"] or {}).get("model"),
        own_test=test(stored.get("own_test")),
        log_rank=test(stored.get("log_rank")),
        reason=stored.get("reason"),
    )
