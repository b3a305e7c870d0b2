"""All that the judge may look at: the measurements, and what the operator has stated about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Array, Mask
from analysis.cell.t80 import FailureRule

Indices = NDArray[np.intp]

WORKING = ("ok", "short_of_voc")
READABLE = (*WORKING, "shorted", "dark")
OFF_RIG = "off_rig"  # the status of a visit to a channel that, as was told later, had no cell on it


@dataclass(frozen=True)
class Rules:
    """What counts as a failure. `reference` is "initial" for T80, or "peak" for Ts80."""

    level: float = 0.8
    reference: str = "initial"
    confirm_rounds: int = 1
    lost_after: int = 3
    light_tolerance: float = 0.2
    # The stage temperature at which readings are meant to be taken, where there is a heater.
    measure_at_c: float | None = None
    # A cell that starts under this share of its group's median is excluded.
    min_initial: float = 0.0
    # The cells of each substrate, where the plan counts substrates.
    substrates: tuple[tuple[str, ...], ...] = ()
    # The period of a light cycle. What repeats with it is the cell's own rhythm.
    cycle_h: float | None = None
    # Without this, a reading below the level is a failure however noisy the series is.
    allow_for_noise: bool = True
    # Without this, a failure settles by the noise that the cell's own series shows, however short that is.
    allow_for_wander: bool = True
    # Imported readings were taken once, under a lamp that cannot be questioned any more.
    imported: bool = False

    @property
    def failure_rule(self) -> FailureRule:
        """The part that holds for any series. Imported ones may be a logger's, which get their own window."""
        window = None if self.imported and self.confirm_rounds == 1 else self.confirm_rounds
        return FailureRule(self.level, self.reference, window, self.min_initial, self.allow_for_noise)


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry for each measurement, in the order taken, and uncorrected. NaN is unknown.

    `cell` is an index into the evidence's names. `status` is a curve's status, or the cause of a fault of the rig.
    `light_a` is the reference photodiode's current.
    """

    round: Indices
    cell: Indices
    status: NDArray[np.object_]
    time_h: Array
    age_h: Array
    efficiency: Array
    jsc_ma_cm2: Array
    voc_v: Array
    ff: Array
    vmp_v: Array
    series_ohm: Array
    shunt_ohm: Array
    hysteresis: Array
    area_cm2: Array
    light_a: Array
    temperature_c: Array
    # Worked out from `status` once, since comparing strings is slow.
    working: Mask
    readable: Mask

    def __len__(self) -> int:
        return self.round.size

    def joined(self, later: "Visits") -> "Visits":
        return Visits(*(np.concatenate([vars(self)[each.name], vars(later)[each.name]]) for each in fields(self)))

    def where(self, chosen: Mask | Indices) -> "Visits":
        return Visits(*(vars(self)[each.name][chosen] for each in fields(self)))

    @property
    def isc_a(self) -> Array:
        return 1e-3 * self.jsc_ma_cm2 * self.area_cm2

    @property
    def imp_a(self) -> Array:
        return self.ff * self.voc_v * self.isc_a / np.where(self.vmp_v > 0, self.vmp_v, np.nan)


@dataclass(frozen=True)
class Void:
    """These readings, in campaign time, mean nothing. Without `cell` that holds for every cell."""

    from_h: float
    to_h: float
    cell: str | None = None
    photodiode: bool = False


@dataclass(frozen=True)
class Calibration:
    """At this time, the cells had so many suns.

    It `is_of_the_past` if it can concern only the readings before it: the lamp was changed next, or the test was over.
    """

    time_h: float
    suns: float
    is_of_the_past: bool = False


@dataclass(frozen=True)
class Spell:
    """A cell's stay off the rig, in campaign time and in the campaign's age. One that still lasts has no end."""

    from_h: float
    from_age_h: float
    to_h: float | None = None
    to_age_h: float | None = None

    def missed_h(self, age_h: Array | float) -> Array:
        """How much of the campaign's age so far fell into it."""
        until_h = age_h if self.to_age_h is None else np.minimum(age_h, self.to_age_h)
        return np.maximum(np.asarray(until_h) - self.from_age_h, 0.0)


@dataclass(frozen=True)
class CellLight:
    """At this time, one cell's light changed to so many suns. Without `suns`, by the step in its Jsc."""

    cell: str
    time_h: float
    suns: float | None = None


@dataclass(frozen=True, eq=False)
class Evidence:
    """`added` are the cells that joined later: each has its time zero at its first visit.

    `vouched_h` are the times at which the operator said that the readings so far are the cells' own doing.
    `isolated` says for each round that ended with a test of the relays whether they passed it.
    """

    names: tuple[str, ...]
    visits: Visits
    added: frozenset[str] = frozenset()
    voids: tuple[Void, ...] = ()
    calibrations: tuple[Calibration, ...] = ()
    vouched_h: tuple[float, ...] = ()
    cell_lights: tuple[CellLight, ...] = ()
    isolated: Mapping[int, bool] = field(default_factory=dict)
    spells_off: Mapping[str, tuple[Spell, ...]] = field(default_factory=dict)
    groups: Mapping[str, str | None] = field(default_factory=dict)

    def upto(self, round_: int) -> Self:
        return replace(self, visits=self.visits.where(self.visits.round <= round_))

    def without_time_off(self) -> Self:
        """With ages that stand still while a cell is off the rig."""
        age_h = self.visits.age_h.copy()
        for name, spells in self.spells_off.items():
            own = self.visits.cell == self.names.index(name)
            age_h[own] -= sum(spell.missed_h(self.visits.age_h[own]) for spell in spells)
        return replace(self, visits=replace(self.visits, age_h=age_h))

    def closed(self) -> Self:
        """As it stands if no more readings will come."""
        last_round = self.round_at(np.inf)
        calibrations = (
            replace(each, is_of_the_past=True) if self.round_at(each.time_h) == last_round else each
            for each in self.calibrations
        )
        return replace(self, calibrations=tuple(calibrations))

    def voided(self, photodiode: bool = False) -> Mask:
        """The visits whose cell reading, or else whose photodiode reading, is void."""
        visits = self.visits
        found = np.zeros(len(visits), dtype=bool)
        for void in self.voids:
            if void.photodiode == photodiode:
                within = (visits.time_h >= void.from_h) & (visits.time_h <= void.to_h)
                found |= within if void.cell is None else within & (visits.cell == self.names.index(void.cell))
        return found

    def mixed_rounds(self) -> Mask:
        """Those from a test that the relays failed until one that they passed. They read several channels at once."""
        mixed = np.zeros(self.round_at(np.inf) + 1, dtype=bool)
        if not all(self.isolated.values()):
            for round_, passed in sorted(self.isolated.items()):
                mixed[round_:] = not passed
        return mixed

    def round_at(self, time_h: float) -> int:
        """The round of the last visit begun by then; −1 before the first."""
        taken = int(self.visits.time_h.searchsorted(time_h, side="right"))
        return int(self.visits.round[taken - 1]) if taken else -1

    @property
    def vouched_rounds(self) -> list[int]:
        return [self.round_at(time_h) for time_h in self.vouched_h]
