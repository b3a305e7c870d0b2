"""Durations, which always carry a unit."""

import re

from analysis.errors import InputError

HOURS_IN = {"ms": 1 / 3.6e6, "s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}


def hours(text: object) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[+-]?\d{1,2})?|\.\d+)\s*(ms|s|min|h|d)\s*", str(text))
    if not match:
        raise InputError(f'{text!r} is no duration; write a number and its unit (s, min, h or d), such as "12h"')
    per_unit = HOURS_IN[match[2]]
    return float(match[1]) * per_unit if per_unit >= 1 else float(match[1]) / round(1 / per_unit)


def format_duration(duration_h: float) -> str:
    for unit, limit_h in (("s", 1.5 / 60), ("min", 1.5), ("h", 96.0)):
        if abs(duration_h) < limit_h:
            return f"{duration_h / HOURS_IN[unit]:.3g} {unit}"
    return f"{duration_h / 24:,.1f} d"
