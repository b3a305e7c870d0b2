"""Thins the readings of a held cell into the points that are stored."""

import numpy as np

from db.rows import TrackedPoint

# A point is the mean over a tenth of the time since holding began, within these bounds. So a new run shows points at
# once, and a long one stays small.
SHORTEST_POINT_H = 1 / 3600
LONGEST_POINT_H = 10 / 60
# A point is closed early at a release, which may be the last, and at dusk or dawn. It needs this long for that, so that
# frequent polls or a flickering contact cannot flood the database.
ENOUGH_TO_CLOSE_H = 2 / 60


class PointAverager:
    """Each reading stands for the time that the cell was held since the one before."""

    def __init__(self, cell: str, now_h: float) -> None:
        self._cell = cell
        self._began_h = now_h
        self._counted_to_h = now_h
        self._last: tuple[float, float] | None = None
        self._delivering = False
        self._held_h = 0.0
        self._sums = np.zeros(4)  # of time, age, voltage and current, each weighted by its hours

    def begin(self, now_h: float) -> None:
        """The output has come on."""
        self._counted_to_h = now_h

    def add(self, now_h: float, age_h: float, voltage_v: float, current_a: float) -> list[TrackedPoint]:
        """Returns the points that are complete."""
        delivering = voltage_v * current_a < 0
        # A mean across dusk or dawn would look like a cell that had lost part of its power.
        points = self._close_early(now_h) if delivering != self._delivering else []
        self._delivering = delivering
        self._last = voltage_v, current_a
        self._count(now_h, age_h)
        return points + self._take() if self._held_h >= self._length_h(now_h) else points

    def end(self, now_h: float, age_h: float) -> list[TrackedPoint]:
        """The output has gone off. The last reading also stands for the time since."""
        self._count(now_h, age_h)
        return self._close_early(now_h)

    def _close_early(self, now_h: float) -> list[TrackedPoint]:
        return self._take() if self._held_h >= min(ENOUGH_TO_CLOSE_H, self._length_h(now_h) / 2) else []

    def _length_h(self, now_h: float) -> float:
        length_h = min(max((now_h - self._began_h) / 10, SHORTEST_POINT_H), LONGEST_POINT_H)
        return length_h - 1e-9  # two readings of 5 min make 10 min, whatever the rounding

    def _count(self, now_h: float, age_h: float) -> None:
        hours, self._counted_to_h = now_h - self._counted_to_h, now_h
        if self._last and hours > 0:
            self._held_h += hours
            self._sums += hours * np.array([now_h, age_h, *self._last])

    def _take(self) -> list[TrackedPoint]:
        if not self._held_h:
            return []
        time_h, age_h, voltage_v, current_a = (self._sums / self._held_h).tolist()
        point = TrackedPoint(self._cell, time_h, age_h, self._held_h, voltage_v, current_a)
        self._held_h = 0.0
        self._sums = np.zeros(4)
        return [point]
