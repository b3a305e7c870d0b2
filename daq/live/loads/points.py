"""Thins the readings of a held cell into the points that are stored."""

import numpy as np

from db.rows import TrackedPoint

# A point is the mean over two readings, one on each side of the peak, or over 5 min if that is longer. At first it
# spans only a tenth of the time since holding began, so that a new run shows points at once.
USUAL_POINT_H = 5 / 60
FIRST_POINT_H = 1 / 3600
SETTLING_H = 3 / 60  # after open circuit a cell reads high. Such readings are used only if no later one comes.
# A point is closed early for a round or a stop, and at dusk or dawn. It needs this long for that, so that quick rounds
# or a flickering contact cannot flood the database.
ENOUGH_TO_CLOSE_H = 2 / 60


class PointAverager:
    """Each reading stands for the time that the cell was held since the one before."""

    def __init__(self, cell: str, now_h: float, every_h: float) -> None:
        self._cell = cell
        self._longest_h = max(2 * every_h, USUAL_POINT_H)
        self._began_h = now_h
        self._counted_to_h = now_h
        self._settled_h = now_h
        self._unread_h = 0.0
        self._last: tuple[float, float] | None = None
        self._delivering = False
        self._held_h = 0.0
        self._sums = np.zeros(4)  # of time, age, voltage and current, each weighted by its hours

    def begin(self, now_h: float, has_rested: bool) -> None:
        """The output has come on. `has_rested` says that it was off for longer than a poll takes."""
        self._settled_h = now_h + SETTLING_H if has_rested else self._settled_h
        self._counted_to_h = now_h

    def add(self, now_h: float, age_h: float, voltage_v: float, current_a: float) -> list[TrackedPoint]:
        """Returns the points that are complete."""
        delivering = voltage_v * current_a < 0
        # A mean across dusk or dawn would look like a cell that had lost part of its power.
        points = self._close_early(now_h) if delivering != self._delivering else []
        self._delivering = delivering
        self._last = voltage_v, current_a
        self.interrupt(now_h)
        if now_h < self._settled_h:
            return points
        self._count(now_h, age_h)
        return points + self._take() if self._held_h >= self._length_h(now_h) else points

    def interrupt(self, now_h: float) -> None:
        """The cell has been held until now. The next reading will stand for that time."""
        self._unread_h += max(now_h - self._counted_to_h, 0.0)
        self._counted_to_h = now_h

    def close(self, now_h: float, age_h: float) -> list[TrackedPoint]:
        """No reading may come for long, so the last one also stands for the time that the cell was held since."""
        self._count(now_h, age_h)
        return self._close_early(now_h)

    def _close_early(self, now_h: float) -> list[TrackedPoint]:
        return self._take() if self._held_h >= min(ENOUGH_TO_CLOSE_H, self._length_h(now_h) / 2) else []

    def _length_h(self, now_h: float) -> float:
        length_h = min(max((now_h - self._began_h) / 10, FIRST_POINT_H), self._longest_h)
        return length_h - 1e-9  # two readings of 10 min make 20 min, whatever the rounding

    def _count(self, now_h: float, age_h: float) -> None:
        hours, self._unread_h = self._unread_h, 0.0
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
