"""What a round's measurements say of one cell."""

from dataclasses import replace
from math import log
from statistics import median

from analysis.campaign.lighting import LAMP_CAUSES, WORKING, Lit
from analysis.campaign.records import Cell, Rules

# Causes that lie with one channel. Only these, or a fault that spares the other cells, lead to "lost".
CHANNEL_CAUSES = ("open", "reversed", "clipped", "short_of_mpp", "overflow")


def updated(cell: Cell, visits: list[Lit], index: int, rules: Rules, rig_works: bool) -> Cell:
    """The cell after a round. It stays active here even with enough strikes to fail: the step decides that."""
    if not visits:
        return cell
    valid = [lit for lit in visits if not lit.cause]
    if cell.reference is None:
        return _baseline(cell, visits, valid, index, rules, rig_works)
    if not valid or visits[-1].doubted:
        return _unread(cell, visits, index, rules, rig_works)
    good = [lit for lit in valid if not is_below(cell, lit, rules)]
    if not good and not rules.imported and (len(valid) < 2 or visits[-1].cause):
        last = visits[-1]
        return _unread(cell, [replace(last, cause=last.cause or "unconfirmed")], index, rules, rig_works)

    lit = (good or valid)[0]
    value, age = lit.efficiency or 0.0, lit.measurement.age_h
    cell = _with_jsc(replace(cell, age_h=age, efficiency=value, cause="", misses=0), lit)
    if rules.confirm_rounds > 1:
        cell = replace(cell, recent=(*cell.recent, (index, age))[-rules.confirm_rounds :])
    if good:
        reference = max(cell.reference or 0.0, value) if rules.reference == "peak" else cell.reference
        cell = replace(cell, reference=reference, good=value, good_h=age, good_round=index)
        return replace(cell, bad=None, bad_h=None, bad_round=None, strikes=0)
    return replace(_first_bad(cell, lit, index), strikes=cell.strikes + 1)


def is_below(cell: Cell, lit: Lit, rules: Rules) -> bool:
    if cell.reference is None or lit.efficiency is None:
        return False
    return lit.efficiency < rules.level * cell.reference


def failure_reason(cell: Cell, visits: list[Lit], rules: Rules) -> str:
    status = visits[-1].measurement.status if visits else ""
    if status in ("shorted", "dark"):
        return "shorted" if status == "shorted" else "conducts, but gives no photocurrent under a good lamp"
    return f"fell below {rules.level:.0%} of its {rules.reference} efficiency"


def _baseline(cell: Cell, visits: list[Lit], valid: list[Lit], index: int, rules: Rules, rig_works: bool) -> Cell:
    working = [lit for lit in valid if lit.measurement.status in WORKING and (lit.efficiency or 0.0) > 0]
    last = visits[-1]
    if len(working) < (1 if rules.imported else 2):
        cause = last.cause or ("unconfirmed" if last.measurement.status in WORKING else last.measurement.status)
        cell = replace(cell, age_h=last.measurement.age_h, efficiency=None, cause=cause)
        if rig_works and cause not in LAMP_CAUSES:
            cell = replace(cell, misses=cell.misses + 1)
        dead = rig_works and cause in ("open", "reversed", "shorted", "dark")
        if dead or cell.misses >= rules.lost_after:
            return replace(cell, state="excluded", reason=f"no usable reading at the start: {cause}")
        return cell
    reference = median(lit.efficiency or 0.0 for lit in working)
    age = working[0].measurement.age_h if index else 0.0
    cell = replace(cell, age_h=age, efficiency=reference, cause="", misses=0, initial=reference, reference=reference)
    recent = ((index, age),) if rules.confirm_rounds > 1 else ()
    return _with_jsc(replace(cell, good=reference, good_h=age, good_round=index, recent=recent), working[-1])


def _unread(cell: Cell, visits: list[Lit], index: int, rules: Rules, rig_works: bool) -> Cell:
    last = visits[-1]
    cell = replace(cell, age_h=last.measurement.age_h, efficiency=None, cause=last.cause)
    if last.doubted and is_below(cell, last, rules):
        # Should the operator vouch for the lamp, this was the first bad reading.
        return _first_bad(cell, last, index)
    if last.cause in LAMP_CAUSES or not (rig_works or last.cause in CHANNEL_CAUSES):
        return cell
    cell = replace(cell, misses=cell.misses + 1)
    if cell.misses < rules.lost_after:
        return cell
    return replace(cell, state="lost", reason=f"unreadable for {cell.misses} rounds: {last.cause}")


def _first_bad(cell: Cell, lit: Lit, index: int) -> Cell:
    if cell.bad_h is not None:
        return cell
    return replace(cell, bad=lit.efficiency, bad_h=lit.measurement.age_h, bad_round=index)


def _with_jsc(cell: Cell, lit: Lit) -> Cell:
    jsc, age = lit.measurement.jsc, lit.measurement.age_h
    if not jsc or jsc < 0:
        return cell
    slope = log(jsc / cell.jsc) / (age - cell.jsc_h) if cell.jsc and age > cell.jsc_h else None
    return replace(cell, jsc=jsc, jsc_h=age, jsc_slope=slope)
