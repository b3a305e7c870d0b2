"""Reads any files, folders and databases into one `Cells`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from analysis.cell.t80 import FailureRule
from analysis.dataset import Cells
from analysis.errors import InputError
from analysis.options import Options
from daq.settings.durations import hours
from daq.tables.hints import NO_HINTS, Hints
from db.address import Address, is_database

if TYPE_CHECKING:
    from daq.record.campaign import Experiment
    from daq.record.record import Record

ROLES = ("group", "substrate", "batch")


class TableKind(StrEnum):
    """What a user's table is to be read as."""

    SERIES = "series"
    LIFETIMES = "lifetimes"


@dataclass(frozen=True)
class Request:
    """How the sources are to be read.

    Without `holds`, each table shows what it is. With `needs_stress`, a table must give each cell's stress. `rule` has
    the options of the failure rule. `campaigns` choose within a server or a single file, and `tracked` takes the
    power of a campaign's held cells in place of their sweeps.
    """

    hints: Hints = NO_HINTS
    holds: TableKind | None = None
    needs_stress: bool = False
    rule: Options = field(default_factory=Options)
    campaigns: Sequence[str] = ()
    tracked: bool = False


def read_cells(sources: Sequence[str | Path], request: Request) -> Cells:
    """A source that is named twice counts once. Cells of one group are pooled, whichever source they are from."""
    if not sources:
        raise InputError("name a file, a folder or a database")
    found: dict[object, Cells] = {}
    for source in map(str, sources):
        if is_database(source):
            found |= _campaigns(Address.parse(source), request, is_alone=len(sources) == 1)
        else:
            found[Path(source).resolve()] = _files(Path(source), request)
    return _joined(list(found.values()), request)


@contextmanager
def opened_experiment(sources: Sequence[str], request: Request, retained_at: float | None) -> Iterator["Experiment"]:
    """For a report. The cells are those of `read_cells`, and each campaign stays open for its conditions and curves."""
    from daq.record.campaign import Campaign, Joined
    from daq.record.record import opened

    with ExitStack() as stack:
        found: dict[object, Record | Path] = {}
        for source in sources:
            if not is_database(source):
                found[Path(source).resolve()] = Path(source)
                continue
            address = Address.parse(source)
            for name in _chosen(address, request, is_alone=len(sources) == 1):
                record = stack.enter_context(opened(address, name))
                found[record.store.campaign.uid] = record
        first, *others = found.values()
        if not (others or isinstance(first, Path) or request.hints.group):
            yield Campaign(first, all_models=True, retained_at=retained_at)
            return
        parts = [
            (_files(each, request), None) if isinstance(each, Path) else (_campaign(each, request), Campaign(each))
            for each in found.values()
        ]
        yield Joined.of(parts, _joined([cells for cells, _ in parts], request), retained_at)


def _joined(parts: list[Cells], request: Request) -> Cells:
    cells = Cells.joined(parts)
    return cells.grouped_by("source") if request.hints.group == "source" and len(parts) > 1 else cells


def _chosen(address: Address, request: Request, is_alone: bool) -> Sequence[str | None]:
    """The campaigns to read from a database. None is its only one."""
    return request.campaigns if request.campaigns and (address.url or is_alone) else [None]


def _files(path: Path, request: Request) -> Cells:
    # A report of a campaign need not wait for the readers of tables.
    from daq.tables.cells import IsSeries, holds_series, lifetime_cells, series_cells

    hints, rule = request.hints, request.rule.applied_to(FailureRule())
    if hints.group == "source":
        hints = replace(hints, group=None)
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} holds settings, and no readings. Give the database that it names, a .db file")
    if path.is_dir():
        return _imported(path, replace(request, hints=hints))
    if request.holds is TableKind.SERIES or (request.holds is None and (hints.value or holds_series(path, hints))):
        return series_cells(path, hints, rule, request.needs_stress)
    try:
        return lifetime_cells(path, hints, request.needs_stress)
    except IsSeries:
        if request.holds is TableKind.LIFETIMES:
            raise
        return series_cells(path, hints, rule, request.needs_stress)


def _imported(folder: Path, request: Request) -> Cells:
    """A folder may hold raw sweeps, so it goes the way of `import`, through a database that is not kept."""
    from daq.record.importing import import_readings
    from daq.record.record import opened
    from daq.tables.readings import from_files

    readings, notes = from_files([folder], request.hints)
    with TemporaryDirectory() as scratch:
        address = Address.parse(Path(scratch) / "folder.db")
        import_readings(address, "folder", readings, {})
        with opened(address) as record:
            cells = _campaign(record, replace(request, hints=NO_HINTS))
    return replace(cells, name=str(folder), notes=tuple(notes))


def _campaigns(address: Address, request: Request, is_alone: bool) -> Iterator[tuple[str, Cells]]:
    from daq.record.record import opened  # a command that reads only tables need not wait for SQLAlchemy

    for name in _chosen(address, request, is_alone):
        with opened(address, name) as record:
            cells = _campaign(record, request)
            if not cells.counted:
                raise InputError(f"{address}: no cell has a {'tracked power' if request.tracked else 'reading'} yet")
            yield record.store.campaign.uid, cells


def _campaign(record: "Record", request: Request) -> Cells:
    from daq.record.cells import cells_of, with_recorded_stress
    from daq.record.tracked import tracked_cells

    cells = tracked_cells(record) if request.tracked else cells_of(record.state())
    if not cells:
        address = record.store.database.address
        raise InputError(f"{address}: no cell of this campaign is held at a load, so none was tracked")
    for role in ROLES:
        # In a campaign, the columns are its cells' attributes.
        column = getattr(request.hints, role)
        if column == "none" or any(column in cell.attributes for cell in cells):
            cells = cells.with_role(role, column)
        elif column not in (None, "source"):
            cells = replace(
                cells, notes=(*cells.notes, f"--{role} is ignored: no cell of {cells.name} has {column!r}.")
            )
    if request.hints.t0:
        cells = cells.from_age(hours(request.hints.t0))
    return with_recorded_stress(cells, record).under(request.rule)
