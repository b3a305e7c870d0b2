"""Maximum-likelihood fits, as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array, saturating
from analysis.errors import InputError
from analysis.lifetime.existence import missing_information
from analysis.lifetime.exposure import Stress
from analysis.lifetime.families import family_named
from analysis.lifetime.family import Family
from analysis.lifetime.intervals import Estimate, bounds_of, values_of
from analysis.lifetime.likelihood import Model, Rows
from analysis.lifetime.quantities import Quantities, Quantity
from analysis.lifetime.sample import Lifetimes
from analysis.lifetime.solve import Solution, solve

LARGE = 20_000
# So many rows make the likelihood so nearly quadratic that a Newton step this small lands on the maximum.
LARGE_TOLERANCE = 1e-3
HASH_BITS = 14
HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], dtype=np.uint64)  # odd, with well-mixed bits
NO_MAXIMUM = "no finite maximum of this model's likelihood was found; more failures, or another model, are needed"


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. Where no estimate exists, `params` is None and `reason` says why.

    `covariance` is the inverse observed information, in the order of `params`. Times are in the sample's unit,
    and under a stress model all quantities hold at the use condition.
    """

    name: str
    data: Lifetimes = field(repr=False)
    _quantities: Quantities = field(repr=False)
    params: dict[str, float] | None = None
    loglik: float | None = None
    covariance: Array | None = field(default=None, repr=False)
    reason: str | None = None
    _solution: Solution | None = field(default=None, repr=False)

    @property
    def aic(self) -> float | None:
        return None if self.loglik is None else 2 * self._quantities.model.size - 2 * self.loglik

    @property
    def bic(self) -> float | None:
        return None if self.loglik is None else log(self.data.n) * self._quantities.model.size - 2 * self.loglik

    @property
    def mttf(self) -> float:
        return self._value(self._quantities.mttf())

    @property
    def mode(self) -> float:
        return self._value(self._quantities.mode())

    def quantile(self, share: float) -> float:
        """The time by which this share of the cells has failed: 0.1 gives B10."""
        if not 0 < share < 1:
            raise InputError(f"a quantile's share lies between 0 and 1, not {share:g}")
        return self._value(self._quantities.quantile(share))

    @saturating
    def survival(self, time: ArrayLike) -> Array:
        return np.exp(-self._quantities.cumulative_hazard(solution_of(self).theta[0], np.asarray(time, dtype=float)))

    @saturating
    def hazard(self, time: ArrayLike) -> Array:
        return np.exp(self._quantities.log_hazard(solution_of(self).theta[0], np.asarray(time, dtype=float)))

    def intervals(
        self, at: Sequence[float] = (), *, method: str = "profile", confidence: float = 0.95
    ) -> dict[str, Estimate]:
        """Parameters, "mttf", "median", "b10", "b5", "mode", and "survival(t)" and "hazard(t)" for each t in `at`.

        `method` is "profile" (likelihood) or "wald" (on the log scale).
        """
        wanted = [*self._quantities.standard(checked_times(at)), self._quantities.mode()]
        return dict(zip((q.name for q in wanted), estimates(self, wanted, method, confidence), strict=True))

    @saturating
    def _value(self, quantity: Quantity) -> float:
        return float(quantity.unlink(quantity.linked(solution_of(self).theta[0])))


def fit(data: Lifetimes, model: str = "phc") -> Fit:
    """Fit "phc", "weibull", "lognormal", "gamma", "exponential", "power-hazard" or "gkme" by maximum likelihood."""
    return fit_with_stress(data, family_named(model), None)


@saturating
def fit_with_stress(data: Lifetimes, family: type[Family], stress: Stress | None, use: Array | float = 0.0) -> Fit:
    merged = data if stress else without_repeats(data)
    model = centred_model(merged, family, stress)
    quantities = Quantities(model, use)
    if reason := missing_information(merged if data.rounds is None else data, len(family.parameters), stress):
        return Fit(family.name, data, quantities, reason=reason)
    if (start := _rough_estimate(merged, model)) is None:
        solution = solve(model, rows_of(merged, stress))
    else:
        solution = solve(model, rows_of(merged, stress), start, tolerance=LARGE_TOLERANCE)
    if not solution.exists[0]:
        return Fit(family.name, data, quantities, reason=NO_MAXIMUM)
    h, size = 1e-6, model.size
    steps = h * np.eye(size)
    linked = model.linked(solution.theta + np.concatenate([np.zeros((1, size)), steps, -steps]))
    named = np.array([model.unlink(name, linked[:, place]) for place, name in enumerate(model.names)])
    if not np.isfinite(named).all() or ((named[:, 0] == 0) & (linked[0] != 0)).any():
        return Fit(family.name, data, quantities, reason="a parameter lies beyond floating-point range in this unit")
    jacobian = (named[:, 1 : size + 1] - named[:, size + 1 :]) / (2 * h)
    params = dict(zip(model.names, named[:, 0].tolist(), strict=True))
    covariance = jacobian @ solution.covariance[0] @ jacobian.T
    return Fit(family.name, data, quantities, params, float(solution.loglik[0]), covariance, None, solution)


def _rough_estimate(data: Lifetimes, model: Model) -> Array | None:
    """A large sample's search starts from the fit to a part of it."""
    if data.lower.size < LARGE or model.stress:
        return None
    rough = solve(model, rows_of(data.take(np.arange(0, data.lower.size, 23)), None))
    return rough.theta if rough.exists[0] else None


def solution_of(result: Fit) -> Solution:
    if result._solution is None:
        raise InputError(f"{result.name} has no estimate: {result.reason}")
    return result._solution


def quantities_of(result: Fit) -> Quantities:
    return result._quantities


@saturating
def estimates(result: Fit, wanted: Sequence[Quantity], method: str, confidence: float) -> list[Estimate]:
    solution = solution_of(result)
    values, bounds = values_of(wanted, solution.theta)[0], bounds_of(solution, wanted, method, confidence)[0]
    return [Estimate.of(*each) for each in zip(wanted, values, bounds, strict=True)]


def checked_times(at: Sequence[float]) -> Sequence[float]:
    if not all(0 < time < np.inf for time in at):
        raise InputError("survival and hazard are given at positive times only")
    return at


def rows_of(data: Lifetimes, stress: Stress | None) -> Rows:
    if stress is None:
        data = without_repeats(data)
    kept = data.weight > 0
    if kept.all() or not kept.any():
        return Rows.of(data.lower, data.upper, data.weight, stress)
    return Rows.of(
        data.lower[kept], data.upper[kept], data.weight[kept], stress.of_rows(np.flatnonzero(kept)) if stress else None
    )


def without_repeats(data: Lifetimes) -> Lifetimes:
    """Large inspection data repeat a few intervals many times. Each becomes one row with their summed weight.

    Sorting would take most of the fit's time, so rows are hashed. Those that lose a slot to another stay as they are.
    """
    if data.lower.size < LARGE or np.unique(data.lower[:: data.lower.size // 1000]).size > 700:
        return data
    lower, upper = (np.ascontiguousarray(ends, dtype=float) for ends in (data.lower, data.upper))
    mixed = lower.view(np.uint64) * HASH_FACTORS[0]
    mixed += upper.view(np.uint64) * HASH_FACTORS[1]
    mixed >>= np.uint64(64 - HASH_BITS)
    slot = mixed.view(np.int64)
    lowers, uppers = np.zeros(2**HASH_BITS), np.zeros(2**HASH_BITS)
    lowers[slot], uppers[slot] = lower, upper
    lost = np.flatnonzero((lowers[slot] != lower) | (uppers[slot] != upper))
    mixed[lost] = 2**HASH_BITS
    weights = np.bincount(slot, data.weight)[: 2**HASH_BITS]
    used = np.flatnonzero(weights)
    columns = (lowers, lower), (uppers, upper), (weights, data.weight)
    low, high, weight = (np.concatenate([merged[used], single[lost]]) for merged, single in columns)
    return Lifetimes(low, high, weight, data.unit) if weight.size else data


def centred_model(data: Lifetimes, family: type[Family], stress: Stress | None) -> Model:
    """A model whose coordinates are centred on the failures."""
    rows = np.flatnonzero(data.failed)[:: 1 + data.lower.size // 2000]
    if not rows.size:
        rows = np.arange(data.lower.size)
    time, weight = np.minimum(data.upper[rows], np.maximum(data.lower[rows], 0.5 * data.upper[rows])), data.weight[rows]
    time = np.where(time < np.inf, time, np.maximum(data.lower[rows], 1e-3))
    share = (weight + 1e-12) / (weight + 1e-12).sum()
    bound = family(float(share @ np.log(time)))
    if stress is None:
        return Model(bound)
    z = stress.of_rows(rows).covariates_at(time[None])[0]
    centre = share @ z
    spread = np.sqrt(share @ (z - centre) ** 2)
    if not (family.scalable or stress.proportional):
        centre = np.zeros_like(centre)  # without a scale, exposure must be counted at the stated reference
    return Model(bound, stress, centre, np.where(spread > 1e-9, spread, 1.0))
