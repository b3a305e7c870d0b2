"""Fits every shape of a grid to every cell at once.

A path is a + c·(1 − exp(−(t/τ)^b)) − s·t^p, with t as a share of the cell's age: an early change that settles, and a
lasting loss. The noise is autoregressive. A shape is (τ, b, p). Given the shape and the noise's correlation, the path
is linear in a, c and s, so its posterior has a closed form, and nothing is searched for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from analysis.arrays import Array, Indices
from analysis.paths.history import MOST_POINTS, NOISE_FLOOR, Points

# The early change is an exponential (b = 1), or a stretched one with a long tail (b = 1/2).
SETTLING_TIMES = np.concatenate([np.geomspace(0.008, 1.0, 17), np.geomspace(0.008, 0.25, 7)])
STRETCHES = np.repeat([1.0, 0.5], [17, 7])
POWERS = 2.0 ** (np.arange(-8, 7) / 4)  # from 0.25 to 2.8
CORRELATIONS = np.array([0.0, 0.35, 0.65, 0.85, 0.96])
CORRELATION_PRIOR = np.array([0.4, 0.25, 0.18, 0.11, 0.06])

AT_ONCE = 12  # cells; each needs half a megabyte while it is fitted

# The priors. Sizes are shares of the reference.
EARLY_SIZE = 0.12  # cells gain or lose 5 to 30 % early on
LOSS_SIZE = 0.3
NO_EARLY_CHANCE = 0.5
STRETCHED_WEIGHT = 0.4  # against a plain exponential of the same settling time
STRAIGHT_CHANCE = 0.35  # a steady rate of loss is the commonest
POWER_SPREAD = 0.55  # of log p around 1, for the other paths
USUAL_SETTLING_H = 80.0  # an early change takes days, or else a small share of the test; slower ones are less likely
USUAL_SETTLING_SHARE = 0.08

# One entry for each shape. The first row of shapes has no early change.
POWER = np.tile(POWERS, SETTLING_TIMES.size + 1)
SETTLED = np.repeat(np.append(0.0, -np.expm1(-(SETTLING_TIMES**-STRETCHES))), POWERS.size)  # by the last reading
SETTLING_RATE = np.repeat(np.append(0.0, STRETCHES * SETTLING_TIMES**-STRETCHES), POWERS.size)  # of what is left then
SLOWING = (POWER < 1) | ((SETTLED > 0) & (SETTLED < 0.95))


@dataclass(frozen=True, eq=False)
class PathFits:
    """Arrays of (cells, shapes), or of (cells, 1). Levels are shares of the reference.

    `end` is the path's level at the age `end_h`, `loss` is s, and `early_to_come` is what is left of c.
    `end_with_loss` is how far `end` moves when `loss` is one standard deviation higher, and `end_sd` is the rest of
    its error. `noise` is the standard deviation of one point, and `correlation` that between neighbours.
    `curvature` is the mean of |log p|, and `slowing` the chance that the path is still flattening.
    """

    end_h: Array
    log_prior: Array
    log_likelihood: Array
    end: Array
    end_with_loss: Array
    end_sd: Array
    loss: Array
    loss_sd: Array
    early_to_come: Array
    noise: Array
    correlation: Array
    curvature: Array
    slowing: Array
    residual_age_h: Array
    residuals: Array

    def take(self, cells: Indices) -> "PathFits":
        return PathFits(*(getattr(self, field.name)[cells] for field in fields(self)))


def fit_paths(series: Sequence[Points]) -> PathFits:
    parts = [_fit_together(series[start : start + AT_ONCE]) for start in range(0, len(series), AT_ONCE)]
    return PathFits(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(PathFits)))


def _fit_together(series: Sequence[Points]) -> PathFits:
    age_h, share, weight = _padded(series)
    end_h = age_h.max(axis=1, keepdims=True)
    time = (age_h / end_h)[:, :, None]
    early = np.concatenate([np.zeros_like(time), -np.expm1(-((time / SETTLING_TIMES) ** STRETCHES))], axis=2)
    falling = -(time**POWERS)
    columns = np.concatenate([np.ones_like(time), share[:, :, None], early, falling], axis=2)
    sizes = np.array([points.age_h.size for points in series])
    fits = _Regressions(_whitened_products(columns * weight[:, :, None], sizes), sizes)

    # The noise's correlation is averaged out, shape by shape.
    top = fits.log_likelihood.max(axis=1, keepdims=True)
    chance = np.exp(fits.log_likelihood - top)
    total = chance.sum(axis=1, keepdims=True)
    chance /= total

    def averaged(values: Array) -> Array:
        return (chance * values).sum(axis=1).reshape(len(series), -1)

    log_prior = _log_prior(end_h)
    log_likelihood = (top + np.log(total)).reshape(len(series), -1)
    end, loss, size = averaged(fits.end), averaged(fits.loss), averaged(fits.early)
    loss_sd = np.sqrt(averaged(fits.loss_variance))
    end_with_loss = averaged(fits.covariance) / loss_sd
    end_sd = np.sqrt(np.maximum(averaged(fits.end_variance) - end_with_loss**2, 0.0))

    posterior = normalised(log_prior + log_likelihood)
    cell, best = np.arange(len(series)), posterior.argmax(axis=1)
    settling, power = np.divmod(best, POWERS.size)
    path = size[cell, best, None] * early[cell, :, settling] + loss[cell, best, None] * falling[cell, :, power]
    path += (end - size * SETTLED + loss)[cell, best, None]
    residuals = (share - path) * weight
    noise = np.sqrt((residuals**2).sum(axis=1, keepdims=True) / (sizes[:, None] - 3) + NOISE_FLOOR**2)
    return PathFits(
        end_h=end_h,
        log_prior=log_prior,
        log_likelihood=log_likelihood,
        end=end,
        end_with_loss=end_with_loss,
        end_sd=end_sd,
        loss=loss,
        loss_sd=loss_sd,
        early_to_come=size * (1 - SETTLED),
        noise=noise,
        correlation=averaged(CORRELATIONS[:, None, None])[cell, best, None],
        curvature=(posterior @ np.abs(np.log(POWER)))[:, None],
        slowing=(posterior @ SLOWING)[:, None],
        residual_age_h=np.where(weight > 0, age_h, np.nan),
        residuals=residuals,
    )


def normalised(log_weights: Array) -> Array:
    """Chances that add up to one along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


class _Regressions:
    """The posterior of (a, c, s), in arrays of (cells, correlations, settling times, powers)."""

    def __init__(self, products: Array, sizes: Indices) -> None:
        early, falling = slice(2, -POWERS.size), slice(-POWERS.size, None)
        # The constant is taken out first, which leaves two equations in c and s.
        constant = products[:, :, :1, :1]
        means = products[:, :, :1, :] / constant
        centred = products - products[:, :, :, :1] * means
        diagonal = np.diagonal(centred, axis1=2, axis2=3)
        yy = centred[:, :, 1:2, 1:2]
        cc, cy = diagonal[:, :, early, None], centred[:, :, early, 1:2]
        ss, sy = diagonal[:, :, None, falling], centred[:, :, 1:2, falling]
        cs = centred[:, :, early, falling]
        points = sizes[:, None, None, None]
        floor = points * NOISE_FLOOR**2

        def solved(variance: Array | float) -> tuple[Array, Array, Array, Array]:
            """The priors on c and s weigh against the data in proportion to the noise's variance."""
            cc_prior, ss_prior = cc + variance / EARLY_SIZE**2, ss + variance / LOSS_SIZE**2
            determinant = cc_prior * ss_prior - cs**2
            c, s = (ss_prior * cy - cs * sy) / determinant, (cc_prior * sy - cs * cy) / determinant
            return c, s, determinant, np.maximum(yy - c * cy - s * sy, 0.0) + floor

        rough = solved(NOISE_FLOOR**2)[3].min(axis=(2, 3), keepdims=True) / (points - 4)
        self.early, self.loss, determinant, squares = solved(rough)
        rho = CORRELATIONS[:, None, None]
        of_noise = np.log(CORRELATION_PRIOR[:, None, None] * rough) + np.log((1 - rho**2) / constant) / 2
        self.log_likelihood = of_noise - (np.log(determinant) + (points - 1) * np.log(squares)) / 2

        # The path at the end, and the errors, through the inverse of the two equations.
        variance = squares / (points - 4)
        scale = variance / determinant
        c_variance, covariance = scale * (ss + rough / LOSS_SIZE**2), -scale * cs
        self.loss_variance = scale * (cc + rough / EARLY_SIZE**2)
        settled = SETTLED[:: POWERS.size, None]
        by_c, by_s = settled - means[:, :, 0, early, None], -1 - means[:, :, :, falling]
        self.end = means[:, :, :, 1:2] + by_c * self.early + by_s * self.loss
        self.covariance = by_c * covariance + by_s * self.loss_variance
        self.end_variance = variance / constant + by_c * (by_c * c_variance + by_s * covariance)
        self.end_variance += by_s * self.covariance


def _padded(series: Sequence[Points]) -> tuple[Array, Array, Array]:
    """Ages, shares and weights as (cells, points). The padding weighs nothing."""
    age_h, share, weight = np.zeros((3, len(series), MOST_POINTS))
    for row, points in enumerate(series):
        size = points.age_h.size
        age_h[row, :size] = points.age_h
        share[row, :size] = points.share
        weight[row, :size] = np.sqrt(np.minimum(points.count / np.sort(points.count)[size // 2], 1.0))
    return age_h, share, weight


def _whitened_products(columns: Array, sizes: Indices) -> Array:
    """The columns' products with one another after the Prais–Winsten transform, for each correlation."""
    same = columns.transpose(0, 2, 1) @ columns
    lagged = columns[:, 1:].transpose(0, 2, 1) @ columns[:, :-1]
    ends = np.stack([columns[:, 0], columns[np.arange(sizes.size), sizes - 1]], axis=1)
    inner = same - ends.transpose(0, 2, 1) @ ends
    rho = CORRELATIONS[:, None, None]
    return same[:, None] - rho * (lagged + lagged.transpose(0, 2, 1))[:, None] + rho**2 * inner[:, None]


def _log_prior(end_h: Array) -> Array:
    usual = np.maximum(USUAL_SETTLING_H / end_h, USUAL_SETTLING_SHARE)
    early = np.minimum(usual / SETTLING_TIMES, 1.0) ** 2 * np.where(STRETCHES < 1, STRETCHED_WEIGHT, 1.0)
    early *= (1 - NO_EARLY_CHANCE) / early.sum(axis=1, keepdims=True)
    settling = np.concatenate([np.full_like(end_h, NO_EARLY_CHANCE), early], axis=1)
    curved = normalised(-((np.log(POWERS) / POWER_SPREAD) ** 2) / 2)
    power = (1 - STRAIGHT_CHANCE) * curved + STRAIGHT_CHANCE * (POWERS == 1)
    return np.log(settling[:, :, None] * power).reshape(end_h.size, -1)
