"""A value with its interval. Kept apart from the methods that make one, so that showing it needs no SciPy."""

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
