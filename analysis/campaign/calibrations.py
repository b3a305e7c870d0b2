"""What the operator's word on the light says about each round. Levels are logarithms of suns."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from math import log

import numpy as np

from analysis.arrays import Array
from analysis.campaign.evidence import Calibration, Evidence
from analysis.campaign.steps import SMALLEST_STEP


@dataclass(frozen=True)
class StatedLevel:
    """The level in a round. One that was stated `in_advance` of its round may be that of a new lamp."""

    round: int
    level: float
    in_advance: bool


def stated_levels(evidence: Evidence, cells_moved: Array) -> Iterator[StatedLevel]:
    """`cells_moved` is the common step of the photocurrents into each round.

    A word comes between two rounds. It concerns the next, unless the lamp was changed in between. So a word that no
    round has followed yet is given for a round that does not exist.
    """
    for last_round, group in groupby(evidence.calibrations, lambda each: evidence.round_at(each.time_h)):
        words = list(group)
        of_old_lamp = [each for each in words if each.is_of_the_past]
        of_new_lamp = [each for each in words if not each.is_of_the_past]
        if not of_old_lamp and last_round + 1 < cells_moved.size:
            of_old_lamp = _before_a_change(of_new_lamp, cells_moved[last_round + 1])
        if of_old_lamp and last_round >= 0:
            yield StatedLevel(last_round, log(of_old_lamp[-1].suns), in_advance=False)
        if of_new_lamp and (last_round + 1 < cells_moved.size or not of_old_lamp):
            yield StatedLevel(last_round + 1, log(of_new_lamp[-1].suns), in_advance=True)


def _before_a_change(words: list[Calibration], cells_moved: float) -> list[Calibration]:
    """Of several words in a row, the last corrects the others, unless the cells show that the light changed so."""
    last = words[-1]
    best = min(reversed(words), key=lambda each: abs(log(last.suns / each.suns) - cells_moved))
    return [] if best is last else [best]


def mend_time_zero(believed: Array, cells_stepped: Array, round_: int, stated: float) -> None:
    """A step that the cells saw too was the lamp's. If a first word goes against it, time zero had not one sun."""
    error = stated - believed[round_]
    changes = np.diff(believed[: round_ + 1], prepend=believed[0])
    witnessed = changes[cells_stepped[: round_ + 1] != 0].sum()
    if abs(error) > SMALLEST_STEP and abs(error + witnessed) < abs(error) / 2:
        believed -= witnessed


def calibrate(believed: Array, unsure: Array, steps: Array | None, since: int, round_: int, stated: float) -> None:
    """Make the level at `round_` the stated one, and share the difference out over the rounds since the last word."""
    if steps is not None and unsure[round_]:
        # A step that comes with the operator's word is the new lamp of which they speak.
        believed[round_:] += steps[round_]
        unsure[round_:] -= steps[round_]
    error = stated - believed[round_]
    before = slice(since, round_)
    if round_ > since:
        drift = believed[before] - believed[since]
        if abs(unsure[round_]) > SMALLEST_STEP:
            course = unsure[before] / unsure[round_]
        elif -drift[-1] * np.sign(error) > abs(error) / 2:  # the photodiode's own drift was the error
            course = drift / (drift[-1] if steps is not None else believed[round_] - believed[since] or drift[-1])
        else:
            course = np.arange(round_ - since) / (round_ - since)
        believed[before] += error * course
    believed[round_:] += error
    unsure[:round_] = 0.0
    unsure[round_:] -= unsure[round_]
    unsure[np.abs(unsure) < 1e-9] = 0.0
