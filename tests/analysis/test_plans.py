"""The plans' rules, on verdicts that are given."""

from collections import Counter
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analysis import InputError, Plan
from analysis.campaign.acts import Acts
from analysis.campaign.decide import ROUNDS_FOR_THE_LOST, Moment, Units, decide, is_out_of_reach
from analysis.campaign.evidence import Rules
from analysis.campaign.verdicts import CellState, CellVerdict, Verdicts
from analysis.plan import SCHEMES, draw
from analysis.resampling.run_plan import exit_times, next_inspection


def rounds_of(plan, lives, broken=None):
    """Cells that fail at their lifetime, and are lost for good from `broken[name]` on."""
    acts, broken = Acts(), broken or {}
    for index in count():
        cells = []
        for name, life in zip(map(str, count()), lives, strict=False):
            lost_h = broken.get(name, np.inf)
            state = CellState.ACTIVE
            if name in acts.left:
                state = CellState.WITHDRAWN
            elif min(life, lost_h) <= 12 * index:
                state = CellState.FAILED if life <= lost_h - 12 else CellState.LOST
            cells.append(CellVerdict(name, state, misses=max(3 + index - lost_h / 12, 0)))
        decided = decide(Verdicts(tuple(cells), None), acts, plan, Rules(), Moment(index, 12 * index, 12 * index))
        acts = decided.acts
        yield cells, decided
        if acts.finished:
            return


def play_plan(plan, lives):
    *_, (_, last) = rounds_of(plan, lives)
    return last.decision.time_h, last.acts


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.data())
def test_adaptive_rules_hold_for_ties_overshoot_lost_cells_and_t_on_a_round(data):
    n = data.draw(st.integers(2, 14))
    m = data.draw(st.integers(1, n))
    places = Counter(data.draw(st.lists(st.integers(0, m - 1), min_size=n - m, max_size=n - m)))
    removals, ideal = [places[j] for j in range(m)], data.draw(st.sampled_from([12, 30, 36, 48, 500]))
    lives = data.draw(st.lists(st.sampled_from([5, 12, 13, 30, 36, 50, 90]), min_size=n, max_size=n))
    broken = data.draw(st.dictionaries(st.integers(0, n - 1).map(str), st.sampled_from([12, 24, 60]), max_size=3))
    plan, failed = Plan.make("adaptive", n, failures=m, removals=removals, ideal_time=ideal), 0
    for cells, decided in rounds_of(plan, lives, broken):
        decision = decided.decision
        survivors = {cell.name for cell in cells if cell.state == CellState.ACTIVE}
        earned = sum(removals[failed : failed + len(decision.failed)]) if decision.time_h < ideal else 0
        failed += len(decision.failed)
        expected = len(survivors) if failed >= m else max(0, min(earned, len(survivors) - (m - failed)))
        assert len(decision.withdrawn) == expected and set(decision.withdrawn) <= survivors
        may_return = any(c.state == CellState.LOST and c.misses < 3 + ROUNDS_FOR_THE_LOST for c in cells)
        assert decision.finished == (failed >= m or not (survivors or may_return))
        if not decision.finished:
            names = tuple(cell.name for cell in cells)
            assert is_out_of_reach(plan, Units(names), decided.acts) == (failed + len(survivors) < m)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data())
def test_a_plan_by_substrate_acts_as_it_would_on_each_substrates_middle_cell(data):
    scheme = data.draw(st.sampled_from(sorted(SCHEMES)))
    sizes = data.draw(st.lists(st.integers(1, 5), min_size=6, max_size=6))
    keys = {"failures": 2, "ideal_time": data.draw(st.sampled_from([30, 60])), "min_failures": 1, "group_size": 2}
    plan = Plan.make(scheme, 6, **{key: value for key, value in keys.items() if key in SCHEMES[scheme]})
    lives = [data.draw(st.lists(st.sampled_from([5, 13, 30, 50, 90]), min_size=size, max_size=size)) for size in sizes]
    middles = [sorted(own)[(len(own) - 1) // 2] for own in lives]
    # A substrate is drawn by its first cell, which therefore has the substrate's name here.
    names = [tuple(f"{place}{'+' * pixel}" for pixel in range(size)) for place, size in enumerate(sizes)]
    life_of = {name: life for own, its in zip(names, lives, strict=True) for name, life in zip(own, its, strict=True)}
    acts = Acts()
    for _, expected in rounds_of(plan, middles):
        moment = expected.moment
        failed = {name: CellState.FAILED for name, life in life_of.items() if life <= moment.time_h}
        state = failed | dict.fromkeys(acts.left, CellState.WITHDRAWN)
        cells = tuple(CellVerdict(name, state.get(name, CellState.ACTIVE)) for name in life_of)
        decided = decide(Verdicts(cells, None), acts, plan, Rules(substrates=tuple(names)), moment)
        acts = decided.acts
        assert (acts.counted, acts.finished) == (expected.acts.counted, expected.acts.finished)
        drawn = {name for place in expected.decision.withdrawn for name in names[int(place)]} - failed.keys()
        assert drawn <= set(decided.decision.withdrawn)
        assert acts.finished or plan.group_size > 1 or drawn == set(decided.decision.withdrawn)


def test_a_failure_that_is_revised_away_is_not_answered_twice():
    plan, acts, withdrawn = Plan.make("progressive", 8, failures=4), Acts(), []
    for index, failed in enumerate(["0", "", "0", "07"]):
        state = dict.fromkeys(acts.left, CellState.WITHDRAWN) | dict.fromkeys(failed, CellState.FAILED)
        cells = tuple(CellVerdict(name, state.get(name, CellState.ACTIVE)) for name in "01234567")
        decided = decide(Verdicts(cells, None), acts, plan, Rules(), Moment(index, index, index))
        acts = decided.acts
        withdrawn.append(len(decided.decision.withdrawn))
    assert withdrawn == [1, 0, 0, 1]


def test_the_published_figure():
    with pytest.raises(InputError, match="sum to 15"):
        Plan.make("adaptive", 20, failures=8, removals=[3, 2, 2, 1, 1, 2, 2, 2], ideal_time=100)
    plan = Plan.make("adaptive", 20, failures=8, removals=[3, 2, 2, 1, 1, 1, 1, 1], ideal_time=100)
    alive, removed = 20, []
    for earlier, time in enumerate([10, 25, 40, 60, 85, 110, 130, 150]):
        removed.append(plan.rule(earlier, 1, alive - 1, time)[0])
        alive -= 1 + removed[-1]
    assert removed == [3, 2, 2, 1, 1, 0, 0, 3]


def test_draws_are_uniform_and_frozen():
    names = [str(k) for k in range(10)]
    counts = Counter(name for index in range(5000) for name in draw(names, 3, 1, index))
    assert list(counts.values()) == approx([1500] * 10, rel=0.07)
    assert draw(names, 3, 1, 0) == ["9", "0", "3"]


@pytest.mark.parametrize(
    "plan",
    [
        Plan.make("none", 12),
        Plan.make("type1", 12, ideal_time=50),
        Plan.make("adaptive", 12, failures=6, ideal_time=48),
        Plan.make("hybrid", 12, failures=6, ideal_time=70),
        Plan.make("generalised-hybrid", 12, failures=7, min_failures=4, ideal_time=40),
        Plan.make("first-failure", 12, failures=3, group_size=2),
    ],
    ids=lambda plan: plan.scheme,
)
def test_studies_run_a_plan_as_the_live_run_does(plan):
    rng, grid = np.random.default_rng(0), np.array([12.0])
    lives = 100 * rng.weibull(2, (4000, 12))
    live = [play_plan(replace(plan, seed=seed), row) for seed, row in enumerate(lives[:150])]
    found = next_inspection(lives, grid)[1]
    left = exit_times(plan, found, np.full(found.shape, np.inf), grid, rng)
    ends, failures = [end_h for end_h, _ in live], [len(acts.failed_in) for _, acts in live]
    for ours, theirs in (ends, left.max(axis=1)), (failures, (found <= left).sum(axis=1)):
        assert np.mean(ours) == approx(theirs.mean(), abs=3.5 * theirs.std() / 150**0.5 + 1e-9)
