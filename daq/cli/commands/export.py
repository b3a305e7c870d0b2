"""The `export` command."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app


class Format(StrEnum):
    csv = "csv"
    xlsx = "xlsx"
    both = "both"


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
    from daq.report.blocks import Remark

    with opened(db, which) as record:
        files, notes = write_tables(record, output, ("csv", "xlsx") if kind == Format.both else (kind.value,))
    say(*notes)
    result(
        {"files": [str(file) for file in files], "notes": notes}, as_json, lambda: [Remark(f"Wrote {f}") for f in files]
    )
