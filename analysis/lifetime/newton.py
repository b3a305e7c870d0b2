"""Newton's method for many small problems at once.

SciPy's optimisers take one problem and one point at a time. Here a single call of the objective evaluates the
whole finite-difference stencil of every problem, which is what makes a thousand refits cheap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from analysis.arrays import Array, Indices, Mask

# (points as (stencil, problems, p), which problems) -> values as (stencil, problems)
Objective = Callable[[Array, Indices], Array]
LONGEST_STEP = 2.0


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Array
    value: Array
    hessian: Array
    converged: Mask


def maximise(
    objective: Objective, start: Array, *, h: float = 1e-4, tolerance: float = 1e-9, iterations: int = 150
) -> Optimum:
    """Stop each problem once a further step promises a gain below `tolerance`."""
    count, size = start.shape
    offsets, differences = _stencil(size, h)
    point, value = start.copy(), np.full(count, -np.inf)
    move, hessian = np.zeros_like(start), np.zeros((count, size, size))
    converged, active = np.zeros(count, dtype=bool), np.arange(count)
    for _ in range(iterations):
        trial = point[active] + move[active]
        values = objective(trial + offsets, active)
        derivatives = (values - values[0]).T @ differences
        slack = 1e-13 * np.abs(values[0])
        better = (values[0] >= value[active] - slack) & np.isfinite(derivatives).all(axis=1)
        worse = active[~better]
        if worse.size:
            move[worse] *= 0.3
            worse = worse[np.abs(move[worse]).max(axis=1) > 1e-10]
            active, trial, values, derivatives = active[better], trial[better], values[:, better], derivatives[better]
        curvature = derivatives[:, size:].reshape(-1, size, size)
        step, gain = _ascent(derivatives[:, :size], curvature)
        done = gain < tolerance
        point[active], value[active], hessian[active], move[active] = trial, values[0], curvature, step
        value[active[done]] += 0.5 * gain[done]  # the last step is taken on trust
        converged[active] = done
        active = np.concatenate([active[~done], worse])
        if not active.size:
            break
    return Optimum(point + move * converged[:, None], value, hessian, converged)


def _ascent(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """A step uphill, even where the surface is not concave, and twice the gain that it promises."""
    curvatures, axes = np.linalg.eigh(hessian)
    along = (gradient[:, None] @ axes)[:, 0]
    lengths = along / np.maximum(np.abs(curvatures), np.abs(along) / LONGEST_STEP + 1e-300)
    return (axes @ lengths[..., None])[..., 0], np.vecdot(along, lengths)


@cache
def _stencil(size: int, h: float) -> tuple[Array, Array]:
    """Offsets, and the matrix that turns the values there into the gradient and the flattened Hessian."""
    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    half = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    gradient, hessian = np.zeros((len(half), size)), np.zeros((len(half), size, size))
    for i in range(size):
        gradient[i, i], hessian[i, i, i] = 0.5 / h, 1 / h**2
    for place, (i, j) in enumerate(pairs, size):
        for row, sign in ((place, 0.5), (i, -0.5), (j, -0.5)):
            hessian[row, i, j] = hessian[row, j, i] = sign / h**2
    flat = hessian.reshape(len(half), -1)
    differences = np.vstack([np.zeros(size + size**2), np.hstack([gradient, flat]), np.hstack([-gradient, flat])])
    return h * np.vstack([np.zeros(size), half, -half])[:, None], differences
