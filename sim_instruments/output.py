"""One source-measure output, as the cells feel it. The three families of source meter share it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sim_instruments.cell import Array
from sim_instruments.world import World

LEAD_OHM = 1.0
NOTHING = "nothing"  # a channel that no cell is on
MAINS_HZ = 50


@dataclass(frozen=True)
class Readings:
    """`voltage_v` is the true one, which differs from the set one where the current is `clamped`."""

    voltage_v: Array
    current_a: Array
    clamped: NDArray[np.bool_]


class Output:
    """`channel` is the cell that it is wired straight to, or None if its leads go to the switch."""

    def __init__(self, world: World, channel: str | None = None) -> None:
        self.world = world
        self.channel = channel
        self.level_v: float | None = None
        self._four_wire = False

    def drive(self, level_v: float | None, limit_a: float, four_wire: bool) -> None:
        """Keep this voltage on the terminals. None is off."""
        is_unchanged = level_v is None and self.level_v is None
        self.level_v = level_v
        self._four_wire = four_wire
        if self.channel is None:
            self.world.powered = level_v is not None
        if is_unchanged:
            return
        self.world.hold(level_v, self._lead_ohm, self.channel)
        if level_v is not None:
            self._record_abuse(level_v, level_v, limit_a)

    def measure(self, v: Array, limit_a: float, point_s: float) -> Readings:
        levels = v.tolist()
        self._record_abuse(min(levels), max(levels), limit_a)
        direction = (levels[-1] > levels[0]) - (levels[-1] < levels[0])
        curve, noise = self.world.measure(v, direction, self._lead_ohm, point_s=point_s, channel=self.channel)
        current = curve(v) + noise
        clamped = np.abs(current) > limit_a
        if np.count_nonzero(clamped):
            current = current.clip(-limit_a, limit_a)
            grid = np.linspace(min(v.min(), -1.5), max(v.max(), 1.5), 400)
            v = np.where(clamped, np.interp(current, curve(grid), grid), v)
        return Readings(v, current, clamped)

    @property
    def _lead_ohm(self) -> float:
        return 0.0 if self._four_wire else LEAD_OHM

    def _record_abuse(self, low_v: float, high_v: float, limit_a: float) -> None:
        world, physics = self.world, self.world.physics
        channels = world.connected if self.channel is None else {self.channel} - {NOTHING}
        for channel in channels:
            low, high = (-high_v, -low_v) if channel in world.inverted else (low_v, high_v)
            if low < physics.min_v - 1e-9 or high > physics.max_v + 1e-9:
                world.violate(f"{low:g} to {high:g} V on a cell")
        if channels and limit_a > physics.max_a * (1 + 1e-9):
            world.violate(f"output on with a compliance of {limit_a:g} A")
        if len(channels) > 1:
            world.violate(f"output on with the channels {sorted(channels)} in parallel")
        if self._four_wire and channels and self.channel is None and not world.sensed:
            world.violate("output on with a sense lead open")


@lru_cache(maxsize=256)
def range_for(value: float, ranges: tuple[float, ...], over_range: float = 1.05) -> float:
    return next((top for top in ranges if abs(value) <= over_range * top * (1 + 1e-9)), ranges[-1])


def point_seconds(delay_s: float, nplc: float, conversions: int = 4) -> float:
    """The 2400's timing, which stands in for the others'."""
    return delay_s + conversions * (nplc / MAINS_HZ + 0.185e-3) + 2.5e-3


def listed(table: Array, number_format: str, separator: str = ",") -> str:
    """Row by row."""
    return separator.join([number_format] * table.size) % tuple(table.ravel().tolist())
