"""Steps of single cells that have the shape of the rig's doing: less or more light.

Such a step stands until it goes away or the operator answers. Waiting does not make it the cell's own. The other
shapes are in `contacts` and `swaps`. Tables have a row for each round and a column for each cell.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import log

import numpy as np

from analysis.arrays import Array, Mask
from analysis.campaign.evidence import CellLight
from analysis.campaign.light import FAR_SUNS
from analysis.campaign.steps import BACK, LIKELY_SIGMAS, SMALLEST_STEP, Steps, scatter

BEYOND_JSC = 0.2  # light changes Voc and FF too, by up to this share of what it does to Jsc
DIMMEST = 1 / 3  # the rest of the lamp gives a cell at least this, unless its neighbours are in the shade too


@dataclass(frozen=True, eq=False)
class OwnLight:
    """Each cell's light beside the lamp's, in logarithms: what is `believed`, and the steps that are still `unsure`."""

    believed: Array
    unsure: Array


def find_own_light(
    jsc: Steps,
    efficiency: Steps,
    start: Array,
    lamp: Array,
    stated: Mapping[tuple[int, int], CellLight],
    vouched: Sequence[int],
) -> OwnLight:
    """The steps are of logarithms, without those of the `lamp`, whose level in each round is given.

    `start` is each cell's first Jsc against the median of all.
    `stated` has the operator's words on single cells, by the first round that they concern and the cell.
    """
    found = OwnLight(np.zeros(jsc.size.shape), np.zeros(jsc.size.shape))
    is_soaking = ~jsc.has_trend & (jsc.size > 0) & (jsc.size < log(FAR_SUNS))
    is_light = jsc.sudden() & ~is_soaking
    if is_light.any():
        # Where several cells have stepped, the rig was touched, and a smaller step of another is no chance either.
        is_marked = jsc.has_trend & (np.abs(jsc.size) > np.maximum(SMALLEST_STEP, LIKELY_SIGMAS * jsc.noise))
        is_light |= is_marked & ~jsc.goes_on & (is_light.sum(axis=1) > 1)[:, None]
        rest = efficiency.size - jsc.size
        is_light &= has_shape_of_light(jsc.size, efficiency.size, noise=scatter(rest[jsc.has_trend]))
    may_be_death = is_light & (jsc.size < log(DIMMEST)) & (is_light.sum(axis=1) == 1)[:, None]
    for cell in {*np.flatnonzero(is_light.any(axis=0)).tolist(), *(cell for _, cell in stated)}:
        words = {round_: word for (round_, of), word in stated.items() if of == cell}
        own = OwnLight(found.believed[:, cell], found.unsure[:, cell])
        _follow(own, np.nan_to_num(jsc.size[:, cell]), is_light[:, cell], lamp, words, vouched)
        # These stand as the cell's own doing, unless the light has come back or the operator has spoken.
        for round_ in np.flatnonzero(may_be_death[:, cell] & (own.unsure != 0)):
            own.unsure[round_:] -= jsc.size[round_, cell]
        # A cell whose current doubles, and so comes up to the others', began in the shade.
        if own.unsure[-1] > log(FAR_SUNS) and _undoes(own.unsure[-1], start[cell]):
            own.believed[:] += own.unsure - own.unsure[-1]
            own.unsure[:] = 0.0
    return found


def has_shape_of_light(jsc: Array, efficiency: Array, noise: float = 0.0) -> Mask:
    """Whether these changes, in logarithms, are of the current and little else."""
    return np.abs(efficiency - jsc) < BEYOND_JSC * np.abs(jsc) + 2 * noise


def _follow(
    own: OwnLight, sizes: Array, is_light: Mask, lamp: Array, words: dict[int, CellLight], vouched: Sequence[int]
) -> None:
    """Fill in one cell's light, round by round."""

    def take_for_light() -> None:
        own.believed[:] += own.unsure
        own.unsure[:] = 0.0

    for round_, size in enumerate(sizes.tolist()):
        level, unsure = own.believed[round_], own.unsure[round_]
        if round_ in words:
            take_for_light()
            suns = words[round_].suns
            own.believed[round_:] = log(suns) - lamp[round_] if suns else level + unsure + size
        elif _undoes(size, unsure) or _undoes(size, level + unsure):
            # The cell is back on its path, which it would not be had it changed itself.
            take_for_light()
            own.believed[round_:] = level if _undoes(size, unsure) else 0.0
        elif is_light[round_]:
            own.unsure[round_:] += size
        if round_ in vouched:
            own.unsure[:] = 0.0
    if sizes.size in words:  # no round has followed the word yet
        take_for_light()


def _undoes(size: float, step: float) -> bool:
    return abs(step) > SMALLEST_STEP and abs(step + size) < 2 * BACK * abs(step)


def find_shade(dark: Mask, working: Mask, vouched: Sequence[int]) -> Mask:
    """The dark spells that began in several cells at once, as under a part of the lamp that has gone out."""
    shaded = np.zeros(dark.shape, dtype=bool)
    begins = dark[1:] & working[:-1]
    begins &= (begins.sum(axis=1) > 1)[:, None]
    for before, cell in zip(*np.nonzero(begins), strict=True):
        lit_again = np.flatnonzero(working[before + 1 :, cell])
        end = before + 1 + lit_again[0] if lit_again.size else len(dark)
        shaded[before + 1 : end, cell] = not any(before < each < end for each in vouched)
    return shaded & dark
