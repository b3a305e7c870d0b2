"""What is reported of a model, as functions of its search coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.arrays import Array, saturating
from analysis.estimate import UNBOUNDED, Estimate
from analysis.lifetime.likelihood import Model

QUANTILES = {"median": 0.5, "b10": 0.1, "b5": 0.05}


@dataclass(frozen=True)
class Quantity:
    """`linked` maps θ to an unbounded scale and `unlink`, which rises, maps that back. So intervals stay in range."""

    name: str
    linked: Callable[[Array], Array]
    unlink: Callable[[Array], Array] = np.exp

    @saturating
    def estimate(self, linked: float, bounds: Array) -> Estimate:
        """From a value and its bounds on the linked scale."""
        value, lower, upper = (float(x) for x in self.unlink(np.array([linked, *bounds])))
        if self.unlink(np.array(np.inf)) == np.inf and upper > UNBOUNDED * abs(value) > 0:
            upper = np.inf
        return Estimate(*(x if np.isfinite(x) else None for x in (value, lower, upper)))


@dataclass(frozen=True, eq=False)
class Quantities:
    """The quantities of a model under the constant covariates `use`."""

    model: Model
    use: Array | float = 0.0

    def parameters(self) -> list[Quantity]:
        def linked(place: int, theta: Array) -> Array:
            return self.model.linked(theta)[..., place]

        names = enumerate(self.model.names)
        return [Quantity(name, partial(linked, place), partial(self.model.unlink, name)) for place, name in names]

    def standard(self, at: Sequence[float] = ()) -> list[Quantity]:
        """Parameters, MTTF, median, B10, B5, and survival and hazard at the given times."""
        quantiles = [self.quantile(share, name) for name, share in QUANTILES.items()]
        return [*self.parameters(), self.mttf(), *quantiles, *map(self.survival, at), *map(self.hazard, at)]

    def mttf(self) -> Quantity:
        return self._time("mttf", self.model.family.log_mean)

    def mode(self) -> Quantity:
        """On its own scale, since it may be zero."""
        log_mode = self._time("mode", self.model.family.log_mode).linked
        return Quantity("mode", lambda theta: np.exp(log_mode(theta)), lambda value: np.maximum(value, 0.0))

    def quantile(self, share: float, name: str = "") -> Quantity:
        cumulative = np.array(-np.log1p(-share))
        return self._time(name or f"b{100 * share:g}", partial(self.model.family.log_time_at, cumulative))

    def survival(self, time: float) -> Quantity:
        return Quantity(
            f"survival({time:g})",
            lambda theta: -np.log(self.cumulative_hazard(theta, np.array(time))),
            lambda value: np.exp(-np.exp(-value)),
        )

    def hazard(self, time: float) -> Quantity:
        return Quantity(f"hazard({time:g})", lambda theta: self.log_hazard(theta, np.array(time)))

    def acceleration(self, name: str, z: Array) -> Quantity:
        """The median life in use over the median life under z."""
        here, there = self.quantile(0.5).linked, Quantities(self.model, z).quantile(0.5).linked
        return Quantity(name, lambda theta: here(theta) - there(theta))

    def cumulative_hazard(self, theta: Array, time: Array) -> Array:
        a, b, speed = self.model.at_stress(theta, self.use)
        return self.model.family.cumulative_hazard(np.log(time) + speed, a, b)

    def log_hazard(self, theta: Array, time: Array) -> Array:
        a, b, speed = self.model.at_stress(theta, self.use)
        log_t = np.log(np.maximum(time, 1e-300))
        return self.model.family.log_intensity(log_t + speed, a, b, self.cumulative_hazard(theta, time)) - log_t

    def _time(self, name: str, log_time: Callable[[Array, Array], Array]) -> Quantity:
        def linked(theta: Array) -> Array:
            a, b, speed = self.model.at_stress(theta, self.use)
            return log_time(a, b) - speed

        return Quantity(name, linked)
