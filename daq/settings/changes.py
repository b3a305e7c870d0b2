"""Compares a campaign file with the settings that the campaign has been running under."""

from fnmatch import fnmatchcase
from typing import Any

from daq.settings.campaign import Settings

# None of these alters what a stored reading means, or which decision follows from it.
HARMLESS = (
    *(f"instruments.*.{key}" for key in ("resource", "baud", "timeout", "warmup", "on_stop", "max_current_a")),
    "instruments.visa_library",
    "instruments.switch.*",
    "schedule.every",
    "schedule.poll",
    "schedule.expected_t80",
    "stress.cutout_c",
    "safety.*",
    "isos.*",
    "simulation.*",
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


def _flat(document: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in document.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
