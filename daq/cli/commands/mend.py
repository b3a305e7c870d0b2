"""The commands that mend a mistake: amend, recalibrate, void and reinstate; and unmount and mount."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from daq.cli.confirming import Yes, confirm
from daq.cli.options import AsJson, CampaignPath, DatabaseName, Which, app

if TYPE_CHECKING:
    from daq.live.operator.statements import Statement
    from daq.record.record import Record
    from db.address import Address

Why = Annotated[str, Option("--why", metavar="TEXT", help="The reason, for the record.")]
Cells = Annotated[list[str], Argument(metavar="CELL", help="Cells, substrates, channels, or patterns such as B1-*.")]
At = Annotated[
    str | None,
    Option(
        "--at", metavar="T", help="When it happened, in hours since the campaign began, such as 48h. By default, now."
    ),
]


@app.command()
def amend(campaign: CampaignPath, why: Why, yes: Yes = False, as_json: AsJson = False) -> None:
    """Apply your edits of the campaign file to a campaign that has begun.

    Use it for a wrong area, name or group, for more cells, or for another end. Edit the file first.

    Example: sunsoak amend campaign.toml --why "the mask is 0.09 cm2"
    """
    from daq.live.operator import amending
    from daq.settings.campaign import CampaignFile

    file = CampaignFile.read(campaign)
    _mend("amend", file.address, file.settings.name, lambda record: amending.amend(record, file, why), yes, as_json)


@app.command()
def recalibrate(
    db: DatabaseName,
    why: Why,
    cells: Annotated[
        list[str] | None, Argument(metavar="CELL", help="Name cells if the light has changed for them alone.")
    ] = None,
    suns: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The light that you measured, in suns. By default 1. For named cells, the step in their Jsc gives it.",
        ),
    ] = None,
    at: At = None,
    correct: Annotated[
        bool, Option("--correct", help="Replace the last --suns that you gave, if that was mistyped.")
    ] = False,
    yes: Yes = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Record the true light, as after a new lamp or a moved holder.

    sunsoak assumes that the lamp drifted steadily since the last calibration, and corrects the readings in between.
    For named cells, it corrects the readings from --at on.

    Example: sunsoak recalibrate my-campaign.db --suns 0.95 --why "reference cell"
    """
    from analysis.errors import InputError
    from daq.live.operator import mending

    if at is not None and not cells:
        raise InputError("--at needs the cells whose light has changed: name them, or give '*' for all")
    if correct and cells:
        raise InputError("--correct is for the lamp. For single cells, give the right figure with the same --at")

    def state(record: "Record") -> "Statement":
        if cells:
            return mending.recalibrate_cells(record, cells, suns, _at(at), why)
        return mending.recalibrate(record, 1.0 if suns is None else suns, why, correct)

    _mend("recalibrate", db, which, state, yes, as_json)


@app.command()
def unmount(
    db: DatabaseName,
    cells: Cells,
    why: Why,
    at: At = None,
    yes: Yes = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Record that cells are off the rig, for a while or for good.

    Their age stands still, they are not swept, and their channels are free. When they are back, use sunsoak mount.

    Example: sunsoak unmount my-campaign.db A1 --why "PL imaging"
    """
    from daq.live.operator import mounting

    _mend("unmount", db, which, lambda record: mounting.unmount(record, cells, _at(at), why), yes, as_json)


@app.command()
def mount(
    db: DatabaseName,
    cells: Cells,
    why: Why,
    channels: Annotated[
        str | None,
        Option(
            metavar="LIST", help="Their channels in order, such as 105:108 or 102,101. By default, those that they had."
        ),
    ] = None,
    at: At = None,
    yes: Yes = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Record that cells are back on the rig, or on other channels.

    Example: sunsoak mount my-campaign.db A1 --why "back from imaging"

    For two cells that changed places at 50 h: sunsoak mount DB A B --channels 102,101 --at 50h --why TEXT
    """
    from analysis.errors import InputError
    from daq.live.operator import mounting
    from daq.settings.rig import channel_range

    try:
        listed = [] if channels is None else [each for part in channels.split(",") for each in channel_range(part)]
    except ValueError as error:
        raise InputError(f"--channels: {error}") from None
    _mend("mount", db, which, lambda record: mounting.mount(record, cells, listed, _at(at), why), yes, as_json)


@app.command()
def void(
    db: DatabaseName,
    why: Why,
    start: Annotated[
        str, Option("--from", metavar="T", help="The start, in hours since the campaign began, such as 48h.")
    ],
    cells: Annotated[
        list[str] | None, Argument(metavar="CELL", help="The cells or substrates. By default, all.")
    ] = None,
    photodiode: Annotated[bool, Option("--photodiode", help="Void the photodiode's readings.")] = False,
    end: Annotated[str | None, Option("--to", metavar="T", help="The end. By default, now.")] = None,
    yes: Yes = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Mark readings as bad, so that they no longer count.

    They stay in the record. This cannot be undone.

    Example: sunsoak void my-campaign.db A1 --from 48h --to 72h --why "a cloth lay on it"
    """
    from daq.live.operator import mending

    from_h, to_h = _hours("--from", start), None if end is None else _hours("--to", end)
    _mend(
        "void", db, which, lambda record: mending.void(record, cells or [], photodiode, from_h, to_h, why), yes, as_json
    )


@app.command()
def reinstate(
    db: DatabaseName,
    cells: Cells,
    why: Why,
    yes: Yes = False,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Put cells that you withdrew by mistake back on test.

    Example: sunsoak reinstate my-campaign.db A1-2 --why "I meant A1-3"
    """
    from daq.live.operator import mending

    _mend("reinstate", db, which, lambda record: mending.reinstate(record, cells, why), yes, as_json)


def _at(text: str | None) -> float | None:
    return None if text is None else _hours("--at", text)


def _hours(option: str, text: str) -> float:
    from analysis.errors import InputError
    from daq.settings.durations import hours

    try:
        return 0.0 if text.strip() == "0" else hours(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _mend(
    kind: str, db: "str | Address", which: str | None, state: "Callable[[Record], Statement]", yes: bool, as_json: bool
) -> None:
    from dataclasses import asdict

    from daq.cli.terminal import result
    from daq.live.backups import note_acts
    from daq.live.operator.statements import effect_of, store_statement
    from daq.record.record import opened
    from daq.report.blocks import Remark

    # First as a reader: a bad argument then upgrades no old database, and no lock is held while a person thinks.
    with opened(db, which) as record:
        record.store.database.refuse_if_copy(record.store.campaign)
        preview = effect_of(record, state(record)).sentences
    confirm(yes, lambda: "\n".join(["This will change verdicts:", *preview]) if preview else None)
    with opened(db, which, "write") as record:
        statement = state(record)
        effect = store_statement(record, statement)
    with opened(db, which) as record:
        note_acts(record.store)
        phase = record.phase()
    found = {
        "action": kind,
        "state": phase,
        "message": statement.message,
        "revisions": [asdict(each) | {"cell": effect.state.setup.name(each.cell)} for each in effect.revisions],
        "warnings": statement.warnings,
    }
    remarks = [Remark(text) for text in [statement.message, *(effect.sentences or ["No verdict changes."])]]
    result(found, as_json, lambda: [*remarks, *(Remark(text, warning=True) for text in statement.warnings)])
