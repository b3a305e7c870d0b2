"""The `report` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app
from daq.cli.quick import without_collection


@app.command()
def report(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE.html")] = Path("report.html"),
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write one self-contained HTML report."""
    with without_collection():
        from daq.cli.terminal import check_output, result
        from daq.record.record import opened
        from daq.record.status import status
        from daq.report.blocks import Lead, Remark
        from daq.report.pages.report import campaign_blocks, write_report
        from daq.report.text.methods import methods_paragraph
        from daq.report.text.prepared import Prepared

    check_output(output)
    with without_collection(), opened(db, which) as record:
        campaign = Prepared(record, status(record))
        blocks, methods = campaign_blocks(campaign), methods_paragraph(campaign)
    write_report(output, f"Aging test: {campaign.status['name']}", blocks)
    answer = campaign.status["answer"]
    value = {"file": str(output), "answer": answer, "methods": methods}
    result(value, as_json, lambda: [Lead(answer["text"]), Remark(f"Wrote {output}.")])
