"""Where values lie on an axis. Pages and files both place them by these functions."""

from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from analysis.arrays import Array
from daq.report.groups import Group
from daq.report.looks import Look, Marker
from daq.report.plot import Axis, Numbers, Plot, Points, Scale

PERCENT_TICKS = (0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 99)
BOX_WIDTH = 0.34  # where each category has a place of width 1
MOST_LETTERS = 24  # that fit side by side under a narrow plot
LOG_MARGIN = 1.25  # the factor of free space at each end of a logarithmic axis


def placed(values: Numbers, axis: Axis) -> Array:
    """Coordinates, with NaN for what the axis cannot show. A logarithmic axis is left to the library that draws."""
    numbers = np.asarray(values, dtype=float)
    if axis.scale == Scale.LINEAR:
        return np.where(np.isfinite(numbers), numbers, np.nan)
    if axis.scale == Scale.LOG:
        return np.where(np.isfinite(numbers) & (numbers > 0), numbers, np.nan)
    share = np.where((numbers > 0) & (numbers < 100), numbers / 100, np.nan)
    if axis.scale == Scale.WEIBULL:
        return np.log(-np.log1p(-share))
    return np.array([NormalDist().inv_cdf(each) if each > 0 else np.nan for each in share])


def ticks(axis: Axis) -> tuple[Array, list[str]] | None:
    """Places and words, or None where the library's own will do."""
    if axis.categories:
        return np.arange(len(axis.categories), dtype=float), list(axis.categories)
    if axis.scale == Scale.LINEAR or axis.limits is None:
        return None
    low, high = axis.limits
    values = _log_ticks(low, high) if axis.scale == Scale.LOG else PERCENT_TICKS
    inside = [value for value in values if low <= value <= high]
    return placed(inside, axis), [f"{value:,.0f}" if 1e3 <= value < 1e8 else f"{value:.3g}" for value in inside]


def bars(points: Points, plot: Plot) -> tuple[Array, Array]:
    """The intervals of some points as one broken line. An open end runs to the edge of the plot."""
    x, y = placed(points.x, plot.x), placed(points.y, plot.y)
    gap = np.full(x.size, np.nan)
    across, up = [np.zeros(0)], [np.zeros(0)]
    if points.lower is not None and points.upper is not None and points.quartiles:
        low, first, third, high = (cut(each, plot.y) for each in (points.lower, *points.quartiles, points.upper))
        left, right = x - BOX_WIDTH / 2, x + BOX_WIDTH / 2
        # The box, its median, and its two whiskers.
        across.append(np.column_stack([left, right, right, left, left, gap]).ravel())
        up.append(np.column_stack([first, first, third, third, first, gap]).ravel())
        across.append(np.column_stack([left, right, gap, x, x, gap, x, x, gap]).ravel())
        up.append(np.column_stack([y, y, gap, low, first, gap, third, high, gap]).ravel())
    elif points.lower is not None and points.upper is not None:
        across.append(np.column_stack([x, x, gap]).ravel())
        up.append(np.column_stack([cut(points.lower, plot.y), cut(points.upper, plot.y), gap]).ravel())
    if points.x_lower is not None and points.x_upper is not None:
        across.append(np.column_stack([cut(points.x_lower, plot.x), cut(points.x_upper, plot.x), gap]).ravel())
        up.append(np.column_stack([y, y, gap]).ravel())
    return np.concatenate(across), np.concatenate(up)


def cut(ends: Numbers, axis: Axis) -> Array:
    """The ends of intervals, placed within the axis's limits."""
    numbers = np.asarray(ends, dtype=float)
    return placed(np.clip(numbers, *axis.limits) if axis.limits else numbers, axis)


def log_axis(title: str, column: str, values: Iterable[float | None]) -> Axis:
    """A logarithmic axis with room for these values."""
    shown = [value for value in values if value and 0 < value < np.inf] or [1.0]
    return Axis(title, column, Scale.LOG, (min(shown) / LOG_MARGIN, max(shown) * LOG_MARGIN))


def group_axis(groups: Sequence[Group]) -> tuple[Axis, list[Points]]:
    """A place for each group. Where their names would not fit under it they are numbered, with keys for the legend."""
    names, keys = [group.name for group in groups], []
    if len(names) * max(map(len, names)) > MOST_LETTERS:
        names = [str(number) for number in range(1, len(groups) + 1)]
        for number, group in zip(names, groups, strict=True):
            look = Look(group.look.colour, marker=Marker.SQUARE)
            keys.append(Points(f"{number}: {group.name}", (), (), look, group=group.name))
    return Axis("", "place", limits=(-0.55, len(groups) - 0.45), categories=names), keys


def _log_ticks(low: float, high: float) -> list[float]:
    """Round values, as many as the span has room for."""
    span = np.log10(high) - np.log10(low)
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if span < 0.5 else (1, 2, 3, 5, 7) if span < 1 else (1, 2, 5)
    decades = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1, 1 + int(span // 6))
    return [step * 10.0**decade for decade in decades for step in (steps if span < 2.5 else (1,))]
