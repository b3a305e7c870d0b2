"""The `figures` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli.options import AsJson, DatabaseName, Which, app


@app.command()
def figures(
    db: DatabaseName,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR")] = Path("figures"),
    width_mm: Annotated[
        int, Option(min=50, max=400, metavar="MM", help="85 is a journal's column, and 178 its page.")
    ] = 85,
    which: Which = None,
    as_json: AsJson = False,
) -> None:
    """Write each figure as PDF, PNG and the CSV of its points."""
    from analysis.errors import InputError
    from daq.cli.terminal import result, say
    from daq.record.campaign import Campaign
    from daq.record.record import opened
    from daq.report.blocks import Block, Details, Lead, Remark
    from daq.report.figures.files import write_figures, write_text
    from daq.report.pages.report import campaign_figures
    from daq.report.text.methods import methods_paragraph

    with opened(db, which) as record:
        campaign = Campaign(record, all_models=True)
        if not campaign.status.rounds:
            raise InputError(f"{record.store.database.address}: no round has ended yet, so there is nothing to draw")
        blocks, methods = campaign_figures(campaign), methods_paragraph(campaign)
    files, notes = write_figures(output, blocks, width_mm)
    files.append(write_text(output / "methods.txt", methods))
    say(*notes)
    answer, count = campaign.result.answer, sum(file.suffix == ".pdf" for file in files)
    shown: list[Block] = [
        Lead(answer.text),
        Remark(f"Wrote {count} figures to {output}, with captions.txt and methods.txt."),
        Details([Remark(str(file)) for file in files]),
    ]
    value = {"files": [str(file) for file in files], "answer": answer.as_json(), "methods": methods, "notes": notes}
    result(value, as_json, lambda: shown)
