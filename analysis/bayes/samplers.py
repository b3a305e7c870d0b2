"""Draws from a posterior: independent ones by quadrature, or else Metropolis-within-Gibbs on many chains."""

from collections.abc import Callable

import numpy as np

from analysis.arrays import Array
from analysis.bayes.priors import Priors, log_prior
from analysis.lifetime.family import RateFamily
from analysis.lifetime.likelihood import CHUNK, Model
from analysis.lifetime.rows import Rows

NEGLIGIBLE = 14.0  # how far below its peak the log density must be at the edge of a grid

CHAINS = 32
WARM_UP = 200


def reduces_to_shape(model: Model, rows: Rows, priors: Priors) -> bool:
    """Whether the rate is gamma-distributed given the shape, which takes exact failures and a conjugate prior."""
    return isinstance(model.family, RateFamily) and not (model.stress or rows.any_interval or "scale" in priors)


def exact_draws(
    model: Model, rows: Rows, priors: Priors, mode: Array, covariance: Array, count: int, rng: np.random.Generator
) -> Array:
    """Invert the shape's marginal distribution, then draw the rate from Gamma(failures, ΣG)."""
    family = model.family
    assert isinstance(family, RateFamily)
    prior = priors.get(family.parameters[0])
    others = {name: value for name, value in priors.items() if name != family.parameters[0]}
    failures = float(rows.exact.sum()) + (prior.shape if prior else 0.0)

    def marginal(b: Array) -> tuple[Array, Array]:
        column, zero = b[:, None], np.zeros((b.size, 1))
        cumulative = family.cumulative_hazard(rows.log_lower, zero, column)
        total = cumulative @ rows.weight[0]
        density = (family.log_intensity(rows.log_lower, zero, column, cumulative)) @ rows.exact[0]
        density += log_prior(model, others, np.hstack([zero, column])[:, : model.size])
        if prior:
            offset = family.linked(zero[:, 0], b)[0]
            total, density = total + prior.rate * np.exp(offset), density + prior.shape * offset
        density -= failures * np.log(total)
        return np.where(np.isfinite(density), density, -np.inf), np.log(total)

    log_rates = np.log(rng.standard_gamma(failures, count))
    if model.size == 1:
        return (log_rates - marginal(np.zeros(1))[1])[:, None]
    reach, points = np.array([-8.0, 6.0]), 161
    for _ in range(6):
        grid = mode[1] + np.sqrt(covariance[1, 1]) * np.linspace(reach[0], reach[1], points)
        pieces = np.array_split(grid, min(points, 1 + points * rows.weight.size // CHUNK))
        density, log_total = np.concatenate([marginal(piece) for piece in pieces], axis=1)
        wide = density[[0, -1]] > density.max() - NEGLIGIBLE
        if not wide.any():
            break
        reach, points = reach * (1 + wide), points + points // 2
    mass = np.exp(density - density.max())
    below = np.concatenate([[0.0], np.cumsum(mass[1:] + mass[:-1])])
    shares, usable = rng.random(count), np.isfinite(log_total)
    order = np.argsort(shares)  # in order, they are interpolated several times as quickly
    b = np.interp(shares[order] * below[-1], below, grid)
    theta = np.empty((2, count))
    theta[0, order], theta[1, order] = -np.interp(b, grid[usable], log_total[usable]), b
    theta[0] += log_rates
    return theta.T


def grid_draws(
    model: Model, rows: Rows, priors: Priors, mode: Array, covariance: Array, count: int, rng: np.random.Generator
) -> Array | None:
    """Draws from a two-dimensional grid along the posterior's axes. None if no grid holds its tails."""
    root = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
    for reach, points in ((7.0, 57), (14.0, 113), (32.0, 257)):
        axis = np.linspace(-reach, reach, points)
        nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        theta = (mode + nodes @ root.T)[:, None]
        density = (model.loglik(theta, rows) + log_prior(model, priors, theta))[:, 0]
        density = np.where(np.isfinite(density), density, -np.inf)
        if density[np.abs(nodes).max(axis=1) == reach].max() < density.max() - NEGLIGIBLE + 3:
            below = np.cumsum(np.exp(density - density.max()))
            picked = nodes[below.searchsorted(rng.random(count) * below[-1])]
            return mode + (picked + (axis[1] - axis[0]) * (rng.random((count, 2)) - 0.5)) @ root.T
    return None


def gibbs_chains(
    log_density: Callable[[Array], Array], mode: Array, covariance: Array, count: int, rng: np.random.Generator
) -> Array:
    """(steps, chains, p). The coordinates that take turns are those in which the posterior is uncorrelated."""
    axes, size = np.linalg.cholesky(covariance).T, mode.size
    theta = mode + 1.5 * rng.standard_normal((CHAINS, size)) @ axes
    theta[~np.isfinite(log_density(theta))] = mode
    current, width = log_density(theta), np.full(size, 2.4)
    chains = np.empty((max(count // CHAINS, 8), CHAINS, size))
    for sweep in range(-WARM_UP, len(chains)):
        moves, thresholds = rng.standard_normal((size, CHAINS, 1)), -rng.standard_exponential((size, CHAINS))
        for place in range(size):
            proposal = theta + moves[place] * (width[place] * axes[place])
            proposed = log_density(proposal)
            accepted = proposed - current > thresholds[place]
            theta[accepted], current[accepted] = proposal[accepted], proposed[accepted]
            if sweep < 0:
                width[place] *= np.exp(0.2 * (accepted.mean() - 0.44))
        if sweep >= 0:
            chains[sweep] = theta
    return chains


def diagnose(chains: Array) -> tuple[float, float]:
    """The worst split R-hat and the smallest effective sample size over the coordinates."""
    steps = len(chains) // 2
    halves = np.concatenate([chains[:steps], chains[steps : 2 * steps]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    pooled = within * (steps - 1) / steps + halves.mean(axis=0).var(axis=0, ddof=1)
    spectrum = np.fft.rfft(halves - halves.mean(axis=0), 2 * steps, axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: steps - steps % 2].mean(axis=1) / steps
    correlations = 1 - (within - covariances) / pooled
    pairs = correlations[::2] + correlations[1::2]
    time = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1  # Geyer's initial positive sequence
    return float(np.sqrt(pooled / within).max()), float(steps * halves.shape[1] / max(time.max(), 1.0))
