"""The models of the Keithley 2400 family, and the settings that they have in common."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sim_instruments.scpi import boolean, number, one_of

SOURCE, SENSE = "[:SOURce]", "[:SENSe]"
DECADES = (1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0)


@dataclass(frozen=True)
class Model:
    """The last of `protection_steps` stands for none."""

    voltage_ranges: tuple[float, ...]
    current_ranges: tuple[float, ...]
    protection_steps: tuple[int, ...]
    top_range_a: float  # the highest compliance on the highest voltage range
    off_state: str = "NORM"


MODELS = {
    "2400": Model((0.2, 2.0, 20.0, 200.0), (1e-6, *DECADES), (20, 40, 60, 80, 100, 120, 160, 210), 0.105),
    "2401": Model((0.2, 2.0, 20.0), (1e-6, *DECADES), (20, 21), 1.05),
    "2410": Model(
        (0.2, 2.0, 20.0, 1000.0),
        (1e-6, 1e-5, 1e-4, 1e-3, 0.02, 0.1, 1.0),
        (20, 40, 100, 200, 300, 400, 500, 1100),
        0.021,
        "GUAR",
    ),
    "2420": Model((0.2, 2.0, 20.0, 60.0), (*DECADES, 3.0), (6, 12, 18, 24, 30, 36, 48, 63), 1.05),
    "2425": Model((0.2, 2.0, 20.0, 100.0), (*DECADES, 3.0), (10, 20, 30, 40, 50, 60, 80, 105), 1.05),
    "2430": Model((0.2, 2.0, 20.0, 100.0), (*DECADES, 3.0), (10, 20, 30, 40, 50, 60, 80, 105), 1.05),
    "2440": Model((0.2, 2.0, 10.0, 40.0), (*DECADES, 5.0), (4, 8, 12, 16, 20, 24, 32, 42), 1.05),
}


@dataclass
class Settings:
    """As *RST leaves them."""

    output: bool = False
    off_state: str = "GUAR"
    function: str = "VOLT"
    mode: str = "FIX"
    level: float = 0.0
    voltage_range: float = 20.0
    source_autorange: bool = True
    protection_v: float = 1100.0
    start: float = 0.0
    stop: float = 0.0
    points: int = 2500
    direction: str = "UP"
    sweep_range: str = "BEST"
    listed: list[float] = field(default_factory=lambda: [0.0])
    delay: float = 0.001
    trigger_delay: float = 0.0
    auto_off: bool = False
    auto_off_mode: str = "ALW"
    concurrent: bool = True
    measured: set[str] = field(default_factory=lambda: {"CURR"})
    compliance: float = 105e-6
    current_range: float = 1e-4
    autorange: bool = True
    nplc: float = 1.0
    autozero: bool = True
    ohms_mode: str = "AUTO"
    four_wire: bool = False
    terminals: str = "FRON"
    triggers: int = 1
    arms: int = 1
    elements: tuple[str, ...] = ("VOLT", "CURR", "RES", "TIME", "STAT")


def volts(text: str) -> float:
    return number(text, -1100, 1100)


def _count(low: int) -> Callable[[str], int]:
    return lambda text: round(number(text, low, 2500, 1))


# Settings with no side effect: pattern, field and parser.
PLAIN: tuple[tuple[str, str, Callable[[str], Any]], ...] = (
    (":OUTPut:SMODe", "off_state", one_of("HIMPedance", "NORMal", "ZERO", "GUARd")),
    (f"{SOURCE}:FUNCtion[:MODE]", "function", one_of("VOLTage", "CURRent")),
    (f"{SOURCE}:VOLTage:MODE", "mode", one_of("FIXed", "SWEep", "LIST")),
    (f"{SOURCE}:VOLTage:RANGe:AUTO", "source_autorange", boolean),
    (f"{SOURCE}:VOLTage:STARt", "start", volts),
    (f"{SOURCE}:VOLTage:STOP", "stop", volts),
    (f"{SOURCE}:SWEep:POINts", "points", _count(2)),
    (f"{SOURCE}:SWEep:DIRection", "direction", one_of("UP", "DOWN")),
    (f"{SOURCE}:SWEep:RANGing", "sweep_range", one_of("BEST", "AUTO", "FIXed")),
    (f"{SOURCE}:DELay", "delay", lambda text: number(text, 0, 999.9999)),
    (":TRIGger[:SEQuence]:DELay", "trigger_delay", lambda text: number(text, 0, 999.9999)),
    (f"{SOURCE}:CLEar:AUTO", "auto_off", boolean),
    (f"{SOURCE}:CLEar:AUTO:MODE", "auto_off_mode", one_of("ALWays", "TCOunt")),
    (f"{SENSE}:CURRent[:DC]:RANGe:AUTO", "autorange", boolean),
    (f"{SENSE}:CURRent[:DC]:NPLCycles", "nplc", lambda text: number(text, 0.01, 10, 1)),
    (f"{SENSE}:VOLTage[:DC]:NPLCycles", "nplc", lambda text: number(text, 0.01, 10, 1)),
    (f"{SENSE}:RESistance:MODE", "ohms_mode", one_of("MANual", "AUTO")),
    (":SYSTem:AZERo[:STATe]", "autozero", boolean),
    (":SYSTem:RSENse", "four_wire", boolean),
    (":ROUTe:TERMinals", "terminals", one_of("FRONt", "REAR")),
    (":TRIGger[:SEQuence]:COUNt", "triggers", _count(1)),
    (":ARM[:SEQuence][:LAYer]:COUNt", "arms", _count(1)),
)
