"""The `iv` command."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

from daq.cli import options as shared
from daq.cli import reader_options as reader
from daq.cli.options import AsJson, app, hints_of

# With a density and no area, these are not known.
ABSOLUTE = "area_cm2", "isc_a", "imp_a", "pmp_w", "series_ohm", "shunt_ohm"


@app.command()
def iv(
    context: typer.Context,
    files: Annotated[list[Path], Argument(metavar="FILE", help="Tables of voltage and current.")],
    area_cm2: shared.Area = None,
    irradiance: shared.Irradiance = None,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    current_unit: shared.CurrentUnit = None,
    voltage_unit: reader.VoltageUnit = None,
    device: shared.DeviceColumns = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    table: reader.TableNumber = None,
    skip_bad: reader.SkipBad = False,
    keep_implausible: reader.KeepImplausible = False,
    as_json: AsJson = False,
) -> None:
    """Give Voc, Jsc, FF and PCE of saved sweeps.

    Example: sunsoak iv sweep.csv --area-cm2 0.16
    """
    from daq.cli.terminal import result, say
    from daq.report.text.curves import curve_blocks
    from daq.tables.layout.files import notes_by_file
    from daq.tables.sweeps import read_sweeps

    curves: list[dict[str, Any]] = []
    said = []
    for file in files:
        read = read_sweeps(file, hints_of(context))
        said.append((file, read.notes))
        for curve in read.curves:
            found = {
                "name": f"{file.name}: {curve.name}" if len(files) > 1 else curve.name,
                "direction": curve.direction,
                "area_cm2": curve.area_cm2,
                "irradiance_mw_cm2": curve.irradiance_mw_cm2,
                **vars(curve.metrics),
            }
            if curve.area_is_nominal:
                found |= dict.fromkeys(ABSOLUTE)
            if curve in read.doubts:
                found["status"] = "implausible"
            curves.append(found)
    notes = notes_by_file(said)
    say(*notes)
    result({"curves": curves, "notes": notes}, as_json, lambda: curve_blocks(curves))
