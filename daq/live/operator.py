"""Records what the operator asks for. The controller finds it in the database, now or when it next runs."""

import time
from collections.abc import Sequence

from analysis.errors import InputError, unknown
from daq.live.heartbeat import liveness
from daq.record.record import Record
from db.rows import Action, Event, Heartbeat


def act(record: Record, kind: str, cells: Sequence[str] = (), text: str = "") -> str:
    """`kind` is pause, resume, withdraw, note or abort. Returns what to tell the operator."""
    store, phase = record.store, record.phase()
    if kind != "note" and phase in ("finished", "aborted"):
        raise InputError(f"{store.database.address}: the campaign is {phase}; only a note can be added")
    if kind == "note" and not text.strip():
        raise InputError("the note is empty")
    states = {cell.name: cell.state for cell in record.current_state().cells} if kind == "withdraw" else {}
    names = list(dict.fromkeys(_cell_named(record, cell, states) for cell in cells))
    beat, outcome = store.last(Heartbeat), record.outcome()
    stamp = time.time(), max(beat.time_h if beat else 0.0, outcome.end_h if outcome else 0.0)
    if kind == "resume" and phase != "paused":
        return _release(record, stamp, text)
    store.add(*(Action(*stamp, kind, name, text) for name in names or [""]))
    told = {
        "pause": "Paused: no cell is swept until you resume. Light and heat stay on, and the cells go on aging.",
        "resume": "Resumed.",
        "withdraw": f"Withdrawn, and censored at the last good reading: {', '.join(names)}.",
        "note": "Noted.",
        "abort": "Aborted. Everything measured so far is kept.",
    }[kind]
    return told + (" No controller is running just now." if kind != "note" and liveness(beat) != "alive" else "")


def _release(record: Record, stamp: tuple[float, float], text: str) -> str:
    """Ending a pause never vouches for the lamp by accident: that takes a resume of its own."""
    if "overheat" in record.open_alerts():
        record.store.add(Action(*stamp, "reheat", text=text))
        record.store.add(Event(*stamp, "clear", "overheat", "The operator has released the heater."))
        return "The heater is released, and is set again at the next poll."
    if record.state().held:
        record.store.add(Action(*stamp, "accept", text=text))
        return "You have vouched for the lamp: the next round's readings are taken as they are."
    record.store.add(Action(*stamp, "resume", text=text))
    return "The campaign was not paused, and no decision is held."


def _cell_named(record: Record, given: str, states: dict[str, str]) -> str:
    """A cell that is listed in `states` must be on test."""
    cells = record.settings.cells
    name = given if given in cells else next((name for name, cell in cells.items() if cell.channel == given), None)
    if name is None:
        raise InputError(f"{record.store.database.address}: {unknown('cell', given, cells)}")
    if (state := states.get(name, "active")) != "active":
        raise InputError(f"cell {name} is not on test: it is {state}")
    return name
