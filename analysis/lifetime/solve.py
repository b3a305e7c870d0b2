"""Maximum likelihood for a batch of samples, and the samples that have no estimate."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Array, Indices, Mask, saturating
from analysis.lifetime.exposure import StressModel
from analysis.lifetime.families import Weibull
from analysis.lifetime.family import RateFamily
from analysis.lifetime.likelihood import Model
from analysis.lifetime.newton import Optimum, maximise
from analysis.lifetime.nonparametric import SPAN_SHARE, on_inspections
from analysis.lifetime.rows import Rows
from analysis.lifetime.sample import Lifetimes

# A standard error this large in the search coordinates means a ridge that runs off to infinity.
FLAT = 40.0
CLOSE_LOGLIK = 0.01  # condensed rows serve if they miss the log-likelihood by less than this


@dataclass(frozen=True, eq=False)
class Solution:
    """For each sample: the estimate in search coordinates, its covariance, and whether it exists."""

    model: Model
    rows: Rows
    theta: Array
    loglik: Array
    covariance: Array
    exists: Mask

    def take(self, which: Indices) -> "Solution":
        arrays = self.theta[which], self.loglik[which], self.covariance[which]
        return Solution(self.model, self.rows.take(which), *arrays, self.exists[which])

    @saturating
    def condensed(self) -> "Solution":
        """The same solution on `Rows.condensed`, unless those rows miss its likelihood."""
        rows = self.rows.condensed()
        if rows is self.rows:
            return self
        loglik = self.model.loglik(self.theta[None], rows)[0]
        return replace(self, rows=rows, loglik=loglik) if abs(loglik[0] - self.loglik[0]) < CLOSE_LOGLIK else self


@saturating
def solve(
    model: Model, rows: Rows, start: Array | None = None, *, shortcut: bool = True, tolerance: float = 1e-9
) -> Solution:
    """`shortcut=False` forces the general search, against which the special case is tested."""
    guess = starting_point(model, rows) if start is None else np.broadcast_to(start, (len(rows), model.size))
    family = model.family
    if shortcut and isinstance(family, RateFamily) and model.size == 2 and not model.stress and not rows.any_interval:
        optimum = _profile_out_rate(family, rows, guess[:, 1].copy())
        if optimum.converged.all():
            return solution_at(model, rows, optimum)
    optimum = maximise(lambda theta, which: model.loglik(theta, rows.take(which)), guess, tolerance=tolerance)
    return solution_at(model, rows, optimum)


def solution_at(model: Model, rows: Rows, optimum: Optimum) -> Solution:
    curvatures, axes = np.linalg.eigh(-optimum.hessian)
    exists = optimum.converged & (curvatures[:, 0] > FLAT**-2)
    covariance = (axes / np.where(exists[:, None], curvatures, 1.0)[:, None]) @ axes.transpose(0, 2, 1)
    return Solution(model, rows, optimum.point, optimum.value, covariance, exists)


def starting_point(model: Model, rows: Rows) -> Array:
    """Moments for the Weibull; other families start from its fit."""
    own = len(model.family.parameters)
    if isinstance(model.family, Weibull):
        x = (0.5 * (rows.log_lower + rows.log_upper) if rows.any_interval else rows.log_lower) - model.family.pivot
        failed = rows.exact + rows.interval
        failures, everyone = failed.sum(axis=1), np.maximum(rows.weight, 0.0) + failed
        shape = np.ones(len(rows))
        if own > 1:
            shape = np.clip(1 / np.sqrt(np.vecdot(everyone, x * x) / everyone.sum(axis=1)), 0.2, 50.0)
        theta = np.zeros((len(rows), model.size))
        theta[:, 0] = np.log((failures + 1e-3) / np.vecdot(np.maximum(rows.weight, failed), np.exp(shape[:, None] * x)))
        if own > 1:
            theta[:, 1] = np.log(shape)
        return np.where(np.isfinite(theta), theta, 0.0)
    theta = solve(model.with_family(Weibull), rows).theta
    theta[:, 0], theta[:, 1] = model.family.like_weibull(np.clip(theta[:, 0], -12, 2), np.clip(theta[:, 1], -3, 5))
    return theta


def _profile_out_rate(family: RateFamily, rows: Rows, b: Array) -> Optimum:
    """With exact failures the rate is failures / ΣG, which leaves one equation for the shape."""
    m = rows.exact.sum(axis=1)
    for _ in range(40):
        log_g, first, second = family.growth(rows.log_lower, b[:, None])
        top = log_g.max(axis=1, keepdims=True)
        share = rows.weight * np.exp(log_g - top)
        total = share.sum(axis=1)
        mean = np.vecdot(share, first) / total
        bend = np.vecdot(share, first * first + second) / total - mean * mean
        value, slope, curvature = (np.vecdot(rows.exact, term) for term in family.steepness(rows.log_lower, b[:, None]))
        slope, curvature = slope - m * mean, curvature - m * bend
        step = slope / np.maximum(-curvature, np.abs(slope))
        settled = np.abs(step) < 1e-6
        if settled.all():
            break
        b += step
    a = np.log(m / total) - top[:, 0]
    value += m * (a - 1) - np.vecdot(rows.exact, rows.log_lower)
    hessian = np.array([[-m, -m * mean], [-m * mean, curvature - m * mean * mean]]).transpose(2, 0, 1)
    return Optimum(np.array([a - mean * step, b + step]).T, value, hessian, settled & np.isfinite(value))


def missing_information(data: Lifetimes, parameters: int, stress: StressModel | None = None) -> str | None:
    """Why a family with this many parameters of its own cannot be estimated, or None."""
    failed = np.flatnonzero(data.failed)
    if not failed.size:
        return "there are no failures yet"
    if data.rounds is not None:
        reason = _too_few_ages(data, failed, parameters, data.rounds[:, 0], data.rounds[:, 1])
    else:
        # Finding the inspections takes longer than a small fit, so it waits until the ages look suspiciously close.
        slack = SPAN_SHARE * float((data.upper[failed] - data.lower[failed]).min())
        reason = _too_few_ages(data, failed, parameters, data.lower, data.upper, slack)
        reason = reason and _too_few_ages(data, failed, parameters, *on_inspections(data)[:2])
    return reason or (_unidentified(data, stress) if stress else None)


def _too_few_ages(
    data: Lifetimes, failed: Indices, parameters: int, lower: Array, upper: Array, slack: float = 0.0
) -> str | None:
    latest, earliest = (lower * (data.weight > 0)).max(), upper[failed].min()
    if latest <= slack:
        return "every cell failed before its first inspection, so the lifetimes have no lower bound"
    if parameters == 1:
        return None
    if lower[failed].max() <= slack and upper[failed].max() <= earliest + slack:
        return "all failures fell in the first round, which says nothing about the shape; inspect more often"
    if latest > earliest + slack:
        return None
    if (data.upper[failed] > data.lower[failed]).any():
        return "one lifetime shared by all cells would explain every reading; failures in more rounds are needed"
    if data.failures == 1:
        return "the only failure is the longest time, so the likelihood grows without limit with the shape"
    return "all failures are tied at the longest time, so the likelihood grows without limit with the shape"


def _unidentified(data: Lifetimes, stress: StressModel) -> str | None:
    failed = np.flatnonzero(data.failed)
    at_failures = stress.of_rows(failed)
    z = stress.levels.reshape(-1, len(stress.names))[at_failures.segment_of(data.upper[None, failed])[0]]
    z = z - z[0]
    if np.linalg.matrix_rank(z / np.maximum(np.abs(z).max(axis=0), 1e-12), tol=1e-6) < len(stress.names):
        return f"{', '.join(stress.names)} cannot be identified: failures are needed at more levels, or in every group"
    return None
