"""The light in every round, from the photodiode, the cells' common movement and the operator's word.

Levels here are logarithms of suns. Where the evidence allows two stories, both are kept: the one that is believed,
and its rival. A failure is settled only if it holds under both.
"""

from dataclasses import dataclass
from math import isnan, log, nan

import numpy as np

from analysis.arrays import Array, Mask, row_medians
from analysis.campaign.calibrations import calibrate, mend_time_zero, stated_levels
from analysis.campaign.evidence import Evidence
from analysis.campaign.steps import (
    BACK,
    FEWEST_FOR_SCATTER,
    FIRST_STEP,
    SMALLEST_STEP,
    STEP_SIGMAS,
    Timeline,
    scatter,
)
from analysis.campaign.verdicts import LightVerdict

FAR_SUNS = 2.0  # light that is off by more than this factor is beyond correction
FOLLOWED = 0.35  # cells that move by less than this share of the photodiode's step have not followed it
SOAKING_H = 48.0  # until this age, cells that all improve are no surprise
JSC_SHARE = 0.7  # a lamp changes Jsc and little else; aging takes Voc and FF too
MOST_EARLY_NOISE = 0.015  # more scatter between cells is a lamp that changed half-way through the round


@dataclass(frozen=True, eq=False)
class Light:
    """For each round: the believed and the rival level, and the photodiode's log current (NaN without one).

    `shared` is the level with every step that the cells took together, whoever's it was, once it has been asked about.
    """

    believed: Array
    rival: Array
    shared: Array
    photodiode: Array
    latest: LightVerdict


@dataclass(frozen=True, eq=False)
class LightEvidence:
    """Logarithms, with a row for each round and a column for each cell; NaN unless the cell gave a working curve."""

    photodiode: Array
    jsc: Array
    efficiency: Array
    timeline: Timeline


@dataclass(frozen=True, eq=False)
class CommonMovement:
    """How the cells' Jsc moved in each round beyond their trends. `step` is zero unless a lamp could have done it.

    Nothing `is_seen` in a round in which no cell gave a working curve.
    """

    size: Array
    step: Array
    is_seen: Mask
    has_trend: Mask
    smallest: float


def estimate_light(seen: LightEvidence, evidence: Evidence, photodiode_void: Mask) -> Light:
    """`photodiode_void` are the rounds in which the operator has voided the photodiode's readings."""
    start_h = seen.timeline.start_h
    photodiode = _lower_medians(seen.photodiode)
    common = _common_movement(seen.jsc, seen.efficiency, seen.timeline)
    believed, unsure, jumped = _follow(photodiode, common, photodiode_void, set(evidence.vouched_rounds))
    too_bright = believed > log(FAR_SUNS)
    if too_bright.mean() > 0.5 and not evidence.calibrations:
        believed -= believed[too_bright.argmax()]  # no lamp gains so much for good: it was dim at time zero

    # The last round up to which the operator has answered every question.
    answered = int(np.flatnonzero(photodiode_void)[-1]) if photodiode_void.any() else 0
    anchor = 0
    for stated in stated_levels(evidence, common.size):
        is_measured = stated.round < len(believed)
        round_ = min(stated.round, len(believed) - 1)
        # Until the next round tells, a word is taken to hold for the last readings too. A bare "one sun" that
        # answers no question is not: it is what one says of a new lamp, and the old one's fading is not the cells'.
        is_asked = unsure[-1] or jumped[-1] or _is_disputed(seen, believed, photodiode, max(answered, anchor))
        if not (is_measured or stated.level or is_asked):
            continue
        if not anchor:
            mend_time_zero(believed, common.step, round_, stated.level)
        new_lamp_steps = common.step if is_measured and stated.in_advance else None
        calibrate(believed, unsure, new_lamp_steps, anchor, round_, stated.level)
        jumped[round_:] -= jumped[round_]
        anchor = round_
    answered = max(answered, anchor)

    rival = believed + unsure
    # The operator's word on the lamp has answered the common steps before it.
    changes = np.diff(rival, prepend=0.0)
    shared = np.where((common.step != 0) & (np.arange(changes.size) <= anchor), common.step, changes).cumsum()
    disputed = _is_disputed(seen, believed, photodiode, max(answered, *evidence.vouched_rounds, 0))
    if disputed:
        rival[answered:] = believed[answered]
    read = np.flatnonzero(np.isfinite(photodiode))
    latest = LightVerdict(
        suns=float(np.exp(believed[-1])),
        one_sun_a=float(np.exp(photodiode[read[-1]] - believed[read[-1]])) if read.size else None,
        rival_suns=float(np.exp(rival[-1])),
        photodiode_reads=bool(np.isfinite(photodiode[-1])),
        cells_stepped_since_h=_since(unsure != 0, start_h),
        photodiode_stepped_since_h=_since(np.abs(jumped) > SMALLEST_STEP, start_h),
        disputed_since_h=float(start_h[answered]) if disputed else None,
    )
    return Light(believed, rival, shared, photodiode, latest)


def _common_movement(log_jsc: Array, log_efficiency: Array, timeline: Timeline) -> CommonMovement:
    """Each has a row for each round and a column for each cell."""
    jsc = timeline.steps(log_jsc)
    is_read, is_seen = np.isfinite(jsc.size), np.isfinite(log_jsc).sum(axis=1) > 0
    has_trend = 2 * (jsc.has_trend & is_read).sum(axis=1) > is_read.sum(axis=1)
    smallest = max(SMALLEST_STEP, STEP_SIGMAS * _noise(jsc.size, has_trend))
    tables = jsc.size, jsc.surprise, timeline.steps(log_efficiency).size

    def from_tables() -> CommonMovement:
        size, surprise, efficiency = (np.nan_to_num(row_medians(table)) for table in tables)
        is_sudden = np.where(has_trend, np.abs(surprise) > smallest, surprise < -FIRST_STEP)
        is_light = is_sudden & (np.abs(size) > JSC_SHARE * np.abs(efficiency))
        return CommonMovement(size, np.where(is_light, size, 0.0), is_seen, has_trend, smallest)

    # A cell that was not read in the round of a step shows it in its next reading, where it must not count again.
    found, round_ = from_tables(), -1
    while (later := np.flatnonzero(found.step[round_ + 1 :])).size:
        round_ += 1 + int(later[0])
        was_read_before = np.isfinite(log_jsc[:round_]).any(axis=0)
        missed = np.flatnonzero(was_read_before & ~is_read[round_] & is_read[round_:].any(axis=0))
        if missed.size:
            next_rounds = round_ + is_read[round_:, missed].argmax(axis=0)
            for table in tables:
                table[next_rounds, missed] -= found.step[round_]
            found = from_tables()
    return found


def _noise(sizes: Array, has_trend: Mask) -> float:
    """Of the cells' median step."""
    medians = np.nan_to_num(row_medians(sizes))
    if has_trend.sum() >= FEWEST_FOR_SCATTER:
        return scatter(medians[has_trend])
    # With too few rounds, the scatter between cells says how far their median can stray.
    cells = max(np.isfinite(sizes).sum(axis=1).max(), 1)
    return min(scatter((sizes - medians[:, None])[has_trend]) / np.sqrt(cells), MOST_EARLY_NOISE)


def _follow(
    photodiode: Array, common: CommonMovement, photodiode_void: Mask, vouched: set[int]
) -> tuple[Array, Array, Array]:
    """Round by round: the believed level, the steps that only the cells saw, and those that only the photodiode did."""
    believed, unsure, jumped = np.zeros((3, photodiode.size))
    level = drift = open_steps = own_steps = 0.0
    excess = 0.0  # by which the level, at its last step, went beyond what the cells showed
    last_reading: float | None = None
    first_open = 0
    for round_, (reading, step) in enumerate(zip(photodiode.tolist(), common.step.tolist(), strict=True)):
        if photodiode_void[round_]:
            last_reading = None  # what it reads afterwards cannot be compared with what it read before
        change = nan if last_reading is None else reading - last_reading
        # Until a cell can be compared with it, the photodiode is believed for the round alone.
        is_alone = not isnan(change) and not common.is_seen[round_]
        if not (isnan(change) or is_alone):
            # The cells' steps are beyond their trends, so a lamp's steady drift is no step of the photodiode's.
            is_drift = abs(change - drift) < common.smallest
            cells_moved = open_steps + common.size[round_]
            by_cells, by_photodiode = level - excess + cells_moved, level + own_steps + change
            if not is_drift and _photodiode_stepped_alone(change, cells_moved, common, round_):
                own_steps += change
            else:
                level, drift = level + change, change
            if not is_drift:
                # A step of the photodiode's own can hide within one of the lamp's. It shows when it goes away.
                if abs(by_photodiode - by_cells) < BACK * abs(level - by_cells):
                    level, own_steps = by_photodiode, 0.0
                excess = level - by_cells
            open_steps = 0.0
        elif step:
            first_open = first_open if open_steps else round_
            largest = max(abs(step), abs(open_steps))
            open_steps += step
            if abs(open_steps) < max(common.smallest, 0.2 * largest) and round_ > first_open:
                # The cells are back on their paths, which they would not be had they changed themselves.
                believed[first_open:round_] += unsure[first_open:round_]
                unsure[first_open:round_] = open_steps = 0.0
        if not (isnan(reading) or is_alone):
            last_reading = reading
        if round_ in vouched:
            unsure[:round_] = open_steps = 0.0
        believed[round_] = level + change if is_alone else level
        unsure[round_] = open_steps
        jumped[round_] = own_steps
    return believed, unsure, jumped


def _photodiode_stepped_alone(change: float, cells_moved: float, common: CommonMovement, round_: int) -> bool:
    if abs(change) < common.smallest or abs(cells_moved) > FOLLOWED * abs(change):
        return False
    # In the first interval, cells that gain from light soaking can hide a new lamp's droop.
    return bool(common.has_trend[round_]) or not -2 * FIRST_STEP < change < 0


def _is_disputed(seen: LightEvidence, believed: Array, photodiode: Array, answered: int) -> bool:
    """Whether the photodiode keeps falling while, by its word, the best cells keep improving, steps apart."""
    soaked = row_medians(seen.timeline.age_h) >= SOAKING_H
    rounds = np.flatnonzero(soaked & np.isfinite(photodiode) & (np.arange(believed.size) >= answered))
    if rounds.size < 5 or believed[rounds[0]] - believed[rounds[-1]] < SMALLEST_STEP:
        return False
    corrected = seen.jsc - believed[:, None]
    steps = seen.timeline.steps(corrected)
    corrected = (corrected - np.where(steps.sudden(), steps.size, 0.0).cumsum(axis=0))[rounds]
    width = max(rounds.size // 5, 1)
    starts = 0, (rounds.size - width) // 2, rounds.size - width
    early, middle, late = (row_medians(corrected[start : start + width].T) for start in starts)
    read = np.isfinite(early + middle + late)
    if not read.any():
        return False
    best = read & (late - early >= np.quantile((late - early)[read], 0.75))
    rise, late_rise = np.mean((late - early)[best]), np.mean((late - middle)[best])
    noise = scatter(np.diff(corrected, axis=0)) / np.sqrt(width)
    return bool(rise > SMALLEST_STEP + 3 * noise and late_rise > rise / 4)


def _lower_medians(values: Array) -> Array:
    """Always one of the values, even if the light changed half-way through the round."""
    middles = row_medians(values)
    lower = np.sort(values, axis=1)[np.arange(len(values)), np.maximum(np.isfinite(values).sum(axis=1) - 1, 0) // 2]
    return np.where(middles - lower > SMALLEST_STEP / 2, lower, middles)


def _since(applies: Mask, start_h: Array) -> float | None:
    """When the stretch began that is still going on."""
    if not applies[-1]:
        return None
    calm = np.flatnonzero(~applies)
    return float(start_h[calm[-1] + 1 if calm.size else 0])
