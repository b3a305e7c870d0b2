"""Feeds stored rounds to the decision step, for the live run, the replay and imports alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from analysis.campaign.records import Cell, Decision, Round, State
from analysis.campaign.step import step
from daq.record.assess import measurement_of
from daq.settings.campaign import Settings
from db.rows import Action, Outcome, RoundStart, Visit


@dataclass(frozen=True)
class Decided:
    """`cells` are those that were on test when the round began."""

    state: State
    decision: Decision
    outcome: Outcome
    cells: list[Cell]


def round_of(
    start: RoundStart, visits: Sequence[Visit], actions: Sequence[Action] = (), zero_age_h: float = 0
) -> Round:
    withdraw = tuple(action.cell for action in actions if action.kind == "withdraw")
    accept = any(action.kind == "accept" for action in actions)
    return Round(start.round, start.time_h, tuple(measurement_of(v, zero_age_h) for v in visits), withdraw, accept)


def decide(state: State, round_: Round, settings: Settings, end_h: float, actions_seen: int) -> Decided:
    after, decision = step(state, round_, settings.rules)
    cells = [now for was, now in zip(state.cells, after.cells, strict=True) if was.state == "active"]
    measured = {measurement.cell for measurement in round_.measurements}
    ages = [cell.age_h for cell in cells if cell.name in measured and cell.efficiency is not None]
    outcome = Outcome.of(after, decision, end_h, fmean(ages) if ages else None, actions_seen)
    return Decided(after, decision, outcome, cells)
