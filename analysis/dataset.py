"""`Cells`, the one form of an experiment. Campaigns, users' files and Python objects all become this."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.arrays import Array, Indices, Mask
from analysis.campaign.verdicts import CellState, Doubt
from analysis.cell.crossing import dark_spells
from analysis.cell.t80 import (
    Crossing,
    Excluded,
    FailureRule,
    Path,
    find_lives,
    path_or_excluded,
    start_up,
)
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.sample import UNGROUPED, Arm, Lifetimes
from analysis.options import Options
from analysis.paths.history import CellHistory
from analysis.stress.law import History

if TYPE_CHECKING:
    from pandas import DataFrame

FIGURES = ("voc_v", "jsc_ma_cm2", "ff", "series_ohm_cm2", "shunt_ohm_cm2", "hysteresis")
STRESSES = ("temperature_k", "stress")
HOURS_IN = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "week": 168.0, "year": 8766.0}
SAME_ROUND = 0.995  # of an age: warm-ups keep a round a little short of its nominal age
ROUNDS_APART = 1e7  # no two campaigns share a round


@dataclass(frozen=True, eq=False)
class Series:
    """One cell's readings, in order of age. Efficiency and Jsc are corrected for the light, and NaN is unknown.

    Only readings that `counts` marks decide anything. `flag` is empty, or says what is odd about a reading.
    """

    age_h: Array
    efficiency: Array
    counts: Mask
    flag: NDArray[np.object_]
    round: Indices
    voc_v: Array
    jsc_ma_cm2: Array
    ff: Array
    series_ohm_cm2: Array
    shunt_ohm_cm2: Array
    hysteresis: Array

    @classmethod
    def of(cls, age_h: ArrayLike, efficiency: ArrayLike, **figures: ArrayLike) -> "Series":
        """Readings that all count. `figures` are any of `FIGURES`, with one value for each reading."""
        ages, values = np.asarray(age_h, dtype=float), np.asarray(efficiency, dtype=float)
        if ages.ndim != 1 or ages.shape != values.shape:
            raise InputError("a series needs as many times as efficiencies")
        unknown = np.broadcast_to(np.nan, ages.size)
        columns = dict.fromkeys(FIGURES, unknown) | {name: np.asarray(each, float) for name, each in figures.items()}
        no_flags = np.broadcast_to(np.array("", dtype=object), ages.size)
        series = cls(ages, values, np.isfinite(values), no_flags, np.arange(ages.size), **columns)
        return series if (np.diff(ages) >= 0).all() else series.take(np.argsort(ages, kind="stable"))

    def __len__(self) -> int:
        return self.age_h.size

    def take(self, chosen: Mask | Indices) -> "Series":
        if chosen.dtype == bool and chosen.all():
            return self
        return Series(*(getattr(self, each.name)[chosen] for each in fields(self)))


NO_READINGS = Series.of((), ())


@dataclass(frozen=True, eq=False)
class Programme:
    """The stress that a campaign gave its cells.

    It `changes` if the campaign file has steps, which came at the ages `steps_h`, and `ramps` if one is gradual.
    `histories` are what was recorded, by the names in `STRESSES`.
    """

    changes: bool = False
    ramps: bool = False
    steps_h: tuple[float, ...] = ()
    histories: Mapping[str, History] = field(default_factory=dict)


@dataclass(frozen=True)
class LightCycle:
    """Each period begins with its light. One of them began when the cell was `dawn_h` old."""

    light_h: float
    period_h: float
    dawn_h: float = 0.0


@dataclass(frozen=True, eq=False)
class Cell:
    """One cell, or a row of a table of lifetimes that stands for `count` alike cells and has no `readings`.

    `attributes` say what it is: its "group", "substrate", "batch", "load", "channel", or any other column of a file.
    Its lifetime lies in (lower_h, upper_h]; a survivor has no upper end, and `t80_h` is interpolated for display.
    `reference` is the efficiency that counts as 100 %, and `initial` that at time zero.
    """

    name: str
    readings: Series | None = None
    attributes: Mapping[str, str] = field(default_factory=dict)
    # Its mean temperature and light, by the names in STRESSES, and the columns that were asked for as covariates.
    stress: Mapping[str, float] = field(default_factory=dict)
    covariates: Mapping[str, float] = field(default_factory=dict)
    programme: Programme | None = None
    cycle: LightCycle | None = None
    count: float = 1.0

    state: CellState = CellState.ACTIVE
    reason: str = ""
    doubt: str | None = None
    cause: str = ""  # what was odd about its last reading
    mounted: bool = True
    initial: float | None = None
    initial_is_estimated: bool = False
    reference: float | None = None
    entry_h: float = 0.0  # the age at which it came under observation
    lower_h: float = 0.0
    upper_h: float | None = None
    t80_h: float | None = None
    rounds: tuple[float, float] | None = None  # the inspections of both ends, where cells share them
    lost_h: float | None = None  # when a lost cell was given up
    lost_round: int | None = None

    # `analyse` fills these in.
    forecast: Estimate | None = None
    forecast_reason: str | None = None

    @property
    def substrate(self) -> str | None:
        return self.attributes.get("substrate")

    @property
    def batch(self) -> str | None:
        return self.attributes.get("batch")

    @property
    def load(self) -> str:
        return self.attributes.get("load", "open")

    @property
    def failed(self) -> bool:
        return self.upper_h is not None

    @property
    def has_lifetime(self) -> bool:
        """False for a cell that is excluded, or that has not been read yet."""
        return self.state is not CellState.EXCLUDED and (self.readings is None or self.reference is not None)

    @property
    def age_h(self) -> float:
        """At its last reading."""
        return float(self.readings.age_h[-1]) if self.readings else self.upper_h or self.lower_h

    @property
    def relative(self) -> float | None:
        """Its last reading as a share of its efficiency at time zero. None if that reading does not count."""
        if not (self.readings and self.initial and self.readings.counts[-1]):
            return None
        return float(self.readings.efficiency[-1]) / self.initial

    @property
    def retained_percent(self) -> float | None:
        """Its last reading that shows its aging, in per cent of its efficiency at time zero."""
        return 100 * float(self.course.efficiency[-1]) / self.initial if self.initial and self.course else None

    @cached_property
    def course(self) -> Series:
        """The readings that show how it ages: those that count, without a tracker's start-up, or dark spells."""
        counted = self.readings.take(self.readings.counts) if self.readings else NO_READINGS
        if not (counted and self.initial):
            return counted
        if counted.efficiency[0] < self.initial:
            counted = counted.take(np.arange(len(counted)) >= start_up(counted.age_h, counted.efficiency))
        return counted.take(~dark_spells(counted.age_h, counted.efficiency / self.initial - 1))

    def path(self, window: int | None) -> Path | Excluded:
        """What the failure rule looks at. A rig knows the efficiency at time zero better than one reading shows it."""
        readings = self.readings or NO_READINGS
        age_h, efficiency = readings.age_h[readings.counts], readings.efficiency[readings.counts]
        if self.initial and self.initial_is_estimated:
            return Path(np.append(0.0, age_h), np.append(self.initial, efficiency), self.initial, window or 1)
        path = path_or_excluded(age_h, efficiency, window)
        return replace(path, initial=self.initial) if self.initial and isinstance(path, Path) else path


@dataclass(frozen=True, eq=False)
class Cells:
    """An experiment. `sunsoak.read` makes one, and `sunsoak.analyse` takes it. Iterating gives each `Cell`.

    `rule` is what its cells were judged by, or None for a table of lifetimes. Lifetime models are fitted in `unit`.
    `arms` are the plans that produced the lifetimes, for resampling. `notes` tell how the source was read, and
    `temperature_unit` is that of its temperatures.
    """

    cells: tuple[Cell, ...]
    name: str = ""
    rule: FailureRule | None = None
    unit: str = "h"
    under_way: bool = False
    arms: tuple[Arm, ...] = ()
    notes: tuple[str, ...] = ()
    temperature_unit: str | None = None
    independent: bool = False  # whether the statistics are to pass over the substrates

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)

    def __repr__(self) -> str:
        return f"<{sum(cell.count for cell in self):,g} cells of {self.name or 'no source'}>"

    @classmethod
    def of(cls, given: "Cells | Lifetimes | Iterable[Cell | CellHistory]") -> "Cells":
        """From Python objects. Cells with readings are judged when they are analysed."""
        if isinstance(given, Cells):
            return given
        if isinstance(given, Lifetimes):
            return cls.from_lifetimes(given)
        cells = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [None]
        if not all(isinstance(cell, Cell | CellHistory) for cell in cells):
            raise InputError("this needs Cells, as sunsoak.read gives them, or Lifetimes, or a list of Cell")
        return cls(tuple(_of_history(cell) if isinstance(cell, CellHistory) else cell for cell in cells if cell))

    @classmethod
    def from_lifetimes(
        cls,
        data: Lifetimes,
        names: Sequence[str] = (),
        attributes: Sequence[Mapping[str, str]] = (),
        asked: Sequence[str] = (),
    ) -> "Cells":
        """A cell for each row. One of `STRESSES` is among its covariates only if it was `asked` for as one."""
        per_unit, size = HOURS_IN.get(data.unit, 1.0), data.lower.size
        columns = {name: values.tolist() for name, values in data.covariates.items()}
        lower_h, upper_h = (per_unit * data.lower).tolist(), (per_unit * data.upper).tolist()
        entry_h = [0.0] * size if data.entry is None else (per_unit * data.entry).tolist()
        covariates = [name for name in columns if name in asked or name not in STRESSES]
        labels = {"group": data.group, "substrate": data.cluster}
        cells = []
        for row, count in enumerate(data.weight.tolist()):
            own = {key: str(values[row]) for key, values in labels.items() if values is not None and values[row]}
            failed = upper_h[row] < inf
            cell = Cell(
                name=(names[row] if names else "") or f"row {row + 1}",
                attributes=own | dict(attributes[row] if attributes else {}),
                stress={name: values[row] for name, values in columns.items() if name in STRESSES},
                covariates={name: values[row] for name, values in columns.items() if name in covariates},
                count=count,
                state=CellState.FAILED if failed else CellState.WITHDRAWN,
                entry_h=entry_h[row],
                lower_h=lower_h[row],
                upper_h=upper_h[row] if failed else None,
                rounds=None if data.rounds is None else tuple(data.rounds[row]),
            )
            cells.append(cell)
        return cls(tuple(cells), unit=data.unit, arms=data.arms)

    @classmethod
    def joined(cls, sources: Sequence["Cells"]) -> "Cells":
        """Each cell gains the attribute "source". Names of cells and substrates that recur are told apart by it."""
        if len(sources) == 1:
            return sources[0]
        rules = [source.rule for source in sources if source.rule]
        if len({(rule.level, rule.reference) for rule in rules}) > 1:
            raise InputError("the sources have different failure levels or references; choose one with --level")
        labels = _distinct([source.name for source in sources])
        names = Counter(name for source in sources for name in {cell.name for cell in source})
        substrates = Counter(name for source in sources for name in {cell.substrate for cell in source})
        cells, arms, rows_before = [], [], 0
        for place, (label, source) in enumerate(zip(labels, sources, strict=True)):
            for cell in source:
                attributes = {**cell.attributes, "source": label}
                if cell.substrate and substrates[cell.substrate] > 1:
                    attributes["substrate"] = f"{label}: {cell.substrate}"
                name = f"{label}: {cell.name}" if names[cell.name] > 1 else cell.name
                rounds = cell.rounds and (cell.rounds[0] + ROUNDS_APART * place, cell.rounds[1] + ROUNDS_APART * place)
                cells.append(replace(cell, name=name, attributes=attributes, rounds=rounds))
            arms += [replace(arm, rows=arm.rows + rows_before) for arm in source.arms]
            rows_before += len(source.counted)
        units = {source.unit for source in sources}
        return cls(
            tuple(cells),
            name=", ".join(source.name for source in sources),
            rule=rules[0] if rules else None,
            unit=sources[0].unit if len(units) == 1 else "h",
            under_way=any(source.under_way for source in sources),
            arms=tuple(arms) if len(units) == 1 and all(source.arms for source in sources) else (),
            notes=tuple(dict.fromkeys(note for source in sources for note in source.notes)),
            temperature_unit=next((source.temperature_unit for source in sources if source.temperature_unit), None),
        )

    @cached_property
    def counted(self) -> tuple[Cell, ...]:
        """Those that have a lifetime."""
        return tuple(cell for cell in self if cell.has_lifetime)

    @property
    def life_name(self) -> str:
        """A table of lifetimes does not say what its cells failed by."""
        return self.rule.life_name if self.rule else "life"

    @cached_property
    def stress_changes(self) -> bool:
        return any(cell.programme and cell.programme.changes for cell in self)

    def group_of(self, cell: Cell) -> str | None:
        """The name of the cells that an answer may pool with this one. None if the experiment has no groups.

        Cells under different loads are never pooled, so where loads differ, each is named beside the group.
        """
        group = cell.attributes.get("group")
        if len(self._loads) > 1 and cell.load not in (group or ""):
            return f"{group} ({cell.load})" if group else cell.load
        return group or (UNGROUPED if self._has_groups else None)

    def substrate_of(self, cell: Cell) -> str | None:
        """The name of the cells that make one trial with this one. None if it is a trial of its own."""
        return None if self.independent else cell.substrate

    @cached_property
    def groups(self) -> dict[str | None, list[Cell]]:
        """Every group is compared with the first, so those under the usual load come before a few tracked cells."""
        found: dict[str | None, list[Cell]] = {}
        for cell in sorted(self, key=lambda cell: -self._loads[cell.load]):
            found.setdefault(self.group_of(cell), []).append(cell)
        return found

    @cached_property
    def _loads(self) -> Counter[str]:
        return Counter(cell.load for cell in self)

    @cached_property
    def _has_groups(self) -> bool:
        return any("group" in cell.attributes for cell in self)

    def with_cells(self, cells: Iterable[Cell]) -> "Cells":
        """With other lifetimes, which no plan has produced."""
        return replace(self, cells=tuple(cells), arms=())

    def grouped_by(self, attribute: str) -> "Cells":
        return self.with_role("group", attribute)

    def with_role(self, role: str, attribute: str) -> "Cells":
        """With another attribute as their "group", "substrate" or "batch". A cell that lacks it then has none."""

        def changed(cell: Cell) -> Cell:
            attributes = {**cell.attributes, role: cell.attributes.get(attribute)}
            return replace(cell, attributes={key: value for key, value in attributes.items() if value})

        return replace(self, cells=tuple(map(changed, self)))

    def from_age(self, zero_h: float) -> "Cells":
        """With time zero at this age, and without the readings before it."""

        def later(cell: Cell) -> Cell:
            own = cell.readings and cell.readings.take(cell.readings.age_h >= zero_h * SAME_ROUND)
            own = own and replace(own, age_h=(own.age_h - zero_h).clip(0))
            return replace(cell, readings=own, initial=None, initial_is_estimated=False)

        return self.with_cells(map(later, self)).judged(self.rule or FailureRule())

    def under(self, options: Options) -> "Cells":
        """Under their own rule their verdicts stand. Under another, each cell is judged anew from its readings."""
        rule = options.applied_to(self.rule or FailureRule())
        cells = self.judged(rule) if rule != self.rule and any(cell.readings is not None for cell in self) else self
        return (
            cells if cells.independent == (options.per == "cell") else replace(cells, independent=not cells.independent)
        )

    def judged(self, rule: FailureRule) -> "Cells":
        """With each lifetime found from the readings by this rule. Each source is judged by itself."""
        by_source: dict[str | None, list[Cell]] = {}
        for cell in self:
            if cell.readings is not None:
                by_source.setdefault(cell.attributes.get("source"), []).append(cell)
        judged: dict[Cell, Cell] = {}
        for own in by_source.values():
            paths = [cell.path(rule.window) for cell in own]
            lives = find_lives(paths, [self.group_of(cell) for cell in own], rule)
            for cell, path, life in zip(own, paths, lives, strict=True):
                judged[cell] = _judged(cell, path, life, rule)
        return replace(self.with_cells(judged.get(cell, cell) for cell in self), rule=rule)

    def with_lost_as_failed(self) -> "Cells":
        """A lost cell became unreadable somewhere between its last good reading and the round that gave it up."""
        lost = {cell for cell in self if cell.state is CellState.LOST and (cell.lost_h or 0.0) > cell.lower_h}
        if not lost:
            return self

        def as_failed(cell: Cell) -> Cell:
            rounds = cell.rounds and (cell.rounds[0], float(cell.lost_round or 0))
            return replace(cell, upper_h=cell.lost_h, rounds=rounds)

        return self.with_cells(as_failed(cell) if cell in lost else cell for cell in self)

    def lifetimes(self, stresses: Sequence[str] = ()) -> Lifetimes:
        """The sample for a lifetime model, with those of these `stresses` that are known for every cell."""
        cells = self.counted
        if not cells:
            raise InputError("no cell has a reading yet")
        # A failure at the very first reading after time zero still took some time.
        ends_h = np.array(
            [(cell.lower_h, max(cell.upper_h, 1e-9) if cell.upper_h is not None else inf) for cell in cells]
        )
        groups = [self.group_of(cell) or "" for cell in cells]
        is_grouped = len(set(groups)) > 1 or (self.rule is None and any(groups))
        numbers = [
            {key: cell.stress[key] for key in stresses if key in cell.stress} | dict(cell.covariates) for cell in cells
        ]
        known = [name for name in numbers[0] if all(name in each for each in numbers)]
        has_substrates = any(map(self.substrate_of, cells))
        data = Lifetimes.intervals(
            self._in_unit(ends_h[:, 0]),
            self._in_unit(ends_h[:, 1]),
            [cell.count for cell in cells],
            unit=self.unit,
            group=groups if is_grouped else None,
            covariates={name: [each[name] for each in numbers] for name in known},
            entry=self._in_unit(np.array([cell.entry_h for cell in cells])) if any(c.entry_h for c in cells) else None,
            cluster=[cell.substrate for cell in cells] if has_substrates else None,
        )
        rounds = [cell.rounds for cell in cells if cell.rounds]
        return replace(data, rounds=np.array(rounds) if len(rounds) == len(cells) else None, arms=self.arms)

    def _in_unit(self, hours: Array) -> Array:
        """Rounded, so that a table's own numbers come back as they were typed."""
        per_unit = HOURS_IN.get(self.unit, 1.0)
        return hours if per_unit == 1 else np.array([float(f"{each:.15g}") for each in (hours / per_unit).tolist()])

    def to_pandas(self) -> "DataFrame":
        """A row for each reading, with its cell's attributes. For a table of lifetimes, a row for each of those."""
        import pandas  # it takes longer to load than most commands take to run

        tables, rows = [], []
        for cell in self:
            about: dict[str, Any] = {"name": cell.name, **cell.attributes, "group": self.group_of(cell)}
            about |= {**cell.stress, **cell.covariates}
            if cell.readings is None:
                rows.append(about | {"count": cell.count, "lower_h": cell.lower_h, "upper_h": cell.upper_h})
            else:
                tables.append(pandas.DataFrame(about | vars(cell.readings)))
        return pandas.concat([*tables, *([pandas.DataFrame(rows)] if rows else [])], ignore_index=True)


def _of_history(cell: CellHistory) -> Cell:
    """One that had failed at time zero was dead from the start."""
    state = CellState.EXCLUDED if cell.upper_h == 0 else CellState.FAILED if cell.failed else CellState.ACTIVE
    attributes = {"group": cell.group, "substrate": cell.substrate}
    return Cell(
        name=cell.name,
        readings=Series.of(cell.age_h, cell.efficiency),
        attributes={key: value for key, value in attributes.items() if value},
        state=state,
        initial=cell.reference if 0 < cell.reference < inf else None,
        reference=cell.reference,
        lower_h=cell.lower_h,
        upper_h=cell.upper_h if cell.failed else None,
    )


def in_years(life: Estimate, unit: str, hours_per_day: float) -> Estimate:
    """For a cell that is at work for so many hours of each day."""
    per_unit = HOURS_IN.get(unit, 1.0) / (365 * hours_per_day)
    return Estimate(*(each and each * per_unit for each in (life.value, life.lower, life.upper)))


def _judged(cell: Cell, path: Path | Excluded, life: Crossing | Excluded, rule: FailureRule) -> Cell:
    initial = path.initial if isinstance(path, Path) else None
    blank = replace(
        cell, doubt=None, initial=initial, reference=None, lower_h=0.0, upper_h=None, t80_h=None, rounds=None
    )
    if isinstance(life, Excluded):
        return replace(blank, state=CellState.EXCLUDED, reason=life.reason)
    found = replace(blank, reference=life.reference, lower_h=life.lower_h, upper_h=life.upper_h, t80_h=life.time_h)
    if life.in_doubt:
        found = replace(found, doubt=Doubt.DROPOUT)
    if found.failed:
        return replace(found, state=CellState.FAILED, reason=rule.reason)
    has_left = cell.state in (CellState.WITHDRAWN, CellState.LOST)
    return found if has_left else replace(found, state=CellState.ACTIVE, reason="")


def _distinct(names: list[str]) -> list[str]:
    return [f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]
