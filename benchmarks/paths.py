"""Made-up efficiency paths whose T80 is known, for the benchmark and the tests of forecasts."""

import numpy as np
from scipy.signal import lfilter

from analysis.paths.history import CellHistory

AGES_H = np.arange(0.0, 1001.0, 12.0)
NOISE = 0.005
CORRELATED = 0.8  # between one reading's noise and the next


def _through_t80(loss, early=0.0, settling_h=1.0):
    """An early change, and a loss of the given shape in age / T80 that brings the path to 0.8 at T80."""

    def path(age_h, t80_h):
        change = -early * np.expm1(-age_h / settling_h)
        to_lose = 0.2 - early * np.expm1(-t80_h / settling_h)
        return 1 + change - to_lose * loss(age_h / t80_h) / loss(1.0)

    return path


def _times_exponential(early):
    return lambda age_h, t80_h: early(age_h, t80_h) * (0.8 / early(t80_h, t80_h)) ** (age_h / t80_h)


def _soaked(age_h, t80_h):
    """As the simulator's cells decay by default."""
    x = age_h / t80_h
    return (1 - 0.01 * np.expm1(-((10 * x) ** 2))) * (0.8 / 1.01) ** (x**1.3)


# The share of the first efficiency, at an age, of a cell with a given T80.
SHAPES = {
    "straight": _through_t80(lambda x: x),
    "square root": _through_t80(np.sqrt),
    "power 1.5": _through_t80(lambda x: x**1.5),
    "10 % burn-in, straight": _through_t80(lambda x: x, -0.1, 50),
    "5 % burn-in, square root": _through_t80(np.sqrt, -0.05, 30),
    "8 % gain, straight": _through_t80(lambda x: x, 0.08, 60),
    "exponential": lambda age_h, t80_h: 0.8 ** (age_h / t80_h),
    "stretched, beta 0.3": lambda age_h, t80_h: 0.8 ** ((age_h / t80_h) ** 0.3),
    "soak, beta 1.3": _soaked,
    "two exponentials": _times_exponential(lambda age_h, _: 1 + 0.08 * np.expm1(-age_h / 150)),
    "logarithm": _through_t80(lambda x: np.log1p(10 * x)),
    "plateau at 70 %": lambda age_h, t80_h: 0.7 + 0.3 * 3.0 ** (-age_h / t80_h),
    "square": _through_t80(lambda x: x**2),
    "late knee": _through_t80(lambda x: x + 0.5 * x**4),
    "logistic": _through_t80(lambda x: 1 / (1 + np.exp(3 - 3 * x)) - 1 / (1 + np.exp(3))),
    "Gompertz": _through_t80(lambda x: np.expm1(x)),
    "hyperbolic burn-in": _times_exponential(lambda age_h, _: 1 - 0.07 * age_h / (age_h + 25)),
    "gain, then beta 0.7": lambda t, t80_h: (1 + 0.1 * np.tanh(t / 60)) * (0.8 / 1.1) ** ((t / t80_h) ** 0.7),
    "dip and recovery": _times_exponential(lambda age_h, _: 1 - 0.15 * age_h / 40 * np.exp(-age_h / 40)),
}


def readings(rng, shape, t80_h, correlation=0.0, noise=NOISE, age_h=AGES_H):
    """Efficiencies in per cent, as (cells, ages)."""
    shocks = rng.standard_normal((len(t80_h), age_h.size))
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    wander = lfilter([1.0], [1.0, -correlation], shocks)
    return 20 * np.maximum(SHAPES[shape](age_h, np.asarray(t80_h, dtype=float)[:, None]), 0) * (1 + noise * wander)


def histories(efficiency, t80_h, group=None, age_h=AGES_H):
    """As of the last of `age_h`. The reference is the first reading, and a failure lies between the right rounds."""
    cells = []
    for number, (own, life_h) in enumerate(zip(efficiency, t80_h, strict=True)):
        after = int(np.searchsorted(age_h, life_h))
        upper_h = age_h[after] if after < age_h.size else None
        name = f"{group or 'cell'} {number}"
        cells.append(CellHistory(name, group, age_h, own[: age_h.size], own[0], age_h[after - 1], upper_h))
    return cells
