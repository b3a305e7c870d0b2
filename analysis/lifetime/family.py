"""What a lifetime family must supply: little more than its cumulative hazard.

Searches use two free coordinates: `a`, the level at a pivot time in the middle of the data, and `b`, the log of
the shape. In those the likelihood is close to round, whatever the unit of time. All times here are logarithms.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError

# A mean is the integral of the quantile function over H ~ Exp(1). With log H = s − exp(−s), the integrand dies
# double-exponentially at both ends and the trapezoid rule converges in a few dozen nodes.
_S = np.arange(-3.0, 5.01, 0.25)
_NODES = np.exp(_S - np.exp(-_S))
_WEIGHTS = 0.25 * _NODES * np.exp(-_NODES) * (1 + np.exp(-_S))


@dataclass(frozen=True)
class Family(ABC):
    """`linked` parameters are the named ones on the scale of their intervals: logs, unless `unlink` differs."""

    pivot: float = 0.0
    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    scalable: ClassVar[bool] = True
    # Failures with a positive lower bound that a posterior under the prior 1/θ needs to be proper.
    proper_from: ClassVar[int] = 2

    @abstractmethod
    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array: ...

    @abstractmethod
    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        """log(t·h(t)), given H(t)."""

    @abstractmethod
    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        """The inverse of the cumulative hazard."""

    @abstractmethod
    def linked(self, a: Array, b: Array) -> tuple[Array, ...]: ...

    @abstractmethod
    def from_linked(self, *values: float) -> tuple[float, float]: ...

    @abstractmethod
    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        """A starting point that resembles the Weibull with these coordinates."""

    def unlink(self, parameter: str, value: Array) -> Array:
        return np.exp(value)

    def link(self, parameter: str, value: float) -> float:
        return float(np.log(value))

    def faster(self, a: Array, b: Array, log_factor: Array) -> Array:
        """`a` when time runs exp(log_factor) times as fast."""
        return a + log_factor

    def log_jacobian(self, b: Array) -> Array:
        """Of the map from (a, b) to the linked parameters."""
        return np.zeros_like(b)

    def log_mean(self, a: Array, b: Array) -> Array:
        return np.log(np.exp(self.log_time_at(_NODES, a[..., None], b[..., None])) @ _WEIGHTS)

    def log_mode(self, a: Array, b: Array) -> Array:
        """The highest peak of the density away from zero, or −inf if it only falls."""
        a, b = a[..., None], b[..., None]

        def log_density(log_t: Array) -> Array:
            cumulative = self.cumulative_hazard(log_t, a, b)
            return self.log_intensity(log_t, a, b, cumulative) - cumulative - log_t

        grid = self.log_time_at(np.geomspace(1e-4, 3.0, 40), a, b)
        density = log_density(grid)
        rising = np.diff(density) > 0
        best = np.where(rising, density[..., 1:], -np.inf).argmax(axis=-1)[..., None] + 1
        peak = np.take_along_axis(grid, best, -1)
        width = peak - np.take_along_axis(grid, best - 1, -1)
        for _ in range(6):
            left, middle, right = (log_density(peak + 1e-2 * width * side) for side in (-1, 0, 1))
            peak = peak + width * np.clip(5e-3 * (right - left) / np.abs(2 * middle - left - right), -1, 1)
        return np.where(rising.any(axis=-1), peak[..., 0], -np.inf)

    def coordinates(self, params: Mapping[str, float]) -> list[float]:
        """The search coordinates of named parameters."""
        if set(params) != set(self.parameters):
            raise InputError(f"{self.name} has the parameters {', '.join(self.parameters)}, not {', '.join(params)}")
        with np.errstate(all="ignore"):
            linked = [self.link(name, params[name]) for name in self.parameters]
        if not np.isfinite(linked).all():
            raise InputError(f"{dict(params)} lies outside the range of {self.name}'s parameters")
        return list(self.from_linked(*linked))[: len(self.parameters)]


class LogLocationScale(Family):
    """H depends on time only through a + exp(b)·(log t − pivot)."""

    def faster(self, a: Array, b: Array, log_factor: Array) -> Array:
        return a + np.exp(b) * log_factor

    def log_jacobian(self, b: Array) -> Array:
        return -b


class RateFamily(Family):
    """H = rate·G(t; shape). A hazard ratio stays within the family, and the rate has a closed-form estimate."""

    @abstractmethod
    def growth(self, log_t: Array, b: Array) -> tuple[Array, Array, Array]:
        """log(G(t)/G(pivot)), and its first two derivatives by b."""

    @abstractmethod
    def steepness(self, log_t: Array, b: Array) -> tuple[Array, Array, Array]:
        """log(t·G′(t)/G(pivot)), and its first two derivatives by b."""
