"""The constants of a simulated lab, and the slow random changes of its cells and its air."""

from dataclasses import dataclass
from functools import lru_cache
from math import cos, exp, pi, sin, sqrt

import numpy as np

BOLTZMANN_EV_K = 8.617333262e-5
DARK = 0.05  # suns
QUICK_H = 2.0  # rounds that are hours apart meet this part afresh
SLOW_H = 36.0  # and this part carries over for a few rounds
BLOCK = 128  # draws are made so many at a time, since seeding costs more than drawing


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
    photodiode_drift_per_h: float = 0.0
    stage_lag_s: float = 240.0
    stage_offset_k: float = 0.0
    humidity_percent: float = 35.0
    load_life: float = 1.0  # how many times as long a cell lasts at maximum power as at open circuit

    def aging_rate(self, suns: float, celsius: float) -> float:
        """Hours of exposure in an hour."""
        heat = exp(self.ea_ev / BOLTZMANN_EV_K * (1 / (self.reference_c + 273.15) - 1 / (celsius + 273.15)))
        return heat * (suns**self.light_exponent if suns > DARK else float(self.ages_in_dark))


def wander(key: tuple[int, ...], time_h: float) -> float:
    """Normal, with mean 0 and variance 1 at every time, time zero included. Half of the variance is slow."""
    return (_smooth((*key, 0), time_h / QUICK_H) + _smooth((*key, 1), time_h / SLOW_H)) / sqrt(2)


def _smooth(key: tuple[int, ...], place: float) -> float:
    """Joins independent draws at whole places, with weights whose squares sum to 1."""
    whole, fraction = divmod(max(place, 0.0), 1.0)
    angle = pi / 2 * fraction**2 * (3 - 2 * fraction)  # it starts and ends level, so there are no corners
    return cos(angle) * _draw(key, int(whole)) + sin(angle) * _draw(key, int(whole) + 1)


def _draw(key: tuple[int, ...], number: int) -> float:
    return float(_block(key, number // BLOCK)[number % BLOCK])


@lru_cache(maxsize=1024)
def _block(key: tuple[int, ...], number: int) -> np.ndarray:
    return np.random.default_rng([*key, number]).standard_normal(BLOCK)
