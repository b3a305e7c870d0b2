"""How long a cell takes to settle after its voltage has been changed."""

from collections.abc import Sequence

FAINT = 0.01  # of the current. After so large a step, a smaller transient is lost in noise, and does no harm.
LEFT_AFTER_TIME_CONSTANT = 0.37
TIME_CONSTANTS = 3  # leave 5 % of a transient


def settling_time_s(readings: Sequence[tuple[float, float]]) -> float:
    """The time after a step by which nearly all of its transient has gone.

    Parameters
    ----------
    readings : sequence of (float, float)
        Seconds since the step and the current in A, in order of time. The last is taken as settled.

    Returns
    -------
    float
        Three time constants, in s. Zero if there is no transient to be seen.

    References
    ----------
    Rakocevic et al., Solar RRL (2019), doi:10.1002/solr.201800287: choose the delay from the measured transient.

    Examples
    --------
    >>> from math import exp
    >>> round(settling_time_s([(t, 1 + exp(-t / 7)) for t in (0.25, 1, 2, 4, 8, 16, 32, 64, 128)]))
    21
    """
    final_a = readings[-1][1]
    gaps = [abs(current_a - final_a) for _, current_a in readings]
    largest = max(gaps)
    if largest <= FAINT * abs(final_a):
        return 0.0
    # The last large gap counts, not the first small one: a transient may change its sign on the way.
    level = LEFT_AFTER_TIME_CONSTANT * largest
    last = max(place for place, gap in enumerate(gaps) if gap > level)
    before_s, after_s = readings[last][0], readings[last + 1][0]
    crossed_s = before_s + (after_s - before_s) * (gaps[last] - level) / (gaps[last] - gaps[last + 1])
    return TIME_CONSTANTS * (crossed_s - readings[0][0])
