"""An accelerated test from efficiency paths: a median life under each stress, and a life–stress law through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy.special import chdtrc, ndtri

from analysis.answer.cautions import notes_on
from analysis.answer.result import UNKNOWN, Answer, Basis, Comparison, GroupAnswer, Per
from analysis.arrays import Array, saturating
from analysis.cell.t80 import FailureRule
from analysis.errors import InputError, unknown
from analysis.estimate import Estimate
from analysis.paths.groups import MedianLife, Span, enough_failures, median_life, weighted_sum
from analysis.paths.history import CellHistory, check_level
from analysis.stress.law import BOLTZMANN_EV_K, ZERO_C_K, check_kelvin

LAWS = ("arrhenius", "power")
# Cells this close, as a share, are one batch: 2 K, or 3 % of a stress.
SAME_STRESS = {"arrhenius": 0.006, "power": 0.03}
POOR_FIT = 0.01  # the p-value under which the medians are said not to follow the law


@dataclass(frozen=True)
class Batch:
    """The cells of one group under one stress, and their median life in hours: by themselves, and by the law."""

    group: str | None
    stress: float
    n: int
    failures: int
    median: Estimate
    fitted_h: float | None


@dataclass(frozen=True)
class AcceleratedPaths:
    """What `accelerated_paths` finds.

    Parameters
    ----------
    answer : Answer
        At the use stress.
    slopes : dict of Estimate
        For each group, the activation energy in eV, or the exponent of the power law.
    batches : list of Batch
        Each has `group`, `stress`, `n`, `failures`, its own `median` and the law's `fitted_h`.
    """

    answer: Answer
    slopes: dict[str | None, Estimate]
    batches: list[Batch]


@dataclass(frozen=True, eq=False)
class _Batch:
    """`distance` is 1/kT, or −log(stress), counted from the use stress. Life is log-linear in it."""

    group: str | None
    stress: float
    distance: float
    cells: list[CellHistory]
    median: MedianLife | None


@dataclass(frozen=True, eq=False)
class _Line:
    """One group's line. The log median at the use stress, and the slope, are these weighted sums of the log medians.

    `widening` is Birge's ratio, which is over one where the medians stray from the line.
    """

    at_use: Array
    slope: Array
    medians: list[MedianLife]
    widening: float

    def span(self, factors: Array) -> Span:
        found = weighted_sum(factors, self.medians)
        return Span(found.value, found.below * self.widening, found.above * self.widening)

    def life_at(self, distance: float) -> Estimate:
        return self.span(self.at_use + self.slope * distance).exponential()


@saturating
def accelerated_paths(
    cells: Sequence[CellHistory],
    stresses: Sequence[float],
    use: float,
    level: float = 0.8,
    law: str = "arrhenius",
    *,
    under_way: bool = False,
) -> AcceleratedPaths:
    """Carry lifetimes from harsh conditions to those of use, where few cells or none have failed.

    Parameters
    ----------
    cells : sequence of CellHistory
    stresses : sequence of float
        The constant stress of each cell. Temperatures are in kelvin.
    use : float
        The stress at which the answer is wanted.
    level : float
        The share of the reference efficiency that counts as failure.
    law : {"arrhenius", "power"}
        Life is proportional to exp(Ea/kT), or to stress^−exponent.
    under_way : bool
        As in `answer_from_cells`.

    Returns
    -------
    AcceleratedPaths

    References
    ----------
    Meeker, Escobar and Lu (1998), Technometrics 40, 89–99. This is the two-stage form of their analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from analysis import CellHistory
    >>> age_h = np.arange(0, 1001, 20.0)
    >>> lives = [1400, 1500, 1600, 4200, 4500, 4800]
    >>> cells = [CellHistory(str(life), None, age_h, 20 - 4 * age_h / life, 20.0, 1000.0, None) for life in lives]
    >>> found = accelerated_paths(cells, [358.15] * 3 + [338.15] * 3, use=298.15)
    >>> round(found.answer.ea_ev.value, 1)
    0.6
    """
    check_level(level)
    if law not in LAWS:
        raise unknown("law for paths", law, LAWS)
    if len(cells) != len(stresses) or not all(0 < stress < inf for stress in (*stresses, use)):
        raise InputError("each cell needs a positive stress, and temperatures must be above absolute zero")
    if law == "arrhenius":
        check_kelvin([*stresses, use])
    groups = _by_group(cells)
    if not groups:
        raise InputError("no cell has a lifetime: there are none, or all were dead from the start")
    batches = _batches(groups, dict(zip(cells, stresses, strict=True)), use, level, law)
    lines, notes = _lines([batch for batch in batches if batch.median and not batch.median.at_least])
    notes += _outlasting(batches, lines, law)

    answers = [_at_use(name, [batch for batch in batches if batch.group == name], lines.get(name)) for name in groups]
    comparisons = [_compare(name, answers[0].name, lines, batches) for name in list(groups)[1:]]
    slopes = dict.fromkeys(groups, UNKNOWN) | {name: line.span(line.slope).estimate() for name, line in lines.items()}
    if any(slope.value is not None and (slope.lower or 0.0) <= 0 for slope in slopes.values()):
        notes.insert(0, "The data do not show that the stress shortens life.")
    answers = [
        replace(group, ea_ev=slopes[group.name]) if law == "arrhenius" else replace(group, exponent=slopes[group.name])
        for group in answers
    ]
    notes += notes_on(
        cells, [cell for each in batches if not enough_failures(each.cells) for cell in each.cells], level
    )
    answer = Answer(
        tuple(answers),
        tuple(comparisons),
        under_way=under_way,
        life=FailureRule(level).life_name,
        condition=stress_in_words(use, law),
        notes=tuple(notes),
        per=Per.SUBSTRATE if any(cell.substrate for cell in cells) else Per.CELL,
        ea_ev=slopes[answers[0].name] if law == "arrhenius" else None,
    )
    return AcceleratedPaths(answer, slopes, [_summary(batch, lines.get(batch.group)) for batch in batches])


def stress_in_words(stress: float, law: str) -> str:
    return f"{stress - ZERO_C_K:.4g} °C" if law == "arrhenius" else f"a stress of {stress:.4g}"


def _by_group(cells: Sequence[CellHistory]) -> dict[str | None, list[CellHistory]]:
    """In order of appearance. A cell that was dead from the start has no lifetime, and is left out."""
    groups: dict[str | None, list[CellHistory]] = {}
    for cell in cells:
        if cell.upper_h != 0:
            groups.setdefault(cell.group or None, []).append(cell)
    return groups


def _batches(
    groups: dict[str | None, list[CellHistory]], stress_of: dict[CellHistory, float], use: float, level: float, law: str
) -> list[_Batch]:
    parts: list[list[CellHistory]] = []
    for own in groups.values():
        mildest = 0.0
        for cell in sorted(own, key=stress_of.__getitem__):
            if stress_of[cell] > mildest * (1 + SAME_STRESS[law]):
                mildest = stress_of[cell]
                parts.append([])
            parts[-1].append(cell)
    if len(parts) == len(groups):
        whose = " of a group" if len(groups) > 1 else ""
        raise InputError(f"all cells{whose} had the same stress, and an accelerated test needs two stresses or more")
    batches = []
    for part in parts:
        stress = float(np.median([stress_of[cell] for cell in part]))
        distance = (1 / stress - 1 / use) / BOLTZMANN_EV_K if law == "arrhenius" else float(np.log(use / stress))
        batches.append(_Batch(part[0].group or None, stress, distance, part, median_life(part, level)))
    return batches


def _lines(batches: list[_Batch]) -> tuple[dict[str | None, _Line], list[str]]:
    """Weighted least squares through the batches' medians. Each group has its own slope if it can."""
    names = list(dict.fromkeys(batch.group for batch in batches))
    member = np.array([[batch.group == name for name in names] for batch in batches], dtype=float)
    if len(batches) == len(names):
        return {}, ["The law needs lives under two stresses, and fewer show a lasting fall. A longer test may help."]
    own_slopes = bool((member.sum(axis=0) > 1).all())
    distance = np.array([[batch.distance] for batch in batches])
    design = np.hstack([member, member * distance if own_slopes else distance])
    medians = [batch.median.lognormal() for batch in batches if batch.median]
    spans = [weighted_sum(alone, medians) for alone in np.eye(len(medians))]
    errors = np.array([span.below + span.above for span in spans]) / (2 * ndtri(0.975))
    weighted = bool(((errors > 0) & (errors < inf)).all())
    weight = 1 / errors if weighted else np.ones(errors.size)
    solver = np.linalg.pinv(design * weight[:, None]) * weight

    notes = [] if own_slopes else ["The groups are taken to share one slope, since not all have lives at two stresses."]
    widening, freedom = 1.0, design.shape[0] - design.shape[1]
    if weighted and freedom:
        logs = np.array([span.value for span in spans])
        misfit = float((((logs - design @ solver @ logs) * weight) ** 2).sum())
        widening = max(misfit / freedom, 1.0) ** 0.5
        if chdtrc(freedom, misfit) < POOR_FIT:
            notes.append("The medians do not follow the law, so the limits are widened, and may still mislead.")
    slopes = solver[len(names) :]
    return {name: _Line(solver[n], slopes[n * own_slopes], medians, widening) for n, name in enumerate(names)}, notes


def _outlasting(batches: list[_Batch], lines: dict[str | None, _Line], law: str) -> list[str]:
    """A batch that gives only a bound has no place on the line, but can contradict it."""
    notes = []
    for batch in batches:
        if batch.median and batch.median.at_least and (line := lines.get(batch.group)):
            fitted_h = line.life_at(batch.distance).value or inf
            verdict = "outlast what the law says" if (_least_h(batch) or 0.0) > fitted_h else "do not shape the law"
            whose = f" of {batch.group}" if batch.group else ""
            where = stress_in_words(batch.stress, law)
            notes.append(f"The cells{whose} at {where} fall too little for a forecast, and {verdict}.")
    return notes


def _at_use(name: str | None, batches: list[_Batch], line: _Line | None) -> GroupAnswer:
    cells = [cell for batch in batches for cell in batch.cells]
    failures, tested_h = sum(cell.failed for cell in cells), max(cell.lower_h for cell in cells)
    if line is None:
        # Whatever the law, life at the use stress is no shorter than under a harsher one.
        least_h = max((_least_h(batch) or 0.0 for batch in batches if batch.distance <= 1e-9), default=0.0)
        return GroupAnswer(name, len(cells), failures, Basis.BOUND, Estimate(None, least_h or None, None))
    return GroupAnswer(name, len(cells), failures, Basis.PATHS, line.life_at(0.0), tested=tested_h)


def _least_h(batch: _Batch) -> float | None:
    return batch.median.estimate().lower if batch.median else None


def _compare(
    name: str | None, reference: str | None, lines: dict[str | None, _Line], batches: list[_Batch]
) -> Comparison:
    """A forecast never decides that a recipe is better, so there is a test only if every median was seen."""
    if name not in lines or reference not in lines:
        return Comparison(name, reference, UNKNOWN, None)
    log_ratio = lines[name].span(lines[name].at_use - lines[reference].at_use)
    seen = all(enough_failures(batch.cells) for batch in batches if batch.group in (name, reference))
    return Comparison(name, reference, log_ratio.exponential(), log_ratio.p_value if seen else None)


def _summary(batch: _Batch, line: _Line | None) -> Batch:
    median = batch.median.estimate() if batch.median else UNKNOWN
    fitted_h = line.life_at(batch.distance).value if line else None
    return Batch(
        batch.group, batch.stress, len(batch.cells), sum(cell.failed for cell in batch.cells), median, fitted_h
    )
