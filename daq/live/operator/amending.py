"""Records the edits to a campaign file that alter what its readings mean."""

from dataclasses import replace
from fnmatch import fnmatchcase

from analysis.errors import InputError
from daq.live.operator.mending import require_reason
from daq.live.operator.statements import Statement, action_now, reopening, with_reopening
from daq.live.partners import check_partners
from daq.record.record import Record
from daq.record.state import Phase
from daq.record.versions import Setup
from daq.rig.wiring import wire
from daq.settings.campaign import CampaignFile
from daq.settings.changes import differences, is_amendable, is_harmless
from db.rows import ActionKind

# What a change costs if it is made after the data have been seen.
CAUTIONS = {
    "failure.*": "The rule for failure was changed after seeing the data. A rule that suits the data flatters them: "
    "report the first rule's result too, which sunsoak replay --with gives.",
    "plan.*": "The plan was changed after seeing the data. If the results so far led to that, the intervals and "
    "p-values are surer than they should be.",
    "group": "Cells changed group after seeing the data. A comparison holds only if their results played no part.",
    "added": "Cells were added later. They lack the others' weeks of lamp and room, which a comparison assumes.",
    "instruments.lamp.*": "The lamp was changed under way. Without a photodiode, follow it with sunsoak recalibrate.",
    "load.*": "The load was changed under way, and each cell is analysed under its present one alone.",
    "sweep.st*": "The sweep's range was changed under way. In a cell with hysteresis that moves the efficiency.",
    "sweep.[pnd]*": "The sweep's speed was changed under way. In a cell with hysteresis that moves the efficiency.",
}


def amend(record: Record, file: CampaignFile, why: str) -> Statement:
    require_reason(why)
    wire(file)  # checks the file against its drivers
    check_partners(file)
    changed = differences(record.settings, file.settings)
    if refused := [text for key, text in changed.items() if not is_amendable(key)]:
        raise InputError(
            f"{file.path}: {'; '.join(refused)}. That cannot be amended, as earlier and later results would not be "
            "comparable: undo it, or name a new database"
        )
    cell_changes = _cell_changes(record.setup, record.setup.amended(file.settings), file)
    edits = [text for key, text in changed.items() if key != "devices.channels"] + [text for _, text in cell_changes]
    if not changed:
        return _only_reopening(record, file, why)
    keys = [key for key in changed if not is_harmless(key)] + [kind for kind, _ in cell_changes]
    has_data = (outcome := record.outcome()) is not None and outcome.round > 0
    warnings = [text for kind, text in CAUTIONS.items() if has_data and any(fnmatchcase(key, kind) for key in keys)]
    what = "; ".join(edits or changed.values())
    action = action_now(record, ActionKind.AMEND, f"{why}: {what}")
    statement = Statement([action], f"Amended: {what}.", file.settings, warnings)
    if record.phase() == Phase.ABORTED and any(key.startswith("plan.") or key == "added" for key in keys):
        return reopening(statement)
    return with_reopening(record, statement)


def _only_reopening(record: Record, file: CampaignFile, why: str) -> Statement:
    statement = Statement([action_now(record, ActionKind.NOTE, why)], "")
    reopened = reopening(statement) if record.phase() == Phase.ABORTED else with_reopening(record, statement)
    if reopened is statement:
        way_on = " To go on with a finished campaign, move its plan's end." if record.phase() == Phase.FINISHED else ""
        raise InputError(f"{file.path} has no edit to record: it is as {file.address} has it.{way_on}")
    return replace(reopened, actions=reopened.actions[1:])


def _cell_changes(before: Setup, after: Setup, file: CampaignFile) -> list[tuple[str, str]]:
    """The kind of each change, and a sentence on it."""
    if gone := [before.name(key) for key in before.keys if key not in after.cells]:
        raise InputError(
            f"{file.path}: devices: cell {gone[0]} is missing. Keep it in the file, and use sunsoak withdraw"
        )
    if before.settings.first_plan.group_size > 1 and after.keys != before.keys:
        raise InputError(f"{file.path}: devices: a first-failure plan's sets of cells cannot change")
    found = []
    for key, device in after.cells.items():
        if key not in before.cells:
            found.append(("added", f"cell {device.label} was added on channel {device.channel}"))
            continue
        was = before.cells[key]
        for kind in ("label", "channel", "area_cm2", "group", "substrate", "batch", "polarity"):
            old, new = getattr(was, kind), getattr(device, kind)
            is_for_all = (
                kind in ("area_cm2", "polarity")
                and new == getattr(after.settings.devices, kind)
                and old == getattr(before.settings.devices, kind)
            )
            if old != new and not is_for_all:
                found.append((kind, f"cell {was.label}'s {kind.replace('label', 'name')} changed from {old} to {new}"))
    return found
