"""Whether one cell has failed, when, and whether that is settled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.arrays import Array, Mask
from analysis.campaign.common_movement import FIRST_STEP, JSC_SHARE
from analysis.campaign.evidence import Evidence, Indices, Rules
from analysis.campaign.readings import Table
from analysis.campaign.reference import References
from analysis.campaign.steps import logarithm, scatter, steps_of
from analysis.campaign.verdicts import Cause, Doubt
from analysis.cell.crossing import Passage, find_passage
from analysis.cell.noise import relative_noise

TOGETHER = 3  # so many cells, if they are most of those read, are "many"
TOGETHER_ROUNDS = 6  # how long their fall must last to be believed: longer than a weekend
ABRUPT = 0.04  # a loss beyond the cell's trend and noise
OWN_NOISE_READINGS = 40  # a shorter series borrows the noise of all cells
NOISY_PEAK = 0.005


@dataclass(frozen=True)
class Lifetime:
    """In rounds and in the cell's own age. With a `doubt`, the upper end is no more than the best guess."""

    reference: float
    lower_round: int
    lower_h: float
    upper_round: int | None = None
    upper_h: float | None = None
    t80_h: float | None = None
    doubt: Doubt | None = None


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


class FailureFinder:
    """Holds what the cells' verdicts share, and works it out only if some cell is near its level."""

    def __init__(self, evidence: Evidence, table: Table, references: References, rules: Rules) -> None:
        self._table = table
        self._references = references
        self._rules = rules
        self._vouched_round = max(evidence.vouched_rounds, default=-1)
        self._pooled_noise: dict[int, float] = {}

    def lifetime(self, cell: int, counted_in: int | None) -> Lifetime:
        """A failure that the plan counted in a round keeps the interval that it had then, while it still stands."""
        path = self._path(cell)
        found = self._judged(cell, path)
        if counted_in is None or found.upper_h is None:
            return found
        then = self._judged(cell, path.upto(counted_in)) if counted_in < path.rounds[-1] else found
        return replace(then, doubt=None) if then.upper_h is not None else found

    def _path(self, cell: int) -> _Path:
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

    def _judged(self, cell: int, path: _Path) -> Lifetime:
        noise = self._noise(path) if (path.low < 0).any() else 0.0

        def passage(margin: Array) -> Passage:
            return find_passage(path.age_h, margin, noise, self._rules.confirm_rounds)

        believed = passage(path.margin)
        earliest = believed if np.array_equal(path.low, path.margin) else passage(path.low)
        latest = believed if np.array_equal(path.high, path.margin) else passage(path.high)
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
        return replace(
            alive,
            upper_round=int(path.rounds[upper]),
            upper_h=float(path.age_h[upper]),
            t80_h=believed.time_h,
            doubt=self._doubt_of_rig(cell, path, latest) or (None if latest.settled else Doubt.NOISE),
        )

    def _why_unsure(self, cell: int, round_: int) -> Doubt:
        """For a cell that has failed by one account of its readings, and not by another."""
        if self._table.cause[round_, cell] == Cause.CONTACT:
            return Doubt.CONTACT
        is_light_sure = self._table.low[round_, cell] == self._table.high[round_, cell]
        return Doubt.REFERENCE if self._references.estimated[cell] and is_light_sure else Doubt.LIGHT

    def _doubt_of_rig(self, cell: int, path: _Path, passage: Passage) -> Doubt | None:
        """A fall that the rig could have caused waits for later rounds, or for the operator's word."""
        first_below = passage.lower + 1 + int((path.high[passage.lower + 1 :] < 0).argmax())
        round_ = int(path.rounds[first_below])
        later = path.rounds.size - 1 - first_below
        if round_ <= self._vouched_round or later >= TOGETHER_ROUNDS:
            return None
        fell = self._abrupt_falls[round_]
        if fell[cell] and fell.sum() >= TOGETHER and 2 * fell.sum() > self._table.counts[round_].sum():
            return Doubt.TOGETHER
        is_confirmed = later and path.high[-1] < 0
        if not is_confirmed and self._unwitnessed_dimming[round_, cell]:
            return Doubt.LIGHT
        return None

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

    @cached_property
    def _log_efficiency(self) -> Array:
        table = self._table
        floor = 0.01 * self._references.efficiency  # a dead cell's zero has no logarithm
        return logarithm(np.where(table.counts, np.maximum(table.efficiency, floor), np.nan))

    @cached_property
    def _no_photodiode(self) -> Mask:
        return np.isnan(self._table.light.photodiode)[:, None]

    @cached_property
    def _abrupt_falls(self) -> Mask:
        steps = steps_of(self._log_efficiency, self._table.age_h)
        beyond_trend = steps.has_trend & (steps.surprise < -ABRUPT - 2 * scatter(steps.size))
        return beyond_trend | (self._no_photodiode & (steps.change < -FIRST_STEP))

    @cached_property
    def _unwitnessed_dimming(self) -> Mask:
        """A sudden loss of photocurrent, with no photodiode to say that the lamp did not flicker just then."""
        table = self._table
        jsc = steps_of(table.log_jsc, table.age_h)
        efficiency = steps_of(self._log_efficiency, table.age_h)
        dimmed = (jsc.surprise < -ABRUPT / 2) & (jsc.size < JSC_SHARE * efficiency.size)
        return self._no_photodiode & (dimmed | (table.dark & table.counts))
