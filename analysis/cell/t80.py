"""The one rule that finds a cell's reference, and where its efficiency crosses the failure level.

Files, imports, tracked power and the live run all come here. A rig lays its doubts on top.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from analysis.arrays import Array, Mask, row_medians
from analysis.cell.crossing import Passage, dark_spells, find_passage
from analysis.cell.noise import NOISY, relative_noise
from analysis.errors import InputError, unknown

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
# A tracker finds the maximum power within START_H, or this share of a short test. It starts at least so far below it.
START_UP_SHARE = 0.1
START_UP_DEPTH = 0.03
SHORT_START_UP_DEPTH = 0.3  # in a series of few readings, a smaller rise may be the cell's own
DARK_READINGS = 2  # a cell that is dark for more, while the others work, was dead at time zero
MATTERS = 0.2  # a choice that moves a lifetime by this share is worth a note
LATE = 0.05  # of its life; so is a first reading that comes this late
REFERENCES = ("settled", "first", "peak")
MANY_RECOVERIES = 3
OWN_NOISE_READINGS = 40  # a shorter series borrows the noise of all cells


@dataclass(frozen=True)
class FailureRule:
    """What counts as a failure: a fall under `level` times the reference, for `window` readings in a row.

    `reference` is "initial", which users also call "settled", for the efficiency at time zero; "first" for the first
    reading as it stands; or "peak" for Ts80. Without a `window`, each series gets its default.
    A cell that starts under `min_initial` times the median of its group is excluded.
    """

    level: float = 0.8
    reference: str = "initial"
    window: int | None = None
    min_initial: float = 0.5
    allow_for_noise: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise InputError(f"the level is a fraction between 0 and 1, such as 0.8, not {self.level:g}")
        if self.reference not in ("initial", *REFERENCES):
            raise unknown("reference", self.reference, REFERENCES)
        object.__setattr__(self, "reference", "initial" if self.reference == "settled" else str(self.reference))
        if not 0 <= self.min_initial < 1:
            raise InputError(f"min_initial is a share of the group's median, such as 0.5, not {self.min_initial:g}")

    @property
    def life_name(self) -> str:
        return f"T{100 * self.level:.4g}"

    @property
    def reason(self) -> str:
        """Why a cell has failed."""
        return f"fell below {self.level:.0%} of its {self.reference} efficiency"


@dataclass(frozen=True)
class Crossing:
    """The lifetime lies in (lower_h, upper_h]. For a survivor, `upper_h` and `time_h` are None.

    `time_h` is interpolated, for display; fits use the interval. A survivor is `in_doubt` if its series ends in a
    dropout like those that it came back from.
    """

    reference: float
    lower_h: float
    upper_h: float | None = None
    time_h: float | None = None
    in_doubt: bool = False


@dataclass(frozen=True)
class SeriesLifetime:
    """T80 against the start and, if the cell first improved, Ts80 against its peak. Both count from time zero.

    `notes` tell of dips that were no failure, of a recovery after one, and of another reference that would give
    another lifetime. `reference_h` are the ages of the first and the last reading that gave the reference.
    """

    t80: Crossing
    ts80: Crossing | None
    peak_h: float | None
    window: int
    notes: tuple[str, ...] = ()
    reference_h: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Path:
    """One cell's readings in time order, with its efficiency at time zero.

    The first `initial_readings` gave that. Before them, it had the `start_up` readings of a tracker, or `dark` ones.
    """

    age_h: Array
    efficiency: Array
    initial: float
    window: int
    initial_readings: int = 1
    start_up: tuple[float, ...] = ()
    dark: int = 0

    @classmethod
    def of(cls, time_h: ArrayLike, efficiency: ArrayLike, window: int | None = None) -> "Path":
        """Passes over a start-up, or a start in the dark. Raises InputError if there is no efficiency to lose."""
        t, e = _in_time_order(time_h, efficiency)
        dark, passed = first_lit(t, e), start_up(t, e)
        initial, count = initial_efficiency(t[passed:], e[passed:])
        if not initial > 0:
            raise InputError(f"the series starts at {initial:g}, so there is no efficiency to lose")
        if dark:
            initial, count = initial_efficiency(t[dark:], e[dark:])
        elif passed:  # a line through readings that fall back from a peak may start above them all
            initial = min(initial, float(e[passed : passed + count].max()))
        start = dark or passed
        return cls(
            age_h=t[start:],
            efficiency=e[start:],
            initial=max(initial, DARK_START * float(e[start])),
            window=min(window or default_window(t[start:]), t.size - start),
            initial_readings=count,
            start_up=tuple(e[:passed].tolist()),
            dark=dark,
        )

    @property
    def first(self) -> float:
        """The first reading in the light, as it stands."""
        readings = (*self.start_up, *self.efficiency[:DENSE_WINDOW].tolist())
        return next((each for each in readings if each >= DARK_START * self.initial), self.initial)


@dataclass(frozen=True)
class Excluded:
    """A cell that has no lifetime, and why."""

    reason: str


def path_or_excluded(time_h: ArrayLike, efficiency: ArrayLike, window: int | None) -> Path | Excluded:
    try:
        return Path.of(time_h, efficiency, window)
    except InputError as error:
        return Excluded(str(error))


def find_lives(
    paths: Sequence[Path | Excluded], groups: Sequence[str | None], rule: FailureRule
) -> list[Crossing | Excluded]:
    """The lifetime of each cell of one experiment, where no rig can be questioned."""
    initial = np.array([path.initial if isinstance(path, Path) else np.nan for path in paths])
    too_low = Excluded(f"it starts under {rule.min_initial:.0%} of its group's median")
    is_dark = np.array([isinstance(path, Path) and path.dark > DARK_READINGS for path in paths])
    if 2 * is_dark.sum() < is_dark.size:  # otherwise it was the lamp
        initial[is_dark] *= DARK_START
    is_too_low = starts_too_low(initial, groups, rule.min_initial)
    kept = [too_low if is_low else path for path, is_low in zip(paths, is_too_low, strict=True)]
    finder = LifeFinder([path for path in kept if isinstance(path, Path)], rule)
    return [finder.crossing(path) if isinstance(path, Path) else path for path in kept]


class LifeFinder:
    """Applies the rule to cells that were measured together, and so share their noise.

    A rig knows its `meter_noise` from repeated sweeps. That stands in while the series are too short to show any.
    """

    def __init__(self, paths: Sequence[Path], rule: FailureRule, meter_noise: float = 0.0) -> None:
        self._meter_noise = meter_noise
        self._paths = paths
        self._rule = rule
        self._pooled_noise: dict[int, float] = {}

    def crossing(self, path: Path, reference: str | None = None) -> Crossing:
        """The lifetime by the rule's own reference, or by another."""
        references = self.references(path, reference or self._rule.reference)
        return _crossing(path, references, self.passage(path, self.margin(path, references)))

    def lifetime(self, path: Path) -> SeriesLifetime:
        """The lifetime from the start and from the peak, with notes on what else the series did."""
        start = "first" if self._rule.reference == "first" else "initial"
        references = self.references(path, start)
        margin = self.margin(path, references)
        passage = self.passage(path, margin)
        t80 = _crossing(path, references, passage)

        peaks = self.references(path, "peak")
        ts80 = _crossing(path, peaks, self.passage(path, self.margin(path, peaks)))
        has_risen = ts80.reference > path.initial * max(RISE, 1 + 3 * self.noise(path))
        # A running median is reached at the end of its window, and belongs to the middle.
        peak = max(int(peaks.searchsorted(ts80.reference)) - self._peak_window(path) // 2, 0)
        peak_h = float(path.age_h[peak])

        sensible = {start: t80} | ({"peak": ts80} if has_risen else {})
        if path.first != path.initial and not (path.start_up and start == "initial"):
            other = "initial" if start == "first" else "first"
            sensible[other] = self.crossing(path, other)
        notes = (*_start_notes(path, t80), *self._other_references(sensible), *_notes(path.age_h, margin + 1, passage))
        ends = {"initial": (0, path.initial_readings - 1), "first": (0, 0), "peak": (peak, peak)}[self._rule.reference]
        first_h, last_h = (0.0, 0.0) if start == "first" and path.start_up else path.age_h[list(ends)].tolist()
        if not has_risen:
            return SeriesLifetime(t80, None, None, path.window, notes, (first_h, last_h))
        return SeriesLifetime(t80, ts80, peak_h, path.window, notes, (first_h, last_h))

    def _other_references(self, sensible: dict[str, Crossing]) -> Iterator[str]:
        """A note for each reference that moves the lifetime much."""
        own = sensible.get(self._rule.reference) or sensible["initial"]
        for name, other in sensible.items():
            shorter, longer = sorted((own, other), key=lambda each: each.time_h or np.inf)
            if shorter.time_h and (longer.time_h or longer.lower_h) > (1 + MATTERS) * shorter.time_h:
                yield (
                    f"Its reference is {own.reference:.4g}, and its {self._rule.life_name} {_in_words(own)}. "
                    f"--reference {name.replace('initial', 'settled')} takes {other.reference:.4g}, "
                    f"and gives {_in_words(other)}."
                )

    def references(self, path: Path, reference: str) -> Array:
        """What counts as 100 % at each reading: the efficiency at the start, or the highest so far."""
        if reference != "peak":
            return np.full(path.age_h.size, path.first if reference == "first" else path.initial)
        width = self._peak_window(path)
        padded = np.concatenate([np.full(width, path.initial), path.efficiency[1:]])
        return np.maximum.accumulate(row_medians(sliding_window_view(padded, width)))

    def margin(self, path: Path, references: Array) -> Array:
        """Each reading over the failure level, less one."""
        return path.efficiency / (self._rule.level * references) - 1

    def passage(self, path: Path, margin: Array) -> Passage:
        """A short series shows its noise poorly, or not at all. Its interval then goes by the noise of all cells."""
        if not (margin < 0).any():  # most cells, and a live run asks after every round
            return find_passage(path.age_h, margin, 0.0, path.window)
        own = find_passage(path.age_h, margin, self.noise(path), path.window)
        if own.upper is None or self._is_alive(path).sum() >= OWN_NOISE_READINGS or not self._rule.allow_for_noise:
            return own
        shared = find_passage(path.age_h, margin, self._shared_noise(path) or self._meter_noise, path.window)
        if shared.upper is None:
            return replace(own, settled=False)
        # The interval must still hold the time at which the cell's own readings cross.
        after = int(np.clip(path.age_h.searchsorted(own.time_h or 0.0), own.lower + 1, own.upper))
        return replace(own, lower=min(after - 1, shared.lower), upper=max(after, shared.upper), settled=shared.settled)

    def noise(self, path: Path) -> float:
        return relative_noise(path.efficiency[self._is_alive(path)]) if self._rule.allow_for_noise else 0.0

    def _shared_noise(self, path: Path) -> float:
        """Of all cells, over as many readings as this one had while it worked."""
        alive = self._is_alive(path)
        length = int(np.flatnonzero(alive).max(initial=0)) + 1
        if length not in self._pooled_noise:
            table = np.full((length, len(self._paths)), np.nan)
            for column, each in enumerate(self._paths):
                own = np.where(self._is_alive(each), each.efficiency, np.nan)[:length]
                table[: own.size, column] = own
            self._pooled_noise[length] = relative_noise(table)
        return self._pooled_noise[length]

    def _is_alive(self, path: Path) -> Mask:
        """The relative scatter of a dead cell says nothing about that near the level."""
        return path.efficiency > self._rule.level * path.initial / 2

    def _peak_window(self, path: Path) -> int:
        """The highest single reading of a noisy series would overstate its peak."""
        return max(path.window, DENSE_WINDOW if self.noise(path) > NOISY else 1)


def find_t80(time_h: ArrayLike, efficiency: ArrayLike, level: float = 0.8, window: int | None = None) -> SeriesLifetime:
    """Find where a cell's underlying path falls below a share of its efficiency at time zero.

    Without noise that is between the two readings around the crossing. With noise, a line is fitted through the
    readings near the level. A dip or a dark spell from which the cell comes back is no failure. First readings
    under a fifth of what the cell gives later were taken in the dark, and are passed over. So is a tracker's
    start-up: a rise that is over within the first hour.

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
    path = Path.of(time_h, efficiency, window)
    return LifeFinder([path], FailureRule(level)).lifetime(path)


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


def initial_efficiency(t: Array, e: Array) -> tuple[float, int]:
    """The efficiency at the first reading's time, and how many readings gave it. It is no mean of falling ones.

    A logger's first row is noisy, and sometimes wrong. There, a line through the first readings is taken back to the
    start, and the stretch is halved until it is straight.
    """
    count = int(t.searchsorted(t[0] + min(START_H, START_SHARE * (t[-1] - t[0])), side="right"))
    if default_window(t) == 1:
        return float(e[0]), 1
    count = max(count, DENSE_WINDOW)
    noise = relative_noise(e[: max(count, 100)])
    start = _line_at_start(t[:count], e[:count])
    while count >= 2 * DENSE_WINDOW:
        half = count // 2
        closer = _line_at_start(t[:half], e[:half])
        if abs(closer - start) <= 5 * noise * abs(closer) / np.sqrt(half):
            return start, count
        start, count = closer, half
    # Where the first row lies on the path, as in a smooth series, it is the best that there is.
    step = abs(e[2] - e[1])
    return (float(e[0]), 1) if not noise and abs(e[0] - start) <= 5 * step else (start, count)


def start_up(t: Array, e: Array) -> int:
    """How many readings a tracker took to find the maximum power. Unlike light soaking, that rise is soon over."""
    if t.size < DENSE_WINDOW:
        return 0
    share_h = START_UP_SHARE * (t[-1] - t[0])
    allowed_h = min(START_H, max(share_h, t[1] - t[0]))
    half, whole, twice, later = t.searchsorted(t[0] + allowed_h * np.array([0.5, 1.05, 2.1, 4.2]))
    if whole < 2 or not half < twice < later:
        return 0
    level = float(np.median(e[half:twice]))
    rise, noise = level - e[0], relative_noise(e[half : max(later, 100)])
    depth = START_UP_DEPTH if t.size > 4 * DENSE_WINDOW and allowed_h <= share_h else SHORT_START_UP_DEPTH
    if not level > 0 or rise < level * max(depth, 4 * noise) or np.median(e[twice:later]) > level + rise / 4:
        return 0
    return int((e >= level / RISE**0.5).argmax())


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
    if (passed := start_up(t, e)) and e[passed] >= DARK_START * usual:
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
    start = first_lit(t, e) or start_up(t, e)
    t, e = t[start:], e[start:]
    reference, _ = initial_efficiency(t, e)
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


def _crossing(path: Path, references: Array, passage: Passage) -> Crossing:
    upper_h = None if passage.upper is None else float(path.age_h[passage.upper])
    # One reading is its own reference, so it shows no survival, however late it was taken.
    lower_h = float(path.age_h[passage.lower]) if path.age_h.size > 1 else 0.0
    return Crossing(float(references[passage.lower]), lower_h, upper_h, passage.time_h, passage.ends_low)


def _in_words(crossing: Crossing) -> str:
    return f"{crossing.time_h:.4g} h" if crossing.time_h else f"over {crossing.lower_h:.4g} h"


def _start_notes(path: Path, t80: Crossing) -> Iterator[str]:
    first_h = float(path.age_h[0])
    if path.dark:
        yield f"It starts in the dark, so the reference is its efficiency at {first_h:.4g} h."
    elif path.start_up:
        yield "Its first readings show a tracker's start-up, and are passed over."
    elif first_h > LATE * (t80.time_h or path.age_h[-1]):
        yield f"Its reference is {first_h:.4g} h old. What it lost before is not seen, so its life may be far shorter."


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
    if passage.ends_low:
        notes.append("It ends in a low spell like the earlier ones. It counts as a survivor up to there, in doubt.")
    return tuple(notes)
