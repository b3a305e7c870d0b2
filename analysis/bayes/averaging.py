"""A posterior that does not presume one lifetime family.

The families here all make log life a location plus a scale times a fixed error. Under the prior that is flat in the
location and in the log of the scale, their credible intervals are exact confidence intervals for complete and
failure-censored samples of any size (Lawless 2003, Statistical Models and Methods for Lifetime Data, appendix E). The
same prior makes the families' evidence comparable (Berger, Pericchi and Varshavsky 1998, Sankhyā A 60, 307–321).

The integrals are sums over a fixed lattice around each family's peak, so nothing is random.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import inf

import numpy as np
from scipy.special import ndtri

from analysis.arrays import Array, saturating
from analysis.lifetime.families import Lognormal, ScaledChen, Weibull
from analysis.lifetime.family import Family
from analysis.lifetime.likelihood import Model
from analysis.lifetime.newton import maximise
from analysis.lifetime.rows import rows_of
from analysis.lifetime.sample import Lifetimes

AVERAGED: tuple[type[Family], ...] = (Weibull, Lognormal, ScaledChen)

# The prior is flat in the log of the scatter between these two standard deviations of log life, and fades outside.
# That matters only where the data cannot tell: cells seldom agree to 2 %, or differ by a factor of e³ = 20.
LEAST_SCATTER = 0.02
MOST_SCATTER = 3.0

# Averaging over families costs up to a point of coverage under the family that is least like the others. Tails of
# 2.1 % instead of 2.5 % give that back; benchmarks/coverage.py measures the result.
TAIL = 0.021

POINTS = 987  # a Fibonacci number, for which the lattice in two dimensions is the most even
WIDEST = 1.5  # a flat peak says nothing about the width; in search coordinates the prior allows about this much
MOST_ROWS = 200  # a longer sample is gathered into about this many classes


@dataclass(frozen=True, eq=False)
class Draws:
    """Weighted points of one family's posterior. The weights add up to the family's evidence."""

    model: Model
    theta: Array
    log_weight: Array

    def log_median(self) -> Array:
        """Of a model without stress."""
        return self.model.family.log_time_at(np.array(np.log(2)), self.theta[:, 0], self.theta[:, 1])

    def log_scatter(self) -> Array:
        return log_scatter(self.model.family, self.theta[:, 1])


def weights_of(families: list[Draws]) -> Array:
    """The weights of all families' points, one family after another, adding up to one."""
    log_weight = np.concatenate([draws.log_weight for draws in families])
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def quantiles(values: Array, weight: Array, shares: tuple[float, ...] = (0.5, TAIL, 1 - TAIL)) -> Array:
    """By default the median and the ends of a 95 % interval, in the order of an Estimate."""
    kept = (weight > 0) & np.isfinite(values)
    order = values[kept].argsort()
    values, weight = values[kept][order], weight[kept][order]
    return np.interp(shares, (weight.cumsum() - 0.5 * weight) / weight.sum(), values)


def p_value_of(tail: float) -> float:
    """The two-sided p-value of a posterior tail. It is 0.05 at the end of a 95 % interval."""
    return min(float(0.05 * tail / TAIL), 1.0)


def log_scatter(family: Family, b: Array) -> Array:
    """The log of the standard deviation that a normal log life with the same quartiles would have."""
    return _log_scatter_at_unit_shape(type(family)) - b


def log_scatter_prior(log_sd: Array) -> Array:
    return -np.logaddexp(0.0, np.log(LEAST_SCATTER) - log_sd) - np.logaddexp(0.0, 4 * (log_sd - np.log(MOST_SCATTER)))


@saturating
def sample_posterior(data: Lifetimes) -> list[Draws]:
    """The posterior of one sample, whatever its groups and substrates. Empty where no cell was seen after time zero."""
    data = _gathered(data.take((data.weight > 0) & ((data.lower > 0) | (data.upper < inf))))
    if not data.lower.size:
        return []
    data = _untied(data)
    failed, rows = data.failed, rows_of(data, None).condensed()
    seen = np.log(np.where(failed, np.maximum(data.lower, 0.5 * data.upper), data.lower))
    telling = seen >= seen[failed].min() if failed.any() else seen == seen.max()
    pivot = float(np.average(seen[telling], weights=data.weight[telling]))
    # A start this wide gives every row a finite likelihood.
    start = np.log([(data.failures + 0.5) / (data.n + 1), 1 / max(np.ptp(seen) / 3, 0.3)])
    found = []
    for family in AVERAGED:
        model = Model(family(pivot))
        location_prior = _location_prior(data, model.family)

        def log_density(theta: Array, model: Model = model, prior: Callable = location_prior) -> Array:
            a, b = theta[..., 0], theta[..., 1]
            return model.loglik(theta, rows) + prior(a, b) + log_scatter_prior(log_scatter(model.family, b))

        found.append(draws_around_peak(model, log_density, np.array(model.family.like_weibull(*start)), POINTS))
    return found if any(np.isfinite(draws.log_weight).any() for draws in found) else []


def draws_around_peak(model: Model, log_density: Callable[[Array], Array], start: Array, count: int) -> Draws:
    """Importance sampling on a lattice. `log_density` takes θ as (trials, 1, p)."""
    peak = maximise(lambda theta, _: log_density(theta), start[None], tolerance=1e-3, iterations=40)
    curvatures, axes = np.linalg.eigh(-peak.hessian[0])
    # An axis has no sign of its own. Left to rounding, the order of the rows could mirror the lattice.
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(model.size)])
    axes[:, 0] *= -1  # either way would do; the coverage in the docs is measured with this one
    widths = np.maximum(curvatures, WIDEST**-2) ** -0.5
    points, log_volume = _lattice(count, model.size)
    offsets = (points * widths) @ axes.T
    # The more the cells scatter, the less sure are the coefficients of the stress, so their points spread with it.
    offsets[:, 2:] *= np.exp(-offsets[:, 1:2])
    log_volume = log_volume + np.log(widths).sum() - (model.size - 2) * offsets[:, 1]
    theta = peak.point + offsets
    log_weight = log_density(theta[:, None])[:, 0] + log_volume
    return Draws(model, theta, np.where(log_weight < inf, log_weight, -inf))


def _location_prior(data: Lifetimes, family: Family) -> Callable[[Array, Array], Array]:
    """Flat in the log of the median, but for medians that the test could not have seen.

    A test that stops at a time learns of the median only through the share F that fails by then, and Jeffreys' rule
    makes the prior √F. It is worth half a failure. The same holds for the share that outlives a first inspection.
    """
    failed = data.failed
    last_alive = data.lower[~failed].max(initial=0.0)
    # Cells of one round are swept minutes apart, so a test that ended on a failure may have slightly older survivors.
    stopped_by_time = last_alive > (1.5 * data.upper - 0.5 * data.lower)[failed].max(initial=0.0)
    first_look = data.upper[failed & (data.lower == 0)].min(initial=inf)
    # Without a failure of known age, a flat prior on the median would favour a large scatter for no reason.
    dated = bool((failed & (data.lower > 0)).any())

    def log_prior(a: Array, b: Array) -> Array:
        density = family.log_jacobian(b) if dated else np.zeros_like(b)
        if stopped_by_time or (last_alive > 0 and not dated):
            density = density + 0.5 * np.log(-np.expm1(-family.cumulative_hazard(np.log(last_alive), a, b)))
        if first_look < inf:
            density = density - 0.5 * family.cumulative_hazard(np.log(first_look), a, b)
        return density

    return log_prior


def _untied(data: Lifetimes) -> Lifetimes:
    """Exact failure times that are all the same were rounded. Taken at their word, they would leave no scatter."""
    failed = data.failed
    if data.failures < 2 or data.lower[failed].min() < data.upper[failed].max():
        return data
    margin = 0.5 * LEAST_SCATTER * failed
    return replace(data, lower=data.lower * (1 - margin), upper=data.upper * (1 + margin))


def _gathered(data: Lifetimes) -> Lifetimes:
    """A long sample, as if it had been inspected at a few hundred times. That loses next to nothing."""
    if data.lower.size <= MOST_ROWS or data.entry is not None:
        return data
    ends = np.unique(np.concatenate([data.lower, data.upper]))
    ends = ends[(ends > 0) & (ends < inf)]
    chosen = np.unique(np.linspace(0, ends.size - 1, MOST_ROWS).round().astype(int))
    edges = np.concatenate([[0.0], ends[chosen], [inf]])
    low, high = edges.searchsorted(data.lower, "right") - 1, edges.searchsorted(data.upper)
    # Rounding every survivor's age down would shorten the lives, so it goes to the nearer edge.
    low += (data.upper == inf) & (edges[low + 1] - data.lower < data.lower - edges[low])
    pairs, place = np.unique(low * edges.size + high, return_inverse=True)
    weight = np.bincount(place, data.weight).astype(float)
    return Lifetimes(edges[pairs // edges.size], edges[pairs % edges.size], weight, data.unit)


@cache
def _log_scatter_at_unit_shape(family: type[Family]) -> float:
    quartiles = family().log_time_at(-np.log([0.75, 0.25]), np.zeros(2), np.zeros(2))
    return float(np.log(np.ptp(quartiles) / (2 * ndtri(0.75))))


@cache
def _lattice(count: int, size: int) -> tuple[Array, Array]:
    """Evenly spread points with tails far heavier than a normal's, and the log of the volume that each stands for."""
    golden = 2.0
    for _ in range(60):  # the root of x^size = x + 1, whose powers are the steps of a Kronecker sequence
        golden = (1 + golden) ** (1 / size)
    index = np.arange(count)[:, None] + 0.5
    uniform = np.hstack([index / count, index * golden ** -np.arange(1.0, size) % 1])
    normal = ndtri(uniform)
    stretch = 0.7 if size == 2 else 0.45  # heavy tails waste more points in more dimensions
    points = np.sinh(stretch * normal) / stretch
    return points, (np.log(np.cosh(stretch * normal)) + 0.5 * normal**2).sum(axis=1)
