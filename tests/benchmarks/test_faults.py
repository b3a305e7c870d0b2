"""A short, seeded cut of the fault benchmark."""

from functools import partial

import pytest

from benchmarks.faults import HARMS
from benchmarks.kills import kill_in_real_time, kill_simulation
from benchmarks.lab import score_campaign


def counts_of_campaign(folder, seed, boards=None):
    return score_campaign(folder, seed, hours=400, boards=boards).counts


@pytest.mark.parametrize(
    "job",
    [
        *(partial(counts_of_campaign, seed=seed) for seed in range(2)),
        partial(counts_of_campaign, seed=2, boards="beside"),
        partial(kill_in_real_time, kills=3, seed=0),
        partial(kill_simulation, kills=3, seed=0),
    ],
)
def test_no_harm_is_done(tmp_path, job):
    found = job(tmp_path)
    assert found["sweeps"] > 0 and {harm: found[harm] for harm in HARMS} == dict.fromkeys(HARMS, 0)
