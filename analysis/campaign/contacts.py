"""Finds the readings that a bad contact has spoilt, by a jump in series resistance.

A resistance R in the leads costs about R·Imp/Vmp of the power, and leaves Voc alone. Losses here are in that measure.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Array, Mask, logarithm
from analysis.campaign.steps import BACK, Timeline, at_rows, previous_rows, scatter

SMALLEST_LOSS = 0.02
LARGE_LOSS = 0.15  # beyond this, the reading says nothing about the cell
JUMP_SIGMAS = 6.0
VOC_HOLDS = 0.05
EXPLAINED = 0.5  # a contact is blamed for a drop of which it explains this share


@dataclass(frozen=True, eq=False)
class Contacts:
    """Rounds by cells. `loss` is what a small jump that has not gone away may be costing."""

    spoilt: Mask
    loss: Array


@dataclass(frozen=True, eq=False)
class _Course:
    """One cell, round by round."""

    series_ohm: Array
    load_ohm: Array
    log_efficiency: Array
    jumps: Mask
    mended: Mask


def find_bad_contacts(
    series_ohm: Array, load_ohm: Array, voc_v: Array, efficiency: Array, timeline: Timeline, vouched: set[int]
) -> Contacts:
    """`load_ohm` is Vmp/Imp. A jump that is open in a `vouched` round is the cell's own."""
    found = Contacts(np.zeros(series_ohm.shape, dtype=bool), np.zeros(series_ohm.shape))
    previous = previous_rows(np.isfinite(series_ohm))
    resistance = timeline.steps(series_ohm)
    load_before = at_rows(load_ohm, previous)
    loss = resistance.surprise / load_before
    if not (np.abs(loss) > SMALLEST_LOSS).any():
        return found
    log_efficiency = logarithm(efficiency)
    drop = at_rows(log_efficiency, previous) - log_efficiency
    # Behind a resistance Voc may read higher, since the sweep then disturbs the cell's ions less. It never reads lower.
    voc_change = logarithm(voc_v / at_rows(voc_v, previous))
    smallest = max(SMALLEST_LOSS, JUMP_SIGMAS * scatter(resistance.change / load_before))
    is_large = loss > np.where(resistance.has_trend, smallest, LARGE_LOSS)
    jumps = is_large & (loss > EXPLAINED * drop) & (voc_change > -VOC_HOLDS)
    # A contact that was bad from the start shows only when it is mended, and the efficiency doubles.
    mended = (voc_change < VOC_HOLDS) & (resistance.change < -load_ohm) & (drop < -np.log(2))
    for cell in np.flatnonzero((jumps | mended).any(axis=0)).tolist():
        own = np.s_[:, cell]
        course = _Course(series_ohm[own], load_ohm[own], log_efficiency[own], jumps[own], mended[own])
        _follow(found, cell, course, vouched)
    return found


def _follow(found: Contacts, cell: int, course: _Course, vouched: set[int]) -> None:
    """Pair each jump with the round in which it goes away."""
    series_ohm, load_ohm, jumps = course.series_ohm, course.load_ohm, course.jumps
    sound: int | None = None  # the last round before the open jump
    previous, first_loss, last_loss = 0, 0.0, 0.0
    has_jumped = False
    for round_, ohm in enumerate(series_ohm.tolist()):
        if ohm == ohm:  # not NaN
            if sound is None and jumps[round_]:
                sound, has_jumped = previous, True
                first_loss = last_loss = (ohm - series_ohm[sound]) / load_ohm[sound]
            elif course.mended[round_] and not has_jumped:
                found.spoilt[:round_, cell] = True
            if sound is not None:
                loss = (ohm - series_ohm[sound]) / load_ohm[sound]
                drop = course.log_efficiency[sound] - course.log_efficiency[round_]
                # The cell has aged meanwhile, so its resistance need not return to where it was.
                shed = last_loss - loss > (1 - BACK) * min(first_loss, last_loss)
                if loss < LARGE_LOSS and (shed or loss < BACK * min(first_loss, LARGE_LOSS)):
                    found.spoilt[sound + 1 : round_, cell] = True
                    found.loss[sound + 1 : round_, cell] = 0.0
                    sound = None
                elif first_loss > LARGE_LOSS and loss < EXPLAINED * drop:
                    # The cell has lost far more than the resistance explains, so the reading tells of it after all.
                    found.loss[round_, cell] = loss
                elif max(first_loss, loss - last_loss) > LARGE_LOSS:
                    found.spoilt[round_, cell] = True
                    first_loss = max(first_loss, loss)
                else:
                    first_loss += (loss - last_loss) * jumps[round_]
                    found.loss[round_, cell] = first_loss
                last_loss = loss
            previous = round_
        if round_ in vouched and sound is not None:
            found.spoilt[sound + 1 : round_ + 1, cell] = False
            found.loss[sound + 1 : round_ + 1, cell] = 0.0
            sound = None
