"""The one likelihood, for many parameter sets and many samples at once."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from analysis.arrays import Array
from analysis.lifetime.exposure import StressModel
from analysis.lifetime.family import Family
from analysis.lifetime.rows import Rows

CHUNK = 60_000  # numbers per temporary array, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Model:
    """A family and, perhaps, a stress model. θ is (a, b, c…), with each c per `spread` of its covariate.

    The family's own coordinates hold at the covariates `centre`.
    """

    family: Family
    stress: StressModel | None = None
    centre: Array = field(default_factory=lambda: np.zeros(0))
    spread: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def size(self) -> int:
        return len(self.family.parameters) + self.centre.size

    @property
    def names(self) -> tuple[str, ...]:
        return self.family.parameters + (self.stress.names if self.stress else ())

    def split(self, theta: Array) -> tuple[Array, Array, Array]:
        own = len(self.family.parameters)
        a = theta[..., 0]
        return a, theta[..., 1] if own > 1 else np.zeros_like(a), theta[..., own:] / self.spread

    def at_stress(self, theta: Array, z: Array | float) -> tuple[Array, Array, Array]:
        """a and b under constant covariates z, and the log of the factor by which time runs faster there."""
        a, b, c = self.split(theta)
        if self.stress is None:
            return a, b, np.zeros_like(a)
        effect = c @ (z - self.centre)
        return (a + effect, b, np.zeros_like(a)) if self.stress.proportional else (a, b, effect)

    def linked(self, theta: Array) -> Array:
        """The named parameters at the reference stress, on the scale of their intervals."""
        a, b, speed = self.at_stress(theta, 0.0)
        own = np.stack(self.family.linked(self.family.faster(a, b, speed), b), axis=-1)
        return np.concatenate([own, self.split(theta)[2]], axis=-1) if self.stress else own

    def unlink(self, name: str, value: Array) -> Array:
        if self.stress is None or name in self.family.parameters:
            return self.family.unlink(name, value)
        return np.exp(value) if self.stress.ratios[self.stress.names.index(name)] else value

    def with_family(self, family: type[Family]) -> "Model":
        return replace(self, family=family(self.family.pivot))

    def loglik(self, theta: Array, rows: Rows) -> Array:
        """θ is (trials, samples, p). Whatever cannot be computed is impossible, so −inf."""
        shape = theta.shape[:-1]
        if len(rows) == 1:
            theta = theta.reshape(-1, 1, theta.shape[-1])
        if len(rows) == 1 and rows.stress is None and rows.log_lower.size > CHUNK:
            return np.sum([self.loglik(theta, part) for part in rows.parts(CHUNK // 8)], axis=0).reshape(shape)
        trials = max(1, CHUNK // rows.log_lower.size)
        parts = [self._loglik(theta[start : start + trials], rows) for start in range(0, len(theta), trials)]
        total = (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(shape)
        return np.where(total < inf, total, -inf)

    def _loglik(self, theta: Array, rows: Rows) -> Array:
        a, b, c = self.split(theta)
        a, b = a[..., None], b[..., None]
        lower, upper, log_pace = rows.log_lower, rows.log_upper, -rows.log_lower
        stress = rows.stress
        if stress and stress.proportional:
            a = a + stress.log_rates(c, self.centre)[..., stress.path]
        elif stress:
            lower, log_rate = stress.log_exposure(c, self.centre, lower, rows.segments[0])
            log_pace = log_rate - lower
            if rows.any_interval:
                upper = stress.log_exposure(c, self.centre, upper, rows.segments[1])[0]

        before = self.family.cumulative_hazard(lower, a, b)
        total = -np.vecdot(before, rows.weight)
        if rows.any_exact:
            total += np.vecdot(self.family.log_intensity(lower, a, b, before) + log_pace, rows.exact)
        if rows.any_interval:
            gained = self.family.cumulative_hazard(upper, a, b) - before * rows.started
            total += np.vecdot(np.log(-np.expm1(-np.where(rows.interval > 0, gained, 1.0))), rows.interval)
        return total
