"""One campaign in the controller's hands. It keeps nothing that its database will not get."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from math import inf

from analysis.campaign.acts import Decision
from analysis.campaign.decide import decide
from daq.live.alerts import Notifier
from daq.live.campaign.announcements import decision_news, reference_news
from daq.live.campaign.conditions import ConditionLog
from daq.live.campaign.inbox import OperatorInbox
from daq.live.campaign.upkeep import LONG_READ_S, Upkeep
from daq.live.recording import EventLog, RecordQueue
from daq.live.rig_state.holds import Pauses
from daq.live.rig_state.wanted import Pause
from daq.live.start import last_stamp
from daq.record.acts import failure_ages, outcome_of
from daq.record.alerts import RUN, Alert, Topic, places_of
from daq.record.evidence import stored_visits
from daq.record.health import rig_health
from daq.record.heartbeat import BEAT_S, beat_now
from daq.record.questions import CLEARED, questions
from daq.record.record import Record
from daq.record.revisions import revisions_between
from daq.record.state import CampaignState, Phase
from daq.record.status import changes_verdicts
from daq.rig.clock import CampaignClock, Clock
from daq.settings.campaign import CampaignFile
from daq.settings.durations import format_duration
from db.rows import NEW_SETTINGS, Action, Condition, Event, IsolationTest, Level, Outcome, RoundStart, Visit
from db.samples import Sweep
from db.store import Store

# A round that was interrupted for longer than this, or a quarter of its interval, is closed with what it has.
LONGEST_INTERRUPTION_H = 0.25
WIRING_FAULTS = {"open", "reversed", "clipped", "short_of_mpp", "overflow", "shorted"}
log = logging.getLogger("sunsoak")


class CampaignRun:
    """`state` covers the decided rounds. `open_visits` are those of the round under way."""

    def __init__(
        self,
        file: CampaignFile,
        record: Record,
        records: RecordQueue,
        rig_clock: Clock,
        notifier: Notifier,
        prefix: str,
    ) -> None:
        store = record.store
        self.file = file
        self.notifier = notifier
        self.clock = CampaignClock(rig_clock)
        self.records = records
        places = places_of(store)
        self.events = EventLog(self.records, self.clock, notifier, record.open_alerts().values(), places, prefix)
        self.conditions = ConditionLog(self.records, self.clock)
        self.upkeep = Upkeep(file, self.records, self.events, notifier, rig_clock.is_virtual)
        self.state = record.state()
        self.failure_ages = record.failure_ages()
        self.stage_offset_k = 0.0
        self.still_held: list[str] = []  # cells whose own source meter has not confirmed that it is off
        self.rested_at_h: Callable[[str], float] = lambda name: -inf  # when a held cell may be swept
        self.longest_step_s = 0.0  # how long a heartbeat may be held up by one measurement
        self.rounds_taken = 0
        self.error: Exception | None = None  # what has set it aside, while other campaigns go on
        self.last_stamp = last_stamp(store)
        self._pauses = Pauses(store)
        self._unattended: list[Action] = []
        self._start = store.last(RoundStart)
        outcome = record.outcome()
        self._decided = outcome.round if outcome else -1
        self.open_visits = store.all(Visit, round=self._decided + 1)
        self.open_tests: list[IsolationTest] = []  # stored with the round's decision, so a restart takes it anew
        self._last_stored = store.last(Condition), store.last(Visit)
        self._owes_a_round = not self._has_baseline() or self._has_unread_cells()
        self._inbox: OperatorInbox | None = None
        self._beaten = -BEAT_S, ""

    @property
    def name(self) -> str:
        return self.state.settings.name

    @property
    def phase(self) -> Phase:
        return self._inbox.phase(self.state.phase, self.state.actions) if self._inbox else self.state.phase

    @property
    def is_under_way(self) -> bool:
        return self.phase in (Phase.RUNNING, Phase.PAUSED)

    @property
    def pause(self) -> Pause:
        return self._pauses.among([*self.state.actions, *(self._inbox.unstored if self._inbox else ())])

    @property
    def is_told_to_stop(self) -> bool:
        return bool(self._inbox and self._inbox.is_told_to_stop)

    @property
    def open_round_number(self) -> int:
        return self._decided + 1

    @property
    def has_open_round(self) -> bool:
        return self._start is not None and self._start.round > self._decided

    @property
    def due_h(self) -> float:
        """When the next round is due, in campaign time."""
        if self._start is None or self.has_open_round or self._owes_a_round:
            return self.clock.time_h()
        return self.state.settings.schedule.due_after(self._start.time_h)

    def take_up(self) -> None:
        """Set the clock and the age from the record."""
        if stamp := self.last_stamp:
            self.clock.start(*stamp)
            self.conditions.take_up(*self._last_stored, self.state, self.failure_ages)
            away = format_duration(self.clock.time_h() - stamp[0])
            text = f"The controller has resumed, {away} after its last record."
            if self.file.instruments.tracker and self.state.settings.load.holds:
                text += " If the tracker went on meanwhile, its power was not recorded, and does not count as held."
            if not self.state.settings.by_hand:
                self.events.tell("start", text, notify=True)
        self.events.clear(Topic.DATE, "The question about the date is settled.")
        self.events.clear(Topic.TROUBLE, "The campaign is taken up again.")
        self._inbox = OperatorInbox(self.records, self.clock)

    def hear(self) -> list[Action]:
        """The operator's new actions. A campaign that is set aside hears them too, since a pause concerns the rig."""
        self.records.flush()
        heard = self._inbox.poll(len(self.state.actions)) if self._inbox else []
        is_new = [action.kind in NEW_SETTINGS for action in heard]
        if any(is_new) and not self._take_amendment(heard):
            heard = heard[: is_new.index(True)]
        if heard:
            self.state = self.state.having_heard(heard)
            self._unattended += heard
        return heard

    def attend(self, activity: str) -> None:
        """Catch up on the storage, on what was heard, and on the heartbeat."""
        self.upkeep.watch_storage()
        heard, self._unattended = self._unattended, []
        if any(map(changes_verdicts, heard)) and not self.error:
            self._owes_a_round |= self._has_unread_cells()
            self._review()
            self.upkeep.refit(self.state, self._decided, is_needed=True)
        activity = Phase.PAUSED if self.phase == Phase.PAUSED else activity
        if time.monotonic() > self._beaten[0] + BEAT_S or activity != self._beaten[1]:
            self.beat(activity)

    def let_pause_lapse(self) -> None:
        if self.phase != Phase.PAUSED and self.pause:
            self._pauses.lapse(self.state.actions, self.records.add)

    def note_acts(self) -> None:
        self.upkeep.note_acts()

    def report_health(self) -> None:
        """To the dead-man service, and for the reminders of open alerts."""
        if self.notifier.has_addresses and not self.error:
            well = rig_health(self.state, self.phase, self.events.open_alerts, self.conditions.last, self.events.places)
            self.notifier.report(well, is_stored=not self.records.trouble)

    def set_aside(self, error: Exception) -> None:
        self.error = self.error or error
        text = (
            f"This campaign has stopped on an error, and its cells are no longer swept: {error}. The other campaigns "
            f"go on, and its cells go on aging. To try again, stop the controller and run {RUN}."
        )
        self.events.alert(Alert(Topic.TROUBLE, text, RUN))

    def beat(self, activity: str, stopped: bool = False) -> None:
        if len(self.records) and not stopped:
            return  # it would be stale by the time that it is stored
        next_round_h = self.due_h if self._start else None
        beat = beat_now(self.clock.stamp()[1], next_round_h, activity, self.longest_step_s, stopped)
        self._beaten = time.monotonic(), activity
        self.records.write(lambda store: store.beat(beat))

    def open_round(self) -> None:
        due_h, schedule = self.due_h, self.state.settings.schedule
        if self._start is None:
            self.clock.start()
            self._start = RoundStart(0, 0, 0.0, self.clock.utc_s(), 0.0)
        else:
            utc_s, time_h = self.clock.stamp()
            number = self._start.round + 1
            self._start = RoundStart(number, schedule.slot_at(time_h), time_h, utc_s, self.conditions.age_h())
            late_h, interval_h = time_h - due_h, schedule.interval_at(due_h)
            if late_h > interval_h / 4:
                missed = schedule.slot_at(time_h) - schedule.slot_at(due_h)
                text = f"The round due at {format_duration(due_h)} comes {format_duration(late_h)} late."
                self.events.tell("gap", f"{text} Rounds missed: {missed}." if missed else text, notify=bool(missed))
        self._owes_a_round = False
        self.records.add(self._start)

    @property
    def longest_interruption_h(self) -> float:
        """Of the open round. One by hand is slow anyway, so only its interval limits it."""
        settings = self.state.settings
        quarter_h = settings.schedule.interval_at(self._start.time_h if self._start else 0.0) / 4
        return quarter_h if settings.by_hand else min(LONGEST_INTERRUPTION_H, quarter_h)

    def is_round_stale(self) -> bool:
        """Whether the open round's readings are too old to go with new ones. In the first, age is what counts."""
        if self._start is None or not self.has_open_round:
            return False
        limit_h = self.longest_interruption_h
        if self._start.round == 0:
            last = self.open_visits[-1] if self.open_visits else None
            return self.conditions.age_h() - (last.age_h + last.end_h - last.time_h if last else 0.0) > limit_h
        return self.clock.time_h() - (self.open_visits[-1].end_h if self.open_visits else self._start.time_h) > limit_h

    def add_visit(self, visit: Visit, sweeps: list[Sweep]) -> None:
        self.open_visits.append(visit)
        self.records.write(lambda store: store.add_visits([(visit, sweeps)]))

    def close_round(self, cut_short: bool = False) -> Decision:
        """Judge, decide and store. The operator hears of an act only once it is stored."""
        assert self._start is not None
        stamp = self.clock.stamp()
        before = self.state.verdicts
        # The old state goes first, so that a long campaign's visits are not held twice while they are judged.
        self.state = judged = self.state.having_measured(self.open_visits, self.open_tests)
        moment = replace(judged.moment(self._start), cut_short=cut_short)
        decided = decide(judged.verdicts, judged.acts, judged.settings.first_plan, judged.rules, moment)
        decision = decided.decision
        outcome = outcome_of(decided, judged.verdicts, stamp[1], len(judged.actions))
        revisions = revisions_between(before, judged.verdicts, stamp, decision.round)
        self.state = replace(judged, acts=decided.acts) if decision.eventful else judged
        tests = self.open_tests
        self.open_visits, self.open_tests = [], []
        self._decided = decision.round
        self._owes_a_round = cut_short or self._has_unread_cells()
        news = reference_news(before, judged) + decision_news(self.state, decision, revisions)
        events = [Event(*stamp, Level.INFO, topic, text, notify=True) for topic, text in news]

        def write(store: Store) -> None:
            for rows in (tests, [outcome], revisions, events):
                store.add(*rows)

        def tell() -> None:
            for event in events:
                self.events.announce(event)
            self.notifier.deliver()

        self.records.write(write)
        if decision.withdrawn:
            self.note_acts()
        self.records.afterwards(lambda: None, then=tell)
        self._review()
        self._follow_failures(outcome)
        self.rounds_taken += not cut_short
        return decision

    def report_baseline(self) -> str:
        """The problem, if no cell has ever given a usable curve."""
        causes = {cell.cause for cell in self.state.verdicts.cells}
        if self._has_baseline() or not causes <= WIRING_FAULTS:
            self.events.clear(Topic.TROUBLE, "The cells give usable curves now.")
            return ""
        problem = f"no cell gives a usable curve ({', '.join(sorted(causes))})"
        text = f"So far {problem}. Check the holder and its leads. The cells are tried again in every round."
        self.events.alert(Alert(Topic.TROUBLE, text))
        return f"{self.file.path}: {problem}; sunsoak check shows each channel"

    def _review(self) -> None:
        """Raise or clear the alerts that follow from the verdicts."""
        asked = questions(self.state)
        for topic, cleared in CLEARED.items():
            if topic in asked:
                self.events.alert(asked[topic])
            else:
                self.events.clear(topic, cleared)

    def _follow_failures(self, outcome: Outcome) -> None:
        stress = self.state.settings.stress
        before = stress.starts(self.failure_ages)
        self.failure_ages += failure_ages([outcome])[len(self.failure_ages) :]
        if stress.starts(self.failure_ages) != before and self.is_under_way:
            self.events.tell(
                "stress", f"The next step of the stress begins, after failure {self.state.acts.counted}.", notify=True
            )

    def _take_amendment(self, heard: list[Action]) -> bool:
        """False if it has to wait for the database."""

        def read(store: Store) -> CampaignState:
            setup = Record(store).setup_before(store.all(Action, seq__after=len(self.state.actions) + len(heard)))
            return replace(self.state, setup=setup, visits=stored_visits(store, setup, self._decided))

        amended = None if len(self.records) else self.records.read(read, LONG_READ_S)
        if amended:
            self.state = amended
            self.file = self.file.with_stored(amended.settings)
        return amended is not None

    def _has_baseline(self) -> bool:
        return any(cell.reference is not None for cell in self.state.verdicts.cells)

    def _has_unread_cells(self) -> bool:
        """A cell that has just been added gets its time zero at once."""
        visited = set(self.state.visits.cell.tolist())
        cells = enumerate(self.state.setup.keys)
        return any(index not in visited and key in self.state.on_rig for index, key in cells)
