"""Stores decisions, and sums the stored ones up with the operator's own acts."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from math import inf

from analysis.campaign.acts import Acts, Decision, Departure, Why
from analysis.campaign.decide import Decided, Moment, Units
from analysis.campaign.verdicts import Verdicts
from analysis.plan import Plan
from db.rows import Action, ActionKind, Json, Outcome


def outcome_of(decided: Decided, verdicts: Verdicts, end_h: float, actions_seen: int) -> Outcome:
    """With the acts go the verdicts and the plan that they rested on, so that a replay can check them."""
    decision = decided.decision
    readings = verdicts.readings
    ages = readings.age_h[(readings.round == decision.round) & readings.counts]
    on_test = sum(cell.name not in decided.acts.states for cell in verdicts.cells)
    state = {
        "plan": plan_as_json(decided.plan),
        "plan_h": decided.moment.plan_h,
        "waiting": decided.waiting,
        "behind_h": dict(decided.moment.behind_h),
        "is_deserted": decided.moment.is_deserted,
        "substrates": decided.units.substrates,
        "completed": decided.completed,
        "counted": decided.acts.counted,
        "lifetimes": {
            cell.name: [cell.lower_h, cell.upper_h] for cell in verdicts.cells if cell.name in decision.failed
        },
    }
    return Outcome(
        round=decision.round,
        time_h=decision.time_h,
        end_h=end_h,
        age_h=float(ages.mean()) if ages.size else None,
        actions_seen=actions_seen,
        on_test=on_test,
        eventful=decision.eventful,
        decision=asdict(decision),
        state=state,
    )


def plan_as_json(plan: Plan) -> Json:
    return asdict(plan) | {"ideal_time": None if plan.ideal_time == inf else plan.ideal_time}


def stored_plan(outcome: Outcome) -> Plan:
    plan = _with_tuples(outcome.state["plan"])
    plan["ideal_time"] = plan["ideal_time"] or inf
    return Plan(**plan)


def stored_units(outcome: Outcome, keys: tuple[str, ...]) -> Units:
    return Units(keys, outcome.state.get("substrates", ()), outcome.state["plan"]["group_size"])


def stored_moment(outcome: Outcome) -> Moment:
    """Format 0001 stored no `plan_h`: its plan went by elapsed time."""
    state = outcome.state
    return Moment(
        round=outcome.round,
        time_h=outcome.time_h,
        plan_h=state.get("plan_h", outcome.time_h),
        behind_h=state.get("behind_h", {}),
        is_deserted=state.get("is_deserted", False),
    )


def stored_decision(outcome: Outcome) -> Decision:
    return Decision(**_with_tuples(outcome.decision))


def acts_of(outcomes: Sequence[Outcome], actions: Sequence[Action], keys: tuple[str, ...]) -> Acts:
    """The eventful outcomes are enough."""
    *_, (_, acts) = acts_before_each(outcomes, actions, keys)
    return acts


def acts_before_each(
    outcomes: Sequence[Outcome], actions: Sequence[Action], keys: tuple[str, ...]
) -> Iterator[tuple[Outcome | None, Acts]]:
    """Each outcome with the acts that came before it, and last None with all of them."""
    acts, seen = Acts(), 0
    for outcome in outcomes:
        acts = with_actions(acts, actions[seen : outcome.actions_seen])
        seen = max(seen, outcome.actions_seen)
        yield outcome, acts
        decision, units = stored_decision(outcome), stored_units(outcome, keys)
        with_their_set = units.with_their_set(acts.with_verdicts(decision))
        acts = acts.after(decision, outcome.state["counted"], with_their_set, outcome.state.get("completed", ()))
    yield None, with_actions(acts, actions[seen:])


def with_actions(acts: Acts, actions: Sequence[Action]) -> Acts:
    for action in actions:
        if action.kind == ActionKind.WITHDRAW and action.cell not in acts.left:
            acts = acts.without(action.cell, Departure(Why.BY_OPERATOR, action.time_h))
        elif action.kind == ActionKind.REINSTATE:
            acts = acts.with_back([action.cell])
        elif action.kind == ActionKind.REOPEN:
            acts = acts.reopened()
        elif action.kind == ActionKind.TAKEN_OUT:
            acts = acts.without(action.cell, Departure(Why.AT_RANDOM, action.from_h or action.time_h))
            acts = acts.having_counted(int(action.value or 0))
    return acts


def failure_ages(outcomes: Sequence[Outcome]) -> list[float]:
    """For each failure that the plan has counted, the age at which its round found it. The stress steps by these."""
    ages: list[float] = []
    for outcome in outcomes:
        ages += [outcome.age_h or 0.0] * (outcome.state["counted"] - len(ages))
    return ages


def _with_tuples(values: Json) -> Json:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in values.items()}
