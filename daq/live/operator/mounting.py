"""Unmount and mount. Each checks its arguments, and returns a statement that is not yet stored."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from daq.live.operator.statements import Statement, action_now, require_reason, with_reopening
from daq.live.operator.steering import cell_keys
from daq.live.partners import check_partners
from daq.record.alerts import places_of
from daq.record.record import Record
from daq.rig.wiring import wire
from daq.settings.campaign import CampaignFile, Settings
from db.rows import Action, ActionKind, Condition, RoundStart


def unmount(record: Record, cells: Sequence[str], at_h: float | None, why: str) -> Statement:
    """Cells that are off the rig already are passed over, so that a pattern may take them in."""
    setup, named = record.setup, cell_keys(record, cells)
    keys = [key for key in named if setup.cells[key].place]
    if not keys:
        raise InputError(f"cell {setup.name(named[0])} is off the rig already")
    action = placing(record, ActionKind.UNMOUNT, at_h, why)
    told = (
        f"Off the rig from {action.from_h:.6g} h: {', '.join(setup.names(keys))}. Their age stands still, they are not "
        "swept, and their channels are free. When they are back, run sunsoak mount."
    )
    return _moving(record, action, dict.fromkeys(keys), told)


def mount(record: Record, cells: Sequence[str], channels: Sequence[str], at_h: float | None, why: str) -> Statement:
    """Without `channels`, each cell returns to the one that it last had."""
    setup, keys = record.setup, cell_keys(record, cells)
    if channels and len(channels) != len(keys):
        raise InputError(f"--channels gives {len(channels)} channels for the {len(keys)} cells")
    wanted = dict(zip(keys, channels or [setup.cells[key].channel for key in keys], strict=True))
    places = {key: channel for key, channel in wanted.items() if channel != setup.cells[key].place}
    if not places:
        raise InputError(f"cell {setup.name(keys[0])} is on channel {wanted[keys[0]]} already")
    action = placing(record, ActionKind.MOUNT, at_h, why)
    on_channels = ", ".join(f"{setup.name(key)} on {channel}" for key, channel in places.items())
    statement = _moving(record, action, places, f"On the rig from {action.from_h:.6g} h: {on_channels}.")
    assert statement.settings is not None
    check_the_rig(record, statement.settings, returning=list(places))
    return with_reopening(record, statement)


def placing(record: Record, kind: ActionKind, at_h: float | None, why: str) -> Action:
    """An action that takes effect at `at_h`, or now. It carries the campaign's age then."""
    require_reason(why)
    store = record.store
    if record.settings.rules.imported:
        raise InputError(f"{store.database.address}: an imported campaign has no rig")
    action = action_now(record, kind, why)
    polls = [*store.all(Condition, changed=True), *store.all(Condition, 1)]
    rows: list[Condition | RoundStart] = [*polls, *store.all(RoundStart)]
    known = sorted((row.time_h, row.age_h, row.utc_s) for row in rows if row.age_h is not None)
    if not known:
        raise InputError(f"{store.database.address}: the campaign has not begun. Edit its file instead")
    times_h, ages_h, utc_s = np.array(known).T
    # With no controller running, the record ends before now.
    since_h = (time.time() - utc_s[-1]) / 3600 if store.campaign.origin == "live" else 0.0
    now_h = max(action.time_h, times_h[-1] + since_h)
    if at_h is not None and at_h > now_h:
        raise InputError(f"--at {at_h:g}h lies in the future: the campaign's time is {now_h:.6g} h")
    at_h = now_h if at_h is None else at_h
    is_aging = record.settings.ages_in_dark or bool(polls and polls[-1].lit)
    age_h = np.interp(at_h, times_h, ages_h) + (max(at_h - times_h[-1], 0.0) if is_aging else 0.0)
    return replace(action, from_h=float(at_h), value=float(age_h))


def _moving(record: Record, action: Action, places: Mapping[str, str | None], told: str) -> Statement:
    """A cell that has left the test gives way to one that comes on its channel."""
    setup, at_h = record.setup, action.from_h or 0.0
    actions = [replace(action, cell=key) for key in places]
    wanted = {channel for channel in places.values() if channel}
    if len(wanted) < sum(map(bool, places.values())):
        raise InputError("two of these cells would be on one channel; give each its own with --channels")
    places = dict(places)
    for key, device in setup.cells.items():
        if key not in places and device.place in wanted:
            if key not in record.state().acts.left:
                raise InputError(
                    f"channel {device.channel} has the cell {device.label} on it. Unmount that first, or name both "
                    "cells if they have changed places"
                )
            places[key] = None
            actions.append(replace(action, kind=ActionKind.UNMOUNT, cell=key))
    for move in (move for together in setup.moves for move in together):
        if move.at_h > at_h and (move.key in places or move.old_channel in wanted):
            raise InputError(
                f"--at {at_h:g}h lies before the last move of {setup.name(move.key)}, at {move.at_h:.6g} h"
            )
    by_name = {setup.name(key): channel for key, channel in places.items()}
    devices = [each.moved_to(by_name.get(each.label, each.place)) for each in record.settings.devices.channels]
    try:
        return Statement(actions, told, record.settings.with_cells(devices))
    except InputError as error:
        raise InputError(f"--channels: {error}") from None


def check_the_rig(record: Record, settings: Settings, returning: Sequence[str]) -> None:
    """Refuses channels that the switch lacks or another campaign uses, and a cell that leaves its own load behind."""
    assert settings.instruments is not None
    setup = record.setup
    for entry in settings.instruments.load_meters or []:
        held = record.settings.devices.find(entry.cell)
        if held and settings.cells[held.label].channel != held.channel:
            raise InputError(
                f"cell {held.label} has a source meter wired across its channel, so it cannot take another"
            )
    path = Path(places_of(record.store)["file"].strip('"'))
    vacated = frozenset(setup.names([key for key in record.state().acts.left if key not in returning]))
    file = CampaignFile(path, settings, settings.instruments, record.store.database.address, vacated)
    wire(file)
    check_partners(file)
