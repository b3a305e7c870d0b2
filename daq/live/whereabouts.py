"""Brings a campaign file into line with where the record has its cells.

`mount` and `unmount` do not edit the file, and nobody has to: the file says what each cell is, and the record where.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from analysis.campaign.verdicts import CellState
from analysis.errors import InputError
from daq.live.start import stored_campaign
from daq.record.record import Record
from daq.record.state import CampaignState
from daq.settings.campaign import CampaignFile
from daq.settings.rig import Device
from db.errors import StorageError
from db.rows import RoundStart


def as_recorded(file: CampaignFile) -> CampaignFile:
    """The file to run or check. What is wrong with its database is left for the command to report."""
    record_says = None
    with suppress(InputError, StorageError), stored_campaign(file) as record:
        record_says = _placed(file, record.state()) if record and record.store.last(RoundStart) else None
    return _one_cell_a_channel(record_says or file)


def with_whereabouts(file: CampaignFile, record: Record) -> CampaignFile:
    return _one_cell_a_channel(_placed(file, record.state()))


def _placed(file: CampaignFile, state: CampaignState) -> CampaignFile:
    """Cells keep the channel and the state that the record gives them. A new cell takes over from one that is done."""
    setup = state.setup
    written = {device.label: device for device in file.settings.devices.channels}
    stored = {device.label: device for device in setup.settings.devices.channels}
    key_of = {setup.name(key): key for key in setup.keys}
    strangers = {device.channel: name for name, device in written.items() if name not in stored}

    def channels_had(name: str) -> set[str | None]:
        return {stored[name].channel, *(move.old_channel for move in setup.moves_of(key_of[name]))}

    # Where the file has a new name in place of an old one, that is either a new name or a new cell.
    missing = [name for name in stored if name not in written]
    gone = _gone(state, missing)
    placed = {name: stored[name] for name in gone}
    known_as = {name: name for name in stored if name in written}
    for name in (name for name in missing if name not in gone):
        known_as |= {strangers[channel]: name for channel in channels_had(name) if channel in strangers}
    for name, device in written.items():
        if name in known_as:
            old = stored[known_as[name]]
            channel = old.channel if device.channel in channels_had(old.label) else device.channel
            spelt = old.name if (name, channel) == (old.label, old.channel) else device.moved_to(channel).name
            placed[name] = device.model_copy(update={"channel": channel, "name": spelt, "mounted": old.mounted})
    newcomers = {name: device for name, device in written.items() if name not in placed}

    wanted = {device.channel for device in newcomers.values()}
    for name, device in placed.items():
        if device.place in wanted and state.acts.state_of(key_of[known_as.get(name, name)]) != CellState.ACTIVE:
            placed[name] = device.moved_to(None)
    # Once cells follow each other on a channel, a simulation lists their lifetimes in the order in which they came.
    came = {setup.name(move.key): n for n, together in enumerate(setup.moves, 1) for move in together if move.joins}
    came |= dict.fromkeys(newcomers, len(setup.moves) + 1)
    is_reused = len({device.channel for device in written.values()}) < len(written)
    order = sorted(written, key=lambda name: came.get(known_as.get(name) or name, 0)) if is_reused else []
    settings = file.settings.with_cells([*placed.values(), *newcomers.values()], setup.settings, order)
    left = state.acts.left if state.is_under_way else setup.keys
    return replace(file, settings=settings, vacated=frozenset(setup.names(list(left))))


def _gone(state: CampaignState, missing: list[str]) -> list[str]:
    """Of the cells that the file no longer names, those that have left the test, rather than got another name."""
    setup = state.setup
    keys = dict(zip(missing, setup.keys_of(missing), strict=True))
    unmounted = [name for name, key in keys.items() if setup.cells[key].place is None]
    out = (CellState.WITHDRAWN, CellState.EXCLUDED)
    all_are_out = all(name in unmounted or state.acts.state_of(key) in out for name, key in keys.items())
    return missing if all_are_out and state.is_under_way else unmounted


def _one_cell_a_channel(file: CampaignFile) -> CampaignFile:
    on_channel: dict[str, list[Device]] = defaultdict(list)
    for device in file.settings.devices.mounted:
        on_channel[device.channel].append(device)
    for channel, (first, *others) in on_channel.items():
        if others:
            raise InputError(
                f"{file.path}: devices: the channel {channel!r} is used twice, by {first.label} and {others[0].label}. "
                f"If {first.label} has left the rig, say so with sunsoak unmount"
            )
    return file
