"""The words and units in a column's header."""

import re
import unicodedata
from functools import lru_cache

from daq.settings.durations import HOURS_IN

TIME_UNITS = {
    "h": "h hr hrs hour hours stunden",
    "d": "d day days tage",
    "min": "min mins minute minutes",
    "s": "s sec secs second seconds",
    "ms": "ms",
    "week": "week weeks wk",
    "year": "year years yr",
}
HOURS_PER = HOURS_IN | {"week": 168.0, "year": 8766.0}
PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "k": 1e3}
CM2_PER = {"cm": 1.0, "mm": 0.01, "m": 1e4}
DEVICE_WORDS = {"device", "cell", "sample", "pixel", "channel", "name", "id", "specimen", "dut"}
# The ² is often lost or garbled on the way, and nothing is measured per cm of length.
_PER_AREA = r"(?:[ _/·.*]|per|sq)*(cm|mm(?= ?-?â?2)|m(?= ?-?â?2))(?![a-z])"


@lru_cache(maxsize=4096)
def plain(header: str) -> str:
    """Lower case, with cm², cm^2 and cm⁻² spelt in ASCII."""
    text = unicodedata.normalize("NFKC", header).replace("μ", "u").replace("−", "-")
    return re.sub(r"[\^{}$]", "", text).lower().strip()


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z][a-z])(?=[A-Z][a-z])", " ", header)
    return tuple(re.findall(r"[^\W\d_]+|\d+|%", plain(spaced)))


def has(header: str, names: str | set[str]) -> bool:
    return not set(words(header)).isdisjoint(names.split() if isinstance(names, str) else names)


def bracketed(header: str) -> str | None:
    found = re.findall(r"[(\[]([^)\]]*)[)\]]", plain(header))
    return found[-1].strip() if found else None


@lru_cache(maxsize=4096)
def time_unit(header: str) -> str | None:
    """The last word that is one, so that the "min" of "min_time_h" does not count."""
    return next(
        (unit for word in reversed(words(header)) for unit, names in TIME_UNITS.items() if word in names.split()), None
    )


@lru_cache(maxsize=4096)
def volts_per(header: str) -> float | None:
    match = re.search(r"(?:[(\[/]\s*|[_ ]|^(?=mv))(m?)v(?:olts?)?(?![a-z0-9])", plain(header))
    return PREFIXES[match[1]] if match else None


@lru_cache(maxsize=4096)
def amperes_per(header: str) -> tuple[float, bool] | None:
    """The factor to A or to A/cm², and whether it is the latter."""
    text = re.sub(r"(?<![a-z])([mun])[ _-]a(?![a-z])", r"\1a", plain(header))
    if match := re.search(rf"(?<![a-z])([mun]?)a{_PER_AREA}", text):
        return PREFIXES[match[1]] / CM2_PER[match[2]], True
    # A lone "a" outside brackets is a unit only straight after the quantity: elsewhere it may name a pixel.
    patterns = (
        r"[(\[/]\s*([mun]?)a(?:mps?)?\s*(?:[)\]]|$)",
        r"(?<![a-z])([mun])a(?![a-z])",
        r"(?:current|\bi)[_ ]()a(?:mps?)?\b",
    )
    match = next(filter(None, (re.search(pattern, text) for pattern in patterns)), None)
    return (PREFIXES[match[1]], False) if match else None


@lru_cache(maxsize=4096)
def cm2_per(text: str) -> float | None:
    """The last unit of an area, which is the one behind the figure. Its ² may be lost."""
    units = re.findall(r"(?<![a-z/])(?:sq\.? ?)?(cm|mm|m(?= ?â?2))(?![a-z])", plain(text))
    squared = re.findall(r"(?<![a-z/])(cm|mm|m) ?â?2", plain(text))
    return CM2_PER[(squared or units)[-1]] if units else None


@lru_cache(maxsize=4096)
def mw_cm2_per(text: str) -> float | None:
    if match := re.search(rf"(?<![a-z])([mku]?)w{_PER_AREA}", plain(text)):
        return 1e3 * PREFIXES[match[1]] / CM2_PER[match[2]]
    return (1.0 if "%" in text else 100.0) if has(text, "sun suns") else None


@lru_cache(maxsize=4096)
def names_device(header: str) -> bool:
    return has(header, DEVICE_WORDS) and set(words(header)) <= DEVICE_WORDS | {"no", "nr", "number", "label", "solar"}


def alike(name: str, given: str) -> bool:
    """Whether a user who says `given` means this header, with or without its unit."""
    bare = re.sub(r"\s*[(\[].*", "", plain(name))
    return plain(given) in (plain(name), bare)
