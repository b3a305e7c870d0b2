"""Verdicts on another rig's readings. Its lamp and contacts cannot be questioned, so each series speaks for itself."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Array
from analysis.campaign.evidence import Evidence, Indices, Rules
from analysis.campaign.verdicts import Cause, CellState, CellVerdict, Readings, Verdicts
from analysis.cell.t80 import find_t80
from analysis.errors import InputError


def judge_imported(evidence: Evidence, rules: Rules) -> Verdicts:
    visits = evidence.visits
    void = evidence.voided()
    counts = visits.readable & np.isfinite(visits.efficiency) & ~void & (visits.status != "dark")
    cause = np.where(void, Cause.VOID, np.where(counts, "", visits.status)).astype(object)
    by_cell = np.flatnonzero(counts)[np.argsort(visits.cell[counts], kind="stable")]
    ends = np.bincount(visits.cell[counts], minlength=len(evidence.names)).cumsum()
    cells = [
        _judged(name, visits.round[own], visits.age_h[own], visits.efficiency[own], rules)
        for name, own in zip(evidence.names, np.split(by_cell, ends[:-1]), strict=True)
    ]
    every, one_sun = np.arange(len(visits)), np.ones(len(visits))
    readings = Readings(visits.round, visits.cell, every, visits.age_h, visits.efficiency, one_sun, counts, cause)
    return Verdicts(tuple(cells), readings)


def _judged(name: str, rounds: Indices, age_h: Array, efficiency: Array, rules: Rules) -> CellVerdict:
    try:
        found = find_t80(age_h, efficiency, rules.level, rules.confirm_rounds if rules.confirm_rounds > 1 else None)
    except InputError:
        return CellVerdict(name, CellState.EXCLUDED, "no usable reading at the start")
    crossing = found.ts80 if rules.reference == "peak" and found.ts80 else found.t80
    cell = CellVerdict(
        name,
        age_h=float(age_h[-1]),
        efficiency=float(efficiency[-1]),
        initial=found.t80.reference,
        reference=crossing.reference,
        lower_h=crossing.lower_h,
        lower_round=int(rounds[age_h.searchsorted(crossing.lower_h)]),
    )
    if crossing.upper_h is None:
        return cell
    return replace(
        cell,
        state=CellState.FAILED,
        reason=f"fell below {rules.level:.0%} of its {rules.reference} efficiency",
        upper_h=crossing.upper_h,
        upper_round=int(rounds[age_h.searchsorted(crossing.upper_h)]),
        t80_h=crossing.time_h,
    )


def as_known_in(round_: int, verdicts: Verdicts) -> Verdicts:
    """Only the failures up to a round. A dense series has too many rounds to judge it anew after each."""
    cells = [
        replace(cell, state=CellState.ACTIVE) if (cell.upper_round or 0) > round_ else cell for cell in verdicts.cells
    ]
    return replace(verdicts, cells=tuple(cells))
