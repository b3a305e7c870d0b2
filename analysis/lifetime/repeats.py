"""Merges the equal rows of a large sample."""

import numpy as np

from analysis.arrays import Array
from analysis.lifetime.sample import Lifetimes

MOST_DISTINCT = 700  # of 1,000 rows that are looked at; with more, merging would save too little
HASH_BITS = 13
SLOTS = 2**HASH_BITS
BLOCK = 12_000  # rows at a time, so that the work stays in the processor's cache
HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], dtype=np.uint64)  # odd, with well-mixed bits


def without_repeats(data: Lifetimes) -> Lifetimes:
    """Large inspection data repeat a few intervals many times. Each becomes one row with their summed weight.

    Sorting would take most of the fit's time, so rows are hashed. Those that lose a slot to another stay as they are.
    """
    if np.unique(data.lower[:: 1 + data.lower.size // 1000]).size > MOST_DISTINCT:
        return data
    lower, upper = (np.ascontiguousarray(ends, dtype=float) for ends in (data.lower, data.upper))
    lowers, uppers, weights = np.full(SLOTS, np.nan), np.full(SLOTS, np.nan), np.zeros(SLOTS + 1)
    unmerged = []
    for start in range(0, lower.size, BLOCK):
        block = slice(start, start + BLOCK)
        low, high = lower[block], upper[block]
        slot = _slots(low, high)
        # Of the rows that their slot does not hold yet, one takes it if it is free. The others have lost.
        strangers = np.flatnonzero((lowers[slot] != low) | (uppers[slot] != high))
        newcomers = strangers[np.isnan(lowers[slot[strangers]])]
        lowers[slot[newcomers]], uppers[slot[newcomers]] = low[newcomers], high[newcomers]
        theirs = slot[strangers]
        lost = strangers[(lowers[theirs] != low[strangers]) | (uppers[theirs] != high[strangers])]
        slot[lost] = SLOTS  # a spare one, whose sum is not used
        weights += np.bincount(slot, data.weight[block], SLOTS + 1)
        unmerged.append(start + lost)
    used, lost = np.flatnonzero(weights[:SLOTS]), np.concatenate(unmerged)
    columns = (lowers, lower), (uppers, upper), (weights, data.weight)
    low, high, weight = (np.concatenate([merged[used], single[lost]]) for merged, single in columns)
    return Lifetimes(low, high, weight, data.unit) if weight.size else data


def _slots(lower: Array, upper: Array) -> np.ndarray:
    mixed = lower.view(np.uint64) * HASH_FACTORS[0] + upper.view(np.uint64) * HASH_FACTORS[1]
    return (mixed >> np.uint64(64 - HASH_BITS)).view(np.int64)
