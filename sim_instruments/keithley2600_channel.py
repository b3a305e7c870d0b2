"""One channel of a simulated Keithley 2600: what `smua` or `smub` holds and does."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim_instruments.cell import Array
from sim_instruments.output import Output, Readings, point_seconds, range_for
from sim_instruments.tsp import OUT_OF_RANGE, RUNTIME_ERROR, TspError

OVER_RANGE = 1.01
DECADES = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0)
COMPLIANCE, FOUR_WIRE = 0x40, 0x10
CONSTANTS = {
    **dict.fromkeys(("OUTPUT_OFF", "OUTPUT_NORMAL", "OUTPUT_DCAMPS", "SENSE_LOCAL", "DISABLE", "SOURCE_IDLE"), 0.0),
    **dict.fromkeys(("OUTPUT_ON", "OUTPUT_ZERO", "OUTPUT_DCVOLTS", "SENSE_REMOTE", "ENABLE", "SOURCE_HOLD"), 1.0),
    "OUTPUT_HIGH_Z": 2.0,
    "AUTORANGE_OFF": 0.0,
    "AUTORANGE_ON": 1.0,
}
# Each setting's value after a reset, and its bounds. The default off state is 0 V at up to 1 mA.
SETTINGS = {
    "sense": (0, 0, 1),
    "source.output": (0, 0, 1),
    "source.offmode": (0, 0, 2),
    "source.func": (1, 0, 1),
    "source.levelv": (0, -202, 202),
    "source.rangev": (0.1, 0, 202),
    "source.autorangev": (1, 0, 1),
    "source.limiti": (0.1, 1e-8, 3),
    "source.sink": (0, 0, 1),
    "measure.rangei": (0.1, 0, 3),
    "measure.autorangei": (1, 0, 1),
    "measure.nplc": (1, 0.001, 25),
    "measure.delay": (0, -1, 4294),
    "trigger.count": (1, 1, 1e6),
    "trigger.source.limiti": (0, 0, 3),
    "trigger.source.action": (0, 0, 1),
    "trigger.measure.action": (0, 0, 1),
    "trigger.endpulse.action": (1, 0, 1),
    "nvbuffer1.collecttimestamps": (0, 0, 1),
    "nvbuffer2.collecttimestamps": (0, 0, 1),
}


@dataclass
class Buffer:
    readings: Array = field(default_factory=lambda: np.zeros(0))
    timestamps: Array = field(default_factory=lambda: np.zeros(0))
    statuses: Array = field(default_factory=lambda: np.zeros(0))

    def clear(self) -> None:
        self.readings = self.timestamps = self.statuses = np.zeros(0)


class Channel:
    """A sweep leaves the output as it found it."""

    def __init__(self, output: Output, model: str, work: Callable[[float], bool]) -> None:
        self.output = output
        self.in_compliance = False
        self._work = work
        self._is_260x = model.startswith("260")
        self._voltage_ranges = (0.1, 1.0, 6.0, 40.0) if self._is_260x else (0.2, 2.0, 20.0, 200.0)
        self._current_ranges = (*DECADES, 3.0 if self._is_260x else 1.5)
        self._buffers = {"nvbuffer1": Buffer(), "nvbuffer2": Buffer()}
        self._restore_defaults()
        self.functions: dict[str, Callable[..., Any]] = {
            "reset": self.reset,
            "abort": lambda: None,
            "measure.iv": self._one_point,
            "measure.i": lambda: self._one_point()[:1],
            "measure.v": lambda: self._one_point()[1:],
            "trigger.source.linearv": lambda first, last, n: self._set_sweep(np.linspace(first, last, round(n))),
            "trigger.source.listv": lambda values: self._set_sweep(np.array(values)),
            "trigger.measure.iv": lambda currents, voltages: setattr(self, "_into", (currents, voltages)),
            "trigger.initiate": self._initiate,
            **{f"{name}.clear": buffer.clear for name, buffer in self._buffers.items()},
        }

    def reset(self) -> None:
        self._restore_defaults()
        self._drive()

    def look_up(self, name: str) -> Any:
        owner, _, part = name.partition(".")
        if name in self.s or name in CONSTANTS:
            return self.s[name] if name in self.s else CONSTANTS[name]
        if name == "source.compliance":
            return self.in_compliance
        buffer = self._buffers.get(owner)
        if buffer is None or (part == "timestamps" and not self.s[f"{owner}.collecttimestamps"]):
            raise TspError(RUNTIME_ERROR)
        parts = {"": buffer, "n": float(buffer.readings.size), **vars(buffer)}
        if part not in parts:
            raise TspError(RUNTIME_ERROR)
        return parts[part]

    def assign(self, name: str, value: float) -> None:
        if name not in SETTINGS:
            raise TspError(RUNTIME_ERROR)
        _, low, high = SETTINGS[name]
        if not low <= value <= high or (name == "source.levelv" and abs(value) > self._highest_v):
            raise TspError(OUT_OF_RANGE)
        if name == "source.rangev":
            value, self.s["source.autorangev"] = range_for(value, self._voltage_ranges, OVER_RANGE), 0.0
        elif name == "measure.rangei":
            value, self.s["measure.autorangei"] = range_for(value, self._current_ranges, 1.0), 0.0
        self.s[name] = value
        if name in ("source.output", "source.levelv"):
            self._drive()

    @property
    def _highest_v(self) -> float:
        return OVER_RANGE * (self._voltage_ranges[-1] if self.s["source.autorangev"] else self.s["source.rangev"])

    def _restore_defaults(self) -> None:
        self.s = {name: float(default) for name, (default, _, _) in SETTINGS.items()}
        self.s["source.limiti"] = 1.0 if self._is_260x else 0.1
        self._sweep_v = np.zeros(0)
        self._into: tuple[Buffer, ...] = ()

    def _drive(self) -> None:
        s = self.s
        self.output.drive(s["source.levelv"] if s["source.output"] else None, s["source.limiti"], bool(s["sense"]))

    def _set_sweep(self, v: Array) -> None:
        self._sweep_v = v

    def _measure(self, v: Array, limit_a: float, point_s: float) -> Readings:
        if not self.s["source.func"]:
            raise TspError(RUNTIME_ERROR)  # only a voltage source is simulated
        if not self.s["source.output"]:
            return Readings(0 * v, 0 * v, np.zeros(v.size, bool))
        found = self.output.measure(v, limit_a, point_s)
        self.in_compliance = bool(found.clamped[-1])
        return found

    def _one_point(self) -> tuple[float, float]:
        """The current comes first."""
        found = self._measure(np.array([self.s["source.levelv"]]), self.s["source.limiti"], 0.0)
        return float(found.current_a[0]), float(found.voltage_v[0])

    def _initiate(self) -> None:
        s = self.s
        levels = self._sweep_v if s["trigger.source.action"] else np.array([s["source.levelv"]])
        if not levels.size or np.abs(levels).max() > self._highest_v:
            raise TspError(OUT_OF_RANGE)
        v = np.resize(levels, round(s["trigger.count"]))
        point_s = point_seconds(max(s["measure.delay"], 0.0), s["measure.nplc"])
        found = self._measure(v, s["trigger.source.limiti"] or s["source.limiti"], point_s)
        if s["trigger.measure.action"]:
            for buffer, readings in zip(self._into, (found.current_a, found.voltage_v), strict=True):
                buffer.readings = readings
                buffer.timestamps = point_s * np.arange(v.size, dtype=float)
                buffer.statuses = COMPLIANCE * found.clamped + FOUR_WIRE * s["sense"]
        self._work(point_s * v.size)
