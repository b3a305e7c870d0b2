"""What lifetime models say of a sample. `model_fitting` makes these; showing them needs no SciPy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array, saturating
from analysis.estimate import Credible, Estimate, RatioTest

if TYPE_CHECKING:
    from analysis.bayes.posterior import Posterior
    from analysis.lifetime.fitting import Fit
    from analysis.lifetime.nonparametric import SurvivalSteps
    from analysis.lifetime.quantities import Quantities
    from analysis.resampling.bootstrap import Bootstrap
    from analysis.resampling.goodness import FitTest
    from analysis.stress.checks import StressLine

LIVES = ("mttf", "median", "b10", "b5", "mode")


@dataclass(frozen=True)
class Sampler:
    """How a posterior was drawn."""

    method: str | None
    r_hat: float | None
    effective_draws: float
    warning: str | None = None


@dataclass(frozen=True)
class StressLevel:
    """The cells of one constant stress, fitted alone. `life` is the characteristic one."""

    stress: float
    params: Mapping[str, float] | None
    life: float | None
    median: Estimate


@dataclass(frozen=True)
class UnderStress:
    """What an accelerated fit says beyond its parameters, which hold at `reference`. Its lives hold at `use`.

    `acceleration_factors` are by tested stress, or by the name of a group or step.
    """

    reference: float | None
    use: float | None
    acceleration_factors: Mapping[float | str, Estimate]
    warnings: Sequence[str]
    effect_test: RatioTest | None = None
    chi_square: Mapping[str, Estimate] | None = None
    levels: Sequence[StressLevel] | None = None
    two_stage: "StressLine | None" = None
    common_shape: RatioTest | None = None


@dataclass(frozen=True, eq=False)
class ModelFit:
    """One family. Without `params` it has no estimate, and `reason` says why.

    What was not asked for is None. What was asked for and cannot be given has a reason instead.
    `intervals` has each parameter and each of `LIVES`, and "survival(T)" and "hazard(T)" for each time in `at`.
    """

    name: str
    params: Mapping[str, float] | None
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    reason: str | None = None
    intervals: Mapping[str, Estimate] = field(default_factory=dict)
    at: Sequence[float] = ()
    years: Mapping[str, Estimate] | None = None
    stress: UnderStress | None = None
    posterior: Mapping[str, Credible] | None = None
    sampler: Sampler | None = None
    posterior_reason: str | None = None
    bootstrap: "Bootstrap | None" = None
    bootstrap_reason: str | None = None
    gof: "Mapping[str, FitTest] | None" = None
    gof_reason: str | None = None
    # What stands behind the numbers, for bands and densities. A model that was read from a database has neither.
    fit: "Fit | None" = field(default=None, repr=False)
    belief: "Posterior | None" = field(default=None, repr=False)

    def life(self, name: str) -> float | None:
        """One of `LIVES`."""
        return self.intervals[name].value if name in self.intervals else None

    @saturating
    def survival(self, time: ArrayLike) -> Array:
        if self.fit:
            return self.fit.survival(time)
        quantities, theta = self._from_params()
        return np.exp(-quantities.cumulative_hazard(theta, np.asarray(time, dtype=float)))

    @saturating
    def hazard(self, time: ArrayLike) -> Array:
        if self.fit:
            return self.fit.hazard(time)
        quantities, theta = self._from_params()
        return np.exp(quantities.log_hazard(theta, np.asarray(time, dtype=float)))

    def band(self, quantity: str, times: Array) -> list[Estimate]:
        """The 95 % profile-likelihood intervals of "survival" or "hazard". Empty for a stored model."""
        from analysis.lifetime.fitting import estimates, quantities_of

        if self.fit is None:
            return []
        wanted = [getattr(quantities_of(self.fit), quantity)(time) for time in times]
        return estimates(self.fit, wanted, "profile", 0.95)

    def _from_params(self) -> tuple["Quantities", Array]:
        from analysis.lifetime.families import family_named
        from analysis.lifetime.likelihood import Model
        from analysis.lifetime.quantities import Quantities

        family = family_named(self.name)()
        return Quantities(Model(family)), np.array(family.coordinates(dict(self.params or {})))


@dataclass(frozen=True)
class HazardRatios:
    """Of each group against the first, and for a unit of each covariate. Without `ratios`, `reason` says why.

    `test` is the likelihood-ratio test that none matters, under the family `test_model`: `model` or the lognormal,
    whichever finds less. `own_test` is the same under `model`, and so goes with the intervals.
    """

    model: str
    reference: str | None
    ratios: Mapping[str, Estimate] | None = None
    test: RatioTest | None = None
    test_model: str | None = None
    own_test: RatioTest | None = None
    log_rank: RatioTest | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Fits:
    """The models of one sample, best first by AIC. `by_group` has the same for each of several groups alone.

    Under a stress law, `law` is its kind, and stresses are in kelvin if `stress_unit` is "K".
    """

    n: float
    failures: float
    unit: str
    models: Sequence[ModelFit]
    confidence: float
    interval_method: str
    nonparametric: "SurvivalSteps | None" = None
    groups: HazardRatios | None = None
    by_group: Mapping[str, "Fits"] = field(default_factory=dict)
    law: str | None = None
    scale: str | None = None
    stress_unit: str | None = None
    hours_per_day: float | None = None
    note: str | None = None

    def model(self, name: str) -> ModelFit | None:
        return next((model for model in self.models if model.name == name), None)
