"""What a censoring plan has done so far, told by today's verdicts."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from analysis.campaign.acts import Why
from analysis.campaign.verdicts import CellState
from daq.record.acts import stored_decision, stored_moment, stored_plan
from daq.record.state import CampaignState
from db.rows import Outcome
from db.store import Store


@dataclass(frozen=True)
class PlanStep:
    """One moment at which cells failed or were withdrawn. Cells go by their names.

    `revised` were taken for failures then, and are not now. `counted` is how many failures the plan had answered by
    then, and `is_past_t` whether its T had passed.
    """

    time_h: float
    failed: Sequence[str]
    revised: Sequence[str]
    withdrawn: Mapping[Why, Sequence[str]]
    counted: int
    is_past_t: bool


@dataclass(frozen=True)
class PlanSteps:
    """`t_passed_h` is the time of the round that reached the plan's T, if one has."""

    steps: Sequence[PlanStep]
    t_passed_h: float | None


def plan_steps(state: CampaignState, store: Store, rounds: int, now_h: float) -> PlanSteps:
    """Each cell has one fate. One that was withdrawn while in doubt, and is judged failed now, has failed."""
    eventful = store.all(Outcome, eventful=True, round__upto=rounds - 1)
    names = state.setup.names
    has_failed = [cell.name for cell in state.verdicts.in_state(CellState.FAILED)]
    found_at = {key: each.time_h for each in eventful for key in stored_decision(each).failed}
    failed: dict[float, list[str]] = defaultdict(list)
    revised: dict[float, list[str]] = defaultdict(list)
    withdrawn: dict[float, dict[Why, list[str]]] = defaultdict(dict)
    for key in has_failed:
        left = state.acts.left.get(key)
        failed[found_at.get(key, left.time_h if left else now_h)].append(key)
    for key, time_h in found_at.items():
        if key not in has_failed:
            revised[time_h].append(key)
    for key, left in state.acts.left.items():
        if key not in has_failed:
            withdrawn[left.time_h].setdefault(left.why, []).append(key)

    steps = []
    for time_h in sorted({*failed, *revised, *withdrawn}):
        decided_then = next((each for each in eventful if each.time_h == time_h), None)
        last = decided_then or store.last(Outcome, round__upto=rounds - 1, time_h__upto=time_h)
        step = PlanStep(
            time_h=time_h,
            failed=names(failed[time_h]),
            revised=names(revised[time_h]),
            withdrawn={why: names(keys) for why, keys in withdrawn[time_h].items()},
            counted=last.state["counted"] if last else 0,
            is_past_t=last is not None and stored_moment(last).plan_h >= stored_plan(last).ideal_time,
        )
        steps.append(step)

    def is_past_t(round_: int) -> bool:
        outcome = store.last(Outcome, round__upto=round_)
        return outcome is not None and stored_moment(outcome).plan_h >= state.plan.ideal_time

    first_late = bisect_left(range(rounds), True, key=is_past_t) if is_past_t(rounds - 1) else None
    passed = None if first_late is None else store.last(Outcome, round=first_late)
    return PlanSteps(steps, passed.time_h if passed else None)
