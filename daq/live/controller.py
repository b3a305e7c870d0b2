"""The loop of a campaign: wait, measure, decide, refit. It keeps nothing that the database does not."""

import logging
import time
from collections.abc import Callable

from analysis.campaign.records import Decision, State
from analysis.campaign.verdict import CHANNEL_CAUSES
from daq.errors import RunError
from daq.live.desk import Desk
from daq.live.environment import Environment
from daq.live.journal import Journal
from daq.live.news import decision_news, review, tally
from daq.live.rounds import RoundTaker
from daq.record.deciding import Decided, decide, round_of
from daq.record.lifetimes import inspections_of
from daq.record.record import Record
from daq.record.refit import refit
from daq.rig.rig import ATTEMPTS, Rig
from daq.settings.campaign import CampaignFile
from daq.settings.durations import spoken
from db.errors import StorageError
from db.rows import Condition, Event, Outcome, Refit, RoundStart, Visit
from drivers.errors import InstrumentError

AfterRound = Callable[[State, Decision], None]
log = logging.getLogger("sunsoak")


class Controller:
    def __init__(self, file: CampaignFile, record: Record, rig: Rig, journal: Journal) -> None:
        self._file, self._settings, self._record, self._store = file, file.settings, record, record.store
        self._rig, self._journal, self._clock = rig, journal, journal.clock
        self.state, outcome = record.state(), record.outcome()
        self._decided, self._actions_seen = (outcome.round, outcome.actions_seen) if outcome else (-1, 0)
        self._start = self._store.last(RoundStart)
        visit_s = 2 * rig.wiring.smu.sweep_seconds() + 3600 * file.settings.sweep.hold
        self.desk = Desk(journal, 2 * ATTEMPTS * visit_s)
        self.environment = Environment(file, rig, journal, record.failure_ages())
        self._taker = RoundTaker(file.settings, rig, self.environment, journal, self.desk, self._wait_until)
        self._day, self._backed_up_h = 0, -float("inf")
        rig.on_trouble, rig.on_retry = self._on_trouble, self._on_retry

    def run(self, rounds: int | None = None, after_round: AfterRound | None = None) -> None:
        """Until the campaign ends, or for so many rounds."""
        if self._start:
            self._resume(self._start)
        self.desk.attend("starting")
        taken = 0
        while not self.state.finished and taken != rounds:
            decision = self._decide(self._open_round(at_once=not taken and not self._has_baseline()))
            taken += 1
            self._look_after()
            if after_round:
                after_round(self.state, decision)
            self._require_baseline()

    def back_up(self) -> None:
        if backup := self._settings.backup:
            target, self._backed_up_h = self._file.beside(backup.path), self._clock.stamp()[1]
            try:
                self._store.database.back_up(target)
            except StorageError as error:
                self._journal.alert("backup", f"Warning: {error}")
            else:
                self._journal.clear("backup", "The backup works again.")

    def _resume(self, start: RoundStart) -> None:
        condition, visit = self._store.last(Condition), self._store.last(Visit)
        stamps = [(row.time_h, row.utc_s) for row in (start, condition) if row]
        stamps += [(visit.end_h, visit.utc_s + 3600 * (visit.end_h - visit.time_h))] if visit else []
        self._clock.start(*max(stamps))
        self._day = int(self._clock.time_h() // 24)
        self.environment.take_up(condition, visit)
        self.desk.attend("resuming")
        try:
            self._rig.on_channel(next(iter(self._settings.cells.values())).channel, lambda: None)
        except InstrumentError as error:
            log.warning("The rig does not answer yet: %s", error)
        away = spoken(self._clock.time_h() - max(stamps)[0])
        self._journal.tell("start", f"The controller has resumed, {away} after its last record.", notify=True)
        self.environment.measuring = start.round > self._decided
        if not self.state.finished:
            self.environment.poll(self.state)
        self._look_after()

    def _open_round(self, at_once: bool) -> RoundStart:
        last, schedule = self._start, self._settings.schedule
        if last and last.round > self._decided:
            self._taker.prepare(self.state)
            return last
        if last is None:
            self._taker.prepare(self.state)
            self._clock.start()
            self.environment.light.warm_at_h = -1.0
            start = RoundStart(0, 0, 0.0, self._clock.utc_s())
        else:
            due_h = self.desk.next_round_h = self._clock.time_h() if at_once else schedule.due_after(last.time_h)
            self._wait_until(due_h)
            utc_s, time_h = self._clock.stamp()
            start = RoundStart(last.round + 1, schedule.slot_at(time_h), time_h, utc_s)
            if (missed := start.slot - schedule.slot_at(due_h)) or time_h - due_h > schedule.interval_at(due_h) / 4:
                text = f"The round due at {due_h:.2f} h comes {spoken(time_h - due_h)} late. Rounds missed: {missed}."
                self._journal.tell("gap", text, notify=bool(missed))
        self._journal.kept(lambda: self._store.add(start))
        self._start, self.desk.next_round_h = start, schedule.due_after(start.time_h)
        self._taker.prepare(self.state)
        return start

    def _decide(self, start: RoundStart) -> Decision:
        visits = self._taker.take(self.state, start)
        self.desk.attend("deciding")
        round_ = round_of(start, visits, self.desk.actions[self._actions_seen :])
        decided = decide(self.state, round_, self._settings, self._clock.time_h(), len(self.desk.actions))
        news = decision_news(decided.state, decided.decision)
        events = [Event(*self._clock.stamp(), "info", topic, text) for topic, text in news.items()]
        self._journal.kept(lambda: self._commit(decided, events))
        self.state, self._decided, self._actions_seen = decided.state, start.round, len(self.desk.actions)
        for event in events:
            self._journal.announce(event, notify=True)
        review(self._journal, self._settings, self.state, decided.decision)
        self._follow_stress(decided.outcome)
        return decided.decision

    def _commit(self, decided: Decided, events: list[Event]) -> None:
        with self._store.database.transaction(write=True):
            self._store.add_outcomes([(decided.outcome, decided.cells)])
            self._store.add(*events)

    def _follow_stress(self, outcome: Outcome) -> None:
        ages, stress = self.environment.failure_ages, self._settings.stress
        before = stress.starts(ages)
        ages += [outcome.age_h or 0.0] * (self.state.counted - len(ages))
        if self.state.finished:
            return
        if stress.starts(ages) != before:
            self._journal.tell("stress", f"The stress steps, at failure {self.state.counted}.", notify=True)
        self.environment.poll(self.state)

    def _look_after(self) -> None:
        """The refit and the backup. Neither may stop acquisition, and one that a crash skipped is made up."""
        due = self._journal.kept(lambda: self._store.last(Outcome, eventful=True))
        fitted = self._journal.kept(lambda: self._store.last(Refit))
        if due and (due.decision["failed"] or due.decision["finished"]) and (not fitted or fitted.round < due.round):
            state, seen = self._journal.kept(
                lambda: (self._record.state(due.round), inspections_of(self._record, due.round))
            )
            try:
                result = refit(state, self._settings, seen)
            except Exception as error:
                log.debug("The refit failed.", exc_info=True)
                self._journal.alert("fit", f"The refit failed ({error!r}). Measurements go on.")
            else:
                self._journal.kept(lambda: self._store.add(*([Refit(due.round, result)] if result else [])))
                self._journal.clear("fit", "The refit works again.")
        backup = self._settings.backup
        if backup and self._clock.time_h() >= self._backed_up_h + 0.99 * backup.every:
            self.back_up()

    def _has_baseline(self) -> bool:
        return any(cell.reference is not None for cell in self.state.cells)

    def _require_baseline(self) -> None:
        causes = {cell.cause for cell in self.state.active}
        if causes and not self._has_baseline() and causes <= {*CHANNEL_CAUSES, "shorted"}:
            raise RunError(
                f"no cell gives a usable curve ({', '.join(sorted(causes))}); sunsoak check shows each channel"
            )

    def _wait_until(self, until_h: float) -> None:
        """Also sits out a pause, during which the stress goes on."""
        environment, measuring = self.environment, self.environment.measuring
        while True:
            tripped = "overheat" in self._journal.open
            self.desk.attend("measuring" if measuring else "waiting")
            if tripped and "overheat" not in self._journal.open:
                environment.next_poll_h = 0.0
            now_h, paused = self._clock.time_h(), self.desk.paused
            if now_h >= environment.next_poll_h - 1e-9 or paused != environment.paused:
                environment.measuring, environment.paused = measuring and not paused, paused
                environment.poll(self.state)
            self._summarise_day()
            if paused:
                time.sleep(0.2)
            elif now_h >= until_h - 1e-9:
                return
            else:
                self._clock.wait(min(until_h, environment.next_poll_h))

    def _summarise_day(self) -> None:
        day, self._day = self._day, int(self._clock.stamp()[1] // 24)
        if self._day > day and self._settings.alerts.daily_summary:
            alerts = ", ".join(sorted(self._journal.open)) or "none"
            self._journal.notifier.send(f"Daily summary, day {self._day}. {tally(self.state)} Open alerts: {alerts}.")

    def _on_trouble(self, job: str, error: InstrumentError | None) -> None:
        if error:
            self._journal.alert(
                f"link {job}", f"Fault of the {job} ({error.cause}): {error}. It is tried at each poll."
            )
        else:
            self._journal.clear(f"link {job}", f"The {job} answers again.")

    def _on_retry(self, error: InstrumentError) -> None:
        self._journal.tell("fault", f"Recovered from a fault ({error.cause}): {error}")
