"""The answer from cells' efficiency readings: what was measured, and the one rule by which groups are compared."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from analysis.answer.cautions import distant_forecasts, notes_on
from analysis.answer.counting import share_failed
from analysis.answer.levels import levels_seen
from analysis.answer.life_ratio import compare_lifetimes
from analysis.answer.lifetimes import group_from_lifetimes
from analysis.answer.result import UNKNOWN, Answer, Basis, Comparison, GroupAnswer, Per, RestsOn
from analysis.answer.retention import AtAge, common_age_h, is_set_aside, spread_of
from analysis.answer.trials import Labels, Pair
from analysis.arrays import saturating
from analysis.campaign.verdicts import CellState
from analysis.cell.t80 import FailureRule
from analysis.dataset import NO_READINGS, Cell, Cells
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes
from analysis.notebook import format_number
from analysis.paths.groups import MedianLife, enough_failures, median_life
from analysis.paths.history import CellHistory

Name = str | None
MOST_NAMED = 12  # excluded cells, in one sentence


@saturating
def answer_from_series(cells: Cells, retained_at_h: float | None = None) -> Answer:
    """Retention is given at one age for all groups: the one asked for, or the latest that half of each has reached."""
    rule, members = cells.rule or FailureRule(), counted_groups(cells)
    if not members:
        return Answer((), under_way=cells.under_way)
    histories = {name: [history_of(cells, cell) for cell in own] for name, own in members.items()}
    extrapolated = {name: median_life(own, rule.level) for name, own in histories.items()}
    on_paths = _on_paths(histories, extrapolated)
    age_h = retained_at_h or common_age_h(members.values())
    at_age = {name: AtAge.of(own, age_h) if age_h else None for name, own in members.items()}

    groups, notes = [], []
    for name, own in members.items():
        if median := on_paths.get(name):
            failures = sum(cell.failed for cell in own)
            group = GroupAnswer(name, len(own), failures, Basis.PATHS, median.estimate(), tested=median.tested_h)
        else:
            group, note = group_from_lifetimes(name, _lifetimes(cells, own))
            notes += [note] if note else []
        groups.append(_with_measurements(group, own, at_age[name], rule))

    reference, *others = members
    comparisons = []
    for name in others:
        ratio = None
        if name in on_paths or reference in on_paths:
            ours, theirs = extrapolated[name], extrapolated[reference]
            ratio = ours.over(theirs) if ours and theirs else UNKNOWN
        comparisons.append(compare(cells, name, reference, age_h, ratio))

    if retained_at_h and not all(at_age.values()):
        whose = "" if len(members) == 1 else " of " + " or ".join(str(name) for name in members if not at_age[name])
        notes.append(f"No cell{whose} was read at an age of {format_number(retained_at_h)} h, or only failed ones.")
    if doubted := [cell.name for cell in cells.counted if is_set_aside(cell)]:
        notes.append(f"The latest readings of {', '.join(doubted)} are in doubt, and do not count in the retention.")
    every = [cell for own in histories.values() for cell in own]
    notes += notes_on(every, [cell for name in on_paths for cell in histories[name]], rule.level)
    notes += distant_forecasts(groups)
    return Answer(tuple(groups), tuple(comparisons), "h", cells.under_way, notes=tuple(dict.fromkeys(notes)))


def rests_on(failed_of_both: float, failed_of_each: Iterable[float]) -> RestsOn:
    """The rule: by retention, until most of the cells have failed and a quarter of each group; then by lifetimes."""
    return RestsOn.LIFETIMES if failed_of_both > 0.5 and min(failed_of_each) >= 0.25 else RestsOn.RETENTION


@saturating
def compare(
    cells: Cells, group: Name, reference: Name, age_h: float | None, extrapolated: Estimate | None = None
) -> Comparison:
    """`rests_on` says which test counts. If that is the retention, the life ratio is the `extrapolated` one, if any."""
    ours, theirs = (counted_groups(cells)[name] for name in (group, reference))
    data = _lifetimes(cells, ours + theirs)
    data = replace(data, group=np.repeat([group or "", reference or ""], [len(ours), len(theirs)]))

    def by_lifetimes() -> Comparison:
        return compare_lifetimes(data, group or "", reference or "", batches_of(ours + theirs))

    found = [AtAge.of(own, age_h) if age_h else None for own in (ours, theirs)]
    by_retention = Comparison(group, reference, UNKNOWN, None, RestsOn.RETENTION)
    if found[0] and found[1]:
        pair = _pair(cells, found[0], found[1])
        difference = pair.difference(np.concatenate([found[0].percent, found[1].percent]))
        by_retention = replace(
            by_retention, p_value=difference.p_value, retained_difference=difference.estimate(), batches=pair.batches
        )
    if rests_on(share_failed(data), map(share_failed, data.by_group().values())) is RestsOn.RETENTION:
        return replace(by_retention, life_ratio=by_lifetimes().life_ratio if extrapolated is None else extrapolated)
    return replace(by_lifetimes(), retained_difference=by_retention.retained_difference)


def _pair(cells: Cells, ours: AtAge, theirs: AtAge) -> Pair:
    both = [*ours.cells, *theirs.cells]
    weight = np.concatenate([each.weight / each.weight.mean() for each in (ours, theirs)])
    return Pair(
        ours=np.arange(len(both)) < len(ours.cells),
        substrate=np.array([cells.substrate_of(cell) or "" for cell in both]),
        batch=batches_of(both),
        weight=weight,
        count=weight,
    )


def with_samples(answer: Answer, cells: Cells) -> Answer:
    """With each group's substrates, the cells that were excluded, and what was taken as a trial."""

    def counted(group: GroupAnswer) -> GroupAnswer:
        own = cells.groups.get(group.name) or cells.cells  # an answer may pool the groups
        substrates = {cell.substrate for cell in own if cell.has_lifetime and cell.substrate}
        return replace(group, substrates=len(substrates) or None, excluded=len(_excluded(own)))

    notes = list(answer.notes)
    if names := [cell.name for cell in _excluded(cells)]:
        more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        share = (cells.rule or FailureRule()).min_initial
        why = f" or under {100 * share:g} % of the group's median" if share else ""
        notes.insert(0, f"Excluded at time zero, as dead{why}: {', '.join(names[:MOST_NAMED])}{more}.")
    per = Per.SUBSTRATE if any(map(cells.substrate_of, cells.counted)) else Per.CELL
    return replace(answer, groups=tuple(map(counted, answer.groups)), per=per, notes=tuple(notes))


def counted_groups(cells: Cells) -> dict[Name, list[Cell]]:
    """The groups that have a cell with a lifetime, and those cells."""
    found = {name: [cell for cell in own if cell.has_lifetime] for name, own in cells.groups.items()}
    return {name: own for name, own in found.items() if own}


def batches_of(cells: Sequence[Cell]) -> Labels:
    """Where the batches themselves are the groups, there is nothing to tell apart."""
    if all(cell.batch == cell.attributes.get("group") for cell in cells):
        return np.full(len(cells), "")
    return np.array([cell.batch or "" for cell in cells])


def history_of(cells: Cells, cell: Cell) -> CellHistory:
    """As the path models take it. A path can be taken further only under the stress that made it."""
    course = NO_READINGS if cells.stress_changes else cell.course
    age_h, efficiency = course.age_h, course.efficiency
    if course and cell.initial and cell.initial_is_estimated:
        age_h, efficiency = np.append(0.0, age_h), np.append(cell.initial, efficiency)
    lifetime = cell.reference or 0.0, cell.lower_h, cell.upper_h
    return CellHistory(cell.name, cells.group_of(cell), age_h, efficiency, *lifetime, cells.substrate_of(cell))


def _excluded(cells: Iterable[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.state is CellState.EXCLUDED]


def _lifetimes(cells: Cells, own: Sequence[Cell]) -> Lifetimes:
    return cells.with_cells(own).lifetimes()


def _on_paths(
    histories: dict[Name, list[CellHistory]], medians: dict[Name, MedianLife | None]
) -> dict[Name, MedianLife]:
    """The groups whose median is extrapolated."""
    found = {name: median for name, median in medians.items() if median and not enough_failures(histories[name])}
    # Paths that do not fall are worth a bound only where it is compared with a life. Else the exact bound stands.
    return found if any(median and not median.at_least for median in medians.values()) else {}


def _with_measurements(group: GroupAnswer, own: list[Cell], at_age: AtAge | None, rule: FailureRule) -> GroupAnswer:
    initial = np.array([cell.initial for cell in own if cell.initial])
    levels, stabilised_levels = levels_seen(own, rule)
    return replace(
        group,
        initial=spread_of(initial) if initial.size else None,
        retained=at_age.retained() if at_age else None,
        levels=levels,
        stabilised_levels=stabilised_levels,
        loss=at_age.loss() if at_age else None,
    )
