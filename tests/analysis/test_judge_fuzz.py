"""The judge runs in the controller and in every view, so no evidence may make it fail or contradict itself."""

from dataclasses import replace

import numpy as np
import pytest

from analysis import Plan
from analysis.campaign.acts import Acts
from analysis.campaign.decide import Moment, decide
from analysis.campaign.evidence import Calibration, Rules, Void
from analysis.campaign.judge import judge
from tests.analysis.test_judge import HOURS, evidence_of

STATUSES = ("open", "dark", "shorted", "clipped", "timeout")


def spells(rng, shape, inside, outside):
    """Up to three stretches of rounds, each of one cell or of all."""
    found = np.full(shape, outside, dtype=object if isinstance(outside, str) else float)
    for _ in range(rng.integers(4)):
        start = rng.integers(shape[0]) * (rng.random() < 0.85)
        rounds = slice(start, start + rng.choice([1, 2, 5, 20, 99]))
        found[(rounds, rng.integers(shape[1])) if shape[1:] and rng.random() < 0.6 else rounds] = inside()
    return found


def wild_evidence(rng):
    shape = rounds, cells = rng.choice([3, 12, 50]), rng.integers(1, 7)
    end_h = HOURS[rounds - 1]
    health = 0.8 ** (HOURS[:rounds, None] / (end_h * rng.uniform(0.1, 1.5, cells)))
    health *= np.exp(rng.normal(0, rng.choice([0, 0.005, 0.02, 0.08]), shape))
    health *= spells(rng, shape, lambda: rng.choice([0.01, 0.5, 0.9, 1.3]), 1.0)
    status = spells(rng, shape, lambda: str(rng.choice(STATUSES)), "ok")
    evidence = evidence_of(
        np.where(np.isin(status, ("dark", "shorted")), 0.0, health),
        lamp=spells(rng, (rounds,), lambda: rng.uniform(0.3, 1.3), 1.0),
        photodiode=spells(rng, (rounds,), lambda: rng.choice([0, 0.7, 1.1]), rng.choice([1.0, np.nan])),
        extra_ohm=spells(rng, shape, lambda: rng.choice([10, 30, 300, 1e5]), 0.0),
        status=status,
        voids=tuple(
            Void(*sorted(rng.uniform(-20, end_h, 2)), rng.choice([None, "0"]), rng.random() < 0.3)
            for _ in range(rng.poisson(0.4))
        ),
        calibrations=tuple(Calibration(at_h, rng.choice([0.5, 0.9, 1, 2])) for at_h in times(rng, end_h)),
        vouched_h=times(rng, end_h),
    )
    visits = replace(evidence.visits, readable=np.isin(evidence.visits.status, ("ok", "dark", "shorted")))
    was_taken = (rng.random(len(visits)) > rng.choice([0, 0.2])) | (visits.cell == 0)
    return replace(evidence, visits=visits.where(was_taken))


def times(rng, end_h):
    return tuple(sorted(rng.uniform(-5, end_h, rng.poisson(0.5))))


@pytest.mark.parametrize("seed", range(30))
def test_any_evidence_gives_consistent_verdicts_in_every_round(seed):
    rng = np.random.default_rng(seed)
    whole, acts = wild_evidence(rng), Acts()
    rules = Rules(reference=rng.choice(["initial", "initial", "peak"]), confirm_rounds=rng.choice([1, 1, 3]))
    plan = Plan.make("none", len(whole.names))
    for round_ in range(whole.visits.round[-1] + 1):
        said = tuple(each for each in whole.calibrations if each.time_h < HOURS[round_ + 1])
        vouched_h = tuple(at_h for at_h in whole.vouched_h if at_h < HOURS[round_ + 1])
        evidence = replace(whole.upto(round_), calibrations=said, vouched_h=vouched_h)
        verdicts = judge(evidence, rules, acts, is_over=round_ == whole.visits.round[-1])
        for cell in verdicts.cells:
            assert 0 <= cell.lower_h <= HOURS[round_] and (cell.state == "failed") == (cell.upper_h is not None)
            assert cell.reference is None or 0 < cell.reference < np.inf
            assert cell.upper_h is None or cell.lower_h <= cell.t80_h <= cell.upper_h > cell.lower_h
        acts = decide(verdicts, acts, plan, rules, Moment(round_, HOURS[round_], HOURS[round_])).acts
        acts = replace(acts, finished=False)
