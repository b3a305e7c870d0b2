"""Compares a campaign file with the settings that the campaign has been running under."""

from fnmatch import fnmatchcase
from typing import Any

from daq.settings.campaign import Settings

# None of these alters what a stored reading means, or which decision follows from it.
HARMLESS = (
    *(f"instruments.*.{key}" for key in ("resource", "baud", "timeout", "warmup", "on_stop", "max_current_a")),
    *(f"instruments.*.{key}" for key in ("terminator", "stop_bits", "data_bits", "parity", "handshake", "address")),
    *(f"instruments.smu.{key}" for key in ("terminals", "channel")),
    *(f"instruments.lamp.{key}" for key in ("voltage_v", "output")),
    *(f"instruments.heater.{key}" for key in ("heater_range", "output")),
    "instruments.visa_library",
    "instruments.switch.*",
    "instruments.climate.*",
    "load.every",
    "schedule.every",
    "schedule.poll",
    "schedule.expected_t80",
    "stress.cutout_c",
    "safety.*",
    "isos.*",
    "simulation.*",
)
# These do, in a way that the record can follow. The rest would make earlier and later readings incomparable, or, like
# the plan's seed, would let the operator choose which cells are withdrawn.
AMENDABLE = (
    "devices.*",
    "failure.*",
    "instruments.smu.*",
    "instruments.lamp.*",
    "instruments.heater.*",
    "instruments.load_meters",
    "instruments.tracker.*",
    "load.*",
    *(f"plan.{key}" for key in ("scheme", "failures", "ideal_time", "min_failures", "removals", "removal_probability")),
    *(f"sweep.{key}" for key in ("compliance_a", "start_v", "stop_v", "points", "nplc", "delay", "irradiance_mw_cm2")),
)


def differences(stored: Settings, new: Settings) -> dict[str, str]:
    """Each changed key, with a sentence on its change."""
    before, after = _flat(stored.document()), _flat(new.document())
    found = {}
    for key in dict.fromkeys([*before, *after]):
        was, now = before.get(key, "unset"), after.get(key, "unset")
        if was != now:
            brief = len(f"{was}{now}") < 120
            found[key] = f"{key} changed from {was} to {now}" if brief else f"{key} changed"
    return found


def is_harmless(key: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in HARMLESS)


def is_amendable(key: str) -> bool:
    if key == "failure.source":  # it decides what is measured
        return False
    return is_harmless(key) or any(fnmatchcase(key, pattern) for pattern in AMENDABLE)


def _flat(document: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in document.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
