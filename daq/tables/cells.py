"""A user's file as `Cells`: efficiency series, or a table of lifetimes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis import dataset
from analysis.cell.t80 import FailureRule
from analysis.dataset import STRESSES, Cell, Cells
from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from daq.settings.durations import hours
from daq.tables.hints import Hints
from daq.tables.lifetimes import LifetimeFile, read_lifetimes
from daq.tables.questions import Question, Way, typed
from daq.tables.series import DeviceSeries, from_time_zero, read_series

FEWEST_READINGS = 3
FEWEST_SMOOTH = 10  # fewer values may follow one another by chance
SMOOTH = 0.8  # the correlation between neighbouring readings
MOSTLY = 0.6


class IsSeries(InputError):
    """Lifetimes were asked for, and the file holds efficiency against time."""


def series_cells(path: Path, hints: Hints, rule: FailureRule, needs_stress: bool = False) -> Cells:
    """Unless it `needs_stress`, a stress is taken only from a file that says plainly which column that is."""
    read = read_series(path, hints, with_stress=needs_stress)
    notes = list(read.notes)
    try:
        devices = from_time_zero(
            read.devices, hours(hints.t0) if hints.t0 else 0.0, hints.skip_bad or needs_stress, notes
        )
        stressed = devices if needs_stress or len(devices) < 2 else _with_plain_stress(path, hints, devices)
        cells = Cells(tuple(map(_cell, devices, stressed)), str(path), temperature_unit=read.temperature_unit)
        cells = cells.judged(rule)
        if hints.group and None in cells.groups:
            notes.append("No device has a group, so the answer is for all of them together.")
        notes += [f"{cell.name} is left out: {cell.reason}." for cell in cells if cell.initial is None]
        if not cells.counted:
            ways = [] if devices[-1].time_h.size else [Way("--t0 0h", "to keep every reading")]
            raise Question(notes[-1].rstrip("."), *ways)
    except Question as question:
        question.file, question.understood = str(path), read.notes
        raise
    return replace(cells, notes=tuple(notes))


def lifetime_cells(path: Path, hints: Hints, needs_stress: bool = False) -> Cells:
    """Raises IsSeries for readings that could pass for lifetimes."""
    read = _unless_series(path, hints, needs_stress)
    data = read.data
    if not needs_stress and len(data.groups) > 1 and any("varies" in note for note in read.notes):
        data = _with_plain_lifetime_stress(path, hints, data)
    cells = Cells.from_lifetimes(data, read.names, read.attributes, asked=hints.covariate)
    return replace(cells, name=str(path), notes=tuple(read.notes), temperature_unit=read.temperature_unit)


def holds_series(path: Path, hints: Hints, times_repeat: bool = False) -> bool:
    """Where `times_repeat` from row to row, devices that share all their times were read in rounds."""
    try:
        devices = read_series(path, replace(hints, covariate=())).devices
    except InputError:
        return False
    first, last = devices[0].time_h, devices[-1].time_h
    in_rounds = times_repeat and len(devices) > 1 and first.size >= FEWEST_READINGS and np.array_equal(first, last)
    return in_rounds or sum(map(_is_series, devices)) > len(devices) / 2


def _cell(device: DeviceSeries, stressed: DeviceSeries) -> Cell:
    return Cell(
        name=device.name,
        readings=dataset.Series.of(device.time_h, device.value, **device.figures),
        attributes=device.attributes,
        stress={key: value for key, value in stressed.covariates.items() if key in STRESSES},
    )


def _with_plain_stress(path: Path, hints: Hints, devices: list[DeviceSeries]) -> list[DeviceSeries]:
    try:
        stressed = {each.name: each for each in read_series(path, hints, with_stress=True).devices}
    except InputError:
        return devices
    return [stressed.get(device.name, device) for device in devices]


def _with_plain_lifetime_stress(path: Path, hints: Hints, data: Lifetimes) -> Lifetimes:
    try:
        stressed = read_lifetimes(path, hints, with_stress=True).data
    except InputError:
        return data
    return replace(data, covariates=stressed.covariates) if stressed.lower.size == data.lower.size else data


def _unless_series(path: Path, hints: Hints, with_stress: bool) -> LifetimeFile:
    """A user who says how failures are told is believed."""
    if hints.event or hints.failed_value:
        return read_lifetimes(path, hints, with_stress)
    try:
        read = read_lifetimes(path, hints, with_stress)
    except InputError:
        if holds_series(path, hints):
            raise _series_refused(path) from None
        raise
    times_repeat = 2 * np.unique(read.data.lower).size <= read.data.lower.size
    if _could_be_readings(read.data) and holds_series(path, hints, times_repeat):
        raise _series_refused(path)
    return read


def _series_refused(path: Path) -> IsSeries:
    return IsSeries(
        f"{path}: these look like readings of efficiency against time, and not like lifetimes\n"
        f"  Try sunsoak t80 {typed(str(path))} to find each cell's lifetime, and the answer by group.\n"
        "  Try --stretched with fit, for the lifetimes of stretched exponentials.\n"
        "  Try --paths with alt, for an accelerated test from such series.\n"
        "  Try --event none if every row really is one cell's failure."
    )


def _could_be_readings(data: Lifetimes) -> bool:
    """Spares most tables of lifetimes a second reading: a series has no survivors, and its times mostly rise."""
    rising = np.diff(data.lower) >= 0
    return bool(rising.size and (data.lower == data.upper).all() and rising.mean() > MOSTLY)


def _is_series(device: DeviceSeries) -> bool:
    """A table of lifetimes may list each cell's efficiency too. But that neither starts at zero nor runs smoothly."""
    value = device.value
    if value.size < FEWEST_READINGS or np.unique(value).size < FEWEST_READINGS:
        return False
    if device.time_h[0] == 0:
        return True
    centred = value - value.mean()
    return value.size >= FEWEST_SMOOTH and bool(centred[1:] @ centred[:-1] > SMOOTH * centred[1:] @ centred[1:])
