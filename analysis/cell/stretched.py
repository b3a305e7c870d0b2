"""The stretched exponential E(t) = A·exp(−(B·t)^β), and the T80 that it forecasts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from analysis.arrays import Array, saturating
from analysis.cell.t80 import checked_series, find_t80

FAR = 10.0  # forecasts beyond this many test lengths are flagged


@dataclass(frozen=True)
class Stretched:
    """`b` is per hour, and t counts from `origin_h`: the peak, if the cell improved first.

    `t80_h` and its 95 % interval count from time zero. They are fitted, and never an observed failure.
    """

    a: float
    b: float
    beta: float
    origin_h: float
    rmse: float
    adjusted_r2: float
    t80_h: float | None
    t80_lower_h: float | None
    t80_upper_h: float | None
    forecast: bool
    note: str = ""

    def at(self, time_h: ArrayLike) -> Array:
        since = np.maximum(np.asarray(time_h, dtype=float) - self.origin_h, 0.0)
        return self.a * np.exp(-((self.b * since) ** self.beta))


@saturating
def fit_stretched(
    time_h: ArrayLike, efficiency: ArrayLike, level: float = 0.8, window: int | None = None
) -> Stretched | None:
    """Fit E(t) = A·exp(−(B·t)^β) by least squares, and find where it crosses the level.

    Its interval holds only if the cell really decays in this way, with independent noise. For a forecast that allows
    for a burn-in and for other shapes, use `answer_of`.

    Parameters
    ----------
    time_h : array_like
        The cell's age at each reading, in hours.
    efficiency : array_like
        Efficiency or power, in any one unit.
    level : float
        The share of the efficiency at time zero that counts as failure.
    window : int, optional
        As in `find_t80`, which supplies the reference and the peak.

    Returns
    -------
    Stretched or None
        None for fewer than four readings, or a series that shows no decay.

    References
    ----------
    Williams and Watts (1970), Transactions of the Faraday Society 66, 80–85.

    Examples
    --------
    >>> import numpy as np
    >>> time_h = np.arange(0, 500, 10.0)
    >>> round(fit_stretched(time_h, 20 * 0.8 ** ((time_h / 900) ** 0.7)).t80_h)
    900
    """
    from scipy.optimize import least_squares

    times, e = checked_series(time_h, efficiency)
    lifetime = find_t80(times, e, level, window)
    origin = lifetime.peak_h or 0.0
    t, e = times[times >= origin] - origin, e[times >= origin]
    if t.size < 4 or t[-1] <= 0:
        return None
    span, log_t = float(t[-1]), np.log(np.where(t > 0, t / t[-1], 1e-300))

    def curve(x: Array) -> tuple[Array, Array]:
        """x is A, the log of the loss exponent at the last reading, and log β."""
        loss = np.exp(np.minimum(x[1] + np.exp(x[2]) * log_t, 6.5))
        shape = np.exp(-loss)
        slope = -x[0] * shape * loss
        return x[0] * shape, np.column_stack([shape, slope, slope * np.exp(x[2]) * log_t])

    found = least_squares(lambda x: curve(x)[0] - e, _start(log_t, e), jac=lambda x: curve(x)[1], method="lm")
    a, loss, beta = float(found.x[0]), float(found.x[1]), float(np.exp(found.x[2]))
    variance, total = 2 * found.cost / (t.size - 3), float(np.var(e, ddof=1))
    if not (found.success and a > 0 and 0.02 < beta < 50 and variance < total):
        return None
    b = float(np.exp(loss / beta)) / span
    if not 0 < b < np.inf:
        return None

    t80: list[float | None] = [None, None, None]
    depth = np.log(a / (level * lifetime.t80.reference))
    if depth > 0:
        log_t80 = (np.log(depth) - loss) / beta
        gradient = np.array([1 / (a * depth * beta), -1 / beta, -log_t80])
        error = np.sqrt(variance * gradient @ np.linalg.pinv(found.jac.T @ found.jac) @ gradient)
        bounds = span * np.exp(log_t80 + stdtrit(t.size - 3, 0.975) * error * np.array([0, -1, 1]))
        t80 = [origin + float(value) if value < 1e6 * span else None for value in bounds]
    notes = []
    if origin:
        notes.append(
            f"The cell improved first, which this curve cannot describe: fitted from the peak at {origin:.4g} h."
        )
    if depth > 0 and (t80[0] is None or t80[0] > FAR * times[-1]):
        notes.append("The forecast lies beyond ten times the length of the test.")
    rmse, forecast = float(np.sqrt(2 * found.cost / t.size)), lifetime.t80.upper_h is None
    return Stretched(a, b, beta, origin, rmse, 1 - variance / total, t80[0], t80[1], t80[2], forecast, " ".join(notes))


def _start(log_t: Array, e: Array) -> Array:
    """The line log(−log(E/A)) against log t."""
    a = 1.001 * float(np.quantile(e, 0.98) if e.size > 50 else e.max())
    usable = (log_t > -600) & (e > 0) & (e < a)
    if np.unique(log_t[usable]).size < 2:
        return np.array([a, -2.0, 0.0])
    slope, intercept = np.polyfit(log_t[usable], np.log(-np.log(e[usable] / a)), 1)
    return np.array([a, intercept, np.log(np.clip(slope, 0.2, 5.0))])
