"""The paper's way to lifetimes: where each cell's stretched exponential meets the level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from analysis.answer.cells import life_name
from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.answer.result import Answer, Basis, Comparison, GroupAnswer
from analysis.cell.stretched import FAR, fit_stretched
from analysis.estimate import Estimate
from analysis.lifetime.sample import UNGROUPED, Lifetimes
from analysis.paths.history import CellHistory

# A curve's own error is ignored. With a median this many times the length of the test, it outweighs the cells' scatter.
TOO_FAR_TO_TEST = 2.0


@dataclass(frozen=True)
class StretchedLives:
    """In `data` every curve's lifetime is a failure. `answer` counts only the failures that were seen."""

    data: Lifetimes
    answer: Answer
    notes: list[str]


def stretched_lives(cells: Sequence[CellHistory], level: float, *, under_way: bool = False) -> StretchedLives:
    """A cell whose curve never reaches the level counts as it was observed."""
    lives = {cell: life_h for cell in cells if (life_h := _life_h(cell, level))}
    ends = [(lives[cell],) * 2 if cell in lives else (cell.lower_h, cell.upper_h or inf) for cell in cells]
    names = [cell.group or UNGROUPED for cell in cells]
    lower, upper = np.array(ends).T
    data = Lifetimes.intervals(lower, upper, group=names if len(set(names)) > 1 else None)

    notes = ["The lifetimes are those of stretched exponentials, taken as exact. No interval doubts them."]
    if observed := [cell.name for cell in cells if cell not in lives]:
        notes.append(f"No such curve reaches the level, so these count as observed: {', '.join(observed)}.")
    if far := [cell.name for cell, life_h in lives.items() if life_h > FAR * np.max(cell.age_h)]:
        notes.append(f"These lie beyond ten times the length of the test: {', '.join(far)}.")

    answer = answer_from_lifetimes(data, under_way=under_way)
    groups = [
        _as_seen(group, [cell for cell, name in zip(cells, names, strict=True) if group.name in (name, None)], lives)
        for group in answer.groups
    ]
    untested = {group.name for group in groups if _is_too_far(group)}
    comparisons = tuple(
        _untested(each) if {each.group, each.reference} & untested else each for each in answer.comparisons
    )
    cautions = list(answer.notes)
    if any(group.extrapolated for group in groups):
        cautions.append("Extrapolated lifetimes are no failures, and the intervals leave out the error of the curves.")
    if comparisons and untested:
        cautions.append(
            "No difference is tested for a median beyond twice the length of the test; t80 and status allow for that."
        )
    answer = replace(
        answer, groups=tuple(groups), comparisons=comparisons, life=life_name(level), notes=tuple(cautions)
    )
    return StretchedLives(data, answer, notes)


def _life_h(cell: CellHistory, level: float) -> float | None:
    curve = fit_stretched(cell.age_h, cell.efficiency, level) if np.size(cell.age_h) else None
    return curve.t80_h if curve else None


def _as_seen(group: GroupAnswer, cells: list[CellHistory], lives: dict[CellHistory, float]) -> GroupAnswer:
    extrapolated = sum(cell in lives and not cell.failed for cell in cells)
    if not extrapolated:
        return group
    failures, tested_h = sum(cell.failed for cell in cells), max(cell.upper_h or cell.lower_h for cell in cells)
    return replace(group, failures=failures, basis=Basis.PATHS, tested=tested_h, extrapolated=extrapolated)


def _is_too_far(group: GroupAnswer) -> bool:
    median_h = group.median.value or group.median.lower or 0.0
    return bool(group.extrapolated) and median_h > TOO_FAR_TO_TEST * (group.tested or 0.0)


def _untested(comparison: Comparison) -> Comparison:
    return replace(comparison, life_ratio=Estimate(comparison.life_ratio.value, None, None), p_value=None)
