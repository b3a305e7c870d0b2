from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from analysis import InputError, Plan
from analysis.campaign.draws import draw
from analysis.campaign.records import Measurement, Round, Rules, State
from analysis.campaign.step import step
from analysis.resampling.rerun import exit_times, next_inspection


def play(plan, lives, every=12.0, broken=None, rules=None, light=1.0, rounds=400):
    """Cells that drop to half at their lifetime, and read as open from `broken[name]` on."""
    state, history = State.start(plan, [str(k) for k in range(len(lives))]), []
    for index in range(rounds):
        time, visits = index * every, []
        for cell in state.active:
            value = 20.0 if time < lives[int(cell.name)] else 10.0
            visit = Measurement(cell.name, time, "ok", value, 20.0, light)
            if time >= (broken or {}).get(cell.name, np.inf):
                visit = Measurement(cell.name, time, "open", light_a=light)
            visits += [visit] * 3
        before = state
        state, decision = step(state, Round(index, time, tuple(visits)), rules or Rules())
        history.append((before, decision, state))
        if state.finished:
            break
    return history


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.data())
def test_adaptive_rules_hold_for_ties_overshoot_lost_cells_and_t_on_a_round(data):
    n = data.draw(st.integers(2, 14))
    m = data.draw(st.integers(1, n))
    places = Counter(data.draw(st.lists(st.integers(0, m - 1), min_size=n - m, max_size=n - m)))
    removals, ideal = [places[j] for j in range(m)], data.draw(st.sampled_from([12, 30, 36, 48, 500]))
    lives = data.draw(st.lists(st.sampled_from([5, 12, 13, 30, 36, 50, 90]), min_size=n, max_size=n))
    broken = data.draw(st.dictionaries(st.integers(0, n - 1).map(str), st.sampled_from([12, 24, 60]), max_size=3))
    plan = Plan.make("adaptive", n, failures=m, removals=removals, ideal_time=ideal)
    history, failed = play(plan, lives, broken=broken), 0
    for before, decision, after in history:
        survivors = len(before.active) - len(decision.failed) - len(decision.lost)
        earned = sum(removals[failed : failed + len(decision.failed)]) if decision.time_h < ideal else 0
        failed += len(decision.failed)
        expected = survivors if failed >= m else max(0, min(earned, survivors - (m - failed)))
        assert len(decision.withdrawn) == expected
        assert decision.finished == (not after.active)
        assert after.unreachable == (failed + survivors < m)
        assert set(decision.withdrawn) <= {cell.name for cell in before.active} - set(decision.failed)
    final = history[-1][2]
    assert final.finished
    assert failed >= m or any(cell.state == "lost" for cell in final.cells)
    for cell, life in zip(final.cells, lives, strict=True):
        assert cell.lower_h < life <= (cell.upper_h or np.inf)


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
def test_studies_run_a_plan_as_the_live_step_does(plan):
    rng, grid = np.random.default_rng(0), np.array([12.0])
    lives = 100 * rng.weibull(2, (4000, 12))
    live = [play(replace(plan, seed=seed), row)[-1] for seed, row in enumerate(lives[:150])]
    found = next_inspection(lives, grid)[1]
    left = exit_times(plan, found, np.full(found.shape, np.inf), grid, rng)
    ends, failures = [d.time_h for _, d, _ in live], [sum(c.state == "failed" for c in s.cells) for *_, s in live]
    for ours, theirs in (ends, left.max(axis=1)), (failures, (found <= left).sum(axis=1)):
        assert np.mean(ours) == approx(theirs.mean(), abs=3.5 * theirs.std() / 150**0.5 + 1e-9)


def test_a_cell_dead_from_the_start_trims_the_plan():
    _, decision, state = play(Plan.make("progressive", 6, failures=3), [50] * 6, broken={"2": 0})[0]
    assert (decision.excluded, state.plan.n, state.plan.removals) == (("2",), 5, (1, 1, 0))


def test_confirmation_over_rounds_censors_survivors_earlier():
    *_, (_, decision, state) = play(Plan.make("type2", 3, failures=1), [20, 40, 99], rules=Rules(confirm_rounds=3))
    assert decision.time_h == 48
    assert [(cell.lower_h, cell.upper_h) for cell in state.cells] == [(12, 24), (24, None), (24, None)]


def test_a_wholesale_failure_waits_for_the_operator_unless_a_photodiode_vouches():
    plan, lives = Plan.make("none", 5), [20, 20, 20, 20, 500]
    assert play(plan, lives)[2][1].failed == ("0", "1", "2", "3")
    _, decision, state = play(plan, lives, light=None, rounds=5)[-1]
    assert (decision.failed, len(decision.held), state.held) == ((), 4, True)
    visits = tuple(Measurement(name, 60, "ok", 10.0, 20.0) for name in "00112233")
    state, decision = step(state, Round(5, 60, visits, accept=True), Rules())
    assert [(cell.lower_h, cell.upper_h) for cell in state.cells[:4]] == [(12, 24)] * 4


def test_peak_reference():
    state, rules = State.start(Plan.make("none", 1), ["a"]), Rules(reference="peak")
    for index, value in enumerate([10, 12, 9.7, 9.5]):
        state, decision = step(state, Round(index, index, (Measurement("a", index, "ok", value, 20.0),) * 3), rules)
    assert (decision.failed, state.cells[0].t80_h(0.8)) == (("a",), approx(2.5))
