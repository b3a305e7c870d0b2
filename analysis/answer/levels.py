"""T95, T90 and T80 as they were seen, and the same against the efficiency after a burn-in or a rise."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from statistics import median_high

import numpy as np

from analysis.answer.counting import halfway
from analysis.answer.retention import is_set_aside
from analysis.cell.t80 import Crossing, FailureRule, LifeFinder, Path
from analysis.dataset import Cell
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes
from analysis.paths.history import FEWEST_POINTS

PERCENTS = (95, 90, 80)
STABILISED_PERCENTS = (95, 80)  # those that ISOS names
OWN_REFERENCE = 0.03  # a peak, or the end of a burn-in, must lie this far from the start to be a reference

Levels = dict[str, Estimate]


def levels_seen(cells: Sequence[Cell], rule: FailureRule) -> tuple[Levels, Levels]:
    """Of one group: against the efficiency at time zero, and against the stabilised one if most cells have one."""
    paths = {cell: _as_far_as_trusted(cell, path) for cell in cells if isinstance(path := cell.path(rule.window), Path)}
    if not paths:
        return {}, {}
    at_start = "initial" if rule.reference == "peak" else rule.reference

    def finder(percent: int, reference: str) -> LifeFinder:
        return LifeFinder(list(paths.values()), replace(rule, level=percent / 100, reference=reference))

    def crossings(percent: int) -> list[Crossing]:
        if (percent / 100, at_start) == (rule.level, rule.reference):  # the verdicts stand, with all that a rig knew
            return [Crossing(cell.reference or 0.0, cell.lower_h, cell.upper_h, cell.t80_h) for cell in paths]
        return list(map(finder(percent, at_start).crossing, paths.values()))

    levels = {str(percent): _median_seen(crossings(percent)) for percent in PERCENTS}
    peaks = finder(80, "peak")
    risen = [peaks.references(path, "peak")[-1] > (1 + OWN_REFERENCE) * path.initial for path in paths.values()]
    burnt_in = [_after_burn_in(path) for path in paths.values()]
    if 2 * sum(risen) > len(paths):
        reference, stabilised = "peak", list(paths.values())
    elif 2 * sum(path is not None for path in burnt_in) > len(paths):
        reference, stabilised = "initial", [new or old for new, old in zip(burnt_in, paths.values(), strict=True)]
    else:
        return levels, {}
    return levels, {
        str(percent): _median_seen(list(map(finder(percent, reference).crossing, stabilised)))
        for percent in STABILISED_PERCENTS
    }


def _as_far_as_trusted(cell: Cell, path: Path) -> Path:
    if not is_set_aside(cell):
        return path
    count = max(int(path.age_h.searchsorted(cell.lower_h, side="right")), 1)
    return replace(path, age_h=path.age_h[:count], efficiency=path.efficiency[:count], window=min(path.window, count))


def _after_burn_in(path: Path) -> Path | None:
    """With ISOS's reference: the line through the later decay, taken back to time zero. None without a burn-in.

    The later decay is the last half of the time for which the cell kept half of its efficiency.
    """
    working = path.efficiency > path.initial / 2
    later = working & (path.age_h >= path.age_h[working].max(initial=0.0) / 2)
    if working.sum() < FEWEST_POINTS or not np.ptp(path.age_h[later]):
        return None
    age_h, share = path.age_h[later], path.efficiency[later] / path.initial
    # A plain exponential decay bends too, so a burn-in must show in the logarithms.
    centred = age_h - age_h.mean()
    at_time_zero = 1 / age_h.size - age_h.mean() * centred / (centred @ centred)  # the weights of least squares
    logs_start, start = float(at_time_zero @ np.log(share)), float(at_time_zero @ share)
    return replace(path, initial=start * path.initial) if logs_start < -OWN_REFERENCE and start > 0 else None


def _median_seen(crossings: Sequence[Crossing]) -> Estimate:
    """Kaplan and Meier's, between the readings around it. Until it is seen, the age that half of the cells outlived."""
    lower = np.array([each.lower_h for each in crossings])
    upper = np.array([inf if each.upper_h is None else each.upper_h for each in crossings])
    data = Lifetimes(lower, upper, np.ones(lower.size))
    times = np.array([each.time_h or each.upper_h or 0.0 for each in crossings]).clip(lower, upper)
    if halfway(data, upper)[1] == inf:
        return Estimate(None, median_high(lower.tolist()) or None, None)
    value, earliest, latest = (
        min(sum(halfway(data, ages)) / 2, upper[upper < inf].max()) for ages in (times, lower, upper)
    )
    return Estimate(float(value), float(min(earliest, value)), float(max(latest, value)))
