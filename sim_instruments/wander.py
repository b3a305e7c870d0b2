"""Slow random changes that are a function of a key and of time, so that they can be asked for in any order."""

from functools import lru_cache
from math import cos, pi, sin, sqrt

import numpy as np

QUICK_H = 2.0  # rounds that are hours apart meet this part afresh
SLOW_H = 36.0  # and this part carries over for a few rounds
BLOCK = 128  # draws are made so many at a time, since seeding costs more than drawing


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
