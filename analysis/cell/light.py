"""The one correction for light. Sweeps, tracked power and users' files all take it."""

from analysis.arrays import Array


def at_one_sun(output: Array, suns: Array, response: Array | float = 1.0) -> Array:
    """A cell's power, or its efficiency reckoned for one sun, as it would have been under one sun.

    `response` is the share by which its power changes for each share of light. That is 1 unless its I–V curves tell
    better, which matters in dim light.
    """
    return output / suns**response
