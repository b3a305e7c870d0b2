"""Which quantity a column's header names."""

import re
from functools import lru_cache

from daq.tables.text import headers

TIME_WORDS = {"time", "duration", "elapsed", "age", "timestamp", "date", "datetime", "exposure", "zeit", "datum", "utc"}
NOT_TIME = "integration settling delay dwell scan"
EFFICIENCY = {"pce", "efficiency", "eff", "eta", "η", "wirkungsgrad"}
POWER = {"pmax", "pmpp", "pmp", "power", "leistung"}
LIGHT = (
    "irradiance irradiation intensity radiation insolation illuminance photodiode pyranometer irr irrad poa ghi gti "
    "lux lx klx bestrahlungsstärke bestrahlungsstaerke bestrahlung einstrahlung globalstrahlung lichtintensität "
    "intensität beleuchtungsstärke fotodiode referenzdiode irradiancia éclairement irraggiamento"
)
# These may as well be in a device's name, as in "Pin 3" or "aged at 2 suns".
PERHAPS_LIGHT = "illumination light lamp sun suns pin incident g e"
# A light sensor is named by one of the first words, or one of the second with a signal. The third may be added.
SENSOR_WORDS = {"diode", "pd", "ipd", "photodetector", "photosensor", "photo", "light", "sun", "suns", "illumination"}
WATCHING = {"ref", "reference", "refcell", "iref", "monitor", "mon", "si", "referenz", "referenzzelle"}
ABOUT_A_SENSOR = {"cell", "solar", "sensor", "detector", "signal", "level"}
ABOUT_A_SENSOR |= {"current", "voltage", "isc", "i", "v", "ma", "a", "mv"}
GROUP_WORDS = "group recipe batch treatment condition"
FORWARD = {"for", "forward", "fwd", "fw"}
REVERSE = {"rev", "reverse", "backward", "bwd", "rv", "bw"}
# Figures that were worked out from a sweep, or belong to the rig: no column of the curve itself.
NOT_SWEPT = "voc jsc isc oc sc mpp mp vmp vmpp imp jmp jmpp limit range step compliance photodiode reference"


@lru_cache(maxsize=4096)
def names_time(header: str) -> bool:
    found = headers.words(header)
    unit_alone = len(found) == 1 and len(found[0]) > 2 and headers.time_unit(header) is not None
    lettered = found[:1] == ("t",) and (len(found) == 1 or headers.time_unit(header) is not None)
    spelt_out = headers.has(header, "hours days minutes seconds")
    named = headers.has(header, TIME_WORDS) or unit_alone or lettered or spelt_out
    return named and not headers.has(header, NOT_TIME)


def names_life(header: str) -> bool:
    """In so many words, or as T80 does."""
    is_level = re.search(r"(?<![a-z\d])ts?_?\d\d(?!\d)", headers.plain(header))
    return headers.has(header, "life lifetime lifetimes ttf") or bool(is_level)


def names_lifetime(header: str) -> bool:
    return (names_life(header) or names_time(header)) and not headers.has(header, "date timestamp datetime utc")


@lru_cache(maxsize=4096)
def names_voltage(header: str) -> bool:
    named = headers.has(header, "voltage volt volts bias potential spannung vext") or first_word(header) in ("v", "u")
    return (named or headers.volts_per(header) is not None) and not headers.has(header, NOT_SWEPT)


@lru_cache(maxsize=4096)
def names_current(header: str) -> bool:
    named = headers.has(header, "current currentdensity strom stromdichte curr amps jtot jext")
    named = named or first_word(header) in ("i", "j") or headers.amperes_per(header) is not None
    return named and not headers.has(header, NOT_SWEPT + " before after")


@lru_cache(maxsize=4096)
def names_light(header: str) -> bool:
    if headers.has(header, EFFICIENCY | {"voc", "jsc", "pl", "mpp", "pmax", "pmpp", "temp", "temperature"}):
        return False
    bare = headers.words(re.sub(r"[(\[].*", "", header))
    switch = len(bare) == 2 and bare[0] in ("light", "lamp", "led") and bare[1] in ("on", "state")
    numbered = any(word.isdecimal() for word in bare[:-1]) or (len(bare) == 2 and bare[1].isdecimal())
    with_unit = first_word(header) in PERHAPS_LIGHT.split() and headers.mw_cm2_per(header) is not None
    incoming = headers.has(header, "input incident incoming optical") and headers.has(header, "power")
    return headers.has(header, LIGHT) or switch or incoming or (with_unit and not numbered)


@lru_cache(maxsize=4096)
def names_light_sensor(header: str) -> bool:
    """Such as "Ref cell (mA)" or "PD". Among columns of devices, that may be one more of them."""
    bare = {word for word in headers.words(re.sub(r"[(\[].*", "", header)) if not word.isdecimal()}
    if not bare or not bare <= SENSOR_WORDS | WATCHING | ABOUT_A_SENSOR or "%" in header:
        return False
    if bare & SENSOR_WORDS:
        return True
    is_signal = headers.amperes_per(header) or (headers.volts_per(header) and bare & {"cell", "si"}) or "isc" in bare
    return bool(
        bare & WATCHING and (is_signal or bare & {"sensor", "signal", "current"}) and bare != {"current", "monitor"}
    )


@lru_cache(maxsize=4096)
def names_power(header: str) -> bool:
    lettered = "p" in headers.words(header) and (headers.has(header, "mpp mppt max out mw w uw") or len(header) == 1)
    return (headers.has(header, POWER) or lettered) and not names_light(header) and not headers.has(header, "lamp in")


@lru_cache(maxsize=4096)
def names_quantity(header: str) -> bool:
    """Whether a row with this cell could be the header of a table that some reader wants."""
    tests = names_time, names_lifetime, names_voltage, names_current, names_power
    return (
        len(header) < 200
        and header.lower() != "n/a"
        and (
            any(test(header) for test in tests) or headers.has(header, EFFICIENCY | {"lower", "upper", "left", "right"})
        )
    )


def direction_in(label: str) -> str | None:
    forward, reverse = headers.has(label, FORWARD), headers.has(label, REVERSE)
    return None if forward == reverse else "forward" if forward else "reverse"


def first_word(header: str) -> str:
    return next(iter(headers.words(header)), "")
