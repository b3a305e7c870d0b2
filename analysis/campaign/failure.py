"""Whether one cell has failed, when, and whether that is settled.

Where a series crosses the level is found as for any file, in `analysis.cell.t80`. The rig's doubts are laid on top
here, by one rule: a step is not aging.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.arrays import Array, logarithm
from analysis.campaign.evidence import Evidence, Indices, Rules
from analysis.campaign.readings import ReadingTable
from analysis.campaign.reference import References
from analysis.campaign.shapes import has_shape_of_light
from analysis.campaign.steps import LIKELY_SIGMAS, STEP_SIGMAS, Steps, log_efficiency
from analysis.campaign.verdicts import Cause, Doubt
from analysis.cell.crossing import find_passage
from analysis.cell.noise import NOISY, wander
from analysis.cell.t80 import LifeFinder, Path

ROUNDS_FOR_A_DOUBT = 6  # at two rounds a day, that is longer than a weekend
# An act cannot be undone, and is considered for every cell after every round. So it allows for this much more than
# the wander from one round to the next. That also takes in the part which lasts for days.
WANDER_MARGIN = 1.5


@dataclass(frozen=True)
class Lifetime:
    """In rounds and in the cell's own age. With a `doubt`, the upper end is no more than the best guess.

    `step_round` is the round of the step that is waited for.
    """

    reference: float
    lower_round: int
    lower_h: float
    upper_round: int | None = None
    upper_h: float | None = None
    t80_h: float | None = None
    doubt: Doubt | None = None
    step_round: int | None = None


@dataclass(frozen=True, eq=False)
class _Account:
    """A cell's readings that count, and their rounds. The factors `low` and `high` bound what the evidence allows."""

    path: Path
    rounds: Indices
    low: Array
    high: Array


def standing_efficiency(table: ReadingTable, references: References, rules: Rules) -> Array:
    """The one efficiency that stands for each cell in each round.

    At time zero that is the median of the repeats. A reading below the level is measured again at once, and stands
    only if that confirms it.
    """
    efficiency = table.efficiency.copy()
    on_time = np.flatnonzero((references.round >= 0) & ~references.estimated)
    efficiency[references.round[on_time], on_time] = references.efficiency[on_time]
    reference = references.efficiency
    if rules.reference == "peak":
        reference = np.fmax(reference, np.fmax.accumulate(np.where(table.counts, efficiency, np.nan)))
    threshold = rules.level * reference
    return np.where(table.counts & (efficiency < threshold) & (table.repeated >= threshold), table.repeated, efficiency)


class FailureFinder:
    """A failure is settled if it holds under every account of the readings, and did not come by a recent step."""

    def __init__(self, evidence: Evidence, table: ReadingTable, references: References, rules: Rules) -> None:
        self._evidence = evidence
        self._table = table
        self._references = references
        self._rule = rules.failure_rule
        self._allow_for_wander = rules.allow_for_wander
        self.efficiency = standing_efficiency(table, references, rules)
        self._accounts = {cell: self._account(cell) for cell in np.flatnonzero(references.round >= 0).tolist()}
        paths = [account.path for account in self._accounts.values()]
        self._finder = LifeFinder(paths, self._rule, references.repeat_noise)

    def lifetime(self, cell: int, is_counted: bool) -> Lifetime:
        """A failure that the plan has counted is doubted no more, while it still stands."""
        found = self._judged(cell, self._accounts[cell])
        return replace(found, doubt=None, step_round=None) if is_counted and found.upper_h is not None else found

    def _account(self, cell: int) -> _Account:
        table, references = self._table, self._references
        first = references.round[cell]
        rounds = first + np.flatnonzero(table.counts[first:, cell])
        age_h = table.age_h[rounds, cell] - references.zero_h[cell]
        efficiency, low, high = self.efficiency[rounds, cell], table.low[rounds, cell], table.high[rounds, cell]
        initial = float(references.efficiency[cell])
        if references.estimated[cell]:
            low, high = low * np.exp(-references.error[cell]), high * np.exp(references.error[cell])
            rounds, age_h, efficiency = np.append(0, rounds), np.append(0.0, age_h), np.append(initial, efficiency)
            low, high = np.append(1.0, low), np.append(1.0, high)
        age_h[0] = 0.0 if not rounds[0] else age_h[0]
        return _Account(Path(age_h, efficiency, initial, self._rule.window or 1), rounds, low / low[0], high / high[0])

    def _judged(self, cell: int, account: _Account) -> Lifetime:
        path, rounds = account.path, account.rounds
        references = self._finder.references(path, self._rule.reference)
        margin = self._finder.margin(path, references)
        low, high = ((1 + margin) * bound - 1 for bound in (account.low, account.high))
        believed = self._finder.passage(path, margin)
        earliest = believed if (account.low == 1).all() else self._finder.passage(path, low)
        latest = believed if (account.high == 1).all() else self._finder.passage(path, high)
        # Noise and dips can put these in another order than their names say.
        accounts = earliest, believed, latest
        uppers = [each.upper for each in accounts if each.upper is not None]
        lower = min(each.lower for each in accounts)
        alive = Lifetime(float(references[lower]), int(rounds[lower]), float(path.age_h[lower]))
        if len(uppers) < len(accounts):
            if uppers:
                return replace(alive, doubt=self._why_unsure(cell, int(rounds[-1])))
            return replace(alive, doubt=None if latest.settled else Doubt.UNCONFIRMED)
        upper = max(uppers)
        step_round = self._step_to_wait_for(cell, account, high) if latest.settled else None
        is_settled = latest.settled and self._is_beyond_wander(path, high)
        return replace(
            alive,
            upper_round=int(rounds[upper]),
            upper_h=float(path.age_h[upper]),
            t80_h=believed.time_h,
            doubt=Doubt.STEP if step_round is not None else None if is_settled else Doubt.NOISE,
            step_round=step_round,
        )

    def _is_beyond_wander(self, path: Path, margin: Array) -> bool:
        """Whether the cell is under the level now, by more than the cells on this rig wander."""
        if not self._allow_for_wander:
            return True
        if margin[-1] >= 0 or self._wander < NOISY:
            return bool(margin[-1] < 0)
        found = find_passage(path.age_h, margin, WANDER_MARGIN * self._wander, path.window)
        return found.upper is not None and found.settled

    @cached_property
    def _wander(self) -> float:
        is_alive = self._table.counts & (self.efficiency > self._rule.level * self._references.efficiency / 2)
        return wander(np.where(is_alive, self.efficiency, np.nan))

    def _why_unsure(self, cell: int, round_: int) -> Doubt:
        """For a cell that has failed by one account of its readings, and not by another."""
        if self._table.cause[round_, cell] == Cause.CONTACT:
            return Doubt.CONTACT
        is_light_sure = self._table.low[round_, cell] == self._table.high[round_, cell]
        return Doubt.REFERENCE if self._references.estimated[cell] and is_light_sure else Doubt.LIGHT

    def _step_to_wait_for(self, cell: int, account: _Account, margin: Array) -> int | None:
        """The round of a recent step without which the cell would not have failed."""
        steps, rounds = self._steps, account.rounds
        if self._is_proved_shorted(cell, int(rounds[-1])):
            return None
        # An older campaign keeps its withdrawals on a sound rig, so its wander must seldom pass for a step.
        sigmas = LIKELY_SIGMAS if self._allow_for_wander else STEP_SIGMAS
        falls = steps.sudden(sigmas)[rounds, cell] & (steps.size[rounds, cell] < 0)
        falls[: max(rounds.size - ROUNDS_FOR_A_DOUBT, 1)] = False
        falls[1:2] &= not self._begins_by_aging(cell, rounds[:2])
        falls &= rounds > max(self._evidence.vouched_rounds, default=-1)
        if not falls.any():
            return None
        share = 1 + margin
        for place in np.flatnonzero(falls):
            expected = share[place - 1] * np.exp((steps.change - steps.size)[rounds[place], cell])
            share[place:] += expected - share[place]
        without = self._finder.passage(account.path, share - 1)
        return None if without.upper is not None and without.settled else int(rounds[falls.argmax()])

    def _begins_by_aging(self, cell: int, first_two: Indices) -> bool:
        """A first change is the start of the cell's own path, unless it stops the cell or is of the current alone."""
        visits, visit = self._evidence.visits, self._table.visit[first_two, cell]
        jsc, efficiency = (np.diff(logarithm(each[visit])) for each in (visits.jsc_ma_cm2, visits.efficiency))
        return bool(self._table.working[first_two[-1], cell]) and not has_shape_of_light(jsc, efficiency).any()

    def _is_proved_shorted(self, cell: int, round_: int) -> bool:
        status = self._evidence.visits.status[self._table.visit[round_, cell]]
        return status == "shorted" and self._evidence.isolated.get(round_, False)

    @cached_property
    def _steps(self) -> Steps:
        """Those that are left once the light and the contacts have explained what they can."""
        table = self._table
        return table.timeline.steps(log_efficiency(np.where(table.counts, table.efficiency * table.high, np.nan)))
