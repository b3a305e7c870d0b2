"""Evenly spread draws that stand in for random ones, so that the same readings always give the same answer."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from analysis.arrays import Array, Indices
from analysis.estimate import Estimate

DRAWS = 1024
LIMIT_SHARES = np.array([0.5, 0.025, 0.975])  # a value and its 95 % limits
LIMIT_SCORES = ndtri(LIMIT_SHARES)


@cache
def even(count: int = DRAWS) -> Array:
    return (np.arange(count) + 0.5) / count


@cache
def uniform(stream: int, count: int = DRAWS) -> Array:
    """`even` in another order. Different streams are independent, as in a Latin hypercube."""
    return np.random.default_rng(stream).permutation(even(count))


@cache
def normal(stream: int, count: int = DRAWS) -> Array:
    return ndtri(uniform(stream, count))


def chosen(chances: Array, shares: Array) -> Indices:
    """For each row of `chances`, the column in which each of `shares` of its total is reached."""
    rows = np.arange(chances.shape[0])[:, None]
    # Each row adds up to one, so one search through the running total serves them all.
    found = np.searchsorted(np.cumsum(chances), rows + shares) - rows * chances.shape[1]
    return np.clip(found, 0, chances.shape[1] - 1)


def limits(draws: Array, shares: Array = LIMIT_SHARES) -> Array:
    """Quantiles along the last axis: by default the median and the 95 % limits. Draws may be infinite."""
    places = (shares * draws.shape[-1]).astype(int)
    return np.sort(draws, axis=-1)[..., places]


def estimate_from_logs(logs: Array, smallest: float = -np.inf, largest: float = np.inf) -> Estimate:
    """From the logarithms of a value and its limits. Those outside the given range are left open."""
    return Estimate(*(float(np.exp(log)) if smallest < log < largest else None for log in logs))
