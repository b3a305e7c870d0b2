"""Recomputes a campaign from its raw sweeps, and checks the record against the result.

Figures and verdicts are worked out afresh. Acts are not: each is checked against the verdicts stored with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isclose
from typing import Any

from analysis.campaign.acts import RULES_VERSION, Acts
from analysis.campaign.decide import Moment, apply_plan, changed_verdicts
from analysis.campaign.judge import judge
from daq.record.acts import acts_before_each, stored_decision, stored_moment, stored_plan, stored_units
from daq.record.cache import visits_upto
from daq.record.record import Record
from daq.record.refit import ANALYSIS_VERSION, refit
from daq.record.revisions import in_words
from daq.record.state import CampaignState
from daq.record.status import Status, status_of
from daq.record.versions import Setup
from daq.rig.assess import assessed
from daq.settings.campaign import Settings
from db import schema
from db.rows import Action, Json, Outcome, Refit, Visit

MOST_DIFFERENCES = 20
VERDICT_FIELDS = ("failed", "lost", "excluded", "returned")


@dataclass(frozen=True)
class Replay:
    """`differences` are from the record. `reconsidered` is where today's rules judge otherwise than those of then."""

    status: Status
    differences: list[str]
    reconsidered: list[str]

    @property
    def agrees(self) -> bool:
        return not self.differences

    def as_json(self) -> Json:
        found = {"agrees": self.agrees, "differences": self.differences, "reconsidered": self.reconsidered}
        return self.status.as_json() | found


def replay(record: Record) -> Replay:
    differences = _altered_measurements(record) + _missing_sweeps(record)
    reconsidered = _under_todays_rules(record.state())
    if not record.settings.rules.imported:
        actions, outcomes = record.store.all(Action), record.store.all(Outcome)
        for outcome, acts in acts_before_each(outcomes, actions, record.setup.keys):
            if outcome is None:
                break
            setup = record.setup_before(actions[outcome.actions_seen :])
            differences += _wrong_acts(outcome, acts, setup.keys)
            if outcome.eventful or outcome is outcomes[-1]:
                then = _state_before(record, outcome, setup, actions[: outcome.actions_seen], acts)
                is_todays = stored_decision(outcome).rules == RULES_VERSION
                (differences if is_todays else reconsidered).extend(_other_verdicts(outcome, then))
    stored = record.store.last(Refit)
    if stored and "actions_seen" in stored.result:  # format 0001 fitted its own verdicts
        is_todays = stored.result.get("analysis") == ANALYSIS_VERSION
        (differences if is_todays else reconsidered).extend(_other_fit(record, stored))
    return Replay(status_of(record), differences[:MOST_DIFFERENCES], reconsidered)


def reassessed(record: Record, settings: Settings, upto: int | None = None) -> Iterator[tuple[Visit, Visit]]:
    """Each stored visit, and what its raw sweeps give under these settings."""
    for span in record.batches():
        for visit, sweeps in record.store.swept(**span):
            if upto is None or visit.round <= upto:
                yield visit, assessed(visit, sweeps, settings)


def _altered_measurements(record: Record) -> list[str]:
    # The meter's noise floor goes by the compliance, so a visit may need the settings of its own time.
    earlier = {setup.settings.sweep.compliance_a: setup.settings for setup in record.setups}.values()
    found: list[str] = []
    for stored, fresh in reassessed(record, record.settings):
        if stored == fresh or len(found) > MOST_DIFFERENCES:
            continue
        place = f"round {stored.round}, cell {record.setup.name(stored.cell)}"
        differences = _compared(place, vars(stored), vars(fresh))
        if differences and len(earlier) > 1:
            ((_, sweeps),) = record.store.swept(round=stored.round, cell=stored.cell, repeat=stored.repeat)
            differences = min(
                (_compared(place, vars(stored), vars(assessed(stored, sweeps, s))) for s in earlier), key=len
            )
        found += differences
    return found


def _missing_sweeps(record: Record) -> list[str]:
    """Rows are numbered without gaps, so one that was deleted shows."""
    held, numbered = record.store.count(schema.sweeps), record.store.length(schema.sweeps)
    return [] if held == numbered else [f"{numbered - held} raw sweeps are missing from the database"]


def _wrong_acts(outcome: Outcome, before: Acts, keys: tuple[str, ...]) -> list[str]:
    decision = stored_decision(outcome)
    waiting = outcome.state.get("waiting", not decision.finished)  # format 0001 waited while the rig was blind
    known, units = before.with_verdicts(decision), stored_units(outcome, keys)
    ruling = apply_plan(stored_plan(outcome), units, known, stored_moment(outcome), waiting)
    replayed = {"withdrawn": list(ruling.withdrawn), "finished": ruling.finished}
    return _compared(f"round {outcome.round}", outcome.decision, replayed)


def _state_before(record: Record, outcome: Outcome, setup: Setup, actions: list[Action], acts: Acts) -> CampaignState:
    now = record.state()
    visits = visits_upto(record.store, setup, outcome.round)
    return replace(now, setup=setup, visits=visits, actions=tuple(actions), acts=acts)


def _other_verdicts(outcome: Outcome, then: CampaignState) -> list[str]:
    stored = stored_decision(outcome)
    today = changed_verdicts(then.verdicts, then.acts, Moment(outcome.round, outcome.time_h, outcome.time_h))
    was, now = ({name: then.setup.names(getattr(each, name)) for name in VERDICT_FIELDS} for each in (stored, today))
    found = _compared(f"round {outcome.round}", was, now)
    lifetimes = {cell.name: [cell.lower_h, cell.upper_h] for cell in then.verdicts.cells}
    for key, lifetime in outcome.state.get("lifetimes", {}).items():
        place = f"round {outcome.round}, cell {then.setup.name(key)}"
        found += _compared(place, {"the lifetime": lifetime}, {"the lifetime": lifetimes.get(key)})
    return found


def _under_todays_rules(state: CampaignState) -> list[str]:
    """A campaign that began under format 0001 keeps its rule for noise. This says what that costs."""
    if not state.began_under_0001:
        return []
    rules = replace(state.rules, allow_for_noise=True)
    today = judge(state.evidence, rules, replace(state.acts, failed_in={}), not state.is_under_way)
    return [
        f"cell {state.setup.name(was.name)} is {in_words(was)}; allowing for noise, it would be {in_words(now)}"
        for was, now in zip(state.verdicts.cells, today.cells, strict=True)
        if was.state != now.state or (was.upper_h and not (now.lower_h < was.upper_h <= (now.upper_h or 0.0)))
    ]


def _other_fit(record: Record, stored: Refit) -> list[str]:
    fresh = refit(record.state(stored.round, stored.result["actions_seen"]))
    was, now = ({model["name"]: model["params"] for model in fit["models"]} for fit in (stored.result, fresh))
    return _compared("the fit", was, now, tolerance=1e-4)


def _compared(place: str, stored: Json, replayed: Json, tolerance: float = 1e-6) -> list[str]:
    return [
        f"{place}: {key} is stored as {stored.get(key)}, but replays as {value}"
        for key, value in replayed.items()
        if value != stored.get(key) and not _alike(value, stored.get(key), tolerance)
    ]


def _alike(a: Any, b: Any, tolerance: float) -> bool:
    """Other computers round differently, and JSON has no tuples."""
    if isinstance(a, dict) and isinstance(b, dict):
        return not _compared("", a, b, tolerance)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(_alike(x, y, tolerance) for x, y in zip(a, b, strict=True))
    return isclose(a, b, rel_tol=tolerance, abs_tol=1e-12) if isinstance(a, float) and isinstance(b, float) else a == b
