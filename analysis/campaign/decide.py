"""Applies the censoring plan to the settled verdicts of a round."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from analysis.campaign.acts import RULES_VERSION, Acts, Decision
from analysis.campaign.evidence import Rules
from analysis.campaign.failure import ROUNDS_FOR_A_DOUBT
from analysis.campaign.verdicts import LAMP_CAUSES, CellState, Doubt, Verdicts
from analysis.plan import Plan, draw

# A test that has no other survivor waits this many rounds for a cell that is lost or off the rig: a week, at two a day.
ROUNDS_FOR_THE_LOST = 14
RIG_DOUBTS = (Doubt.LIGHT, Doubt.CONTACT, Doubt.STEP, Doubt.SWAP)
Names = tuple[str, ...]


@dataclass(frozen=True)
class Moment:
    """A round. `plan_h` is its time on the plan's scale, and `interval_h` the time between rounds.

    One that was `cut_short`, by a pause or a kill, has not read every cell. Cells that joined later, or have been off
    the rig, are `behind_h` that time. A test `is_deserted` once its last cells have stayed off the rig for too long.
    """

    round: int
    time_h: float
    plan_h: float
    interval_h: float = 0.0
    cut_short: bool = False
    behind_h: Mapping[str, float] = field(default_factory=dict)
    is_deserted: bool = False

    def own_h(self, name: str) -> float:
        return self.plan_h - self.behind_h.get(name, 0.0)


@dataclass(frozen=True)
class Units:
    """What a plan counts: cells, or substrates. A cell that is on none of the `substrates` stands alone.

    Under a first-failure plan, so many neighbours make a set, which fails and leaves as one. Otherwise a set is one.
    """

    names: Names
    substrates: Sequence[Sequence[str]] = ()
    set_size: int = 1

    @property
    def each(self) -> list[Names]:
        substrate_of = {name: tuple(cells) for cells in self.substrates for name in cells}
        return list(dict.fromkeys(substrate_of.get(name, (name,)) for name in self.names))

    def sort(self, acts: Acts) -> tuple[list[Names], list[Names], list[Names]]:
        """The cells of each set that has failed, of each that is still on test, and of each that is excluded."""
        struck, standing, excluded, units = [], [], [], self.each
        for start in range(0, len(units), self.set_size):
            members = units[start : start + self.set_size]
            cells = tuple(name for unit in members for name in unit)
            states = {acts.state_of(name) for name in cells}
            if any(_has_failed(unit, acts) for unit in members):
                struck.append(cells)
            elif CellState.ACTIVE in states:
                standing.append(cells)
            elif states == {CellState.EXCLUDED}:
                excluded.append(cells)
        return struck, standing, excluded

    def with_their_set(self, acts: Acts) -> set[str]:
        """The cells that leave since their set has failed. The rest of a failed substrate are measured on instead."""
        return {name for cells in self.sort(acts)[0] for name in cells} if self.set_size > 1 else set()


def _has_failed(unit: Names, acts: Acts) -> bool:
    """Half of its cells have, without those that were excluded at the start."""
    states = [state for name in unit if (state := acts.state_of(name)) != CellState.EXCLUDED]
    return bool(states) and 2 * states.count(CellState.FAILED) >= len(states)


@dataclass(frozen=True)
class Ruling:
    """What the plan does: the cells that it withdraws, whether the test is over, and the failures that it has counted.

    Of the withdrawn, some have `completed` their time while other cells go on.
    """

    withdrawn: Names
    finished: bool
    counted: int
    completed: Names = ()


@dataclass(frozen=True)
class Decided:
    """`waiting` means that the test may not end now for lack of time or of survivors."""

    decision: Decision
    acts: Acts
    plan: Plan
    moment: Moment
    waiting: bool
    units: Units
    completed: Names


def decide(verdicts: Verdicts, acts: Acts, first_plan: Plan, rules: Rules, moment: Moment) -> Decided:
    units = Units(tuple(cell.name for cell in verdicts.cells), rules.substrates, first_plan.group_size)
    moment = replace(moment, is_deserted=_is_deserted(verdicts, moment))
    decision = changed_verdicts(verdicts, acts, moment)
    known = acts.with_verdicts(decision)
    plan = plan_in_play(first_plan, units, known)
    waiting = _is_waiting(verdicts, plan, rules, moment) and not rules.imported
    ruling = apply_plan(plan, units, known, moment, waiting)
    decision = replace(decision, withdrawn=ruling.withdrawn, finished=ruling.finished)
    after = acts.after(decision, ruling.counted, units.with_their_set(known), ruling.completed)
    return Decided(decision, after, plan, moment, waiting, units, ruling.completed)


def apply_plan(plan: Plan, units: Units, known: Acts, moment: Moment, waiting: bool) -> Ruling:
    """Replay checks stored acts with it."""
    struck, standing, _ = units.sort(known)
    active = [name for name in units.names if known.state_of(name) == CellState.ACTIVE]
    # A failure that was counted and then revised away has had its withdrawals; the next one takes its place.
    earlier = min(known.counted, len(struck))
    count, finished = plan.rule(earlier, len(struck) - earlier, len(standing), moment.plan_h)
    completed: set[str] = set()
    if moment.is_deserted:
        finished = True
    elif finished and len(struck) < plan.failures:  # it is time, or nothing is left
        # Each cell gets its own time, and a substrate stays until all of its cells have had theirs.
        young = {name for name in active if moment.own_h(name) < plan.stop_time} if standing else set()
        staying = {name for unit in units.each if young.intersection(unit) for name in unit}
        completed = set(active) - staying if staying and not waiting else set()
        count, finished = 0, not (waiting or staying)
    by_first_cell = {cells[0]: cells for cells in standing}
    drawn = {name for first in draw(by_first_cell, count, plan.seed, moment.round) for name in by_first_cell[first]}
    leaving = units.with_their_set(known) | drawn | completed
    withdrawn = tuple(name for name in active if finished or name in leaving)
    return Ruling(withdrawn, finished, max(known.counted, len(struck)), tuple(sorted(completed)))


def plan_in_play(first_plan: Plan, units: Units, acts: Acts) -> Plan:
    """The plan for the units that were not excluded."""
    in_play = first_plan.n - len(units.sort(acts)[2]) * first_plan.group_size
    return first_plan if in_play in (0, first_plan.n) else first_plan.trimmed(in_play)


def is_out_of_reach(plan: Plan, units: Units, acts: Acts) -> bool:
    """Whether too few units are left for the m failures that the plan aims at."""
    aims_at_m = plan.scheme not in ("none", "type1")
    return aims_at_m and acts.counted + len(units.sort(acts)[1]) < plan.failures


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


def _is_deserted(verdicts: Verdicts, moment: Moment) -> bool:
    if not verdicts.active or any(cell.mounted for cell in verdicts.active):
        return False
    return moment.round > max(cell.upper_round or cell.lower_round for cell in verdicts.cells) + ROUNDS_FOR_THE_LOST


def _is_waiting(verdicts: Verdicts, plan: Plan, rules: Rules, moment: Moment) -> bool:
    if not verdicts.active:
        past_its_time = moment.plan_h >= plan.stop_time
        lost = [cell for cell in verdicts.in_state(CellState.LOST) if cell.mounted]
        return not past_its_time and any(cell.misses < rules.lost_after + ROUNDS_FOR_THE_LOST for cell in lost)
    if verdicts.blind or moment.cut_short:
        return True  # failures since the last reading would be missed
    overtime_h = (moment.own_h(cell.name) - plan.stop_time for cell in verdicts.active if cell.doubt in RIG_DOUBTS)
    return any(0 <= each_h < ROUNDS_FOR_A_DOUBT * moment.interval_h for each_h in overtime_h)
