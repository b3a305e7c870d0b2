"""Courses that a cell of the ideal lab can follow: its efficiency against exposure, as a share of the fresh cell's."""

from dataclasses import dataclass
from math import exp, expm1, inf, log

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class StretchedDecay:
    """Light soaking times a stretched exponential, which together pass 0.8 at `t80_h`."""

    t80_h: float
    beta: float = 1.3
    soak: float = 0.01

    def __call__(self, age_h: float) -> float:
        x = age_h / self.t80_h
        return self._soaked(x) * exp(-log(self._soaked(1.0) / 0.8) * x**self.beta)

    def _soaked(self, x: float) -> float:
        return 1 - self.soak * expm1(-((10 * x) ** 2))


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    """Straight lines between readings. The last value holds for ever."""

    time_h: NDArray[np.float64]
    efficiency: NDArray[np.float64]

    def __call__(self, age_h: float) -> float:
        return float(np.interp(age_h, self.time_h, self.efficiency) / self.efficiency[0])

    @property
    def t80_h(self) -> float:
        """Where the lines first fall through 0.8, or inf."""
        shares = self.efficiency / self.efficiency[0]
        below = np.flatnonzero(shares < 0.8)
        if not below.size:
            return inf
        around = [below[0], below[0] - 1]  # in rising order of share, as interp needs
        return float(np.interp(0.8, shares[around], self.time_h[around]))
