"""Recognises samples that have no estimate, before a search reports a huge number for them."""

import numpy as np

from analysis.lifetime.exposure import Stress
from analysis.lifetime.sample import Lifetimes

# Without round numbers, ages closer than this share of the shortest interval belong to one inspection.
SAME_INSPECTION = 0.2


def missing_information(data: Lifetimes, parameters: int, stress: Stress | None = None) -> str | None:
    """Why a family with this many parameters of its own cannot be estimated, or None."""
    failed = np.flatnonzero(data.failed)
    if not failed.size:
        return "there are no failures yet"
    lower, upper, slack = data.lower, data.upper, 0.0
    widths = upper[failed] - lower[failed]
    if data.rounds is not None:
        lower, upper = data.rounds[:, 0], data.rounds[:, 1]
    else:
        slack = SAME_INSPECTION * float(widths.min())
    latest, earliest = (lower * (data.weight > 0)).max(), upper[failed].min()
    if latest <= slack:
        return "every cell failed before its first inspection, so the lifetimes have no lower bound"
    if parameters > 1:
        if lower[failed].max() <= slack and upper[failed].max() <= earliest + slack:
            return "all failures fell in the first round, which says nothing about the shape; inspect more often"
        if latest <= earliest + slack:
            if widths.max() > 0:
                return (
                    "one lifetime shared by all cells would explain every reading; failures in more rounds are needed"
                )
            if data.failures == 1:
                return "the only failure is the longest time, so the likelihood grows without limit with the shape"
            return "all failures are tied at the longest time, so the likelihood grows without limit with the shape"
    return _unidentified(data, stress) if stress else None


def _unidentified(data: Lifetimes, stress: Stress) -> str | None:
    failed = np.flatnonzero(data.failed)
    at_failures = stress.of_rows(failed)
    z = stress.levels.reshape(-1, len(stress.names))[at_failures.segment_of(data.upper[None, failed])[0]]
    z = z - z[0]
    if np.linalg.matrix_rank(z / np.maximum(np.abs(z).max(axis=0), 1e-12), tol=1e-6) < len(stress.names):
        return f"{', '.join(stress.names)} cannot be identified: failures are needed at more levels, or in every group"
    return None
