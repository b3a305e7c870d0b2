"""Recomputes a campaign from its raw sweeps, and compares each result with the stored one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isclose
from typing import Any

from analysis.campaign.records import State
from daq.record.assess import assessed
from daq.record.deciding import Decided, decide, round_of
from daq.record.record import Record
from daq.record.refit import refit
from daq.record.status import Json, standing, status
from daq.settings.campaign import Settings
from db import schema
from db.rows import Action, Outcome, Refit, RoundStart, Visit

MOST_DIFFERENCES = 20


@dataclass(frozen=True)
class StoredRound:
    """`visits` are assessed afresh, and `recorded` are the same ones as stored. An open round has no outcome."""

    start: RoundStart
    visits: list[Visit]
    recorded: list[Visit]
    actions: list[Action]
    outcome: Outcome | None


@dataclass
class Rerun:
    """Gathers decided rounds, and keeps only what the final result needs."""

    settings: Settings
    state: State
    rounds: int = 0
    last: Outcome | None = None
    eventful: list[Outcome] = field(default_factory=list)
    inspections: list[tuple[float, float]] = field(default_factory=list)
    _to_fit: tuple[State, int] | None = None

    @classmethod
    def start(cls, settings: Settings) -> "Rerun":
        return cls(settings, State.start(settings.first_plan, list(settings.cells)))

    def add(self, decided: Decided) -> None:
        self.state, self.last, self.rounds = decided.state, decided.outcome, self.rounds + 1
        self.eventful += [decided.outcome] if decided.outcome.eventful else []
        self.inspections += [(decided.outcome.time_h, decided.outcome.age_h)] if decided.outcome.age_h else []
        if decided.decision.failed or decided.decision.finished:
            self._to_fit = self.state, len(self.inspections)

    def fit(self) -> Json | None:
        """As the controller would have it: from the last round with a failure, or from the end."""
        return self._to_fit and refit(self._to_fit[0], self.settings, self.inspections[: self._to_fit[1]])


def stored_rounds(record: Record, settings: Settings) -> Iterator[StoredRound]:
    store, actions, seen = record.store, record.store.all(Action), 0
    for span in record.batches():
        outcomes = {each.round: each for each in store.all(Outcome, **span)}
        fresh, recorded = defaultdict(list), defaultdict(list)
        for visit, sweeps in store.swept(**span):
            fresh[visit.round].append(assessed(visit, sweeps, settings))
            recorded[visit.round].append(visit)
        for start in store.all(RoundStart, **span):
            outcome = outcomes.get(start.round)
            before, seen = seen, outcome.actions_seen if outcome else seen
            yield StoredRound(start, fresh[start.round], recorded[start.round], actions[before:seen], outcome)


def replay(record: Record) -> Json:
    """The status that the raw data give, with "agrees" and the "differences" from the record."""
    settings, store, differences = record.settings, record.store, []
    rerun, stored = Rerun.start(settings), status(record)
    for round_ in stored_rounds(record, settings):
        if round_.outcome is None or rerun.state.finished:
            break
        start, outcome = round_.start, round_.outcome
        decided = decide(rerun.state, round_of(start, round_.visits, round_.actions), settings, outcome.end_h, 0)
        rerun.add(decided)
        for visit, recorded in zip(round_.visits, round_.recorded, strict=True):
            differences += _compared(f"round {start.round}, cell {visit.cell}", vars(recorded), vars(visit))
        differences += _compared(f"round {start.round}", outcome.decision, decided.outcome.decision)
        del differences[MOST_DIFFERENCES:]
    for was, now in zip(record.state().cells, rerun.state.cells, strict=True):
        differences += _compared(f"cell {now.name}", vars(was), vars(now))
    found = stored | standing(record.with_withdrawals(rerun.state), settings, rerun.eventful) | {"fit": rerun.fit()}
    differences += _compared("the campaign", {"rounds": stored["rounds"]}, {"rounds": rerun.rounds})
    differences += _missing_sweeps(record)
    fitted, due = store.last(Refit), [each.round for each in rerun.eventful if each.decision["failed"]]
    if (
        fitted
        and found["fit"]
        and fitted.round >= due[-1]
        and (fitted.round == rerun.rounds - 1 or not rerun.state.finished)
    ):
        was_fit, now_fit = ({m["name"]: m["params"] for m in fit["models"]} for fit in (fitted.result, found["fit"]))
        differences += _compared("the fit", was_fit, now_fit, tolerance=1e-4)
    return found | {"agrees": not differences, "differences": differences[:MOST_DIFFERENCES]}


def _missing_sweeps(record: Record) -> list[str]:
    """Rows are numbered without gaps, so one that was deleted shows."""
    held, numbered = record.store.count(schema.sweeps), record.store.length(schema.sweeps)
    return [] if held == numbered else [f"{numbered - held} raw sweeps are missing from the database"]


def _compared(place: str, stored: Json, replayed: Json, tolerance: float = 1e-6) -> list[str]:
    return [
        f"{place}: {key} is stored as {stored.get(key)}, but replays as {value}"
        for key, value in replayed.items()
        if value != stored.get(key) and not _alike(value, stored.get(key), tolerance)
    ]


def _alike(a: Any, b: Any, tolerance: float) -> bool:
    """Other computers round differently, and JSON has no tuples."""
    if isinstance(a, dict) and isinstance(b, dict):
        return not _compared("", a, b, tolerance)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(_alike(x, y, tolerance) for x, y in zip(a, b, strict=True))
    return isclose(a, b, rel_tol=tolerance, abs_tol=1e-12) if isinstance(a, float) and isinstance(b, float) else a == b
