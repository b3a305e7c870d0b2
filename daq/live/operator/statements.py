"""Appends what the operator says, with who and when, and works out which verdicts it changes."""

import getpass
import time
from dataclasses import dataclass, field, replace

from analysis.campaign.decide import decide
from analysis.errors import InputError
from daq.live.campaign.announcements import revision_in_words
from daq.record.alerts import Topic
from daq.record.evidence import stored_visits
from daq.record.heartbeat import liveness
from daq.record.questions import CLEARED, questions
from daq.record.record import SOFTWARE, Record
from daq.record.revisions import revisions_between
from daq.record.state import CampaignState, Phase
from daq.settings.campaign import Settings
from db.rows import (
    Action,
    ActionKind,
    Condition,
    Event,
    Heartbeat,
    Level,
    Refit,
    Revision,
    RoundStart,
    SettingsVersion,
    Visit,
)


@dataclass(frozen=True)
class Statement:
    """Checked, and not yet stored. `settings` are those of an amendment, and `warnings` go into the record too."""

    actions: list[Action]
    message: str
    settings: Settings | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Effect:
    state: CampaignState
    revisions: list[Revision]

    @property
    def sentences(self) -> list[str]:
        return [revision_in_words(self.state, revision) for revision in self.revisions]


def action_now(record: Record, kind: ActionKind, text: str = "") -> Action:
    """Its campaign time is that of the latest record, so that it covers what has been measured and no more."""
    store = record.store
    beat, visit, condition = store.last(Heartbeat), store.last(Visit), store.last(Condition)
    known_h = [beat.time_h if beat else 0.0, visit.end_h if visit else 0.0, condition.time_h if condition else 0.0]
    # A terminal can pass on bytes that are no text.
    return Action(time.time(), max(known_h), kind, text=text.encode(errors="replace").decode(), who=_who())


def require_reason(why: str) -> None:
    if not why.strip():
        raise InputError("--why is empty: the record needs a reason")


def effect_of(record: Record, statement: Statement) -> Effect:
    before, outcome = record.state(), record.outcome()
    last_round = outcome.round if outcome else -1
    after = before.having_heard(statement.actions)
    if statement.settings:
        setup = before.setup.amended(statement.settings, statement.actions)
        after = replace(after, setup=setup, visits=stored_visits(record.store, setup, last_round))
    first = statement.actions[0]
    reason = f"{_NOUNS.get(first.kind, first.kind)} by {first.who}" + (f" ({first.text})" if first.text else "")
    stamp = first.utc_s, first.time_h
    return Effect(after, revisions_between(before.verdicts, after.verdicts, stamp, max(last_round, 0), reason))


def with_reopening(record: Record, statement: Statement) -> Statement:
    """A finished campaign goes on if, after this statement, its plan would not have ended it."""
    start = record.store.last(RoundStart)
    if record.phase() != Phase.FINISHED or start is None or record.settings.rules.imported:
        return statement
    reopened = reopening(statement)
    state = effect_of(record, reopened).state
    decided = decide(state.verdicts, state.acts, state.settings.first_plan, state.rules, state.moment(start))
    return statement if decided.decision.finished else reopened


def reopening(statement: Statement) -> Statement:
    action = replace(statement.actions[0], kind=ActionKind.REOPEN, cell="", from_h=None, value=None)
    message = (
        f"{statement.message} The campaign is open again: put back any cells that you took out, and use sunsoak run."
    )
    return replace(statement, actions=[*statement.actions, action], message=message.strip())


def store_statement(record: Record, statement: Statement) -> Effect:
    """In the record's transaction. A running controller sees to the alerts and the refit itself."""
    store, before, effect = record.store, record.state(), effect_of(record, statement)
    first = statement.actions[0]
    stamp = first.utc_s, first.time_h
    if statement.settings:
        store.add(SettingsVersion(first.utc_s, SOFTWARE, statement.settings.document()))
    store.add(*statement.actions)
    store.add(*effect.revisions)
    store.add(*(Event(*stamp, Level.INFO, "revision", text) for text in effect.sentences))
    store.add(*(Event(*stamp, Level.INFO, "caution", text) for text in statement.warnings))
    if liveness(store.last(Heartbeat)) != "alive":
        answered = (record.open_alerts().keys() & CLEARED.keys()) - questions(effect.state).keys()
        store.add(*(Event(*stamp, Level.CLEAR, topic, text) for topic, text in CLEARED.items() if topic in answered))
        suns, tolerance = effect.state.verdicts.light.suns, effect.state.rules.light_tolerance
        was_off_level = abs(before.verdicts.light.suns - 1) > tolerance
        if Topic.LAMP in record.open_alerts() and was_off_level and abs(suns - 1) < tolerance:
            store.add(Event(*stamp, Level.CLEAR, Topic.LAMP, "The light is right after all."))
        if outcome := record.outcome():
            from daq.record.refit import refit  # it loads SciPy, which `pause` and `stop` should not wait for

            store.add(Refit(outcome.round, refit(effect.state)))
    return effect


_NOUNS: dict[str, str] = {
    ActionKind.AMEND: "amended",
    ActionKind.RECALIBRATE: "recalibrated",
    ActionKind.RECALIBRATE_CELL: "recalibrated",
    ActionKind.UNMOUNT: "unmounted",
    ActionKind.MOUNT: "mounted",
    ActionKind.VOID: "readings voided",
    ActionKind.VOID_PHOTODIODE: "the photodiode's readings voided",
    ActionKind.REINSTATE: "reinstated",
    ActionKind.VOUCH: "vouched for",
    ActionKind.WITHDRAW: "withdrawn",
    ActionKind.REOPEN: "reopened",
}


def _who() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # a service's account may have no name
        return "an unnamed user"
