"""The median of the population that a few lifetimes come from, on a grid of medians and scatters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from analysis.arrays import Array
from analysis.paths import draws
from analysis.paths.shapes import normalised

# Standard deviations of log life. Half of all recipes are taken to lie between 0.2 and 0.7.
SCATTERS = np.geomspace(0.015, 2.5, 16)
SCATTER_PRIOR = normalised(-((np.log(SCATTERS / 0.37) / 0.9) ** 2) / 2)
# Recipes in one test mostly scatter alike: to within about this factor, except with this chance.
SCATTER_LIKENESS = normalised(-((np.log(SCATTERS[:, None] / SCATTERS) / np.log(1.3)) ** 2) / 2)
UNLIKE_CHANCE = 0.1

# Log medians, from the middle of the sample. They lie closest together there, to suit any scatter.
EDGES = 0.08 * np.sinh(np.linspace(-5, 5, 58))
OFFSETS = (EDGES[1:] + EDGES[:-1]) / 2
WIDTHS = np.diff(EDGES)
NARROWEST = 0.02  # an interval of log life is at least this wide, so that the grid can resolve it
GUMBEL_SD = np.pi / np.sqrt(6)


@dataclass(frozen=True, eq=False)
class Scatter:
    """The likelihood of (scatters, offsets of the log median from `middle`), times the offsets' widths."""

    middle: float
    likelihood: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, middle: float) -> "Scatter":
        """From intervals of log life. The lognormal and the Weibull count equally, since few cells cannot choose."""
        padding = np.maximum(NARROWEST - (upper - lower), 0.0) / 2
        ends = np.stack([lower - padding, upper + padding]) - middle
        scores = np.clip((ends[:, :, None, None] - OFFSETS) / SCATTERS[:, None], -30, 30)
        lognormal = ndtr(-scores)
        weibull = np.exp(-np.log(2) * np.exp(np.minimum(GUMBEL_SD * scores, 6)))
        logs = np.stack([np.log(np.maximum(s[0] - s[1], 1e-200)).sum(axis=0) for s in (lognormal, weibull)])
        return cls(middle, np.exp(logs - logs.max()).sum(axis=0) * WIDTHS)

    def drawn(self, others: list["Scatter"], stream: int) -> tuple[Array, Array]:
        """Draws of the log median and of the scatter. `others` are the test's other samples."""
        prior = SCATTER_PRIOR.copy()
        for other in others:
            support = SCATTER_LIKENESS @ other.likelihood.sum(axis=1)
            prior *= (1 - UNLIKE_CHANCE) * support / (support @ SCATTER_PRIOR) + UNLIKE_CHANCE
            prior /= prior.sum()
        posterior = prior[:, None] * self.likelihood
        posterior /= posterior.sum()
        shares = draws.uniform(stream)
        offsets = np.interp(shares, np.append(0.0, np.cumsum(posterior.sum(axis=0))), EDGES)
        scatters = SCATTERS[draws.chosen(posterior.sum(axis=1)[None], draws.uniform(stream + 1))[0]]
        return self.middle + offsets, scatters
