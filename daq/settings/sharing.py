"""Whether several campaigns can run on one rig."""

from collections.abc import Sequence
from itertools import combinations

from analysis.errors import InputError
from daq.settings.campaign import CampaignFile
from daq.settings.changes import differences

# Each campaign may have its own of these.
OWN_INSTRUMENT_KEYS = (".timeout", ".on_stop")


def check_sharing(files: Sequence[CampaignFile]) -> None:
    for one, other in combinations(files, 2):
        if problem := _conflict(one, other):
            raise InputError(f"{one.path} and {other.path} cannot share a rig: {problem}")


def _conflict(one: CampaignFile, other: CampaignFile) -> str | None:
    if _place(one) == _place(other):
        return f"both keep their records in {one.address}; give each its own database"
    first, second = one.settings, other.settings
    if first.backup and second.backup and one.beside(first.backup.path).resolve() == other.beside(second.backup.path).resolve():
        return "both have the same backup.path"
    changed = differences(first, second)
    for key, text in changed.items():
        difference = text.replace(" changed from ", " is ", 1).replace(" to ", " in one and ", 1).replace(" changed", " differs")
        if key.startswith("instruments.") and not key.endswith(OWN_INSTRUMENT_KEYS):
            return f"they must name the same instruments, but {difference}"
        if key.startswith("stress."):
            return f"there is one lamp and one heater, but {difference}"
        if key == "sweep.wires":
            return f"the switch is wired one way, but {difference}"
    if first.stress.steps:
        return "stress.steps go by each campaign's own age and failures, so they would contradict each other"
    cells = [{device.channel for device in each.devices.channels} for each in (first, second)]
    shared = cells[0] & (cells[1] | {second.devices.reference_channel}) | cells[1] & {first.devices.reference_channel}
    if shared:
        return f"both use the channel {min(shared)}; only a reference photodiode can be shared"
    return None


def _place(file: CampaignFile) -> tuple[str, ...]:
    """A server holds many campaigns, and a file one."""
    return (str(file.address.path.resolve()),) if file.address.path else (str(file.address), file.settings.name)
