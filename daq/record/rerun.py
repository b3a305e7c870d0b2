"""Takes a plan through readings that exist already, for an import and for a replay under other settings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from analysis.campaign.acts import Acts, Departure, Why
from analysis.campaign.decide import decide
from analysis.campaign.verdicts import CellState, Verdicts
from daq.record.acts import outcome_of
from daq.record.state import CampaignState
from db.rows import Outcome, RoundStart

NEAR_THE_LEVEL = 1.02  # the light may have been judged a little otherwise at the time


def run_plan(
    whole: CampaignState, starts: Sequence[RoundStart], to_the_last_round: bool = False
) -> tuple[CampaignState, list[Outcome]]:
    """`whole` has all the readings and no acts. Returns the state at the end, and the rounds that were decided.

    Only rounds in which something can happen are judged. With `to_the_last_round`, the test does not end sooner.
    """
    acts, outcomes, state = Acts(), [], whole
    last_rounds = dict(zip(whole.visits.cell.tolist(), whole.visits.round.tolist(), strict=True))
    ending = {} if whole.rules.imported else _by_round((round_, index) for index, round_ in last_rounds.items())
    odd_cells = _odd_cells(whole)
    for start in starts:
        is_last = start is starts[-1]
        moment = whole.moment(start)
        gone = [index for index in ending.get(start.round - 1, ()) if whole.setup.keys[index] not in acts.states]
        is_odd = any(whole.setup.keys[i] not in acts.failed_in | acts.left for i in odd_cells.get(start.round, ()))
        is_late = moment.plan_h >= whole.settings.first_plan.stop_time
        if not (is_odd or gone or is_late or is_last):
            continue
        for index in gone:
            acts = acts.without(whole.setup.keys[index], Departure(Why.NO_READINGS, start.time_h))
        state = replace(whole, visits=whole.visits.where(whole.visits.round <= start.round), acts=acts)
        verdicts = _as_known_in(start.round, whole.verdicts) if whole.rules.imported else state.verdicts
        decided = decide(verdicts, acts, whole.settings.first_plan, whole.rules, moment)
        if to_the_last_round and not is_last and decided.decision.finished:
            decision = replace(decided.decision, finished=False, withdrawn=())
            decided = replace(decided, decision=decision, acts=acts.with_verdicts(decision))
        acts = decided.acts
        removed = tuple(whole.setup.keys[index] for index in gone)
        decided = replace(decided, decision=replace(decided.decision, removed=decided.decision.removed + removed))
        end_h = float(state.visits.time_h[-1]) if len(state.visits) else start.time_h
        outcomes.append(outcome_of(decided, verdicts, end_h, 0))
        if acts.finished:
            break
    return replace(whole if whole.rules.imported else state, acts=acts), outcomes


def _odd_cells(whole: CampaignState) -> dict[int, list[int]]:
    """For each round, the cells whose verdict may change in it."""
    verdicts, readings = whole.verdicts, whole.verdicts.readings
    if whole.rules.imported:
        excluded = [(0, index) for index, cell in enumerate(verdicts.cells) if cell.state == CellState.EXCLUDED]
        odd = excluded + [(c.upper_round, index) for index, c in enumerate(verdicts.cells) if c.upper_round is not None]
    else:
        level = whole.rules.level * np.array([cell.reference or np.inf for cell in verdicts.cells])
        is_plain = (
            readings.counts & (readings.cause == "") & (readings.efficiency > NEAR_THE_LEVEL * level[readings.cell])
        )
        odd = list(zip(readings.round[~is_plain].tolist(), readings.cell[~is_plain].tolist(), strict=True))
        odd += [(round_ + 1, index) for round_, index in odd]  # the round after may bring the cell back
    return _by_round(odd)


def _by_round(pairs: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    found = defaultdict(list)
    for round_, index in pairs:
        found[round_].append(index)
    return found


def _as_known_in(round_: int, verdicts: Verdicts) -> Verdicts:
    """Only the failures up to a round. A dense series has too many rounds to judge it anew after each."""
    cells = [
        replace(cell, state=CellState.ACTIVE) if (cell.upper_round or 0) > round_ else cell for cell in verdicts.cells
    ]
    return replace(verdicts, cells=tuple(cells))
