"""Where the path under a noisy series falls through a level. Files, imports and the live run all ask here."""

from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np

from analysis.arrays import Array, Mask

DARK_SHARE = 0.1  # of the level: a reading this low shows darkness or a dead cell, not aging
# Dark spells are forgiven in a series that was sound for so many readings first, if it ends lit or is lit for this
# share of the time. One that goes dark sooner must be lit for twice the share, or it is a cell that flickers.
LIT_SHARE = 0.25
SOUND_READINGS = 10
# Spells that keep a timetable are nights, however long: two that begin a day apart, or so many at any even pace.
DAY_H = 24.0
CYCLES = 4
OFF_BEAT = 0.1  # of the period
# A stay below the level is a failure, whatever follows, if it lasts this share of the series and so many readings,
# or if it is clear of the noise for longer than a rig is left alone over a holiday weekend.
LASTING_SHARE = 0.2
LASTING_READINGS = 4
LASTING_H = 120.0
# A last spell below the level is a dropout like the earlier ones if it came by such a step, as a share of the level,
# and has not yet lasted so many times as long as the longest of them.
DROPOUT_STEP = 0.05
DROPOUT_LENGTHS = 2.0
# In standard deviations of one reading:
STEEP = 5.0  # a path that falls this much between readings leaves no doubt about the round
SUDDEN = 8.0  # a single step this large is no noise
NEAR = 3.0  # a reading this close to the level may lie on either side of it
NEAR_ON_STEEP_PATH = 2.0  # where being on the wrong side costs only a fraction of a round
SURE = 3.5  # the evidence that settles a failure; high, because it is looked at after every round
FITTED_FALL = 4.0  # the line through a noisy crossing spans this fall on either side
READINGS_PER_LOOK = 3  # wander is correlated, so it takes about three readings to learn as much as from a fresh one


@dataclass(frozen=True)
class Passage:
    """The lifetime lies between the readings `lower` and `upper`, which are indices. A survivor has no `upper`.

    `settled` is false while noise could still explain the readings below the level.
    `dips` are the stays below the level that were no failure, as first and last index.
    `ends_dark` if it survives into a last dark spell that is no longer than those that it came back from.
    `ends_low` is the same for a dropout, in which it still gives some power.
    """

    lower: int
    upper: int | None = None
    time_h: float | None = None
    settled: bool = True
    dips: tuple[tuple[int, int], ...] = ()
    recovers: bool = False
    ends_dark: bool = False
    ends_low: bool = False


def find_passage(time_h: Array, margin: Array, noise: float = 0.0, lasting: int = 1) -> Passage:
    """`margin` is each reading over the failure level, less one, and `noise` its standard deviation.

    A failure needs `lasting` readings in a row below the level. The cost grows in step with the length.
    """
    if not (margin[1:] < 0).any():
        return Passage(max(margin.size - lasting, 0))
    kept = np.flatnonzero(~dark_spells(time_h, margin))
    end = int(kept[-1]) + 1
    found = _passage_by_day(time_h[:end], margin[:end], kept, noise, lasting)
    if found.upper is None:
        return replace(found, settled=False, ends_dark=True) if end < margin.size else found
    if _ends_in_a_dropout(time_h, margin, found, noise):
        return Passage(found.lower, settled=False, dips=found.dips, ends_low=True)
    return found


def _ends_in_a_dropout(time_h: Array, margin: Array, found: Passage, noise: float) -> bool:
    """Whether the failure is only a last sudden low spell, like others from which the cell came back."""
    start = margin.size - int((margin[::-1] >= 0).argmax())
    is_last_spell = found.lower < start < margin.size and margin[start:].min() >= DARK_SHARE - 1
    if not is_last_spell or margin[start - 1] - margin[start] < max(DROPOUT_STEP, STEEP * noise):
        return False
    lit_dips = [(first, last) for first, last in found.dips if margin[first : last + 1].min() >= DARK_SHARE - 1]
    longest_h = max((time_h[last + 1] - time_h[first] for first, last in lit_dips), default=0.0)
    return bool(longest_h and time_h[-1] - time_h[start] < min(DROPOUT_LENGTHS * longest_h, LASTING_H))


def _passage_by_day(time_h: Array, margin: Array, kept: np.ndarray, noise: float, lasting: int) -> Passage:
    """Only the readings with the indices `kept` count."""
    below = margin < 0
    below[0] = False  # the first reading defines the level
    # Later than this, a crossing could not have lasted long enough to be seen.
    last_confirmed = max(margin.size - lasting, 0)
    kept = np.delete(kept, _brief_dips(time_h[kept], margin[kept], noise))
    t, m = time_h[kept], margin[kept]
    first_below = _first_below(t, m, noise, lasting)
    at_h, slope = _crossing_time(t, m, first_below, noise)
    if at_h is None or not (m[1:] < 0).any():
        return Passage(last_confirmed, dips=_stays(below & (margin < -NEAR * noise)))

    upper = min(max(int(t.searchsorted(at_h)), 1), t.size - 1) if slope is not None else first_below
    lower = upper - 1
    if t.size - upper < lasting:
        return Passage(min(last_confirmed, int(kept[lower])), settled=False)
    settled = slope is None or _is_sure(m[upper:], noise)
    lower, upper = _widened(t, m, lower, at_h, noise, slope)
    clear = margin < -NEAR * noise
    dips = _stays(below[: kept[lower]] & clear[: kept[lower]])
    recovers = bool((margin[kept[upper] :] > NEAR * noise).any())
    return Passage(int(kept[lower]), int(kept[upper]), at_h, settled, dips, recovers)


def dark_spells(time_h: Array, margin: Array) -> Mask:
    """Readings near zero from which the cell came back, and a last spell until it outlasts those."""
    dark = margin < DARK_SHARE - 1
    dark[0] = False
    if not dark.any():
        return dark
    last_lit = int(np.flatnonzero(~dark)[-1])
    dark[last_lit:] = False
    if not dark.any():
        return dark
    starts, ends = _runs(dark)
    lit_share = 1 - dark[starts[0] : last_lit + 1].mean()
    ends_lit = last_lit == margin.size - 1
    forgiven = (ends_lit or lit_share >= LIT_SHARE) if starts[0] >= SOUND_READINGS else lit_share >= 2 * LIT_SHARE
    if not (forgiven or _keep_a_timetable(time_h[starts if ends_lit else np.append(starts, last_lit + 1)])):
        return np.zeros_like(dark)
    if not ends_lit and time_h[-1] - time_h[last_lit] < _usual_night_h(time_h[ends] - time_h[starts - 1]):
        is_dusk = last_lit > ends[-1] and margin[last_lit] < -DARK_SHARE and margin[last_lit - 1] > 0
        dark[last_lit + (not is_dusk) :] = True
    return dark


def _keep_a_timetable(starts_h: Array) -> bool:
    """Most of them, since a weekend or a fault may break the pace."""
    periods_h = np.diff(starts_h)
    if not periods_h.size:
        return False
    period_h = float(np.median(periods_h)) if starts_h.size >= CYCLES else DAY_H
    return bool(np.mean(np.abs(periods_h - period_h) <= OFF_BEAT * period_h) > 2 / 3)


def _usual_night_h(lengths_h: Array) -> float:
    """The longest dark spell to be expected again. A long one is a weekend among nights, but an outage by itself."""
    *others, longest = np.sort(lengths_h).tolist()
    return float(longest if longest < DAY_H or lengths_h.size >= CYCLES else max(others, default=0.0))


def _brief_dips(t: Array, m: Array, noise: float) -> np.ndarray:
    """The indices of a few readings far below the level, from which the series jumps back.

    Near the level the readings around them cannot outvote them, so they would pass for a sudden failure, or pull the
    fitted line down.
    """
    starts, ends = _runs(m < -STEEP * noise)
    is_brief = (noise > 0) & (starts > 0) & (ends < m.size) & (ends - starts < LASTING_READINGS)
    starts, ends = starts[is_brief], ends[is_brief]
    if not starts.size:
        return starts
    few = np.arange(LASTING_READINGS)
    inside = np.minimum(starts[:, None] + few, ends[:, None] - 1)
    after = np.minimum(ends[:, None] + few, m.size - 1)
    jumps_back = np.median(m[after], axis=1) - m[inside].max(axis=1) > STEEP * noise
    return inside[jumps_back & (t[ends] - t[starts] <= LASTING_H)].ravel()


def _first_below(t: Array, margin: Array, noise: float, lasting: int) -> int:
    """The split that leaves the fewest readings on the wrong side of the level. The length, for a survivor."""
    votes = np.clip(margin / (2 * noise), -1, 1) if noise else np.where(margin < 0, -1.0, 1.0)
    votes[0] = 1.0
    if lasting > 1:
        starts, ends = _runs(margin < 0)
        brief = (ends - starts < lasting) & (ends < margin.size)
        edges = np.bincount(starts[brief], minlength=margin.size) - np.bincount(ends[brief], minlength=margin.size)
        votes[edges.cumsum() > 0] = 0.0
    score = votes.cumsum()
    fall = np.maximum.accumulate(score) - score
    lasted = fall >= max(LASTING_READINGS, LASTING_SHARE * margin.size)
    # Sampling makes each length uncertain by a reading, so a recovery must outlast a long stay by more than that.
    lasted |= (fall >= LASTING_READINGS) & (score + fall >= score.max() - 1)
    starts, ends = _runs(margin < -NEAR * noise)
    is_long = (t[np.minimum(ends, t.size - 1)] - t[starts] > LASTING_H) & (starts > 0)
    lasted[ends[is_long & (ends - starts >= lasting)] - 1] = True
    end = int(lasted.argmax()) if lasted.any() else margin.size
    return int(score[:end].argmax()) + 1


def _crossing_time(t: Array, m: Array, first_below: int, noise: float) -> tuple[float | None, float | None]:
    """The time, or None for a survivor. Where noise called for a fitted line, also its slope per hour."""
    crossed = first_below < t.size
    between = _interpolated(t, m, first_below) if crossed else None
    if not noise or (crossed and _is_steep(m, first_below, noise)):
        return between, None
    mean_fall = max(m[0], NEAR * noise) / first_below
    half = max(min(ceil(FITTED_FALL * noise / mean_fall), first_below // 3), 2)
    span = slice(max(first_below - half, 0), first_below + half)
    # Dips and a sudden death nearby are no part of the slow path.
    on_path = np.abs(m[span]) < SUDDEN * noise + 2 * half * mean_fall
    x, y = t[span][on_path], m[span][on_path]
    if x.size < 3 or x[-1] == x[0]:
        return between, None
    centred = x - x.mean()
    slope = float(centred @ y / (centred @ centred))
    if slope >= 0:
        return between, 0.0
    at_h = float(x.mean() - y.mean() / slope)
    if at_h > t[-1]:
        return None, None
    return (between if not x[0] < at_h <= x[-1] else at_h), slope


def _is_steep(m: Array, first_below: int, noise: float) -> bool:
    steps = min(first_below, 3)
    last_step = m[first_below - 1] - m[first_below]
    return bool(last_step > SUDDEN * noise or m[first_below - steps] - m[first_below] > STEEP * noise * steps)


def _is_sure(after: Array, noise: float) -> bool:
    """Whether some stretch of the latest readings lies too far below the level for noise."""
    counts = np.arange(1, after.size + 1)
    means = after[::-1].cumsum() / counts
    looks = 1 + (counts - 1) / READINGS_PER_LOOK
    return bool((means * np.sqrt(looks) < -SURE * noise).any())


def _widened(t: Array, m: Array, lower: int, at_h: float, noise: float, slope: float | None) -> tuple[int, int]:
    """If the path meets the level within the noise of a reading, the interval takes in both sides of that reading."""
    upper = lower + 1
    nearest = lower if at_h - t[lower] < t[upper] - at_h else upper
    if slope is None:
        is_near = abs(m[nearest]) < NEAR_ON_STEEP_PATH * noise
    else:
        is_near = abs(slope * (t[nearest] - at_h)) < NEAR * noise * sqrt(2)  # the reference is noisy too
    if not is_near:
        return lower, upper
    return max(nearest - 1, 0), min(nearest + 1, t.size - 1)


def _interpolated(t: Array, m: Array, upper: int) -> float:
    above, below = m[upper - 1], m[upper]
    share = above / (above - below) if above > below else 0.0
    return float(t[upper - 1] + min(max(share, 0.0), 1.0) * (t[upper] - t[upper - 1]))


def _runs(mask: Mask) -> tuple[np.ndarray, np.ndarray]:
    """The index at which each run of true values starts, and the one after its end."""
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    (edges,) = (padded[1:] != padded[:-1]).nonzero()
    return edges[::2], edges[1::2]


def _stays(below: Mask) -> tuple[tuple[int, int], ...]:
    starts, ends = _runs(below)
    return tuple(zip(starts.tolist(), (ends - 1).tolist(), strict=True))
