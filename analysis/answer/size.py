"""How many substrates it takes to see a gain. Tests are drawn at random, and judged by the answer's own rule."""

from dataclasses import asdict, dataclass
from functools import cache
from math import inf
from typing import Any

import numpy as np

from analysis.answer.cells import rests_on
from analysis.answer.life_ratio import normal_scores
from analysis.answer.result import RestsOn, claim_level
from analysis.answer.scatter import Aging
from analysis.answer.trials import Difference, Pair
from analysis.arrays import Array, saturating
from analysis.errors import InputError
from analysis.notebook import html_table

RUNS = 1000  # a power is then good to 1.6 points
MOST_SUBSTRATES = 64
MOST_PIXELS = 64
USUAL_SUBSTRATES = (2, 3, 4, 6)


@dataclass(frozen=True)
class Design:
    """So many substrates of each recipe, with so many pixels each. `power` is its chance of showing the gain."""

    substrates: int
    pixels: int
    duration_h: float
    power: float


@dataclass(frozen=True)
class Size:
    """What `sunsoak.size` finds.

    `substrates` is the fewest of each recipe that reach the wanted chance, or None if over 64 are needed. `power` is
    their chance, or that of 64. `designs` has others beside it, and `aging` is what was presumed of the cells.
    """

    substrates: int | None
    power: float
    designs: tuple[Design, ...]
    ratio: float
    t80_h: float
    wanted_power: float
    aging: Aging

    @property
    def text(self) -> str:
        """The result in words."""
        asked = self.designs[0]
        gain = f"that a recipe lasts {self.ratio:g} times as long as one with a T80 of {self.t80_h:,.12g} h"
        test = f"substrates of each recipe, with {asked.pixels} pixel{'' if asked.pixels == 1 else 's'} each"
        when, chance = f"in {asked.duration_h:,.12g} h", f"{100 * self.power:.0f} %"
        if self.substrates is None:
            return f"Even {MOST_SUBSTRATES} {test}, have only a chance of {chance} to show {when} {gain}."
        return f"It takes {self.substrates} {test}, to show {when} {gain}. The chance is then {chance}."

    def as_json(self) -> dict[str, Any]:
        """What `sunsoak size --json` prints."""
        return asdict(self) | {"text": self.text}

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and the rows of its designs."""
        rows = [
            [str(each.substrates), str(each.pixels), f"{each.duration_h:,.12g}", f"{100 * each.power:.0f}"]
            for each in self.designs
        ]
        return ["substrates of each recipe", "pixels", "hours", "chance (%)"], rows

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return html_table(*self.table(), self.text)


def size_test(
    ratio: float, t80_h: float, duration_h: float, pixels: int, aging: Aging, recipes: int = 2, wanted: float = 0.8
) -> Size:
    """With the usual small designs beside it, and what twice the hours or twice the pixels would save."""
    if not (0 < ratio < inf and ratio != 1):
        raise InputError(f"the ratio of the lives must be a positive number other than 1, not {ratio:g}")
    if not (0 < t80_h < inf and 0 < duration_h < inf):
        raise InputError("the T80 and the duration must be longer than zero")
    if not (1 <= pixels <= MOST_PIXELS and recipes >= 2 and 0 < wanted < 1):
        raise InputError(f"it takes 1 to {MOST_PIXELS} pixels, two recipes or more, and a power between 0 and 1")

    @cache
    def design(substrates: int, pixels: int, hours: float) -> Design:
        return Design(substrates, pixels, hours, power_of(ratio, t80_h, hours, substrates, pixels, aging, recipes))

    def smallest(pixels: int, hours: float) -> Design:
        too_few, enough = 1, 4
        while design(enough, pixels, hours).power < wanted:
            if enough >= MOST_SUBSTRATES:
                return design(enough, pixels, hours)
            too_few, enough = enough, 2 * enough
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (middle, enough) if design(middle, pixels, hours).power < wanted else (too_few, middle)
        return design(enough, pixels, hours)

    found = smallest(pixels, duration_h)
    usual = [design(each, pixels, duration_h) for each in USUAL_SUBSTRATES if each < found.substrates]
    designs = (*usual, found, smallest(pixels, 2 * duration_h), smallest(2 * pixels, duration_h))
    return Size(found.substrates if found.power >= wanted else None, found.power, designs, ratio, t80_h, wanted, aging)


@saturating
def power_of(
    ratio: float,
    t80_h: float,
    duration_h: float,
    substrates: int,
    pixels: int,
    aging: Aging,
    recipes: int = 2,
    runs: int = RUNS,
) -> float:
    """The share of tests whose last answer names the better recipe. Every cell is read until the end."""
    if substrates < 2:
        return 0.0
    rng = np.random.default_rng(0)
    substrate = np.repeat(np.arange(2 * substrates), pixels)
    ours, ones = substrate < substrates, np.ones(substrate.size)
    pair = Pair(ours, substrate.astype(str), np.full(substrate.size, ""), weight=ones, count=ones)
    log_life = np.log(t80_h * np.where(ours, ratio, 1.0)) + rng.normal(0, aging.pixel_scatter, (runs, ours.size))
    log_life += rng.normal(0, aging.substrate_scatter, (runs, 2 * substrates))[:, substrate]
    noise, end = rng.normal(0, aging.noise, log_life.shape), np.log(duration_h)
    seen = log_life + noise / aging.slope_at_t80  # noise moves a crossing by its size over the path's slope
    retained = aging.retained(duration_h / np.exp(log_life)) + noise
    found = differences(pair, retained, np.minimum(seen, end), np.where(seen <= end, seen, inf))
    level = claim_level(substrates, recipes - 1)
    return sum((each.p_value or 0.0) < level and (each.value > 0) == (ratio > 1) for each in found) / runs


@saturating
def differences(pair: Pair, retained: Array, log_lower: Array, log_upper: Array) -> list[Difference]:
    """The answer's test on many samples of one design, a row for each. None of their cells was withdrawn."""
    failed = log_upper < inf
    shares = zip(
        failed.mean(axis=1), failed[:, pair.ours].mean(axis=1), failed[:, ~pair.ours].mean(axis=1), strict=True
    )
    by_lifetimes = np.array([rests_on(both, each) is RestsOn.LIFETIMES for both, *each in shares])
    values, doubts = retained.copy(), np.zeros(retained.shape)
    if by_lifetimes.any():
        ends = np.array([log_lower, log_upper, np.full(retained.shape, -inf)])[:, by_lifetimes]
        values[by_lifetimes], doubts[by_lifetimes] = normal_scores(ends, pair.weight)
    return list(map(pair.difference, values, doubts))
