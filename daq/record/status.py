"""Where a campaign stands, as the JSON of `status`, `replay` and the monitor."""

from dataclasses import asdict
from math import inf
from typing import Any

from analysis.campaign.records import Cell, State
from daq.live.heartbeat import liveness
from daq.record.record import Record
from daq.settings.campaign import Settings
from db import schema
from db.rows import Condition, Heartbeat, Outcome, Refit, Visit

Json = dict[str, Any]


def status(record: Record, upto: int | None = None) -> Json:
    """With `upto`, as it was known at the end of that round."""
    store, outcome = record.store, record.outcome(upto)
    past = outcome if upto is not None else None
    state = record.state(upto) if past else record.current_state()
    refit, beat = store.last(Refit, round__upto=upto), store.last(Heartbeat)
    visit = store.last(Visit, round__upto=upto)
    condition = store.last(Condition, changed=True, time_h__upto=past.end_h) if past else store.last(Condition)
    phase = ("finished" if state.finished else "running") if past else record.phase()
    under_way = phase in ("running", "paused")
    time_h = past.end_h if past else max(beat.time_h if beat else 0.0, visit.end_h if visit else 0.0)
    next_round_h = record.settings.schedule.due_after(outcome.time_h) if outcome and under_way else None
    return {
        "name": store.campaign.name,
        "id": store.campaign.uid,
        "origin": store.campaign.origin,
        "state": phase,
        "controller": liveness(beat),
        "activity": beat.activity if beat else None,
        "heartbeat_utc_s": beat.utc_s if beat else None,
        "time_h": time_h,
        "unknown_light_h": condition.unknown_h if condition else 0.0,
        "rounds": outcome.round + 1 if outcome else 0,
        "sweeps": store.sweeps_upto(past.round) if past else store.length(schema.sweeps),
        "last_reading_h": visit.end_h if visit else None,
        "last_reading_utc_s": visit.utc_s if visit else None,
        "next_round_h": next_round_h,
        "predicted_end_h": refit.result["predicted_end_h"] if refit and under_way else None,
        "alerts": [asdict(event) for event in record.open_alerts(past.end_h + 1e-6 if past else None).values()],
        **standing(state, record.settings, store.all(Outcome, eventful=True, round__upto=upto)),
        "fit": refit.result if refit else None,
    }


def standing(state: State, settings: Settings, eventful: list[Outcome]) -> Json:
    """The part that the decision step alone determines."""
    plan = state.plan
    limit_h = None if plan.ideal_time == inf else plan.ideal_time
    return {
        "plan": vars(plan) | {"ideal_time": limit_h, "text": plan.describe()},
        "level": settings.failure.level,
        "failures": sum(cell.state == "failed" for cell in state.cells),
        "on_test": len(state.active),
        "cell_hours": sum(max(cell.age_h, cell.good_h) for cell in state.cells),
        "noise": state.noise,
        "devices": [_device(cell, settings) for cell in state.cells],
        "decisions": [outcome.decision for outcome in eventful],
    }


def _device(cell: Cell, settings: Settings) -> Json:
    device = settings.cells[cell.name]
    return {
        "name": cell.name,
        "channel": device.channel,
        "group": device.group,
        "state": cell.state,
        "reason": cell.reason,
        "cause": cell.cause,
        "lower_h": cell.lower_h,
        "upper_h": cell.upper_h,
        "t80_h": cell.t80_h(settings.failure.level),
        "initial_percent": cell.initial,
        "relative": cell.efficiency / cell.initial if cell.initial and cell.efficiency is not None else None,
    }
