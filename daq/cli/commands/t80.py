"""The `t80` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daq.cli import options as shared
from daq.cli.options import AsJson, ReportPath, app, fraction, hints_of

MOST_PLOTS = 200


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
