"""A short, seeded cut of the fault benchmark."""

import pytest

from benchmarks.faults import HARMS, fault_mix, kill_in_real_time, kill_simulation


@pytest.mark.parametrize(
    "job", [*((fault_mix, seed) for seed in range(6)), (kill_in_real_time, 3, 0), (kill_simulation, 3, 0)]
)
def test_no_harm_is_done(tmp_path, job):
    found = job[0](tmp_path, *job[1:])
    assert found["sweeps"] > 0 and {harm: found[harm] for harm in HARMS} == dict.fromkeys(HARMS, 0)
