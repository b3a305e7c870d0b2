"""A maximum-power-point tracker for cells that answer slowly. It is a set of pure functions on one frozen state.

Plain perturb-and-observe reads a perovskite cell before its ions have moved, and climbs the transient in place of the
power. This tracker first watches the cell settle, and then never reads sooner than that took. It takes three readings
on alternate sides of its best guess, so that a steady drift of light or cell cancels, and moves by Newton's step.
While that step is small, it slows down.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf

FIRST_READING_S = 0.25
WATCH_S = 256.0  # four time constants of the slowest cell that is provided for
SHORTEST_DWELL_S = 1.0
SLOWING = 4.0  # the factor by which the dwell grows or shrinks
DITHER = 0.01  # of Voc, to either side. It costs a good cell 0.15 % of its power.
SMALLEST_DITHER_V = 0.001
# A good cell loses (ΔV / Voc)² / (2 · PEAK_WIDTH) of its power. A poorer one's peak is wider, and is found later.
PEAK_WIDTH = 0.03
DAMPING = 0.7  # of Newton's step, so that noise is not followed in full
STRIDES = (2.0, 8.0)  # the longest move in dithers: at first, and after several in one direction
UNSTEADY = 0.03  # two readings at one voltage that differ by this share mean that the light changed in between
NO_CURRENT = 0.03  # of the last current that the cell delivered
NO_CURRENT_A = 1e-7
PROBE_S = 120.0  # between readings at 0 V, while the light may come back unannounced
BRIEF_S = 5.0  # an interruption as short as a poll's
RECOVERY = 20.0  # after a brief interruption, the next reading waits this many times its length

FAINT = 0.01  # of the current. After so large a step, a smaller transient is lost in noise, and does no harm.
LEFT_AFTER_TIME_CONSTANT = 0.37
TIME_CONSTANTS = 3  # leave 5 % of a transient


class TrackerPhase(StrEnum):
    WATCHING = "watching"  # the transient after open circuit
    CLIMBING = "climbing"
    PROBING = "probing"  # the cell delivers nothing, so it waits at 0 V, where no current is driven into it
    RETURNING = "returning"  # it delivered at 0 V: either the light is back, or its Voc has collapsed


@dataclass(frozen=True)
class TrackerState:
    """Apply `voltage_v`, read the cell at `due_s`, and pass that reading to `observe`. Times are in s on any clock."""

    voltage_v: float
    due_s: float
    best_v: float
    voc_v: float
    longest_dwell_s: float
    phase: TrackerPhase = TrackerPhase.WATCHING
    since_s: float = 0.0  # when the watch or the probing began
    transient: tuple[tuple[float, float], ...] = ()
    settle_s: float = SHORTEST_DWELL_S
    dwell_s: float = SHORTEST_DWELL_S
    side: int = 1  # of the first of three readings
    powers_w: tuple[float, ...] = ()
    stride: float = STRIDES[0]
    delivered_a: float = 0.0  # the last current that it delivered, counted positive
    probed_a: float = 0.0  # the same at 0 V
    on_peak: bool = False
    postponed: bool = False

    @property
    def dither_v(self) -> float:
        return max(DITHER * self.voc_v, SMALLEST_DITHER_V)


def start(
    vmp_v: float, voc_v: float, now_s: float, longest_dwell_s: float = 600.0, before: TrackerState | None = None
) -> TrackerState:
    """Begin to track, after a sweep or any other long spell at open circuit.

    Parameters
    ----------
    vmp_v, voc_v : float
        From the last sweep, in V. The tracker stays between 0 V and `voc_v`.
    now_s : float
        The time in s.
    longest_dwell_s : float
        The time between readings once the peak is found, unless the cell needs longer to settle.
    before : Tracker, optional
        The tracker that held this cell until the sweep. If it was on the peak, its voltage is kept: hysteresis
        can put a sweep's Vmpp far from the settled one.

    Returns
    -------
    Tracker

    Examples
    --------
    >>> tracker = start(0.9, 1.1, now_s=0.0)
    >>> tracker.voltage_v, tracker.due_s
    (0.9, 0.25)
    """
    voc_v = max(voc_v, 0.0)
    best_v = before.best_v if before and before.on_peak and before.best_v < voc_v else min(max(vmp_v, 0.0), voc_v)
    return TrackerState(best_v, now_s + FIRST_READING_S, best_v, voc_v, longest_dwell_s, since_s=now_s)


def observe(
    tracker: TrackerState, now_s: float, voltage_v: float, current_a: float, lit: bool | None = None
) -> TrackerState:
    """Take one reading into account, and choose the next voltage and time.

    Parameters
    ----------
    tracker : Tracker
    now_s : float
        The time in s, at or after `tracker.due_s`.
    voltage_v, current_a : float
        As measured, in V and A. A working cell's current is negative.
    lit : bool, optional
        Whether the lamp is known to shine. The tracker also finds darkness by itself.

    Returns
    -------
    Tracker

    References
    ----------
    Cimaroli et al., J. Mater. Chem. C (2017), doi:10.1039/C7TC03482B: why short dwells mislead on hysteretic cells.

    Examples
    --------
    >>> from math import exp
    >>> tracker = start(0.6, 1.1, now_s=0.0)
    >>> while tracker.due_s < 3600:
    ...     volts = tracker.voltage_v
    ...     tracker = observe(tracker, tracker.due_s, volts, 0.003 * (exp((volts - 1.1) / 0.04) - 1))
    >>> round(tracker.best_v, 2)
    0.97
    """
    tracker, delivered_a = replace(tracker, postponed=False), -current_a
    delivers = lit is not False and delivered_a > max(NO_CURRENT * tracker.delivered_a, NO_CURRENT_A)
    if tracker.phase is TrackerPhase.PROBING and now_s < tracker.since_s + 3 * tracker.settle_s:
        delivers &= delivered_a > tracker.delivered_a / 2  # after the step, a dark cell's ions give a weak current
    if not delivers:
        return _without_power(tracker, now_s, delivered_a, lit)
    if tracker.phase is TrackerPhase.WATCHING:
        return _watch(tracker, now_s, delivered_a)
    if tracker.phase is TrackerPhase.PROBING:
        due_s = now_s + 3 * tracker.settle_s  # so large a step leaves more of its transient
        return replace(
            tracker, phase=TrackerPhase.RETURNING, probed_a=delivered_a, voltage_v=tracker.best_v, due_s=due_s
        )
    if tracker.phase is TrackerPhase.RETURNING:
        # A watch that darkness has cut short is made again.
        return _next_reading(tracker, now_s) if tracker.delivered_a else resume(tracker, now_s, inf)
    tracker = replace(tracker, delivered_a=delivered_a)
    tracker = replace(tracker, powers_w=(*tracker.powers_w, voltage_v * delivered_a))
    return _next_reading(_move(tracker) if len(tracker.powers_w) == 3 else tracker, now_s)


def resume(tracker: TrackerState, now_s: float, open_s: float) -> TrackerState:
    """Go on after the cell has been at open circuit for `open_s` seconds, as during a poll or a pause.

    Examples
    --------
    >>> resume(start(0.9, 1.1, now_s=0.0), now_s=600.0, open_s=500.0).due_s
    600.25
    """
    if open_s > BRIEF_S:
        return replace(start(tracker.best_v, tracker.voc_v, now_s, tracker.longest_dwell_s), on_peak=tracker.on_peak)
    due_s = now_s + min(RECOVERY * open_s, tracker.settle_s)
    # Only once for each reading, or frequent polls would put it off for ever.
    return tracker if tracker.postponed or due_s <= tracker.due_s else replace(tracker, due_s=due_s, postponed=True)


def _watch(tracker: TrackerState, now_s: float, delivered_a: float) -> TrackerState:
    elapsed_s = now_s - tracker.since_s
    transient = (*tracker.transient, (elapsed_s, delivered_a))
    if elapsed_s < 0.75 * WATCH_S or len(transient) < 2:
        return replace(tracker, transient=transient, due_s=now_s + min(max(elapsed_s, FIRST_READING_S), WATCH_S))
    settle_s = min(max(settling_time_s(transient), SHORTEST_DWELL_S), 2 * WATCH_S)
    tracker = replace(tracker, transient=(), settle_s=settle_s, dwell_s=settle_s)
    return _next_reading(replace(tracker, delivered_a=delivered_a), now_s)


def _move(tracker: TrackerState) -> TrackerState:
    """Use three readings, of which the first and the last are on the same side."""
    first_w, middle_w, last_w = tracker.powers_w
    outer_w, mean_w = (first_w + last_w) / 2, (first_w + 2 * middle_w + last_w) / 4
    tracker, side, dither_v = replace(tracker, powers_w=(), side=-tracker.side), tracker.side, tracker.dither_v
    slower_s = max(min(SLOWING * tracker.dwell_s, tracker.longest_dwell_s), tracker.settle_s)
    if mean_w <= 0 or abs(first_w - last_w) > UNSTEADY * mean_w:
        return replace(tracker, dwell_s=slower_s)
    slope = side * (outer_w - middle_w) / (2 * dither_v * mean_w)  # the share of power gained for each volt
    wanted = DAMPING * PEAK_WIDTH * tracker.voc_v**2 * slope / dither_v  # in dithers
    # Far below the peak the slope is no steeper than 1/V, so Newton's step would be much too short.
    far_below = slope * tracker.best_v > 0.8
    on_peak = abs(wanted) < STRIDES[0] and not far_below
    moved = STRIDES[1] if far_below else min(max(wanted, -tracker.stride), tracker.stride)
    best_v = max(min(tracker.best_v + moved * dither_v, tracker.voc_v - dither_v), min(dither_v, tracker.voc_v))
    if on_peak or best_v == tracker.best_v:  # at a bound, hurrying would gain nothing
        return replace(tracker, best_v=best_v, on_peak=on_peak, stride=STRIDES[0], dwell_s=slower_s)
    quicker_s = max(tracker.dwell_s / SLOWING, tracker.settle_s)
    return replace(tracker, best_v=best_v, on_peak=False, stride=min(2 * tracker.stride, STRIDES[1]), dwell_s=quicker_s)


def _next_reading(tracker: TrackerState, now_s: float) -> TrackerState:
    side = -tracker.side if len(tracker.powers_w) == 1 else tracker.side
    voltage_v = min(max(tracker.best_v + side * tracker.dither_v, 0.0), tracker.voc_v)
    return replace(tracker, phase=TrackerPhase.CLIMBING, voltage_v=voltage_v, due_s=now_s + tracker.dwell_s)


def _without_power(tracker: TrackerState, now_s: float, delivered_a: float, lit: bool | None) -> TrackerState:
    """Either it is dark, the cell is dead, or Voc has fallen below the tracker. Readings at 0 V tell which."""
    if tracker.phase is not TrackerPhase.RETURNING or lit is False:
        wait_s = tracker.longest_dwell_s if lit is False else min(PROBE_S, tracker.longest_dwell_s)
        since_s = tracker.since_s if tracker.phase is TrackerPhase.PROBING else now_s
        tracker = replace(tracker, since_s=since_s, powers_w=(), transient=())
        return replace(tracker, phase=TrackerPhase.PROBING, voltage_v=0.0, due_s=now_s + wait_s)
    # The cell is lit, and still delivers nothing here. Go to the peak of the straight curve through both readings.
    zero_v = tracker.best_v * tracker.probed_a / (tracker.probed_a - min(delivered_a, 0.0))
    tracker = replace(tracker, best_v=zero_v / 2, on_peak=False, delivered_a=tracker.probed_a / 2)
    return _next_reading(replace(tracker, dwell_s=tracker.settle_s), now_s)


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
