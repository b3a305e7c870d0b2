"""Metropolis-within-Gibbs on many chains at once, with its diagnostics."""

from collections.abc import Callable

import numpy as np

from analysis.arrays import Array

CHAINS = 32
WARM_UP = 200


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
