"""The form of the PHC model with a scale of time, for answers that must not depend on the unit."""

import numpy as np

from analysis.arrays import Array
from analysis.lifetime.family import LogLocationScale

# Fits of PHC to solar cells give a lambda of about 0.001 to 0.1, and the form changes slowly with it.
LAMBDA = 0.01
# (t/scale)^shape where the cumulative hazard is 1, and the slope of log H against its logarithm there.
_POWER = np.log1p(1 / LAMBDA)
_SLOPE = _POWER * (1 + LAMBDA)


class ScaledChen(LogLocationScale):
    """S = exp(−LAMBDA·(exp((t/scale)^shape) − 1)): a few early failures, and then a sharper end than a Weibull's.

    The coordinates are those of the Weibull that touches it at H = 1.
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
