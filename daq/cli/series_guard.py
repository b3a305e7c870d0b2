"""Keeps the readings of an efficiency series from being taken for lifetimes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from daq.tables.hints import Hints
from daq.tables.lifetimes import LifetimeFile, read_lifetimes
from daq.tables.questions import typed
from daq.tables.series import Series, read_series

FEWEST_READINGS = 3
FEWEST_SMOOTH = 10  # fewer values may follow one another by chance
SMOOTH = 0.8  # the correlation between neighbouring readings
MOSTLY = 0.6


def read_unless_series(path: Path, hints: Hints, with_stress: bool, way: str) -> LifetimeFile:
    """`way` is the command's own advice for a series. A user who says how failures are told is believed."""
    if hints.event or hints.failed_value:
        return read_lifetimes(path, hints, with_stress)
    try:
        read = read_lifetimes(path, hints, with_stress)
    except InputError:
        _refuse_series(path, hints, way)
        raise
    if _could_be_readings(read.data):
        times_repeat = 2 * np.unique(read.data.lower).size <= read.data.lower.size
        _refuse_series(path, hints, way, times_repeat)
    return read


def _could_be_readings(data: Lifetimes) -> bool:
    """Spares most tables of lifetimes a second reading: a series has no survivors, and its times mostly rise."""
    rising = np.diff(data.lower) >= 0
    return bool(rising.size and (data.lower == data.upper).all() and rising.mean() > MOSTLY)


def _refuse_series(path: Path, hints: Hints, way: str, times_repeat: bool = False) -> None:
    """Where `times_repeat` from row to row, devices that share all their times were read in rounds."""
    try:
        devices = read_series(path, replace(hints, covariate=())).devices
    except InputError:
        return
    first, last = devices[0].time_h, devices[-1].time_h
    in_rounds = times_repeat and len(devices) > 1 and first.size >= FEWEST_READINGS and np.array_equal(first, last)
    if in_rounds or sum(map(_is_series, devices)) > len(devices) / 2:
        readings = sum(device.time_h.size for device in devices)
        raise InputError(
            f"{path}: these look like {readings:,} readings of efficiency against time, and not like lifetimes\n"
            f"  Try sunsoak t80 {typed(str(path))} to find each cell's lifetime, and the answer by group.\n"
            f"  Try {way}.\n"
            "  Try --event none if every row really is one cell's failure."
        ) from None


def _is_series(device: Series) -> bool:
    """A table of lifetimes may list each cell's efficiency too. But that neither starts at zero nor runs smoothly."""
    value = device.value
    if value.size < FEWEST_READINGS or np.unique(value).size < FEWEST_READINGS:
        return False
    if device.time_h[0] == 0:
        return True
    centred = value - value.mean()
    return value.size >= FEWEST_SMOOTH and bool(centred[1:] @ centred[:-1] > SMOOTH * centred[1:] @ centred[1:])
