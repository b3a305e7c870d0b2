"""Array types, and the policy on floating-point warnings."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable)


def saturating(function: Function) -> Function:
    """Let `function` overflow to infinity in silence. It must itself reject results that are not finite.

    Searches try parameters far from the answer, where a cumulative hazard of infinity is the right value.
    """
    return np.errstate(all="ignore")(function)


def median(values: Array) -> float:
    """Of one or more finite values. On a few hundred, it is several times quicker than `numpy.median`."""
    ordered = np.sort(values, axis=None)
    return (ordered.item((ordered.size - 1) // 2) + ordered.item(ordered.size // 2)) / 2


def row_medians(values: Array) -> Array:
    """Much quicker than `numpy.nanmedian`, and silent on an empty row."""
    ordered = np.sort(values, axis=1)
    counts = np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, np.maximum(counts - 1, 0) // 2] + ordered[rows, counts // 2]) / 2


def logarithm(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))
