"""The `import` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daq.cli import options as shared
from daq.cli import reader_options as reader
from daq.cli.options import AsJson, app, fraction, hints_of


@app.command("import")
def import_(
    context: typer.Context,
    files: Annotated[list[Path], Argument(metavar="FILE", help="Efficiency series, sweeps, or folders of them.")],
    db: Annotated[str, Option(metavar="DB", help="The database to make or add to.")],
    name: Annotated[str | None, Option(help="The campaign's name; by default the database's.")] = None,
    level: Annotated[
        float | None,
        Option(help="A cell has failed under this share of its initial efficiency. By default 0.8.", callback=fraction),
    ] = None,
    reference: reader.Reference = None,
    min_initial: shared.MinInitial = None,
    per: Annotated[
        shared.Trial, Option(help="What is one trial in the answer printed now. The database keeps the substrates.")
    ] = shared.Trial.substrate,
    time: shared.TimeColumn = None,
    unit: shared.Unit = None,
    value: shared.ValueColumns = None,
    device: shared.DeviceColumns = None,
    cell: reader.CellName = None,
    every: reader.Every = None,
    missing_time: reader.MissingTime = None,
    t0: reader.TimeZero = None,
    group: shared.GroupColumn = None,
    substrate: reader.SubstrateColumn = None,
    batch: reader.BatchColumn = None,
    average_repeats: reader.AverageRepeats = False,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    current_unit: shared.CurrentUnit = None,
    voltage_unit: reader.VoltageUnit = None,
    area_cm2: shared.Area = None,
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
    as_json: AsJson = False,
) -> None:
    """Make a campaign from another rig's files.

    You can then use status, report and figures on it. Most files need no further option. If one is needed, the message
    names it.

    Example: sunsoak import sweeps/ --db old.db
    """
    from analysis.options import Options
    from daq.cli.terminal import result, say
    from daq.record.importing import import_readings
    from daq.record.record import opened
    from daq.record.status import answered_for, status_of
    from daq.report.text.campaign import overview_blocks
    from daq.tables.readings import from_files
    from db.address import Address

    readings, notes = from_files(files, hints_of(context))
    stored = "initial" if reference == "settled" else reference and reference.value
    stated = {"level": level, "reference": stored, "min_initial": min_initial}
    rule = {key: given for key, given in stated.items() if given is not None}
    added = import_readings(Address.parse(db), name, readings, rule)
    say(*notes, f"{added:,} of {len(readings):,} readings were new.")
    with opened(db, name) as record:
        now = answered_for(status_of(record), Options(per=per))
    result(now.as_json() | {"added": added, "notes": notes}, as_json, lambda: overview_blocks(now))
