"""Recalibrate, void and reinstate. Each checks its arguments, and returns a statement that is not yet stored."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite

from analysis.campaign.acts import Why
from analysis.campaign.light import FAR_SUNS
from analysis.errors import InputError
from daq.live.operator.mounting import check_the_rig, placing
from daq.live.operator.statements import Statement, action_now, effect_of, require_reason, with_reopening
from daq.live.operator.steering import cell_keys
from daq.record.alerts import Topic
from daq.record.questions import questions
from daq.record.record import Record
from db.rows import Action, ActionKind, RoundStart, Visit

# People name a round by its time on the grid, though it begins a moment later. This is a share of the interval.
ROUND_SLACK = 0.01


def recalibrate(record: Record, suns: float, why: str, correcting: bool = False) -> Statement:
    """With `correcting`, the figure takes the place of the last one given, at that one's time."""
    require_reason(why)
    if record.settings.rules.imported:
        raise InputError(f"{record.store.database.address}: an imported campaign has no light to recalibrate")
    _require_correctable(suns)
    action = replace(action_now(record, ActionKind.RECALIBRATE, why), value=suns)
    if correcting:
        return _corrected(record, action)
    light = "one sun" if suns == 1 else f"{suns:g} suns"
    told = (
        f"Recorded: the cells have {light} now. The lamp is taken to have drifted steadily since it was last "
        "calibrated, and the readings in between are corrected."
    )
    if record.state().is_under_way:
        told += " The next round shows whether the lamp has just been changed, and may revise verdicts for that."
    return Statement([action], told)


def recalibrate_cells(
    record: Record, cells: Sequence[str], suns: float | None, at_h: float | None, why: str
) -> Statement:
    """Without `suns`, the step in each cell's Jsc at that time is taken for the light's."""
    keys = cell_keys(record, cells)
    if suns is not None:
        _require_correctable(suns)
    action = replace(placing(record, ActionKind.RECALIBRATE_CELL, at_h, why), value=suns)
    light = "changed by the step in their Jsc" if suns is None else f"has been {suns:g} suns"
    told = f"Recorded: from {action.from_h:.6g} h, the light of {', '.join(record.setup.names(keys))} {light}."
    statement = Statement([replace(action, cell=key) for key in keys], told)
    if too_far := questions(effect_of(record, statement).state).get(Topic.BEYOND_CORRECTION):
        statement = replace(statement, warnings=[too_far.text])
    return with_reopening(record, statement)


def _require_correctable(suns: float) -> None:
    if not (isfinite(suns) and 1 / FAR_SUNS <= suns <= FAR_SUNS):
        raise InputError(f"--suns {suns:g}: readings can be corrected from {1 / FAR_SUNS:g} to {FAR_SUNS:g} suns only")


def _corrected(record: Record, action: Action) -> Statement:
    earlier = [each for each in record.store.all(Action, kind=ActionKind.RECALIBRATE) if each.from_h is None]
    if not earlier:
        raise InputError(f"{record.store.database.address}: --correct: no earlier --suns exists to correct")
    then_h = earlier[-1].time_h
    action = replace(action, from_h=then_h, text=f"in place of the figure given at {then_h:.6g} h: {action.text}")
    return Statement([action], f"Corrected: at {then_h:.6g} h the cells had {action.value:g} suns.")


def void(
    record: Record, cells: Sequence[str], photodiode: bool, from_h: float, to_h: float | None, why: str
) -> Statement:
    """Without cells and without the photodiode, it is of every cell."""
    require_reason(why)
    place, keys = record.store.database.address, cell_keys(record, cells)
    action = action_now(record, ActionKind.VOID, why)
    if photodiode and not record.settings.devices.reference_channel:
        raise InputError(f"{place}: the campaign has no photodiode")
    if to_h is not None and to_h < from_h:
        raise InputError(f"--to {to_h:g}h lies before --from {from_h:g}h")
    # What the operator states never covers the future.
    until_h = action.time_h if to_h is None else min(_end_of_round_at(record, to_h), action.time_h)
    visits = record.store.all(Visit, cell=keys or None, time_h__upto=until_h, time_h__after=from_h - 1e-9)
    if not visits:
        stretch = f"from {from_h:g} h on" if to_h is None else f"from {from_h:g} to {to_h:g} h"
        raise InputError(f"{place}: there is no such reading {stretch}; the record ends at {action.time_h:.6g} h")
    action = replace(action, from_h=from_h, to_h=until_h)
    actions = [replace(action, cell=key) for key in keys or ([] if photodiode else [""])]
    actions += [replace(action, kind=ActionKind.VOID_PHOTODIODE)] if photodiode else []
    whose = record.setup.names(keys) + ["the photodiode"] * photodiode or ["every cell"]
    rounds = len({visit.round for visit in visits})
    extent = "one round" if rounds == 1 else f"{rounds} rounds"
    told = f"These no longer count: the readings of {', '.join(whose)} from {from_h:g} to {until_h:.6g} h, in {extent}."
    return Statement(actions, told)


def reinstate(record: Record, cells: Sequence[str], why: str) -> Statement:
    require_reason(why)
    left = record.state().acts.left
    keys = cell_keys(record, cells, among={key for key in left if left[key].why == Why.BY_OPERATOR})
    for key in keys:
        if key not in left or left[key].why != Why.BY_OPERATOR:
            because = f"it was {left[key].why}, and that stands" if key in left else "it has not been withdrawn"
            raise InputError(f"cell {record.setup.name(key)} cannot be reinstated: {because}")
    check_the_rig(record, record.settings, returning=keys)
    action = action_now(record, ActionKind.REINSTATE, why)
    told = f"Back on test: {', '.join(record.setup.names(keys))}. The time meanwhile counts as age, as if on the rig."
    told += " If they were off it, say so with sunsoak unmount --at and sunsoak mount."
    return with_reopening(record, Statement([replace(action, cell=key) for key in keys], told))


def _end_of_round_at(record: Record, time_h: float) -> float:
    """A stretch that ends at a round's time takes in the whole of that round."""
    slack_h = ROUND_SLACK * record.settings.schedule.interval_at(time_h)
    start = record.store.last(RoundStart, time_h__upto=time_h + slack_h)
    if start is None or start.time_h < time_h - slack_h or record.settings.rules.imported:
        return time_h
    last = record.store.last(Visit, round=start.round)
    return max(time_h, last.time_h if last else time_h)
