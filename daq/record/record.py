"""A campaign as its database holds it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from analysis.campaign.records import BY_OPERATOR, State
from analysis.errors import InputError
from daq.settings.campaign import Settings
from daq.settings.sections import validated
from db.address import Address
from db.database import Database, Mode
from db.rows import Action, Event, Outcome, RoundStart, SettingsVersion
from db.store import Store

BATCH = 20
SOFTWARE = f"sunsoak {version('sunsoak')}"


class Record:
    """`upto` is a round. Without it, methods tell the latest that is known."""

    def __init__(self, store: Store) -> None:
        stored = store.last(SettingsVersion)
        if stored is None:
            raise InputError(f"{store.database.address} is damaged: the campaign has no settings")
        self.store, self.software = store, stored.software
        self.settings = validated(Settings, stored.document, f"{store.database.address}: the stored settings")

    def outcome(self, upto: int | None = None) -> Outcome | None:
        return self.store.last(Outcome, round__upto=upto)

    def state(self, upto: int | None = None) -> State:
        outcome = self.outcome(upto)
        if outcome is None:
            return State.start(self.settings.first_plan, list(self.settings.cells))
        return outcome.as_state(self.store.cells(self.settings.cells, outcome.round))

    def current_state(self) -> State:
        return self.with_withdrawals(self.state())

    def with_withdrawals(self, state: State) -> State:
        """Add the operator's latest withdrawals, which the next round's decision will confirm."""
        outcome = self.outcome()
        pending = self.store.all(Action, kind="withdraw", seq__after=outcome.actions_seen if outcome else 0)
        names = {action.cell for action in pending} & {cell.name for cell in state.active}
        cells = [
            replace(cell, state="withdrawn", reason=BY_OPERATOR) if cell.name in names else cell for cell in state.cells
        ]
        return replace(state, cells=tuple(cells))

    def phase(self) -> str:
        """ "running", "paused", "finished" or "aborted"."""
        outcome, orders = self.outcome(), self.store.all(Action)
        if self.settings.rules.imported or (outcome and outcome.decision["finished"]):
            return "finished"
        return phase_after(orders)

    def open_alerts(self, until_h: float | None = None) -> dict[str, Event]:
        latest = {event.topic: event for event in self.store.all(Event, level=["alert", "clear"], time_h__upto=until_h)}
        return {topic: event for topic, event in latest.items() if event.level == "alert"}

    def batches(self) -> Iterator[dict[str, int]]:
        """The store's filters for all rounds, a few at a time, so that no reader holds every sweep at once."""
        last = self.store.last(RoundStart)
        for first in range(0, last.round + 1 if last else 0, BATCH):
            yield {"round__after": first - 1, "round__upto": first + BATCH - 1}

    def failure_ages(self) -> list[float]:
        """For each failure that the plan has counted, the age at which its round found it."""
        ages: list[float] = []
        for outcome in self.store.all(Outcome, eventful=True):
            ages += [outcome.age_h or 0.0] * (outcome.state["counted"] - len(ages))
        return ages


def phase_after(actions: list[Action]) -> str:
    orders = [action.kind for action in actions if action.kind in ("pause", "resume", "abort")]
    return "aborted" if "abort" in orders else "paused" if orders[-1:] == ["pause"] else "running"


@contextmanager
def opened(database: str | Path | Address, name: str | None = None, mode: Mode = "read") -> Iterator[Record]:
    """One transaction, so that a reader sees one moment of a running campaign."""
    address = database if isinstance(database, Address) else Address.parse(database)
    with Database(address, mode) as db, db.transaction(write=mode != "read"):
        yield Record(Store(db, db.campaign(name)))
