"""Maximum-likelihood fits, as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import log

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array, saturating
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.exposure import StressModel
from analysis.lifetime.families import family_named
from analysis.lifetime.family import Family
from analysis.lifetime.intervals import bounds_of, values_of
from analysis.lifetime.jackknife import Jackknife
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities, Quantity
from analysis.lifetime.rows import LARGE, rows_of, without_repeats
from analysis.lifetime.sample import Lifetimes, check_sample
from analysis.lifetime.solve import Solution, missing_information, solve
from analysis.notebook import NamedResults, html_table, records_table

# A large sample makes the likelihood so nearly quadratic that a Newton step this small lands on the maximum.
LARGE_TOLERANCE = 1e-3
NO_MAXIMUM = "no finite maximum of this model's likelihood was found; more failures, or another model, are needed"


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, as `fit` and `fit_accelerated` return it.

    Times are in the sample's unit. Under a stress model, all quantities hold at the use condition.

    Attributes
    ----------
    name : str
        The family.
    data : Lifetimes
        The sample.
    params : dict or None
        The estimates by name. None where no estimate exists.
    loglik : float or None
        The log-likelihood at the estimate; `aic` and `bic` follow from it.
    covariance : ndarray or None
        The inverse observed information, in the order of `params`. It takes cells as independent.
    reason : str or None
        Why there is no estimate.

    Examples
    --------
    >>> from analysis import Lifetimes, fit
    >>> data = Lifetimes.right_censored([310, 420, 480, 560, 640, 790])
    >>> result = fit(data, "lognormal")
    >>> round(result.quantile(0.5)), round(float(result.survival(600)), 2)
    (510, 0.3)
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
        """The mean life."""
        return self._value(self._quantities.mttf())

    @property
    def mode(self) -> float:
        """The most likely life; zero where the density only falls."""
        return self._value(self._quantities.mode())

    def quantile(self, share: float) -> float:
        """The time by which this share of the cells has failed: 0.1 gives B10."""
        if not 0 < share < 1:
            raise InputError(f"a quantile's share lies between 0 and 1, not {share:g}")
        return self._value(self._quantities.quantile(share))

    @saturating
    def survival(self, time: ArrayLike) -> Array:
        """The share of cells that outlive each time."""
        return np.exp(-self._quantities.cumulative_hazard(solution_of(self).theta[0], np.asarray(time, dtype=float)))

    @saturating
    def hazard(self, time: ArrayLike) -> Array:
        """The rate at which survivors fail at each time, per unit of time."""
        return np.exp(self._quantities.log_hazard(solution_of(self).theta[0], np.asarray(time, dtype=float)))

    def intervals(
        self, at: Sequence[float] = (), *, method: str = "profile", confidence: float = 0.95
    ) -> dict[str, Estimate]:
        """Intervals for the parameters and lives, given that this family is the right one.

        Where cells share substrates (`Lifetimes.cluster`), each interval is widened to that of the delete-one-substrate
        jackknife. It has no limits if the fit cannot do without one of the substrates.

        Parameters
        ----------
        at : sequence of float
            Times at which survival and hazard are wanted too.
        method : str
            "profile" (likelihood), "wald" (on the log scale), or "calibrated": the profile interval, widened for
            a shape estimated from few failures. Prefer that under 30 failures.
        confidence : float
            The intervals' level.

        Returns
        -------
        dict of Estimate
            The parameters, "mttf", "median", "b10", "b5", "mode", and "survival(t)" and "hazard(t)" for each time.
        """
        wanted = [*self._quantities.standard(checked_times(at)), self._quantities.mode()]
        return NamedResults(zip((q.name for q in wanted), estimates(self, wanted, method, confidence), strict=True))

    def _repr_html_(self) -> str:
        caption = f"{self.name}: {self.data.n:g} cells, {self.data.failures:g} failures, times in {self.data.unit}."
        if self.params is None:
            return html_table([], [], f"{caption} No estimate: {self.reason}.")
        caption += f" Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}; 95 % profile intervals"
        caption += ", widened by the jackknife over substrates." if self.data.clustered else "."
        return records_table("quantity", self.intervals(), caption)

    @cached_property
    def _jackknife(self) -> Jackknife:
        return Jackknife.of(self.data, solution_of(self))

    @saturating
    def _value(self, quantity: Quantity) -> float:
        return float(quantity.unlink(quantity.linked(solution_of(self).theta[0])))


def fit(data: Lifetimes, model: str = "phc") -> Fit:
    """Fit one lifetime family to the whole sample by maximum likelihood. Groups are pooled; `answer_of` parts them.

    Parameters
    ----------
    data : Lifetimes
        Exact, censored or inspected lifetimes, in any mixture.
    model : str
        "phc", "weibull", "lognormal", "gamma", "exponential", "power-hazard" or "gkme".

    Returns
    -------
    Fit
        In the sample's unit of time. Where no estimate exists, its `params` is None and its `reason` says why.

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 8 and 11.
    Chen (2000), Statistics & Probability Letters 49, 155–161, for the distribution behind PHC.

    Examples
    --------
    >>> from analysis import Lifetimes, fit
    >>> data = Lifetimes.right_censored([310, 420, 480, 600], [True, True, True, False])
    >>> round(fit(data, "exponential").mttf, 1)
    603.3
    """
    check_sample(data)
    return fit_with_stress(data, family_named(model), None)


@saturating
def fit_with_stress(data: Lifetimes, family: type[Family], stress: StressModel | None, use: Array | float = 0.0) -> Fit:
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


def jackknife_of(result: Fit) -> Jackknife | None:
    """None where the cells are independent."""
    return result._jackknife if result.data.clustered else None


@saturating
def estimates(result: Fit, wanted: Sequence[Quantity], method: str, confidence: float) -> list[Estimate]:
    """The one source of a fit's intervals. Knowing the substrates can widen them, and never narrows them."""
    solution = solution_of(result)
    values, bounds = values_of(wanted, solution.theta)[0], bounds_of(solution, wanted, method, confidence)[0]
    if jackknife := jackknife_of(result):
        margins = jackknife.margins(wanted, confidence)
        bounds = np.column_stack([np.fmin(bounds[:, 0], values - margins), np.fmax(bounds[:, 1], values + margins)])
    return [quantity.estimate(value, ends) for quantity, value, ends in zip(wanted, values, bounds, strict=True)]


def checked_times(at: Sequence[float]) -> Sequence[float]:
    if not all(0 < time < np.inf for time in at):
        raise InputError("survival and hazard are given at positive times only")
    return at


def centred_model(data: Lifetimes, family: type[Family], stress: StressModel | None) -> Model:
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
