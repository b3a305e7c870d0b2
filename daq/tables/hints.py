"""What the user may say to settle a table that is ambiguous."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Hints:
    """Each is the command-line option of the same name. A column is given by its header or its number."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    time: str | None = None
    unit: str | None = None
    value: Sequence[str] = ()
    device: Sequence[str] = ()
    voltage: str | None = None
    current: str | None = None
    current_unit: str | None = None
    area_cm2: float | None = None
    irradiance: float | None = None
    event: str | None = None
    failed_value: str | None = None
    group: str | None = None
    stress: str | None = None
    covariate: Sequence[str] = ()
    table: int | None = None
    restart: str | None = None
    cell: str | None = None
    every: str | None = None
    voltage_unit: str | None = None
    temperature_unit: str | None = None
    skip_bad: bool = False
    keep_implausible: bool = False
    light: str | None = None
    t0: str | None = None
    missing_time: str | None = None
    substrate: str | None = None
    batch: str | None = None
    lower: str | None = None
    upper: str | None = None
    entry: str | None = None
    count: str | None = None
    average_repeats: bool = False

    def with_options(self, options: str) -> "Hints":
        """These hints, and the options of a way out of a question, as they are typed."""
        changes: dict[str, Any] = {}
        for option, quoted, bare in re.findall(r'--([\w-]+)(?: "([^"]*)"| (?!--)(\S+))?', options):
            name, given = option.replace("-", "_"), quoted or bare
            if name in ("value", "device"):
                changes[name] = [*changes.get(name, ()), given]
            else:
                number = {"area_cm2": float, "irradiance": float, "table": int}.get(name)
                changes[name] = number(given) if number else given or True
        return replace(self, **changes)


NO_HINTS = Hints()
