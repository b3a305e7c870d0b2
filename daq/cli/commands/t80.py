"""The `t80` command."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from daq.cli import options as shared
from daq.cli import reader_options as reader
from daq.cli.options import AsJson, ReportPath, app, fraction, hints_of

if TYPE_CHECKING:
    from analysis.answer.cells import CellHistory


@app.command()
def t80(
    context: typer.Context,
    file: Path,
    level: Annotated[float, Option(help="The share of the reference that counts as failure.", callback=fraction)] = 0.8,
    t0: Annotated[
        str | None, Option(metavar="TIME", help="Time zero, such as 5.5d; earlier readings are left out.")
    ] = None,
    window: Annotated[int | None, Option(min=1, help="How many readings a crossing must last.")] = None,
    tracked: Annotated[
        bool, Option("--tracked", help="FILE is a campaign's database: use the power of its held cells.")
    ] = False,
    time: shared.TimeColumn = None,
    unit: shared.Unit = None,
    value: shared.ValueColumns = None,
    device: shared.DeviceColumns = None,
    group: shared.GroupColumn = None,
    substrate: reader.SubstrateColumn = None,
    batch: reader.BatchColumn = None,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    average_repeats: reader.AverageRepeats = False,
    irradiance: shared.Irradiance = None,
    light: reader.LightColumn = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    dates: shared.Dates = None,
    table: reader.TableNumber = None,
    restart: reader.Restart = None,
    skip_bad: reader.SkipBad = False,
    keep_implausible: reader.KeepImplausible = False,
    report: ReportPath = None,
    figures: shared.FiguresPath = None,
    as_json: AsJson = False,
) -> None:
    """Find lifetimes in efficiency series."""
    from analysis.answer.cells import answer_from_cells
    from daq.cli.mixed_stress import series_stress_notes
    from daq.cli.terminal import check_output, result, say
    from daq.report.blocks import Remark
    from daq.report.text.answer import answer_blocks
    from daq.report.text.cells import decay_blocks
    from daq.settings.durations import hours
    from daq.tables.histories import read_histories

    check_output(report)
    zero_h = hours(t0) if t0 else 0.0
    if tracked:
        from daq.record.tracked_lifetimes import tracked_histories

        read = tracked_histories(file, level, zero_h, window)
    else:
        read = read_histories(file, hints_of(context), level, zero_h, window)
    answers = answer_from_cells(read.cells, level)
    devices = [
        {"name": cell.name, "group": cell.group, **decay, **answers.forecasts[cell.name].as_json()}
        for cell, decay in zip(read.cells, read.decays, strict=True)
    ]
    cautions = _window_notes(read.cells, window)
    if len(read.cells) > 1 and not tracked:
        cautions += series_stress_notes(file, hints_of(context))
    answer = replace(answers.answer, notes=(*answers.answer.notes, *cautions)).as_json()
    blocks = [*answer_blocks(answer), *decay_blocks(devices, level)]
    say(*read.notes)
    if report or figures:
        from daq.report.figures.files import write_figures
        from daq.report.figures.series import series_plots
        from daq.report.pages.report import write_report

        plots = series_plots(read.cells, devices, answer, level)
        if report:
            write_report(report, f"Lifetimes in {file.name}", [*blocks, *map(Remark, read.notes), *plots])
        if figures:
            say(*write_figures(figures, plots)[1])
    # A script that keeps only the notes still learns of dips and recoveries.
    notes = [*read.notes, *cautions, *(f"{device['name']}: {note}" for device in devices for note in device["notes"])]
    result({"level": level, "answer": answer, "devices": devices, "notes": notes}, as_json, lambda: blocks)


def _window_notes(cells: "list[CellHistory]", window: int | None) -> list[str]:
    """No crossing can be confirmed in a series' last readings. That deserves a word once they are most of it."""
    import numpy as np

    counts = [np.size(cell.age_h) for cell in cells if not cell.failed]
    short = [count for count in counts if window and window > 1 and 2 * window > count]
    if not short:
        return []
    return [
        f"--window {window} is long for series of {max(short):,} readings or fewer: a cell counts as good only up to "
        "that many readings before its last. Try a smaller --window."
    ]
