"""The time at which an efficiency series falls through a level."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from analysis.arrays import Array
from analysis.errors import InputError

DENSE_WINDOW = 5
RISE = 1.01  # a peak this far above the reference counts as a rise, where noise is smaller still


@dataclass(frozen=True)
class Crossing:
    """The lifetime lies in (lower_h, upper_h]. For a survivor, `upper_h` and `time_h` are None.

    `time_h` is interpolated, for display; fits use the interval.
    """

    reference: float
    lower_h: float
    upper_h: float | None = None
    time_h: float | None = None


@dataclass(frozen=True)
class SeriesLifetime:
    """T80 against the start and, if the cell first improved, Ts80 against its peak. Both count from time zero."""

    t80: Crossing
    ts80: Crossing | None
    peak_h: float | None
    window: int


def find_t80(time_h: ArrayLike, efficiency: ArrayLike, level: float = 0.8, window: int | None = None) -> SeriesLifetime:
    """Find where a series falls below `level` times its reference.

    The reference is the median of the first `window` readings, and a crossing must last `window` readings.
    """
    t, e = checked_series(time_h, efficiency)
    if not 0 < level < 1:
        raise InputError(f"the level is a fraction between 0 and 1, such as 0.8, not {level:g}")
    window = min(window or default_window(t), t.size)
    smooth = np.median(sliding_window_view(e, window), axis=1)
    if not smooth[0] > 0:
        raise InputError(f"the series starts at {smooth[0]:g}, so there is no efficiency to lose")
    t80 = _crossing(t, e, float(smooth[0]), level, window, 0)
    before = t.size if t80.upper_h is None else max(int(t.searchsorted(t80.upper_h)), 1)
    peak = int(smooth[:before].argmax())
    scatter = float(np.median(np.abs(np.diff(e[:before], 2)))) * 0.6 if window > 1 and before > 2 else 0.0
    if smooth[peak] <= max(RISE * smooth[0], smooth[0] + 3 * scatter):
        return SeriesLifetime(t80, None, None, window)
    ts80 = _crossing(t, e, float(smooth[peak]), level, window, peak)
    return SeriesLifetime(t80, ts80, float(t[peak + window // 2]), window)


def default_window(time_h: Array) -> int:
    """Five for a dense series, whose first five readings span under 5 % of it; else one."""
    if time_h.size <= 4 * DENSE_WINDOW:
        return 1
    return DENSE_WINDOW if time_h[DENSE_WINDOW - 1] - time_h[0] < 0.05 * (time_h[-1] - time_h[0]) else 1


def checked_series(time_h: ArrayLike, efficiency: ArrayLike) -> tuple[Array, Array]:
    """The readings that have a value, in time order."""
    t, e = np.asarray(time_h, dtype=float), np.asarray(efficiency, dtype=float)
    if t.ndim != 1 or t.shape != e.shape:
        raise InputError("a series needs as many times as efficiencies")
    t, e = t[np.isfinite(e)], e[np.isfinite(e)]
    if not t.size:
        raise InputError("the series has no readings")
    if not (np.isfinite(t) & (t >= 0)).all():
        raise InputError("times must be finite and not negative")
    order = np.argsort(t, kind="stable")
    return t[order], e[order]


def interpolate_crossing(good_h: float, good: float, bad_h: float, bad: float, threshold: float) -> float:
    share = (good - threshold) / (good - bad) if good > bad else 0.0
    return good_h + min(max(share, 0.0), 1.0) * (bad_h - good_h)


def _crossing(t: Array, e: Array, reference: float, level: float, window: int, start: int) -> Crossing:
    below = e < level * reference
    below[:start] = False
    lasting = sliding_window_view(below, window).all(axis=1)
    if not lasting.any():
        # Later than this, a crossing could not have lasted long enough to be seen.
        return Crossing(reference, float(t[-window]))
    bad = int(lasting.argmax())
    good_h, bad_h = float(t[bad - 1]), float(t[bad])
    at = interpolate_crossing(good_h, float(e[bad - 1]), bad_h, float(e[bad]), level * reference)
    return Crossing(reference, good_h, bad_h, at)
