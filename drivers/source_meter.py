"""What the Keithley source meters share, and what those that speak SCPI share besides."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, isclose
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, WrongInstrument
from drivers.link import Link
from drivers.roles import HoldingSourceMeter, SweepSettings, Trace

MAX_POINTS = 2500
MAX_V = 21.0  # these meters go much higher, but no cell needs it
MAINS_HZ = 50  # the slower case
BYTES_PER_POINT = 4 * 14
RELAY_SETTLING_S = 0.02  # at high impedance the output relay is open, and takes about 15 ms to close
OVERFLOW_A = 1e30  # an overflow reads 9.9e37
HOLD_STEP_S = 0.5
NUMBER = r" ?[+-]?+\d++(?:\.\d*+)?+(?:[Ee][+-]\d++)?+"  # possessive, which makes a long reply quick to check
NUMBERS = re.compile(f"{NUMBER}(?:,{NUMBER})*+")


@dataclass(frozen=True)
class MeterModel:
    """The voltage ranges that suit a cell, in V, and the highest current limit on them, in A."""

    voltage_ranges: tuple[float, ...]
    max_a: float
    over_range: float = 1.05  # how far past its nominal value a range sources


@dataclass(frozen=True)
class VoltageRun:
    """Evenly spaced voltages, or one voltage throughout."""

    first_v: float
    last_v: float
    points: int
    delay_s: float


@dataclass(frozen=True)
class Guard:
    """A setting that protects the cell, and is read back before the output goes on."""

    name: str
    value: str | float
    tolerance: float = 1e-3


class KeithleyMeter(HoldingSourceMeter):
    """Each run is one message that ends with the output off, so the instrument finishes it even after a kill."""

    models: ClassVar[Mapping[str, MeterModel]]

    def __init__(self, link: Link, settings: SweepSettings) -> None:
        super().__init__(link, settings)
        for name, value, low, high in (
            ("the sweep's voltage", self._peak_v, 0, MAX_V),
            ("compliance_a", settings.compliance_a, 1e-6, max(model.max_a for model in self.models.values())),
            ("points", settings.points, 2, MAX_POINTS),
            ("nplc", settings.nplc, 0.01, 10),
            ("the delay in seconds", settings.delay_s, 0, 999),
        ):
            if not low <= value <= high:
                raise ValueError(f"{name} must lie between {low:g} and {high:g} on this instrument, not {value:g}")
        self._model_name = next(iter(self.models))  # until the instrument has named itself
        self._holding = False
        self.longest_s = self.sweep_seconds()

    def configure(self) -> None:
        self._holding = False
        self._model_name = next((name for name in self.models if self._is_model(name)), self._model_name)
        self._reset()
        if self.settings.compliance_a > (max_a := self.models[self._model_name].max_a):
            raise WrongInstrument(
                f"the {self._model_name} at {self.link.resource} gives at most {max_a:g} A: lower sweep.compliance_a"
            )
        self._set_up()
        self.output_off()

    def output_off(self) -> None:
        self._holding = False
        self._switch_off()

    def sweep(self, reverse: bool = False) -> Trace:
        s = self.settings
        first_v, last_v = (s.stop_v, s.start_v) if reverse else (s.start_v, s.stop_v)
        return self._take(VoltageRun(first_v, last_v, s.points, s.delay_s))

    def hold(self, voltage_v: float, seconds: float) -> Trace:
        voltage_v = self._bounded(voltage_v)
        points = min(max(ceil(seconds / (HOLD_STEP_S + self._point_s(0))), 6), 120)
        delay_s = round(max(seconds / points - self._point_s(0), 0), 4)
        return self._take(VoltageRun(voltage_v, voltage_v, points, delay_s))

    def short_circuit_a(self) -> float:
        self._end_holding()
        current_a = self._current_at_zero()
        if abs(current_a) > OVERFLOW_A:
            raise InstrumentError("overflow", f"{self.link.resource} reports an overflow")
        return -current_a

    def apply(self, voltage_v: float) -> None:
        voltage_v = self._bounded(voltage_v)
        was_holding, self._holding = self._holding, False
        if was_holding:
            self._move_to(voltage_v)
        else:
            self._switch_on_at(voltage_v)
        self._holding = True

    def read(self) -> tuple[float, float]:
        if not self._holding:
            raise self.lost("no voltage is being held")
        self._holding = False  # should the exchange fail, the next `apply` checks every limit again
        voltage_v, current_a = self._read_held()
        if abs(current_a) > OVERFLOW_A:
            raise InstrumentError("overflow", f"{self.link.resource} reports an overflow")
        self._holding = True
        return voltage_v, current_a

    def sweep_seconds(self) -> float:
        s = self.settings
        return s.points * self._point_s(s.delay_s) + self.link.transfer_s(s.points * BYTES_PER_POINT)

    @abstractmethod
    def _reset(self) -> None:
        """Stop whatever runs, switch off to high impedance, and go back to the defaults."""

    @abstractmethod
    def _set_up(self) -> None:
        """Set the guards, and what is measured."""

    @abstractmethod
    def _switch_off(self) -> None:
        """Raise unless the output reads back as off, at high impedance."""

    @abstractmethod
    def _run(self, run: VoltageRun, busy_s: float) -> Trace: ...

    @abstractmethod
    def _current_at_zero(self) -> float:
        """One reading on whichever range fits, as a photodiode gives far less than a cell."""

    @abstractmethod
    def _switch_on_at(self, voltage_v: float) -> None: ...

    @abstractmethod
    def _move_to(self, voltage_v: float) -> None:
        """Never switches on: an instrument that has lost its limits must stay off."""

    @abstractmethod
    def _read_held(self) -> tuple[float, float]: ...

    @property
    def _peak_v(self) -> float:
        return max(abs(self.settings.start_v), abs(self.settings.stop_v))

    @property
    def _range_v(self) -> float:
        model = self.models[self._model_name]
        return next(top for top in model.voltage_ranges if self._peak_v <= round(model.over_range * top, 6))

    def _is_model(self, name: str) -> bool:
        return f"MODEL {name}" in self.identity.upper()

    def _bounded(self, voltage_v: float) -> float:
        low_v, high_v = min(self.settings.start_v, 0), max(self.settings.stop_v, 0)
        if not low_v <= voltage_v <= high_v:
            raise ValueError(f"a hold at {voltage_v:g} V lies outside the sweep")
        return min(max(round(float(voltage_v), 5), low_v), high_v)

    def _end_holding(self) -> None:
        if self._holding:
            self.output_off()

    def _take(self, run: VoltageRun) -> Trace:
        self._end_holding()
        busy_s = run.points * self._point_s(run.delay_s)
        self.longest_s = max(self.longest_s, busy_s)
        return self._run(run, busy_s + self._point_s(RELAY_SETTLING_S))

    def _point_s(self, delay_s: float) -> float:
        """With autozero, measuring voltage and current takes four conversions."""
        return delay_s + 4 * (self.settings.nplc / MAINS_HZ + 0.185e-3) + 2.5e-3

    def _confirm(self, guards: Sequence[Guard], answers: Sequence[str]) -> None:
        for guard, answer in zip(guards, answers, strict=True):
            if isinstance(guard.value, str):
                holds = answer == guard.value
            else:
                holds = isclose(self.number(answer), guard.value, rel_tol=guard.tolerance)
            if not holds:
                raise self.lost(f"{guard.name} reads {answer}, not {guard.value}")

    def _columns(self, reply: str, points: int, columns: int) -> NDArray[np.float64]:
        if reply.count(",") != columns * points - 1 or not NUMBERS.fullmatch(reply):
            raise self.garbled(reply)
        return np.array(reply.split(","), dtype=float).reshape(points, columns).T

    @staticmethod
    def _status_words(column: NDArray[np.float64]) -> NDArray[np.uint32]:
        return column.clip(0, 1 << 24).astype(np.uint32)


class ScpiMeter(KeithleyMeter):
    """A guard's name is the header that sets it, and with a question mark reads it back."""

    _off_state: ClassVar[Guard]
    _read_query: ClassVar[str]  # of one point; its reply starts with the voltage and the current
    _read_columns: ClassVar[int]

    def __init__(self, link: Link, settings: SweepSettings, terminals: str = "front") -> None:
        super().__init__(link, settings)
        if terminals not in ("front", "rear"):
            raise ValueError('terminals must be "front" or "rear"')
        self._terminals = "FRON" if terminals == "front" else "REAR"

    @abstractmethod
    def _limits(self) -> list[Guard]:
        """The guards that bound voltage and current. The message that switches on sets them once more."""

    @abstractmethod
    def _guards(self) -> list[Guard]:
        """All of them."""

    def _reset(self) -> None:
        self.link.query(":ABOR", ":OUTP OFF", f"*RST;{self._setting([self._off_state])}", "*CLS", "*OPC?")

    def _switch_off(self) -> None:
        self._send_and_confirm(":OUTP OFF", [Guard(":OUTP", 0), self._off_state])

    def _move_to(self, voltage_v: float) -> None:
        self._send_and_confirm(f":SOUR:VOLT {voltage_v}", [Guard(":OUTP", 1), self._off_state])

    def _read_held(self) -> tuple[float, float]:
        guards = [Guard(":OUTP", 1), self._off_state, self._limits()[-1]]
        reply = self.link.query(";".join([*self._queries(guards), self._read_query]), busy_s=self._point_s(0))
        answers = reply.split(";")
        # With the output off the last query is refused, so the guards are judged first.
        if len(answers) >= len(guards):
            self._confirm(guards, answers[: len(guards)])
        if len(answers) != len(guards) + 1:
            raise self.garbled(reply)
        voltage_v, current_a = self._columns(answers[-1], 1, self._read_columns)[:2, 0]
        return float(voltage_v), float(current_a)

    def _send_and_confirm(self, command: str, guards: Sequence[Guard]) -> None:
        self._confirm(guards, self.ask(command, *self._queries(guards)))

    @staticmethod
    def _setting(guards: Sequence[Guard]) -> str:
        return ";".join(f"{guard.name} {guard.value}" for guard in guards)

    @staticmethod
    def _queries(guards: Sequence[Guard]) -> list[str]:
        return [f"{guard.name}?" for guard in guards]
