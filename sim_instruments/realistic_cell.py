"""The cell of the realistic lab. Damage acts on the diode's parameters, and the efficiency follows from them."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import exp, expm1, inf, log

import numpy as np
from scipy.optimize import brentq

from sim_instruments.cell import TEMPERATURE_COEFFICIENT, Array, Diode, peak_power
from sim_instruments.ions import IonicDiode
from sim_instruments.physics import BOLTZMANN_EV_K, wander

LEVEL = 0.8
# Damage is four numbers: to collection, voltage, series resistance and shunt. In each, 0.01 costs about 1 % of power.
NO_DAMAGE = np.zeros(4)
FLAWLESS = Diode()
FLAWLESS_VOC_V = FLAWLESS.thermal_v * log(FLAWLESS.photo_a / FLAWLESS.saturation_a)
SERIES_OHM_CM2 = 45.0
SHUNT_S_CM2 = 0.02
DEEPEST_BURN_IN = 0.15  # by the time of T80. A deeper one would set the lifetime itself.
SOAK_H = 3.0
ION_BARRIER_EV = 0.57  # makes ions 14 times as fast at 65 °C as at 25 °C, as IonMonger's defaults do


@dataclass(frozen=True)
class Ions:
    """See `IonicDiode`. `time_s` holds at 25 °C."""

    gating: float = 0.24
    ohm_cm2: float = 1400.0
    time_s: float = 30.0


@dataclass(frozen=True, eq=False)
class RealisticCell:
    """Its settled efficiency passes 0.8 of that at time zero after `t80_h` hours of exposure.

    Three processes damage it, each spread over the four parameters by its own mix. Light heals flaws that the
    fresh cell has (`soak` within hours, a positive `early_change` within days). Weak bonds break until none is left
    (a negative `early_change`). Wear grows without end, at the pace that gives `t80_h`. A cell with `death` wears
    more slowly, and takes that damage all at once at `t80_h`.
    """

    t80_h: float
    area_cm2: float
    key: tuple[int, ...] = (0,)
    quality: float = 1.0  # scales every current
    wear_mix: tuple[float, ...] = (0.4, 0.2, 0.3, 0.1)
    wear_exponent: float = 1.3
    early_change: float = 0.0
    early_h: float = 24.0  # half of the early change has happened by then
    early_mix: tuple[float, ...] = (0.4, 0.3, 0.3, 0.0)
    soak: float = 0.0
    death: tuple[float, ...] | None = None
    wander: float = 0.0
    dark_recovery: float = 0.0
    ions: Ions | None = Ions()

    def health(self, exposure_h: float, rested: float = 0.0) -> float:
        """The settled efficiency, without wander, as a share of that at time zero.

        `rested` runs from 0 after long light to 1 after long darkness.
        """
        return _power(self._damage(exposure_h, rested)) / self._fresh_power

    @lru_cache(maxsize=4)  # noqa: B019 (one exchange asks several times for the same instant)
    def diode(self, exposure_h: float, rested: float, time_h: float, suns: float, celsius: float) -> IonicDiode:
        """The whole cell as it is now. `time_h` counts from the start of its exposure."""
        damage = self._damage(exposure_h, rested)
        if self.wander:
            # Two thirds of it show in the current, and one third in the voltage.
            stray = self.wander * wander(self.key, time_h)
            damage = (1 + damage) * np.exp([-2 * stray / 3, -stray / 3, 0, 0]) - 1
        unit = _damaged(damage)
        # Heat shrinks the curve along the voltage axis, so shares of the efficiency are the same at any temperature.
        volts = max(1 + TEMPERATURE_COEFFICIENT * (celsius - 25), 0.05)
        amps = self.area_cm2 * self.quality
        ohms = volts / amps
        steady = Diode(
            unit.photo_a * amps * suns,
            unit.saturation_a * amps,
            unit.thermal_v * volts,
            unit.series_ohm * ohms,
            unit.shunt_ohm * ohms,
        )
        if self.ions is None:
            return IonicDiode(steady, 0.0, inf, 1.0)
        slowing = exp(ION_BARRIER_EV / BOLTZMANN_EV_K * (1 / (celsius + 273.15) - 1 / 298.15))
        # The ions' effect shrinks as the cell does. Otherwise hysteresis would grow, and sweeps would have another T80.
        damaged = 1 + sum(damage.tolist())
        ion_ohm = self.ions.ohm_cm2 * ohms * damaged
        return IonicDiode(steady, self.ions.gating / damaged, ion_ohm, self.ions.time_s * slowing)

    def _damage(self, exposure_h: float, rested: float) -> Array:
        lasting = 1 - self.dark_recovery * rested
        wear = self._wear_at_t80 * (exposure_h / self.t80_h) ** self.wear_exponent
        damage = self._early(exposure_h, lasting) + lasting * wear * np.array(self.wear_mix)
        return damage + self.death if self.death and exposure_h >= self.t80_h else damage

    def _early(self, exposure_h: float, lasting: float = 1.0) -> Array:
        done = self._done(exposure_h)
        flaws = self._soak_size * exp(-exposure_h / SOAK_H)
        change = (1 - done) if self.early_change > 0 else lasting * done
        return (flaws + self._early_size * change) * np.array(self.early_mix)

    def _done(self, exposure_h: float) -> float:
        """The share of the early change that has happened: quick at first, with a long tail."""
        return 1 - (1 + (2**0.5 - 1) * exposure_h / self.early_h) ** -2

    @cached_property
    def _soak_size(self) -> float:
        return _size_that_leaves(1 / (1 + self.soak), self.early_mix)

    @cached_property
    def _early_size(self) -> float:
        if self.early_change > 0:
            return _size_that_leaves(1 / (1 + self.early_change), self.early_mix)
        deepest = _size_that_leaves(1 - DEEPEST_BURN_IN, self.early_mix) / self._done(self.t80_h)
        return min(_size_that_leaves(1 + self.early_change, self.early_mix), deepest)

    @cached_property
    def _fresh_power(self) -> float:
        return _power(self._early(0.0))

    @cached_property
    def _wear_at_t80(self) -> float:
        early = self._early(self.t80_h)
        full = _size_that_leaves(LEVEL * self._fresh_power / _power(early), self.wear_mix, early)
        return full / 3 if self.death else full


def _damaged(damage: Array) -> Diode:
    """One cm² at one sun and 25 °C."""
    collection, voltage, series, shunt = damage.tolist()
    photo_a = FLAWLESS.photo_a / (1 + collection)
    saturation_a = photo_a / expm1(FLAWLESS_VOC_V / (1 + voltage) / FLAWLESS.thermal_v)
    series_ohm = FLAWLESS.series_ohm + SERIES_OHM_CM2 * series
    shunt_ohm = 1 / (1 / FLAWLESS.shunt_ohm + SHUNT_S_CM2 * shunt)
    return Diode(photo_a, saturation_a, FLAWLESS.thermal_v, series_ohm, shunt_ohm)


def _power(damage: Array) -> float:
    return peak_power(_damaged(damage))


def _size_that_leaves(share: float, mix: tuple[float, ...], before: Array = NO_DAMAGE) -> float:
    """How much damage of this mix, on top of `before`, leaves this share of the power."""
    if share >= 1:
        return 0.0
    wanted = share * _power(before)
    return float(brentq(lambda size: _power(before + size * np.array(mix)) - wanted, 0.0, 20.0, xtol=1e-9))
