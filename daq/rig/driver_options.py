"""Turns the further keys of an instrument's entry into options of its driver and of its line."""

from dataclasses import replace
from inspect import Parameter, signature
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from analysis.errors import unknown
from daq.settings.rig import InstrumentEntry
from daq.settings.sections import explained
from drivers.instrument import Instrument
from drivers.link import Link

TERMINATORS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n"}
# For each key and each of its values, the fields of `Framing` that it sets.
LINE_OPTIONS: dict[str, dict[Any, dict[str, Any]]] = {
    "terminator": {name: {"serial_end": end, "other_end": end} for name, end in TERMINATORS.items()},
    "stop_bits": {count: {"stop_bits": count} for count in (1, 2)},
    "data_bits": {count: {"data_bits": count} for count in (7, 8)},
    "parity": {name: {"odd_parity": name == "odd", "even_parity": name == "even"} for name in ("none", "odd", "even")},
    "handshake": {name: {"handshake": name} for name in ("none", "xon-xoff", "rts-cts", "dtr-dsr")},
}


def build_driver(driver: type[Instrument], link: Link, leading: list[Any], entry: InstrumentEntry) -> Instrument:
    """`leading` follows the link among the constructor's arguments. ValueError for a bad or missing key."""
    taken = dict(list(signature(driver).parameters.items())[1 + len(leading) :])
    hints = get_type_hints(driver.__init__)
    options: dict[str, Any] = {}
    line: dict[str, Any] = {}
    for key, value in (entry.model_extra or {}).items():
        if key in taken:  # first, as a user's own driver may have an option with a line option's name
            options[key] = _checked(key, value, hints.get(key, Any))
        elif key in LINE_OPTIONS:
            line |= _line_option(key, value)
        else:
            raise unknown("key", key, [*type(entry).model_fields, *taken, *LINE_OPTIONS])
    if missing := [key for key, each in taken.items() if each.default is Parameter.empty and key not in options]:
        raise ValueError(f"{missing[0]} is missing")
    built = driver(link, *leading, **options)
    link.framing = replace(link.framing, **line)
    return built


def _checked(key: str, value: Any, annotation: Any) -> Any:
    try:
        return TypeAdapter(annotation, config=ConfigDict(strict=True, allow_inf_nan=False)).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{key}: {explained(error)}") from None


def _line_option(key: str, value: Any) -> dict[str, Any]:
    choices = LINE_OPTIONS[key]
    if type(value) not in (str, int) or value not in choices:
        raise ValueError(f"{key}: must be one of {', '.join(map(repr, choices))}")
    return choices[value]
