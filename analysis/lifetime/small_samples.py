"""The likelihood ratio's distribution when there are few failures.

For a linear model of n normal log lives with p coefficients, the ratio's statistic for q of them is exactly
n·log(1 + q·F/(n − p)), with F on q and n − p degrees of freedom (Seber and Lee 2003, Linear Regression Analysis,
section 4.2). That tends to chi-square, which is far too sure at a dozen cells. With the number of failures for n it
also serves the other families, and censored samples.
"""

import numpy as np
from scipy.special import fdtrc, stdtrit


def critical_root(confidence: float, failures: float, coefficients: int) -> float:
    """The root of the statistic at the ends of an interval. `coefficients` counts all parameters but the shape."""
    n, free = _sizes(failures, coefficients)
    t = stdtrit(free, 0.5 + confidence / 2)
    return float(np.sqrt(n * np.log1p(t * t / free)))


def p_value(statistic: float, tested: int, failures: float, coefficients: int) -> float:
    """Of the hypothesis that `tested` of the fuller model's coefficients are zero."""
    n, free = _sizes(failures, coefficients)
    return float(fdtrc(tested, free, np.expm1(min(statistic / n, 700.0)) * free / tested))


def _sizes(failures: float, coefficients: int) -> tuple[float, float]:
    """Survivors can make a fit possible with no failure to spare. That counts as one degree of freedom."""
    free = max(failures - coefficients, 1.0)
    return free + coefficients, free
