"""Records the edits to a campaign file that alter what its readings mean."""

from dataclasses import replace
from fnmatch import fnmatchcase

from analysis.campaign.acts import Why
from analysis.errors import InputError
from daq.live.operator.mounting import placing
from daq.live.operator.statements import Statement, action_now, reopening, require_reason, with_reopening
from daq.live.partners import check_partners
from daq.live.whereabouts import with_whereabouts
from daq.record.record import Record
from daq.record.state import Phase
from daq.record.versions import Setup
from daq.rig.wiring import wire
from daq.settings.campaign import CampaignFile, Settings
from daq.settings.changes import differences, is_amendable, is_harmless
from db.rows import Action, ActionKind

# What a change costs if it is made after the data have been seen.
CAUTIONS = {
    "failure.*": "The rule for failure was changed after seeing the data. That can bias the result. "
    "Report the first rule's result too, which sunsoak replay --with gives.",
    "plan.*": "The plan was changed after seeing the data. If the results so far led to that, the intervals and "
    "p-values look more certain than they are.",
    "group": "Cells changed group after seeing the data. A comparison holds only if their results played no part.",
    "added": "Cells were added later than the others, so lamp and room may differ for them. Each has its own age.",
    "exchanged": "Cells have exchanged their names, for the past too. If they changed places under way, undo this, "
    "and use sunsoak mount.",
    "instruments.lamp.*": "The lamp was changed under way. If you have no photodiode, run sunsoak recalibrate next.",
    "load.*": "The load was changed under way. Each cell is analysed as if it had always had its new load.",
    "sweep.st*": "The sweep's range was changed under way. In a cell with hysteresis that moves the efficiency.",
    "sweep.[pnd]*": "The sweep's speed was changed under way. In a cell with hysteresis that moves the efficiency.",
}


def amend(record: Record, file: CampaignFile, why: str) -> Statement:
    require_reason(why)
    _refuse_a_swap(record, file := with_whereabouts(file, record))
    wire(file)  # checks the file against its drivers
    check_partners(file)
    changed = differences(record.settings, file.settings)
    if refused := [text for key, text in changed.items() if not is_amendable(key)]:
        raise InputError(
            f"{file.path}: {'; '.join(refused)}. That cannot be amended, as earlier and later results would not be "
            "comparable: undo it, or name a new database"
        )
    after = record.setup.amended(file.settings)
    cell_changes = _cell_changes(record.setup, after, file)
    edits = [text for key, text in changed.items() if key != "devices.channels"] + [text for _, text in cell_changes]
    if not changed:
        return _only_reopening(record, file, why)
    keys = [key for key in changed if not is_harmless(key)] + [kind for kind, _ in cell_changes]
    has_data = (outcome := record.outcome()) is not None and outcome.round > 0
    warnings = [text for kind, text in CAUTIONS.items() if has_data and any(fnmatchcase(key, kind) for key in keys)]
    what = "; ".join(edits or changed.values())
    action = action_now(record, ActionKind.AMEND, f"{why}: {what}")
    displaced = [key for key, device in record.setup.cells.items() if device.place and not after.cells[key].place]
    actions = [action, *(_unmounting(record, action, key) for key in displaced)]
    statement = Statement(actions, f"Amended: {what}.", file.settings, warnings)
    if record.phase() == Phase.ABORTED and any(key.startswith("plan.") or key == "added" for key in keys):
        return reopening(statement)
    has_completed = any(each.why == Why.AT_THE_END for each in record.state().acts.left.values())
    if has_completed and record.phase() != Phase.FINISHED and _ends_later(record.settings, file.settings):
        return reopening(statement)
    return with_reopening(record, statement)


def _ends_later(old: Settings, new: Settings) -> bool:
    return new.first_plan.stop_time > old.first_plan.stop_time


def _unmounting(record: Record, amendment: Action, key: str) -> Action:
    """Of a cell whose channel the amendment gives to a new one."""
    action = placing(record, ActionKind.UNMOUNT, amendment.time_h, "a new cell has taken its channel")
    return replace(action, utc_s=amendment.utc_s, time_h=amendment.time_h, cell=key)


def _refuse_a_swap(record: Record, file: CampaignFile) -> None:
    """Cells that differ in nothing but their channels have moved. An amendment would exchange their pasts."""
    before, after = record.settings.cells, file.settings.cells
    used = {device.place for device in before.values()}
    moved = [
        new
        for name, new in after.items()
        if name in before and new.place != before[name].place and new.place in used
        if new.model_copy(update={"channel": before[name].channel}) == before[name]
    ]
    if len(moved) > 1:
        names, channels = " ".join(each.label for each in moved), ",".join(each.channel for each in moved)
        raise InputError(
            f"{file.path}: devices: this looks like a swap, and amend would give each cell the other's past. Say when "
            f"they changed places: sunsoak mount {file.address} {names} --channels {channels} --at TIME --why TEXT. "
            "If they have been there from the start, give --at 0h. The file can stay as it is"
        )


def _only_reopening(record: Record, file: CampaignFile, why: str) -> Statement:
    statement = Statement([action_now(record, ActionKind.NOTE, why)], "")
    reopened = reopening(statement) if record.phase() == Phase.ABORTED else with_reopening(record, statement)
    if reopened is statement:
        way_on = " To go on with a finished campaign, move its plan's end." if record.phase() == Phase.FINISHED else ""
        raise InputError(f"{file.path} has no edit to record: {file.address} has these settings already.{way_on}")
    return replace(reopened, actions=reopened.actions[1:])


def _cell_changes(before: Setup, after: Setup, file: CampaignFile) -> list[tuple[str, str]]:
    """The kind of each change, and a sentence on it."""
    if gone := [before.name(key) for key in before.keys if key not in after.cells]:
        raise InputError(
            f"{file.path}: devices: cell {gone[0]} is missing. Keep it in the file, or first use sunsoak unmount"
        )
    if before.settings.first_plan.group_size > 1 and after.keys != before.keys:
        raise InputError(f"{file.path}: devices: a first-failure plan's sets of cells cannot change")
    found = []
    for key, device in after.cells.items():
        if key not in before.cells:
            found.append(("added", f"cell {device.label} was added on channel {device.channel}"))
            continue
        was = before.cells[key]
        if was.place and not device.place:
            found.append(("left", f"cell {was.label} has left channel {was.channel}"))
        if device.label != was.label and device.label in before.settings.cells:
            found.append(("exchanged", f"cell {was.label} has taken the name of another"))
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
