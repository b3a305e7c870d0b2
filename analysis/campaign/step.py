"""The one step that decides. It has no clock, database or instrument."""

from collections import defaultdict
from dataclasses import replace
from math import sqrt
from statistics import fmean, variance

from analysis.campaign.draws import draw
from analysis.campaign.lighting import LAMP_CAUSES, TOGETHER, WORKING, Lit, judge_light
from analysis.campaign.records import BY_OPERATOR, Cell, Decision, Round, Rules, State
from analysis.campaign.verdict import failure_reason, is_below, updated


def step(state: State, round_: Round, rules: Rules) -> tuple[State, Decision]:
    """Judge a round's measurements, and apply the plan to the failures among them."""
    if state.finished:
        raise ValueError("the campaign has finished")
    light, judged = judge_light(state, round_, rules)
    visits = _by_cell(judged)
    rig_works = any(not lit.cause and lit.measurement.status in WORKING for lit in judged)
    cells = {cell.name: cell for cell in state.cells}
    for cell in state.active:
        if cell.name in round_.withdraw:
            cells[cell.name] = replace(cell, state="withdrawn", reason=BY_OPERATOR)
        else:
            cells[cell.name] = updated(cell, visits[cell.name], round_.index, rules, rig_works)

    active = [cell for cell in cells.values() if cell.state == "active"]
    failing = [cell for cell in active if cell.strikes >= rules.confirm_rounds and visits[cell.name] and not cell.cause]
    vouched = round_.accept or all(visits[cell.name][-1].vouched for cell in failing)
    held = _wholesale(len(failing), len(active)) and not vouched
    if not held:
        for cell in failing:
            cells[cell.name] = replace(cell, state="failed", reason=failure_reason(cell, visits[cell.name], rules))

    def newly(kind: str) -> tuple[str, ...]:
        return tuple(cell.name for cell in state.active if cells[cell.name].state == kind)

    decision = Decision(
        round_.index,
        round_.time_h,
        failed=newly("failed"),
        lost=newly("lost"),
        excluded=newly("excluded"),
        removed=newly("withdrawn"),
        held=tuple(cell.name for cell in failing) if held else (),
        lamp=next((cell.cause for cell in reversed(active) if cell.cause in LAMP_CAUSES), ""),
    )
    state = replace(
        state,
        cells=tuple(cells.values()),
        light=light,
        noise=state.noise or _noise(state, visits),
        held=held or any(lit.doubted for lit in judged),
    )
    if decision.excluded:
        state = replace(state, plan=state.plan.trimmed(_cells_in_play(state)))
    # A test does not end on the clock while the rig is blind: failures since the last reading would be missed.
    return _apply_plan(state, decision, blind=state.held or not (rig_works or decision.failed or rules.imported))


def needs_confirming(state: State, round_: Round, rules: Rules) -> bool:
    """Whether the round's one measurement is below its cell's level."""
    (measurement,) = round_.measurements
    cell = next(cell for cell in state.cells if cell.name == measurement.cell)
    lit = judge_light(state, round_, rules)[1][0]
    return is_below(cell, lit, rules) and (lit.doubted or not lit.cause)


def closing_visits(state: State, round_: Round, rules: Rules) -> list[str]:
    """The cells to measure once more before deciding.

    These are the suspects, if there are very many or no photodiode vouches for the lamp, and then in the latter
    case the healthiest cells as witnesses.
    """
    visits = _by_cell([lit for lit in judge_light(state, round_, rules)[1] if lit.doubted or not lit.cause])
    seen = [cell for cell in state.active if cell.reference and visits[cell.name]]
    suspects = [cell.name for cell in seen if all(is_below(cell, lit, rules) for lit in visits[cell.name])]
    if all(visits[name][-1].vouched for name in suspects):
        return suspects if _wholesale(len(suspects), len(state.active)) else []
    others = [cell for cell in seen if cell.name not in suspects]
    others.sort(key=lambda cell: (visits[cell.name][0].efficiency or 0.0) / (cell.good or 1.0))
    return suspects + [cell.name for cell in others[-TOGETHER:]]


def _by_cell(judged: list[Lit]) -> dict[str, list[Lit]]:
    visits = defaultdict(list)
    for lit in judged:
        visits[lit.measurement.cell].append(lit)
    return visits


def _wholesale(failing: int, survivors: int) -> bool:
    return failing >= TOGETHER and 2 * failing > survivors


def _noise(state: State, visits: dict[str, list[Lit]]) -> float:
    """The pooled relative scatter of the repeats at time zero."""
    spreads = []
    for cell in state.active:
        values = [lit.efficiency for lit in visits[cell.name] if lit.efficiency and not lit.cause]
        if cell.reference is None and len(values) > 1:
            spreads.append(variance(values) / fmean(values) ** 2)
    return sqrt(fmean(spreads)) if spreads else 0.0


def _sets(state: State) -> list[tuple[Cell, ...]]:
    """Neighbouring cells, which leave the test together. Except under a first-failure plan, each stands alone."""
    size = state.plan.group_size
    return [state.cells[start : start + size] for start in range(0, len(state.cells), size)]


def _cells_in_play(state: State) -> int:
    return state.plan.group_size * sum(any(cell.state != "excluded" for cell in set_) for set_ in _sets(state))


def _apply_plan(state: State, decision: Decision, blind: bool) -> tuple[State, Decision]:
    plan, sets = state.plan, _sets(state)
    struck = [set_ for set_ in sets if any(cell.name in decision.failed for cell in set_)]
    standing = {
        set_[0].name: set_
        for set_ in sets
        if any(cell.state == "active" for cell in set_) and all(cell.state != "failed" for cell in set_)
    }
    if blind and standing and not struck:
        count, finished = 0, False
    else:
        count, finished = plan.rule(state.counted, len(struck), len(standing), decision.time_h)

    reasons = {cell.name: "withdrawn because another cell of its set failed" for set_ in struck for cell in set_}
    for name in draw(standing, count, plan.seed, decision.round):
        why = "withdrawn at the end of the test" if finished else "withdrawn at random by the plan"
        reasons |= {cell.name: why for cell in standing[name]}
    withdrawn = tuple(cell.name for cell in state.active if cell.name in reasons)
    cells = tuple(
        replace(cell, state="withdrawn", reason=reasons[cell.name]) if cell.name in withdrawn else cell
        for cell in state.cells
    )
    counted = state.counted + len(struck)
    aims_at_m = plan.scheme not in ("none", "type1")
    unreachable = aims_at_m and counted + len(standing) < plan.failures
    state = replace(state, cells=cells, counted=counted, unreachable=unreachable, finished=finished)
    return state, replace(decision, withdrawn=withdrawn, finished=finished)
