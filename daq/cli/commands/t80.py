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
        str | None,
        Option(metavar="TIME", help="Count ages from this time, such as 5.5d, and leave out earlier readings."),
    ] = None,
    window: Annotated[
        int | None, Option(min=1, help="For how many readings in a row a cell must be under the level.")
    ] = None,
    tracked: Annotated[
        bool, Option("--tracked", help="For a campaign: use the power under load, in place of the sweeps.")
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
    """Find T80 and the retained efficiency, and compare recipes.

    It takes a campaign's database, or tables of efficiency against time. Most files need no option. If one is needed,
    the message names it.

    Example: sunsoak t80 aging.csv --group recipe
    """
    from daq.cli.analysing import run
    from daq.sources import TableKind

    if tracked and level is None:
        context.params["level"] = 0.8  # as released, whatever the campaign's own level
    run(context, sources, TableKind.SERIES)
