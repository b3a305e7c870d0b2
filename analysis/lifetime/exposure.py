"""How stress acts on a lifetime: as a hazard ratio, or through cumulative exposure.

A unit follows a path of segments, each with its own covariates z. It ages at the rate exp(c·(z + ramp·log t)),
so constant stress is one segment, step stress is several, and a linear ramp under a power law has ramp = 1.
Coefficients c have the shape (trials, samples, q), and times (samples, rows).
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class StressModel:
    """`levels` is (paths, segments, q), and is zero at the reference stress.

    `starts` is (samples, paths, segments): samples differ only where steps wait for `step_failures`.
    Coefficients marked in `ratios` are reported as exp(c).
    """

    names: tuple[str, ...]
    ratios: tuple[bool, ...]
    levels: Array
    starts: Array
    path: Indices
    proportional: bool = False
    ramp: float = 0.0
    step_failures: tuple[int, ...] = ()

    @classmethod
    def constant(cls, names: tuple[str, ...], ratios: tuple[bool, ...], z: Array, proportional: bool) -> "StressModel":
        levels, path = np.unique(z, axis=0, return_inverse=True)
        return cls(names, ratios, levels[:, None], np.zeros((1, len(levels), 1)), path.ravel(), proportional)

    @property
    def varies(self) -> bool:
        return self.levels.shape[1] > 1 or self.ramp != 0

    def of_samples(self, which: Indices) -> "StressModel":
        return self if len(self.starts) == 1 else replace(self, starts=self.starts[which])

    def of_rows(self, rows: Indices) -> "StressModel":
        return replace(self, path=self.path[rows])

    def segment_of(self, time: Array) -> Indices:
        """The segment in which each time ends, numbered through all paths. A step's own instant is before it."""
        count = self.levels.shape[1]
        if len(self.starts) > 1:
            inside = (time[..., None] > self.starts[:, self.path, 1:]).sum(axis=-1)
        else:
            inside = np.zeros(time.shape, dtype=np.intp)
            for path, starts in enumerate(self.starts[0] if count > 1 else ()):
                inside[:, self.path == path] = starts[1:].searchsorted(time[:, self.path == path])
        return self.path * count + inside

    def covariates_at(self, time: Array) -> Array:
        """z, ramp included, as each unit felt it at these times."""
        z = self.levels.reshape(-1, len(self.names))[self.segment_of(time)]
        if self.ramp:
            z[..., 0] += self.ramp * np.log(time)  # only the first covariate ramps
        return z

    def log_rates(self, c: Array, centre: Array) -> Array:
        """(trials, samples, paths × segments)."""
        return c @ (self.levels.reshape(-1, len(self.names)) - centre).T

    def log_exposure(self, c: Array, centre: Array, log_t: Array, segment: Indices) -> tuple[Array, Array]:
        """The log of the exposure at each time, and of its rate of growth."""
        rates = self.log_rates(c, centre)
        log_rate = _pick(rates, segment)
        if not self.varies:
            return log_t + log_rate, log_rate
        power, clock, before = self._accumulated(c, rates)
        since = np.exp(power * log_t) / power - _pick(clock, segment)
        exposure = _pick(before, segment) + np.exp(log_rate) * since
        return np.log(exposure), log_rate + (power - 1) * log_t

    def time_of(self, c: Array, centre: Array, exposure: Array) -> Array:
        """When each unit reaches its exposure. `c` is (1, 1, q)."""
        rates = self.log_rates(c, centre)
        power, clock, before = self._accumulated(c, rates)
        segment = replace(self, starts=before[0].reshape(self.starts.shape)).segment_of(exposure)
        since = (exposure - _pick(before, segment)) * np.exp(-_pick(rates, segment))
        return ((power * (_pick(clock, segment) + since)) ** (1 / power))[0]

    def _accumulated(self, c: Array, rates: Array) -> tuple[Array, Array, Array]:
        """The ramp's power of t, and at the start of each segment t^power/power and the exposure so far."""
        power = 1 + self.ramp * c[..., :1]
        clock = self.starts ** power[..., None] / power[..., None]
        gained = np.exp(rates).reshape(*rates.shape[:2], *self.starts.shape[1:])[..., :-1] * np.diff(clock)
        before = np.concatenate([np.zeros((*gained.shape[:-1], 1)), np.cumsum(gained, axis=-1)], axis=-1)
        return power, clock.reshape(*clock.shape[:2], -1), before.reshape(*before.shape[:2], -1)


def _pick(by_segment: Array, segment: Indices) -> Array:
    if len(segment) == 1:
        return by_segment[..., segment[0]]
    return np.take_along_axis(by_segment, segment[None], axis=-1)
