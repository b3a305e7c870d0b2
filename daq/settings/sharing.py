"""Whether several campaigns can run on one rig."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from analysis.errors import InputError
from daq.settings.campaign import CampaignFile
from daq.settings.changes import differences
from daq.settings.load import TRACKER

# Each campaign may have its own of these.
OWN_INSTRUMENT_KEYS = (".timeout", ".on_stop", ".load_meters")


def check_sharing(files: Sequence[CampaignFile]) -> None:
    for one, other in combinations(files, 2):
        if problem := _conflict(one, other):
            raise InputError(f"{one.path} and {other.path} cannot share a rig: {problem}")


def with_all_meters(file: CampaignFile, files: Sequence[CampaignFile]) -> CampaignFile:
    """The file to build the drivers from: further source meters belong to the rig, whichever campaign names them."""
    owner = next((each for each in files if each.instruments.load_meters and each.path != file.path), None)
    if owner is None:
        return file
    meters = {"load_meters": owner.instruments.load_meters}
    return replace(owner, instruments=file.instruments.model_copy(update=meters))


def _conflict(one: CampaignFile, other: CampaignFile) -> str | None:
    if one.path.resolve() == other.path.resolve():
        return "that is one file, given twice"
    if _place(one) == _place(other):
        return f"both keep their records in {one.address}; give each its own database"
    first, second = one.settings, other.settings
    if (
        first.backup
        and second.backup
        and one.beside(first.backup.path).resolve() == other.beside(second.backup.path).resolve()
    ):
        return "both have the same backup.path"
    changed = differences(first, second)
    for key, text in changed.items():
        values = re.fullmatch(r".* changed from (.*) to (.*)", text)
        difference = f"{key} is {values[1]} in the first and {values[2]} in the second" if values else f"{key} differs"
        if key.startswith("instruments.") and not key.endswith(OWN_INSTRUMENT_KEYS):
            return f"they must name the same instruments, but {difference}"
        if key.startswith("stress.") and key != "stress.cutout_c":  # the lowest cut-out holds
            return f"there is one lamp and one heater, but {difference}"
        if key == "sweep.wires":
            return f"the switch is wired one way, but {difference}"
    holders = [
        set(each.settings.load.meters(each.instruments, each.settings.devices).values()) - {TRACKER}
        for each in (one, other)
    ]
    if one.instruments.load_meters and other.instruments.load_meters:
        return "instruments.load_meters can be in one of the files only"
    if holders[0] & holders[1]:
        return "both want the same source meter to hold a cell between rounds, and it can hold one"
    if first.stress.steps:
        return "stress.steps go by each campaign's own age and failures, so they would contradict each other"
    cells = [
        {device.channel for device in each.settings.devices.mounted if device.label not in each.vacated}
        for each in (one, other)
    ]
    shared = cells[0] & (cells[1] | {second.devices.reference_channel}) | cells[1] & {first.devices.reference_channel}
    if shared:
        return f"both use the channel {min(shared)}. Give one another channel, or unmount the cell that has left it"
    return None


def _place(file: CampaignFile) -> tuple[str, ...]:
    """A server holds many campaigns, and a file one."""
    return (str(file.address.path.resolve()),) if file.address.path else (str(file.address), file.settings.name)
