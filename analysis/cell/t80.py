"""T80 and Ts80 of one efficiency series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from analysis.arrays import Array, Mask
from analysis.cell.crossing import Passage, dark_spells, find_passage
from analysis.cell.noise import relative_noise
from analysis.errors import InputError

DENSE_WINDOW = 5
DENSE_STEP_H = 1.0  # readings closer than this come from a logger, whose single rows cannot be trusted
# Only readings this close to the start may help to fix the efficiency at time zero.
START_H = 1.0
START_SHARE = 0.01
RISE = 1.01  # a peak this far above the reference counts as a rise, where noise is smaller still
# Of what a cell gives later. Light soaking may double an efficiency, but a start under a fifth of it was in the dark.
DARK_START = 0.2
LOW_START = 0.5
# After a dark start, the light is taken to be up once a reading reaches this share of the best in so many hours.
DAWN_SHARE = 0.9
DAWN_H = 6.0
MANY_RECOVERIES = 3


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
    """T80 against the start and, if the cell first improved, Ts80 against its peak. Both count from time zero.

    `notes` tell of dips that were no failure, and of a recovery after one.
    """

    t80: Crossing
    ts80: Crossing | None
    peak_h: float | None
    window: int
    notes: tuple[str, ...] = ()


def find_t80(time_h: ArrayLike, efficiency: ArrayLike, level: float = 0.8, window: int | None = None) -> SeriesLifetime:
    """Find where a cell's underlying path falls below a share of its efficiency at time zero.

    Without noise that is between the two readings around the crossing. With noise, a line is fitted through the
    readings near the level. A dip or a dark spell from which the cell comes back is no failure. First readings
    under a fifth of what the cell gives later were taken in the dark, and are passed over.

    Parameters
    ----------
    time_h : array_like
        The cell's age at each reading, in hours.
    efficiency : array_like
        Efficiency or power, in any one unit. NaN is a missing reading.
    level : float
        The share of the efficiency that counts as failure: 0.8 for T80.
    window : int, optional
        How many readings in a row a failure must last. By default five in a logger's dense series, else one.

    Returns
    -------
    SeriesLifetime
        `t80`, and `ts80` against the peak if the cell first improved. Times are in hours.

    References
    ----------
    T80 and Ts80 are those of Khenkin et al., Nature Energy 5, 35 (2020), the ISOS consensus statement.

    Examples
    --------
    >>> found = find_t80([0, 100, 200, 300], [20, 18, 14, 12]).t80
    >>> found.lower_h, round(found.time_h), found.upper_h
    (100.0, 150, 200.0)
    """
    t, e = _in_time_order(time_h, efficiency)
    if not 0 < level < 1:
        raise InputError(f"the level is a fraction between 0 and 1, such as 0.8, not {level:g}")
    reference = initial_efficiency(t, e)
    if not reference > 0:
        raise InputError(f"the series starts at {reference:g}, so there is no efficiency to lose")
    notes: tuple[str, ...] = ()
    if start := first_lit(t, e):
        t, e = t[start:], e[start:]
        reference = max(initial_efficiency(t, e), DARK_START * float(e[0]))
        notes = (f"It starts in the dark, so the reference is its efficiency at {t[0]:.4g} h.",)
    window = min(window or default_window(t), t.size)
    noise = relative_noise(e[e > level * reference / 2])
    passage = find_passage(t, e / (level * reference) - 1, noise, window)
    t80 = _crossing(t, reference, passage)
    notes += _notes(t, e / (level * reference), passage)

    smooth = np.median(sliding_window_view(e, window), axis=1)
    peak = int(smooth[: passage.upper].argmax())
    if smooth[peak] <= reference * max(RISE, 1 + 3 * noise):
        return SeriesLifetime(t80, None, None, window, notes)
    height, middle = float(smooth[peak]), peak + window // 2
    if reference < LOW_START * height:
        notes += (f"It starts at only {reference / height:.0%} of its peak. If the light was low then, go by Ts80.",)
    from_peak = find_passage(t[middle:], e[middle:] / (level * height) - 1, noise, window)
    return SeriesLifetime(t80, _crossing(t[middle:], height, from_peak), float(t[middle]), window, notes)


def starts_too_low(initial: Array, groups: Sequence[str | None], min_initial: float) -> Mask:
    """The cells that start under a share of their group's median. It looks at time zero alone.

    A cell that has no efficiency at the start (NaN, or none above zero) is not among them, and not in the median.
    """
    too_low = np.zeros(initial.size, dtype=bool)
    names = np.array([group or "" for group in groups], dtype=object)
    for name in set(names):
        members = (names == name) & (initial > 0)
        if members.any():
            too_low |= members & (initial < min_initial * np.median(initial[members]))
    return too_low


def initial_efficiency(t: Array, e: Array) -> float:
    """The efficiency at the first reading's time: never an average over readings that are already falling.

    A logger's first row is noisy, and sometimes wrong. There, a line through the first readings is taken back to the
    start, and the stretch is halved until it is straight.
    """
    count = int(t.searchsorted(t[0] + min(START_H, START_SHARE * (t[-1] - t[0])), side="right"))
    if default_window(t) == 1:
        return float(e[0])
    count = max(count, DENSE_WINDOW)
    noise = relative_noise(e[: max(count, 100)])
    start = _line_at_start(t[:count], e[:count])
    while count >= 2 * DENSE_WINDOW:
        count //= 2
        closer = _line_at_start(t[:count], e[:count])
        if abs(closer - start) <= 5 * noise * abs(closer) / np.sqrt(count):
            return start
        start = closer
    # Where the first row lies on the path, as in a smooth series, it is the best that there is.
    step = abs(e[2] - e[1])
    return float(e[0]) if not noise and abs(e[0] - start) <= 5 * step else start


def default_window(time_h: Array) -> int:
    """Five for a logger's dense series; else one."""
    if time_h.size <= 4 * DENSE_WINDOW:
        return 1
    start_h = time_h[DENSE_WINDOW - 1] - time_h[0]
    is_dense = start_h < 0.05 * (time_h[-1] - time_h[0]) and start_h < (DENSE_WINDOW - 1) * DENSE_STEP_H
    return DENSE_WINDOW if is_dense else 1


def first_lit(t: Array, e: Array) -> int:
    """The index of the first reading in full light. It is zero unless the series starts in the dark."""
    # The highest readings may be a logger's faults, so a few are passed over.
    rank = max(e.size // 50, int(e.size > 3))
    ranked = np.partition(e, [rank, e.size - 1 - rank])
    lowest, usual = ranked[rank], ranked[-1 - rank]
    is_noise = lowest < -usual / 2  # a dead cell scatters about zero
    if not usual > 0 or e[0] >= LOW_START * usual or is_noise:
        return 0
    if e[0] < DARK_START * usual:
        start = int((e >= DARK_START * usual).argmax())
    else:
        # A cell that improves does so gradually. A lamp that is turned up gives a flat stretch, and then a step.
        start = int((e >= LOW_START * usual).argmax())
        is_step = e[start] >= DAWN_SHARE * usual and e[start - 1] < e[0] / DAWN_SHARE
        if not (is_step and t[start] - t[start - 1] <= min(DAWN_H, START_SHARE * (t[-1] - t[0]))):
            return 0
    dawn = e[start : t.searchsorted(t[start] + DAWN_H, side="right")]
    return start + int((dawn >= DAWN_SHARE * np.quantile(dawn, 0.75)).argmax())


def checked_series(time_h: ArrayLike, efficiency: ArrayLike) -> tuple[Array, Array]:
    """The readings that show a cell's path, in time order: those with a value, without a dark start or nights."""
    t, e = _in_time_order(time_h, efficiency)
    start = first_lit(t, e)
    t, e = t[start:], e[start:]
    reference = initial_efficiency(t, e)
    if not reference > 0:
        return t, e
    lit = ~dark_spells(t, e / reference - 1)
    return t[lit], e[lit]


def _in_time_order(time_h: ArrayLike, efficiency: ArrayLike) -> tuple[Array, Array]:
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


def _line_at_start(t: Array, e: Array) -> float:
    """Medians throughout, so that one wrong row does not tilt the line."""
    half = t.size // 2
    spans = t[-half:] - t[:half]
    rises = e[-half:] - e[:half]
    if t.size < 2 * DENSE_WINDOW:  # too few pairs that far apart: use neighbours
        spans, rises = np.diff(t), np.diff(e)
    slope = float(np.median(rises[spans > 0] / spans[spans > 0])) if (spans > 0).any() else 0.0
    return float(np.median(e - slope * (t - t[0])))


def _crossing(t: Array, reference: float, passage: Passage) -> Crossing:
    upper_h = None if passage.upper is None else float(t[passage.upper])
    return Crossing(reference, float(t[passage.lower]), upper_h, passage.time_h)


def _notes(t: Array, share: Array, passage: Passage) -> tuple[str, ...]:
    """`share` is each reading over the failure level."""
    notes = []
    if passage.dips:
        first, last = passage.dips[0]
        length_h = t[min(last + 1, t.size - 1)] - t[first]
        length = f"{length_h:.3g} h" if length_h >= 1 else f"{60 * length_h:.3g} min"
        times = "once," if len(passage.dips) == 1 else f"{len(passage.dips)} times, first"
        notes.append(f"It dips below the level {times} at {t[first]:.4g} h for {length}, and comes back: no failure.")
    if passage.recovers:
        notes.append("It recovers to above the level after its failure.")
        after = share[passage.upper :]
        is_up = after[(after > 1) | (after < LOW_START)] > 1
        if (returns := np.count_nonzero(is_up[1:] & ~is_up[:-1])) >= MANY_RECOVERIES:
            notes.append(f"It does so {returns} times. If the light varies, this is no lifetime: give the light too.")
    if passage.ends_dark:
        notes.append("It ends in a dark spell like the earlier ones, and counts as a survivor up to there.")
    return tuple(notes)
