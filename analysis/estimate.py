"""Estimates and tests. They are kept apart from the methods that make them, so that showing them needs no SciPy."""

from dataclasses import dataclass

from analysis.notebook import format_number, html_table

UNBOUNDED = 1e12  # a bound this many times the estimate is reported as none


@dataclass(frozen=True)
class Estimate:
    """A value and its interval, in the unit of whatever was estimated.

    Parameters
    ----------
    value : float or None
        The estimate. None where the data give only a bound.
    lower, upper : float or None
        The ends of the interval, at 95 % unless another level was asked for. None where the data set no limit.

    Examples
    --------
    >>> from analysis import Estimate
    >>> Estimate(None, 1000.0, None).lower
    1000.0
    """

    value: float | None
    lower: float | None
    upper: float | None

    def _repr_html_(self) -> str:
        row = [format_number(x) for x in (self.value, self.lower, self.upper)]
        return html_table(["value", "lower", "upper"], [row])


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test. A small `p_value` speaks against the simpler model."""

    statistic: float
    degrees: int
    p_value: float


@dataclass(frozen=True)
class Credible:
    """`lower` and `upper` are equal-tailed. `entropy` is E[θ^−c]^(−1/c), for positive quantities.

    `mean` is None where a single draw would dominate it, as happens when the true mean is infinite.
    """

    mean: float | None
    median: float | None
    lower: float | None
    upper: float | None
    hpd_lower: float | None
    hpd_upper: float | None
    entropy: float | None
