"""Where a campaign stands: its `Result`, and what the rig and the plan have done."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

from analysis import json_form
from analysis.campaign.acts import DEPARTURES, Decision
from analysis.campaign.evidence import WORKING
from analysis.campaign.verdicts import CellState
from analysis.dataset import Cells
from analysis.estimate import Estimate
from analysis.lifetime.sample import UNGROUPED
from analysis.options import Options
from analysis.plan import Plan
from analysis.result import Result
from daq.record.acts import plan_as_json, stored_decision
from daq.record.alerts import places_of
from daq.record.health import Health, Problem, rig_health, with_the_controller
from daq.record.heartbeat import liveness
from daq.record.questions import CLEARED, questions
from daq.record.record import Record
from daq.record.refit import ANALYSIS_VERSION, Outlook, outlook_now, stored_outlook, with_stored_fits
from daq.record.state import CampaignState, Phase
from daq.record.versions import Setup
from db import schema
from db.rows import Action, ActionKind, Condition, Event, Heartbeat, Json, Outcome, Refit, Revision, RoundStart, Visit

STATEMENTS = (
    ActionKind.AMEND,
    ActionKind.RECALIBRATE,
    ActionKind.RECALIBRATE_CELL,
    ActionKind.UNMOUNT,
    ActionKind.MOUNT,
    ActionKind.VOID,
    ActionKind.VOID_PHOTODIODE,
    ActionKind.REINSTATE,
    ActionKind.RESTORE,
    ActionKind.REOPEN,
    ActionKind.VOUCH,
)
SAME_MOMENT_H = 1e-6


@dataclass(frozen=True)
class TakeOut:
    """A cell or substrate that the plan is done with, and that a person should take off the rig."""

    cell: str
    time_h: float


@dataclass(frozen=True, eq=False)
class Standing:
    """The part of a status that the evidence and the acts alone determine. Cells go by their present names."""

    result: Result
    plan: Plan
    failures: int
    on_test: int
    cell_hours: float
    noise: float
    light_suns: float
    take_out: Sequence[TakeOut]
    statements: Sequence[Action]
    decisions: Sequence[Decision]
    predicted_end_h: Estimate | None
    name: str
    state: Phase
    time_h: float
    rounds: int
    sweeps: int

    @property
    def cells(self) -> Cells:
        return self.result.cells

    @property
    def has_ended(self) -> bool:
        return self.state in (Phase.FINISHED, Phase.ABORTED)

    def as_json(self) -> Json:
        """Each field under its own name, and the result as "answer", "level", "devices" and "fit"."""
        result = self.result
        found = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "result"}
        found["plan"] = plan_as_json(self.plan) | {"text": self.plan.describe()}
        groups = [self.cells.group_of(cell) for cell in self.cells]
        found["devices"] = [
            json_form.of_cell(cell, None if group == UNGROUPED else group)
            for cell, group in zip(self.cells, groups, strict=True)
        ]
        always = {"groups": None, "predicted_end_h": self.predicted_end_h}
        found["fit"] = result.fits and always | json_form.of_fits(result.fits)
        return json_form.strict({"answer": result.answer.as_json(), "level": result.level} | found)


@dataclass(frozen=True, eq=False)
class Status(Standing):
    """What `sunsoak status`, the monitor and the daily summary tell."""

    id: str
    origin: str
    by_hand: bool
    controller: str
    activity: str | None
    heartbeat_utc_s: float | None
    age_h: float
    off_stress_h: float
    unknown_light_h: float
    last_reading_h: float | None
    last_reading_utc_s: float | None
    next_round_h: float | None
    alerts: Sequence[Event]
    health: Health
    revisions: Sequence[Revision]

    def as_json(self) -> Json:
        found = super().as_json()
        for alert in found["alerts"]:
            del alert["notify"]
        for problem in found["health"]["problems"]:
            del problem["topic"]
        return found

    @property
    def needs(self) -> list[Problem]:
        """What a person should see to: each problem with its command, and the cells to take out."""
        since_h = {alert.topic: alert.time_h for alert in self.alerts}
        found = [
            replace(each, text=f"Since {since_h[each.topic]:,.1f} h: {each.text}") if each.topic in since_h else each
            for each in self.health.problems
        ]
        by_time = defaultdict(list)
        for each in self.take_out:
            by_time[each.time_h].append(each.cell)
        batches = [f"{', '.join(names)} (withdrawn at {time_h:,.1f} h)" for time_h, names in by_time.items()]
        earlier = f" Earlier: {'; '.join(batches[1:])}." if batches[1:] else ""
        return found + ([Problem(f"Take out: {batches[0]}.{earlier}")] if batches else [])

    @property
    def doubts(self) -> list[str]:
        """A sentence for each reason why verdicts are not settled."""
        by_doubt = defaultdict(list)
        for cell in self.cells:
            if cell.doubt:
                by_doubt[cell.doubt].append(cell.name)
        return [f"Not settled: {', '.join(names)} ({doubt})." for doubt, names in by_doubt.items()]


def status(record: Record, upto: int | None = None) -> Json:
    """What `sunsoak status --json` prints."""
    return status_of(record, upto).as_json()


def status_of(record: Record, upto: int | None = None) -> Status:
    """With `upto`, as it was known at the end of that round."""
    store, outcome = record.store, record.outcome(upto)
    past = outcome if upto is not None else None
    until_h = past.end_h + SAME_MOMENT_H if past else None
    state = record.state(past.round if past else None)
    beat, visit = store.last(Heartbeat), store.last(Visit, round__upto=upto)
    condition = store.last(Condition, changed=True, time_h__upto=until_h) if past else store.last(Condition)
    phase = (Phase.FINISHED if state.acts.finished else Phase.RUNNING) if past else record.phase()
    under_way = phase in (Phase.RUNNING, Phase.PAUSED)
    # Once a campaign is over, a lamp that stays on for another no longer adds to its age.
    latest = max(filter(None, [condition if under_way else None, visit]), key=lambda row: row.time_h, default=None)
    next_round_h = record.settings.schedule.due_after(outcome.time_h) if outcome and under_way else None
    alerts = _alerts_after(record, state, past) if past else record.open_alerts()
    places = places_of(store)
    well = rig_health(state, phase, alerts, condition, places)
    well = well if past else with_the_controller(well, record, phase, places)
    # A sweep through a loose lead, or in the dark, must not pass for a reading while the rig measures nothing.
    is_blind = under_way and not well.measuring and state.verdicts.blind
    reading = store.last(Visit, round__upto=upto, **({"status": list(WORKING)} if is_blind else {"fault": ""}))
    outlook = _outlook(record, state, outcome, is_past=bool(past))
    found = standing(
        state,
        [stored_decision(each) for each in store.all(Outcome, eventful=True, round__upto=upto)],
        replace(outlook, end_h=_not_before(outlook.end_h, next_round_h) if next_round_h else None),
        time_h=past.end_h if past else max(beat.time_h if beat else 0.0, visit.end_h if visit else 0.0),
        rounds=outcome.round + 1 if outcome else 0,
        sweeps=store.sweeps_upto(past.round) if past else store.length(schema.sweeps),
    )
    return Status(
        **vars(replace(found, name=store.campaign.name, state=phase)),
        id=store.campaign.uid,
        origin=store.campaign.origin,
        by_hand=record.settings.by_hand,
        controller=liveness(beat),
        activity=beat.activity if beat else None,
        heartbeat_utc_s=beat.utc_s if beat else None,
        age_h=latest.age_h if latest else 0.0,
        off_stress_h=max(latest.time_h - latest.age_h, 0.0) if latest else 0.0,
        unknown_light_h=condition.unknown_h if condition else 0.0,
        last_reading_h=reading.end_h if reading else None,
        last_reading_utc_s=reading.utc_s if reading else None,
        next_round_h=next_round_h,
        alerts=[_in_todays_words(event, well) for event in alerts.values()],
        health=well,
        revisions=[
            replace(each, cell=state.setup.name(each.cell)) for each in store.all(Revision, time_h__upto=until_h)
        ],
    )


def answered_for(now: Status, options: Options) -> Status:
    """With the answer for another age of retention, or another kind of trial. The models stay the live ones."""
    if options == Options():
        return now
    from analysis.analyse import analyse  # it loads SciPy

    own = replace(now.result.options, retained_at=options.retained_at, per=options.per)
    return replace(now, result=replace(now.result, answer=analyse(now.cells, options).answer, options=own))


def standing(
    state: CampaignState, decisions: Sequence[Decision], outlook: Outlook, time_h: float, rounds: int, sweeps: int
) -> Standing:
    verdicts, setup = state.verdicts, state.setup
    return Standing(
        result=outlook.result,
        plan=state.plan,
        failures=len(verdicts.in_state(CellState.FAILED)),
        on_test=len(verdicts.active),
        cell_hours=sum(cell.upper_h or cell.lost_h or max(cell.age_h, cell.lower_h) for cell in verdicts.cells),
        noise=verdicts.repeat_noise,
        light_suns=verdicts.light.suns,
        take_out=[TakeOut(name, time_h) for name, time_h in state.take_out],
        statements=[replace(each, cell=setup.name(each.cell)) for each in state.actions if each.kind in STATEMENTS],
        decisions=[_with_names(decision, setup) for decision in decisions],
        predicted_end_h=outlook.end_h,
        name=state.settings.name,
        state=state.phase,
        time_h=time_h,
        rounds=rounds,
        sweeps=sweeps,
    )


def changes_verdicts(action: Action) -> bool:
    return action.kind in (*STATEMENTS, ActionKind.WITHDRAW, ActionKind.TAKEN_OUT, ActionKind.ABORT)


def _alerts_after(record: Record, state: CampaignState, outcome: Outcome) -> dict[str, Event]:
    """The controller raises and closes a round's questions a moment after that round's end."""
    stored = record.open_alerts(outcome.end_h + SAME_MOMENT_H)
    start = record.store.last(RoundStart, round=outcome.round)
    stamp = (start.utc_s + 3600 * (outcome.end_h - start.time_h) if start else 0.0), outcome.end_h
    places = places_of(record.store)
    asked = {topic: stored.get(topic) or each.as_event(stamp, places) for topic, each in questions(state).items()}
    return {topic: event for topic, event in stored.items() if topic not in CLEARED} | asked


def _with_names(decision: Decision, setup: Setup) -> Decision:
    named: Json = {kind: setup.names(getattr(decision, kind)) for kind in (*DEPARTURES, "held", "returned")}
    return replace(decision, **named)


def _outlook(record: Record, state: CampaignState, outcome: Outcome | None, is_past: bool) -> Outlook:
    """The stored refit stands only if it has seen all the evidence, so that no command differs from `status`."""
    last_round = outcome.round if outcome else -1
    stored = record.store.last(Refit, round__upto=last_round)
    if stored is None:
        return outlook_now(state)
    if "actions_seen" not in stored.result:
        # Format 0001's final fit may have been quoted, so it stands until the operator changes something.
        stands = state.acts.finished and not any(action.who and changes_verdicts(action) for action in state.actions)
        return with_stored_fits(state, stored.result) if stands else outlook_now(state)
    seen = stored.result["actions_seen"]
    if seen > len(state.actions) or any(map(changes_verdicts, state.actions[seen:])):
        return outlook_now(state)
    if stored.round == last_round and stored.result.get("analysis") == ANALYSIS_VERSION:
        return stored_outlook(state, stored.result)
    # A past round is shown with the models that were known then, unless a cell has left the test since they were.
    changed = record.store.last(Outcome, eventful=True, round__upto=last_round)
    if is_past and not (changed and changed.round > stored.round):
        return with_stored_fits(state, stored.result)
    return outlook_now(state)


def _not_before(end_h: Estimate | None, earliest_h: float) -> Estimate | None:
    """An outage since the last fit moves the end too."""
    return end_h and Estimate(*(None if each is None else max(each, earliest_h) for each in vars(end_h).values()))


def _in_todays_words(alert: Event, well: Health) -> Event:
    """It keeps the time at which it was raised."""
    today = next((each for each in well.problems if each.topic == alert.topic), None)
    return replace(alert, text=today.text, remedy=today.remedy) if today else alert
