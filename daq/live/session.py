"""One run of the controller, from the first lock to the safe state."""

import logging
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from analysis.errors import InputError
from daq.errors import RunError
from daq.live import guards
from daq.live.alerts import Notifier, alert_failed_start
from daq.live.background import Errand
from daq.live.backups import check_before_start
from daq.live.campaign.run import CampaignRun
from daq.live.controller import AfterRound, Controller, ToldToStop
from daq.live.logs import background_log, log_file
from daq.live.partners import inherit, left_out
from daq.live.recording import LOCK_WAIT_S, RecordQueue
from daq.live.rig_state.keeper import Surroundings
from daq.live.start import Start, check_date, examine, setup_events, store_command, store_settings
from daq.live.timetable import timetable_for
from daq.live.whereabouts import as_recorded
from daq.record.alerts import Alert, Topic, run_command
from daq.record.record import Record
from daq.record.state import Phase
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from daq.rig.wiring import Linker, open_trace, setup_warnings, wire
from daq.settings.campaign import CampaignFile
from daq.settings.sharing import check_sharing, with_all_meters
from db.database import Database
from db.store import Store
from drivers.errors import InstrumentError, WrongInstrument

LAST_WRITE_ATTEMPTS = 10
LAST_ALERT_S = 8.0
log = logging.getLogger("sunsoak")


@dataclass
class Admission:
    """The campaigns that the command names. One that is `refused` does not keep the others from going on.

    Those that were last run with them, and are now `left_out`, still have their meters on the rig.
    """

    paths: list[Path]
    origin: str
    starts: list[Start] = field(default_factory=list)
    notifiers: dict[Path, Notifier] = field(default_factory=dict)
    refused: dict[Path, Exception] = field(default_factory=dict)
    left_out: list[CampaignFile] = field(default_factory=list)

    @property
    def to_run(self) -> list[Start]:
        return [start for start in self.starts if not start.is_over and start.file.path not in self.refused]

    @contextmanager
    def refusing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except guards.AlreadyRunning:
            raise
        except Exception as error:
            self.refused[path] = error

    def require_one_begun(self) -> None:
        """Before any campaign has begun, a slip in one file is best mended first."""
        if self.refused and not any(start.is_stored for start in self.to_run):
            raise next(iter(self.refused.values()))


def run_campaign(
    file: CampaignFile,
    clock: Clock,
    linker: Linker | None = None,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
) -> None:
    """Start or resume one campaign. With a `linker` the instruments are simulated ones, and it is marked so."""
    with admitted([file], simulated=bool(linker)) as admission:
        run_admitted(admission, clock, linker, rounds, after_round)


@contextmanager
def admitted(
    campaigns: Sequence[CampaignFile | Path],
    simulated: bool,
    check: Callable[[CampaignFile], object] = wire,
    by_hand: bool = False,
) -> Iterator[Admission]:
    """Lock and check each campaign. The first refusal is raised at the end, once the others have run.

    `check` tries a file against its drivers, or its simulators, before anything is made beside it.
    """
    paths = [each if isinstance(each, Path) else each.path for each in campaigns]
    admission = Admission(paths, "simulated" if simulated else "live")
    with ExitStack() as stack:
        stack.enter_context(guards.interruptible())
        if not simulated:
            stack.enter_context(guards.without_quick_edit())
            stack.enter_context(background_log())
        for path, each in zip(paths, campaigns, strict=True):
            with admission.refusing(path):
                file = CampaignFile.read(each) if isinstance(each, Path) else each
                _require_its_command(file, by_hand, simulated)
                check(file)
                _admit(stack, admission, file)
        # Of two that cannot share the rig, one that is under way goes first.
        sharing: list[CampaignFile] = []
        for start in sorted(admission.to_run, key=lambda start: not start.is_under_way):
            with admission.refusing(start.file.path):
                check_sharing([*sharing, start.file])
                sharing.append(start.file)
        admission.require_one_begun()
        admission.left_out = left_out(sharing)
        yield admission
    if admission.refused:
        raise next(iter(admission.refused.values()))


def run_admitted(
    admission: Admission,
    clock: Clock,
    linker: Linker | None = None,
    rounds: int | None = None,
    after_round: AfterRound | None = None,
    trace: Path | None = None,
    on_running: Callable[[Controller], None] = lambda controller: None,
) -> None:
    """`on_running` is called once the start has succeeded: from then on the controller reports its own troubles."""
    if not admission.to_run:
        return
    with controlling(admission, clock, linker, trace) as controller:
        on_running(controller)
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
                shut_down(controller, why)


@contextmanager
def controlling(
    admission: Admission, clock: Clock, linker: Linker | None, trace: Path | None = None
) -> Iterator[Controller]:
    """A controller with its instruments connected and its databases open. Leaving sends the instruments nothing."""
    with ExitStack() as stack:
        files = [start.file for start in admission.to_run]
        whole_rig = with_all_meters(files[0], [*files, *admission.left_out])
        wired = partial(wire, linker=linker, trace=open_trace(trace) if trace else None)
        rig = stack.enter_context(closing(Rig(wired(whole_rig, sweep=files[0].settings.sweep))))
        if not linker:
            stack.enter_context(guards.instrument_locks(each.resource for each in whole_rig.instruments.jobs.values()))
            stack.enter_context(guards.awake())
        identities = _identify(whole_rig, rig, patiently=any(start.is_under_way for start in admission.to_run))
        inherited = inherit(files, admission.paths, admission.origin)
        runs = []
        for start in admission.to_run:
            with admission.refusing(start.file.path):
                runs.append(_open_run(stack, admission, start, clock, identities))
        admission.require_one_begun()
        _tell_of_refusals(stack, admission)
        for warning in [] if linker else setup_warnings(whole_rig):
            log.warning("Warning: %s: %s.", whole_rig.path, warning)
        timetable = stack.enter_context(closing(timetable_for(clock)))
        yield Controller(runs, rig, clock, timetable, wired, files[0], inherited, admission.left_out)


def shut_down(controller: Controller, why: str) -> None:
    """The rig first, and with no call on the database, which may be the trouble."""
    poller, runs = controller.poller, controller.runs
    before = poller.keeper.surroundings
    unconfirmed = poller.shut_down()
    for run in runs:
        run.records.drain(1)
    if not unconfirmed:
        poller.holding.release()  # the outputs are off already; this stores the last tracked points
    for run in runs:
        _take_leave(run, why, unconfirmed, (before, poller.keeper.surroundings))


def _require_its_command(file: CampaignFile, by_hand: bool, simulated: bool) -> None:
    if file.settings.by_hand != by_hand:
        command = run_command([file.path], simulated, file.settings.by_hand)
        why = 'its switch is not { model = "manual" }' if by_hand else "its cells are connected by hand"
        raise InputError(f"{file.path}: {why}. For this campaign, run {command}")


def _admit(stack: ExitStack, admission: Admission, file: CampaignFile) -> None:
    for other in admission.starts:
        if other.file.address.in_full() == file.address.in_full():  # or its lock would look like another controller's
            check_sharing([other.file, file])
    if file.address.path and not file.address.path.absolute().parent.is_dir():
        raise InputError(f"{file.path}: database: the folder {file.address.path.parent} does not exist")
    notifier = admission.notifiers[file.path] = stack.enter_context(closing(Notifier(file)))
    with ExitStack() as lock:  # a campaign that is refused must be free to be restored
        lock.enter_context(guards.database_lock(file))
        check_before_start(file, admission.origin == "simulated")
        start = examine(as_recorded(file), admission.origin)
        if start.is_under_way and admission.origin == "live":
            check_date(file)
        if start.is_over and start.changes:
            store_settings(start, admission.origin, time.time())
            log.info("The report now has your edits: %s.", "; ".join(start.changes))
        stack.enter_context(lock.pop_all())
    admission.starts.append(start)
    if start.is_over:
        notifier.deliver()  # what its last run could not send


def _tell_of_refusals(stack: ExitStack, admission: Admission) -> None:
    for path, error in admission.refused.items():
        message = str(error) or type(error).__name__
        log.error("Error: %s. The other campaigns go on without %s.", message, path)
        alerting = Errand()
        alerting.start(partial(alert_failed_start, path, message, others_run=True))
        stack.callback(alerting.finish, LAST_ALERT_S)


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
    stack: ExitStack, admission: Admission, start: Start, clock: Clock, identities: dict[str, str]
) -> CampaignRun:
    file, is_shared = start.file, len(admission.paths) > 1
    store_settings(start, admission.origin, clock.utc_s())
    Database(file.address, "write").close()  # any upgrade, with the usual patience for a lock
    database = Database(file.address, "write", LOCK_WAIT_S)
    with ExitStack() as unless_opened:
        unless_opened.enter_context(database)
        if clock.is_virtual:
            database.risk_a_power_cut()
        store = Store(database, database.campaign(file.settings.name))
        unless_opened.pop_all()
    records = stack.enter_context(closing(RecordQueue(store, inline=clock.is_virtual)))
    stack.enter_context(log_file(file, in_background=not clock.is_virtual))
    paths = [file.path, *(path for path in admission.paths if path != file.path)]
    store_command(store, paths, clock.utc_s(), file.settings.by_hand)
    with database.transaction():
        prefix = f"{file.settings.name}: " if is_shared else ""
        run = CampaignRun(file, Record(store), records, clock, admission.notifiers[file.path], prefix)
        events = setup_events(store, start, identities, clock.utc_s())
    stack.callback(run.upkeep.close)
    records.add(*events)
    if start.changes:
        run.note_acts()
    for event in events:
        run.events.announce(event)
    return run


def _take_leave(run: CampaignRun, why: str, unconfirmed: list[str], seen: tuple[Surroundings, Surroundings]) -> None:
    """`seen` are the surroundings before and after the rig was made safe."""
    told = why or ("The operator has aborted the campaign." if run.phase == Phase.ABORTED else "")
    if unconfirmed:
        text = f"{told} These instruments did not confirm that they are off: {', '.join(unconfirmed)}. Check the rig."
        run.events.alert(Alert(Topic.UNSAFE, text.strip()))
    else:
        run.events.clear(Topic.UNSAFE, "The rig's safe state is confirmed.")
        relays = "" if run.state.settings.by_hand else " and the relays are open"
        lamp = (
            "off"
            if seen[1].suns == 0 and run.file.instruments.lamp.model not in ("manual", "none")
            else "left as it is"
        )
        text = f"{told} The output is off{relays}; the lamp is {lamp}."
        run.events.tell("stop", text.strip(), notify=bool(told))
    for found in seen:
        run.conditions.store(run.conditions.observe(found, run.state, run.failure_ages))
    run.upkeep.refit(run.state, run.open_round_number - 1, is_needed=True)
    run.beat("stopped", stopped=True)
    run.records.drain(LAST_WRITE_ATTEMPTS)
    if run.records.trouble:
        text = f"{len(run.records)} records could not be stored, and are lost: {run.records.trouble}"
        log.error("%s", text)
        run.notifier.send_now(text)
    run.upkeep.back_up(wait=True)
    run.records.drain(1)  # what the backup had to tell
