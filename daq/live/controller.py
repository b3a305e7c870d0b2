"""The one worker that touches the instruments. It does what the timetable says is due, and steps rounds in between."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf

from analysis.campaign.acts import Decision
from daq.live.campaign.round import Break, RoundTaker
from daq.live.campaign.run import CampaignRun
from daq.live.polling import Poller
from daq.live.rig_state.wanted import Activity
from daq.live.timetable import SAME_INSTANT_H, Timetable
from daq.record.alerts import Alert, Topic
from daq.record.state import CampaignState, Phase
from daq.rig.clock import Clock
from daq.rig.rig import ATTEMPTS, Rig
from daq.rig.wiring import Wiring
from daq.settings.campaign import CampaignFile
from db.rows import ActionKind

AfterRound = Callable[[CampaignState, Decision], None]
ALERT_RETRY_H = 1 / 60
DAY_H = 24.0
IDLE_S = 0.2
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


class ToldToStop(Exception):
    """The operator has given `sunsoak stop`."""


class Controller:
    """`wire` builds the drivers for a campaign file, which an amendment or another campaign's sweep calls for."""

    def __init__(
        self,
        runs: list[CampaignRun],
        rig: Rig,
        clock: Clock,
        timetable: Timetable[Job],
        wire: Callable[[CampaignFile], Wiring],
    ) -> None:
        self.runs = runs
        self._rig = rig
        self._clock = clock
        self._timetable = timetable
        self._wire = wire
        self.poller = Poller(runs, rig, clock)
        self._round: _Round | None = None
        self._due: list[CampaignRun] = []
        self._wired_for = runs[0].file
        self._most_rounds = inf
        self._after_round: AfterRound = lambda state, decision: None
        self.on_time_zero: Callable[[CampaignRun], None] = lambda run: None

    def run(self, rounds: int | None = None, after_round: AfterRound | None = None) -> None:
        """Until every campaign has ended, or has had so many more rounds."""
        self._most_rounds = inf if rounds is None else rounds
        self._after_round = after_round or self._after_round
        self._take_up()
        while True:
            self._attend()
            going = [run for run in self.runs if self._is_going(run)]
            if not going and not any(len(run.records) for run in self.runs):
                return
            # Virtual time stands still for a pause or a database, which are real.
            is_idle = not going or (self._clock.is_virtual and all(map(self._is_held, going)))
            can_step = not is_idle and self._choose_round()
            if is_idle:
                time.sleep(IDLE_S)
            if job := self._timetable.take(wait=not (can_step or is_idle)):
                self._do(job)
            if can_step:  # after every job, so that polls which come faster than they can be done do not starve it
                self._step_round()

    def _take_up(self) -> None:
        stamps = {run: run.last_stamp for run in self.runs}
        # The rig's clock is that of the oldest campaign, set from the latest record of any.
        zeros = [utc_s - 3600 * time_h for time_h, utc_s in filter(None, stamps.values())]
        if len(zeros) > 1:
            latest_utc_s = max(utc_s for _, utc_s in filter(None, stamps.values()))
            self._clock.start((latest_utc_s - min(zeros)) / 3600, latest_utc_s)
        for run in self.runs:
            run.take_up()
            visit_s = 2 * self._rig.wiring.smu.sweep_seconds() + 3600 * run.file.settings.sweep.hold
            run.longest_step_s = 2 * ATTEMPTS * visit_s
        self._attend(starting=True)
        if self._clock.started and any(map(self._is_going, self.runs)):
            self.poller.open_the_relays()
            self._poll(measuring=any(run.has_open_round and not self._is_held(run) for run in self.runs))
        self._book_all()
        self._hold()

    def _is_going(self, run: CampaignRun) -> bool:
        return run.is_under_way and run.rounds_taken < self._most_rounds

    def _is_held(self, run: CampaignRun) -> bool:
        return run.phase == Phase.PAUSED or any(each.holds_the_rig for each in self.runs)

    def _attend(self, starting: bool = False) -> None:
        phases = [run.phase for run in self.runs]
        needs_poll = False
        for run in self.runs:
            is_measuring = self._round is not None and self._round.run is run
            kinds = {action.kind for action in run.attend("measuring" if is_measuring else "waiting")}
            if run.is_told_to_stop:
                raise ToldToStop
            if ActionKind.REHEAT in kinds:
                self.poller.keeper.heater.release()
                needs_poll = True
            if kinds & {ActionKind.AMEND, ActionKind.REOPEN} and not starting:
                self._set_round_aside()
                self._rewire(run.file, everything=True)
                self._book_all()
                needs_poll = True
        if self._round and (self._is_held(self._round.run) or not self._round.run.is_under_way):
            self._set_round_aside()
        self._tell_who_holds_the_rig()
        if not starting and (needs_poll or phases != [run.phase for run in self.runs]):
            self._poll()

    def _tell_who_holds_the_rig(self) -> None:
        holder = next((run for run in self.runs if run.holds_the_rig), None)
        for run in self.runs:
            if holder and holder is not run and run.is_under_way:
                text = f"{holder.state.settings.name} has paused the whole rig, so no cell is swept until it resumes."
                run.events.alert(Alert(Topic.RIG_PAUSED, text))
            else:
                run.events.clear(Topic.RIG_PAUSED, "The other campaign's pause holds the rig no longer.")

    def _do(self, job: Job) -> None:
        run = self.runs[job.campaign]
        if job.task in (Task.POLL, Task.STRESS_CHANGES):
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
            self.poller.poll(Activity.MEASURING if measuring or self._round else Activity.STRESSING)
            self._book_polls()
            if not measuring:
                self._hold()

    def _hold(self) -> None:
        if self._round is None and self.poller.wanted(Activity.STRESSING).may_hold:
            if holder := next((run for run in self.runs if run.state.settings.load.holds), None):
                self._rewire(holder.file, everything=False)
            if (due_h := self.poller.holding.hold(self.poller.keeper.lamp.lit)) is not None:
                self._timetable.once(Job(Task.HOLD), due_h)

    def _choose_round(self) -> bool:
        """Whether there is a round that can take its next step now."""
        self._due = [run for run in self._due if self._is_going(run)]
        free = [run for run in self._due if not self._is_held(run)]
        if self._round is None and free:
            self._due.remove(free[0])
            self._round = _Round(free[0], self._round_steps(free[0]), Break())
        return self._round is not None and self._round.run.clock.time_h() >= self._round.wish.until_h - SAME_INSTANT_H

    def _step_round(self) -> None:
        assert self._round is not None
        current = self._round
        if current.wish.poll:
            self._poll()
        else:
            self.poller.watch_heater(Activity.MEASURING)
        wish = next(current.steps, None)
        if wish is None:
            self._end_round(current.run)
            return
        current.wish = wish
        if wish.until_h > current.run.clock.time_h():
            self._timetable.once(Job(Task.ROUND_GOES_ON), current.run.clock.zero_h + wish.until_h)

    def _round_steps(self, run: CampaignRun) -> Iterator[Break]:
        self.poller.holding.release()
        self._rewire(run.file, everything=False)
        if run.is_round_stale():
            run.close_round(cut_short=True)
            if not run.is_under_way:
                return
        if not run.clock.started:
            yield from RoundTaker(run, self._rig, self.poller.keeper).prepare()
            run.open_round()
            self.poller.keeper.lamp.warm_at_h = -inf  # it is warm, and the clock has a new zero
            self.on_time_zero(run)
            self._book_all()
        elif not run.has_open_round:
            run.open_round()
        taker = RoundTaker(run, self._rig, self.poller.keeper)
        yield from taker.prepare()
        yield from taker.measure()
        yield Break()  # so that the decision takes in the operator's latest word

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
        run.require_baseline()

    def _set_round_aside(self) -> None:
        """It starts again from the visits that it has."""
        if self._round:
            self._due.insert(0, self._round.run)
            self._round = None

    def _rewire(self, file: CampaignFile, everything: bool) -> None:
        if everything:
            self.poller.holding.start_afresh()
            self._rig.rewire(self._wire(file))
            self.poller.keeper.forget_settings()
        elif file.settings.sweep != self._wired_for.settings.sweep:
            self.poller.holding.release()
            own = self._wire(file)
            self._rig.rewire(replace(self._rig.wiring, smu=own.smu, load_meters=own.load_meters))
        self._wired_for = file


def _daily(zero_h: float) -> Callable[[float], float]:
    return lambda time_h: zero_h + DAY_H * ((time_h - zero_h + SAME_INSTANT_H) // DAY_H + 1)
