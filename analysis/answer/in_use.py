"""The posterior of the median life at the use condition, for groups that share one law."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Array
from analysis.bayes import averaging
from analysis.bayes.averaging import Draws, quantiles, weights_of
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.families import Lognormal
from analysis.lifetime.fitting import Fit, fit_with_stress, solution_of
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.sample import Lifetimes
from analysis.stress.fitting import apply
from analysis.stress.law import Law

POINTS = 4181
MOST_TERMS = 20_000_000  # of points times rows; a sample that long has a posterior that few points describe
LEAST_POINTS = 233
CLASSES = 301  # into which each of two posteriors is gathered before they are paired
SLOPES = ("ea_ev", "exponent")


@dataclass(frozen=True, eq=False)
class InUse:
    """Weighted points: each group's log median, and those of `SLOPES` that the law has."""

    log_medians: dict[str | None, Array]
    slopes: dict[str, Array]
    weight: Array

    @classmethod
    def of(cls, data: Lifetimes, law: Law, names: list[str | None]) -> "InUse":
        """Stress and group act on the scale of time in every family, so that their coefficients mean the same in all.

        `names` are the groups of `data`, or None for all of it. Raises InputError where there is no estimate.
        """
        law = replace(law, by_group=len(names) > 1)
        families, applied = _posterior(data, law), apply(law, data, Lognormal)
        log_medians = {}
        for name in names:
            z = applied.use_z + applied.group_z.get(name or "", 0.0)
            log_medians[name] = np.concatenate([Quantities(d.model, z).quantile(0.5).linked(d.theta) for d in families])
        slopes = {
            slope: np.concatenate([d.model.linked(d.theta)[:, d.model.names.index(slope)] for d in families])
            for slope in SLOPES
            if slope in families[0].model.names
        }
        return cls(log_medians, slopes, weights_of(families))

    def slope(self, name: str) -> Estimate | None:
        return Estimate(*quantiles(self.slopes[name], self.weight).tolist()) if name in self.slopes else None


def difference(ours: Array, our_weight: Array, theirs: Array, their_weight: Array) -> tuple[Array, Array]:
    """Weighted points of the difference between two independent posteriors."""
    (ours, our_weight), (theirs, their_weight) = _gathered(ours, our_weight), _gathered(theirs, their_weight)
    return (ours[:, None] - theirs).ravel(), np.outer(our_weight, their_weight).ravel()


def _gathered(values: Array, weight: Array) -> tuple[Array, Array]:
    """The points reach far into the tails, so classes with equal numbers of points resolve small p-values too."""
    kept = np.flatnonzero((weight > 0) & np.isfinite(values))
    kept = kept[values[kept].argsort()]
    place = np.arange(kept.size) * min(CLASSES, kept.size) // kept.size
    total = np.bincount(place, weight[kept])
    return np.bincount(place, weight[kept] * values[kept]) / total, total / total.sum()


def _posterior(data: Lifetimes, law: Law) -> list[Draws]:
    stress = replace(apply(law, data, Lognormal).stress, proportional=False)
    if data.failures < len(stress.names) + 2:
        raise InputError(f"it takes {len(stress.names) + 2} failures or more to estimate the law and the scatter")
    count = int(np.clip(MOST_TERMS // data.lower.size, LEAST_POINTS, POINTS * len(stress.names)))
    fits = [fit_with_stress(data, family, stress) for family in averaging.AVERAGED]
    if not any(result.params for result in fits):
        raise InputError(fits[0].reason)
    return [_draws(result, count) for result in fits if result.params]


def _draws(result: Fit, count: int) -> Draws:
    peak = solution_of(result)
    model = peak.model

    def log_density(theta: Array) -> Array:
        b = theta[..., 1]
        prior = model.family.log_jacobian(b) + averaging.log_scatter_prior(averaging.log_scatter(model.family, b))
        return model.loglik(theta, peak.rows) + prior

    return averaging.draws_around_peak(model, log_density, peak.theta[0], count)
