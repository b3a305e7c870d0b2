"""Commands that move data, or read measurements: import, export, sync, iv and t80."""

import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from daq.cli import options as shared
from daq.cli.options import AsJson, DatabaseName, ReportPath, Which, app, fraction, hints_of

MOST_PLOTS = 200
IMPLAUSIBLE_PERCENT = 50


class Format(StrEnum):
    csv = "csv"
    xlsx = "xlsx"
    both = "both"


class Reference(StrEnum):
    initial = "initial"
    peak = "peak"


@app.command("import")
def import_(
    context: typer.Context,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Efficiency series, sweeps, or folders of them.")],
    db: Annotated[str, Option(metavar="DB", help="The database to make or add to.")],
    name: Annotated[str | None, Option(help="The campaign's name; by default the database's.")] = None,
    level: Annotated[float | None, Option(help="The failure level; 0.8 by default.", callback=fraction)] = None,
    reference: Annotated[Reference | None, Option(help="What the level is a share of.")] = None,
    time: shared.TimeColumn = None,
    unit: shared.Unit = None,
    value: shared.ValueColumns = None,
    device: shared.DeviceColumns = None,
    group: shared.GroupColumn = None,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    current_unit: shared.CurrentUnit = None,
    area_cm2: shared.Area = None,
    irradiance: shared.Irradiance = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    dates: shared.Dates = None,
    as_json: AsJson = False,
) -> None:
    """Make a campaign from another rig's files."""
    from daq.cli.terminal import result, say
    from daq.record.importing import import_readings
    from daq.record.readings import from_files
    from daq.record.record import opened
    from daq.record.status import status
    from daq.views.campaign import overview_blocks
    from db.address import Address

    readings, notes = from_files(files, hints_of(context))
    rule = {key: given for key, given in {"level": level, "reference": reference and reference.value}.items() if given}
    added = import_readings(Address.parse(db), name, readings, rule)
    say(*notes, f"{added:,} of {len(readings):,} readings were new.")
    with opened(db, name) as record:
        now = status(record)
    result(now | {"added": added, "notes": notes}, as_json, lambda: overview_blocks(now))


@app.command()
def export(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR")] = Path("export"),
    kind: Annotated[Format, Option("--format")] = Format.both,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write tidy CSV files and a workbook."""
    from daq.cli.terminal import result, say
    from daq.record.export import export as write_tables
    from daq.record.record import opened
    from daq.views.blocks import Remark

    with opened(db, which) as record:
        files, notes = write_tables(record, output, ("csv", "xlsx") if kind == Format.both else (kind.value,))
    say(*notes)
    result(
        {"files": [str(file) for file in files], "notes": notes}, as_json, lambda: [Remark(f"Wrote {f}") for f in files]
    )


@app.command()
def sync(
    db: DatabaseName,
    target: Annotated[str, Argument(metavar="URL", help="The lab's database.")],
    every: Annotated[str | None, Option(metavar="DURATION", help="Repeat until the campaign has ended.")] = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Copy what is new to the lab's database."""
    from daq.cli.terminal import result, say
    from daq.live.heartbeat import liveness
    from daq.record.record import opened
    from daq.settings.durations import hours
    from daq.views.blocks import Remark
    from db.address import Address
    from db.database import Database
    from db.errors import StorageError
    from db.rows import Heartbeat
    from db.sync import sync as copy_new

    source, address, pause_s, copied = Address.parse(db), Address.parse(target), every and 3600 * hours(every), 0
    while True:
        try:
            with opened(source, which) as record, Database(address, "create") as database:
                copied += copy_new(record.store, database)
                ended = record.phase() in ("finished", "aborted") and liveness(record.store.last(Heartbeat)) != "alive"
            if ended or not pause_s:
                break
        except StorageError as error:
            if not pause_s:
                raise
            say(f"Not synced this time: {error}")
        time.sleep(pause_s)
    result({"rows": copied}, as_json, lambda: [Remark(f"Copied {copied:,} new rows to {address}.")])


@app.command()
def iv(
    context: typer.Context,
    files: Annotated[list[Path], Argument(metavar="FILE...")],
    area_cm2: shared.Area = None,
    irradiance: shared.Irradiance = None,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    current_unit: shared.CurrentUnit = None,
    device: shared.DeviceColumns = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Give Voc, Jsc, FF and PCE of saved sweeps."""
    from analysis.cell.iv import iv_metrics
    from daq.cli.terminal import result, say
    from daq.tables.sweeps import read_sweeps
    from daq.views.cells import curve_blocks

    curves: list[dict[str, Any]] = []
    notes: list[str] = []
    for file in files:
        read = read_sweeps(file, hints_of(context))
        notes += [note for note in read.notes if note not in notes]
        for curve in read.curves:
            metrics = vars(iv_metrics(curve.voltage_v, curve.current_a, curve.area_cm2, curve.irradiance_mw_cm2))
            about = {
                "name": f"{file.name}: {curve.name}" if len(files) > 1 else curve.name,
                "direction": curve.direction,
                "area_cm2": curve.area_cm2,
                "irradiance_mw_cm2": curve.irradiance_mw_cm2,
            }
            absolute = "area_cm2", "isc_a", "imp_a", "pmp_w", "series_ohm", "shunt_ohm"
            curves.append(about | metrics | (dict.fromkeys(absolute) if curve.area_is_nominal else {}))
    if any((curve["pce_percent"] or 0.0) > IMPLAUSIBLE_PERCENT for curve in curves):
        notes.append(f"An efficiency is above {IMPLAUSIBLE_PERCENT} %: check the current's unit and the area.")
    say(*notes)
    result({"curves": curves, "notes": notes}, as_json, lambda: curve_blocks(curves))


@app.command()
def t80(
    context: typer.Context,
    file: Path,
    level: Annotated[float, Option(help="The share of the reference that counts as failure.", callback=fraction)] = 0.8,
    t0: Annotated[
        str | None, Option(metavar="TIME", help="Time zero, such as 5.5d; earlier readings are left out.")
    ] = None,
    window: Annotated[int | None, Option(min=1, help="How many readings a crossing must last.")] = None,
    time: shared.TimeColumn = None,
    unit: shared.Unit = None,
    value: shared.ValueColumns = None,
    device: shared.DeviceColumns = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    dates: shared.Dates = None,
    report: ReportPath = None,
    as_json: AsJson = False,
) -> None:
    """Find lifetimes in efficiency series."""
    from analysis.errors import InputError
    from daq.cli.terminal import check_output, result, say
    from daq.record.cells import decay
    from daq.settings.durations import hours
    from daq.tables.series import read_series
    from daq.views.blocks import Remark
    from daq.views.cells import decay_blocks

    check_output(report)
    read, zero_h, found = read_series(file, hints_of(context)), hours(t0) if t0 else 0.0, []
    for series in read.devices:
        kept = series.time_h >= zero_h - 1e-9
        points = (series.time_h[kept] - zero_h).clip(0), series.value[kept]
        try:
            found.append(({"name": series.name} | decay(*points, level, window), points))
        except InputError as error:
            read.notes.append(f"{series.name} is left out: {error}.")
    if not found:
        raise InputError(f"{file}: {read.notes[-1]}")
    say(*read.notes)
    devices = [each for each, _ in found]
    if report:
        from daq.figures.cells import decay_plot
        from daq.web.report import write_report

        plots = [decay_plot(each["name"], *points, each, level, "efficiency") for each, points in found[:MOST_PLOTS]]
        write_report(
            report, f"Lifetimes in {file.name}", [*map(Remark, read.notes), *decay_blocks(devices, level), *plots]
        )
    result({"level": level, "devices": devices, "notes": read.notes}, as_json, lambda: decay_blocks(devices, level))
