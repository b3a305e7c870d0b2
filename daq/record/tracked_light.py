"""The light on a held cell between rounds. Where it is not known well, a point gets no efficiency."""

import numpy as np

from analysis.arrays import Array, Mask
from daq.record.record import Record
from db import schema

STEADY = 0.03  # light that changes by more than this share has not merely drifted


def suns_during(record: Record, key: str, time_h: Array, held_h: Array) -> Array:
    """For each point, the light that was asked for, times the lamp's level as judged in the rounds around it.

    NaN if the cell was in the dark, if the light changed, or if the operator has declared that time void.
    """
    state = record.state()
    polls = record.store.columns(schema.conditions, ("time_h", "suns", "lit", "light_a"))
    readings, visits = state.verdicts.readings, state.visits
    # One reading stands for each round in which any counted.
    chosen = np.flatnonzero(readings.counts)[np.unique(readings.round[readings.counts], return_index=True)[1]]
    if not (polls and chosen.size):
        return np.full(time_h.size, np.nan)
    round_h, level = visits.time_h[readings.visit[chosen]], readings.suns[chosen]
    poll_h, asked, lit, light_a = np.array([tuple(poll) for poll in polls], dtype=float).T
    asked = np.where((asked > 0) & (lit != 0), asked, np.nan)

    # A poll's photodiode shows a change that came and went between two rounds.
    strayed = np.abs(
        light_a / asked / np.interp(poll_h, round_h, visits.light_a[readings.visit[chosen]]).clip(1e-12) - 1
    )
    asked[strayed > STEADY] = np.nan
    first, middle, last = (asked[_last_before(poll_h, time_h + share * held_h)] for share in (-1, 0, 0.5))
    known = np.isclose(first, middle, rtol=STEADY) & np.isclose(last, middle, rtol=STEADY)

    stepped = np.append(np.abs(np.diff(np.log(level))) > STEADY, False)
    known &= ~stepped[_last_before(round_h, time_h)] & ~_voided(record, key, time_h)
    return np.where(known, middle * np.interp(time_h, round_h, level), np.nan)


def _last_before(times_h: Array, at_h: Array) -> np.ndarray:
    return np.maximum(times_h.searchsorted(at_h) - 1, 0)


def _voided(record: Record, key: str, time_h: Array) -> Mask:
    found = np.zeros(time_h.size, dtype=bool)
    for void in record.state().evidence.voids:
        if not void.photodiode and void.cell in (None, key):
            found |= (time_h >= void.from_h) & (time_h <= void.to_h)
    return found
