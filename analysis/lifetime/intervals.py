"""Wald and profile-likelihood bounds, on the linked scale, as arrays of (samples, quantities, 2)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc, ndtri, stdtrit

from analysis.arrays import Array, Indices, saturating
from analysis.errors import InputError, unknown
from analysis.lifetime.newton import maximise
from analysis.lifetime.quantities import Quantity
from analysis.lifetime.solve import Solution

METHODS = ("profile", "wald", "calibrated")
SIDES = np.array([-1.0, 1.0])
FARTHEST = 300.0  # standard errors; a region that reaches this far is open


def normal_score(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise InputError(f"the confidence is a fraction such as 0.95, not {confidence:g}")
    return float(ndtri(0.5 + confidence / 2))


def values_of(quantities: Sequence[Quantity], theta: Array) -> Array:
    return np.stack([quantity.linked(theta) for quantity in quantities], axis=-1)


def standard_errors(solution: Solution, quantities: Sequence[Quantity]) -> Array:
    """By the delta method, as (samples, quantities)."""
    gradient = gradients(solution, quantities)
    return np.sqrt(np.einsum("bqi,bij,bqj->bq", gradient, solution.covariance, gradient))


@saturating
def bounds_of(solution: Solution, quantities: Sequence[Quantity], method: str, confidence: float) -> Array:
    if method not in METHODS:
        raise unknown("interval method", method, METHODS)
    score = normal_score(confidence)
    if method == "calibrated" and len(solution.model.family.parameters) > 1:
        failures = float((solution.rows.exact + solution.rows.interval).sum(axis=1).mean())
        score = critical_root(confidence, failures, solution.model.size - 1)
    if method != "wald":
        return _profile(solution.condensed(), quantities, score)
    errors = standard_errors(solution, quantities)
    return values_of(quantities, solution.theta)[..., None] + score * errors[..., None] * SIDES


def gradients(solution: Solution, quantities: Sequence[Quantity]) -> Array:
    """Of each quantity by θ, as (samples, quantities, p)."""
    h = 1e-5
    offsets = h * np.eye(solution.model.size)[:, None]
    change = values_of(quantities, solution.theta + offsets) - values_of(quantities, solution.theta - offsets)
    return change.transpose(1, 2, 0) / (2 * h)


def _profile(solution: Solution, quantities: Sequence[Quantity], score: float) -> Array:
    """A profile interval is the range of a quantity over the likelihood-ratio region.

    The region's edge is found along rays from the estimate. Each bound starts from the best of a fan of rays,
    and Newton's method then turns that ray until the quantity is extreme.
    """
    samples, size = solution.theta.shape
    count = len(quantities)
    root = np.linalg.cholesky(solution.covariance).astype(float)
    fan = _fan(size)
    directions = np.broadcast_to(fan[:, None], (len(fan), samples, size))
    edge, radii = _edge(solution, root, directions, np.arange(samples), score, np.full(samples, score))
    reached = np.nan_to_num(values_of(quantities, edge)[..., None] * SIDES, nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    best, ray = reached.max(axis=0).ravel(), reached.argmax(axis=0).ravel()
    width = np.repeat(best.reshape(-1, 2).sum(axis=1), 2)
    turning = np.flatnonzero(np.isfinite(width) & (width > 0))
    if size > 1 and turning.size:
        sample, which, side = np.unravel_index(turning, (samples, count, 2))
        first, radius = fan[ray[turning]], radii[ray[turning], sample]
        across = np.linalg.svd(first[:, None])[2][:, 1:]

        def reach(turn: Array, active: Indices) -> Array:
            direction = first[active] + 0.3 * (turn[:, :, None] @ across[active])[:, :, 0]
            direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
            theta, found = _edge(solution, root, direction, sample[active], score, radius[active])
            radius[active] = found[0]
            value = np.empty(theta.shape[:2])
            for place in np.unique(which[active]):
                own = which[active] == place
                value[:, own] = quantities[place].linked(theta[:, own])
            return value * SIDES[side[active]] / width[turning[active]]

        optimum = maximise(reach, np.zeros((turning.size, size - 1)), h=0.02, tolerance=2e-6, iterations=30)
        best[turning] = np.fmax(best[turning], optimum.value * width[turning])
    return best.reshape(samples, count, 2) * SIDES


def _fan(size: int) -> Array:
    if size == 1:
        return SIDES[:, None]
    if size == 2:
        angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.random.default_rng(0).standard_normal((16 * size, size))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _edge(
    solution: Solution, root: Array, directions: Array, sample: Indices, score: float, start: Array
) -> tuple[Array, Array]:
    """Where each ray leaves the region, and how far out. The root of the deviance is nearly linear along a ray."""
    rays = (root[sample] @ directions[..., None])[..., 0]
    rows, origin, top = solution.rows.take(sample), solution.theta[sample], solution.loglik[sample]
    radius = np.broadcast_to(start, rays.shape[:2]).copy()
    inside, outside = np.zeros_like(radius), np.full_like(radius, np.inf)
    last_radius, last_miss = np.zeros_like(radius), np.full_like(radius, -score)
    for _ in range(60):
        drop = top - solution.model.loglik(origin + radius[..., None] * rays, rows)
        miss = np.sqrt(2 * np.maximum(drop, 0.0)) - score
        inside, outside = np.where(miss < 0, radius, inside), np.where(miss < 0, outside, radius)
        secant = radius - miss * (radius - last_radius) / (miss - last_miss)
        usable = (secant >= inside) & (secant <= np.minimum(outside, 4 * radius))
        fallback = np.where(outside < np.inf, 0.5 * (inside + outside), 4 * radius)
        close = np.abs(miss) < 1e-4
        last_radius, last_miss = radius, miss
        radius = np.minimum(np.where(usable, secant, np.where(close, radius, fallback)), FARTHEST)
        if (close | (inside >= FARTHEST) | (outside - inside < 1e-7)).all():
            break
    return origin + radius[..., None] * rays, radius


def critical_root(confidence: float, failures: float, coefficients: int) -> float:
    """The root of the statistic at the ends of an interval. `coefficients` counts all parameters but the shape.

    For a linear model of n normal log lives with p coefficients, the likelihood ratio's statistic for q of them is
    exactly n·log(1 + q·F/(n − p)), with F on q and n − p degrees of freedom (Seber and Lee 2003, Linear Regression
    Analysis, section 4.2). That tends to chi-square, which is far too sure at a dozen cells. With the number of
    failures for n it also serves the other families, and censored samples.
    """
    n, free = _sizes(failures, coefficients)
    t = stdtrit(free, 0.5 + confidence / 2)
    return float(np.sqrt(n * np.log1p(t * t / free)))


def calibrated_p_value(statistic: float, tested: int, failures: float, coefficients: int) -> float:
    """Of the hypothesis that `tested` of the fuller model's coefficients are zero. See `critical_root`."""
    n, free = _sizes(failures, coefficients)
    return float(fdtrc(tested, free, np.expm1(min(statistic / n, 700.0)) * free / tested))


def _sizes(failures: float, coefficients: int) -> tuple[float, float]:
    """Survivors can make a fit possible with no failure to spare. That counts as one degree of freedom."""
    free = max(failures - coefficients, 1.0)
    return free + coefficients, free
