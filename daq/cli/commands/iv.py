"""The `iv` command."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

from daq.cli import options as shared
from daq.cli.options import AsJson, app, hints_of

IMPLAUSIBLE_PERCENT = 50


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
