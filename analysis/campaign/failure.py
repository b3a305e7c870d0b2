"""Whether one cell has failed, when, and whether that is settled.

`Crossings` says where a cell's series crosses the level. `FailureFinder` lays the rig's doubts on top, by one rule:
a step is not aging.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.arrays import Array
from analysis.campaign.evidence import Evidence, Indices, Rules
from analysis.campaign.readings import Table
from analysis.campaign.reference import References
from analysis.campaign.steps import STEP_SIGMAS, Steps, log_efficiency
from analysis.campaign.verdicts import Cause, Doubt
from analysis.cell.crossing import Passage, find_passage
from analysis.cell.noise import relative_noise

ROUNDS_FOR_A_DOUBT = 6  # at two rounds a day, that is longer than a weekend
WAIT_SIGMAS = STEP_SIGMAS / 2  # waiting costs little, so a smaller step is enough for it
OWN_NOISE_READINGS = 40  # a shorter series borrows the noise of all cells
NOISY_PEAK = 0.005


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
class _Path:
    """A cell's readings that count. The margins are over the failure level, less one."""

    rounds: Indices
    age_h: Array
    reference: Array
    margin: Array
    low: Array
    high: Array

    def upto(self, round_: int) -> "_Path":
        count = max(int(self.rounds.searchsorted(round_, side="right")), 1)
        return _Path(*(column[:count] for column in vars(self).values()))


class Crossings:
    """Where a cell's series crosses the level. It knows nothing of the rig."""

    def __init__(self, table: Table, references: References, rules: Rules) -> None:
        self._table = table
        self._references = references
        self._rules = rules
        self._pooled_noise: dict[int, float] = {}

    def passage(self, path: _Path, margin: Array) -> Passage:
        """`margin` is one account of the path's readings."""
        noise = self._noise(path) if (margin < 0).any() else 0.0
        return find_passage(path.age_h, margin, noise, self._rules.confirm_rounds)

    def path(self, cell: int) -> _Path:
        table, references = self._table, self._references
        first = references.round[cell]
        rounds = first + np.flatnonzero(table.counts[first:, cell])
        age_h = table.age_h[rounds, cell] - references.zero_h[cell]
        value, repeated = table.efficiency[rounds, cell], table.repeated[rounds, cell]
        low, high = table.low[rounds, cell], table.high[rounds, cell]
        initial = references.efficiency[cell]
        if references.estimated[cell]:
            low, high = low * np.exp(-references.error[cell]), high * np.exp(references.error[cell])
            rounds, age_h = np.append(0, rounds), np.append(0.0, age_h)
            value, repeated, low, high = (np.append(1.0, each) for each in (value, repeated, low, high))
        age_h[0] = 0.0 if not rounds[0] else age_h[0]
        value[0] = repeated[0] = initial
        reference = self._peaks(value) if self._rules.reference == "peak" else np.full(value.size, initial)
        threshold = self._rules.level * reference
        # A reading below the level is measured again at once, and counts as below only if that confirms it.
        value = np.where((value < threshold) & (repeated >= threshold), repeated, value)
        share = value / threshold
        return _Path(rounds, age_h, reference, share - 1, share * low / low[0] - 1, share * high / high[0] - 1)

    def _peaks(self, value: Array) -> Array:
        """The highest efficiency so far. In a noisy series the highest single reading would overstate it."""
        if self._rules.allow_for_noise and relative_noise(value) > NOISY_PEAK:
            smooth = np.median(sliding_window_view(np.pad(value, (4, 0), mode="edge"), 5), axis=1)
            return np.maximum.accumulate(smooth)
        return np.maximum.accumulate(value)

    def _noise(self, path: _Path) -> float:
        if not self._rules.allow_for_noise:
            return 0.0
        alive = 1 + path.margin[path.margin > -0.5]
        if alive.size >= OWN_NOISE_READINGS:
            return max(relative_noise(alive), self._references.repeat_noise)
        upto = int(path.rounds[-1])
        if upto not in self._pooled_noise:
            table = self._table
            sound = table.working & (table.efficiency > 0.4 * self._references.efficiency)
            self._pooled_noise[upto] = relative_noise(np.where(sound, table.efficiency, np.nan)[: upto + 1])
        return max(self._pooled_noise[upto], self._references.repeat_noise)


class FailureFinder:
    """A failure is settled if it holds under every account of the readings, and did not come by a recent step."""

    def __init__(self, evidence: Evidence, table: Table, references: References, rules: Rules) -> None:
        self._evidence = evidence
        self._table = table
        self._references = references
        self._crossings = Crossings(table, references, rules)

    def lifetime(self, cell: int, counted_in: int | None) -> Lifetime:
        """A failure that the plan counted in a round keeps the interval that it had then, while it still stands."""
        path = self._crossings.path(cell)
        found = self._judged(cell, path)
        if counted_in is None or found.upper_h is None:
            return found
        then = self._judged(cell, path.upto(counted_in)) if counted_in < path.rounds[-1] else found
        return replace(then, doubt=None, step_round=None) if then.upper_h is not None else found

    def _judged(self, cell: int, path: _Path) -> Lifetime:
        believed = self._crossings.passage(path, path.margin)
        earliest, latest = (
            believed if np.array_equal(bound, path.margin) else self._crossings.passage(path, bound)
            for bound in (path.low, path.high)
        )
        # Noise and dips can put these in another order than their names say.
        accounts = earliest, believed, latest
        uppers = [each.upper for each in accounts if each.upper is not None]
        lower = min(each.lower for each in accounts)
        alive = Lifetime(float(path.reference[lower]), int(path.rounds[lower]), float(path.age_h[lower]))
        if len(uppers) < len(accounts):
            if uppers:
                return replace(alive, doubt=self._why_unsure(cell, int(path.rounds[-1])))
            return replace(alive, doubt=None if latest.settled else Doubt.UNCONFIRMED)
        upper = max(uppers)
        step_round = self._step_to_wait_for(cell, path)
        return replace(
            alive,
            upper_round=int(path.rounds[upper]),
            upper_h=float(path.age_h[upper]),
            t80_h=believed.time_h,
            doubt=Doubt.STEP if step_round is not None else None if latest.settled else Doubt.NOISE,
            step_round=step_round,
        )

    def _why_unsure(self, cell: int, round_: int) -> Doubt:
        """For a cell that has failed by one account of its readings, and not by another."""
        if self._table.cause[round_, cell] == Cause.CONTACT:
            return Doubt.CONTACT
        is_light_sure = self._table.low[round_, cell] == self._table.high[round_, cell]
        return Doubt.REFERENCE if self._references.estimated[cell] and is_light_sure else Doubt.LIGHT

    def _step_to_wait_for(self, cell: int, path: _Path) -> int | None:
        """The round of a recent step without which the cell would not have failed."""
        if self._is_proved_shorted(cell, int(path.rounds[-1])):
            return None
        steps, rounds = self._steps, path.rounds
        falls = steps.sudden(WAIT_SIGMAS)[rounds, cell] & (steps.size[rounds, cell] < 0)
        falls[: max(rounds.size - ROUNDS_FOR_A_DOUBT, 2)] = False  # a first change is the start of the cell's own path
        falls &= rounds > max(self._evidence.vouched_rounds, default=-1)
        if not falls.any():
            return None
        share = 1 + path.high
        for place in np.flatnonzero(falls):
            expected = share[place - 1] * np.exp((steps.change - steps.size)[rounds[place], cell])
            share[place:] += expected - share[place]
        without = self._crossings.passage(path, share - 1)
        return None if without.upper is not None and without.settled else int(rounds[falls.argmax()])

    def _is_proved_shorted(self, cell: int, round_: int) -> bool:
        status = self._evidence.visits.status[self._table.visit[round_, cell]]
        return status == "shorted" and self._evidence.isolated.get(round_, False)

    @cached_property
    def _steps(self) -> Steps:
        """Those that are left once the light and the contacts have explained what they can."""
        table = self._table
        return table.timeline.steps(log_efficiency(np.where(table.counts, table.efficiency * table.high, np.nan)))
