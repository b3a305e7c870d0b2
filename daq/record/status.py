"""Where a campaign stands, as the JSON of `status`, `replay` and the monitor."""

from collections.abc import Sequence
from dataclasses import asdict

from analysis.campaign.acts import DEPARTURES, Decision
from analysis.campaign.verdicts import CellState, CellVerdict
from daq.record.acts import plan_as_json, stored_decision
from daq.record.alerts import places_of
from daq.record.cache import Recent
from daq.record.health import Health, health, rig_health
from daq.record.heartbeat import liveness
from daq.record.record import Record
from daq.record.state import CampaignState, Phase
from daq.record.versions import Setup
from daq.settings.load import LoadMode
from db import schema
from db.rows import Action, ActionKind, Condition, Event, Heartbeat, Json, Outcome, Refit, Revision, Visit

STATEMENTS = (
    ActionKind.AMEND,
    ActionKind.RECALIBRATE,
    ActionKind.RECALIBRATE_CELL,
    ActionKind.UNMOUNT,
    ActionKind.MOUNT,
    ActionKind.VOID,
    ActionKind.VOID_PHOTODIODE,
    ActionKind.REINSTATE,
    ActionKind.RESTORE,
    ActionKind.REOPEN,
    ActionKind.VOUCH,
)
SAME_MOMENT_H = 1e-6
NO_FORECAST = {"forecast": None, "forecast_reason": "it has no reading"}
_fits: Recent[Json] = Recent()


def status(record: Record, upto: int | None = None) -> Json:
    """With `upto`, as it was known at the end of that round."""
    store, outcome = record.store, record.outcome(upto)
    past = outcome if upto is not None else None
    until_h = past.end_h + SAME_MOMENT_H if past else None
    state = record.state(past.round if past else None)
    beat, visit = store.last(Heartbeat), store.last(Visit, round__upto=upto)
    condition = store.last(Condition, changed=True, time_h__upto=until_h) if past else store.last(Condition)
    phase = (Phase.FINISHED if state.acts.finished else Phase.RUNNING) if past else record.phase()
    under_way = phase in (Phase.RUNNING, Phase.PAUSED)
    time_h = past.end_h if past else max(beat.time_h if beat else 0.0, visit.end_h if visit else 0.0)
    # Once a campaign is over, a lamp that stays on for another no longer adds to its age.
    latest = max(filter(None, [condition if under_way else None, visit]), key=lambda row: row.time_h, default=None)
    next_round_h = record.settings.schedule.due_after(outcome.time_h) if outcome and under_way else None
    decisions = [stored_decision(each) for each in store.all(Outcome, eventful=True, round__upto=upto)]
    found = standing(state, decisions, _current_fit(record, state, outcome, is_past=bool(past)))
    alerts = record.open_alerts(until_h)
    well = rig_health(state, phase, alerts, condition, places_of(store)) if past else health(record)
    reading = store.last(Visit, round__upto=upto, fault="")
    return {
        "name": store.campaign.name,
        "id": store.campaign.uid,
        "origin": store.campaign.origin,
        "state": phase,
        "controller": liveness(beat),
        "activity": beat.activity if beat else None,
        "heartbeat_utc_s": beat.utc_s if beat else None,
        "time_h": time_h,
        "age_h": latest.age_h if latest else 0.0,
        "off_stress_h": max(latest.time_h - latest.age_h, 0.0) if latest else 0.0,
        "unknown_light_h": condition.unknown_h if condition else 0.0,
        "rounds": outcome.round + 1 if outcome else 0,
        "sweeps": store.sweeps_upto(past.round) if past else store.length(schema.sweeps),
        "last_reading_h": reading.end_h if reading else None,
        "last_reading_utc_s": reading.utc_s if reading else None,
        "next_round_h": next_round_h,
        "alerts": [_alert(event, well) for event in alerts.values()],
        "health": {
            "measuring": well.measuring,
            "problems": [{"text": each.text, "remedy": each.remedy} for each in well.problems],
        },
        "revisions": [_named(each, state.setup) for each in store.all(Revision, time_h__upto=until_h)],
        **found,
        "predicted_end_h": _not_before(found["predicted_end_h"], next_round_h) if next_round_h else None,
    }


def standing(state: CampaignState, decisions: Sequence[Decision], fitted: Json) -> Json:
    """The part that the evidence and the acts alone determine."""
    verdicts, setup = state.verdicts, state.setup
    take_out = [{"cell": name, "time_h": time_h} for name, time_h in state.take_out]
    loads = state.settings.load.by_cell(state.settings.devices)
    own_keys = ("answer", "forecasts", "actions_seen")
    return {
        "answer": fitted["answer"],
        "plan": plan_as_json(state.plan) | {"text": state.plan.describe()},
        "level": state.rules.level,
        "failures": len(verdicts.in_state(CellState.FAILED)),
        "on_test": len(verdicts.active),
        "cell_hours": sum(cell.upper_h or cell.lost_h or max(cell.age_h, cell.lower_h) for cell in verdicts.cells),
        "noise": verdicts.repeat_noise,
        "light_suns": verdicts.light.suns,
        "take_out": take_out,
        "statements": [_named(action, setup) for action in state.actions if action.kind in STATEMENTS],
        "devices": [_device(cell, state, fitted["forecasts"], loads) for cell in verdicts.cells],
        "decisions": [decision_as_json(decision, setup) for decision in decisions],
        "predicted_end_h": fitted["predicted_end_h"],
        "fit": {key: value for key, value in fitted.items() if key not in own_keys} if fitted["models"] else None,
    }


def decision_as_json(decision: Decision, setup: Setup) -> Json:
    cells = {kind: setup.names(getattr(decision, kind)) for kind in (*DEPARTURES, "held", "returned")}
    return asdict(decision) | cells


def _current_fit(record: Record, state: CampaignState, outcome: Outcome | None, is_past: bool) -> Json:
    """The stored one, unless evidence has come since that it should have seen."""
    last_round = outcome.round if outcome else -1
    stored = record.store.last(Refit, round__upto=last_round)
    if stored is None:
        return _fits.made(state, lambda: _fitted_now(state, None))
    if "answer" not in stored.result:
        # Format 0001's final fit may have been quoted, so it stands until the operator changes something.
        stands = state.acts.finished and not any(action.who and changes_verdicts(action) for action in state.actions)
        return _fits.made(state, lambda: _fitted_now(state, stored.result if stands else None))
    changed, seen = record.store.last(Outcome, eventful=True, round__upto=last_round), stored.result["actions_seen"]
    if (
        (changed and changed.round > stored.round)
        or seen > len(state.actions)
        or any(map(changes_verdicts, state.actions[seen:]))
    ):
        return _fits.made(state, lambda: _fitted_now(state, None))
    if is_past and stored.round < last_round:
        return _fits.made(state, lambda: _fitted_now(state, stored.result))
    return stored.result


def _fitted_now(state: CampaignState, models: Json | None) -> Json:
    """With stored `models`, only the answer is made anew."""
    from daq.record.refit import answer_and_forecasts, refit  # these load SciPy, which `status` can mostly do without

    return refit(state) if models is None else models | answer_and_forecasts(state)


def changes_verdicts(action: Action) -> bool:
    return action.kind in (*STATEMENTS, ActionKind.WITHDRAW, ActionKind.TAKEN_OUT, ActionKind.ABORT)


def _not_before(estimate: Json | None, earliest_h: float) -> Json | None:
    """An outage since the last fit moves the end too."""
    return estimate and {key: None if value is None else max(value, earliest_h) for key, value in estimate.items()}


def _alert(event: Event, well: Health) -> Json:
    """It keeps the time at which it was raised, and has today's words."""
    today = {each.topic: {"text": each.text, "remedy": each.remedy} for each in well.problems}
    return {key: value for key, value in asdict(event).items() if key != "notify"} | today.get(event.topic, {})


def _named(row: Action | Revision, setup: Setup) -> Json:
    return asdict(row) | {"cell": setup.name(row.cell)}


def _device(cell: CellVerdict, state: CampaignState, forecasts: Json, loads: dict[str, LoadMode]) -> Json:
    device = state.setup.cells[cell.name]
    return {
        "name": device.label,
        "channel": device.channel,
        "group": state.groups[device.label],
        "load": loads[device.label],
        "state": cell.state,
        "reason": cell.reason,
        "doubt": cell.doubt,
        "cause": cell.cause,
        "age_h": cell.age_h,
        "lower_h": cell.lower_h,
        "upper_h": cell.upper_h,
        "t80_h": cell.t80_h,
        "initial_percent": cell.initial,
        "relative": cell.efficiency / cell.initial if cell.initial and cell.efficiency is not None else None,
        **forecasts.get(device.label, NO_FORECAST),
    }
