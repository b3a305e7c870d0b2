"""The `report` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli.options import AsJson, DatabaseName, RetainedAt, Which, app
from daq.cli.quick import without_collection


@app.command()
def report(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE.html")] = Path("report.html"),
    retained_at: RetainedAt = None,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write one self-contained HTML report."""
    with without_collection():
        from daq.cli.terminal import check_output, result
        from daq.record.campaign import Campaign
        from daq.record.record import opened
        from daq.report.blocks import Lead, Remark
        from daq.report.pages.report import campaign_blocks, write_report
        from daq.report.text.methods import methods_paragraph

    check_output(output)
    with without_collection(), opened(db, which) as record:
        campaign = Campaign(record, all_models=True, retained_at=retained_at)
        blocks, methods = campaign_blocks(campaign), methods_paragraph(campaign)
    write_report(output, f"Aging test: {campaign.status.name}", blocks)
    answer = campaign.result.answer
    value = {"file": str(output), "answer": answer.as_json(), "methods": methods}
    result(value, as_json, lambda: [Lead(answer.text), Remark(f"Wrote {output}.")])
