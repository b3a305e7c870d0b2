"""The Keithley 2410 SourceMeter, on its two low voltage ranges only."""

import re
from math import ceil, isclose

import numpy as np

from drivers.errors import InstrumentError
from drivers.link import Framing, Link
from drivers.roles import SourceMeter, SweepSettings, Trace

MAX_POINTS = 2500
MAX_V, MAX_A = 21.0, 1.05
CLIPPED = 1 << 3 | 1 << 16  # compliance, and range compliance
SOURCING_V = 1 << 14
MAINS_HZ = 50  # the slower case
BYTES_PER_POINT = 4 * 14
NUMBER = r"[+-]?\d\.\d+E[+-]\d\d"
READINGS = re.compile(f"{NUMBER}(?:,{NUMBER})*")


class Keithley2410(SourceMeter):
    """Uses :READ? alone. :MEAS? and :CONF would switch the output on and reset the compliance."""

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 2410"
    framing = Framing(serial_end="\r")

    def __init__(self, link: Link, settings: SweepSettings, terminals: str = "front") -> None:
        super().__init__(link, settings)
        peak_v = max(abs(settings.start_v), abs(settings.stop_v))
        for name, value, low, high in (
            ("the sweep's voltage", peak_v, 0, MAX_V),
            ("compliance_a", settings.compliance_a, 1e-6, MAX_A),
            ("points", settings.points, 2, MAX_POINTS),
            ("nplc", settings.nplc, 0.01, 10),
            ("the delay in seconds", settings.delay_s, 0, 999),
        ):
            if not low <= value <= high:
                raise ValueError(f"{name} must lie between {low:g} and {high:g} on this instrument, not {value:g}")
        if terminals not in ("front", "rear"):
            raise ValueError('terminals must be "front" or "rear"')
        self._terminals = "FRON" if terminals == "front" else "REAR"
        self._range_v = 2 if peak_v <= 2.1 else 20
        # Read back before every output-on. The over-voltage limit stops at 20 V, so the fixed range is the guard.
        self._guards: dict[str, str | float] = {
            ":OUTP:SMOD": "HIMP",
            ":SOUR:FUNC": "VOLT",
            ":SOUR:VOLT:PROT": 20,
            ":SOUR:VOLT:RANG": self._range_v,
            ":SOUR:SWE:RANG": "FIX",
            ":SENS:CURR:PROT": settings.compliance_a,
            ":SYST:RSEN": int(settings.four_wire),
            ":SOUR:CLE:AUTO": 1,
        }
        self.longest_s = self.sweep_seconds()

    def interrupt(self) -> None:
        if self.link.is_serial:
            self.link.write_raw(b"\x03")
            self.link.pause(0.1)

    def configure(self) -> None:
        self.link.query(":ABOR", ":OUTP OFF", "*RST;:OUTP:SMOD HIMP", "*CLS", "*OPC?")
        self.ask(";".join(f"{header} {value}" for header, value in self._guards.items()))
        self.ask(
            f':ROUT:TERM {self._terminals};:SENS:FUNC:CONC ON;:SENS:FUNC "VOLT","CURR";'
            ":SOUR:CLE:AUTO:MODE TCO;:FORM:ELEM VOLT,CURR,TIME,STAT"
        )
        self.output_off()

    def output_off(self) -> None:
        if self.ask(":OUTP OFF", ":OUTP?") != ["0"]:
            raise self.lost("the output is still on")

    def sweep(self, reverse: bool = False) -> Trace:
        s = self.settings
        staircase = (
            f":SOUR:VOLT:MODE SWE;:SOUR:VOLT 0;:SOUR:VOLT:STAR {s.start_v};:SOUR:VOLT:STOP {s.stop_v};"
            f":SOUR:SWE:POIN {s.points};:SOUR:SWE:DIR {'DOWN' if reverse else 'UP'};:SENS:CURR:RANG {s.compliance_a}"
        )
        return self._read(staircase, s.points, s.delay_s)

    def hold(self, voltage_v: float, seconds: float) -> Trace:
        """One triggered run, so that the output drops by itself even if this process dies."""
        s = self.settings
        if not min(s.start_v, 0) <= voltage_v <= max(s.stop_v, 0):
            raise ValueError(f"a hold at {voltage_v:g} V lies outside the sweep")
        count = min(max(ceil(seconds / (0.5 + self._point_s(0))), 6), 120)
        delay_s = round(max(seconds / count - self._point_s(0), 0), 4)
        return self._read(
            f":SOUR:VOLT:MODE FIX;:SOUR:VOLT {voltage_v:.5f};:SENS:CURR:RANG {s.compliance_a}", count, delay_s
        )

    def short_circuit_a(self) -> float:
        trace = self._read(":SOUR:VOLT:MODE FIX;:SOUR:VOLT 0;:SENS:CURR:RANG:AUTO ON", 1, 0.01)
        if abs(trace.current_a[0]) > MAX_A:
            raise InstrumentError("overflow", f"{self.link.resource} reports an overflow")
        return -float(trace.current_a[0])

    def sweep_seconds(self) -> float:
        s = self.settings
        return s.points * self._point_s(s.delay_s) + self.link.transfer_s(s.points * BYTES_PER_POINT)

    def _point_s(self, delay_s: float) -> float:
        """With autozero, measuring voltage and current takes four conversions."""
        return delay_s + 4 * (self.settings.nplc / MAINS_HZ + 0.185e-3) + 2.5e-3

    def _read(self, source: str, count: int, delay_s: float) -> Trace:
        setup = f"{source};:SOUR:DEL {delay_s};:SENS:CURR:NPLC {self.settings.nplc};:TRIG:COUN {count};:SYST:TIME:RES"
        answers = self.ask(setup, *(f"{header}?" for header in self._guards))
        for (header, wanted), answer in zip(self._guards.items(), answers, strict=True):
            # A range reads back as its nominal value or as 105 % of it.
            slack = 0.06 if header == ":SOUR:VOLT:RANG" else 1e-3
            if not (
                answer == wanted if isinstance(wanted, str) else isclose(self.number(answer), wanted, rel_tol=slack)
            ):
                raise self.lost(f"{header} reads {answer}, not {wanted}")
        busy_s = count * self._point_s(delay_s)
        self.longest_s = max(self.longest_s, busy_s)
        reply = self.link.query(":READ?", busy_s=busy_s, reply_bytes=count * BYTES_PER_POINT)
        if reply.count(",") != 4 * count - 1 or not READINGS.fullmatch(reply):
            raise self.garbled(reply)
        voltage, current, time, word = np.array(reply.split(","), dtype=float).reshape(count, 4).T
        status = np.clip(word, 0, 1 << 24).astype(np.uint32)
        if not (status & SOURCING_V).all():
            raise self.garbled(reply)
        return Trace(voltage, current, time, status, status & CLIPPED > 0)
