"""When one cell's path will cross the failure level."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import log
from typing import Any

import numpy as np

from analysis.arrays import Array, Indices, saturating
from analysis.cell.stretched import FAR
from analysis.estimate import Estimate
from analysis.paths import draws
from analysis.paths.history import FEWEST_POINTS, CellHistory, points_of
from analysis.paths.shapes import POWER, SETTLING_RATE, PathFits, fit_paths, normalised

# No readings show what a path does after them. So the "reach", log(lifetime / age), is never taken as better known than
# to a factor whose logarithm has these standard deviations. They are set so that shapes outside the family are covered.
SOONER_SPREAD = 0.255
LATER_SPREAD = 0.195
CURVE_WIDENING = 0.04  # a curved path often ends up slower than its power says, so later grows by this much of |log p|
# Correlated noise hides a bend, so the spreads grow by these shares of the correlation.
WANDER_SOONER = 0.4
WANDER_LATER = 0.6
# In the first weeks, a fall that slows may be a burn-in and nothing more. So later grows by up to this much until then.
YOUNG_WIDENING = 0.5
YOUNG_H = 900.0
LOG_FAR = log(FAR)
LOG_HORIZON = log(100.0)  # a time beyond this many test lengths is no longer given as a number
LOG_BOUND = log(5.0)  # with no upper limit, the lower one is at most this many test lengths: a flat path can still turn
TOO_FAR = "it lies beyond ten times the length of the test"

# Streams of draws.
LOSS, END = range(2)


@dataclass(frozen=True)
class Forecast:
    """A cell's forecast lifetime.

    Parameters
    ----------
    estimate : Estimate or None
        In hours from time zero, with 95 % limits. Where the readings give only a bound, only `lower` is set.
    reason : str or None
        Why there is no forecast or only a bound, or a warning that it lies far beyond the test.

    Examples
    --------
    >>> Forecast(None, "it has failed").as_json()
    {'forecast': None, 'forecast_reason': 'it has failed'}
    """

    estimate: Estimate | None
    reason: str | None = None

    def as_json(self) -> dict[str, Any]:
        return {"forecast": asdict(self.estimate) if self.estimate else None, "forecast_reason": self.reason}


def forecasts_of(fits: PathFits, level: float, good_until_h: Array) -> list[Forecast]:
    """Each from the cell's own readings alone."""
    reach = draws.limits(drawn_reach(fits, level, normalised(fits.log_prior + fits.log_likelihood)))
    least = reach[:, :1] * late_factor(fits, draws.LIMIT_SCORES)
    reach[:, 1] = np.minimum(reach[:, 1], least[:, 1])
    reach[:, 2] = np.maximum(reach[:, 2], least[:, 2])
    return [_forecast(*each) for each in zip(reach, fits.end_h[:, 0], good_until_h, strict=True)]


def late_factor(fits: PathFits, scores: Array) -> Array:
    """What an unforeseen change of shape does to each cell's reach, at these normal scores."""
    youth = np.maximum(1 - fits.end_h / YOUNG_H, 0.0) ** 2
    later = LATER_SPREAD + CURVE_WIDENING * fits.curvature + YOUNG_WIDENING * youth * fits.slowing
    later *= 1 + WANDER_LATER * fits.correlation
    sooner = SOONER_SPREAD * (1 + WANDER_SOONER * fits.correlation)
    return np.exp(np.where(scores < 0, sooner, later) * scores)


def drawn_reach(fits: PathFits, level: float, chances: Array, count: int = draws.DRAWS, noise: float = 1.0) -> Array:
    """Draws of each cell's reach, given the `chances` of the shapes. `noise` scales the errors within a shape."""
    shapes = draws.chosen(chances, draws.even(count))
    return _reach(fits, level, shapes, noise * draws.normal(LOSS, count), noise * draws.normal(END, count))


def _reach(fits: PathFits, level: float, shapes: Indices, loss_error: Array, end_error: Array) -> Array:
    """Infinite where the path never gets to the level. The errors are in standard deviations."""
    at = shapes + POWER.size * np.arange(shapes.shape[0])[:, None]
    loss = fits.loss.take(at) + loss_error * fits.loss_sd.take(at)
    gap = fits.end.take(at) - level + loss_error * fits.end_with_loss.take(at)
    # The reference was itself measured, and its error moves the level.
    gap += end_error * np.sqrt(fits.end_sd.take(at) ** 2 + (level * fits.noise) ** 2)
    early, power = fits.early_to_come.take(at), POWER[shapes]

    def falling_by(gap: Array, loss: Array) -> Array:
        return np.where(gap > 0, np.where(loss > 0, np.log1p(gap / loss) / power, np.inf), 0.0)

    # What is left of the early change either comes at once, which is right for a distant crossing, or keeps its
    # present pace, which is right for a near one. Both overstate it, so the one with the smaller effect is nearer.
    distant = falling_by(gap + early, loss)
    near = falling_by(gap, loss - early * SETTLING_RATE[shapes] / power)
    return np.where(early < 0, np.maximum(distant, near), np.minimum(distant, near))


def _forecast(reach: Array, end_h: float, good_until_h: float) -> Forecast:
    value, lower, upper = reach
    if lower == np.inf:
        return Forecast(None, "its efficiency is not falling")

    def hours(reach: float) -> float:
        return float(max(end_h * np.exp(reach), good_until_h))

    if upper < LOG_HORIZON:
        return Forecast(Estimate(hours(value), hours(lower), hours(upper)), TOO_FAR if value > LOG_FAR else None)
    lower_h = hours(min(lower, LOG_BOUND))
    if value > LOG_HORIZON:
        return Forecast(Estimate(None, lower_h, None), "too little lasting fall shows, so there is only a bound")
    reason = f"{TOO_FAR}, with no upper limit" if value > LOG_FAR else "the fall may yet stop, so it has no upper limit"
    return Forecast(Estimate(hours(value), lower_h, None), reason)


@saturating
def forecast_cells(cells: Sequence[CellHistory], level: float) -> dict[str, Forecast]:
    """A forecast for every cell, by name, or the reason why it has none."""
    too_few = Forecast(None, f"a forecast needs {FEWEST_POINTS} readings or more")
    found = {cell.name: Forecast(None, "it has failed") if cell.failed else too_few for cell in cells}
    if series := {cell: points for cell in cells if not cell.failed and (points := points_of(cell, level))}:
        forecasts = forecasts_of(fit_paths(list(series.values())), level, np.array([cell.lower_h for cell in series]))
        found |= {cell.name: forecast for cell, forecast in zip(series, forecasts, strict=True)}
    return found
