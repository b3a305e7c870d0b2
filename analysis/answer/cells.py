"""The answer from cells' efficiency readings, also when none has failed."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from analysis.answer.cautions import distant_forecasts, notes_on
from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.answer.result import UNKNOWN, Answer, Basis, Comparison, GroupAnswer
from analysis.arrays import saturating
from analysis.lifetime.sample import Lifetimes
from analysis.paths.forecast import Forecast, forecast_cells
from analysis.paths.groups import MedianLife, enough_failures, median_life
from analysis.paths.history import CellHistory, check_level

__all__ = ["CellAnswers", "CellHistory", "Forecast", "answer_from_cells"]

Groups = dict[str | None, list[CellHistory]]
Medians = dict[str | None, MedianLife | None]


@dataclass(frozen=True)
class CellAnswers:
    """What `answer_from_cells` finds.

    Parameters
    ----------
    answer : Answer
        Each group's median life, and the ratios between groups.
    forecasts : dict of Forecast
        For every cell, by name. Each has an `estimate` in hours, or None, and a `reason`.

    Examples
    --------
    >>> from analysis import answer_from_cells
    >>> answer_from_cells([]).forecasts
    {}
    """

    answer: Answer
    forecasts: dict[str, Forecast]


@saturating
def answer_from_cells(cells: Sequence[CellHistory], level: float = 0.8, *, under_way: bool = False) -> CellAnswers:
    """Forecast each cell's lifetime, and give each group's median life and the ratios between groups.

    A median rests on lifetimes once more than half of the group, or ten cells, have failed. Until then it rests on the
    paths of the efficiencies, with failed, withdrawn and suddenly dead cells all counted. Where no path falls, it is a
    bound.

    Parameters
    ----------
    cells : sequence of CellHistory
        The first cell's group is the reference for the ratios.
    level : float
        The share of the reference efficiency that counts as failure: 0.8 for T80.
    under_way : bool
        The test will be looked at again, so the words ask for stronger evidence of a difference.

    Returns
    -------
    CellAnswers
        Times are in hours, and intervals at 95 %.

    References
    ----------
    Lu and Meeker (1993), Technometrics 35, 161–174, for lifetimes from degradation paths.

    Examples
    --------
    >>> import numpy as np
    >>> from analysis import CellHistory
    >>> age_h = np.arange(0, 1001, 20.0)
    >>> cells = [
    ...     CellHistory(f"cell {life}", None, age_h, 20 * 0.8 ** (age_h / life), 20.0, 1000.0, None)
    ...     for life in (1700, 1900, 2100, 2300)
    ... ]
    >>> found = answer_from_cells(cells)
    >>> round(found.forecasts["cell 1900"].estimate.value, -2)
    1900.0
    >>> round(found.answer.groups[0].median.value, -3)
    2000.0
    """
    check_level(level)
    groups = by_group(cells)
    medians = {name: median_life(own, level) for name, own in groups.items()}
    on_paths = _on_paths(groups, medians)

    others = _from_lifetimes({name: own for name, own in groups.items() if name not in on_paths}, under_way)
    found = {group.name: group for group in others.groups}
    for name, median in on_paths.items():
        failures = sum(cell.failed for cell in groups[name])
        found[name] = GroupAnswer(
            name, len(groups[name]), failures, Basis.PATHS, median.estimate(), None, median.tested_h
        )

    comparisons = []
    reference = next(iter(groups), None)
    for name in list(groups)[1:]:
        if name in on_paths or reference in on_paths:
            comparisons.append(_compare(found[name], found[reference], medians))
        else:
            comparisons += [comparison for comparison in others.comparisons if comparison.group == name]
    notes = (*others.notes, *notes_on(cells, [cell for name in on_paths for cell in groups[name]], level))
    in_order = tuple(found[name] for name in groups)
    notes += tuple(distant_forecasts(in_order))
    answer = Answer(in_order, tuple(comparisons), "h", under_way, life_name(level), notes=notes)
    return CellAnswers(answer, forecast_cells(cells, level))


def life_name(level: float) -> str:
    return f"T{100 * level:.4g}"


def by_group(cells: Sequence[CellHistory]) -> Groups:
    """In order of appearance. A cell that was dead from the start has no lifetime, and is left out."""
    groups: Groups = {}
    for cell in cells:
        if cell.upper_h != 0:
            groups.setdefault(cell.group or None, []).append(cell)
    return groups


def _on_paths(groups: Groups, medians: Medians) -> dict[str | None, MedianLife]:
    """The groups whose answer rests on paths."""
    found = {name: median for name, median in medians.items() if median and not enough_failures(groups[name])}
    # Paths that do not fall are worth a bound only where it is compared with a life. Else the exact bound stands.
    return found if any(median and not median.at_least for median in medians.values()) else {}


def _from_lifetimes(groups: Groups, under_way: bool) -> Answer:
    if not groups:
        return Answer(())
    cells = [cell for own in groups.values() for cell in own]
    lower, upper = [cell.lower_h for cell in cells], [cell.upper_h or inf for cell in cells]
    data = Lifetimes.intervals(lower, upper, group=[cell.group or "" for cell in cells])
    return answer_from_lifetimes(data, under_way=under_way)


def _compare(group: GroupAnswer, reference: GroupAnswer, medians: Medians) -> Comparison:
    ours, theirs = medians[group.name], medians[reference.name]
    ratio, p_value = ours.over(theirs) if ours and theirs else (UNKNOWN, None)
    return Comparison(group.name, reference.name, ratio, p_value)
