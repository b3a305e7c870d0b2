"""Applies the censoring plan to the settled verdicts of a round."""

from dataclasses import dataclass, replace

from analysis.campaign.acts import RULES_VERSION, Acts, Decision
from analysis.campaign.evidence import Rules
from analysis.campaign.failure import ROUNDS_FOR_A_DOUBT
from analysis.campaign.verdicts import LAMP_CAUSES, CellState, Doubt, Verdicts
from analysis.plan import Plan, draw

# A test that has no other survivor waits this many rounds for a lost cell: a week, at two rounds a day.
ROUNDS_FOR_THE_LOST = 14
RIG_DOUBTS = (Doubt.LIGHT, Doubt.CONTACT, Doubt.STEP, Doubt.SWAP)


@dataclass(frozen=True)
class Moment:
    """A round. `plan_h` is its time on the plan's scale, and `interval_h` the time between rounds.

    One that was `cut_short`, by a pause or a kill, has not read every cell.
    """

    round: int
    time_h: float
    plan_h: float
    interval_h: float = 0.0
    cut_short: bool = False


@dataclass(frozen=True)
class Decided:
    """`waiting` means that the test may not end now for lack of time or of survivors."""

    decision: Decision
    acts: Acts
    plan: Plan
    moment: Moment
    waiting: bool


def decide(verdicts: Verdicts, acts: Acts, first_plan: Plan, rules: Rules, moment: Moment) -> Decided:
    names = tuple(cell.name for cell in verdicts.cells)
    decision = changed_verdicts(verdicts, acts, moment)
    known = acts.with_verdicts(decision)
    plan = plan_in_play(first_plan, names, known)
    waiting = _is_waiting(verdicts, plan, rules, moment) and not rules.imported
    withdrawn, finished, counted = apply_plan(plan, names, known, moment, waiting)
    decision = replace(decision, withdrawn=withdrawn, finished=finished)
    return Decided(decision, acts.after(decision, counted, sets_of(plan, names)), plan, moment, waiting)


def apply_plan(
    plan: Plan, names: tuple[str, ...], known: Acts, moment: Moment, waiting: bool
) -> tuple[tuple[str, ...], bool, int]:
    """The cells to withdraw, whether the test is over, and the failures counted. Replay checks stored acts with it."""
    sets = sets_of(plan, names)
    struck = [set_ for set_ in sets if any(known.state_of(name) == CellState.FAILED for name in set_)]
    standing = _standing(sets, known)
    # A failure that was counted and then revised away has had its withdrawals; the next one takes its place.
    earlier = min(known.counted, len(struck))
    count, finished = plan.rule(earlier, len(struck) - earlier, len(standing), moment.plan_h)
    if finished and waiting and len(struck) < plan.failures:
        count, finished = 0, False
    leaving = {name for set_ in struck for name in set_}
    leaving |= {name for first in draw(standing, count, plan.seed, moment.round) for name in standing[first]}
    withdrawn = tuple(name for name in names if name in leaving and known.state_of(name) == CellState.ACTIVE)
    return withdrawn, finished, max(known.counted, len(struck))


def plan_in_play(first_plan: Plan, names: tuple[str, ...], acts: Acts) -> Plan:
    """The plan for the cells that were not excluded."""
    sets = sets_of(first_plan, names)
    in_play = sum(any(acts.state_of(name) != CellState.EXCLUDED for name in set_) for set_ in sets)
    return first_plan if in_play in (0, len(sets)) else first_plan.trimmed(in_play * first_plan.group_size)


def is_out_of_reach(plan: Plan, names: tuple[str, ...], acts: Acts) -> bool:
    """Whether too few cells are left for the m failures that the plan aims at."""
    aims_at_m = plan.scheme not in ("none", "type1")
    return aims_at_m and acts.counted + len(_standing(sets_of(plan, names), acts)) < plan.failures


def sets_of(plan: Plan, names: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Neighbouring cells, which leave the test together. Except under a first-failure plan, each stands alone."""
    return [names[start : start + plan.group_size] for start in range(0, len(names), plan.group_size)]


def _standing(sets: list[tuple[str, ...]], acts: Acts) -> dict[str, tuple[str, ...]]:
    """The sets that are still on test, by their first cell."""
    found = {}
    for set_ in sets:
        states = {acts.state_of(name) for name in set_}
        if CellState.ACTIVE in states and CellState.FAILED not in states:
            found[set_[0]] = set_
    return found


def changed_verdicts(verdicts: Verdicts, acts: Acts, moment: Moment) -> Decision:
    changed: dict[CellState, list[str]] = {state: [] for state in CellState}
    for cell in verdicts.cells:
        state = cell.state
        if cell.name in acts.left and cell.name not in acts.failed_in:
            state = CellState.WITHDRAWN  # it may be judged failed on a best guess, on which no act may rest
        if state != acts.state_of(cell.name):
            changed[state].append(cell.name)
    return Decision(
        moment.round,
        moment.time_h,
        failed=tuple(changed[CellState.FAILED]),
        lost=tuple(changed[CellState.LOST]),
        excluded=tuple(changed[CellState.EXCLUDED]),
        removed=tuple(changed[CellState.WITHDRAWN]),
        returned=tuple(changed[CellState.ACTIVE]),
        held=tuple(cell.name for cell in verdicts.active if cell.doubt),
        lamp=next((cell.cause for cell in verdicts.active if cell.cause in LAMP_CAUSES), ""),
        rules=RULES_VERSION,
    )


def _is_waiting(verdicts: Verdicts, plan: Plan, rules: Rules, moment: Moment) -> bool:
    if not verdicts.active:
        past_its_time = moment.plan_h >= plan.stop_time
        lost = verdicts.in_state(CellState.LOST)
        return not past_its_time and any(cell.misses < rules.lost_after + ROUNDS_FOR_THE_LOST for cell in lost)
    if verdicts.blind or moment.cut_short:
        return True  # failures since the last reading would be missed
    has_patience = moment.plan_h < plan.stop_time + ROUNDS_FOR_A_DOUBT * moment.interval_h
    return has_patience and any(cell.doubt in RIG_DOUBTS for cell in verdicts.active)
