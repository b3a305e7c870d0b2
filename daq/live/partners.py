"""The campaigns that were last run on a rig. They hand on its holds, and an amendment must not set them at odds."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from analysis.errors import InputError
from daq.live.background import Errand, within
from daq.live.guards import instrument_file
from daq.live.rig_state.holds import Hold, Pauses, hold_events, stored_holds
from daq.live.rig_state.wanted import Pause
from daq.live.start import stored_campaign
from daq.live.whereabouts import as_recorded
from daq.record.alerts import TRIPS, Topic, places_of
from daq.record.heartbeat import liveness
from daq.record.record import opened
from daq.record.state import Phase
from daq.settings.campaign import CampaignFile
from daq.settings.sharing import check_sharing
from db.errors import StorageError
from db.rows import Action, Event, Heartbeat

PATIENCE_S = 10.0  # for the folder of a campaign that is not being run
UNREADABLE = (InputError, StorageError, OSError)  # one that has been moved or removed shares the rig no longer


@dataclass
class Inheritance:
    """What a controller takes over. `paused` are the campaigns that it does not run, and that were left in a pause."""

    running: Sequence[CampaignFile] = ()
    holds: list[Hold] = field(default_factory=list)
    paused: list[tuple[CampaignFile, Pause]] = field(default_factory=list)
    inline: bool = True

    @property
    def pause(self) -> Pause:
        return max((pause for _, pause in self.paused), default=Pause.NONE)

    def remember(self) -> None:
        """Leave word of who is on the rig, for the next controller."""
        paths = [each.path for each in (*self.running, *(file for file, _ in self.paused))]
        for file in self.running:
            _write_list(_list_of(file.path), [path for path in paths if path != file.path])

    def let_pause_lapse(self) -> None:
        """The controller has looked at the rig, and has taken a hold on whatever was off."""
        paused, self.paused = self.paused, []

        def store() -> None:
            self.remember()
            for file, _ in paused:
                with suppress(*UNREADABLE), opened(file.address, file.settings.name, "write") as record:
                    if record.phase() != Phase.PAUSED:
                        Pauses(record.store).lapse(record.store.all(Action), record.store.add)

        if paused:
            with suppress(TimeoutError):
                Errand(self.inline).run(store)


def inherit(running: Sequence[CampaignFile], named: Sequence[Path], origin: str) -> Inheritance:
    """`named` are all the files that the command names, also those that have ended or were refused."""
    found = Inheritance(running, inline=origin != "live")
    own = {file.path.resolve(): file for file in running}
    known = dict.fromkeys(path.resolve() for path in (*own, *named, *_partners(running)))
    histories = []
    for path in known:
        with suppress(*UNREADABLE):
            file, events, pause = (
                within(PATIENCE_S, partial(_past, path, origin)) if path not in own else _own(own[path])
            )
            histories.append(events)
            if pause:
                found.paused.append((file, pause))
    heater = running[0].instruments.heater
    if origin == "live" and heater:
        # A trip is the heater's, whoever uses it next. A pause concerns only those who shared the rig.
        last_users = instrument_file(heater.resource, "users")
        for path in set(_read_list(last_users)) - set(known):
            with suppress(*UNREADABLE):
                events = within(PATIENCE_S, partial(_past, path, origin))[1]
                histories.append([event for event in events if event.topic in TRIPS])
        _write_list(last_users, list(own))
    found.holds = stored_holds(histories)
    found.remember()
    return found


def left_out(running: Sequence[CampaignFile]) -> list[CampaignFile]:
    """The campaigns that shared this rig, are not run now, and whose meters may still be on, as after a kill."""

    def unless_left_safe(path: Path) -> list[CampaignFile]:
        file = CampaignFile.read(path)
        with suppress(*UNREADABLE), stored_campaign(file) as record:
            if record is None:
                return []
            if liveness(record.store.last(Heartbeat)) == "stopped" and Topic.UNSAFE not in record.open_alerts():
                return []
            file = as_recorded(file)
        check_sharing([*running, file])  # or else it has been moved to another rig
        return [file]

    found = []
    own = {file.path.resolve() for file in running}
    for path in sorted(set(_partners(running)) - own):
        with suppress(*UNREADABLE):
            found += within(PATIENCE_S, partial(unless_left_safe, path))
    return found


def running_partner(path: Path) -> str | None:
    """The database of a campaign that last shared a rig with this file's, and has a controller now."""
    for partner in _read_list(_list_of(path)):
        with suppress(*UNREADABLE), stored_campaign(CampaignFile.read(partner)) as record:
            if record and liveness(record.store.last(Heartbeat)) == "alive":
                return places_of(record.store)["db"]
    return None


def check_partners(file: CampaignFile) -> None:
    """Refuses what `run` would, which would otherwise keep a campaign down after the next power cut."""
    try:
        check_sharing([file, *_partners_under_way(file)])
    except InputError as error:
        raise InputError(f"{error}. They were last run together: make the files agree, and then amend each") from None


def _partners(running: Sequence[CampaignFile]) -> list[Path]:
    return [path.resolve() for file in running for path in _read_list(_list_of(file.path))]


def _own(file: CampaignFile) -> tuple[CampaignFile, list[Event], Pause]:
    """A campaign that is run tells of its pauses itself."""
    with stored_campaign(file) as record:
        return file, hold_events(record.store) if record else [], Pause.NONE


def _past(path: Path, origin: str) -> tuple[CampaignFile, list[Event], Pause]:
    file = CampaignFile.read(path)
    with stored_campaign(file) as record:
        if record is None or record.store.campaign.origin != origin:
            return file, [], Pause.NONE
        return file, hold_events(record.store), Pauses(record.store).among(record.store.all(Action))


def _partners_under_way(file: CampaignFile) -> list[CampaignFile]:
    found = []
    for path in _read_list(_list_of(file.path)):
        with suppress(*UNREADABLE):
            partner = as_recorded(CampaignFile.read(path))
            with stored_campaign(partner) as record:
                if record and record.phase() in (Phase.RUNNING, Phase.PAUSED):
                    found.append(partner)
    return found


def _list_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.shared")


def _read_list(place: Path) -> list[Path]:
    try:
        return [Path(path) for path in json.loads(place.read_bytes())]
    except (OSError, ValueError, TypeError):
        return []


def _write_list(place: Path, paths: Iterable[Path]) -> None:
    listed = [str(path.resolve()) for path in paths]
    with suppress(OSError):  # it is a safeguard, and no reason not to run
        if listed:
            place.write_text(json.dumps(listed), encoding="utf-8")
        else:
            place.unlink(missing_ok=True)
