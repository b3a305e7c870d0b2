"""The aging protocols of the ISOS consensus (Khenkin et al., Nature Energy 5, 35, 2020), and what each needs.

One rule, `unmet`, serves both ways: it checks a stated protocol, and it finds the one that a test has followed.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from daq.settings.campaign import Settings
from daq.settings.load import LoadMode
from daq.settings.stress import Cycle

ROOM_C, HOT_C, WITHIN_K = 23, (65, 85), 4
DAMP_PERCENT, MODERATE_PERCENT, WITHIN_PERCENT = 85, 50, 10
LEAST_SUNS, MOST_SUNS = 0.75, 1.05  # the consensus says 800 to 1,000 W/m², and no lamp is known better than 5 %
PERIODS_H, NIGHTS_PER_DAY = (2, 8, 24), (1, 2)
NAME = re.compile(r"ISOS[-– ]?(LC|LT|[DVLTO])[-– ]?([123])(I?)\b", re.IGNORECASE)
INERT = re.compile(r"\b(n[2₂]|nitrogen|ar|argon|inert|glove ?box)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Protocol:
    """Families are D (dark), V (bias), L (light), LC (light cycles), T and LT (thermal cycles) and O (outdoors)."""

    family: str
    level: int
    inert: bool = False

    @classmethod
    def named(cls, text: str) -> "Protocol | None":
        """None for a text that names no protocol of the consensus."""
        found = NAME.search(text)
        return cls(found[1].upper(), int(found[2]), bool(found[3])) if found else None

    def __str__(self) -> str:
        return f"ISOS-{self.family}-{self.level}{'I' if self.inert else ''}"


@dataclass(frozen=True)
class Exposure:
    """What cells age under. `suns` and `celsius` have each step of a programme; no temperature means the room's.

    With `humidity_to_come`, a probe will tell the humidity once the test runs.
    """

    suns: Sequence[float]
    cycle: Cycle | None
    celsius: Sequence[float]
    humidity_percent: float | None
    humidity_to_come: bool
    loads: frozenset[LoadMode]
    inert: bool

    @classmethod
    def planned(cls, settings: Settings) -> "Exposure":
        """As the campaign file has it. An oven or a chamber that sunsoak does not control is stated in [isos]."""
        stress, told = settings.stress, settings.isos
        set_c = [stress.temperature_c, *(step.temperature_c for step in stress.steps)]
        stated_c = _number(told.temperature, r"°?\s*C\b")
        return cls(
            suns=[stress.suns, *(step.suns for step in stress.steps if step.suns is not None)],
            cycle=stress.cycle,
            celsius=[each for each in (set_c if stress.temperatures else [stated_c]) if each is not None],
            humidity_percent=_number(told.humidity, "%"),
            humidity_to_come=bool(settings.instruments and "climate" in settings.instruments.jobs),
            loads=frozenset(settings.load.by_cell(settings.devices).values()),
            inert=bool(INERT.search(told.atmosphere)),
        )

    @property
    def family(self) -> str:
        if any(self.suns):
            return "LT" if self.cycles_heat else "LC" if self.cycle else "L"
        return "T" if self.cycles_heat else "V" if LoadMode.FIXED in self.loads else "D"

    @property
    def cycles_heat(self) -> bool:
        """The temperature turns round at least twice."""
        rises = [after > before for before, after in pairwise(self.celsius) if after != before]
        return sum(one != next_ for one, next_ in pairwise(rises)) >= 2


def followed(exposure: Exposure) -> Protocol | None:
    """The highest level whose needs are all met. A test at 45 °C follows none."""
    levels = [Protocol(exposure.family, level, exposure.inert) for level in (3, 2, 1)]
    return next((each for each in levels if not unmet(each, exposure)), None)


def unmet(protocol: Protocol, exposure: Exposure) -> list[str]:
    """What the protocol needs and the test lacks. Nothing here can tell whether a test is outdoors."""
    if protocol.family == "O":
        return list(_load(protocol, exposure))
    found = [need for kind in (_light, _heat, _humidity, _load) for need in kind(protocol, exposure)]
    return found + (["an inert atmosphere"] if protocol.inert and not exposure.inert else [])


def protocol_warnings(settings: Settings) -> list[str]:
    """For `check`: what the stated protocol needs that the campaign file does not give."""
    stated, exposure = Protocol.named(settings.isos.protocol), Exposure.planned(settings)
    if stated is None:
        is_misspelt = settings.isos.protocol.upper().startswith("ISOS")
        return (
            [f"isos.protocol: {settings.isos.protocol!r} is no ISOS protocol, such as ISOS-L-2"] if is_misspelt else []
        )
    needs = unmet(stated, exposure)
    return [f"isos.protocol: {stated} needs {'; '.join(needs)}. The report will not claim it"] if needs else []


def _light(protocol: Protocol, exposure: Exposure) -> Iterator[str]:
    cycle = exposure.cycle
    if not protocol.family.startswith("L"):
        if any(exposure.suns):
            yield "darkness"
        return
    if not all(LEAST_SUNS <= suns <= MOST_SUNS for suns in exposure.suns):
        yield "a light of 0.8 to 1 sun"
    if protocol.family != "LC":
        if cycle:
            yield "continuous light"
    elif not (
        cycle
        and round(cycle.light + cycle.dark, 2) in PERIODS_H
        and round(cycle.dark / cycle.light, 2) in NIGHTS_PER_DAY
    ):
        yield "a light cycle of 2, 8 or 24 h, with light and dark as 1:1 or 1:2"


def _heat(protocol: Protocol, exposure: Exposure) -> Iterator[str]:
    def is_steady_at(celsius: float) -> bool:
        return all(abs(each - celsius) <= WITHIN_K for each in exposure.celsius or [ROOM_C])

    if protocol.family in ("T", "LT"):
        coldest_c = {("T", 3): -40, ("LT", 3): -25, ("LT", 2): 5}.get((protocol.family, protocol.level), ROOM_C)
        hottest_c = HOT_C[1] if (protocol.family, protocol.level) == ("T", 3) else HOT_C[0]
        low, high = min(exposure.celsius, default=ROOM_C), max(exposure.celsius, default=ROOM_C)
        if not (exposure.cycles_heat and low <= coldest_c + WITHIN_K and high >= hottest_c - WITHIN_K):
            yield f"a temperature that cycles between {coldest_c} and {hottest_c} °C"
    elif protocol.level == 1:
        if not is_steady_at(ROOM_C):
            yield f"room temperature ({ROOM_C} ± {WITHIN_K} °C)"
    elif not any(map(is_steady_at, HOT_C)):
        yield "a temperature of 65 or 85 °C"


def _humidity(protocol: Protocol, exposure: Exposure) -> Iterator[str]:
    if protocol.level < (2 if protocol.family == "LT" else 3):
        return
    wanted = DAMP_PERCENT if protocol.family in ("D", "V") else MODERATE_PERCENT
    # For thermal cycles the consensus sets an upper limit. For light cycles its table does, and its text does not.
    may_be_drier = protocol.family in ("T", "LC")
    lowest = 0 if may_be_drier else wanted - WITHIN_PERCENT
    need = f"a relative humidity of {'at most' if may_be_drier else 'about'} {wanted} %"
    if exposure.humidity_percent is None:
        if not exposure.humidity_to_come:
            yield f"{need}, measured by a probe or stated as isos.humidity"
    elif not lowest <= exposure.humidity_percent <= wanted + WITHIN_PERCENT:
        yield need


def _load(protocol: Protocol, exposure: Exposure) -> Iterator[str]:
    if protocol.family in ("D", "T"):
        if exposure.loads != {LoadMode.OPEN}:
            yield "open circuit"
    elif protocol.family == "V":
        if exposure.loads != {LoadMode.FIXED}:
            yield "a fixed bias on every cell"
    elif protocol.level == 3 and exposure.loads != {LoadMode.MPPT}:
        yield "maximum-power-point (MPP) tracking of every cell"


def _number(text: str, unit: str) -> float | None:
    """The value in a text such as "65 °C" or "50 ± 5 % RH"."""
    found = re.search(rf"((?<![\d.])-?\d+(?:\.\d+)?)\s*(?:(?:±|\+/?-)\s*[\d.]+\s*)?{unit}", text)
    return float(found[1]) if found else None
