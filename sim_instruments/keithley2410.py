"""A Keithley 2410, or another of the 2400 family, as a voltage source, with the traps of the real one."""

from functools import lru_cache, partial

import numpy as np

from sim_instruments.cell import Array
from sim_instruments.keithley2400_settings import MODELS, PLAIN, SENSE, SOURCE, Settings, volts
from sim_instruments.output import MAINS_HZ, Output, listed, point_seconds, range_for
from sim_instruments.scpi import ScpiDevice, ScpiError, boolean, keyword, number, shown
from sim_instruments.world import World

ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
NOT_MEASURED = 9.91e37
RELAY_S = 0.015  # how long the output relay takes to close, when the off state is high impedance


class Keithley2410(ScpiDevice):
    """`channel` is the cell that it is wired straight to, if its leads do not go to the switch."""

    serial_reply_end = "\r"
    clears_on_control_c = True

    def __init__(self, world: World, model: str = "2410", channel: str | None = None) -> None:
        super().__init__(world)
        self.identity = f"KEITHLEY INSTRUMENTS INC.,MODEL {model},0000000,C34   simulated/A02  /J/K"
        self.model = MODELS[model]
        self.output = Output(world, channel)
        self.s = self._defaults()
        self._zero_s = world.now_s()
        self._last = ""
        self._tripped = False
        self._relay_is_closing = False
        for pattern, name, parse in PLAIN:
            self.commands[pattern] = partial(self.set_field, name, parse)
        acting = (
            (":OUTPut[:STATe]", "output", lambda text: self._switch(boolean(text))),
            (f"{SOURCE}:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "level", self._set_level),
            (":SOURce:VOLTage:PROTection[:LEVel]", "protection_v", self._set_protection),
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

    def handle(self, message: str) -> str | None:
        self._relay_is_closing = False  # the time between two messages is taken to be enough for it
        return super().handle(message)

    def reset(self) -> None:
        self.s = self._defaults()
        self._switch(False)

    def worth_spoiling(self, reply: str) -> bool:
        return reply.count(",") > 10 or self.s.output

    @property
    def _max_a(self) -> float:
        return round(1.05 * self.model.current_ranges[-1], 6)

    def _defaults(self) -> Settings:
        return Settings(off_state=self.model.off_state, protection_v=float(self.model.protection_steps[-1]))

    def _show(self, name: str, _: str) -> str:
        value = getattr(self.s, name)
        return shown(1.05 * value if name in ("voltage_range", "current_range") else value)

    def _switch(self, on: bool) -> None:
        s = self.s
        self._relay_is_closing |= on and not s.output and s.off_state == "HIMP"
        s.output = on
        self.output.drive(s.level if on else None, s.compliance, s.four_wire)

    def _set_protection(self, text: str) -> None:
        """Values round down to a step, and anything below the lowest gives the lowest."""
        steps = self.model.protection_steps
        wanted = steps[-1] if text.upper() == "NONE" else abs(volts(text))
        self.s.protection_v = float(max(step for step in steps if step <= max(wanted, steps[0])))

    def _set_level(self, text: str) -> None:
        level = volts(text)
        if self.s.source_autorange:
            self.s.voltage_range = range_for(level, self.model.voltage_ranges)
        elif abs(level) > 1.05 * self.s.voltage_range:
            raise ScpiError(-222)
        self.s.level = level
        self._switch(self.s.output)

    def _set_voltage_range(self, text: str) -> None:
        top = range_for(volts(text), self.model.voltage_ranges)
        if top == self.model.voltage_ranges[-1] and self.s.compliance > self.model.top_range_a:
            raise ScpiError(826)
        self.s.voltage_range, self.s.source_autorange = top, False

    def _set_sourced_range(self, text: str) -> None:
        if self.s.function == "VOLT":
            raise ScpiError(823)

    def _set_compliance(self, text: str) -> None:
        self.s.compliance = number(text, 1e-9, self._max_a, 105e-6)
        self.s.current_range = min(self.s.current_range, range_for(self.s.compliance, self.model.current_ranges))

    def _set_current_range(self, text: str) -> None:
        top = range_for(number(text, -self._max_a, self._max_a, 1e-4), self.model.current_ranges)
        if top > range_for(self.s.compliance, self.model.current_ranges):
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
        values = [volts(value.strip()) for value in text.split(",")]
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
        top = min(1.05 * s.voltage_range if s.sweep_range == "FIX" else np.inf, s.protection_v)
        if s.mode == "FIX":
            return np.full(s.triggers * s.arms, min(max(s.level, -top), top))
        levels = tuple(s.listed) if s.mode == "LIST" else _staircase(s.start, s.stop, s.points)
        return _repeated(levels[::-1] if s.direction == "DOWN" else levels, s.triggers * s.arms, top)

    def _read(self) -> str | None:
        s = self.s
        if not (s.output or s.auto_off):
            raise ScpiError(803)
        if s.function != "VOLT" or s.triggers * s.arms > 2500:
            raise ScpiError(-221)
        v = self._voltages()
        self._switch(True)
        functions = len(s.measured - {"RES"})
        point_s = point_seconds(s.delay + s.trigger_delay, s.nplc, functions + 2 * s.autozero)
        times = (self.world.now_s() - self._zero_s + point_s * np.arange(1, v.size + 1)) % 1e5
        reply = self._readings(v, times, point_s)
        if not self.work(point_s * v.size if v.size > 1 else 0.0):
            return None  # an abort leaves the output on
        self._switch(s.output and not s.auto_off)
        self._last = reply
        return reply

    def _readings(self, v: Array, times: Array, point_s: float) -> str:
        s = self.s
        limit = s.compliance if s.autorange else min(s.compliance, 1.05 * s.current_range)
        found = self.output.measure(v, limit, point_s)
        current, clamped = found.current_a, found.clamped
        self._tripped = bool(clamped[-1])
        if self._relay_is_closing:  # no current flows for that part of a reading
            begins_s = s.delay + point_s * np.arange(v.size)
            current = current * (1 - np.clip((RELAY_S - begins_s) * MAINS_HZ / s.nplc, 0, 1))
            self._relay_is_closing = point_s * v.size < RELAY_S
        # Unless voltage is measured, the reading shows the set value, which is wrong in compliance.
        v = found.voltage_v if "VOLT" in s.measured else v
        bits = {2: s.terminals == "FRON", 10: s.ohms_mode == "AUTO", 14: True, 22: s.four_wire}
        bits |= {bit: name in s.measured for bit, name in enumerate(("VOLT", "CURR", "RES"), 11)}
        status = sum(on << bit for bit, on in bits.items()) + clamped * (8 if limit == s.compliance else 1 << 16)
        columns = {"VOLT": v, "CURR": current, "TIME": times, "STAT": status}
        if "RES" in s.measured:
            columns["RES"] = v / np.where(current == 0, 1e-30, current)
        table = np.empty((v.size, len(s.elements)))
        for place, name in enumerate(s.elements):
            table[:, place] = columns[name] if name in s.measured or name not in ("CURR", "RES") else NOT_MEASURED
        return listed(table, "%+.6E")


@lru_cache(maxsize=8)
def _staircase(start_v: float, stop_v: float, points: int) -> tuple[float, ...]:
    return tuple(np.linspace(start_v, stop_v, points).tolist())


@lru_cache(maxsize=8)
def _repeated(levels: tuple[float, ...], count: int, top_v: float) -> Array:
    """More triggers than levels begin the sweep again."""
    return np.resize(levels, count).clip(-top_v, top_v)
