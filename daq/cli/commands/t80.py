"""The `t80` command."""

from typing import Annotated

import typer
from typer import Option

from daq.cli import options as shared
from daq.cli import reader_options as reader
from daq.cli.options import AsJson, ReportPath, app


@app.command()
def t80(
    context: typer.Context,
    sources: shared.Sources,
    level: shared.Level = None,
    reference: reader.Reference = None,
    min_initial: shared.MinInitial = None,
    per: shared.Per = None,
    retained_at: shared.RetainedAt = None,
    t0: Annotated[
        str | None, Option(metavar="TIME", help="Time zero, such as 5.5d; earlier readings are left out.")
    ] = None,
    window: Annotated[int | None, Option(min=1, help="How many readings a crossing must last.")] = None,
    tracked: Annotated[bool, Option("--tracked", help="For a campaign: use the power of its held cells.")] = False,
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
    area_cm2: shared.Area = None,
    current_unit: shared.CurrentUnit = None,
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
    names: shared.Campaigns = None,
    report: ReportPath = None,
    figures: shared.FiguresPath = None,
    as_json: AsJson = False,
) -> None:
    """Find lifetimes in efficiency series."""
    from daq.cli.analysing import run
    from daq.sources import Holds

    if tracked and level is None:
        context.params["level"] = 0.8  # as released, whatever the campaign's own level
    run(context, sources, Holds.SERIES)
