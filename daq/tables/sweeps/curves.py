"""One I–V curve, and how curves are cut out of a column and put right."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.arrays import Array, Indices
from analysis.cell.iv import MIN_POINTS, OVERFLOW, IVMetrics, iv_metrics
from daq.tables.text.dates import StatedTime

TURN = 0.2  # of the voltage span; a meter's jitter at its current limit is far smaller
ZIGZAG = 1.1  # with noise, the way along a curve's points is this much longer than its fall


@dataclass(frozen=True, eq=False)
class SavedCurve:
    """Where the file has densities and no area, the current is that of 1 cm². `dated` hours count from 1970.

    `dark` is what its label says. `line` is where it starts, and `moment` is what its time was taken from.
    It `is_metered` if the file has a current with its unit, as a meter writes it, and no density.
    """

    name: str
    cell: str
    direction: str
    dark: bool
    voltage_v: Array
    current_a: Array
    area_cm2: float | None
    irradiance_mw_cm2: float
    hours: float | None = None
    dated: bool = False
    area_is_nominal: bool = False
    line: int = 0
    is_metered: bool = False
    moment: StatedTime | None = None
    attributes: dict[str, str] = field(default_factory=dict)

    @cached_property
    def metrics(self) -> IVMetrics:
        with np.errstate(all="ignore"):  # a file may hold any numbers at all
            return iv_metrics(self.voltage_v, self.current_a, self.area_cm2, self.irradiance_mw_cm2)


def sweeps_in(volts: Array) -> list[Indices]:
    """The stretches of rising or falling voltage. Two that meet share the turning point, unless it is repeated."""
    measured = volts[np.abs(volts) < OVERFLOW]
    if measured.size < MIN_POINTS or not np.ptp(measured):
        return []
    steps = np.diff(volts)
    if (steps > 0).all() or (steps < 0).all():
        return [np.arange(volts.size)]
    v, turn = volts.tolist(), TURN * float(np.ptp(measured))
    runs, start, extreme, sign = [], 0, 0, 0
    for at, value in enumerate(v):
        if not sign and abs(value - v[start]) > turn:
            sign = 1 if value > v[start] else -1
        if sign * (value - v[extreme]) > 0 or not sign:
            extreme = at
        elif sign * (v[extreme] - value) > turn:
            runs.append(np.arange(start, extreme + 1))
            start, extreme, sign = extreme + (v[extreme + 1] == v[extreme]), at, -sign
    return [run for run in (*runs, np.arange(start, len(v))) if run.size >= MIN_POINTS]


def is_one_curve(volts: Array, current: Array) -> bool:
    """Whether points in any order, as a box of resistors gives them, fall steadily from Isc to Voc."""
    if volts.size < MIN_POINTS or np.ptp(volts) < np.abs(volts).max() / 2:
        return False
    in_order = current[np.argsort(volts)]
    return bool(np.abs(np.diff(in_order)).sum() < ZIGZAG * abs(in_order[-1] - in_order[0]))


def with_sign_restored(volts: Array, current: Array) -> Array | None:
    """Of a curve that was saved as |I|, and so turns up again past Voc. None for any other curve."""
    if current.min() < 0 or not current.max() < OVERFLOW:
        return None
    low = int(current.argmin())
    if not 0 < low < current.size - 1:
        return None
    before, after = current[:low], current[low + 1 :]
    at_zero = current[np.abs(volts).argmin()]
    if current[low] > 0.5 * min(before.max(), after.max(), at_zero) or min(before.max(), after.max()) < 0.05 * at_zero:
        return None
    signed = np.r_[before, current[low], -after]
    # The smallest point lies on the side whose neighbour is nearer to zero.
    signed[low] *= 1 if before[-1] > after[0] else -1
    return signed


def runs_backwards(current: Array, sibling: Array) -> bool:
    """Whether a scan beside its sibling's voltages is listed from the other end, in the order in which it was taken."""
    if not max(np.abs(current).max(), np.abs(sibling).max()) < OVERFLOW:
        return False
    as_listed = min(np.abs(current - sibling).sum(), np.abs(current + sibling).sum())
    return bool(3 * np.abs(current[::-1] - sibling).sum() < as_listed)
