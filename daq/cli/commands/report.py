"""The `report` and `figures` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daq.cli.garbage import without_collection
from daq.cli.options import AsJson, Campaigns, RetainedAt, Sources, app

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from daq.record.campaign import Experiment

Grouping = Annotated[
    str | None, Option(metavar="COL", help='Compare by this in place of the group, such as "batch" or "source".')
]


@app.command()
def report(
    sources: Sources,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE.html", help="The file to write.")] = Path(
        "report.html"
    ),
    retained_at: RetainedAt = None,
    group: Grouping = None,
    names: Campaigns = None,
    as_json: AsJson = False,
) -> None:
    """Write the report, as one HTML file.

    Example: sunsoak report my-campaign.db -o report.html
    """
    with without_collection():
        from daq.cli.terminal import check_output, result
        from daq.report.blocks import Lead, Remark
        from daq.report.pages.report import campaign_blocks, write_report
        from daq.report.text.methods import methods_paragraph

    check_output(output)
    with without_collection(), _opened(sources, names, group, retained_at) as experiment:
        blocks, methods = campaign_blocks(experiment), methods_paragraph(experiment)
    write_report(output, f"Aging test: {experiment.result.cells.name}", blocks)
    answer = experiment.result.answer
    value = {"file": str(output), "answer": answer.as_json(), "methods": methods}
    result(value, as_json, lambda: [Lead(answer.text), Remark(f"Wrote {output}.")])


@app.command()
def figures(
    sources: Sources,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to write to.")] = Path("figures"),
    only: Annotated[
        list[str] | None,
        Option(metavar="NAME", help='Only this figure; may be repeated. "paper" is the few that a paper needs.'),
    ] = None,
    width_mm: Annotated[
        int,
        Option(min=50, max=400, metavar="MM", help="The figures' width. 85 is a journal's column, and 178 its page."),
    ] = 85,
    retained_at: RetainedAt = None,
    group: Grouping = None,
    names: Campaigns = None,
    as_json: AsJson = False,
) -> None:
    """Write figures, captions and a methods paragraph for a paper.

    Each figure comes as PDF, as PNG, and as a CSV file of its points.

    Example: sunsoak figures my-campaign.db -o figures --only paper
    """
    from analysis.errors import InputError
    from daq.cli.terminal import result, say
    from daq.report.blocks import Block, Details, Lead, Remark
    from daq.report.figures.files import named_figures, write_figures, write_text
    from daq.report.pages.report import campaign_figures, chosen_figures
    from daq.report.text.methods import methods_paragraph

    with _opened(sources, names, group, retained_at) as experiment:
        for campaign in experiment.campaigns.values():
            if not campaign.status.rounds:
                address = campaign.record.store.database.address
                raise InputError(f"{address}: no round has ended yet, so there is nothing to draw")
        every, methods = named_figures(campaign_figures(experiment)), methods_paragraph(experiment)
    found = experiment.result
    chosen = chosen_figures(every, only, found) if only else every
    files, notes = write_figures(output, chosen, width_mm, found.cells, replaces_all=not only)
    files.append(write_text(output / "methods.txt", methods))
    say(*notes)
    count = f"{len(chosen)} figure{'' if len(chosen) == 1 else 's'}"
    shown: list[Block] = [
        Lead(found.answer.text),
        Remark(f"Wrote {count} to {output}, with captions.txt and methods.txt."),
        Details([Remark(str(file)) for file in files]),
    ]
    value = {"files": list(map(str, files)), "answer": found.answer.as_json(), "methods": methods, "notes": notes}
    result(value, as_json, lambda: shown)


def _opened(
    sources: list[str], names: list[str] | None, group: str | None, retained_at: float | None
) -> "AbstractContextManager[Experiment]":
    from daq.sources import Request, opened_experiment
    from daq.tables.hints import Hints

    request = Request(Hints(group=group), campaigns=names or ())
    return opened_experiment(sources, request, retained_at)
