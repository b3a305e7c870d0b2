"""The rig's holds: what a person or a trip has switched off. Only the operator's `resume` lifts one.

A hold belongs to the rig. Each campaign on the rig keeps a copy of it, as an open alert that carries the time at which
the hold began. So a hold outlives any one campaign, and a `resume` that is stored in any of them lifts it for all.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from daq.live.recording import EventLog
from daq.live.rig_state.wanted import Pause
from daq.record.alerts import HELD_BY_HAND, HOLDS, RESUME, TRIPS, Alert, Topic
from daq.rig.clock import Clock
from db.rows import Action, ActionKind, Event, Level
from db.store import Store

LAPSED_TOPIC = "pause over"
BY_HAND = {
    Topic.RIG_PAUSED: "{who} has paused the whole rig. No cell is swept",
    Topic.LAMP_OFF: "The lamp is dark: it was found off during a pause. It stays off",
    Topic.HEATER_OFF: "The heater was found off during a pause. It stays off",
}
LIFTED = {
    Topic.RIG_PAUSED: "The pause of the whole rig is over.",
    Topic.LAMP_OFF: "The operator has released the lamp.",
    **dict.fromkeys((Topic.HEATER_OFF, *TRIPS), "The operator has released the heater."),
}


@dataclass(frozen=True)
class Hold:
    """`began_utc_s` names it in every campaign's record. `text` says what has tripped."""

    topic: str
    began_utc_s: float
    text: str = ""


class HeldCampaign(Protocol):
    """A campaign, as far as holds concern it."""

    events: EventLog

    @property
    def name(self) -> str: ...

    @property
    def is_under_way(self) -> bool: ...

    @property
    def pause(self) -> Pause: ...

    def note_acts(self) -> None: ...


class Holds:
    """`inherited` are those that were in force when the controller started."""

    def __init__(self, campaigns: Sequence[HeldCampaign], clock: Clock, inherited: Iterable[Hold]) -> None:
        self._campaigns = campaigns
        self._clock = clock
        self._in_force = {hold.topic: hold for hold in inherited}

    def __contains__(self, topic: str) -> bool:
        return topic in self._in_force

    def take(self, topic: str, text: str = "") -> None:
        if topic not in self._in_force:
            self._in_force[topic] = Hold(topic, self._clock.utc_s(), text)
            self.record()

    def lift(self, topics: Iterable[str]) -> None:
        """A pause that still lasts in another campaign takes its holds again at the next look."""
        for topic in topics:
            self._in_force.pop(topic, None)
        self.record()

    def record(self) -> None:
        """Bring every campaign's copies up to date."""
        for campaign in self._campaigns:
            events = campaign.events
            before = events.recorded
            for topic in HOLDS:
                if topic not in self._in_force:
                    events.clear(topic, LIFTED[topic])
                elif campaign.is_under_way:
                    events.alert(self._alert(self._in_force[topic], campaign), self._in_force[topic].began_utc_s)
            if events.recorded != before:
                campaign.note_acts()  # a hold must outlive the database too

    def _alert(self, hold: Hold, campaign: HeldCampaign) -> Alert:
        if hold.topic in TRIPS:
            return Alert(hold.topic, hold.text, RESUME)
        # While a campaign is paused, whoever paused it may be at the rig, and it is for them to resume.
        needed = Pause.WHOLE_RIG if hold.topic == Topic.RIG_PAUSED else Pause.SOME_CAMPAIGNS
        paused = next(
            (each for each in (campaign, *self._campaigns) if each.is_under_way and each.pause >= needed), None
        )
        remedy = RESUME.replace("{db}", (paused or campaign).events.places["db"])
        what = BY_HAND[Topic(hold.topic)].replace("{who}", paused.name if paused else "Another campaign")
        return Alert(hold.topic, f"{what} until you run {remedy}.", remedy, frozenset({remedy}))


def stored_holds(records: Iterable[Sequence[Event]]) -> list[Hold]:
    """Those that began in one of these campaigns, and were lifted in none. Each gives its `hold_events`."""
    begun: dict[tuple[str, float], Hold] = {}
    lifted: set[tuple[str, float]] = set()
    for events in records:
        is_open: dict[tuple[str, float], bool] = {}
        for event in events:
            if event.level == Level.ALERT:
                text = event.text.replace(event.remedy, RESUME) if event.remedy else event.text
                begun[event.topic, event.utc_s] = Hold(event.topic, event.utc_s, text)
                is_open[event.topic, event.utc_s] = True
            else:
                is_open |= {key: False for key in is_open if key[0] == event.topic}
        lifted |= {key for key, still in is_open.items() if not still}
    return [hold for key, hold in begun.items() if key not in lifted]


def hold_events(store: Store) -> list[Event]:
    return store.all(Event, topic=[topic.value for topic in HOLDS])


def lifted_by(kind: str) -> tuple[Topic, ...]:
    """The holds that an operator's action of this kind lifts."""
    lifts: dict[str, tuple[Topic, ...]] = {ActionKind.RESUME: HELD_BY_HAND, ActionKind.REHEAT: TRIPS}
    return lifts.get(kind, ())


class Pauses:
    """A campaign's pauses that no `resume` has answered.

    One counts even after its campaign has ended, until a controller has looked at the rig and has taken a hold on
    whatever was switched off. Then it lapses, which is stored.
    """

    def __init__(self, store: Store) -> None:
        self._lapsed_utc_s = {event.utc_s for event in store.all(Event, topic=LAPSED_TOPIC)}

    def among(self, actions: Sequence[Action]) -> Pause:
        pauses = self._unanswered(actions)
        return max((Pause.WHOLE_RIG if each.value else Pause.SOME_CAMPAIGNS for each in pauses), default=Pause.NONE)

    def lapse(self, actions: Sequence[Action], store_events: Callable[..., object]) -> None:
        pauses = self._unanswered(actions)
        self._lapsed_utc_s |= {each.utc_s for each in pauses}
        told = Event(0.0, 0.0, Level.INFO, LAPSED_TOPIC, "The pause has ended with its campaign.")
        store_events(*(replace(told, utc_s=each.utc_s, time_h=actions[-1].time_h) for each in pauses))

    def _unanswered(self, actions: Sequence[Action]) -> list[Action]:
        found: list[Action] = []
        for action in actions:
            if action.kind == ActionKind.RESUME:
                found = []
            elif action.kind == ActionKind.PAUSE and action.utc_s not in self._lapsed_utc_s:
                found.append(action)
        return found
