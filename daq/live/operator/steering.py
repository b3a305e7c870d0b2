"""Pause, resume, withdraw, note, abort and stop."""

import time
from collections.abc import Sequence
from dataclasses import replace

from analysis.campaign.verdicts import CellState
from analysis.errors import InputError
from daq.errors import RunError
from daq.live.guards import has_controller
from daq.live.operator.notes import leave_note
from daq.live.operator.statements import Statement, action_now, store_statement
from daq.record.alerts import Topic
from daq.record.heartbeat import is_leaving, liveness
from daq.record.questions import can_be_vouched_for
from daq.record.record import Record, opened
from daq.record.state import Phase
from db.address import Address
from db.rows import ActionKind, Event, Heartbeat, Level

PAUSED = (
    "Paused: no cell is swept until you resume. Light and heat stay as they are, and the cells go on aging. "
    "Whatever you switch off stays off."
)
NO_CONTROLLER = " No controller is running just now."
STOP_PATIENCE_S = 120.0


def pause(record: Record, reason: str, whole_rig: bool = False) -> str:
    """With `whole_rig`, the other campaigns on the rig stop sweeping too."""
    _require_under_way(record)
    record.store.add(replace(action_now(record, ActionKind.PAUSE, reason), value=1.0 if whole_rig else None))
    return PAUSED + _about_the_controller(record)


def resume(record: Record, reason: str) -> str:
    """It answers one thing at a time, so that ending a pause never vouches for the lamp by accident."""
    action, alerts = action_now(record, ActionKind.RESUME, reason), record.open_alerts()
    if record.phase() == Phase.PAUSED:
        record.store.add(action)
        return "Resumed." + _about_the_controller(record)
    if Topic.RIG_PAUSED in alerts and is_running(record):
        raise InputError(f"{alerts[Topic.RIG_PAUSED].text} Give sunsoak resume for that campaign's database")
    if Topic.OVERHEAT in alerts or Topic.SENSOR in alerts:
        record.store.add(replace(action, kind=ActionKind.REHEAT))
        if Topic.OVERHEAT in alerts:
            text = "The operator has released the heater."
            record.store.add(Event(action.utc_s, action.time_h, Level.CLEAR, Topic.OVERHEAT, text))
        return "The heater is released, and is set again at the next poll."
    if can_be_vouched_for(record.state()):
        told = "You have vouched for the rig: the readings so far count as they are. Later ones are judged afresh."
        effect = store_statement(record, Statement([replace(action, kind=ActionKind.VOUCH)], told))
        return " ".join([told, *effect.sentences])
    _require_under_way(record)
    record.store.add(action)
    return "The campaign was not paused, and no verdict waits for your word."


def withdraw(record: Record, cells: Sequence[str], reason: str) -> str:
    _require_under_way(record)
    keys = cell_keys(record, cells)
    for cell in record.state().verdicts.cells:
        if cell.name in keys and cell.state not in (CellState.ACTIVE, CellState.LOST):
            raise InputError(f"cell {record.setup.name(cell.name)} is not on test: it is {cell.state}")
    action = action_now(record, ActionKind.WITHDRAW, reason)
    record.store.add(*(replace(action, cell=key) for key in keys))
    told = f"Withdrawn, and censored at the last good reading: {', '.join(record.setup.names(keys))}."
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
        told += f" The {what} still on: switch off by hand, or give sunsoak run once more, which does only that."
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


def cell_keys(record: Record, given: Sequence[str]) -> list[str]:
    """Of the cells that these names, substrates, channels or patterns stand for."""
    try:
        return record.setup.keys_of(given)
    except InputError as error:
        raise InputError(f"{record.store.database.address}: {error}") from None


def is_running(record: Record) -> bool:
    return liveness(record.store.last(Heartbeat)) == "alive"


def _require_under_way(record: Record) -> None:
    if (phase := record.phase()) in (Phase.FINISHED, Phase.ABORTED):
        raise InputError(
            f"{record.store.database.address}: the campaign is {phase}; only a note or a correction can be added. "
            "sunsoak amend can open it again"
        )


def _about_the_controller(record: Record) -> str:
    return "" if is_running(record) else NO_CONTROLLER
