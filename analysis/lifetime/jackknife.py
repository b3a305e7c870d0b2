"""Intervals and tests for cells that share substrates: the delete-one-substrate jackknife, with Student's t.

The model is fitted again without each substrate in turn, and the scatter of those fits gives the standard error. Its
scale and degrees of freedom are those that the same design would have in a linear model (Bell and McCaffrey 2002,
Survey Methodology 28, 169–181). So for the median of complete lognormal lives on equal substrates, this is exactly
Student's interval on the substrates' means.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.special import stdtr, stdtrit

from analysis.arrays import Array, Indices, saturating
from analysis.lifetime.intervals import gradients, values_of
from analysis.lifetime.quantities import Quantity
from analysis.lifetime.rows import rows_of
from analysis.lifetime.sample import Lifetimes
from analysis.lifetime.solve import Solution, solve

MOST_REFITS = 30  # more substrates are left out several at a time, which widens an interval by about 4 %


@dataclass(frozen=True, eq=False)
class Jackknife:
    """`refits` holds θ without each substrate, and is None if one of those fits has no estimate.

    `designs` holds each substrate's XᵀX, where X has a column of ones and the covariates.
    """

    solution: Solution
    refits: Array | None
    designs: Array

    @classmethod
    @saturating
    def of(cls, data: Lifetimes, solution: Solution) -> "Jackknife":
        used = data.weight > 0
        part = np.zeros(used.size, dtype=np.intp)
        part[used] = np.unique(data.trials()[used], return_inverse=True)[1] % MOST_REFITS
        designs = _designs(data, solution, part)
        if len(designs) < 2:
            return cls(solution, None, designs)
        weights = data.weight * (part != np.arange(len(designs))[:, None])
        refits = solve(solution.model, rows_of(data, solution.model.stress, weights), solution.theta)
        return cls(solution, refits.theta if refits.exists.all() else None, designs)

    @property
    def reason(self) -> str | None:
        """Why there are no intervals and no tests."""
        if self.refits is not None:
            return None
        if len(self.designs) < 2:
            return "all cells are on one substrate, which cannot show how substrates scatter"
        return "the fit cannot do without one of the substrates; failures on more substrates are needed"

    def margins(self, quantities: Sequence[Quantity], confidence: float) -> Array:
        """Half of the width of each quantity's interval, on its linked scale."""
        errors, freedom = self.errors(quantities)
        return errors * stdtrit(freedom, 0.5 + confidence / 2)

    def p_value(self, quantities: Sequence[Quantity]) -> float | None:
        """Of the hypothesis that all of these are zero on their linked scale, by Bonferroni's rule."""
        if self.refits is None:
            return None
        errors, freedom = self.errors(quantities)
        scores = np.abs(values_of(quantities, self.solution.theta)[0]) / np.maximum(errors, 1e-300)
        return min(float(2 * len(quantities) * stdtr(freedom, -scores).min()), 1.0)

    @saturating
    def errors(self, quantities: Sequence[Quantity]) -> tuple[Array, Array]:
        """Each quantity's standard error, and its degrees of freedom."""
        if self.refits is None:
            return np.full(len(quantities), inf), np.ones(len(quantities))
        moves = values_of(quantities, self.refits) - values_of(quantities, self.solution.theta)
        excess, freedom = np.array([_satterthwaite(self.designs, each) for each in self._contrasts(quantities)]).T
        return np.nan_to_num(np.sqrt((moves**2).sum(axis=0) / excess), nan=inf, posinf=inf), freedom

    def _contrasts(self, quantities: Sequence[Quantity]) -> Array:
        """How each quantity depends on the coefficients of X. One that does not, as the shape, counts as the mean."""
        model, slopes = self.solution.model, gradients(self.solution, quantities)[0]
        level = slopes[:, 0]
        if model.stress and not model.stress.proportional:  # the other coefficients act on time, so this one must too
            a, b, _ = model.split(self.solution.theta[0])
            level = level * (model.family.faster(a, b, np.array(1.0)) - a)
        contrasts = np.column_stack([level, slopes[:, len(model.family.parameters) :]])
        size = np.linalg.norm(contrasts, axis=1, keepdims=True)
        return np.where((size > 0) & (size < inf), contrasts / size, np.eye(contrasts.shape[1])[0])


def _designs(data: Lifetimes, solution: Solution, part: Indices) -> Array:
    model, x = solution.model, np.ones((part.size, 1))
    if model.stress:
        last_seen = np.maximum(np.where(data.failed, data.upper, data.lower), 1e-9)
        x = np.hstack([x, (model.stress.covariates_at(last_seen[None])[0] - model.centre) / model.spread])
    return np.array([x.T @ (x * (data.weight * (part == each))[:, None]) for each in range(part.max() + 1)])


def _satterthwaite(designs: Array, contrast: Array) -> tuple[float, float]:
    """The factor by which the squared moves overstate the variance in a linear model, and their degrees of freedom."""
    whole = designs.sum(axis=0)
    inverse = np.linalg.pinv(whole)
    without = np.linalg.pinv(whole - designs) @ contrast
    pulls = (designs @ without[..., None])[..., 0]
    covariance = np.diag(np.vecdot(without, pulls)) - pulls @ inverse @ pulls.T  # of the moves
    expected = np.trace(covariance)
    return expected / (contrast @ inverse @ contrast), np.fmax(expected**2 / (covariance**2).sum(), 1.0)
