"""What to make of a device whose time starts over, repeats, or follows daylight saving."""

from datetime import UTC, datetime

import numpy as np

from analysis.arrays import Array, Indices
from daq.tables.questions import Way

RESTART_WAYS = (
    Way("--restart device", "if another device begins where the time starts over"),
    Way("--restart resume", "if the same device goes on there"),
)
AVERAGE = Way("--average-repeats", "to take the mean of the readings at one time")
LEAST_READINGS = 3  # in a stretch; rows in no order at all give shorter ones
LEAST_ROUNDED = 10  # fewer repeated times are a mistake, and not a logger's rounding
AGREE = 0.02  # readings this close together give the same lifetime
CHANGE_MONTHS, SUNDAY, CHANGE_BEFORE_H = (3, 4, 9, 10, 11), 6, 4


def daylight_saving(hours: Array) -> Array:
    """The hours to add to local timestamps, where on a Sunday night in spring or autumn they jump by just one."""
    steps = np.diff(hours)
    usual = float(np.median(steps)) if steps.size else 0.0
    jumps = np.zeros(hours.size)
    # Between hourly readings, a step of two hours may as well be a reading that is missing.
    directions = (-1, 1) if usual < 1 else (-1,) if usual < 2 else ()
    for direction in directions:
        for place in np.flatnonzero(np.abs(steps - usual - direction) < usual / 2) + 1:
            when = datetime.fromtimestamp(3600 * hours[place], UTC)
            if when.month in CHANGE_MONTHS and when.weekday() == SUNDAY and when.hour < CHANGE_BEFORE_H:
                jumps[place] = -direction
    return jumps.cumsum()


def are_rounded(hours: Array, value: Array) -> bool:
    """Whether times repeat only for lack of digits: in many rows that follow each other, and agree as others do."""
    repeats = np.diff(hours) == 0
    if repeats.sum() < LEAST_ROUNDED or repeats.all() or (np.diff(hours) < 0).any():
        return False
    within, between = np.abs(np.diff(value))[repeats], np.abs(np.diff(value[np.r_[True, ~repeats]]))
    return bool(np.quantile(within, 0.9) <= max(AGREE * np.median(np.abs(value)), 1.5 * np.quantile(between, 0.9)))


def restarts(hours: Array, of_day: bool) -> Indices:
    """The places where time goes back over ground that it has covered. Rows that are merely out of order have none."""
    back = np.flatnonzero(np.diff(hours) < 0) + 1
    if not back.size or of_day:
        return back
    if 2 * np.count_nonzero(np.diff(hours)) < hours.size:
        return back[:0]  # every time comes several times over: the devices are side by side
    starts, stops = np.r_[0, back], np.r_[back, hours.size]
    lengths = stops - starts
    # Of each stretch and the next: how much time they share, against the span of the shorter.
    first, last = hours[starts], hours[stops - 1]
    shared = np.minimum(last[1:], last[:-1]) - np.maximum(first[1:], first[:-1])
    shorter = np.minimum((last - first)[1:], (last - first)[:-1])
    from_the_start = first[1:] - first[:-1] <= 0.05 * (last - first)[:-1]
    repeated = (first[1:] == first[:-1]) & (lengths[1:] > 1) & (lengths[:-1] > 1)
    long_enough = np.minimum(lengths[1:], lengths[:-1]) >= LEAST_READINGS
    orderly = np.median(lengths) > LEAST_READINGS
    return back[repeated | (orderly & long_enough & from_the_start & (shared > 0.5 * shorter))]


def resumed(hours: Array, places: Indices, of_day: bool) -> Array:
    """Time that runs on. A clock has passed midnight; a logger is taken to have been off for one usual step."""
    steps = np.diff(hours)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    jumps = np.zeros(hours.size)
    jumps[places] = 24.0 if of_day else usual - steps[places - 1]
    return hours + np.cumsum(jumps)
