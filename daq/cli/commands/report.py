"""The `report` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app


@app.command()
def report(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE.html")] = Path("report.html"),
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write one self-contained HTML report."""
    from daq.cli.terminal import check_output, result
    from daq.record.record import opened
    from daq.views.blocks import Remark
    from daq.web.report import campaign_blocks, write_report

    check_output(output)
    with opened(db, which) as record:
        write_report(output, f"Aging test: {record.store.campaign.name}", campaign_blocks(record))
    result({"file": str(output)}, as_json, lambda: [Remark(f"Wrote {output}.")])
