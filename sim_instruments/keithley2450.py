"""A Keithley 2450 or 2460 as a voltage source, in its own SCPI, with the traps of the real one."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sim_instruments.cell import Array
from sim_instruments.output import Output, listed, point_seconds, range_for
from sim_instruments.scpi import ERRORS, ScpiDevice, ScpiError, boolean, keyword, number, one_of, shown
from sim_instruments.world import World

DECADES = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0)
VOLTAGE_RANGES = {"2450": (0.02, 0.2, 2.0, 20.0, 200.0), "2460": (0.2, 2.0, 7.0, 10.0, 20.0, 100.0)}
CURRENT_RANGES = {"2450": (1e-8, 1e-7, *DECADES), "2460": (*DECADES, 4.0, 5.0, 7.0)}
SMALLEST_LIMIT = 0.106  # of a fixed range; the stricter of two manuals
ELEMENTS = ("SOURce", "READing", "RELative", "SOURSTATus")  # the buffer's columns
LIMITED, FOUR_WIRE, OUTPUT_ON = 32, 64, 128
SOURCE_V, SENSE_I = ":SOURce:VOLTage", "[:SENSe]:CURRent[:DC]"
OFF_STATE = one_of("HIMPedance", "NORMal", "ZERO", "GUARd")


@dataclass
class Settings:
    """As *RST leaves them."""

    output: bool = False
    function: str = "VOLT"
    off_state: str = "NORM"
    current_off_state: str = "NORM"
    level: float = 0.0
    voltage_range: float = 0.02
    source_autorange: bool = True
    protection: str = "NONE"
    limit: float = 105e-6
    read_back: bool = True
    measured: str = '"CURR:DC"'
    current_range: float = 1e-4
    autorange: bool = True
    nplc: float = 1.0
    four_wire: bool = False
    terminals: str = "FRON"
    sweep_v: Array = field(default_factory=lambda: np.zeros(0))
    sweep_delay: float = 0.0
    aborts_at_limit: bool = True


def _function(text: str) -> str:
    if len(text) < 3 or text[0] != text[-1] or text[0] not in "'\"":
        raise ScpiError(-102)
    return f'"{keyword(text[1:-1].upper().removesuffix(":DC"), "CURRent", "VOLTage")}:DC"'


# Settings with no side effect: pattern, field and parser.
PLAIN: tuple[tuple[str, str, Callable[[str], Any]], ...] = (
    (":SOURce:FUNCtion[:MODE]", "function", one_of("VOLTage", "CURRent")),
    (":OUTPut:VOLTage:SMODe", "off_state", OFF_STATE),
    (":OUTPut:CURRent:SMODe", "current_off_state", OFF_STATE),
    (f"{SOURCE_V}:RANGe:AUTO", "source_autorange", boolean),
    (f"{SOURCE_V}:PROTection[:LEVel]", "protection", one_of("NONE", *(f"PROT{v}" for v in (2, 5, 10, 20, 40)))),
    (f"{SOURCE_V}:READ:BACK", "read_back", boolean),
    ("[:SENSe]:FUNCtion[:ON]", "measured", _function),
    (f"{SENSE_I}:RANGe:AUTO", "autorange", boolean),
    (f"{SENSE_I}:NPLCycles", "nplc", lambda text: number(text, 0.01, 10, 1)),
    (f"{SENSE_I}:RSENse", "four_wire", boolean),
    (":ROUTe:TERMinals", "terminals", one_of("FRONt", "REAR")),
)


class Keithley2450(ScpiDevice):
    """Where the manuals are silent it takes the worse way: a sweep switches the output on, and leaves it on.

    In any `language` but SCPI it answers only the commands that begin with a star.
    """

    message_end = re.compile(rb"\n")

    def __init__(self, world: World, model: str = "2450", channel: str | None = None, language: str = "SCPI") -> None:
        super().__init__(world)
        self.identity = f"KEITHLEY INSTRUMENTS,MODEL {'2400' if language == 'SCPI2400' else model},0,simulated"
        self.model = model
        self.output = Output(world, channel)
        self.s = Settings()
        self._buffer = np.zeros((0, len(ELEMENTS)))
        self._tripped = False
        self.commands["*LANG?"] = lambda _: language
        if language != "SCPI":
            self.commands = {pattern: handler for pattern, handler in self.commands.items() if pattern[0] == "*"}
            return
        acting = (
            (":OUTPut[:STATe]", "output", lambda text: self._switch(boolean(text))),
            (f"{SOURCE_V}[:LEVel][:IMMediate][:AMPLitude]", "level", self._set_level),
            (f"{SOURCE_V}:RANGe", "voltage_range", self._set_voltage_range),
            (f"{SOURCE_V}:ILIMit[:LEVel]", "limit", self._set_limit),
            (f"{SENSE_I}:RANGe[:UPPer]", "current_range", self._set_current_range),
        )
        self.commands |= {pattern: partial(self.set_field, name, parse) for pattern, name, parse in PLAIN}
        self.commands |= {pattern: handler for pattern, _, handler in acting}
        self.commands |= {f"{pattern}?": partial(self._show, name) for pattern, name, _ in (*PLAIN, *acting)}
        self.commands |= {
            ":OUTPut:SMODe": self._set_off_states,
            f"{SOURCE_V}:ILIMit[:LEVel]:TRIPped?": lambda _: shown(self._tripped),
            ":SOURce:SWEep:VOLTage:LINear": self._set_sweep,
            ":INITiate[:IMMediate]": self._initiate,
            ":ABORt": lambda _: None,
            ":READ?": self._read,
            ":MEASure[:CURRent][:DC]?": self._read,
            ":TRACe:CLEar": self._clear,
            ":TRACe:ACTual?": lambda _: str(len(self._buffer)),
            ":TRACe:POINts?": lambda _: "100000",
            ":TRACe:DATA?": self._data,
            ":SYSTem:LFRequency?": lambda _: "50",
        }

    def reset(self) -> None:
        self.s = Settings()
        self._clear("")
        self._switch(False)

    def worth_spoiling(self, reply: str) -> bool:
        return reply.count(",") > 10 or self.s.output

    def _pop_error(self) -> str:
        code = self.errors.pop(0) if self.errors else 0
        return f'{code},"{ERRORS[code]};1,0,0"' if code else '0,"No error;0,0,0"'

    def _show(self, name: str, _: str) -> str:
        return shown(getattr(self.s, name))

    def _switch(self, on: bool) -> None:
        s = self.s
        s.output = on
        self.output.drive(s.level if on else None, s.limit, s.four_wire)

    def _set_off_states(self, text: str) -> None:
        self.s.off_state = self.s.current_off_state = OFF_STATE(text)

    def _volts(self, text: str) -> float:
        top = 1.05 * VOLTAGE_RANGES[self.model][-1]
        return number(text, -top, top)

    def _set_level(self, text: str) -> None:
        level = self._volts(text)
        if not self.s.source_autorange and abs(level) > 1.05 * self.s.voltage_range:
            raise ScpiError(-222)
        self.s.level = level
        self._switch(self.s.output)

    def _set_voltage_range(self, text: str) -> None:
        self.s.voltage_range = range_for(self._volts(text), VOLTAGE_RANGES[self.model])
        self.s.source_autorange = False

    def _set_limit(self, text: str) -> None:
        """A limit that the fixed range cannot have is moved, and that is no error."""
        limit = number(text, 1e-9, 1.05 * CURRENT_RANGES[self.model][-1], 105e-6)
        top = self.s.current_range
        self.s.limit = limit if self.s.autorange else min(max(limit, SMALLEST_LIMIT * top), 1.05 * top)

    def _set_current_range(self, text: str) -> None:
        ranges = CURRENT_RANGES[self.model]
        self.s.current_range = range_for(number(text, 0, 1.05 * ranges[-1]), ranges)
        self.s.autorange = False
        self._set_limit(repr(self.s.limit))

    def _set_sweep(self, text: str) -> None:
        given = [part.strip() for part in text.split(",")]
        if len(given) < 3:
            raise ScpiError(-109)
        defaults = ["-1", "1", "BEST", "ON", "OFF", '"defbuffer1"']
        start, stop, points, delay, count, ranging, aborts, dual, buffer = (given + defaults[len(given) - 3 :])[:9]
        self._check_buffer(buffer)
        v = np.linspace(self._volts(start), self._volts(stop), round(number(points, 2, 1e6)))
        if keyword(ranging, "AUTO", "BEST", "FIXed") == "FIX":
            v = v.clip(-1.05 * self.s.voltage_range, 1.05 * self.s.voltage_range)
        self.s.sweep_v = np.tile(np.append(v, v[::-1]) if boolean(dual) else v, round(number(count, 1, 1e3)))
        self.s.sweep_delay = max(number(delay, -1, 1e4), 0.0)
        self.s.aborts_at_limit = boolean(aborts)

    def _initiate(self, _: str) -> None:
        if not self.s.sweep_v.size:
            return
        self._switch(True)
        point_s = point_seconds(self.s.sweep_delay, self.s.nplc)
        table = self._measure(self.s.sweep_v, point_s)
        limited = np.flatnonzero(table[:, 3].astype(int) & LIMITED)
        self._buffer = table[: limited[0] + 1] if self.s.aborts_at_limit and limited.size else table
        self.work(point_s * len(self._buffer))

    def _measure(self, v: Array, point_s: float) -> Array:
        s = self.s
        if s.function != "VOLT":
            raise ScpiError(-221)
        if not s.output:
            return np.zeros((1, len(ELEMENTS)))
        found = self.output.measure(v, s.limit, point_s)
        self._tripped = bool(found.clamped[-1])
        reading = found.current_a if s.measured == '"CURR:DC"' else found.voltage_v
        status = OUTPUT_ON + FOUR_WIRE * s.four_wire + LIMITED * found.clamped
        return np.column_stack([found.voltage_v if s.read_back else v, reading, point_s * np.arange(v.size), status])

    def _read(self, text: str) -> str:
        table = self._measure(np.array([self.s.level]), 0.0)
        self._buffer = np.vstack([self._buffer[-99:], table])
        return self._listing(table, text.split(","))

    def _clear(self, text: str) -> None:
        self._check_buffer(text)
        self._buffer = self._buffer[:0]

    def _data(self, text: str) -> str:
        first, last, *rest = [*text.split(","), ""] if text.count(",") < 2 else text.split(",")
        start, end = (round(number(index.strip(), 1, len(self._buffer))) for index in (first, last))
        return self._listing(self._buffer[start - 1 : end], rest or [""])

    def _listing(self, table: Array, arguments: list[str]) -> str:
        """Point by point, in the order in which the elements were asked for."""
        self._check_buffer(arguments[0])
        names = [keyword(name, *ELEMENTS) for name in ELEMENTS]
        asked = [names.index(keyword(name.strip(), *ELEMENTS)) for name in arguments[1:] or ["READ"]]
        return listed(table[:, asked], "%.6E")

    @staticmethod
    def _check_buffer(name: str) -> None:
        if name.strip() not in ("", '"defbuffer1"', "'defbuffer1'"):
            raise ScpiError(-224)
