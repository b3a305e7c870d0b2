"""The one judge: a pure function from all the evidence so far to a verdict on every cell."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Mask
from analysis.campaign.acts import Acts, Why
from analysis.campaign.evidence import OFF_RIG, Evidence, Indices, Rules
from analysis.campaign.failure import FailureFinder, Lifetime
from analysis.campaign.readings import ReadingTable, tabulate
from analysis.campaign.reference import References, find_references
from analysis.campaign.verdicts import LAMP_CAUSES, Cause, CellState, CellVerdict, Doubt, Readings, Step, Verdicts
from analysis.cell.t80 import Excluded, Path, find_lives, path_or_excluded, starts_too_low

CUT_OFF = (Cause.OPEN, Cause.CONTACT)
DEAD_AT_THE_START = (Cause.OPEN, "reversed", "shorted", "dark")
# A cell that shows one of these is there, and the rig or its settings are at fault. It is never lost by them.
NOT_THE_CELLS = (
    *LAMP_CAUSES,
    *(Cause.UNCERTAIN_LIGHT, Cause.TEMPERATURE, Cause.NOT_ISOLATED, Cause.SWAPPED),
    *(Cause.VOID, Cause.CLIPPED, Cause.SHORT_OF_MPP),
)


def judge(evidence: Evidence, rules: Rules, acts: Acts, is_over: bool = False) -> Verdicts:
    """`acts` tell which cells have left the rig, and in which round the plan counted each failure.

    In a campaign that `is_over`, no more readings will come.
    """
    on_rig = _while_on_the_rig(evidence, acts)
    if not on_rig.all():
        evidence = replace(evidence, visits=evidence.visits.where(on_rig))
    if not len(evidence.visits):
        nothing, empty = np.zeros(0, dtype=int), np.zeros(0)
        readings = Readings(nothing, nothing, nothing, empty, empty, empty, empty, nothing > 0, nothing.astype(object))
        found = Verdicts(tuple(CellVerdict(name) for name in evidence.names), readings)
    elif rules.imported:
        found = _as_read(evidence, rules)
    else:
        found = _judge_live(evidence.without_time_off(), rules, acts, is_over)
    readings = replace(found.readings, visit=np.flatnonzero(on_rig)[found.readings.visit])
    cells = (replace(cell, spells_off=evidence.spells_off.get(cell.name, ())) for cell in found.cells)
    return replace(found, readings=readings, cells=tuple(_with_departure(cell, acts) for cell in cells))


def _while_on_the_rig(evidence: Evidence, acts: Acts) -> Mask:
    """Only a replay under another plan has readings of a cell from after it left the test."""
    last_round = np.array([acts.left[name].round if name in acts.left else np.inf for name in evidence.names])
    visits = evidence.visits
    on_rig = visits.round <= last_round[visits.cell]
    on_rig[~visits.readable] &= visits.status[~visits.readable] != OFF_RIG
    return on_rig


def _with_departure(cell: CellVerdict, acts: Acts) -> CellVerdict:
    """A cell that has left keeps a failure or an exclusion. Otherwise it is censored."""
    if cell.name in acts.left and cell.state in (CellState.ACTIVE, CellState.LOST):
        return replace(cell, state=CellState.WITHDRAWN, reason=acts.left[cell.name].why)
    if acts.finished and cell.state == CellState.ACTIVE:  # its failure or loss was revised away after the end
        return replace(cell, state=CellState.WITHDRAWN, reason=Why.AT_THE_END)
    return cell


def _as_read(evidence: Evidence, rules: Rules) -> Verdicts:
    """Another rig's lamp and contacts cannot be questioned, so its readings go to the failure rule as they are."""
    visits, rule, void = evidence.visits, rules.failure_rule, evidence.voided()
    counts = visits.readable & np.isfinite(visits.efficiency) & ~void & (visits.status != "dark")
    by_cell = np.flatnonzero(counts)[np.argsort(visits.cell[counts], kind="stable")]
    of_each = np.split(by_cell, np.bincount(visits.cell[counts], minlength=len(evidence.names)).cumsum()[:-1])
    paths = [path_or_excluded(visits.age_h[own], visits.efficiency[own], rule.window) for own in of_each]
    lives = find_lives(paths, [evidence.groups.get(name) for name in evidence.names], rule)
    cells = []
    for name, own, path, life in zip(evidence.names, of_each, paths, lives, strict=True):
        cell = CellVerdict(name, initial=path.initial if isinstance(path, Path) else None)
        if isinstance(life, Excluded):
            cells.append(replace(cell, state=CellState.EXCLUDED, reason=life.reason))
            continue
        age_h, rounds = visits.age_h[own], visits.round[own]
        cell = replace(
            cell, age_h=float(age_h[-1]), efficiency=float(visits.efficiency[own[-1]]), reference=life.reference
        )
        cell = replace(cell, lower_h=life.lower_h, lower_round=int(rounds[age_h.searchsorted(life.lower_h)]))
        if life.in_doubt:
            cell = replace(cell, doubt=Doubt.DROPOUT)
        if life.upper_h is not None:
            cell = replace(cell, upper_h=life.upper_h, upper_round=int(rounds[age_h.searchsorted(life.upper_h)]))
            cell = replace(cell, state=CellState.FAILED, reason=rule.reason, t80_h=life.time_h)
        cells.append(cell)
    cause = np.where(void, Cause.VOID, np.where(counts, "", visits.status)).astype(object)
    every, ones = np.arange(len(visits)), np.ones(len(visits))
    readings = Readings(visits.round, visits.cell, every, visits.age_h, visits.efficiency, ones, ones, counts, cause)
    return Verdicts(tuple(cells), readings)


def _judge_live(evidence: Evidence, rules: Rules, acts: Acts, is_over: bool) -> Verdicts:
    table = tabulate(evidence.closed() if is_over else evidence, rules)
    references = find_references(evidence, table)
    finder = FailureFinder(evidence, table, references, rules)
    shared_fault = _shared_faults(table)
    too_low = _start_too_low(evidence, references, rules)
    cells = []
    for index, name in enumerate(evidence.names):
        cell = _as_last_seen(name, index, evidence, table, references, shared_fault, rules)
        if references.round[index] < 0:
            cells.append(_without_reference(cell, index, evidence, table, rules))
            continue
        if too_low[index]:
            reason = f"it started at {cell.initial:.3g} %, under {rules.min_initial:.0%} of its group's median"
            cells.append(replace(cell, state=CellState.EXCLUDED, reason=reason))
            continue
        lifetime = finder.lifetime(index, is_counted=name in acts.failed_in)
        cell = _with_lifetime(cell, lifetime, is_closed=name in acts.left or is_over)
        cell = replace(cell, step=_open_step(cell, index, evidence, table, lifetime))
        cells.append(_with_state(cell, index, evidence, table, rules))

    rounds, columns = np.nonzero(table.visit >= 0)
    age_h = table.age_h[rounds, columns] - references.zero_h[columns]
    age_h[rounds == 0] = 0.0  # the first round is time zero, however long it took
    at = rounds, columns
    readings = Readings(
        round=rounds,
        cell=columns,
        visit=table.visit[at],
        age_h=age_h,
        efficiency=finder.efficiency[at],
        suns=table.suns[at],
        response=table.response[at],
        counts=table.counts[at],
        cause=table.cause[at],
    )
    blind = not table.counts[-1].any()
    return Verdicts(tuple(cells), readings, table.light.latest, references.repeat_noise, blind, bool(shared_fault[-1]))


def _start_too_low(evidence: Evidence, references: References, rules: Rules) -> Mask:
    """Each cell is set beside those that had started by its time zero, so that a later batch changes nothing."""
    groups = [evidence.groups.get(name) for name in evidence.names]
    measured = np.where(references.estimated, np.nan, references.efficiency)
    too_low = np.zeros(measured.size, dtype=bool)
    for round_ in np.unique(references.round):
        so_far = np.where(references.round <= round_, measured, np.nan)
        too_low |= (references.round == round_) & starts_too_low(so_far, groups, rules.min_initial)
    return too_low


def _shared_faults(table: ReadingTable) -> Mask:
    """The rounds in which several cells were cut off, and none could be read: that is one lead, not many pins."""
    blind = ~table.working.any(axis=1)
    found = np.zeros(blind.size, dtype=bool)
    found[blind] = sum((table.cause[blind] == cause).sum(axis=1) for cause in CUT_OFF) >= 2
    return found


def _as_last_seen(
    name: str,
    index: int,
    evidence: Evidence,
    table: ReadingTable,
    references: References,
    shared_fault: Mask,
    rules: Rules,
) -> CellVerdict:
    cell = CellVerdict(name, zero_h=float(references.zero_h[index]))
    visited = np.flatnonzero(table.visit[:, index] >= 0)
    if not visited.size:
        return cell
    last = visited[-1]
    has_reference = references.round[index] >= 0
    read = np.flatnonzero(table.counts[:, index]) if has_reference else visited[:0]
    unread = visited[visited > read[-1]] if read.size else visited
    missed = unread[_are_own_misses(table, unread, index) & ~shared_fault[unread]]
    if len(missed) >= rules.lost_after:
        lost_round = int(missed[rules.lost_after - 1])
        lost_h = float(table.age_h[lost_round, index] - references.zero_h[index])
        cell = replace(cell, lost_h=lost_h, lost_round=lost_round)
    cell = replace(
        cell,
        age_h=float(table.age_h[last, index] - references.zero_h[index]) if last else 0.0,
        efficiency=float(table.efficiency[last, index]) if has_reference and table.counts[last, index] else None,
        cause=str(table.cause[last, index]),
        misses=len(missed),
    )
    if not has_reference:
        return cell
    visits, visit = evidence.visits, table.visit[np.flatnonzero(table.working[:, index])[-1], index]
    initial, is_estimated = float(references.efficiency[index]), bool(references.estimated[index])
    return replace(
        cell,
        efficiency=initial if last == references.round[index] and not is_estimated else cell.efficiency,
        initial=initial,
        initial_is_estimated=is_estimated,
        jsc_ma_cm2=_known(visits.jsc_ma_cm2[visit]),
        voc_v=_known(visits.voc_v[visit]),
        vmp_v=_known(visits.vmp_v[visit]),
    )


def _are_own_misses(table: ReadingTable, rounds: Indices, index: int) -> Mask:
    """A fault of an instrument counts against a cell only if other cells were read in that round."""
    causes = table.cause[rounds, index]
    is_own = np.array([cause in (*CUT_OFF, "reversed") for cause in causes], dtype=bool)
    may_be_own = np.array([cause not in NOT_THE_CELLS for cause in causes], dtype=bool)
    return is_own | (may_be_own & table.working[rounds].any(axis=1))


def _without_reference(
    cell: CellVerdict, index: int, evidence: Evidence, table: ReadingTable, rules: Rules
) -> CellVerdict:
    visited = np.flatnonzero(table.visit[:, index] >= 0)
    if not visited.size:
        return cell
    causes = [table.cause[at, index] or evidence.visits.status[table.visit[at, index]] for at in visited]
    cell = replace(cell, cause=str(causes[-1]))
    rig_works = [table.working[at].any() for at in visited]
    dead = [cause for cause, works in zip(causes, rig_works, strict=True) if works and cause in DEAD_AT_THE_START]
    if dead or cell.misses >= rules.lost_after:
        reason = f"no usable reading at the start: {(dead or causes)[-1]}"
        return replace(cell, state=CellState.EXCLUDED, reason=reason)
    return cell


def _with_lifetime(cell: CellVerdict, lifetime: Lifetime, is_closed: bool) -> CellVerdict:
    cell = replace(cell, reference=lifetime.reference, lower_h=lifetime.lower_h, lower_round=lifetime.lower_round)
    # Where no more readings will come, the best guess stands. Censoring every cell that is in doubt would favour
    # long lives, since it is the failing ones that are.
    doubt = None if is_closed and lifetime.doubt in (Doubt.NOISE, Doubt.UNCONFIRMED, Doubt.STEP) else lifetime.doubt
    if doubt or lifetime.upper_h is None:
        return replace(cell, doubt=doubt)
    return replace(cell, upper_h=lifetime.upper_h, upper_round=lifetime.upper_round, t80_h=lifetime.t80_h)


def _open_step(
    cell: CellVerdict, index: int, evidence: Evidence, table: ReadingTable, lifetime: Lifetime
) -> Step | None:
    """The step to ask about: one that stands in the last reading on which the cell's lifetime rests."""
    visited = np.flatnonzero(table.visit[:, index] >= 0)
    last = visited[-1] if cell.upper_round is None else cell.upper_round

    def just_before(round_: int) -> float:
        """Half-way between two readings, so that the time may be rounded."""
        around = visited[visited <= round_][-2:]
        return float(evidence.visits.time_h[table.visit[around, index]].mean())

    def began(stands: Mask) -> float:
        return just_before(np.flatnonzero(~stands[:last])[-1] + 1)

    if table.partner[last, index] >= 0:
        partner = evidence.names[table.partner[last, index]]
        return Step(Doubt.SWAP, began(table.partner[:, index] >= 0), partner=partner)
    if table.light_step[last, index] != 1:
        return Step(Doubt.LIGHT, began(table.light_step[:, index] != 1), float(table.light_step[last, index]))
    if cell.doubt == Doubt.STEP and lifetime.step_round is not None:
        return Step(Doubt.STEP, just_before(lifetime.step_round))
    return None


def _with_state(cell: CellVerdict, index: int, evidence: Evidence, table: ReadingTable, rules: Rules) -> CellVerdict:
    if cell.upper_round is not None:
        status = evidence.visits.status[table.visit[cell.upper_round, index]]
        reason = {
            "shorted": "shorted",
            "dark": "conducts, but gives no photocurrent under a good lamp",
        }.get(status, rules.failure_rule.reason)
        if table.cause[cell.upper_round, index] == Cause.CONTACT:
            reason += ", at a time that a doubtful contact leaves uncertain"
        return replace(cell, state=CellState.FAILED, reason=reason)
    if cell.cause == Cause.CONTACT and cell.efficiency is None:
        cell = replace(cell, doubt=Doubt.CONTACT)
    if cell.step and cell.efficiency is None:
        cell = replace(cell, doubt=cell.step.doubt)
    if cell.misses >= rules.lost_after:
        return replace(cell, state=CellState.LOST, reason=f"unreadable for {cell.misses} rounds: {cell.cause}")
    return cell


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
