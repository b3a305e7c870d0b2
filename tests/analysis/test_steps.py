"""A step is not aging: the one rule, on drawn steps of every shape."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from analysis.campaign.evidence import CellLight
from analysis.campaign.steps import Timeline
from analysis.campaign.swaps import find_swaps
from analysis.campaign.verdicts import Doubt
from tests.analysis.test_judge import HOURS, between, evidence_of, falling, intervals, verdicts_of

SEEDS = pytest.mark.parametrize("seed", range(12))


class Drawn:
    """A rig of 3 to 8 long-lived cells, of which some meet a step in a drawn round."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.cells = int(rng.integers(3, 9))
        self.struck = np.arange(self.cells) < rng.integers(1, self.cells + 1)
        self.round = int(rng.integers(2, 40))
        self.photodiode = rng.choice([1.0, np.nan])
        noise = np.exp(rng.normal(0, rng.choice([0, 0.003, 0.01]), (HOURS.size, self.cells)))
        self.health = falling(*rng.uniform(4000, 9000, self.cells)) * noise

    def factor(self, size, rounds=999):
        during = between(HOURS[self.round], HOURS[self.round] + 12 * rounds, True, False)
        return np.where(during[:, None] & self.struck, size, 1.0)

    def shaded(self, size, rounds=999):
        """The light of the struck cells changes, and that of the photodiode does not."""
        light = self.factor(size, rounds)
        return evidence_of(self.health, light, self.photodiode / light)


def states(verdicts):
    return {cell.state for cell in verdicts.cells}


@SEEDS
def test_a_fall_by_a_step_waits_for_six_rounds_or_the_operators_word(seed):
    rig = Drawn(seed)
    evidence = evidence_of(rig.health * rig.factor(rig.rng.uniform(0.05, 0.65)), photodiode=rig.photodiode)
    at_h = HOURS[rig.round]
    for upto in range(rig.round, rig.round + 6):
        assert [cell.doubt == Doubt.STEP for cell in verdicts_of(evidence, upto).cells] == rig.struck.tolist()
    vouched, too_soon = (replace(evidence, vouched_h=(at_h + offset_h,)) for offset_h in (1, -1))
    for found in (verdicts_of(evidence, rig.round + 6), verdicts_of(vouched, rig.round)):
        assert intervals(found)[: rig.struck.sum()] == [(at_h - 12, at_h)] * rig.struck.sum()
    assert states(verdicts_of(too_soon, rig.round)) == {"active"}


@SEEDS
def test_a_step_with_the_shape_of_light_is_asked_about_and_never_times_out(seed):
    rig = Drawn(seed)
    evidence = rig.shaded(rig.rng.uniform(0.4, 0.75))
    for upto in (rig.round, rig.round + 1, rig.round + 7, rig.round + 30):
        found = verdicts_of(evidence, upto)
        assert states(found) == {"active"} and found.cells[0].doubt == Doubt.LIGHT
        assert found.cells[0].step or found.light.cells_stepped_since_h
    assert verdicts_of(replace(evidence, vouched_h=(HOURS[-1],))).cells[0].upper_h == HOURS[rig.round]


@SEEDS
def test_light_that_comes_back_leaves_no_question(seed):
    rig = Drawn(seed)
    found = verdicts_of(rig.shaded(rig.rng.uniform(0.55, 0.75), rig.rng.integers(1, 25)))
    assert {(cell.state, cell.doubt, cell.step) for cell in found.cells} == {("active", None, None)}


@pytest.mark.parametrize("suns", [None, 0.7])
def test_the_operators_word_on_one_cells_light_restores_its_lifetime(suns):
    light = np.column_stack([between(200, 9999, 0.7, 1), HOURS * 0 + 1])
    evidence = evidence_of(falling(450, 700), light, 1 / light, cell_lights=(CellLight("0", 200, suns),))
    assert [(cell.t80_h, cell.step) for cell in verdicts_of(evidence).cells] == [
        (approx(450, abs=2), None),
        (approx(700, abs=2), None),
    ]


def test_cells_that_go_dark_together_are_in_the_shade_and_one_alone_has_died():
    for dark, expected in ((1, "failed"), (2, "active")):
        status = np.full((HOURS.size, 4), "ok", dtype=object)
        status[10:, :dark] = "dark"
        evidence = evidence_of(falling(*[9000] * 4) * (status == "ok"), status=status)
        assert verdicts_of(evidence).cells[0].state == expected
        assert verdicts_of(replace(evidence, vouched_h=(125.0,))).cells[0].state == "failed"


@SEEDS
def test_two_cells_in_each_others_place_never_fail_for_it(seed):
    rig = Drawn(seed)
    health = rig.health * np.append([1.0, rig.rng.uniform(0.3, 0.75)], np.ones(rig.cells - 2))
    true = health.copy()
    for cell in (0, 1):  # a swap during a round, there or back, shows a round later in the cell that was read before it
        swapped = slice(rig.round + rig.rng.integers(2), rig.round + 20 + rig.rng.integers(2))
        health[swapped, cell] = true[swapped, 1 - cell]
    evidence = evidence_of(health, photodiode=rig.photodiode)
    during, after = verdicts_of(evidence, rig.round + 15), verdicts_of(evidence)
    assert [(cell.doubt, cell.step.partner) for cell in during.cells[:2]] == [(Doubt.SWAP, "1"), (Doubt.SWAP, "0")]
    assert states(during) == states(after) == {"active"} and not any(cell.step for cell in after.cells)


def test_a_cell_that_comes_back_a_round_before_another_dies_has_not_changed_places_with_it():
    health = falling(*[5000] * 3)
    health[10:14, 0] *= 0.2
    health[15:, 1] *= 0.2
    back, dead, _ = verdicts_of(evidence_of(health)).cells
    assert (back.state, back.doubt, dead.state, dead.upper_h) == ("active", None, "failed", HOURS[15])


@pytest.mark.parametrize(("isolated", "state", "doubt"), [({5: True}, "failed", None), ({}, "active", Doubt.STEP)])
def test_a_short_need_not_wait_on_a_channel_that_is_proved_isolated(isolated, state, doubt):
    status = np.full((HOURS.size, 3), "ok", dtype=object)
    status[5:, 0] = "shorted"
    evidence = evidence_of(falling(*[5000] * 3) * (status == "ok"), status=status, isolated=isolated)
    cell = verdicts_of(evidence, 5).cells[0]
    assert (cell.state, cell.doubt) == (state, doubt)


def test_a_path_that_bends_down_fails_one_round_later_with_its_own_interval():
    health = np.maximum(np.minimum(1 - 1e-5 * HOURS, 1 - 0.02 * (HOURS - 120)), 0.01)[:, None]
    assert intervals(verdicts_of(evidence_of(health), 12)) == [(120, 132)]


@SEEDS
def test_wander_alone_raises_no_question(seed):
    rng = np.random.default_rng(seed)
    light = np.exp(rng.normal(0, 0.015, (HOURS.size, 12)))  # in Jsc alone, which is the shape of light
    assert not any(cell.step for cell in verdicts_of(evidence_of(falling(*[5000] * 12), light, 1 / light)).cells)


def test_a_step_is_not_taken_back_to_a_time_zero_that_was_missed():
    status, health = np.full((HOURS.size, 3), "ok", dtype=object), falling(*[5000] * 3)
    status[0], health[3, 0] = "open", 0.02
    cell = verdicts_of(evidence_of(health, status=status), 3).cells[0]
    assert (cell.state, cell.initial) == ("active", approx(20, rel=0.02))


def test_a_swap_that_is_undone_ends_though_one_of_the_two_is_read_no_more():
    health, status = falling(*[5000] * 3) * [1.0, 0.6, 1.0], np.full((HOURS.size, 3), "ok", dtype=object)
    health[10:20, :2], status[15:, 1] = health[10:20, 1::-1].copy(), "open"
    cell = verdicts_of(evidence_of(health, status=status)).cells[0]
    assert (cell.state, cell.doubt, cell.lower_h) == ("active", None, HOURS[-1])


@pytest.mark.parametrize("loss", [0.02, 0.05, 0.09, 0.15])
def test_a_lamp_that_fades_fast_and_steadily_is_followed(loss):
    evidence = evidence_of(falling(9000, 9000), (1 - loss) ** (HOURS / 12))
    for upto in range(1, 9):
        found = verdicts_of(evidence, upto)
        assert states(found) == {"active"} and found.light.suns == approx((1 - loss) ** upto)


def test_a_lamp_that_goes_out_within_the_second_round_fails_no_cell():
    status = np.full((HOURS.size, 3), "ok", dtype=object)
    status[1, -1] = "dark"
    evidence = evidence_of(falling(*[5000] * 3) * (status == "ok"), photodiode=np.nan, status=status)
    assert verdicts_of(evidence, 1).cells[-1].doubt == Doubt.STEP


@SEEDS
def test_swapped_cells_of_equal_efficiency_are_known_by_their_fill_factors(seed):
    rig = Drawn(seed)
    status = np.full(rig.health.shape, "ok", dtype=object)
    ff = np.tile(np.linspace(0.8, 0.7, rig.cells), (HOURS.size, 1))
    swapped, shorts_in = slice(rig.round + 8, None), rig.round + 12
    ff[swapped, [0, -1]] = ff[swapped, [-1, 0]]
    status[shorts_in:, 0] = "shorted"
    evidence = evidence_of(falling(*[5000] * rig.cells) * (status == "ok"), status=status, isolated={shorts_in: True})
    evidence = replace(evidence, visits=replace(evidence.visits, ff=ff.ravel()))
    found = verdicts_of(evidence, shorts_in)
    assert states(found) == {"active"} and found.cells[0].step.partner == str(rig.cells - 1)


@SEEDS
def test_cells_are_followed_through_any_series_of_swaps(seed):
    rng = np.random.default_rng(seed)
    true = falling(*[9000] * 5) * [1.0, 0.85, 0.72, 0.6, 0.5]
    on_channel = np.tile(np.arange(5), (HOURS.size, 1))
    for round_ in (10, 15, 20):
        pair = rng.choice(5, 2, replace=False)
        on_channel[round_:, pair] = on_channel[round_:, pair[::-1]]
    on_channel[30:] = np.arange(5)
    evidence = evidence_of(np.take_along_axis(true, on_channel, axis=1))
    for round_ in (12, 17, 25, 35):
        found = verdicts_of(evidence, round_)
        assert [int(cell.step.partner if cell.step else cell.name) for cell in found.cells] == [*on_channel[round_]]
        assert states(found) == {"active"}


@SEEDS
def test_a_lamp_that_dips_for_one_round_swaps_no_cells(seed):
    rig = Drawn(seed)
    lamp = between(HOURS[rig.round], HOURS[rig.round + 1], rig.rng.uniform(0.55, 0.93), 1.0)
    assert "swapped" not in verdicts_of(evidence_of(rig.health, lamp, rig.photodiode)).readings.cause


@pytest.mark.parametrize("first", [1, 15])
@pytest.mark.parametrize("rounds", [1, 4, 6])
def test_a_deep_shadow_over_one_cell_that_passes_fails_nothing_even_at_the_start(first, rounds):
    light = np.ones((HOURS.size, 4))
    light[first : first + rounds, 0] = 0.3
    evidence = evidence_of(falling(*[5000] * 4), light, 1 / light)
    assert all(states(verdicts_of(evidence, upto)) == {"active"} for upto in range(first + rounds + 10))
    assert verdicts_of(evidence).cells[0].doubt is None


@pytest.mark.parametrize("rounds", [1, 3])
def test_a_cell_that_began_in_the_shade_counts_once_it_is_lit(rounds):
    light = np.ones((HOURS.size, 5))
    light[:rounds, 0] = 0.4
    evidence = evidence_of(falling(*[500] * 5), light, 1 / light)
    assert verdicts_of(evidence, rounds - 1, min_initial=0.5).cells[0].state == "excluded"
    assert verdicts_of(evidence, rounds, min_initial=0.5).cells[0].state == "active"
    assert verdicts_of(evidence, min_initial=0.5).cells[0].t80_h == approx(500, rel=0.03)


def test_a_lamp_that_recovers_while_no_cell_can_be_read_is_not_taken_for_the_photodiode():
    status = np.full((HOURS.size, 3), "ok", dtype=object)
    status[20:24] = "open"
    evidence = evidence_of(falling(*[5000] * 3), between(200, 260, 0.6, 1.0), status=status)
    evidence = replace(evidence, visits=replace(evidence.visits, readable=np.ones(status.size, dtype=bool)))
    found = verdicts_of(evidence)
    assert found.light.suns == approx(1) and found.light.photodiode_stepped_since_h is None


@SEEDS
def test_cells_that_wander_just_above_the_level_are_never_counted_as_failed(seed):
    """They burn in within days, before their own series can show how much they wander."""
    rng = np.random.default_rng(seed)
    health = (0.82 + 0.18 * np.exp(-HOURS / 24))[:, None] * np.exp(rng.normal(0, 0.015, (HOURS.size, 12)))
    health[0] = 1.0
    evidence = evidence_of(health)
    assert all(states(verdicts_of(evidence, upto)) == {"active"} for upto in range(1, 16))


@SEEDS
def test_cells_that_move_on_in_a_ring_are_each_found(seed):
    rng = np.random.default_rng(seed)
    on_channel, ring = np.tile(np.arange(6), (HOURS.size, 1)), rng.choice(6, rng.integers(3, 6), replace=False)
    on_channel[10:, ring] = np.roll(ring, 1)
    true = falling(*[9000] * 6) * [1.0, 0.93, 0.86, 0.72, 0.6, 0.5]
    found = verdicts_of(evidence_of(np.take_along_axis(true, on_channel, axis=1)), 20)
    assert [int(cell.step.partner if cell.step else cell.name) for cell in found.cells] == [*on_channel[20]]


@pytest.mark.parametrize(("from_h", "to_h"), [(300, 312), (300, 400), (100, 300)])
@pytest.mark.parametrize("factor", [0.8, 1.08])
def test_a_photodiode_that_strays_just_as_the_lamp_steps_leaves_no_error_once_it_is_back(from_h, to_h, factor):
    evidence = evidence_of(falling(*[5000] * 4), between(200, 300, 0.6, 1.0), between(from_h, to_h, factor, 1.0))
    light = verdicts_of(evidence).light
    assert (light.suns, light.photodiode_stepped_since_h) == (approx(1), None)


@pytest.mark.parametrize("factors", [(1, 2, 2), (2, 2, 2), (2, 1, 2), (2, 1, 1), (1, 1, 2)])
def test_a_relay_that_sticks_for_some_of_the_sweeps_at_time_zero_fails_no_cell(factors):
    evidence = evidence_of(falling(*[5000] * 3))
    visits = evidence.visits.where(np.append([0, 0], np.arange(len(evidence.visits))))
    for doubled in (visits.efficiency, visits.jsc_ma_cm2):
        doubled[:3] *= factors
    assert all(states(verdicts_of(replace(evidence, visits=visits), upto)) == {"active"} for upto in range(12))


@SEEDS
def test_no_jumble_of_readings_stops_the_search_for_swaps(seed):
    """Few levels, so that cells take up each other's paths all the time, and by halves."""
    rng = np.random.default_rng(seed)
    for _ in range(15):
        cells = rng.integers(2, 7)
        table = np.tile(rng.choice([0.0, 5.0, 10.0, 20.0], cells), (40, 1))
        for round_ in rng.integers(1, 40, 14):
            moved = rng.choice(cells, rng.integers(2, cells + 1), replace=False)
            for channel, value in zip(moved, np.roll(table[round_, moved], 1), strict=True):
                table[round_ + rng.integers(2) :, channel] = value
        table[rng.random(table.shape) < 0.15] = np.nan
        time_h = np.arange(table.size, dtype=float).reshape(table.shape)
        partner = find_swaps([table], time_h, Timeline(time_h, time_h[:, 0]), rng.integers(-1, 45, 2).tolist())
        assert partner.min() >= -1 and partner.max() < cells and (partner != np.arange(cells)).all()
