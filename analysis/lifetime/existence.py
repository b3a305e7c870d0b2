"""Recognises samples that have no estimate, before a search reports a huge number for them."""

import numpy as np

from analysis.arrays import Array, Indices
from analysis.lifetime.exposure import Stress
from analysis.lifetime.inspections import SPAN_SHARE, on_inspections
from analysis.lifetime.sample import Lifetimes


def missing_information(data: Lifetimes, parameters: int, stress: Stress | None = None) -> str | None:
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


def _unidentified(data: Lifetimes, stress: Stress) -> str | None:
    failed = np.flatnonzero(data.failed)
    at_failures = stress.of_rows(failed)
    z = stress.levels.reshape(-1, len(stress.names))[at_failures.segment_of(data.upper[None, failed])[0]]
    z = z - z[0]
    if np.linalg.matrix_rank(z / np.maximum(np.abs(z).max(axis=0), 1e-12), tol=1e-6) < len(stress.names):
        return f"{', '.join(stress.names)} cannot be identified: failures are needed at more levels, or in every group"
    return None
