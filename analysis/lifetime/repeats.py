"""Merges the equal rows of a large sample."""

import numpy as np

from analysis.lifetime.sample import Lifetimes

MOST_DISTINCT = 700  # of 1,000 rows that are looked at; with more, merging would save too little
HASH_BITS = 14
HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], dtype=np.uint64)  # odd, with well-mixed bits


def without_repeats(data: Lifetimes) -> Lifetimes:
    """Large inspection data repeat a few intervals many times. Each becomes one row with their summed weight.

    Sorting would take most of the fit's time, so rows are hashed. Those that lose a slot to another stay as they are.
    """
    if np.unique(data.lower[:: 1 + data.lower.size // 1000]).size > MOST_DISTINCT:
        return data
    lower, upper = (np.ascontiguousarray(ends, dtype=float) for ends in (data.lower, data.upper))
    mixed = lower.view(np.uint64) * HASH_FACTORS[0]
    mixed += upper.view(np.uint64) * HASH_FACTORS[1]
    mixed >>= np.uint64(64 - HASH_BITS)
    slot = mixed.view(np.int64)
    lowers, uppers = np.zeros(2**HASH_BITS), np.zeros(2**HASH_BITS)
    lowers[slot], uppers[slot] = lower, upper
    lost = np.flatnonzero((lowers[slot] != lower) | (uppers[slot] != upper))
    mixed[lost] = 2**HASH_BITS
    weights = np.bincount(slot, data.weight)[: 2**HASH_BITS]
    used = np.flatnonzero(weights)
    columns = (lowers, lower), (uppers, upper), (weights, data.weight)
    low, high, weight = (np.concatenate([merged[used], single[lost]]) for merged, single in columns)
    return Lifetimes(low, high, weight, data.unit) if weight.size else data
