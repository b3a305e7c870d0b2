"""Pause, resume, withdraw, note, abort and stop."""

import time
from collections.abc import Container, Sequence
from dataclasses import replace
from pathlib import Path

from analysis.campaign.verdicts import CellState
from analysis.errors import InputError
from daq.errors import RunError
from daq.live.guards import has_controller
from daq.live.operator.notes import leave_note
from daq.live.operator.statements import Statement, action_now, store_statement
from daq.live.partners import running_partner
from daq.live.rig_state.holds import LIFTED, lifted_by
from daq.live.start import last_stamp
from daq.record.alerts import HELD_BY_HAND, RESUME, RUN, TRIPS, Topic, places_of
from daq.record.heartbeat import is_leaving, liveness
from daq.record.questions import can_be_vouched_for
from daq.record.record import Record, opened
from daq.record.state import Phase
from daq.settings.durations import format_duration
from db.address import Address
from db.rows import Action, ActionKind, Event, Heartbeat, Level

PAUSED = (
    "Paused: no cell is swept until you resume. Light and heat stay as they are, and the cells go on aging. "
    "Whatever you switch off stays off."
)
NO_CONTROLLER = " No controller is running this campaign just now."
STOP_PATIENCE_S = 120.0


def pause(record: Record, reason: str, whole_rig: bool = False) -> str:
    """With `whole_rig`, the other campaigns on the rig stop sweeping too."""
    _require_under_way(record)
    unheard = _why_the_rig_goes_on(record)
    if unheard and whole_rig:
        raise InputError(unheard)
    record.store.add(replace(action_now(record, ActionKind.PAUSE, reason), value=1.0 if whole_rig else None))
    return f"Paused. {unheard}" if unheard else PAUSED + _about_the_controller(record)


def _why_the_rig_goes_on(record: Record) -> str | None:
    """None unless the rig has a controller that will not hear this campaign's pause."""
    if is_running(record):
        return None
    other = running_partner(Path(places_of(record.store)["file"].strip('"')))
    if not other:
        return None
    return (
        "The rig's controller does not run this campaign, and goes on switching lamp and heater. "
        f"Before you reach into the rig, run sunsoak pause {other} --rig"
    )


def resume(record: Record, reason: str, away_h: float | None = None) -> str:
    """It answers one thing at a time, so that ending a pause never vouches for the lamp by accident."""
    action, alerts = action_now(record, ActionKind.RESUME, reason), record.open_alerts()
    if away_h is not None or Topic.DATE in alerts:
        return _state_the_gap(record, action, away_h)
    by_hand = [alerts[topic] for topic in HELD_BY_HAND if topic in alerts]
    if record.phase() == Phase.PAUSED or by_hand:
        own_command = RESUME.replace("{db}", places_of(record.store)["db"])
        anothers = [alert for alert in by_hand if alert.remedy != own_command and record.phase() == Phase.RUNNING]
        if anothers and is_running(record):
            raise InputError(f"{anothers[0].text} Whoever paused that campaign may be working on the rig")
        _lift(record, action)
        return "Resumed." + _about_the_controller(record)
    if any(topic in alerts for topic in (*TRIPS, Topic.SENSOR)):
        _lift(record, replace(action, kind=ActionKind.REHEAT))
        return "The heater is released, and is set again at the next poll." + _about_the_controller(record)
    if can_be_vouched_for(record.state()):
        told = "You have confirmed that the rig is sound, so the readings until now count as they are."
        effect = store_statement(record, Statement([replace(action, kind=ActionKind.VOUCH)], told))
        return " ".join([told, *effect.sentences])
    _require_under_way(record)
    record.store.add(action)
    return "There was nothing to resume: the campaign was not paused, and no question is open."


def withdraw(record: Record, cells: Sequence[str], reason: str) -> str:
    _require_under_way(record)
    on_test = record.state().verdicts.in_state(CellState.ACTIVE, CellState.LOST)
    keys = cell_keys(record, cells, among={cell.name for cell in on_test})
    for cell in record.state().verdicts.cells:
        if cell.name in keys and cell.state not in (CellState.ACTIVE, CellState.LOST):
            raise InputError(f"cell {record.setup.name(cell.name)} is not on test: it is {cell.state}")
    action = action_now(record, ActionKind.WITHDRAW, reason)
    record.store.add(*(replace(action, cell=key) for key in keys))
    told = f"Withdrawn: {', '.join(record.setup.names(keys))}. Each counts as working up to its last good reading."
    return told + _about_the_controller(record)


def note(record: Record, text: str, cell: str | None) -> str:
    if not text.strip():
        raise InputError("the note is empty")
    action = action_now(record, ActionKind.NOTE, text)
    record.store.add(*(replace(action, cell=key) for key in (cell_keys(record, [cell]) if cell else [""])))
    return "Noted."


def abort(record: Record, reason: str) -> str:
    _require_under_way(record)
    record.store.add(action_now(record, ActionKind.ABORT, reason))
    told = "Aborted. Everything measured so far is kept." + _about_the_controller(record)
    if not is_running(record) and (left_on := record.left_on()):
        what = f"{' and the '.join(left_on)} {'are' if len(left_on) > 1 else 'is'}"
        told += f" The {what} still on. Switch off by hand, or give sunsoak run once more: it will only switch off."
    return told


def ask_to_stop(record: Record) -> str:
    record.store.add(action_now(record, ActionKind.STOP))
    return "The controller has been asked to stop."


def wait_for_stop(address: Address, campaign: str) -> str:
    deadline_s = time.monotonic() + STOP_PATIENCE_S
    while time.monotonic() < deadline_s:
        with opened(address, campaign) as record:
            beat = record.store.last(Heartbeat)
            if liveness(beat) != "alive" and not (beat and is_leaving(beat)):
                unsafe = record.open_alerts().get(Topic.UNSAFE)
                if unsafe:
                    raise RunError(unsafe.text)
                return "The controller has stopped. The same sunsoak run command resumes the campaign."
        time.sleep(0.1)
    raise RunError(f"{address}: the controller has not stopped within {STOP_PATIENCE_S:.0f} s; see its log")


def stop_by_note(address: Address) -> str | None:
    """For a database that is gone or damaged. None if no controller holds it."""
    if not (address.path and has_controller(address.path) and leave_note(address, "", ActionKind.STOP)):
        return None
    deadline_s = time.monotonic() + STOP_PATIENCE_S
    while has_controller(address.path):
        if time.monotonic() > deadline_s:
            raise RunError(f"{address}: the controller has not stopped within {STOP_PATIENCE_S:.0f} s; see its log")
        time.sleep(0.1)
    return "The controller has stopped; its log says whether the rig is safe. The database needs sunsoak restore."


def cell_keys(record: Record, given: Sequence[str], among: Container[str] = ()) -> list[str]:
    """Of the cells that these names, substrates, channels or patterns stand for."""
    try:
        return record.setup.keys_of(given, among)
    except InputError as error:
        raise InputError(f"{record.store.database.address}: {error}") from None


def is_running(record: Record) -> bool:
    return liveness(record.store.last(Heartbeat)) == "alive"


def _lift(record: Record, action: Action) -> None:
    """The holds are lifted in this record at once. A controller lifts them in the rig's other campaigns."""
    lifted = [topic for topic in lifted_by(action.kind) if topic in record.open_alerts()]
    record.store.add(action)
    record.store.add(*(Event(action.utc_s, action.time_h, Level.CLEAR, topic, LIFTED[topic]) for topic in lifted))


def _state_the_gap(record: Record, action: Action, away_h: float | None) -> str:
    """Without `away_h`, the computer's date is right."""
    _require_under_way(record)
    stamp = last_stamp(record.store)
    if stamp is None or is_running(record):
        raise InputError("--away is for a campaign that has begun, and whose controller is not running")
    time_h, utc_s = stamp
    away_h = max(action.utc_s - utc_s, 0.0) / 3600 if away_h is None else away_h
    told = f"The controller has been away for {format_duration(away_h)} until now."
    text = f"{told} {action.text}".strip()
    record.store.add(replace(action, kind=ActionKind.AWAY, from_h=time_h, value=away_h, text=text))
    if Topic.DATE in record.open_alerts():
        record.store.add(Event(action.utc_s, time_h, Level.CLEAR, Topic.DATE, told))
    return f"{told} To go on, run {RUN.format_map(places_of(record.store))}"


def _require_under_way(record: Record) -> None:
    if (phase := record.phase()) in (Phase.FINISHED, Phase.ABORTED):
        raise InputError(
            f"{record.store.database.address}: the campaign is {phase}; only a note or a correction can be added. "
            "sunsoak amend can open it again"
        )


def _about_the_controller(record: Record) -> str:
    return "" if is_running(record) or record.settings.by_hand else NO_CONTROLLER
