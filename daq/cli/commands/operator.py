"""The commands that steer a campaign. Each is recorded."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from daq.cli.confirming import Yes, confirm
from daq.cli.options import AsJson, DatabaseName, Which, app

if TYPE_CHECKING:
    from daq.record.record import Record

Reason = Annotated[str, Option("--reason", "--why", metavar="TEXT", help="Why, for the record.")]


@app.command()
def pause(
    db: DatabaseName,
    reason: Reason = "",
    rig: Annotated[bool, Option("--rig", help="Stop the sweeps of every campaign on the rig too.")] = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Stop the sweeps, so that you can reach into the rig.

    Light and heat stay on, and the cells go on aging. What you switch off stays off until sunsoak resume.
    """
    from daq.live.operator import notes, steering

    kind = notes.PAUSE_RIG if rig else "pause"
    _show("pause", *_steer(db, which, kind, lambda record: steering.pause(record, reason, rig)), as_json)


@app.command()
def resume(
    db: DatabaseName,
    reason: Reason = "",
    away: Annotated[
        str | None,
        Option(metavar="TIME", help="If the computer's date is wrong: how long sunsoak was not running, such as 3h."),
    ] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """End a pause, release a heater that has tripped, or say that the rig is sound.

    It does the first of these that applies. The last makes doubted readings count, so a sudden fall becomes a failure.
    Check the light and the contacts before you use it for that.
    """
    from analysis.errors import InputError
    from daq.live.operator import steering
    from daq.settings.durations import hours

    try:
        away_h = None if away is None else hours(away)
    except InputError as error:
        raise InputError(f"--away: {error}") from None
    kind = "resume" if away is None else "away"  # a note could not carry the time
    _show("resume", *_steer(db, which, kind, lambda record: steering.resume(record, reason, away_h)), as_json)


@app.command()
def withdraw(
    db: DatabaseName,
    cells: Annotated[
        list[str], Argument(metavar="CELL", help="Cells, substrates, channels, or patterns such as B1-*.")
    ],
    reason: Reason = "",
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """End the test for some cells, as after an accident.

    Each counts as working up to its last good reading. Do not withdraw cells because they look poor: that makes the
    lifetimes too long. For cells that will come back, use sunsoak unmount.

    Example: sunsoak withdraw my-campaign.db A1-2 --why "dropped it"
    """
    from daq.live.operator import steering

    _show("withdraw", *_steer(db, which, "withdraw", lambda record: steering.withdraw(record, cells, reason)), as_json)


@app.command()
def note(
    db: DatabaseName,
    text: Annotated[list[str], Argument(metavar="TEXT", help="The note.")],
    cell: Annotated[str | None, Option(metavar="NAME", help="The cell or substrate that it is about.")] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Add a note to the record.

    Example: sunsoak note my-campaign.db "wiped the window"
    """
    from daq.live.operator import steering

    _show("note", *_steer(db, which, "note", lambda record: steering.note(record, " ".join(text), cell)), as_json)


@app.command()
def abort(
    db: DatabaseName, reason: Reason = "", yes: Yes = False, which: Which = None, as_json: AsJson = False
) -> None:
    """End a campaign early, and keep all its data.

    To stop only for a while, use sunsoak pause or sunsoak stop.
    """
    from daq.live.operator import steering

    confirm(yes, lambda: f"End the campaign in {db}, and switch its lamp and heater off?")
    _show("abort", *_steer(db, which, "abort", lambda record: steering.abort(record, reason)), as_json)


@app.command()
def stop(db: DatabaseName, which: Which = None, as_json: AsJson = False) -> None:
    """Switch the rig off, and end the sunsoak run that drives it.

    The campaign is not over. The same sunsoak run command goes on with it.
    """
    from analysis.errors import InputError
    from daq.live.operator import steering
    from daq.record.record import opened
    from db.address import Address

    address = Address.parse(db)
    try:
        with opened(address, which) as record:
            store, state, is_running = record.store, record.phase(), steering.is_running(record)
    except InputError:
        if which or not (stopped := steering.stop_by_note(address)):
            raise
        _show("stop", "running", stopped, as_json)
        return
    store.database.refuse_if_copy(store.campaign)
    told = "No controller is running."
    if is_running:
        _steer(db, which, "stop", steering.ask_to_stop)
        told = steering.wait_for_stop(address, store.campaign.uid)
    _show("stop", state, told, as_json)


def _steer(db: str, which: str | None, kind: str, act: "Callable[[Record], str]") -> tuple[str, str]:
    """Returns the campaign's state, and what to tell the operator."""
    from daq.live.backups import note_acts
    from daq.live.operator.notes import KINDS, leave_note
    from daq.record.record import opened
    from db.errors import StorageError

    try:
        with opened(db, which, "write") as record:
            record.store.database.refuse_if_copy(record.store.campaign)
            told = act(record)
            state = record.phase()
    except StorageError as error:
        if kind not in KINDS:
            raise
        with opened(db, which) as record:
            record.store.database.refuse_if_copy(record.store.campaign)
            if not leave_note(record.store.database.address, record.store.campaign.name, kind):
                raise
        verb = kind.removesuffix("-rig")
        told = f"The database cannot be written ({error}), so the controller has been left a note to {verb}."
        return ("paused" if verb == "pause" else "running"), told
    with opened(db, which) as record:
        note_acts(record.store)
    return state, told


def _show(kind: str, state: str, told: str, as_json: bool) -> None:
    from daq.cli.terminal import result
    from daq.report.blocks import Remark

    result({"action": kind, "state": state, "message": told}, as_json, lambda: [Remark(told)])
