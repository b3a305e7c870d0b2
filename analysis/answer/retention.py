"""The efficiency that cells retain at one age, and through which figures they lost the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from analysis.answer.result import Change, Loss, Retained, Spread
from analysis.arrays import Array
from analysis.campaign.verdicts import Doubt
from analysis.dataset import SAME_ROUND, Cell

ONE_ROUND = 0.95  # survivors whose last readings lie this close to the common age were read in its round
NEAR_TWILIGHT = 0.25  # of the day or the night, whichever is shorter
LEAST_SHARE = 1e-3  # of a figure's first value. A dead cell's figures have no logarithm
MOVED = 1.1  # a resistance has moved if three cells in four have changed by this factor, and in the same direction


@dataclass(frozen=True, eq=False)
class AtAge:
    """The cells that tell what a group retains at an age: each one's per cent, and its weight.

    A cell that left unfailed before that age hands its weight to those that still worked then, as in Kaplan and
    Meier's estimate. Without that, the cells that failed early would count for more than their share.
    """

    age_h: float
    cells: Sequence[Cell]
    percent: Array
    weight: Array

    @classmethod
    def of(cls, cells: Iterable[Cell], age_h: float) -> "AtAge | None":
        """None unless the group was followed to that age."""
        by_age = sorted(_read(cells), key=_worked_h)
        if not by_age or _followed_h(by_age) < SAME_ROUND * age_h:
            return None
        kept, weight = [], 1.0
        for place, cell in enumerate(by_age):
            if (percent := retained_percent(cell, age_h)) is None:
                weight *= 1 + 1 / max(len(by_age) - place - 1, 1)
            else:
                kept.append((cell, percent, weight))
        own, percents, weights = zip(*kept, strict=True)
        return cls(age_h, own, np.array(percents), np.array(weights))

    def retained(self) -> Retained:
        spread = spread_of(self.percent, self.weight)
        left = sum(not _has_reached(cell, self.age_h) for cell in self.cells)
        gains = [gain for cell in self.cells if (gain := _dark_recovery(cell, self.age_h)) is not None]
        recovery = float(np.mean(gains)) if gains else None
        over_cycle = any(cell.cycle for cell in self.cells)
        return Retained(self.age_h, len(self.cells), spread.mean, spread.sd, spread.best, left, recovery, over_cycle)

    def loss(self) -> Loss | None:
        """Each cell's loss is shared out as the logarithms of its figures fell (Ang 2005, Energy Policy 33, 867–871).

        The fill factor takes what Jsc and Voc do not explain. None unless every cell has all three figures.
        """
        jsc, voc, ff = (self._first_and_last(name) for name in ("jsc_ma_cm2", "voc_v", "ff"))
        if not all(np.isfinite(each).all() and each[0].all() for each in (jsc, voc, ff)):
            return None
        whole, by_jsc, by_voc = np.log(np.maximum([self.percent / 100, jsc[1] / jsc[0], voc[1] / voc[0]], LEAST_SHARE))
        points_per_log = np.divide(100 - self.percent, whole, out=np.full(whole.size, -100.0), where=whole != 0)
        points = np.average(points_per_log * [by_jsc, by_voc, whole - by_jsc - by_voc], axis=1, weights=self.weight)
        jsc_points, voc_points, ff_points = points.tolist()
        return Loss(jsc_points, voc_points, ff_points, self._change("series_ohm_cm2"), self._change("shunt_ohm_cm2"))

    def _change(self, figure: str) -> Change | None:
        ends = self._first_and_last(figure)
        start, end = ends[:, (ends > 0).all(axis=0)]
        if not start.size:
            return None
        low, high = np.quantile(end / start, [0.25, 0.75]).tolist()
        return Change(float(np.median(start)), float(np.median(end)), moved=low > MOVED or high < 1 / MOVED)

    def _first_and_last(self, figure: str) -> Array:
        """A row of the cells' first values, and one of those at the age. NaN where a cell has none."""
        found = np.full((2, len(self.cells)), np.nan)
        for place, cell in enumerate(self.cells):
            values = getattr(cell.course, figure)
            if (known := np.isfinite(values)).any():
                found[:, place] = values[known][0], _at(cell, cell.course.age_h[known], values[known], self.age_h)
        return found


def retained_at(cells: Iterable[Cell], age_h: float) -> Retained | None:
    """Of one group's cells. None unless one of them was read at that age."""
    found = AtAge.of(cells, age_h)
    return found.retained() if found else None


def retained_percent(cell: Cell, age_h: float) -> float | None:
    """Between the readings around that age. A cell that failed and left before counts with its last reading.

    None for a cell that left unfailed, or is not that old yet.
    """
    if not (cell.initial and cell.course and (cell.failed or _has_reached(cell, age_h))):
        return None
    return 100 * _at(cell, cell.course.age_h, cell.course.efficiency, age_h) / cell.initial


def common_age_h(groups: Iterable[Sequence[Cell]]) -> float | None:
    """The latest age at which half of every group's cells were still read. None until cells have been read twice."""
    aged = [
        own for group in groups if (own := [cell for cell in _read(group) if len(cell.course) > 1 and _last_h(cell)])
    ]
    if not aged:
        return None
    age_h = min(min(median_high(map(_last_h, own)), _followed_h(own)) for own in aged)
    survivors_h = [_last_h(cell) for own in aged for cell in own if not cell.failed]
    return min([age_h, *(last_h for last_h in survivors_h if last_h >= ONE_ROUND * age_h)]) or None


def spread_of(values: Array, weight: Array | None = None) -> Spread:
    sd = float(np.sqrt(np.cov(values, aweights=weight))) if values.size > 1 else None
    return Spread(float(np.average(values, weights=weight)), sd, float(values.max()))


def _read(cells: Iterable[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.has_lifetime and cell.initial and cell.course]


def is_set_aside(cell: Cell) -> bool:
    """Whether its latest readings may be the rig's doing. Until that is settled, it counts only up to its fall."""
    return cell.doubt not in (None, Doubt.NOISE, Doubt.UNCONFIRMED, Doubt.REFERENCE)


def _last_h(cell: Cell) -> float:
    return cell.lower_h if is_set_aside(cell) else float(cell.course.age_h[-1])


def _followed_h(cells: Sequence[Cell]) -> float:
    """Once the last working cell has left, no cell stands for it: those that failed and are read on do not."""
    last_at_work = max(cells, key=_worked_h)
    return max(map(_last_h, cells)) if last_at_work.failed else _last_h(last_at_work)


def _worked_h(cell: Cell) -> float:
    """A failed cell may have been read on."""
    return _last_h(cell) if cell.upper_h is None else (cell.lower_h + cell.upper_h) / 2


def _has_reached(cell: Cell, age_h: float) -> bool:
    return _last_h(cell) >= SAME_ROUND * age_h


def _at(cell: Cell, ages_h: Array, values: Array, age_h: float) -> float:
    """Under a light cycle, ISOS asks for the mean over a cycle. That is the one that ends at this age."""
    if cell.cycle and _has_reached(cell, age_h):
        end_h = min(age_h, float(ages_h[-1]))
        slack_h = NEAR_TWILIGHT * float(np.diff(ages_h).min(initial=cell.cycle.period_h))  # rounds run a little late
        within = (ages_h > end_h + slack_h - cell.cycle.period_h) & (ages_h <= end_h + slack_h)
        if within.any():
            return float(values[within].mean())
    return float(np.interp(age_h, ages_h, values))


def _dark_recovery(cell: Cell, age_h: float) -> float | None:
    """The points gained from the last dusk to the next dawn. None unless the cell was read near both."""
    if not (cell.cycle and cell.initial and _has_reached(cell, age_h)):
        return None
    cycle, course = cell.cycle, cell.course
    night_h = cycle.period_h - cycle.light_h
    slack_h = NEAR_TWILIGHT * min(cycle.light_h, night_h)
    dawn_h = age_h + slack_h - (age_h + slack_h - cycle.dawn_h) % cycle.period_h
    apart_h = np.abs(course.age_h - np.array([[dawn_h - night_h], [dawn_h]]))
    if apart_h.min(axis=1).max() > slack_h:
        return None
    at_dusk, at_dawn = course.efficiency[apart_h.argmin(axis=1)]
    return float(100 * (at_dawn - at_dusk) / cell.initial)
