"""Replays a campaign's readings under another plan or failure rule."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from analysis.campaign.acts import Acts, Why
from analysis.errors import InputError
from analysis.plan import SCHEMES, scheme_name
from daq.record.acts import stored_decision
from daq.record.evidence import visits_of
from daq.record.record import Record
from daq.record.refit import outlook_now
from daq.record.replay import reassessed
from daq.record.rerun import run_plan
from daq.record.state import CampaignState
from daq.record.status import Standing, Status, standing, status_of
from daq.settings.campaign import Settings
from daq.settings.changes import differences, is_harmless
from daq.settings.sections import read_toml, validated
from db.rows import Action, ActionKind, Json, RoundStart

CHANGEABLE = ("plan.", "failure.", "sweep.efficiency")
ABOUT_READINGS = (
    ActionKind.VOID,
    ActionKind.VOID_PHOTODIODE,
    ActionKind.RECALIBRATE,
    ActionKind.RECALIBRATE_CELL,
    ActionKind.VOUCH,
)


@dataclass(frozen=True)
class WhatIf:
    """Where the `changes` would have led. `missing` has the cells whose readings run out, and from when."""

    standing: Standing
    original: Status
    changes: list[str]
    missing: dict[str, float]
    warnings: list[str]

    def as_json(self) -> Json:
        return self.standing.as_json() | {
            "changes": self.changes,
            "missing": [{"name": name, "from_h": from_h} for name, from_h in self.missing.items()],
            "complete": not self.warnings,
            "warnings": self.warnings,
            "original": self.original.as_json(),
        }


def what_if(record: Record, path: Path) -> WhatIf:
    settings, changes = changed_settings(record.settings, path)
    whole, starts = _from_time_zero(record, settings)
    if not starts:
        raise InputError(f"{path}: the campaign has no reading at or after time zero")
    state, outcomes = run_plan(whole, starts)
    decisions = [stored_decision(outcome) for outcome in outcomes if outcome.eventful]
    missing = {
        state.setup.name(key): departure.time_h
        for key, departure in state.acts.left.items()
        if departure.why == Why.NO_READINGS
    }
    original, outcome, last = status_of(record), record.outcome(), outcomes[-1]
    if outcome:
        original = replace(original, time_h=outcome.time_h)
    found = standing(state, decisions, outlook_now(state), last.time_h, last.round + 1, original.sweeps)
    return WhatIf(found, original, changes, missing, _warnings(record, settings, len(missing), state.acts.finished))


def changed_settings(old: Settings, path: Path) -> tuple[Settings, list[str]]:
    given, document = read_toml(path), old.document()
    plan = given.get("plan")
    if isinstance(plan, dict):
        document["plan"] = _inherited(document["plan"], plan, old, path)
        document["stress"]["steps"] = []  # they are in the readings already, and may name a failure past the new m
    for key, value in given.items():
        merges = isinstance(value, dict) and isinstance(document.get(key), dict)
        document[key] = document[key] | value if merges else value
    new = validated(Settings, document, path).model_copy(update={"stress": old.stress})
    found = differences(old, new)
    if fixed := [key for key in found if not key.startswith(CHANGEABLE) and not is_harmless(key)]:
        raise InputError(f"{path}: {fixed[0]}: cannot be replayed; change [plan], [failure] or sweep.efficiency")
    if "failure.source" in found and new.failure.source == "tracked":
        raise InputError(f"{path}: failure.source: its rounds did not read the tracked power; use t80 --tracked")
    return new, [text for key, text in found.items() if key.startswith(CHANGEABLE)]


def _inherited(old_plan: Json, given: Json, old: Settings, path: Path) -> Json:
    """The old plan's keys, as far as the new one takes them."""
    if old.rules.imported:
        return {}
    try:
        scheme = scheme_name(str(given.get("scheme", old.first_plan.scheme)))
    except InputError as error:
        raise InputError(f"{path}: plan: {error}") from None
    kept = {key: value for key, value in old_plan.items() if key in (*SCHEMES[scheme], "seed", "scheme", "unit")}
    if isinstance(kept.get("removals"), list) and given.get("failures", kept["failures"]) != kept["failures"]:
        kept["removals"] = "even"
    if "removal_probability" in old_plan and "removals" in SCHEMES[scheme] and "removals" not in given:
        kept["removal_probability"] = old_plan["removal_probability"]
    return kept


def _from_time_zero(record: Record, settings: Settings) -> tuple[CampaignState, list[RoundStart]]:
    """The readings and rounds, counted from the new time zero, with what the operator has stated about them."""
    real, outcome = record.state(), record.outcome()
    setup = replace(real.setup, settings=settings)
    last_round = None if settings.rules.imported else outcome.round if outcome else -1
    visits = real.visits
    is_other_source = settings.failure.source != record.settings.failure.source
    if settings.sweep != record.settings.sweep or is_other_source or settings.rules.imported:
        visits = visits_of([fresh for _, fresh in reassessed(record, settings, last_round)], setup)
    starts = record.store.all(RoundStart, round__upto=last_round, time_h__after=settings.failure.time_zero - 1e-9)
    visits = visits.where(visits.round >= (starts[0].round if starts else np.inf))
    statements: tuple[Action, ...] = tuple(action for action in real.actions if action.kind in ABOUT_READINGS)
    whole = CampaignState(setup, visits, statements, Acts(), real.first_format)
    if not len(visits):
        return whole, []
    zero = starts[0]
    zero_age_h = float(visits.age_h[visits.round == visits.round[0]].min()) if zero.round else 0.0
    visits = replace(visits, round=visits.round - zero.round, age_h=np.maximum(visits.age_h - zero_age_h, 0.0))
    starts = [
        replace(
            start,
            round=start.round - zero.round,
            time_h=start.time_h - zero.time_h,
            age_h=None if start.age_h is None else start.age_h - (zero.age_h or 0.0),
        )
        for start in starts
    ]
    tests = [replace(test, round=test.round - zero.round) for test in real.isolation_tests if test.round >= zero.round]
    return replace(whole, visits=visits, isolation_tests=tuple(tests)), starts


def _warnings(record: Record, settings: Settings, missing: int, finished: bool) -> list[str]:
    warnings = []
    if missing:
        warnings.append(
            f"This needs readings that were never taken: {missing} cells had left the real test by then, "
            "and are censored at their last reading."
        )
        if settings.failure != record.settings.failure:
            warnings.append(
                "Cells that left because they had failed the old rule bias the estimates towards long lives."
            )
    if not finished:
        warnings.append("This needs readings that were never taken: the record ends before this test would have.")
    return warnings
