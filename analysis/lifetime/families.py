"""The lifetime families, in the coordinates that `family` explains."""

from typing import ClassVar

import numpy as np
from scipy import special

from analysis.arrays import Array
from analysis.errors import unknown
from analysis.lifetime.family import Family, LogLocationScale, RateFamily

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

# Fits of PHC to solar cells give a lambda of about 0.001 to 0.1, and the form changes slowly with it.
LAMBDA = 0.01
# (t/scale)^shape where the cumulative hazard is 1, and the slope of log H against its logarithm there.
_POWER = np.log1p(1 / LAMBDA)
_SLOPE = _POWER * (1 + LAMBDA)


def log1mexp(x: Array) -> Array:
    """log(1 − exp(−x)), accurate for small and large x."""
    return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))


class Weibull(RateFamily, LogLocationScale):
    """S = exp(−(t/scale)^shape)."""

    name = "weibull"
    parameters: ClassVar[tuple[str, ...]] = ("scale", "shape")

    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array:
        return np.exp(a + np.exp(b) * (log_t - self.pivot))

    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        return (a + b) + np.exp(b) * (log_t - self.pivot)

    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        return self.pivot + (np.log(cumulative) - a) * np.exp(-b)

    def growth(self, log_t: Array, b: Array) -> tuple[Array, Array, Array]:
        u = np.exp(b) * (log_t - self.pivot)
        return u, u, u

    def steepness(self, log_t: Array, b: Array) -> tuple[Array, Array, Array]:
        u = np.exp(b) * (log_t - self.pivot)
        return b + u, 1 + u, u

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return self.pivot - a * np.exp(-b), b

    def from_linked(self, *values: float) -> tuple[float, float]:
        return (self.pivot - values[0]) * np.exp(values[1]), values[1]

    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        return a, b

    def log_mean(self, a: Array, b: Array) -> Array:
        return self.pivot - a * np.exp(-b) + special.gammaln(1 + np.exp(-b))

    def log_mode(self, a: Array, b: Array) -> Array:
        return self.log_time_at(np.maximum(-np.expm1(-b), 0.0), a, b)


class Exponential(Weibull):
    """S = exp(−t/scale): the Weibull with b held at zero."""

    name = "exponential"
    parameters = ("scale",)
    proper_from = 0

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return (self.pivot - a,)

    def from_linked(self, *values: float) -> tuple[float, float]:
        return self.pivot - values[0], 0.0


class PowerHazard(Weibull):
    """h = rho·t^delta, a Weibull with the shape delta + 1."""

    name = "power-hazard"
    parameters = ("rho", "delta")
    proper_from = 1

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return a + b - np.exp(b) * self.pivot, b

    def from_linked(self, *values: float) -> tuple[float, float]:
        return values[0] - values[1] + np.exp(values[1]) * self.pivot, values[1]

    def unlink(self, parameter: str, value: Array) -> Array:
        return np.expm1(value) if parameter == "delta" else np.exp(value)

    def link(self, parameter: str, value: float) -> float:
        return float(np.log1p(value) if parameter == "delta" else np.log(value))

    def log_jacobian(self, b: Array) -> Array:
        return np.zeros_like(b)


class Chen(RateFamily):
    """The proportional-hazard Chen model, S = exp(−lambda·(exp(t^beta) − 1)). It has no scale."""

    name = "phc"
    parameters = ("lambda", "beta")
    scalable = False
    proper_from = 1

    def _log_g(self, log_t: Array | float, b: Array) -> Array:
        y = np.exp(np.exp(b) * log_t)
        return y + np.log(-np.expm1(-y))

    def _log_g_derivatives(self, log_t: Array | float, b: Array) -> tuple[Array, Array, Array]:
        u = np.exp(b) * log_t
        y = np.exp(u)
        rest = -np.expm1(-y)
        first = u * y / rest
        return y + np.log(rest), first, first * (1 + u - first * (1 - rest))

    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array:
        y = np.exp(np.exp(b) * log_t)
        return np.exp(y + (a - self._log_g(self.pivot, b))) * -np.expm1(-y)

    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        u = np.exp(b) * log_t
        return (a + b - self._log_g(self.pivot, b)) + u + np.exp(u)

    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        x = np.log(cumulative) + (self._log_g(self.pivot, b) - a)
        capped = np.minimum(x, 40.0)
        return np.log(np.log1p(np.exp(capped)) + (x - capped)) * np.exp(-b)

    def growth(self, log_t: Array, b: Array) -> tuple[Array, Array, Array]:
        at, pivot = self._log_g_derivatives(log_t, b), self._log_g_derivatives(self.pivot, b)
        return at[0] - pivot[0], at[1] - pivot[1], at[2] - pivot[2]

    def steepness(self, log_t: Array, b: Array) -> tuple[Array, Array, Array]:
        u, pivot = np.exp(b) * log_t, self._log_g_derivatives(self.pivot, b)
        y = np.exp(u)
        first = u * (1 + y)
        return (b - pivot[0]) + u + y, (1 - pivot[1]) + first, first + u * u * y - pivot[2]

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return a - self._log_g(self.pivot, b), b

    def from_linked(self, *values: float) -> tuple[float, float]:
        return values[0] + float(self._log_g(self.pivot, np.array(values[1]))), values[1]

    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Matches the slope of log H against log t at the pivot."""
        grid = np.linspace(-7.0, 7.0, 141)
        y = np.exp(np.clip(np.exp(grid) * self.pivot, -30, 30))
        return a, np.interp(b, np.maximum.accumulate(grid + np.log(y / -np.expm1(-y))), grid)


class Lognormal(LogLocationScale):
    """log t is normal with mean mu and deviation sigma."""

    name = "lognormal"
    parameters = ("mu", "sigma")

    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array:
        return -special.log_ndtr(-a - np.exp(b) * (log_t - self.pivot))

    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        return b - LOG_ROOT_2PI - 0.5 * (a + np.exp(b) * (log_t - self.pivot)) ** 2 + cumulative

    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        return self.pivot - (special.ndtri_exp(-cumulative) + a) * np.exp(-b)

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return self.pivot - a * np.exp(-b), -b

    def from_linked(self, *values: float) -> tuple[float, float]:
        return (self.pivot - values[0]) * np.exp(-values[1]), -values[1]

    def unlink(self, parameter: str, value: Array) -> Array:
        return value if parameter == "mu" else np.exp(value)

    def link(self, parameter: str, value: float) -> float:
        return value if parameter == "mu" else float(np.log(value))

    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        return -special.ndtri_exp(-np.exp(a)), b - 0.5

    def log_mean(self, a: Array, b: Array) -> Array:
        return self.pivot - a * np.exp(-b) + 0.5 * np.exp(-2 * b)

    def log_mode(self, a: Array, b: Array) -> Array:
        return self.pivot - a * np.exp(-b) - np.exp(-2 * b)


class Gamma(Family):
    """f ∝ t^(shape − 1)·exp(−t/scale). Here a = log(pivot time / mean)."""

    name = "gamma"
    parameters = ("scale", "shape")

    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array:
        shape, y = np.broadcast_arrays(np.exp(b), np.exp(log_t + (a + b - self.pivot)))
        failed = special.gammainc(shape, y)
        cumulative, tail = np.asarray(-np.log1p(-failed)), failed > 0.999
        cumulative[tail] = -np.log(special.gammaincc(shape[tail], y[tail]))
        return cumulative

    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        # Lifetimes that agree to 0.1 % have a shape of a million. The textbook form then subtracts huge terms, and
        # its rounding errors hide the maximum; here they cancel on paper, by Stirling's series.
        shape, log_ratio = np.exp(b), log_t + (a - self.pivot)
        stirling = 0.5 * b - LOG_ROOT_2PI - 1 / (12 * shape) + 1 / (360 * shape**3) - 1 / (1260 * shape**5)
        at_mean = np.where(shape > 50, stirling, shape * (b - 1) - special.gammaln(shape))
        return at_mean + shape * (log_ratio - np.expm1(log_ratio)) + cumulative

    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        return np.log(special.gammainccinv(np.exp(b), np.exp(-cumulative))) + self.pivot - a - b

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return self.pivot - a - b, b

    def from_linked(self, *values: float) -> tuple[float, float]:
        return self.pivot - values[0] - values[1], values[1]

    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        shape = np.where(b > 0, 1.7 * b, b)
        return self.log_time_at(np.exp(a), np.zeros_like(a), shape) - self.pivot, shape

    def log_mean(self, a: Array, b: Array) -> Array:
        return self.pivot - a

    def log_mode(self, a: Array, b: Array) -> Array:
        return self.pivot - a + np.log(np.maximum(-np.expm1(-b), 0.0))


class GKME(Family):
    """F = [e/(e − 1)·(1 − exp(−G))]^delta with G = 1 − exp(−rate·t). Here a = log(rate·pivot time)."""

    name = "gkme"
    parameters = ("rate", "delta")
    _TOP = -np.expm1(-1.0)

    def _log_base(self, y: Array) -> Array:
        early = np.log(-np.expm1(np.expm1(-y)) / self._TOP)
        return np.where(y < 1, early, np.log1p(-np.expm1(np.exp(-y)) / (np.e - 1)))

    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array:
        return -log1mexp(-np.exp(b) * self._log_base(np.exp(log_t + (a - self.pivot))))

    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        log_y = log_t + (a - self.pivot)
        y = np.exp(log_y)
        return b - np.log(self._TOP) + np.expm1(b) * self._log_base(y) + np.expm1(-y) - y + log_y + cumulative

    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        log_base = log1mexp(cumulative) * np.exp(-b)
        early = -np.log1p(np.log1p(-np.exp(log_base) * self._TOP))
        late = -np.log(np.log1p(-(np.e - 1) * np.expm1(log_base)))
        return np.log(np.where(log_base < -0.7, early, late)) + self.pivot - a

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return a - self.pivot, b

    def from_linked(self, *values: float) -> tuple[float, float]:
        return values[0] + self.pivot, values[1]

    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        shape = np.where(b > 0, 0.8 * np.expm1(b), b)
        return self.log_time_at(np.exp(a), np.zeros_like(a), shape) - self.pivot, shape


_ALL: tuple[type[Family], ...] = (Chen, Weibull, Lognormal, Gamma, Exponential, PowerHazard, GKME)
FAMILIES = {family.name: family for family in _ALL}


def family_named(name: str) -> type[Family]:
    key = name.lower().replace("_", "-")
    if key not in FAMILIES:
        raise unknown("model", name, FAMILIES)
    return FAMILIES[key]


class ScaledChen(LogLocationScale):
    """S = exp(−LAMBDA·(exp((t/scale)^shape) − 1)): a few early failures, and then a sharper end than a Weibull's.

    It is PHC with a scale of time, for answers that must not depend on the unit. The coordinates are those of the
    Weibull that touches it at H = 1.
    """

    name = "scaled-phc"
    parameters = ("scale", "shape")

    def _log_power(self, log_t: Array, a: Array, b: Array) -> Array:
        return np.log(_POWER) + (a + np.exp(b) * (log_t - self.pivot)) / _SLOPE

    def cumulative_hazard(self, log_t: Array, a: Array, b: Array) -> Array:
        return LAMBDA * np.expm1(np.exp(self._log_power(log_t, a, b)))

    def log_intensity(self, log_t: Array, a: Array, b: Array, cumulative: Array) -> Array:
        return b - np.log(_SLOPE) + self._log_power(log_t, a, b) + np.log(LAMBDA + cumulative)

    def log_time_at(self, cumulative: Array, a: Array, b: Array) -> Array:
        return self.pivot + (_SLOPE * np.log(np.log1p(cumulative / LAMBDA) / _POWER) - a) * np.exp(-b)

    def linked(self, a: Array, b: Array) -> tuple[Array, ...]:
        return self.pivot - (_SLOPE * np.log(_POWER) + a) * np.exp(-b), b - np.log(_SLOPE)

    def from_linked(self, *values: float) -> tuple[float, float]:
        b = values[1] + np.log(_SLOPE)
        return (self.pivot - values[0]) * np.exp(b) - _SLOPE * np.log(_POWER), b

    def like_weibull(self, a: Array, b: Array) -> tuple[Array, Array]:
        return a, b
