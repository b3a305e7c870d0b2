"""What a step is: a change from one reading to the next that the cell's own path does not explain.

Tables here have a row for each round and a column for each cell. NaN is a missing reading.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.arrays import Array, Mask, logarithm, median, row_medians
from analysis.campaign.evidence import Indices
from analysis.cell.noise import MAD_TO_SIGMA

SMALLEST_STEP = 0.03  # less than this is not told from aging, whatever the noise
STEP_SIGMAS = 4.0
LIKELY_SIGMAS = 3.0  # enough where a mistake costs only a wait, or where other cells have stepped too
FIRST_STEP = 0.10  # in the first interval there is no trend, and a burn-in can take this much
LARGEST_BEND = 2 * FIRST_STEP  # the most that a cell's own path strays from what was expected of it
TREND_SLACK = 1.5  # aging may speed up by this factor from one round to the next, or stop
TREND_ERROR = 0.01
FEWEST_FOR_SCATTER = 8  # rounds
EARLY_SCATTER = 0.02  # what is assumed until there are that many
SAME_PHASE = 1 / 24  # of a light cycle
BACK = 0.3  # a step has gone away once all but this share of it has


@dataclass(frozen=True, eq=False)
class Steps:
    """Each reading against the cell's one before.

    `change` is the whole difference, `size` is what the cell's trend leaves of it, and `surprise` is what no plausible
    change of that trend explains. A cell's first change has no trend. One that `goes_on` at its pace in the next
    reading was a bend in the path.
    """

    change: Array
    size: Array
    surprise: Array
    has_trend: Mask
    goes_on: Mask

    @cached_property
    def noise(self) -> Array:
        """Each cell's standard deviation of `size`: that of all cells, unless its own is larger."""
        sizes = np.where(self.has_trend, self.size, np.nan)
        if np.isfinite(sizes).any(axis=1).sum() < FEWEST_FOR_SCATTER:
            return np.full(sizes.shape[1], EARLY_SCATTER)
        has_enough = np.isfinite(sizes).sum(axis=0) >= FEWEST_FOR_SCATTER
        own = np.where(has_enough, MAD_TO_SIGMA * row_medians(np.abs(sizes).T), 0.0)
        return np.maximum(own, scatter(sizes))

    def sudden(self, sigmas: float = STEP_SIGMAS) -> Mask:
        """For a table of logarithms: the steps, up or down, that are clear of the noise."""
        return (np.abs(self.surprise) > self.limit(sigmas)) & ~self.goes_on

    def limit(self, sigmas: float = STEP_SIGMAS) -> Array:
        """The least surprise that is a step."""
        return np.where(self.has_trend, np.maximum(SMALLEST_STEP, sigmas * self.noise), LARGEST_BEND)


@dataclass(frozen=True, eq=False)
class _Neighbours:
    """For each reading, the places of its cell's previous and following one, and of the one that gives its trend."""

    previous: Indices
    following: Indices
    earlier: Indices
    span_h: Array


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each reading's age, and each round's campaign time. `cycle_h` is the period of a light cycle."""

    age_h: Array
    start_h: Array
    cycle_h: float | None = None

    def steps(self, values: Array) -> Steps:
        """A cell's trend is the pace of its last three changes. Under a light cycle, those at the same time of day."""
        near = self._neighbours(np.isfinite(values))
        change, span_h = values - _taken(values, near.previous), near.span_h
        rate = change / span_h
        last = _taken(rate, near.earlier)
        second = _taken(last, near.earlier)
        third = _taken(second, near.earlier)
        # The middle one of three rates is not misled by an earlier step.
        middle = np.maximum(np.minimum(last, second), np.minimum(np.maximum(last, second), third))
        smaller = np.where(np.abs(second) < np.abs(last), second, last)
        trend = np.where(np.isnan(middle), smaller, middle)
        expected = trend * span_h
        expected[np.isnan(expected)] = 0.0
        plausible = np.clip(change, TREND_SLACK * np.minimum(expected, 0), TREND_SLACK * np.maximum(expected, 0))
        surprise = change - plausible
        # A trend that has merely stopped is no step the other way.
        lowest, highest = np.minimum(surprise, change) - TREND_ERROR, np.maximum(surprise, change) + TREND_ERROR
        return Steps(
            change=change,
            size=np.clip(change - expected, lowest, highest),
            surprise=surprise,
            has_trend=np.isfinite(trend),
            goes_on=TREND_SLACK * _taken(rate, near.following) * rate > rate**2,
        )

    def _neighbours(self, known: Mask) -> _Neighbours:
        """Most figures are known for the same readings, so this is worked out once for all of those."""
        if (key := known.tobytes()) not in self._neighbours_of:
            previous, from_the_end = previous_rows(known), previous_rows(known[::-1])[::-1]
            following = np.where(from_the_end < 0, -1, len(known) - 1 - from_the_end)
            earlier = np.broadcast_to(self._a_cycle_ago[:, None], known.shape) if self.cycle_h else previous
            span_h = self.age_h - at_rows(self.age_h, previous)
            span_h[span_h <= 0] = np.nan
            self._neighbours_of[key] = _Neighbours(_places(previous), _places(following), _places(earlier), span_h)
        return self._neighbours_of[key]

    @cached_property
    def _neighbours_of(self) -> dict[bytes, _Neighbours]:
        return {}

    @cached_property
    def _a_cycle_ago(self) -> Indices:
        """For each round, the latest one of an earlier cycle that began at the same time of it; −1 if there is none."""
        assert self.cycle_h
        found = np.full(self.start_h.size, -1)
        for cycles in range(round(1 / SAME_PHASE), 0, -1):  # the fewest cycles back come last, and stay
            wanted_h = self.start_h - cycles * self.cycle_h
            nearest = np.rint(np.interp(wanted_h, self.start_h, np.arange(found.size))).astype(np.intp)
            found = np.where(np.abs(self.start_h[nearest] - wanted_h) <= SAME_PHASE * self.cycle_h, nearest, found)
        return found


def previous_rows(known: Mask) -> Indices:
    """For each entry, the last earlier row in which its column is known; −1 if there is none."""
    rows = np.full(known.shape, -1)
    rows[1:] = np.where(known[:-1], np.arange(len(known) - 1)[:, None], -1)
    return np.maximum.accumulate(rows, axis=0)


def at_rows(values: Array | Indices | Mask, rows: Indices) -> Array:
    """Each column's values in these rows. Row −1 gives NaN."""
    return _taken(values, _places(rows))


def _places(rows: Indices) -> Indices:
    """In the flattened table."""
    return np.maximum(rows * rows.shape[1] + np.arange(rows.shape[1]), -1)


def _taken(values: Array | Indices | Mask, places: Indices) -> Array:
    return np.append(values, np.nan).take(places)


def scatter(values: Array) -> float:
    """A standard deviation about zero that a few large values do not disturb."""
    known = values[np.isfinite(values)]
    return MAD_TO_SIGMA * median(np.abs(known)) if known.size else 0.0


def log_efficiency(efficiency: Array) -> Array:
    """A dead cell's zero has no logarithm, so it is given a hundredth of the best reading."""
    return logarithm(np.maximum(efficiency, 0.01 * np.nanmax(efficiency, initial=0.0)))
