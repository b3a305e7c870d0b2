"""The one worker that touches the instruments. It does what the timetable says is due, and steps rounds in between."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf

from analysis.campaign.acts import Decision
from daq.errors import RunError
from daq.live.campaign.round import Break, RoundTaker
from daq.live.campaign.run import CampaignRun
from daq.live.loads.holding import holds_with_main_meter
from daq.live.loads.readings import Readings, probe_unheld, read_tracked
from daq.live.partners import Inheritance
from daq.live.polling import Poller
from daq.live.rig_state.holds import lifted_by
from daq.live.rig_state.wanted import Activity
from daq.live.timetable import SAME_INSTANT_H, Timetable
from daq.record.alerts import Topic
from daq.record.state import CampaignState, Phase
from daq.rig.clock import Clock
from daq.rig.rig import ATTEMPTS, Rig
from daq.rig.wiring import Wiring
from daq.settings.campaign import CampaignFile
from daq.settings.sharing import with_all_meters
from db.rows import NEW_SETTINGS, ActionKind

AfterRound = Callable[[CampaignState, Decision], None]
ALERT_RETRY_H = 1 / 60
DAY_H = 24.0
IDLE_S = 0.2
# After one of these the rig is polled at once.
STEERING = {ActionKind.PAUSE, ActionKind.RESUME, ActionKind.REHEAT, *NEW_SETTINGS, ActionKind.REOPEN}
log = logging.getLogger("sunsoak")


class Task(Enum):
    POLL = auto()
    STRESS_CHANGES = auto()
    ROUND = auto()
    ROUND_GOES_ON = auto()
    HOLD = auto()
    BACKUP = auto()
    ALERTS = auto()
    SUMMARY = auto()


@dataclass(frozen=True)
class Job:
    """`campaign` is a place in the controller's list. The rig's own jobs have none."""

    task: Task
    campaign: int = -1


@dataclass
class _Round:
    run: CampaignRun
    steps: Iterator[Break]
    wish: Break
    activity: Activity


class ToldToStop(Exception):
    """The operator has given `sunsoak stop`."""


class Controller:
    """`wire` builds drivers, as `daq.rig.wiring.wire` does. The rig's present ones were built for `wired_for`."""

    def __init__(
        self,
        runs: list[CampaignRun],
        rig: Rig,
        clock: Clock,
        timetable: Timetable[Job],
        wire: Callable[..., Wiring],
        wired_for: CampaignFile,
        inherited: Inheritance,
        left_out: Sequence[CampaignFile],
    ) -> None:
        self.runs = runs
        self.rig = rig
        self._clock = clock
        self._timetable = timetable
        self._wire = wire
        self._left_out = left_out
        self.poller = Poller(runs, rig, clock, inherited)
        self._round: _Round | None = None
        self._due: list[CampaignRun] = []
        self._by_amendment = list(runs)  # the latest amendment first
        self._instruments = wired_for.instruments
        self._sweep = wired_for.settings.sweep
        self._most_rounds = inf
        self._after_round: AfterRound = lambda state, decision: None
        self.on_time_zero: Callable[[CampaignRun], None] = lambda run: None
        self.on_new_settings: Callable[[CampaignRun], None] = lambda run: None

    def run(self, rounds: int | None = None, after_round: AfterRound | None = None) -> None:
        """Until every campaign has ended, or has had so many more rounds. Then it raises any campaign's error."""
        self._most_rounds = inf if rounds is None else rounds
        self._after_round = after_round or self._after_round
        self.take_up()
        while self.step():
            pass
        for run in self.runs:
            if run.error:
                raise run.error

    def take_up(self) -> None:
        """Set the clocks from the records, and take the rig over as it is found."""
        stamps = [run.last_stamp for run in self.runs if run.last_stamp]
        if len(stamps) > 1:  # the rig's clock is that of the oldest campaign, set from the latest record of any
            zero_utc_s = min(utc_s - 3600 * time_h for time_h, utc_s in stamps)
            latest_utc_s = max(utc_s for _, utc_s in stamps)
            self._clock.start((latest_utc_s - zero_utc_s) / 3600, latest_utc_s)
        for run in self.runs:
            run.take_up()
            visit_s = 2 * self.rig.wiring.smu.sweep_seconds() + 3600 * run.file.settings.sweep.hold
            run.longest_step_s = 2 * ATTEMPTS * visit_s
        self.poller.keeper.lamp.warm_up_as(self._instruments.lamp)
        self._attend(starting=True)
        self.poller.holds.record()
        if self._clock.started and any(map(self._is_going, self.runs)):
            self._poll(measuring=any(run.has_open_round and not self._is_held(run) for run in self.runs))
        self._book_all()
        self._hold()

    def step(self) -> bool:
        """Hear the operator, and do the next thing that is due, or wait a little. False once nothing is left."""
        self._attend()
        going = [run for run in self.runs if self._is_going(run)]
        if not going and not any(len(run.records) for run in self.runs if not run.error):
            return False
        # A simulation stands still for a pause or a database, which are real.
        is_idle = not going or (self._clock.waits_for_people and all(map(self._is_held, going)))
        can_step = not is_idle and self._choose_round()
        if is_idle:
            time.sleep(IDLE_S)
        if job := self._timetable.take(wait=not (can_step or is_idle)):
            self._do(job)
        # After every job, so that polls which come faster than they can be done do not starve it.
        if can_step and self._round:
            self._step_round(self._round)
        return True

    @property
    def _activity(self) -> Activity:
        return self._round.activity if self._round else Activity.STRESSING

    def _is_going(self, run: CampaignRun) -> bool:
        return run.is_under_way and not run.error and run.rounds_taken < self._most_rounds

    def _is_held(self, run: CampaignRun) -> bool:
        return run.phase == Phase.PAUSED or Topic.RIG_PAUSED in self.poller.holds

    def _has_company(self, run: CampaignRun) -> bool:
        return any(other is not run and self._is_going(other) for other in self.runs)

    @contextmanager
    def _own_trouble(self, run: CampaignRun) -> Iterator[None]:
        """An error in one campaign's work sets that campaign aside. The others keep their rig."""
        try:
            yield
        except Exception as error:
            if not self._has_company(run):
                raise
            log.debug("A campaign is set aside.", exc_info=True)
            run.set_aside(error)

    def _attend(self, starting: bool = False) -> None:
        phases = [run.phase for run in self.runs]
        kinds: set[str] = set()
        amended_s: dict[CampaignRun, float] = {}
        for run in self.runs:
            with self._own_trouble(run):
                actions = run.hear()
                heard = {action.kind for action in actions}
                kinds |= heard
                if heard.intersection(NEW_SETTINGS):
                    self.on_new_settings(run)
                amended_s[run] = max((each.utc_s for each in actions if each.kind == ActionKind.AMEND), default=-inf)
                run.attend("measuring" if self._round and self._round.run is run else "waiting")
        self._by_amendment.sort(key=lambda run: -amended_s.get(run, -inf))
        if ActionKind.REHEAT in kinds:
            self.poller.keeper.heater.forget_faults()
        if lifted := [topic for kind in kinds for topic in lifted_by(kind)]:
            self.poller.holds.lift(lifted)
        self.poller.heed_pauses()
        if any(run.is_told_to_stop for run in self.runs):
            raise ToldToStop
        is_rearranged = bool(kinds & {*NEW_SETTINGS, ActionKind.REOPEN})
        if self._round and (is_rearranged or self._is_held(self._round.run) or not self._is_going(self._round.run)):
            self._set_round_aside()
        if is_rearranged:
            self._rewire()
        if starting:
            return
        if is_rearranged:
            self._book_all()
        if kinds & STEERING or phases != [run.phase for run in self.runs]:
            self._poll()

    def _do(self, job: Job) -> None:
        run = self.runs[job.campaign]
        if job.task in (Task.POLL, Task.STRESS_CHANGES):
            self._attend()  # someone may have paused, and switched the lamp off, while we waited for this poll
            self._poll()
        elif job.task == Task.ROUND:
            is_waiting = run in self._due or (self._round is not None and self._round.run is run)
            self._due += [] if is_waiting else [run]
        elif job.task == Task.HOLD:
            self._hold()
        elif job.task == Task.BACKUP:
            run.upkeep.back_up()
        elif job.task == Task.ALERTS:
            run.notifier.deliver()
        elif job.task == Task.SUMMARY and run.is_under_way:
            with self._own_trouble(run):
                run.upkeep.send_summary()

    def _book_all(self) -> None:
        self._timetable.clear()
        self._book_polls()
        for place, run in enumerate(self.runs):
            self._book_round(run)
            if run.upkeep.backups.every_h:
                self._timetable.every(Job(Task.BACKUP, place), run.upkeep.backups.every_h, at_once=run.clock.started)
            if not self._clock.is_virtual:
                self._timetable.every(Job(Task.ALERTS, place), ALERT_RETRY_H, at_once=True)
            if run.file.settings.alerts.daily_summary and run.clock.started:
                self._timetable.repeat(Job(Task.SUMMARY, place), _daily(run.clock.zero_h))

    def _book_round(self, run: CampaignRun) -> None:
        schedule, zero_h = run.state.settings.schedule, run.clock.zero_h
        job = Job(Task.ROUND, self.runs.index(run))
        self._timetable.repeat(job, lambda time_h: zero_h + schedule.due_after(time_h - zero_h), zero_h + run.due_h)

    def _book_polls(self) -> None:
        self._timetable.repeat(Job(Task.POLL), self.poller.next_poll_after)
        steady_h = self.poller.steady_for_h
        if 0 < steady_h < inf:
            self._timetable.once(Job(Task.STRESS_CHANGES), self._clock.time_h() + steady_h)

    def _poll(self, measuring: bool = False) -> None:
        if any(run.is_under_way for run in self.runs):
            if self._described_by().instruments != self._instruments:  # the campaign that was last amended has ended
                self._set_round_aside()
                self._rewire()
            self.poller.poll(Activity.MEASURING if measuring else self._activity)
            self._book_polls()
            if not measuring:
                self._hold(polled=True)

    def _hold(self, polled: bool = False) -> None:
        if self.poller.wanted(self._activity).may_hold:
            if holder := next((run for run in self.runs if holds_with_main_meter(run)), None):
                self._use_sweep_of(holder)
            if (due_h := self.poller.holding.hold(self.poller.keeper.lamp.lit, polled)) is not None:
                self._timetable.once(Job(Task.HOLD), due_h)

    def _choose_round(self) -> bool:
        """Whether there is a round that can take its next step now."""
        self._due = [run for run in self._due if self._is_going(run)]
        free = [run for run in self._due if not self._is_held(run)]
        if self._round is None and free:
            self._due.remove(free[0])
            is_tracked = free[0].state.settings.failure.source == "tracked"
            activity = Activity.READING_LOADS if is_tracked else Activity.MEASURING
            self._round = _Round(free[0], self._round_steps(free[0]), Break(), activity)
        return self._round is not None and self._round.run.clock.time_h() >= self._round.wish.until_h - SAME_INSTANT_H

    def _step_round(self, current: _Round) -> None:
        if current.wish.poll:
            self._poll()
        else:
            self.poller.watch_heater(Activity.MEASURING)
        if self._round is not current:  # it has been set aside
            return
        with self._own_trouble(current.run):
            wish = next(current.steps, None)
            if wish is None:
                self._end_round(current.run)
                return
            current.wish = wish
            if wish.until_h > current.run.clock.time_h():
                self._timetable.once(Job(Task.ROUND_GOES_ON), current.run.clock.zero_h + wish.until_h)

    def _round_steps(self, run: CampaignRun) -> Iterator[Break]:
        if self._activity == Activity.MEASURING:
            self.poller.holding.release()
        self._use_sweep_of(run)
        if run.is_round_stale():
            run.close_round(cut_short=True)
            if not run.is_under_way:
                return
        if not run.clock.started:
            yield from RoundTaker(run, self.rig, self.poller.keeper).prepare()
            run.open_round()
            self.poller.keeper.lamp.warm_at_h = -inf  # it is warm, and the clock has a new zero
            self.on_time_zero(run)
            self._book_all()
        elif not run.has_open_round:
            run.open_round()
        taker = RoundTaker(run, self.rig, self.poller.keeper)
        yield from taker.prepare()
        if self._activity == Activity.READING_LOADS:
            taker.tracked = yield from self._read_loads(run)
        yield from taker.measure()
        yield Break()  # so that the decision takes in the operator's latest word

    def _read_loads(self, run: CampaignRun) -> Generator[Break, None, Readings]:
        """Take the round's tracked readings, and then free the cells for their sweeps."""
        holding = self.poller.holding
        if holding.never_swept(run):
            self._use_sweep_of(run)
            yield from probe_unheld(run, self.rig, holding)
        readings = yield from read_tracked(run, holding, self.poller.keeper.lamp)
        assert self._round
        self._round.activity = Activity.MEASURING
        holding.release()
        self._use_sweep_of(run)
        return readings

    def _end_round(self, run: CampaignRun) -> None:
        self._round = None
        if not run.has_open_round:
            return
        decision = run.close_round()
        self._book_round(run)
        # Between two campaigns' rounds, the rig stays at the measuring conditions.
        self._poll(measuring=any(not self._is_held(each) for each in self._due))
        run.upkeep.refit(run.state, decision.round, is_needed=decision.eventful)
        self._after_round(run.state, decision)
        if (problem := run.report_baseline()) and not self._has_company(run):
            raise RunError(problem)

    def _set_round_aside(self) -> None:
        """It starts again from the visits that it has."""
        if self._round:
            self._due.insert(0, self._round.run)
            self._round = None

    def _described_by(self) -> CampaignFile:
        """The rig has one set of instruments: as the latest amendment of a campaign under way has them."""
        return next((run for run in self._by_amendment if run.is_under_way), self._by_amendment[0]).file

    def _drivers(self) -> Wiring:
        files = [*(run.file for run in self._by_amendment), *self._left_out]
        return self._wire(with_all_meters(self._described_by(), files), sweep=self._sweep)

    def _rewire(self) -> None:
        keeper, instruments = self.poller.keeper, self._described_by().instruments
        self.poller.holding.start_afresh()
        if instruments.heater != self._instruments.heater:
            keeper.heater.switch_off()  # the new driver may know another output, and leave this one on
        self._instruments = instruments
        self.rig.rewire(self._drivers())
        keeper.heater.send_again()
        keeper.lamp.send_again()
        keeper.lamp.warm_up_as(instruments.lamp)

    def _use_sweep_of(self, run: CampaignRun) -> None:
        """The main source meter has the limits of the campaign whose cell it is on."""
        if run.file.settings.sweep != self._sweep:
            self.poller.holding.release()
            self._sweep = run.file.settings.sweep
            own = self._drivers()  # a further meter may share the main one's link, and a tracker may stand in for it
            self.rig.rewire(replace(self.rig.wiring, smu=own.smu, load_meters=own.load_meters, tracker=own.tracker))


def _daily(zero_h: float) -> Callable[[float], float]:
    return lambda time_h: zero_h + DAY_H * ((time_h - zero_h + SAME_INSTANT_H) // DAY_H + 1)
