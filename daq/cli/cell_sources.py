"""Cells with their efficiency series, from tables or stored campaigns, for `alt --paths` and `fit --stretched`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from analysis.answer.cells import CellHistory
from analysis.answer.stretched import stretched_lives
from analysis.cell.t80 import find_t80
from analysis.errors import InputError
from daq.cli.lifetime_sources import Sample, mean_stress
from daq.cli.mixed_stress import series_stress_notes
from daq.tables.hints import Hints
from daq.tables.series import from_time_zero, read_series
from db.address import Address, is_database

if TYPE_CHECKING:
    from daq.record.record import Record

DEFAULT_LEVEL = 0.8
STRESS_NAMES = {"arrhenius": "temperature_k", "power": "stress"}  # as the tables' reader names them


@dataclass(frozen=True)
class Cells:
    """Those of one source. `stresses` has each cell's "temperature_k" and "stress", as far as they are known."""

    source: str
    histories: list[CellHistory]
    level: float
    stresses: list[dict[str, float]]
    notes: list[str] = field(default_factory=list)
    temperature_unit: str | None = "C"
    under_way: bool = False


def stressed_cells(sources: list[str], names: list[str], hints: Hints, level: float | None) -> list[Cells]:
    """A source that is named twice counts once."""
    found: dict[object, Cells] = {}
    for source in sources:
        if not is_database(source):
            found[Path(source).resolve()] = _from_table(source, hints, level, with_stress=True)
            continue
        from daq.record.record import opened

        address = Address.parse(source)
        for name in names if names and (address.url or len(sources) == 1) else [None]:
            with opened(address, name) as record:
                cells = _from_campaign(record, level)
                stresses = [_recorded_stress(record)] * len(cells.histories)
                found[record.store.campaign.uid] = replace(cells, stresses=stresses)
    return list(found.values())


def stretched_sample(source: str, which: str | None, hints: Hints, level: float | None) -> Sample:
    """Each cell's stretched exponential gives its lifetime. A cell that has none counts as it was observed."""
    if is_database(source):
        from daq.record.record import opened

        with opened(source, which) as record:
            cells = _from_campaign(record, level)
    else:
        cells = _from_table(source, hints, level, with_stress=False)
    found = stretched_lives(cells.histories, cells.level, under_way=cells.under_way)
    cautions = [] if is_database(source) or len(cells.histories) < 2 else series_stress_notes(Path(source), hints)
    return Sample(source, found.data, [*cells.notes, *found.notes], answer=found.answer, cautions=cautions)


def _from_table(source: str, hints: Hints, level: float | None, with_stress: bool) -> Cells:
    read = read_series(Path(source), hints, with_stress=with_stress)
    level = level or DEFAULT_LEVEL
    histories, stresses, notes = [], [], list(read.notes)
    for series in from_time_zero(read.devices, 0.0, dark_is_age=True, notes=notes):
        try:
            histories.append(_judged(series.name, series.group, series.time_h, series.value, level))
        except InputError as error:
            notes.append(f"{series.name} is left out: {error}.")
        else:
            stresses.append(series.covariates)
    if not histories:
        raise InputError(f"{source}: {notes[-1]}")
    return Cells(source, histories, level, stresses, notes, read.temperature_unit)


def _judged(name: str, group: str | None, age_h: ArrayLike, efficiency: ArrayLike, level: float) -> CellHistory:
    crossing = find_t80(age_h, efficiency, level).t80
    return CellHistory(name, group, age_h, efficiency, crossing.reference, crossing.lower_h, crossing.upper_h)


def _from_campaign(record: "Record", level: float | None) -> Cells:
    """At the campaign's own level its verdicts stand. At another, each cell is judged anew from its valid readings."""
    from daq.record.answer import histories_of

    name, state = record.store.campaign.name, record.state()
    histories = histories_of(state)
    if level and level != state.rules.level:
        measured = [cell for cell in histories if np.size(cell.age_h)]
        histories = [_judged(cell.name, cell.group, cell.age_h, cell.efficiency, level) for cell in measured]
    if not histories:
        raise InputError(f"{name}: no cell has a reading yet")
    return Cells(name, histories, level or state.rules.level, [], under_way=state.is_under_way)


def _recorded_stress(record: "Record") -> dict[str, float]:
    """The mean temperature and light over the cells' age."""
    if record.settings.stress.steps:
        name = record.store.campaign.name
        raise InputError(f"{name}: --paths needs a constant stress; without it, alt follows this campaign's steps")
    means = {key: mean_stress(record, law) for law, key in STRESS_NAMES.items()}
    return {key: mean for key, mean in means.items() if mean is not None}
