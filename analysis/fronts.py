"""The released ways to an answer, as thin fronts to `analyse`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from analysis.analyse import analyse
from analysis.answer.result import Answer
from analysis.cell.t80 import FailureRule
from analysis.dataset import Cells
from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes
from analysis.options import Options
from analysis.paths.forecast import Forecast
from analysis.paths.history import CellHistory
from analysis.result import Result
from analysis.stress.law import Law


def answer_of(
    data: Lifetimes | Iterable[CellHistory], *, law: Law | None = None, level: float = 0.8, under_way: bool = False
) -> Answer:
    """How long the cells last, and whether one group lasts longer than the first.

    Groups are never pooled. From lifetimes, the Weibull, the lognormal and the form of PHC are averaged by their
    evidence, and the intervals hold for as few as four cells. With under two failures a group gets an exact bound,
    unless its cells' histories allow a forecast. Groups are compared by Student's t-test on their substrates: of the
    log lifetimes, or, for histories of which no more than half have failed, of the efficiency retained.

    Parameters
    ----------
    data : Lifetimes, or an iterable of CellHistory
        Failure times and survivors' ages, or each cell's efficiency against its age in hours.
    law : Law, optional
        For lifetimes at several stresses. The answer then holds at the law's use condition.
    level : float
        The share of its reference efficiency at which a cell has failed.
    under_way : bool
        The test goes on and will be looked at again, so the words ask for stronger evidence of a difference.

    Returns
    -------
    Answer
        The words in `text`; each group's median in the sample's unit, and the ratios between groups, at 95 %.

    References
    ----------
    Lawless (2003), Statistical Models and Methods for Lifetime Data, appendix E, for exact intervals.
    Hoeting, Madigan, Raftery and Volinsky (1999), Statistical Science 14, 382–417, for averaging over models.
    Clopper and Pearson (1934), Biometrika 26, 404–413, for the bound.

    Examples
    --------
    >>> from analysis import Lifetimes, answer_of
    >>> print(answer_of(Lifetimes.right_censored([1000] * 12, [False] * 12)).paragraphs[0])
    The median T80 is over 1,000 h: none of 12 cells failed, so at least 77.9 % survive 1,000 h (one-sided 95 %).
    >>> hours = [310, 420, 480, 560, 900, 1150, 1300, 1500]
    >>> answer = answer_of(Lifetimes.right_censored(hours, group=["control"] * 4 + ["treated"] * 4))
    >>> round(answer.comparisons[0].life_ratio.value, 1)
    2.8
    """
    rule = FailureRule(level)
    if isinstance(data, Lifetimes):
        # Without a law, the sample's covariates are not looked at.
        cells = Cells.from_lifetimes(data if law else replace(data, covariates={}), asked=law.covariates if law else ())
        return replace(analyse(replace(cells, under_way=under_way), Options(law=law)).answer, life=rule.life_name)
    histories = list(data)
    if not all(isinstance(cell, CellHistory) for cell in histories):
        raise InputError("an answer needs Lifetimes, such as Lifetimes.right_censored(hours), or a list of CellHistory")
    if law:
        raise InputError("a law applies to Lifetimes; for histories at several stresses, use accelerated_paths")
    return _analysed(histories, level, under_way).answer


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


def answer_from_cells(cells: Sequence[CellHistory], level: float = 0.8, *, under_way: bool = False) -> CellAnswers:
    """Give the answer for cells whose verdicts are known, and extrapolate each cell's lifetime.

    A median rests on lifetimes once more than half of the group, or ten cells, have failed. Until then it is
    extrapolated from the efficiencies. Where those do not fall, it is a bound.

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
    ...     CellHistory(f"cell {life}", None, age_h, 20 - 4 * age_h / life, 20.0, 1000.0, None)
    ...     for life in (1700, 1900, 2100, 2300)
    ... ]
    >>> found = answer_from_cells(cells)
    >>> round(found.forecasts["cell 1900"].estimate.value, -2)
    1900.0
    >>> round(found.answer.groups[0].median.value, -3)
    2000.0
    """
    result = _analysed(cells, level, under_way)
    return CellAnswers(
        result.answer, {cell.name: Forecast(cell.forecast, cell.forecast_reason) for cell in result.cells}
    )


def _analysed(histories: Sequence[CellHistory], level: float, under_way: bool) -> Result:
    return analyse(replace(Cells.of(histories), rule=FailureRule(level), under_way=under_way))
