"""Whether groups differ, with no model of their lifetimes."""

from math import inf

import numpy as np
from scipy.special import chdtrc

from analysis.lifetime.inspections import on_inspections
from analysis.lifetime.sample import Lifetimes


def log_rank(data: Lifetimes) -> dict[str, float] | None:
    """Mantel's (1966) test, with each failure at the inspection that found it. Its p-value is for large samples.

    None where the test has no information, or where intervals overlap, so that the order of failures is unknown.
    """
    lower, upper, _ = on_inspections(data)
    failed = data.failed
    found = np.unique(upper[failed])
    if (found.searchsorted(upper[failed]) > found.searchsorted(lower[failed], "right")).any():
        return None
    ages, place = np.unique(np.where(upper < inf, upper, lower), return_inverse=True)
    members = [data.weight * (data.group == name) for name in data.groups]
    at_risk = np.array([np.bincount(place, own)[::-1].cumsum()[::-1] for own in members]).reshape(-1, ages.size)
    failing = np.array([np.bincount(place, own * failed) for own in members]).reshape(-1, ages.size)
    used = at_risk.sum(axis=0) > 1
    at_risk, failing = at_risk[:, used], failing[:, used]
    cells, failures = at_risk.sum(axis=0), failing.sum(axis=0)
    share = at_risk / cells
    excess = (failing - share * failures).sum(axis=1)
    spread = share * failures * (cells - failures) / (cells - 1)
    covariance = np.diag(spread.sum(axis=1)) - spread @ share.T
    degrees = int(np.linalg.matrix_rank(covariance, tol=1e-9)) if covariance.size else 0
    if not degrees:
        return None
    statistic = float(excess @ np.linalg.pinv(covariance, rcond=1e-9) @ excess)
    return {"statistic": statistic, "degrees": degrees, "p_value": float(chdtrc(degrees, statistic))}
