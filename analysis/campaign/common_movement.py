"""How the cells' photocurrents move together, which is all that tells of the lamp where there is no photodiode."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask
from analysis.campaign.steps import SMALLEST_STEP, row_medians, scatter, steps_of

STEP_SIGMAS = 4.0
FIRST_STEP = 0.10  # in the first interval there is no trend, and a burn-in can take this much
JSC_SHARE = 0.7  # a lamp changes Jsc and little else; aging takes Voc and FF too
FEWEST_FOR_SCATTER = 8
MOST_EARLY_NOISE = 0.015  # more scatter between cells is a lamp that changed half-way through the round


@dataclass(frozen=True, eq=False)
class CommonMovement:
    """How the cells' Jsc moved in each round beyond their trends. `step` is zero unless a lamp could have done it."""

    size: Array
    step: Array
    has_trend: Mask
    smallest: float


def common_movement(log_jsc: Array, log_efficiency: Array, age_h: Array) -> CommonMovement:
    """Each has a row for each round and a column for each cell."""
    jsc = steps_of(log_jsc, age_h)
    is_read = np.isfinite(jsc.size)
    has_trend = 2 * (jsc.has_trend & is_read).sum(axis=1) > is_read.sum(axis=1)
    smallest = max(SMALLEST_STEP, STEP_SIGMAS * _noise(jsc.size, has_trend))
    tables = jsc.size, jsc.surprise, steps_of(log_efficiency, age_h).size

    def from_tables() -> CommonMovement:
        size, surprise, efficiency = (np.nan_to_num(row_medians(table)) for table in tables)
        is_sudden = np.where(has_trend, np.abs(surprise) > smallest, surprise < -FIRST_STEP)
        is_light = is_sudden & (np.abs(size) > JSC_SHARE * np.abs(efficiency))
        return CommonMovement(size, np.where(is_light, size, 0.0), has_trend, smallest)

    # A cell that was not read in the round of a step shows it in its next reading, where it must not count again.
    found, round_ = from_tables(), -1
    while (later := np.flatnonzero(found.step[round_ + 1 :])).size:
        round_ += 1 + int(later[0])
        was_read_before = np.isfinite(log_jsc[:round_]).any(axis=0)
        missed = np.flatnonzero(was_read_before & ~is_read[round_] & is_read[round_:].any(axis=0))
        if missed.size:
            next_rounds = round_ + is_read[round_:, missed].argmax(axis=0)
            for table in tables:
                table[next_rounds, missed] -= found.step[round_]
            found = from_tables()
    return found


def _noise(sizes: Array, has_trend: Mask) -> float:
    """Of the cells' median step."""
    medians = np.nan_to_num(row_medians(sizes))
    if has_trend.sum() >= FEWEST_FOR_SCATTER:
        return scatter(medians[has_trend])
    # With too few rounds, the scatter between cells says how far their median can stray.
    cells = max(np.isfinite(sizes).sum(axis=1).max(), 1)
    return min(scatter((sizes - medians[:, None])[has_trend]) / np.sqrt(cells), MOST_EARLY_NOISE)
