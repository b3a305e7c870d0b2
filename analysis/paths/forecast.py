"""When one cell will cross the failure level, if it goes on losing as it did in the last half of its test.

On real perovskite cells no cleverer curve has done better; `benchmarks/real_forecasts.py` measures that.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import inf, sqrt
from typing import Any

import numpy as np
from scipy.special import stdtrit

from analysis.arrays import Array, Indices, median
from analysis.cell.stretched import FAR
from analysis.estimate import Estimate
from analysis.paths.history import FEWEST_POINTS, CellHistory, good_readings

# No reading shows what a cell does after the test. The limits allow its rate of loss to change by this factor either
# way. It was chosen on real cells, of which some slow down after a burn-in and others speed up after a plateau.
RATE_CHANGE = 4.0
STRETCHES = 12  # each gives the line one point, so that dense readings with wandering noise do not count as many
FEWEST_STRETCHES = 4  # a line through fewer cannot tell its own error


@dataclass(frozen=True)
class Forecast:
    """A cell's forecast lifetime. It is an extrapolation.

    Parameters
    ----------
    estimate : Estimate or None
        In hours from time zero, with 95 % limits. Without an upper limit, `lower` is only the age that was reached.
    reason : str or None
        Why there is no forecast, no upper limit, or only a bound.

    Examples
    --------
    >>> Forecast(None, "it has failed").as_json()
    {'forecast': None, 'forecast_reason': 'it has failed'}
    """

    estimate: Estimate | None
    reason: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Plain values, as the commands print them for each device."""
        return {"forecast": asdict(self.estimate) if self.estimate else None, "forecast_reason": self.reason}


@dataclass(frozen=True)
class Trend:
    """The line through a cell's efficiency in the last half of its test, in shares of its reference.

    At `age_h` it lies `height` above the level, and it falls by `rate` each hour. The margins are for noise, at 95 %.
    """

    age_h: float
    height: float
    height_margin: float
    rate: float
    rate_margin: float

    def lives_h(self, trials: int = 1) -> tuple[float, float, float]:
        """When it reaches the level: at its rate, at the soonest and at the latest. Noise averages out over trials."""
        height_margin, rate_margin = self.height_margin / sqrt(trials), self.rate_margin / sqrt(trials)
        return (
            self._reaches_h(self.height, self.rate),
            self._reaches_h(self.height - height_margin, (self.rate + rate_margin) * RATE_CHANGE),
            self._reaches_h(self.height + height_margin, (self.rate - rate_margin) / RATE_CHANGE),
        )

    def _reaches_h(self, height: float, rate: float) -> float:
        return self.age_h + max(height, 0.0) / rate if rate > 0 else inf


def forecast_cells(cells: Sequence[CellHistory], level: float) -> dict[str, Forecast]:
    """A forecast for every cell, by name, from its own readings alone; or the reason why it has none."""
    return {cell.name: _forecast(cell, level) for cell in cells}


def _forecast(cell: CellHistory, level: float) -> Forecast:
    if cell.failed:
        return Forecast(None, "it has failed")
    trend = trend_of(cell, level)
    if trend is None:
        return Forecast(None, f"a forecast needs {FEWEST_POINTS} readings or more")
    if trend.rate + trend.rate_margin < 0:
        return Forecast(None, "its efficiency is not falling")
    value, lower, upper = trend.lives_h()
    # A cell that hardly falls may be on a plateau that ends tomorrow, so a bare lower limit is only its age.
    if value > FAR * trend.age_h:
        reason = "too little fall shows to place it within ten times the length of the test, so there is only a bound"
        return Forecast(Estimate(None, trend.age_h, None), reason)
    if upper > FAR**2 * trend.age_h:
        return Forecast(Estimate(value, trend.age_h, None), "the fall may be only noise, so it has no upper limit")
    return Forecast(Estimate(value, lower, upper))


def trend_of(cell: CellHistory, level: float) -> Trend | None:
    """Theil and Sen's line, which spikes and dropouts do not move. None where the readings are too few."""
    age_h, share = good_readings(cell, level)
    if age_h.size < FEWEST_POINTS:
        return None
    first = min(int(age_h.searchsorted(age_h[-1] / 2)), age_h.size - FEWEST_STRETCHES)
    age_h, share = age_h[first:], share[first:]
    if age_h[-1] <= age_h[0]:
        return None
    stretch = _stretches(age_h)
    ahead_h, height = _medians(age_h, stretch) - cell.lower_h, _medians(share - level, stretch)
    spans_h, rises = ahead_h[:, None] - ahead_h, height[:, None] - height
    if not spans_h.any():
        return None
    slope = median(rises[spans_h > 0] / spans_h[spans_h > 0])
    now = median(height - slope * ahead_h)

    # The margins are those of least squares, with the scatter about this line.
    points, squares = ahead_h.size, float(ahead_h.var()) * ahead_h.size
    noise = sqrt(((height - now - slope * ahead_h) ** 2).sum() / (points - 2)) * float(stdtrit(points - 2, 0.975))
    return Trend(
        age_h=float(cell.lower_h),
        height=now,
        height_margin=noise * sqrt(1 / points + ahead_h.mean() ** 2 / squares),
        rate=-slope,
        rate_margin=noise / sqrt(squares),
    )


def _stretches(age_h: Array) -> Indices:
    """Numbers the readings by stretches of equal time, or of equal count where they come in a few bursts."""
    stretch = np.minimum((age_h - age_h[0]) / (age_h[-1] - age_h[0]) * STRETCHES, STRETCHES - 1).astype(np.intp)
    if np.count_nonzero(np.bincount(stretch)) < FEWEST_STRETCHES:
        return np.arange(age_h.size) * STRETCHES // age_h.size
    return stretch


def _medians(values: Array, stretch: Indices) -> Array:
    counts = np.bincount(stretch)
    counts = counts[counts > 0]
    ordered, starts = values[np.lexsort((values, stretch))], counts.cumsum() - counts
    return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
