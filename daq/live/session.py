"""One run of the controller, from the first lock to the safe state."""

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from analysis.errors import InputError
from daq.errors import RunError
from daq.live import guards
from daq.live.alerts import Notifier
from daq.live.controller import AfterRound, Controller
from daq.live.desk import Aborted
from daq.live.heartbeat import is_elsewhere
from daq.live.journal import Journal
from daq.record.record import SOFTWARE, Record
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from daq.rig.wiring import Linker, wire
from daq.settings.campaign import CampaignFile
from daq.settings.changes import differences, is_harmless
from db.database import Database, first_write
from db.errors import StorageError
from db.rows import Event, Heartbeat, RoundStart, SettingsVersion
from db.store import Store
from drivers.errors import InstrumentError, WrongInstrument
from drivers.lamps import ManualLamp

log = logging.getLogger("sunsoak")


def run_campaign(
    file: CampaignFile,
    clock: Clock,
    linker: Linker | None = None,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
) -> None:
    """Start or resume. With a `linker` the instruments are simulated ones, and the campaign is marked so."""
    origin = "simulated" if linker else "live"
    if file.address.path and not file.address.path.absolute().parent.is_dir():
        raise InputError(f"{file.path}: database: the folder {file.address.path.parent} does not exist")
    with ExitStack() as stack:
        rig = stack.enter_context(closing(Rig(wire(file, linker))))
        notifier = stack.enter_context(closing(Notifier(file)))
        stack.enter_context(guards.database_lock(file))
        stack.enter_context(guards.interruptible())
        with stored_campaign(file) as earlier:
            if earlier and _is_over(earlier, origin):
                return
            changes = _changes(file, earlier, origin) if earlier else []
            under_way = bool(earlier and earlier.store.last(RoundStart))
        if not linker:
            stack.enter_context(guards.instrument_locks(entry.resource for entry in file.instruments.jobs.values()))
            stack.enter_context(guards.awake())
        identities = _identify(file, rig, patiently=under_way)
        if changes or not earlier:
            _store_settings(file, origin, clock)
        database = stack.enter_context(Database(file.address, "write"))
        record = Record(Store(database, database.campaign(file.settings.name)))
        stack.enter_context(guards.log_file(file))
        journal = Journal(record.store, clock, notifier, set(record.open_alerts()))
        _note_setup(record, journal, changes, identities)
        _supervise(file, Controller(file, record, rig, journal), rig, journal, rounds, after_round)


@contextmanager
def stored_campaign(file: CampaignFile) -> Iterator[Record | None]:
    """The campaign that this file has started, if it has."""
    if file.address.path and not file.address.path.exists():
        yield None
        return
    with Database(file.address, "create") as database:
        every = database.campaigns()
        if any(campaign.name == file.settings.name for campaign in every):
            yield Record(Store(database, database.campaign(file.settings.name)))
        elif every and file.address.path:
            raise InputError(f"{file.path}: name: {file.address} holds the campaign {every[0].name!r}, not this one")
        else:
            yield None


def _is_over(record: Record, origin: str) -> bool:
    phase, campaign = record.phase(), record.store.campaign
    if phase not in ("finished", "aborted"):
        return False
    beat = record.store.last(Heartbeat)
    if beat and not beat.stopped and campaign.origin == origin:
        return False  # its controller died before it had made the rig safe
    other = f" It was {campaign.origin}: name another database for a new one." if campaign.origin != origin else ""
    log.info(
        "The campaign %s %s already.%s", campaign.name, "has finished" if phase == "finished" else "was aborted", other
    )
    return True


def _changes(file: CampaignFile, record: Record, origin: str) -> list[str]:
    store = record.store
    if store.campaign.origin != origin:
        raise InputError(
            f"{file.address} holds a {store.campaign.origin} campaign, which a {origin} run cannot go on with"
        )
    if is_elsewhere(beat := store.last(Heartbeat)) and beat:
        raise RunError(f"{file.address} is in use: another sunsoak controller is already running on {beat.host}")
    found = differences(record.settings, file.settings)
    unread = all(cell.reference is None for cell in record.state().cells)
    refused = [text for key, text in found.items() if not (is_harmless(key) or (unread and key.startswith("sweep.")))]
    if refused and store.last(RoundStart) is not None:
        advice = "That would alter a campaign that is under way: undo it, or name a new database"
        raise InputError(f"{file.path}: {'; '.join(refused)}. {advice}")
    return list(found.values())


def _identify(file: CampaignFile, rig: Rig, patiently: bool) -> dict[str, str]:
    """A campaign under way waits for an instrument that is not back yet. A new one does not start without it."""
    try:
        return rig.identify()
    except WrongInstrument as error:
        raise InputError(f"{file.path}: {error}") from None
    except InstrumentError as error:
        if not patiently:
            raise RunError(f"{file.path}: {error}") from None
    return {}


def _store_settings(file: CampaignFile, origin: str, clock: Clock) -> None:
    name = file.settings.name
    with first_write(file.address) as database:
        known = any(campaign.name == name for campaign in database.campaigns())
        store = Store(database, database.campaign(name)) if known else Store.create(database, name, origin)
        store.add(SettingsVersion(clock.utc_s(), SOFTWARE, file.settings.document()))


def _note_setup(record: Record, journal: Journal, changes: list[str], identities: dict[str, str]) -> None:
    """These come before the clock is set, so they carry the last stored time."""
    beat = record.store.last(Heartbeat)
    notes = [("settings", f"The campaign file has changed: {change}.") for change in changes]
    for job, identity in identities.items():
        known = record.store.last(Event, topic=f"instrument {job}")
        notes += [] if known and known.text == f"{job}: {identity}" else [(f"instrument {job}", f"{job}: {identity}")]
    events = [Event(journal.clock.utc_s(), beat.time_h if beat else 0.0, "info", *note) for note in notes]
    record.store.add(*events)
    for event in events:
        journal.announce(event, notify=False)


def _supervise(
    file: CampaignFile,
    controller: Controller,
    rig: Rig,
    journal: Journal,
    rounds: int | None,
    after_round: AfterRound | None,
) -> None:
    why, over = "", False
    try:
        controller.run(rounds, after_round)
    except Aborted:
        why, over = "The operator has aborted the campaign.", True
    except KeyboardInterrupt:
        why = "The controller was told to stop."
        raise RunError("stopped on request; the same command resumes the campaign") from None
    except Exception as error:
        why = f"The controller stopped on an error: {error}."
        log.debug(why, exc_info=True)
        raise
    finally:
        with guards.stop_signals(signal.SIG_IGN):
            lamp_off = over or controller.state.finished or file.instruments.lamp.on_stop == "off"
            _shut_down(controller, rig, journal, lamp_off and not isinstance(rig.wiring.lamp, ManualLamp), why)


def _shut_down(controller: Controller, rig: Rig, journal: Journal, lamp_off: bool, why: str) -> None:
    """The rig first, and with no call on the database, which may be the trouble."""
    rig.on_trouble, rig.on_retry = (lambda job, error: None), (lambda error: None)
    unconfirmed = rig.make_safe(lamp_off)
    journal.patient = False
    journal.store.database.close()  # a signal may have cut a transaction short
    with suppress(StorageError, InputError):
        if unconfirmed:
            journal.alert("unsafe", f"{why} No safe state was confirmed by: {', '.join(unconfirmed)}. Check the rig.")
        else:
            journal.clear("unsafe", "The rig's safe state is confirmed.")
            lamp = "off" if lamp_off else "left as it is"
            text = f"{why} The output is off and the relays are open; the lamp is {lamp}."
            journal.tell("stop", text.strip(), notify=bool(why))
        controller.environment.note_shutdown(lamp_off and "lamp" not in unconfirmed)
        controller.desk.beat("stopped", stopped=True)
        controller.back_up()
