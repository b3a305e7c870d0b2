"""How cells age and scatter, as far as the planning of a test needs it: by default, or as an earlier test showed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Any

import numpy as np

from analysis.answer.retention import common_age_h, retained_percent
from analysis.arrays import Array
from analysis.dataset import Cell, Cells
from analysis.errors import InputError

LOSS_AT_T80 = 0.2
EXPONENTS = np.arange(0.5, 2.01, 0.05)  # that are tried on an earlier test
LATER = np.linspace(0.2, 1.0, 17)  # shares of its length; a burn-in is taken to be over by the first
FEWEST_READINGS = 5
DEEPEST_BURN_IN = 0.15  # a deeper one would set the T80 itself


@dataclass(frozen=True)
class Aging:
    """A cell loses `burn_in` at once, and the rest of its first fifth as its age to the power of `exponent`.

    The scatters are standard deviations of log life: 0.25 is about 25 %. `noise` is that of a cell's last reading over
    its first. Losses and noise are shares of the initial efficiency. `source` says where the figures are from.
    """

    substrate_scatter: float = 0.25
    pixel_scatter: float = 0.3
    noise: float = 0.01
    burn_in: float = 0.0
    exponent: float = 1.0
    source: str = "These are defaults; --like takes them from an earlier test."

    def __post_init__(self) -> None:
        if not all(0 <= each < inf for each in (self.substrate_scatter, self.pixel_scatter, self.noise)):
            raise InputError("scatters and noise must be numbers that are not negative")

    def retained(self, lives: Array) -> Array:
        """The share that is left at an age of so many times the cell's T80."""
        return np.maximum(1 - self.burn_in - (LOSS_AT_T80 - self.burn_in) * lives**self.exponent, 0.0)

    @property
    def slope_at_t80(self) -> float:
        """The loss for each unit of log age."""
        return self.exponent * (LOSS_AT_T80 - self.burn_in)

    @property
    def text(self) -> str:
        return (
            f"Lives scatter by {100 * self.substrate_scatter:.0f} % between substrates and by "
            f"{100 * self.pixel_scatter:.0f} % between their pixels. Noise is {100 * self.noise:.1f} %, the burn-in is "
            f"{100 * self.burn_in:.0f} %, and the later loss grows as age^{self.exponent:.2g}. {self.source}"
        )


def aging_of(earlier: Cells | None, **stated: float | None) -> Aging:
    """As in an earlier test, or by default. The figures that are `stated` take the place of those."""
    aging = _like(earlier) if earlier is not None else Aging()
    given: dict[str, Any] = {name: value for name, value in stated.items() if value is not None}
    if not given:
        return aging
    names = " and ".join(name.replace("_", " ") for name in given)
    return replace(
        aging, **given, source=f"You stated the {names}. The rest is {'measured' if earlier else 'default'}."
    )


def _like(cells: Cells) -> Aging:
    """From the scatter of the loss within each group and batch, or in a table of lifetimes from that of the lives."""
    if all(cell.readings is not None for cell in cells):
        return _from_readings(cells)
    counted = [cell for cell in cells.counted if cell.count]
    if not all(cell.failed and cell.count == 1 for cell in counted):
        raise InputError(f"{cells.name}: lifetimes show their scatter only if all were seen; give the cells' readings")
    logs = {cell: np.log((cell.lower_h + (cell.upper_h or 0.0)) / 2) for cell in counted}
    return _with_scatters(Aging(noise=0.0), cells, logs, noise_variance=0.0)


def _from_readings(cells: Cells) -> Aging:
    groups = [[cell for cell in own if cell.has_lifetime and cell.course] for own in cells.groups.values()]
    common_h = common_age_h(groups) or 0.0
    paths = []
    for own in filter(None, groups):
        # Beyond its failure a cell may go any way, so a group is looked at until half of it has failed.
        age_h = min(common_h, float(np.median([cell.upper_h or inf for cell in own])))
        read = [cell for cell in own if retained_percent(cell, age_h) is not None]
        if read and min((cell.course.age_h <= age_h).sum() for cell in read) >= 2:
            loss = np.array(
                [[1 - (retained_percent(cell, at_h) or 0.0) / 100 for at_h in age_h * LATER] for cell in read]
            )
            paths.append((read, loss))
    if not paths or np.median([len(cell.course) for read, _ in paths for cell in read]) < FEWEST_READINGS:
        raise InputError(f"{cells.name}: it takes {FEWEST_READINGS} readings of each cell to show how they age")

    means = np.array([loss.mean(axis=0) for _, loss in paths]).T
    exponent = min(EXPONENTS.tolist(), key=lambda each: np.polyfit(LATER**each, means, 1, full=True)[1].sum())
    falls, burn_ins = np.polyfit(LATER**exponent, means, 1)
    noise = sqrt(np.mean([_reading_variance(cell) for read, _ in paths for cell in read]) * 2)
    # The loss for each unit of log life. A group that hardly fell shows mostly noise, so all groups share this.
    slope = exponent * sqrt(np.mean(falls.clip(0.0) ** 2))
    if slope < 2 * noise or not slope:
        raise InputError(f"{cells.name}: its cells have lost too little to show how their lives scatter")
    logs = {cell: -own[-1] / slope for read, loss in paths for cell, own in zip(read, loss, strict=True)}
    noise_variance, burn_in = (noise / slope) ** 2, min(float(burn_ins.mean()), DEEPEST_BURN_IN)
    return _with_scatters(Aging(noise=noise, burn_in=burn_in, exponent=exponent), cells, logs, noise_variance)


def _reading_variance(cell: Cell) -> float:
    """About a parabola through its later readings before any failure, so that slow wander counts too."""
    working = cell.course.take(cell.course.age_h <= cell.lower_h)
    later = working.take(working.age_h >= LATER[0] * cell.lower_h)
    if np.unique(later.age_h).size < FEWEST_READINGS:
        return 0.0
    squares = np.polyfit(later.age_h / cell.lower_h, later.efficiency / (cell.initial or 1.0), 2, full=True)[1]
    return float(squares.sum() / (len(later) - 3))


def _with_scatters(aging: Aging, cells: Cells, logs: dict[Cell, float], noise_variance: float) -> Aging:
    """The analysis of variance of log lives: among the substrates of a group and batch, and among their pixels."""
    alike: dict[object, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for cell, value in logs.items():
        alike[cells.group_of(cell), cell.batch][cell.substrate or ""].append(value)
    substrates = [own for each in alike.values() for own in each.values()]
    within, _ = _pooled(substrates)
    between, freedom = _pooled([[float(np.mean(own)) for own in each.values()] for each in alike.values()])
    if within is None and between is None:
        raise InputError(f"{cells.name}: no two cells share a group and a batch, so they show no scatter")
    source = f"That is as in {cells.name}"
    if within is not None:
        aging = replace(aging, pixel_scatter=sqrt(max(within - noise_variance, 0.0)))
    else:
        aging, within = replace(aging, pixel_scatter=0.0), noise_variance
        source += ", whose substrates have one pixel each and so stand for both scatters"
    if between is None:
        return replace(
            aging, source=f"{source}, but for the substrates' scatter, which it does not show: that is a default."
        )
    of_pixels = within * float(np.mean([1 / len(own) for own in substrates]))
    rough = f"It has only {len(substrates)} substrates, so their scatter is a rough figure." if freedom < 10 else ""
    return replace(aging, substrate_scatter=sqrt(max(between - of_pixels, 0.0)), source=f"{source}. {rough}".strip())


def _pooled(samples: Sequence[Sequence[float]]) -> tuple[float | None, int]:
    """Their common variance, and its degrees of freedom."""
    freedom = sum(len(each) - 1 for each in samples)
    return (float(sum(len(each) * np.var(each) for each in samples)) / freedom if freedom else None), freedom
