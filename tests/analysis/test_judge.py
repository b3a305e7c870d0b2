"""The judge, on made-up readings whose story is known."""

from dataclasses import replace

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v
from pytest import approx

from analysis import Plan, iv_metrics
from analysis.campaign.acts import Acts
from analysis.campaign.decide import Moment, decide
from analysis.campaign.evidence import Calibration, Evidence, Rules, Visits, Void
from analysis.campaign.judge import judge
from analysis.campaign.verdicts import Doubt

HOURS = np.arange(0, 1200, 12.0)


def falling(*lives):
    return np.column_stack([0.8 ** (HOURS / life) for life in lives])


def evidence_of(health, lamp=1.0, photodiode=1.0, extra_ohm=0.0, status="ok", **statements):
    """Rounds by cells. Aging takes half from the current and half from the voltage. NaN is no photodiode."""
    health = np.asarray(health, dtype=float)

    def each(values):
        values = np.asarray(values)
        return np.broadcast_to(values[:, None] if values.ndim == 1 else values, health.shape).ravel()

    rounds, cells = (index.ravel() for index in np.indices(health.shape))
    share, light, ohm, statuses = health.ravel(), each(lamp), each(extra_ohm), each(status).astype(object)
    ones, unknown = np.ones(share.size), np.full(share.size, np.nan)
    visits = Visits(
        round=rounds,
        cell=cells,
        status=statuses,
        time_h=12.0 * rounds,
        age_h=12.0 * rounds,
        efficiency=20 * share * light / (1 + ohm / 300),
        jsc_ma_cm2=22 * np.sqrt(share) * light,
        voc_v=1.1 * np.sqrt(share),
        ff=0.8 * ones if ohm.any() else unknown,  # without it, the power is taken to follow the light exactly
        vmp_v=0.95 * np.sqrt(share),
        series_ohm=30 + ohm,
        shunt_ohm=unknown,
        hysteresis=unknown,
        area_cm2=0.16 * ones,
        light_a=1e-3 * light * each(photodiode),
        temperature_c=unknown,
        working=statuses == "ok",
        readable=statuses != "open",
    )
    return Evidence(tuple(map(str, range(health.shape[1]))), visits, **statements)


def verdicts_of(evidence, upto=None, **rules):
    return judge(evidence if upto is None else evidence.upto(upto), Rules(**rules), Acts())


def intervals(verdicts):
    return [(cell.lower_h, cell.upper_h) for cell in verdicts.cells]


def between(from_h, to_h, inside, outside):
    return np.where((from_h <= HOURS) & (to_h > HOURS), inside, outside)


def test_a_clean_failure_settles_in_its_own_round():
    found = verdicts_of(evidence_of(falling(30, 100, 5000)), upto=3)
    assert intervals(found) == [(24, 36), (36, None), (36, None)] and found.cells[0].t80_h == approx(30, abs=0.2)


def test_confirmation_over_rounds_censors_survivors_earlier():
    evidence = evidence_of(falling(20, 40, 99))
    assert verdicts_of(evidence, 3, confirm_rounds=3).cells[0].doubt == Doubt.UNCONFIRMED
    assert intervals(verdicts_of(evidence, 4, confirm_rounds=3)) == [(12, 24), (24, None), (24, None)]


def test_peak_reference():
    (cell,) = verdicts_of(
        evidence_of([[1], [1.2], [1.18], [1.16], [1.13], [1.1], [1.06], [1.02], [0.97], [0.95]]), reference="peak"
    ).cells
    assert (cell.state, cell.t80_h) == ("failed", approx(102))


def test_a_cell_dead_from_the_start_trims_the_plan_until_it_comes_back():
    status = np.full((HOURS.size, 6), "ok", dtype=object)
    status[:2, 2] = "open"
    evidence, plan = evidence_of(falling(*[300] * 6), status=status), Plan.make("progressive", 6, failures=3)
    first = decide(verdicts_of(evidence, 0), Acts(), plan, Rules(), Moment(0, 0, 0))
    assert (first.decision.excluded, first.plan.n, first.plan.removals) == (("2",), 5, (1, 1, 0))
    later = decide(verdicts_of(evidence, 2), first.acts, plan, Rules(), Moment(2, 24, 24))
    assert (later.decision.returned, later.plan) == (("2",), plan)
    assert verdicts_of(evidence).cells[2].t80_h == approx(300, rel=0.01)


def test_a_noisy_crossing_waits_and_keeps_the_interval_that_was_counted():
    noise = 1 + np.random.default_rng(5).normal(0, 0.01, (HOURS.size, 6)) * (HOURS > 0)[:, None]
    evidence = evidence_of(falling(*[700] * 6) * noise)
    history = [verdicts_of(evidence, upto).cells[0] for upto in range(45, 80)]
    settled = next(place for place, cell in enumerate(history) if cell.state == "failed")
    assert history[settled - 1].doubt == Doubt.NOISE and HOURS[45 + settled] > 700
    assert history[settled].t80_h == approx(700, rel=0.05)
    at_the_end = judge(evidence, Rules(), Acts(failed_in={"0": 45 + settled})).cells[0]
    assert (at_the_end.lower_h, at_the_end.upper_h) == (history[settled].lower_h, history[settled].upper_h)


@pytest.mark.parametrize("dip_rounds", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_a_dip_shortly_before_a_noisy_crossing_does_not_become_the_failure(seed, dip_rounds):
    health = falling(700, 5000, 5000) * np.exp(np.random.default_rng(seed).normal(0, 0.015, (HOURS.size, 3)))
    health[0] = 1.0
    undisturbed = verdicts_of(evidence_of(health)).cells[0]
    health[55 : 55 + dip_rounds, 0] *= 0.7  # from 660 h
    assert verdicts_of(evidence_of(health), 58 + dip_rounds).cells[0].state == "active"
    assert verdicts_of(evidence_of(health)).cells[0].t80_h == approx(undisturbed.t80_h, abs=24)


@pytest.mark.parametrize("photodiode", [1.0, np.nan])
def test_a_lamp_that_dims_and_comes_back_moves_no_lifetime(photodiode):
    found = verdicts_of(evidence_of(falling(330, 450, 700, 5000), between(300, 500, 0.85, 1), photodiode))
    assert [cell.t80_h for cell in found.cells[:3]] == approx([330, 450, 700], rel=0.02)
    assert found.light.cells_stepped_since_h is None


@pytest.mark.parametrize("photodiode", [1.0, np.nan])
@pytest.mark.parametrize("round_", [1, 2, 3, 20])
@pytest.mark.parametrize("dimmed_first", [1, 2, 3, 4])
def test_a_lamp_that_dims_half_way_through_a_round_fails_no_cell(photodiode, round_, dimmed_first):
    lamp = np.ones((HOURS.size, 4))
    lamp[round_, -dimmed_first:] = lamp[round_ + 1 :] = 0.6
    evidence = evidence_of(falling(*[5000] * 4), lamp, photodiode)
    for upto in range(round_, round_ + 9):
        assert [cell.state for cell in verdicts_of(evidence, upto).cells] == ["active"] * 4


def test_without_a_photodiode_a_lamp_that_stays_dim_widens_the_interval_until_it_is_measured():
    evidence = evidence_of(falling(450, 700, 5000), between(300, 9999, 0.7, 1), np.nan)
    assert [cell.state for cell in verdicts_of(evidence, 35).cells] == ["active"] * 3
    # Had the lamp's step been a fifth larger than the cells say, the first would have lasted 594 h.
    assert intervals(verdicts_of(evidence))[0] == (288, 600)
    told = verdicts_of(replace(evidence, calibrations=(Calibration(800, 0.7),)))
    assert [cell.t80_h for cell in told.cells[:2]] == approx([450, 700], rel=0.02)


def test_a_new_lamp_without_a_photodiode_shows_how_far_the_old_one_had_faded():
    lamp = np.where(HOURS < 600, 0.9 ** (HOURS / 600), 1)
    evidence = evidence_of(falling(500, 900, 5000), lamp, np.nan, calibrations=(Calibration(590, 1.0),))
    assert [cell.t80_h for cell in verdicts_of(evidence).cells[:2]] == approx([500, 900], rel=0.02)


def test_word_of_a_new_lamp_does_not_blame_the_old_ones_fading_on_the_cells():
    lamp = np.where(HOURS < 600, 0.85 ** (HOURS / 600), 1)
    evidence = evidence_of(falling(900, 5000), lamp, calibrations=(Calibration(590, 1.0),))
    for upto in (49, 50, 60):
        assert [cell.state for cell in verdicts_of(evidence, upto).cells] == ["active"] * 2
    assert verdicts_of(evidence).cells[0].t80_h == approx(900, rel=0.02)


@pytest.mark.parametrize("photodiode", [1.0, np.nan])
@pytest.mark.parametrize("words", [(0.85, 1.0), (0.58, 0.85, 1.0)])
def test_a_lamp_is_measured_changed_and_measured_again_between_two_rounds(photodiode, words):
    lamp = np.where(HOURS < 600, 0.85 ** (HOURS / 588), 1)
    told = tuple(Calibration(590, suns) for suns in words)
    evidence = evidence_of(falling(400, 900, 5000), lamp, photodiode, calibrations=told)
    assert [cell.t80_h for cell in verdicts_of(evidence).cells[:2]] == approx([400, 900], rel=0.02)


@pytest.mark.parametrize("photodiode", [1.0, np.nan])
def test_a_mistyped_light_that_is_given_again_at_once_leaves_no_trace(photodiode):
    evidence = evidence_of(
        falling(400, 900), 1.0, photodiode, calibrations=(Calibration(590, 0.7), Calibration(590, 1))
    )
    assert [cell.t80_h for cell in verdicts_of(evidence).cells] == approx([400, 900], rel=0.001)


def test_a_measured_light_holds_for_the_past_before_any_further_round():
    told = (Calibration(HOURS[-1] + 1, 0.8),)
    evidence = evidence_of(falling(400, 900), 0.8 ** (HOURS / HOURS[-1]), np.nan, calibrations=told)
    assert [cell.t80_h for cell in verdicts_of(evidence).cells] == approx([400, 900], rel=0.01)


def test_one_sun_at_the_end_of_the_test_shows_that_the_photodiode_had_yellowed():
    told = (Calibration(HOURS[-1] + 1, 1.0),)
    evidence = evidence_of(falling(400, 900), 1.0, 0.95 ** (HOURS / HOURS[-1]), calibrations=told)
    assert [cell.t80_h for cell in judge(evidence, Rules(), Acts(), True).cells] == approx([400, 900], rel=0.01)


def test_a_lamp_that_was_far_too_dim_at_time_zero_does_not_blind_the_whole_test():
    evidence = evidence_of(falling(400, 900), between(0, 30, 0.36, 1))
    assert [cell.t80_h for cell in verdicts_of(evidence).cells] == approx([400, 900], rel=0.02)


def test_one_sun_after_a_step_that_the_cells_saw_means_that_time_zero_was_dim():
    evidence = evidence_of(falling(400, 900), between(0, 50, 0.7, 1), calibrations=(Calibration(100, 1.0),))
    cells = verdicts_of(evidence).cells
    assert [cell.t80_h for cell in cells] == approx([400, 900], rel=0.01) and cells[0].initial == approx(20, rel=0.01)


@pytest.mark.parametrize("still_dim", [1, 2])
def test_a_lamp_that_comes_back_half_way_through_a_round_fails_no_cell(still_dim):
    lamp = np.ones((HOURS.size, 6))
    lamp[20:23] = lamp[23, :still_dim] = 0.6
    evidence = evidence_of(falling(*[900] * 6), lamp, np.nan)
    for upto in range(19, 28):
        assert {cell.state for cell in verdicts_of(evidence, upto).cells} == {"active"}


def test_a_dimming_that_only_the_cells_tell_of_is_known_only_roughly():
    # In dim light the power falls by more than the photocurrent does.
    lamp = np.ones((HOURS.size, 6))
    lamp[20, -2:] = lamp[21:] = 0.3
    evidence = evidence_of(falling(*[400] * 6), lamp, np.nan)
    efficiency = evidence.visits.efficiency * lamp.ravel() ** 0.1
    evidence = replace(evidence, visits=replace(evidence.visits, efficiency=efficiency))
    for upto in range(19, 32):
        assert {cell.state for cell in verdicts_of(evidence, upto).cells} == {"active"}


def test_a_step_of_the_lamp_counts_once_though_most_cells_were_read_a_round_later():
    status = np.full((HOURS.size, 5), "ok", dtype=object)
    status[18:21, 1:] = "open"
    evidence = evidence_of(falling(*[500] * 5), between(240, 270, 0.6, 1), np.nan, status=status)
    assert intervals(verdicts_of(evidence)) == [(492, 504)] * 5


@pytest.mark.parametrize("series_ohm", [5, 20, 50])
def test_the_correction_allows_for_how_a_diode_answers_to_light(series_ohm):
    volts, suns = np.linspace(-0.1, 1.25, 60), np.linspace(1, 0.6, 32)
    curves = [iv_metrics(volts, i_from_v(volts, 3.2e-3 * s, 1.6e-15, series_ohm, 25e3, 0.04), 0.16) for s in suns]
    figures = {"efficiency": "pce_percent"} | {name: name for name in ("jsc_ma_cm2", "voc_v", "ff", "vmp_v")}
    figures |= {"series_ohm": "series_ohm", "shunt_ohm": "shunt_ohm"}
    evidence = evidence_of(np.ones((suns.size, 1)), suns)
    columns = {name: np.array([getattr(curve, source) for curve in curves]) for name, source in figures.items()}
    corrected = verdicts_of(replace(evidence, visits=replace(evidence.visits, **columns))).readings.efficiency
    assert corrected == approx(curves[0].pce_percent, rel=0.015)  # in proportion, 50 Ω would be 4 % out


def test_a_new_photodiode_is_no_change_of_the_light():
    found = verdicts_of(evidence_of(falling(450, 700, 5000), photodiode=between(300, 9999, 1.4, 1)))
    assert [cell.t80_h for cell in found.cells[:2]] == approx([450, 700], rel=0.01)
    assert found.light.photodiode_stepped_since_h == 300


@pytest.mark.parametrize("ohm", [25, 20_000])
def test_a_bad_contact_is_doubted_while_it_lasts_and_left_out_afterwards(ohm):
    extra = np.column_stack([between(400, 430, ohm, 0), HOURS * 0])
    evidence = evidence_of(falling(500, 5000), extra_ohm=extra)
    during, after = verdicts_of(evidence, 35).cells[0], verdicts_of(evidence).cells[0]
    assert (during.state, during.doubt) == ("active", Doubt.CONTACT) and (after.lower_h, after.upper_h) == (492, 504)


def test_a_bad_contact_that_raises_voc_is_still_seen():
    extra = np.column_stack([between(400, 430, 150, 0), HOURS * 0])
    evidence = evidence_of(falling(900, 5000), extra_ohm=extra)
    voc_v = evidence.visits.voc_v * np.where(extra.ravel() > 0, 1.07, 1)
    during = verdicts_of(replace(evidence, visits=replace(evidence.visits, voc_v=voc_v)), 35).cells[0]
    assert (during.state, during.doubt) == ("active", Doubt.CONTACT)


@pytest.mark.parametrize(("health_left", "state"), [(0.25, "failed"), (1.0, "lost")])
def test_a_cell_that_dies_behind_a_bad_contact_is_not_lost_for_good(health_left, state):
    # Either the dead cell's own resistance is high, or the contact was only half mended.
    extra = np.column_stack([between(400, 430, 15_000, 0) + between(430, 9999, 100, 0), HOURS * 0])
    health = falling(5000, 5000) * np.column_stack([between(415, 9999, health_left, 1), HOURS * 0 + 1])
    cell = verdicts_of(evidence_of(health, extra_ohm=extra), 45).cells[0]
    assert (cell.state, cell.lower_h, cell.upper_h) == (state, 396, 432 if state == "failed" else None)


def test_a_contact_that_was_bad_at_time_zero_gives_no_reference():
    extra = np.column_stack([between(0, 10, 20_000, 0), HOURS * 0])
    assert verdicts_of(evidence_of(falling(500, 400), extra_ohm=extra)).cells[0].t80_h == approx(500, rel=0.03)


def read_late(life_h, peers, seed):
    """Twelve wandering cells that are first read after four days, beside some that were read from the start."""
    shape = HOURS.size, peers + 12
    health = falling(*[life_h] * shape[1]) * np.exp(np.random.default_rng(seed).normal(0, 0.02, shape))
    health[0] = 1.0
    status = np.full(shape, "ok", dtype=object)
    status[:8, peers:] = "open"
    return evidence_of(health, status=status)


@pytest.mark.parametrize("peers", [0, 3])
@pytest.mark.parametrize("seed", range(4))
def test_wander_is_not_taken_back_to_time_zero_as_a_trend(seed, peers):
    evidence = read_late(900, peers, seed)
    for upto in (9, 10, 11, 20, 40, 60):
        late = verdicts_of(evidence, upto).cells[peers:]
        # A line through two readings that differ by wander alone would miss time zero by 24 %, as a standard deviation.
        assert np.sqrt(np.mean([(cell.initial / 20 - 1) ** 2 for cell in late])) < 0.16
        assert {cell.state for cell in late} == {"active"}


@pytest.mark.parametrize("peers", [0, 3])
def test_cells_that_were_first_read_late_fail_in_the_end_and_their_intervals_hold(peers, first_seed=0):
    late = [
        cell
        for seed in range(first_seed, first_seed + 25)
        for cell in verdicts_of(read_late(400, peers, seed)).cells[peers:]
    ]
    holds = [cell.state == "failed" and cell.lower_h < 400 < cell.upper_h for cell in late]
    # The bound is two standard errors, or 95 %. Of 300 cells, the share is then above 91 % at three standard errors.
    assert len(holds) == 300 and np.mean(holds) > 0.91


def test_void_first_readings_give_way_to_an_estimate():
    health = falling(500, 400, 600)
    health[0, 0] = 0.7
    cell = verdicts_of(evidence_of(health, voids=(Void(0, 0, "0"),))).cells[0]
    assert cell.initial_is_estimated and cell.t80_h == approx(500, rel=0.03)
