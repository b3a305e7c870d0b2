"""The physical truth that the simulated instruments share: light, heat, wiring and the cells' exposure."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp, inf
from threading import RLock
from zlib import crc32

import numpy as np

from sim_instruments.cell import Array, Cell
from sim_instruments.faults import Fault

AMBIENT_C = 25.0
THERMAL_LAG_S = 240.0
BOLTZMANN_EV_K = 8.617333262e-5
PHOTODIODE_A = 1e-3  # at one sun
SHORT_OHM = 1.0
DARK = 0.05


@dataclass(frozen=True)
class Physics:
    """Cells age at unit rate under one sun at `reference_c`. With no heater, temperature plays no part."""

    seed: int = 0
    noise: float = 0.002
    lamp_drift_per_h: float = 0.0
    ea_ev: float = 0.0
    reference_c: float = 65.0
    light_exponent: float = 0.0
    ages_in_dark: bool = False
    # What the cells can bear. Anything beyond is recorded as a violation.
    min_v: float = -2.1
    max_v: float = 2.1
    max_a: float = 0.1


@dataclass
class World:
    """Time zero, for aging and for faults, is the first sweep."""

    now_s: Callable[[], float]
    cells: dict[str, Cell]
    photodiode: str | None = None
    physics: Physics = field(default_factory=Physics)
    faults: list[Fault] = field(default_factory=list)
    lamp_suns: float = 0.0
    target_c: float | None = None
    cutout_c: float | None = None
    celsius: float = AMBIENT_C
    exposure_h: float = 0.0
    connected: frozenset[str] = frozenset()
    sensed: bool = True
    powered: bool = False
    zero_s: float | None = None
    violations: list[str] = field(default_factory=list)
    lock: RLock = field(default_factory=RLock)

    def __post_init__(self) -> None:
        self._then_s = self.now_s()

    def elapsed_s(self, now_s: float | None = None) -> float:
        return 0.0 if self.zero_s is None else (self.now_s() if now_s is None else now_s) - self.zero_s

    def active(self, kind: str, target: str = "", now_s: float | None = None) -> Fault | None:
        elapsed = self.elapsed_s(now_s)
        return next((f for f in self.faults if f.kind == kind and f.target == target and f.is_active(elapsed)), None)

    def suns(self, now_s: float | None = None) -> float:
        dim = self.active("lamp_dim", now_s=now_s)
        drift = exp(self.physics.lamp_drift_per_h * self.elapsed_s(now_s) / 3600)
        return 0.0 if self.active("lamp_out", now_s=now_s) else self.lamp_suns * drift * (dim.level if dim else 1.0)

    def advance(self) -> None:
        """Catch up with the clock. Call it before changing the light or the heat."""
        with self.lock:
            now, zero = self.now_s(), self.zero_s or 0.0
            edges = [zero + edge for fault in self.faults for edge in (fault.at_s, fault.until_s)]
            while self._then_s < now:
                target = (
                    200.0 if self.active("overheat", now_s=self._then_s + 1e-6) and self.target_c else self.target_c
                )
                target = max(target or AMBIENT_C, AMBIENT_C)
                longest = 15.0 if abs(target - self.celsius) > 1e-3 else 3600.0
                end = min(now, self._then_s + longest, *(edge for edge in edges if edge > self._then_s))
                before = self.celsius
                self.celsius = target + (before - target) * exp((self._then_s - end) / THERMAL_LAG_S)
                if self.zero_s is not None:
                    rate = self._rate(self.suns((self._then_s + end) / 2), (before + self.celsius) / 2)
                    self.exposure_h += rate * (end - self._then_s) / 3600
                if self.cutout_c and self.celsius > self.cutout_c:
                    self.target_c = None
                self._then_s = end

    def restart(self) -> None:
        """Make the cells fresh, and the clock's own zero time zero. The clock must read zero now."""
        self.exposure_h = self.zero_s = self._then_s = 0.0

    def forget_past_faults(self) -> None:
        """For a rig that takes up a campaign half-way."""
        for fault in self.faults:
            fault.spent = (fault.at_s if fault.once else fault.until_s) < self.elapsed_s()

    def calm_until_s(self) -> float:
        """The elapsed time before which nothing but aging will happen."""
        now = self.elapsed_s()
        if abs(max(self.target_c or AMBIENT_C, AMBIENT_C) - self.celsius) > 0.05 or (
            self.target_c and self.active("overheat")
        ):
            return now
        return min((edge for f in self.faults for edge in (f.at_s, f.until_s) if edge > now), default=inf)

    def measure(self, v: Array, direction: int, lead_ohm: float) -> tuple[Callable[[Array], Array], Array]:
        """The curve of whatever is connected, and the noise to add to readings of it at these voltages."""
        with self.lock:
            if self.zero_s is None and v.size > 1:
                self.advance()
                self.zero_s = self.now_s()
            self.advance()
            name = min(self.connected, default="")
            curve = self._curve(name, direction, lead_ohm)
            if not self.physics.noise:
                return curve, np.zeros(v.size)
            # Keyed by time and channel, not by a running count, so that a resumed campaign meets the same noise.
            key = [self.physics.seed, crc32(name.encode()), round(1e3 * self.elapsed_s()), direction + 1]
            draws = self.physics.noise * np.random.default_rng(key).standard_normal(v.size + 1)
            gain = 1 + draws[0] * (0.25 if name == self.photodiode else 1.0)
            return lambda volts: gain * curve(volts), 0.05 * draws[1:] * abs(curve(np.zeros(1))[0]) + 1e-6 * draws[1:]

    def violate(self, what: str) -> None:
        self.violations.append(f"{self.elapsed_s() / 3600:.4f} h: {what}")

    def _rate(self, suns: float, celsius: float) -> float:
        p = self.physics
        heat = exp(p.ea_ev / BOLTZMANN_EV_K * (1 / (p.reference_c + 273.15) - 1 / (celsius + 273.15)))
        return heat * (suns**p.light_exponent if suns > DARK else float(p.ages_in_dark))

    def _curve(self, name: str, direction: int, lead_ohm: float) -> Callable[[Array], Array]:
        suns = self.suns()
        if self.active("open_contact", name) or (name not in self.cells and name != self.photodiode):
            return lambda v: v * 1e-10
        if self.active("short", name):
            return lambda v: v / SHORT_OHM
        if name == self.photodiode:
            drop = self.active("photodiode_drop")
            return lambda v: (
                1e-11 * np.expm1(np.minimum(v, 0.8) / 0.03) - PHOTODIODE_A * suns * (drop.level if drop else 1)
            )
        light = 0.0 if self.active("no_photocurrent", name) else suns
        curve = self.cells[name].curve(self.exposure_h, light, self.celsius, direction, lead_ohm)
        return (lambda v: -curve(-v)) if self.active("reversed", name) else curve
