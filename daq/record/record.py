"""A campaign as its database holds it."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from importlib.metadata import version
from json import dumps, loads
from pathlib import Path
from threading import Lock

from cachetools import LRUCache, cached

from analysis.errors import InputError
from daq.record.acts import acts_of, failure_ages
from daq.record.cache import KEPT, last_row, visits_upto
from daq.record.state import CampaignState, Phase, phase_after
from daq.record.versions import Setup
from daq.settings.campaign import Settings
from daq.settings.sections import validated
from db.address import Address
from db.database import Database, Mode
from db.errors import DamagedError
from db.rows import (
    NEW_SETTINGS,
    Action,
    ActionKind,
    Condition,
    Event,
    Heartbeat,
    IsolationTest,
    Level,
    Outcome,
    RoundStart,
    SettingsVersion,
)
from db.store import Store

BATCH = 20
SOFTWARE = f"sunsoak {version('sunsoak')}"


class Record:
    """`upto` is a round. Without it, methods tell the latest that is known."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._versions = store.all(SettingsVersion)
        if not self._versions:
            raise DamagedError(f"{store.database.address} is damaged: the campaign has no settings")
        self.software = self._versions[-1].software
        self.setups = self._setups()
        self.setup = self.setups[-1]
        self.settings = self.setup.settings

    def outcome(self, upto: int | None = None) -> Outcome | None:
        return self.store.last(Outcome, round__upto=upto)

    def state(self, upto: int | None = None, actions_seen: int | None = None) -> CampaignState:
        """After the last decided round, with all that the operator has said since. Or as it was known at `upto`."""
        store, outcome = self.store, self.outcome(upto)
        every = store.all(Action)
        if upto is not None and actions_seen is None:
            actions_seen = outcome.actions_seen if outcome else 0
        actions, last_round = every[:actions_seen], outcome.round if outcome else -1
        setup = self.setup_before(every[len(actions) :])

        def read() -> CampaignState:
            acts = acts_of(store.all(Outcome, eventful=True, round__upto=last_round), actions, setup.keys)
            tests = tuple(store.all(IsolationTest, round__upto=last_round))
            return CampaignState(
                setup, visits_upto(store, setup, last_round), tuple(actions), acts, store.campaign.first_format, tests
            )

        place = str(store.database.address), store.campaign.uid
        evidence = repr(outcome), last_row(store, last_round), tuple(actions), id(setup.settings)
        return _remembered((place, evidence), read)

    def setup_before(self, later: Sequence[Action]) -> Setup:
        """The settings that held before these actions. An amendment is stored at the same instant as its settings."""
        amended_s = next((action.utc_s for action in later if action.kind in NEW_SETTINGS), None)
        times = [each.utc_s for each in self._versions]
        return self.setups[max(times.index(amended_s) - 1, 0)] if amended_s in times else self.setup

    def key_of(self, name: str) -> str | None:
        """Of the cell that has this name, or else that last had it."""
        named = ((key, cell.label) for setup in reversed(self.setups) for key, cell in setup.cells.items())
        return next((key for key, label in named if label == name), None)

    def phase(self) -> Phase:
        outcome, actions = self.outcome(), self.store.all(Action)
        if self.settings.rules.imported:
            return Phase.FINISHED
        if outcome and outcome.decision["finished"]:
            is_reopened = any(action.kind == ActionKind.REOPEN for action in actions[outcome.actions_seen :])
            return phase_after(actions) if is_reopened else Phase.FINISHED
        return phase_after(actions)

    def open_alerts(self, until_h: float | None = None) -> dict[str, Event]:
        events = self.store.all(Event, level=[Level.ALERT, Level.CLEAR], time_h__upto=until_h)
        latest = {event.topic: event for event in events}
        return {topic: event for topic, event in latest.items() if event.level == Level.ALERT}

    def left_on(self) -> list[str]:
        """Which of lamp and heater the last controller did not switch off. Before time zero, no poll is stored."""
        last, beat, instruments = self.store.last(Condition), self.store.last(Heartbeat), self.settings.instruments
        if instruments is None or (last is None and (beat is None or beat.stopped)):
            return []
        is_lit = last is None or (last.suns and last.lit is not False)
        is_heated = self.settings.stress.temperatures if last is None else last.setpoint_c is not None
        lamp = ["lamp"] if is_lit and instruments.lamp.model not in ("manual", "none") else []
        return lamp + (["heater"] if is_heated else [])

    def batches(self) -> Iterator[dict[str, int]]:
        """The store's filters for all rounds, a few at a time, so that no reader holds every sweep at once."""
        last = self.store.last(RoundStart)
        for first in range(0, last.round + 1 if last else 0, BATCH):
            yield {"round__after": first - 1, "round__upto": first + BATCH - 1}

    def failure_ages(self) -> list[float]:
        return failure_ages(self.store.all(Outcome, eventful=True))

    def _setups(self) -> list[Setup]:
        changes = self.store.all(Action, kind=list(NEW_SETTINGS))
        setups: list[Setup] = []
        for stored in self._versions:
            try:
                settings = _parsed(dumps(stored.document))
            except InputError as error:
                raise InputError(f"{self.store.database.address}: {error}") from None
            # Without an amendment, the cells can change only before the first round.
            statement = [action for action in changes if action.utc_s == stored.utc_s]
            is_same_cells = setups and (statement or settings.cells == setups[-1].settings.cells)
            setups.append(setups[-1].amended(settings, statement) if is_same_cells else Setup.first(settings))
        return setups


@cached(LRUCache(KEPT), key=lambda key, read: key, lock=Lock())
def _remembered(key: Hashable, read: Callable[[], CampaignState]) -> CampaignState:
    """The same evidence gives the same object, so that its verdicts and its result are worked out once."""
    return read()


@lru_cache(maxsize=64)
def _parsed(document: str) -> Settings:
    return validated(Settings, loads(document), "the stored settings")


@contextmanager
def opened(database: str | Path | Address, name: str | None = None, mode: Mode = "read") -> Iterator[Record]:
    """One transaction, so that a reader sees one moment of a running campaign."""
    address = database if isinstance(database, Address) else Address.parse(database)
    with Database(address, mode) as db, db.transaction(write=mode != "read"):
        yield Record(Store(db, db.campaign(name)))
