"""What is checked and stored before a campaign is taken up."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from analysis.errors import InputError
from daq.errors import RunError
from daq.record.alerts import COMMAND_TOPIC, RESUME, RUN, Alert, Topic, places_of, run_command
from daq.record.heartbeat import is_elsewhere
from daq.record.record import SOFTWARE, Record, opened
from daq.record.state import Phase
from daq.settings.campaign import CampaignFile
from daq.settings.changes import differences, is_amendable, is_harmless
from db.database import Database, first_write
from db.errors import EmptyError, StorageError
from db.rows import Action, ActionKind, Condition, Event, Heartbeat, Level, RoundStart, SettingsVersion, Visit
from db.store import Store

# How far the date may lie after or before the last record, without a question. A long weekend's outage is believed.
AHEAD_H = 7 * 24.0
BEHIND_H = 24.0
log = logging.getLogger("sunsoak")


@dataclass(frozen=True)
class Start:
    """`changes` are the harmless edits to the file, in words."""

    file: CampaignFile
    is_stored: bool = False
    is_under_way: bool = False
    is_over: bool = False
    changes: list[str] = field(default_factory=list)


def examine(file: CampaignFile, origin: str) -> Start:
    """Raises if the file may not run. Nothing is written, so an old database is not even upgraded."""
    with stored_campaign(file) as record:
        if record is None:
            return Start(file)
        if _is_over(record, origin):
            # What no instrument knows is often written down last, for the report.
            told = record.settings.model_copy(update={"isos": file.settings.isos})
            changes = list(differences(record.settings, told).values())
            return Start(file.with_stored(told), is_stored=True, is_over=True, changes=changes)
        return Start(file, True, record.store.last(RoundStart) is not None, False, _changes(file, record, origin))


@contextmanager
def stored_campaign(file: CampaignFile) -> Iterator[Record | None]:
    """The campaign that this file has started, if it has. It can only be read."""
    try:
        database = Database(file.address) if not file.address.path or file.address.path.exists() else None
    except EmptyError:
        database = None
    if database is None:
        yield None
        return
    with database:
        every = database.campaigns()
        if any(campaign.name == file.settings.name for campaign in every):
            yield Record(Store(database, database.campaign(file.settings.name)))
        elif every and file.address.path:
            raise InputError(f"{file.path}: name: {file.address} holds the campaign {every[0].name!r}, not this one")
        else:
            yield None


def last_stamp(store: Store) -> tuple[float, float] | None:
    """The campaign time and UTC of the last record, from which a controller counts on. None before time zero."""
    start, condition, visit = store.last(RoundStart), store.last(Condition), store.last(Visit)
    if start is None:
        return None
    stamps = [(row.time_h, row.utc_s) for row in (start, condition) if row]
    stamps += [(visit.end_h, visit.utc_s + 3600 * (visit.end_h - visit.time_h))] if visit else []
    time_h, utc_s = max(stamps)
    stated = store.last(Action, kind=ActionKind.AWAY)
    if stated and stated.from_h == time_h:
        return time_h, stated.utc_s - 3600 * (stated.value or 0.0)
    return time_h, utc_s


def check_date(file: CampaignFile) -> None:
    """A computer can come back from a power cut with any date. A gap that would count as age cannot be taken back."""
    with stored_campaign(file) as record:
        assert record is not None
        store = record.store
        stamp, last, stated = last_stamp(store), store.last(Condition), store.last(Action, kind=ActionKind.AWAY)
        goes_by_the_clock = record.settings.ages_in_dark or store.campaign.first_format == "0001"
        if stamp is None or (last and last.lit is False and not goes_by_the_clock):
            return
        time_h, utc_s = stamp
        since_s = stated.utc_s if stated and stated.from_h == time_h else utc_s
        longest_h = max(AHEAD_H, 4 * record.settings.schedule.interval_at(time_h))
        if -BEHIND_H <= (time.time() - since_s) / 3600 <= longest_h:
            return
        today, then = (time.strftime("%Y-%m-%d %H:%M", time.localtime(each)) for each in (time.time(), utc_s))
        text = (
            f"This computer's date is {today}, and the campaign's last record is of {then}. The time between would "
            f"count as the cells' age. If the date is wrong, set it right. If it is right, run {RESUME}. If you know "
            f"how long the controller was away, run {RESUME} --away 3h, with that time. Then run {RUN}"
        )
        event = Alert(Topic.DATE, text, RESUME).as_event((time.time(), time_h), places_of(store))
        is_asked = Topic.DATE in record.open_alerts()
    if not is_asked:
        with suppress(StorageError), opened(file.address, file.settings.name, "write") as record:
            record.store.add(replace(event, notify=False))  # the refusal itself is sent
    raise RunError(event.text)


def store_settings(start: Start, origin: str, utc_s: float) -> None:
    if start.is_stored and not start.changes:
        return
    name = start.file.settings.name
    with first_write(start.file.address) as database:
        store = Store(database, database.campaign(name)) if start.is_stored else Store.create(database, name, origin)
        store.add(SettingsVersion(utc_s, SOFTWARE, start.file.settings.document()))


def store_command(store: Store, files: Sequence[Path], utc_s: float, by_hand: bool) -> None:
    """So that advice can name the command which starts this rig again."""
    command = run_command(files, simulated=store.campaign.origin == "simulated", by_hand=by_hand)
    known, beat = store.last(Event, topic=COMMAND_TOPIC), store.last(Heartbeat)
    if not known or known.remedy != command:
        text = f"The controller runs {', '.join(file.name for file in files)}."
        with suppress(StorageError):
            store.add(Event(utc_s, beat.time_h if beat else 0.0, Level.INFO, COMMAND_TOPIC, text, command))


def setup_events(store: Store, start: Start, identities: dict[str, str], utc_s: float) -> list[Event]:
    """These come before the clock is set, so they carry the last stored time."""
    beat = store.last(Heartbeat)
    notes = [("settings", f"The campaign file has changed: {change}.") for change in start.changes]
    for job, identity in identities.items():
        known = store.last(Event, topic=f"instrument {job}")
        if not known or known.text != f"{job}: {identity}":
            notes.append((f"instrument {job}", f"{job}: {identity}"))
    return [Event(utc_s, beat.time_h if beat else 0.0, Level.INFO, *note) for note in notes]


def _is_over(record: Record, origin: str) -> bool:
    phase, campaign = record.phase(), record.store.campaign
    if phase not in (Phase.FINISHED, Phase.ABORTED):
        return False
    beat = record.store.last(Heartbeat)
    is_safe = not beat or (beat.stopped and not (phase == Phase.ABORTED and record.left_on()))
    if not is_safe and campaign.origin == origin:
        return False  # the rig has yet to be switched off
    what = "has finished" if phase == Phase.FINISHED else "was aborted"
    if campaign.origin == origin:
        way_on = "To go on with it, edit its plan and run sunsoak amend."
    else:
        way_on = f"It was {campaign.origin}: name another database for a new one."
    log.info("The campaign %s %s already. %s", campaign.name, what, way_on)
    return True


def _changes(file: CampaignFile, record: Record, origin: str) -> list[str]:
    store = record.store
    if store.campaign.origin != origin:
        raise InputError(
            f"{file.address} holds a {store.campaign.origin} campaign, which a {origin} run cannot go on with. "
            f"Name another database in {file.path}"
        )
    if is_elsewhere(beat := store.last(Heartbeat)) and beat:
        raise RunError(f"{file.address} is in use: another sunsoak controller is already running on {beat.host}")
    found = differences(record.settings, file.settings)
    refused = [key for key in found if not is_harmless(key)]
    if refused and all(cell.reference is None for cell in record.state().verdicts.cells):
        refused = [key for key in refused if not key.startswith("sweep.")]
    if refused and store.last(RoundStart) is not None:
        if all(map(is_amendable, refused)):
            advice = f"Undo the edit, or record it: run sunsoak amend {file.path} --why TEXT"
        else:
            advice = "sunsoak amend cannot record such a change. Undo it, or name a new database"
        edits = "; ".join(found[key] for key in refused)
        raise InputError(f"{file.path}: {edits}. That would alter a campaign that is under way. {advice}")
    return list(found.values())
