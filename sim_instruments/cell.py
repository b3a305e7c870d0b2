"""A single-diode solar cell, the cell of the ideal lab, and the courses that its efficiency can follow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from math import exp, expm1, inf, log

import numpy as np
from numpy.typing import NDArray
from scipy.special import wrightomega

Array = NDArray[np.float64]
Curve = Callable[[Array], Array]  # current in A against voltage in V
TEMPERATURE_COEFFICIENT = -0.003  # of the voltage, per kelvin


@dataclass(frozen=True)
class Diode:
    """J = J0·(exp(Vd/nVt) − 1) + Vd/Rsh − Jph with Vd = V − J·Rs. A lit cell's J is negative.

    The defaults are those of 1 cm² at one sun.
    """

    photo_a: float = 0.020
    saturation_a: float = 1e-14
    thermal_v: float = 0.0395
    series_ohm: float = 3.0
    shunt_ohm: float = 4000.0

    def current(self, v: Array) -> Array:
        rs, rsh, vt, total = self.series_ohm, self.shunt_ohm, self.thermal_v, self.photo_a + self.saturation_a
        share = rsh / (rs + rsh)
        omega = wrightomega(np.log(rs * self.saturation_a * share / vt) + share * (rs * total + v) / vt)
        return vt / rs * omega - (rsh * total - v) / (rs + rsh)

    def in_series_with(self, ohm: float) -> "Diode":
        return Diode(self.photo_a, self.saturation_a, self.thermal_v, self.series_ohm + ohm, self.shunt_ohm)


@lru_cache(maxsize=8)
def peak_power(diode: Diode) -> float:
    """The maximum power in W, on a grid of 1 mV."""
    junction = np.linspace(0.0, 1.2, 1200)
    j = diode.photo_a - diode.saturation_a * np.expm1(junction / diode.thermal_v) - junction / diode.shunt_ohm
    return float((j * (junction - j * diode.series_ohm)).max())


@dataclass(frozen=True)
class Cell:
    """A cell that follows a given course. `health` gives the share of its efficiency left after an exposure in hours.

    Aging lowers the voltage, raises the series and lowers the shunt resistance; the photocurrent takes the rest
    of the loss, so that the maximum power follows `health` exactly.
    """

    health: Callable[[float], float]
    area_cm2: float
    pce_percent: float
    hysteresis: float = 0.02

    @property
    def t80_h(self) -> float:
        return float(getattr(self.health, "t80_h", np.inf))

    def curve(
        self, exposure_h: float, suns: float, celsius: float, direction: int, lead_ohm: float, contact_ohm: float = 0.0
    ) -> Curve:
        """Current against voltage. `direction` is 1 for a rising sweep, −1 for a falling one and 0 at rest.

        The leads bend the curve but leave its maximum power as it is, whereas a bad contact costs power.
        """
        left = max(self.health(exposure_h), 0.0)
        worn = min(max(left, 0.05), 1.0)
        diode = Diode(series_ohm=3.0 / worn + lead_ohm * self.area_cm2, shunt_ohm=4000.0 * worn**2)
        gain = self.pce_percent * 1e-3 * max(left, 0.05) / (peak_power(diode) * worn**0.2) * self.area_cm2
        stretch = worn**0.2 * (1 - direction * self.hysteresis / 2) * (1 + TEMPERATURE_COEFFICIENT * (celsius - 25))
        lit = replace(diode, photo_a=diode.photo_a * suns * min(left / 0.05, 1.0))
        if contact_ohm:
            lit = lit.in_series_with(contact_ohm * gain / stretch)
        return lambda v: gain * lit.current(v / stretch)


FRESH_PCE_PERCENT = 1e3 * peak_power(Diode())


@dataclass(frozen=True)
class StretchedDecay:
    """Light soaking times a stretched exponential, which together pass 0.8 at `t80_h`."""

    t80_h: float
    beta: float = 1.3
    soak: float = 0.01

    def __call__(self, age_h: float) -> float:
        x = age_h / self.t80_h
        return self._soaked(x) * exp(-log(self._soaked(1.0) / 0.8) * x**self.beta)

    def _soaked(self, x: float) -> float:
        return 1 - self.soak * expm1(-((10 * x) ** 2))


@dataclass(frozen=True, eq=False)
class MeasuredSeries:
    """Straight lines between readings. The last value holds for ever."""

    time_h: NDArray[np.float64]
    efficiency: NDArray[np.float64]

    def __call__(self, age_h: float) -> float:
        return float(np.interp(age_h, self.time_h, self.efficiency) / self.efficiency[0])

    @property
    def t80_h(self) -> float:
        """Where the lines first fall through 0.8, or inf."""
        shares = self.efficiency / self.efficiency[0]
        below = np.flatnonzero(shares < 0.8)
        if not below.size:
            return inf
        around = [below[0], below[0] - 1]  # in rising order of share, as interp needs
        return float(np.interp(0.8, shares[around], self.time_h[around]))
