"""A Keithley 2410 as a voltage source, with the traps of the real one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sim_instruments.cell import Array
from sim_instruments.scpi import ScpiDevice, ScpiError, boolean, keyword, number
from sim_instruments.world import World

VOLTAGE_RANGES = (0.2, 2.0, 20.0, 1000.0)
CURRENT_RANGES = (1e-6, 1e-5, 1e-4, 1e-3, 0.02, 0.1, 1.0)
PROTECTION_STEPS = (20, 40, 100, 200, 300, 400, 500, 1100)
ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
NOT_MEASURED = 9.91e37
LEAD_OHM = 1.0
SOURCE, SENSE = "[:SOURce]", "[:SENSe]"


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


def _range_for(value: float, ranges: tuple[float, ...]) -> float:
    return next((top for top in ranges if abs(value) <= 1.05 * top * (1 + 1e-9)), ranges[-1])


def _one_of(*choices: str) -> Callable[[str], str]:
    return lambda text: keyword(text, *choices)


def _volts(text: str) -> float:
    return number(text, -1100, 1100)


def _count(low: int) -> Callable[[str], int]:
    return lambda text: round(number(text, low, 2500, 1))


def _protection(text: str) -> float:
    wanted = 1100 if text.upper() == "NONE" else abs(_volts(text))
    return float(max(step for step in PROTECTION_STEPS if step <= max(wanted, 20)))


# Settings with no side effect: pattern, field and parser.
PLAIN: tuple[tuple[str, str, Callable[[str], Any]], ...] = (
    (":OUTPut:SMODe", "off_state", _one_of("HIMPedance", "NORMal", "ZERO", "GUARd")),
    (f"{SOURCE}:FUNCtion[:MODE]", "function", _one_of("VOLTage", "CURRent")),
    (f"{SOURCE}:VOLTage:MODE", "mode", _one_of("FIXed", "SWEep", "LIST")),
    (f"{SOURCE}:VOLTage:RANGe:AUTO", "source_autorange", boolean),
    (":SOURce:VOLTage:PROTection[:LEVel]", "protection_v", _protection),
    (f"{SOURCE}:VOLTage:STARt", "start", _volts),
    (f"{SOURCE}:VOLTage:STOP", "stop", _volts),
    (f"{SOURCE}:SWEep:POINts", "points", _count(2)),
    (f"{SOURCE}:SWEep:DIRection", "direction", _one_of("UP", "DOWN")),
    (f"{SOURCE}:SWEep:RANGing", "sweep_range", _one_of("BEST", "AUTO", "FIXed")),
    (f"{SOURCE}:DELay", "delay", lambda text: number(text, 0, 999.9999)),
    (":TRIGger[:SEQuence]:DELay", "trigger_delay", lambda text: number(text, 0, 999.9999)),
    (f"{SOURCE}:CLEar:AUTO", "auto_off", boolean),
    (f"{SOURCE}:CLEar:AUTO:MODE", "auto_off_mode", _one_of("ALWays", "TCOunt")),
    (f"{SENSE}:CURRent[:DC]:RANGe:AUTO", "autorange", boolean),
    (f"{SENSE}:CURRent[:DC]:NPLCycles", "nplc", lambda text: number(text, 0.01, 10, 1)),
    (f"{SENSE}:VOLTage[:DC]:NPLCycles", "nplc", lambda text: number(text, 0.01, 10, 1)),
    (f"{SENSE}:RESistance:MODE", "ohms_mode", _one_of("MANual", "AUTO")),
    (":SYSTem:AZERo[:STATe]", "autozero", boolean),
    (":SYSTem:RSENse", "four_wire", boolean),
    (":ROUTe:TERMinals", "terminals", _one_of("FRONt", "REAR")),
    (":TRIGger[:SEQuence]:COUNt", "triggers", _count(1)),
    (":ARM[:SEQuence][:LAYer]:COUNt", "arms", _count(1)),
)


class Keithley2410(ScpiDevice):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2410,0000000,C34   simulated/A02  /J/K"
    serial_reply_end = "\r"
    clears_on_control_c = True

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.s = Settings()
        self._zero_s, self._last, self._tripped = world.now_s(), "", False
        for pattern, name, parse in PLAIN:
            self.commands[pattern] = partial(self._set, name, parse)
        acting = (
            (":OUTPut[:STATe]", "output", lambda text: self._switch(boolean(text))),
            (f"{SOURCE}:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "level", self._set_level),
            (":SOURce:VOLTage:RANGe", "voltage_range", self._set_voltage_range),
            (f"{SENSE}:CURRent[:DC]:PROTection[:LEVel]", "compliance", self._set_compliance),
            (f"{SENSE}:CURRent[:DC]:RANGe[:UPPer]", "current_range", self._set_current_range),
            (f"{SENSE}:FUNCtion:CONCurrent", "concurrent", self._set_concurrent),
        )
        self.commands |= {pattern: handler for pattern, _, handler in acting}
        self.commands |= {f"{pattern}?": partial(self._show, name) for pattern, name, _ in (*PLAIN, *acting)}
        self.commands |= {
            ":SENSe:VOLTage[:DC]:RANGe[:UPPer]": self._set_sourced_range,
            f"{SENSE}:FUNCtion[:ON]": self._enable,
            f"{SENSE}:FUNCtion[:ON]:ALL": lambda _: self.s.measured.update(("VOLT", "CURR", "RES")),
            f"{SENSE}:CURRent[:DC]:PROTection:TRIPped?": lambda _: str(int(self._tripped)),
            f"{SOURCE}:LIST:VOLTage": partial(self._list, False),
            f"{SOURCE}:LIST:VOLTage:APPend": partial(self._list, True),
            f"{SOURCE}:LIST:VOLTage:POINts?": lambda _: str(len(self.s.listed)),
            ":FORMat:ELEMents[:SENSe]": self._set_elements,
            ":FORMat:ELEMents[:SENSe]?": lambda _: ",".join(self.s.elements),
            ":SYSTem:TIME:RESet": lambda _: setattr(self, "_zero_s", world.now_s()),
            ":SYSTem:LOCal": lambda _: None,
            ":ABORt": lambda _: None,
            ":READ?": lambda _: self._read(),
            ":INITiate[:IMMediate]": self._initiate,
            ":FETCh?": self._fetch,
            ":MEASure[:CURRent][:DC]?": self._measure,
        }

    def reset(self) -> None:
        self.s = Settings()
        self._switch(False)

    def worth_spoiling(self, reply: str) -> bool:
        return reply.count(",") > 10

    def _set(self, name: str, parse: Callable[[str], Any], text: str) -> None:
        setattr(self.s, name, parse(text))

    def _show(self, name: str, _: str) -> str:
        value = getattr(self.s, name)
        if isinstance(value, float):
            return f"{value * (1.05 if name.endswith('_range') else 1):.6E}"
        return str(int(value)) if isinstance(value, int) else value

    def _switch(self, on: bool) -> None:
        self.s.output = self.world.powered = on
        if on:
            self._check_limits(np.array([self.s.level]))

    def _set_level(self, text: str) -> None:
        level = _volts(text)
        if self.s.source_autorange:
            self.s.voltage_range = _range_for(level, VOLTAGE_RANGES)
        elif abs(level) > 1.05 * self.s.voltage_range:
            raise ScpiError(-222)
        self.s.level = level
        self._switch(self.s.output)

    def _set_voltage_range(self, text: str) -> None:
        top = _range_for(_volts(text), VOLTAGE_RANGES)
        if top > 20 and self.s.compliance > 0.021:
            raise ScpiError(826)
        self.s.voltage_range, self.s.source_autorange = top, False

    def _set_sourced_range(self, text: str) -> None:
        if self.s.function == "VOLT":
            raise ScpiError(823)

    def _set_compliance(self, text: str) -> None:
        self.s.compliance = number(text, 1e-9, 1.05, 105e-6)
        self.s.current_range = min(self.s.current_range, _range_for(self.s.compliance, CURRENT_RANGES))

    def _set_current_range(self, text: str) -> None:
        top = _range_for(number(text, -1.05, 1.05, 1e-4), CURRENT_RANGES)
        if top > _range_for(self.s.compliance, CURRENT_RANGES):
            raise ScpiError(824)
        self.s.current_range, self.s.autorange = top, False

    def _set_concurrent(self, text: str) -> None:
        self.s.concurrent = boolean(text)
        if not self.s.concurrent:
            self.s.measured = {"VOLT"}

    def _enable(self, text: str) -> None:
        names = [name.strip() for name in text.split(",")]
        if not all(len(name) > 2 and name[0] == name[-1] and name[0] in "'\"" for name in names):
            raise ScpiError(-102)
        chosen = {keyword(name[1:-1].upper().removesuffix(":DC"), *ELEMENTS[:3]) for name in names}
        self.s.measured = self.s.measured | chosen if self.s.concurrent else chosen

    def _set_elements(self, text: str) -> None:
        chosen = {keyword(name.strip(), *ELEMENTS) for name in text.split(",")}
        self.s.elements = tuple(name for name in Settings.elements if name in chosen)

    def _list(self, append: bool, text: str) -> None:
        values = [_volts(value.strip()) for value in text.split(",")]
        if len(values) > 100:
            raise ScpiError(-223)
        self.s.listed = (self.s.listed if append else []) + values

    def _measure(self, _: str) -> str | None:
        self.s.measured.add("CURR")
        self.s.compliance, self.s.autorange, self.s.nplc, self.s.triggers, self.s.arms = 105e-6, True, 1.0, 1, 1
        self._switch(True)
        return self._read()

    def _initiate(self, _: str) -> None:
        self._read()

    def _fetch(self, _: str) -> str:
        if not self._last:
            raise ScpiError(-230)
        return self._last

    def _voltages(self) -> Array:
        s = self.s
        levels = {"FIX": [s.level], "LIST": s.listed}.get(s.mode) or np.linspace(s.start, s.stop, s.points)
        v = np.resize(levels[::-1] if s.mode != "FIX" and s.direction == "DOWN" else levels, s.triggers * s.arms)
        top = min(1.05 * s.voltage_range if s.sweep_range == "FIX" else np.inf, s.protection_v)
        return v.clip(-top, top)

    def _check_limits(self, v: Array) -> None:
        world = self.world
        if world.connected and (v.min() < world.physics.min_v - 1e-9 or v.max() > world.physics.max_v + 1e-9):
            world.violate(f"{v.min():g} to {v.max():g} V on a cell")
        if world.connected and self.s.compliance > world.physics.max_a * (1 + 1e-9):
            world.violate(f"output on with a compliance of {self.s.compliance:g} A")
        if len(world.connected) > 1:
            world.violate(f"output on with the channels {sorted(world.connected)} in parallel")
        if self.s.four_wire and world.connected and not world.sensed:
            world.violate("output on with a sense lead open")

    def _read(self) -> str | None:
        s = self.s
        if not (s.output or s.auto_off):
            raise ScpiError(803)
        if s.function != "VOLT" or s.triggers * s.arms > 2500:
            raise ScpiError(-221)
        v = self._voltages()
        self._switch(True)
        self._check_limits(v)
        functions = len(s.measured - {"RES"})
        point_s = s.delay + s.trigger_delay + (functions + 2 * s.autozero) * (s.nplc / 50 + 0.185e-3) + 2.5e-3
        times = (self.world.now_s() - self._zero_s + point_s * np.arange(1, v.size + 1)) % 1e5
        reply = self._readings(v, times)
        if not self.work(point_s * v.size if v.size > 1 else 0.0):
            return None  # an abort leaves the output on
        self._switch(s.output and not s.auto_off)
        self._last = reply
        return reply

    def _readings(self, v: Array, times: Array) -> str:
        s = self.s
        curve, noise = self.world.measure(v, int(np.sign(v[-1] - v[0])), 0.0 if s.four_wire else LEAD_OHM)
        limit = s.compliance if s.autorange else min(s.compliance, 1.05 * s.current_range)
        current = curve(v) + noise
        clamped = np.abs(current) > limit
        self._tripped = bool(clamped[-1])
        if clamped.any():
            current, grid = current.clip(-limit, limit), np.linspace(min(v.min(), -1.5), max(v.max(), 1.5), 400)
            # Unless voltage is measured, the reading shows the set value, which is wrong in compliance.
            v = np.where(clamped & ("VOLT" in s.measured), np.interp(current, curve(grid), grid), v)
        bits = {2: s.terminals == "FRON", 10: s.ohms_mode == "AUTO", 14: True, 22: s.four_wire}
        bits |= {bit: name in s.measured for bit, name in enumerate(("VOLT", "CURR", "RES"), 11)}
        status = sum(on << bit for bit, on in bits.items()) + clamped * (8 if limit == s.compliance else 1 << 16)
        columns = {"VOLT": v, "CURR": current, "TIME": times, "STAT": status}
        if "RES" in s.measured:
            columns["RES"] = v / np.where(current == 0, 1e-30, current)
        table = np.full((v.size, len(s.elements)), NOT_MEASURED)
        for place, name in enumerate(s.elements):
            if name in s.measured or name not in ("CURR", "RES"):
                table[:, place] = columns[name]
        return ("%+.6E," * table.size % tuple(table.ravel().tolist()))[:-1]
