"""The paper's way to lifetimes: where each cell's stretched exponential meets the level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.answer.result import Answer, Basis, Comparison, GroupAnswer, RestsOn
from analysis.cell.stretched import FAR, fit_stretched
from analysis.lifetime.sample import UNGROUPED, Lifetimes
from analysis.paths.history import CellHistory

NO_FAILURES = "Extrapolated lifetimes are no failures, and the intervals leave out the error of the curves."


@dataclass(frozen=True)
class StretchedLives:
    """In `data` every curve's lifetime is a failure. `answer` counts only the failures that were seen."""

    data: Lifetimes
    answer: Answer
    notes: list[str]


def stretched_lives(cells: Sequence[CellHistory], level: float, measured: Answer) -> StretchedLives:
    """The curves give the medians. What was `measured` stays, and still decides whether groups differ.

    A cell whose curve never reaches the level counts as it was observed.
    """
    lives = {cell: life_h for cell in cells if (life_h := _life_h(cell, level))}
    ends = [(lives[cell],) * 2 if cell in lives else (cell.lower_h, cell.upper_h or inf) for cell in cells]
    names = [cell.group or UNGROUPED for cell in cells]
    lower, upper = np.array(ends).T
    substrates = [cell.substrate for cell in cells]
    data = Lifetimes.intervals(lower, upper, group=names if len(set(names)) > 1 else None, cluster=substrates)

    notes = ["The lifetimes are those of stretched exponentials, taken as exact. No interval doubts them."]
    if observed := [cell.name for cell in cells if cell not in lives]:
        notes.append(f"No such curve reaches the level, so these count as observed: {', '.join(observed)}.")
    if far := [cell.name for cell, life_h in lives.items() if life_h > FAR * np.max(cell.age_h)]:
        notes.append(f"These lie beyond ten times the length of the test: {', '.join(far)}.")

    def with_median(group: GroupAnswer, by_curves: GroupAnswer) -> GroupAnswer:
        extrapolated = sum(cell.group == group.name and not cell.failed for cell in lives)
        basis = Basis.PATHS if extrapolated else by_curves.basis
        return replace(group, basis=basis, median=by_curves.median, survival=None, extrapolated=extrapolated)

    def with_ratio(comparison: Comparison, by_curves: Comparison) -> Comparison:
        is_seen = comparison.rests_on is RestsOn.LIFETIMES
        return comparison if is_seen else replace(comparison, life_ratio=by_curves.life_ratio)

    curves = answer_from_lifetimes(data)
    groups = tuple(map(with_median, measured.groups, curves.groups))
    comparisons = tuple(map(with_ratio, measured.comparisons, curves.comparisons))
    cautions = (*curves.notes, *([NO_FAILURES] if any(group.extrapolated for group in groups) else []))
    return StretchedLives(data, replace(measured, groups=groups, comparisons=comparisons, notes=cautions), notes)


def _life_h(cell: CellHistory, level: float) -> float | None:
    curve = fit_stretched(cell.age_h, cell.efficiency, level) if np.size(cell.age_h) else None
    return curve.t80_h if curve else None
