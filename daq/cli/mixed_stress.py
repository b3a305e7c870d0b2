"""Says so when an answer pools cells that were aged under different stresses."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from analysis.stress.law import ZERO_C_K
from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.tables.series import read_series

# A stress that varies by less than this is one level, measured with some error.
SAME_TEMPERATURE_K = 3.0
SAME_STRESS_SHARE = 0.1
NAMES = {"temperature_k": "temperature", "stress": "stress"}


def series_stress_notes(path: Path, hints: Hints) -> list[str]:
    """None where the file does not say plainly which column is the stress, since nobody asked for it."""
    try:
        devices = read_series(path, hints, with_stress=True).devices
    except InputError:
        return []
    notes = []
    for key, what in NAMES.items():
        known = [device for device in devices if key in device.covariates]
        values = np.array([device.covariates[key] for device in known])
        if not known or np.ptp(values) <= _tolerance(key, values):
            continue
        if key == "temperature_k":
            span, command = f"{values.min() - ZERO_C_K:.4g} to {values.max() - ZERO_C_K:.4g} °C", "alt --paths"
        else:
            span, command = f"{values.min():.4g} to {values.max():.4g}", "alt --paths --law power"
        groups = [device.group or "" for device in known]
        parts = [values[np.array(groups) == name] for name in dict.fromkeys(groups)]
        pooled = ", and this answer pools it" * any(np.ptp(part) > _tolerance(key, values) for part in parts)
        notes.append(f"The {what} varies between cells, from {span}{pooled}; sunsoak {command} models it.")
        notes += _confounded(key, values, groups, np.ones(values.size))
    return notes


def lifetime_stress_notes(path: Path, hints: Hints) -> list[str]:
    """The reader says itself that a stress varies. This adds what that does to a comparison."""
    try:
        data: Lifetimes = read_lifetimes(path, hints, with_stress=True).data
    except InputError:
        return []
    modelled = [values for name, values in data.covariates.items() if name not in NAMES]
    return [
        note
        for key, values in data.covariates.items()
        if key in NAMES and not any(np.allclose(values - values[0], other - other[0]) for other in modelled)
        for note in _confounded(key, values, np.asarray(data.group).tolist(), data.weight)
    ]


def _confounded(key: str, values: np.ndarray, groups: Sequence[str], weight: np.ndarray) -> list[str]:
    members = {name: weight * (np.array(groups) == name) for name in dict.fromkeys(groups)}
    means = {name: float(np.average(values, weights=own)) for name, own in members.items() if own.any()}
    if np.ptp(list(means.values())) <= _tolerance(key, values):
        return []
    if all(f"{mean:g}" in name or f"{mean - ZERO_C_K:g}" in name for name, mean in means.items()):
        return []  # the groups are named for their stresses, so these are what the user compares
    return [f"The groups differ in {NAMES[key]} too, which confounds their comparison."]


def _tolerance(key: str, values: np.ndarray) -> float:
    return SAME_TEMPERATURE_K if key == "temperature_k" else SAME_STRESS_SHARE * float(np.abs(values).max())
