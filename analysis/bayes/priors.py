"""Priors, and whether the posterior that they give is proper."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array
from analysis.errors import InputError
from analysis.lifetime.likelihood import Model
from analysis.lifetime.sample import Lifetimes
from analysis.lifetime.solve import missing_information


@dataclass(frozen=True)
class GammaPrior:
    """A prior with the density ∝ θ^(shape − 1)·exp(−rate·θ). For the power hazard's delta it applies to delta + 1.

    Parameters
    ----------
    shape : float
        Positive. The larger, the surer the prior.
    rate : float
        Positive, in the inverse of the parameter's unit. The prior's mean is shape/rate.

    Examples
    --------
    >>> from analysis import GammaPrior
    >>> GammaPrior.matching(mean=0.5, variance=0.125)
    GammaPrior(shape=2.0, rate=4.0)
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        if not (0 < self.shape < np.inf and 0 < self.rate < np.inf):
            raise InputError("a gamma prior needs a positive shape and rate")

    @classmethod
    def matching(cls, mean: float, variance: float) -> "GammaPrior":
        """The prior with the mean and variance of earlier estimates."""
        if not (mean > 0 and variance > 0):
            raise InputError("a gamma prior needs a positive mean and variance")
        return cls(mean**2 / variance, mean / variance)


Priors = Mapping[str, GammaPrior]


def positive_parameters(model: Model) -> list[str]:
    return [name for name in model.names if model.unlink(name, np.array(-np.inf)) > -np.inf]


def log_prior(model: Model, priors: Priors, theta: Array) -> Array:
    """The density in search coordinates. A parameter without a prior is flat on its linked scale: 1/θ."""
    density = model.family.log_jacobian(model.split(theta)[1])
    if priors:
        linked = model.linked(theta)
        for name, prior in priors.items():
            value = linked[..., model.names.index(name)]
            density = density + prior.shape * value - prior.rate * np.exp(value)
    return density


def why_improper(model: Model, data: Lifetimes, priors: Priors) -> str | None:
    if set(priors) == set(model.names):
        return None
    own = model.family.parameters
    free_shape = len(own) > 1 and own[1] not in priors
    reason = missing_information(data, 2 if free_shape else 1, model.stress)
    # As the shape goes to zero, only failures with a lower bound pull the likelihood down.
    needed = model.family.proper_from + (model.centre.size if model.stress and not model.stress.proportional else 0)
    if not reason and free_shape and data.weight @ (data.failed & (data.lower > 0)) < needed:
        reason = f"it takes {needed} or more failures after the first inspection"
    if not reason and free_shape and data.entry is not None and not data.weight @ (data.entry == 0):
        reason = "every cell entered late"
    return f"the posterior is improper: {reason}. Gamma priors would make it proper" if reason else None
