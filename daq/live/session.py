"""One run of the controller, from the first lock to the safe state."""

import logging
import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from analysis.errors import InputError
from daq.errors import RunError
from daq.live import guards
from daq.live.alerts import Notifier
from daq.live.backups import check_before_start, note_acts
from daq.live.campaign.run import CampaignRun
from daq.live.controller import AfterRound, Controller, ToldToStop
from daq.live.partners import remember_partners
from daq.live.recording.queue import LOCK_WAIT_S
from daq.live.rig_state.wanted import Activity
from daq.live.start import Start, examine, setup_events, store_command, store_settings
from daq.live.timetable import timetable_for
from daq.record.alerts import Alert, Topic
from daq.record.record import Record
from daq.record.state import Phase
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from daq.rig.wiring import Linker, Wiring, open_trace, setup_warnings, wire
from daq.settings.campaign import CampaignFile
from daq.settings.sharing import check_sharing, with_all_meters
from db.database import Database
from db.store import Store
from drivers.errors import InstrumentError, WrongInstrument

LAST_WRITE_ATTEMPTS = 10
log = logging.getLogger("sunsoak")


def run_campaign(
    file: CampaignFile,
    clock: Clock,
    linker: Linker | None = None,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
) -> None:
    run_campaigns([file], clock, linker, rounds, after_round)


def run_campaigns(
    files: Sequence[CampaignFile],
    clock: Clock,
    linker: Linker | None = None,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
    trace: Path | None = None,
    on_time_zero: Callable[[CampaignRun], None] | None = None,
    on_running: Callable[[], None] | None = None,
) -> None:
    """Start or resume. With a `linker` the instruments are simulated ones, and the campaigns are marked so.

    `on_running` is called once the start has succeeded: from then on the controller reports its own troubles.
    """
    origin = "simulated" if linker else "live"
    check_sharing(files)
    with ExitStack() as stack:
        stack.enter_context(guards.interruptible())
        notifiers = {file.path: stack.enter_context(closing(Notifier(file))) for file in files}
        starts = [_admit(stack, file, origin) for file in files]
        for start in starts:
            if start.is_over:
                notifiers[start.file.path].deliver()  # what its last run could not send
        starts = [start for start in starts if not start.is_over]
        if not starts:
            return
        first = with_all_meters(starts[0].file, files)
        writer = open_trace(trace) if trace else None

        def wired(file: CampaignFile) -> Wiring:
            return wire(with_all_meters(file, files), linker, writer)

        rig = stack.enter_context(closing(Rig(wired(first))))
        if not linker:
            stack.enter_context(guards.instrument_locks(entry.resource for entry in first.instruments.jobs.values()))
            stack.enter_context(guards.awake())
        identities = _identify(first, rig, patiently=any(start.is_under_way for start in starts))
        remember_partners([start.file for start in starts])
        runs = []
        for start in starts:
            prefix = f"{start.file.settings.name}: " if len(files) > 1 else ""
            runs.append(_open_run(stack, start, origin, clock, notifiers[start.file.path], identities, prefix, files))
        for warning in [] if linker else setup_warnings(first):
            log.warning("Warning: %s: %s.", first.path, warning)
        controller = Controller(runs, rig, clock, stack.enter_context(closing(timetable_for(clock))), wired)
        controller.on_time_zero = on_time_zero or controller.on_time_zero
        if on_running:
            on_running()
        _supervise(controller, rounds, after_round)


def _admit(stack: ExitStack, file: CampaignFile, origin: str) -> Start:
    if file.address.path and not file.address.path.absolute().parent.is_dir():
        raise InputError(f"{file.path}: database: the folder {file.address.path.parent} does not exist")
    wire(file)  # checks the file against its drivers
    stack.enter_context(guards.database_lock(file))
    check_before_start(file, origin == "simulated")
    return examine(file, origin)


def _identify(file: CampaignFile, rig: Rig, patiently: bool) -> dict[str, str]:
    """A campaign under way waits for an instrument that is not back yet. A new one does not start without it."""
    advice = f"Run sunsoak check {file.path}, which finds the cause"
    try:
        return rig.identify()
    except WrongInstrument as error:
        raise InputError(f"{file.path}: {error}. {advice}") from None
    except InstrumentError as error:
        if not patiently:
            raise RunError(f"{file.path}: {error}. {advice}") from None
    return {}


def _open_run(
    stack: ExitStack,
    start: Start,
    origin: str,
    clock: Clock,
    notifier: Notifier,
    identities: dict[str, str],
    prefix: str,
    files: Sequence[CampaignFile],
) -> CampaignRun:
    file = start.file
    store_settings(start, origin, clock.utc_s())
    Database(file.address, "write").close()  # any upgrade, with the usual patience for a lock
    database = stack.enter_context(Database(file.address, "write", LOCK_WAIT_S))
    if clock.is_virtual:
        database.risk_a_power_cut()
    stack.enter_context(guards.log_file(file))
    store = Store(database, database.campaign(file.settings.name))
    store_command(store, [file.path, *(each.path for each in files if each is not file)], clock.utc_s())
    with database.transaction():
        record = Record(store)
        run = CampaignRun(file, record, clock, notifier, prefix)
        events = setup_events(record.store, start, identities, clock.utc_s())
    stack.callback(run.upkeep.close)
    run.records.add(*events, then=lambda: note_acts(run.records.store))
    for event in events:
        run.events.announce(event)
    return run


def _supervise(controller: Controller, rounds: int | None, after_round: AfterRound | None) -> None:
    why = ""
    try:
        controller.run(rounds, after_round)
    except ToldToStop:
        why = "The operator has stopped the controller."
    except KeyboardInterrupt:
        why = "The controller was told to stop."
        raise RunError("stopped on request; the same command resumes the campaign") from None
    except Exception as error:
        why = f"The controller stopped on an error: {error}."
        log.debug(why, exc_info=True)
        raise
    finally:
        with guards.stop_signals(signal.SIG_IGN):
            _shut_down(controller, why)


def _shut_down(controller: Controller, why: str) -> None:
    """The rig first, and with no call on the database, which may be the trouble."""
    poller, runs = controller.poller, controller.runs
    is_over = not any(run.is_under_way for run in runs)
    before = poller.keeper.surroundings
    was_holding = any(run.state.settings.load.holds for run in runs)
    unconfirmed = poller.keeper.shut_down(poller.wanted(Activity.ENDED if is_over else Activity.STOPPED), was_holding)
    after = poller.keeper.surroundings
    for run in runs:
        run.records.store.database.roll_back()  # a signal may have cut a transaction short
    if not unconfirmed:
        poller.holding.release()  # the outputs are off already; this stores the last tracked points
    for run in runs:
        told = why or ("The operator has aborted the campaign." if run.phase == Phase.ABORTED else "")
        if unconfirmed:
            text = f"{told} No safe state was confirmed by: {', '.join(unconfirmed)}. Check the rig."
            run.events.alert(Alert(Topic.UNSAFE, text.strip()))
        else:
            run.events.clear(Topic.UNSAFE, "The rig's safe state is confirmed.")
            lamp = "off" if after.suns == 0 else "left as it is"
            text = f"{told} The output is off and the relays are open; the lamp is {lamp}."
            run.events.tell("stop", text.strip(), notify=bool(told))
        for found in (before, after):
            run.conditions.store(run.conditions.observe(found, run.state, run.failure_ages))
        run.upkeep.refit(run.state, run.open_round_number - 1, is_needed=True)
        run.beat("stopped", stopped=True)
        _write_what_waits(run)


def _write_what_waits(run: CampaignRun) -> None:
    for _ in range(LAST_WRITE_ATTEMPTS):
        run.records.flush(at_once=True)
    if run.records.trouble:
        text = f"{len(run.records)} records could not be stored, and are lost: {run.records.trouble}"
        log.error("%s", text)
        run.notifier.send_now(text)
    run.upkeep.back_up(wait=True)
