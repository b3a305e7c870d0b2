"""The light, heat and air of a simulated rig, its faults, and the exposure that they add up to."""

from collections.abc import Callable, Iterable
from math import exp, inf, pi, sin
from threading import RLock

from sim_instruments.faults import Fault
from sim_instruments.physics import DARK, Physics, wander

AMBIENT_C = 25.0
RUNAWAY_C = 200.0
LOOSE_SENSOR_C = AMBIENT_C + 1  # a sensor that hangs in the air beside the stage
RESTING_H = 6.0  # the time constant of recovery in the dark
TIRING_H = 3.0  # and that of losing it again under light


class Environment:
    """Time zero, for aging and for faults, is the first sweep.

    `exposure_h` is that of a cell which has been on the rig from time zero, at open circuit. `rested` runs from 0
    after long light to 1 after long darkness.
    """

    def __init__(self, now_s: Callable[[], float], physics: Physics, faults: Iterable[Fault], lamp_suns: float) -> None:
        self.now_s = now_s
        self.physics = physics
        self.faults = list(faults)
        self.lamp_suns = lamp_suns
        self.target_c: float | None = None
        self.cutout_c: float | None = None
        self.celsius = AMBIENT_C
        self.exposure_h = 0.0
        self.lit_exposure_h = 0.0
        self.rested = 0.0
        self.zero_s: float | None = None
        self.violations: list[str] = []
        self.lock = RLock()
        self._then_s = now_s()

    def elapsed_s(self, now_s: float | None = None) -> float:
        return 0.0 if self.zero_s is None else (self.now_s() if now_s is None else now_s) - self.zero_s

    def active(self, kind: str, target: str = "", now_s: float | None = None) -> Fault | None:
        if not self.faults:
            return None
        elapsed = self.elapsed_s(now_s)
        return next((f for f in self.faults if f.kind == kind and f.target == target and f.is_active(elapsed)), None)

    def suns(self, now_s: float | None = None) -> float:
        """The light that reaches the cells."""
        dim = self.active("lamp_dim", now_s=now_s)
        drift = exp(self.physics.lamp_drift_per_h * self.elapsed_s(now_s) / 3600)
        return 0.0 if self.active("lamp_out", now_s=now_s) else self.lamp_suns * drift * (dim.level if dim else 1.0)

    def sensor_c(self, now_s: float | None = None) -> float:
        """What the heater's sensor reads, and so what its loop and its own cut-out go by."""
        return LOOSE_SENSOR_C if self.active("probe_off", now_s=now_s) else self.celsius

    def climate(self) -> tuple[float, float]:
        """The air's relative humidity in %, and its temperature in °C. The room is warmer and drier by day."""
        time_h = self.elapsed_s() / 3600
        day = sin(2 * pi * time_h / 24)
        humidity = self.physics.humidity_percent * (1 - 0.06 * day + 0.05 * wander((self.physics.seed,), time_h))
        return min(max(humidity, 0.0), 100.0), AMBIENT_C + day

    def advance(self) -> None:
        """Catch up with the clock. Call it before changing the light or the heat."""
        with self.lock:
            now, zero = self.now_s(), self.zero_s or 0.0
            if now <= self._then_s:
                return
            edges = [zero + edge for fault in self.faults for edge in (fault.at_s, fault.until_s)]
            while self._then_s < now:
                target = RUNAWAY_C if self._runs_away(self._then_s + 1e-6) else self._settles_at_c()
                # Short steps while the temperature moves, since the rate of aging is far from linear in it.
                longest = 15.0 if abs(target - self.celsius) > 1e-3 else 3600.0
                end = min(now, self._then_s + longest, *(edge for edge in edges if edge > self._then_s))
                before = self.celsius
                self.celsius = target + (before - target) * exp((self._then_s - end) / self.physics.stage_lag_s)
                if self.zero_s is not None:
                    self._expose(self.suns((self._then_s + end) / 2), (before + self.celsius) / 2, end - self._then_s)
                if self.cutout_c and self.sensor_c(end) > self.cutout_c:
                    self.target_c = None
                self._then_s = end

    def restart(self) -> None:
        """Make the cells fresh, and the clock's own zero time zero. The clock must read zero now."""
        self.exposure_h = self.lit_exposure_h = self.rested = 0.0
        self.zero_s = self._then_s = 0.0

    def forget_past_faults(self) -> None:
        """For a rig that takes up a campaign half-way."""
        for fault in self.faults:
            fault.spent = (fault.at_s if fault.once else fault.until_s) < self.elapsed_s()

    def calm_until_s(self) -> float:
        """The elapsed time before which nothing but aging and drift will happen."""
        now = self.elapsed_s()
        if abs(self._settles_at_c() - self.celsius) > 0.05 or self._runs_away():
            return now
        return min((edge for f in self.faults for edge in (f.at_s, f.until_s) if edge > now), default=inf)

    def violate(self, what: str) -> None:
        self.violations.append(f"{self.elapsed_s() / 3600:.4f} h: {what}")

    def _runs_away(self, now_s: float | None = None) -> bool:
        """Whether the heater gives its full power, whatever the stage's temperature."""
        if not self.target_c:
            return False
        is_misled = self.target_c > LOOSE_SENSOR_C and self.active("probe_off", now_s=now_s)
        return bool(is_misled or self.active("overheat", now_s=now_s))

    def _settles_at_c(self) -> float:
        """The stage has no cooling."""
        if not self.target_c or self.active("heater_open", now_s=self._then_s + 1e-6):
            return AMBIENT_C
        return max(self.target_c + self.physics.stage_offset_k, AMBIENT_C)

    def _expose(self, suns: float, celsius: float, seconds: float) -> None:
        exposure_h = self.physics.aging_rate(suns, celsius) * seconds / 3600
        self.exposure_h += exposure_h
        if suns > DARK:
            self.lit_exposure_h += exposure_h
            self.rested *= exp(-seconds / 3600 / TIRING_H)
        else:
            self.rested = 1 - (1 - self.rested) * exp(-seconds / 3600 / RESTING_H)
