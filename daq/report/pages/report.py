"""One HTML file with everything in it."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from analysis.result import Result
from daq.record.campaign import Campaign
from daq.record.export import whole
from daq.record.record import SOFTWARE
from daq.record.status import Status
from daq.record.tidy import event_log
from daq.report.blocks import Block, Grid, Heading, Remark, section, unfolded
from daq.report.figures.cells import decay_plot
from daq.report.figures.courses import efficiency_plots
from daq.report.figures.lives import lifetime_plots
from daq.report.figures.stress import stress_plots
from daq.report.figures.survival import plots_in_use, sample_plots, survival_plot
from daq.report.groups import groups_of, samples_of
from daq.report.pages.html import assets, render
from daq.report.pages.sections import (
    IN_A_FILE,
    ON_A_PAGE,
    belief_plots,
    cause_section,
    condition_section,
    drawn_groups,
    event_grid,
    life_section,
    load_section,
    model_blocks,
    progress_plots,
    stress_section,
)
from daq.report.plot import Plot
from daq.report.text.answer import answer_blocks, comparison_blocks
from daq.report.text.campaign import caution_blocks, decision_blocks, overview_blocks, revision_blocks, statement_blocks
from daq.report.text.cells import lifetime_blocks
from daq.report.text.fits import result_tables
from daq.report.text.isos import isos_blocks
from daq.report.text.methods import methods_paragraph
from daq.report.text.protocol import age_rule, interruption_blocks
from db.rows import Event

ROUTINE = ("command", "failure", "take out", "finish", "revision", "caution", "summary")
MOST_CELLS = 200  # that get a plot of their own
ORIGINS = {
    "simulated": "This campaign was simulated: no cell was measured.",
    "imported": "These readings were imported from another rig's files.",
}


def write_report(path: Path, title: str, blocks: list[Block]) -> None:
    text = {name: file.read_text(encoding="utf-8") for name, file in assets().items()}
    made = f"Made by {SOFTWARE} on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC."
    with whole(path) as draft:
        draft.write_text(render("report.html", title=title, blocks=blocks, assets=text, made=made), encoding="utf-8")


def campaign_blocks(campaign: Campaign) -> list[Block]:
    status, origin = campaign.status, campaign.status.origin
    answer, *overview = overview_blocks(status)
    events = [
        event
        for event in event_log(campaign.record)
        if event.topic not in ROUTINE and not event.topic.startswith("instrument ")
    ]
    return [
        answer,
        *([Remark(ORIGINS[origin], warning=origin == "simulated")] if origin in ORIGINS else []),
        *caution_blocks(campaign.cautions),
        *overview,
        *comparison_blocks(status.result.answer),
        *_main_sections(campaign, ON_A_PAGE),
        Heading("Methods"),
        Remark(methods_paragraph(campaign)),
        *lifetime_blocks(status.result, with_peaks=True),
        *revision_blocks(status.revisions),
        *statement_blocks(status),
        *interruption_blocks(campaign),
        *isos_blocks(campaign),
        *model_blocks(campaign),
        *_setup(campaign),
        *decision_blocks(status),
        Heading("Gaps, faults and the operator's actions"),
        event_grid(events) if events else Remark("None were recorded."),
    ]


def campaign_figures(campaign: Campaign) -> list[Block]:
    """The parts of the report that have plots. The `figures` command writes those."""
    return [*_main_sections(campaign, IN_A_FILE), *model_blocks(campaign)]


def campaign_html(status: Status) -> str:
    """What `sunsoak status` prints, as a notebook shows it."""
    return render("fragment.html", blocks=list(unfolded(overview_blocks(status), with_details=False)))


def result_title(result: Result) -> str:
    """Of the report of `t80`, `fit` or `alt`."""
    source = ", ".join(Path(name).name for name in result.cells.name.split(", "))
    if result.paths:
        return f"Accelerated test from paths: {source}"
    return f"Lifetime analysis: {source}" if result.fits else f"Lifetimes in {source}"


def result_blocks(result: Result, plots: list[Plot]) -> list[Block]:
    return [*answer_blocks(result.answer), *plots, *result_tables(result), *map(Remark, result.notes)]


def result_figures(result: Result) -> list[Plot]:
    if result.options.law:
        return [*stress_plots(result), *_in_use(result), *belief_plots(result)]
    if result.fits:
        return [*sample_plots(samples_of(result)), *belief_plots(result)]
    # The groups side by side, as a campaign's figures show them, and then each cell.
    groups, plots = drawn_groups(result, IN_A_FILE), []
    if len(result.cells.counted) > 1:
        plots += [*efficiency_plots(groups, result.level), *lifetime_plots(groups, result.cells.life_name)]
        plots += [survival_plot(samples)] if (samples := samples_of(result)) else []
    looks = {cell: group.look for group in groups_of(result) for cell in group.cells}
    measured = [cell for cell in result.cells.counted if cell.course]
    return plots + [decay_plot(result, cell, looks[cell], in_percent=True) for cell in measured[:MOST_CELLS]]


def _in_use(result: Result) -> list[Plot]:
    fits, groups = result.fits, result.answer.groups
    if fits is None:
        return []
    if not fits.by_group:
        return plots_in_use(fits, f"For {groups[0].name}, in a model of all groups." if len(groups) > 1 else "")
    return [
        replace(plot, name=f"{plot.name} {name}", title=f"{plot.title}: {name}")
        for name, own in fits.by_group.items()
        for plot in plots_in_use(own, f"For {name}, fitted alone.")
    ]


def _main_sections(campaign: Campaign, most_readings: int) -> list[Block]:
    groups, samples = drawn_groups(campaign.result, most_readings), samples_of(campaign.result)
    return [
        *life_section(campaign, groups),
        *cause_section(campaign, groups, each_cell=True),
        *load_section(campaign),
        *section("Survival", [*sample_plots(samples), *progress_plots(campaign)] if samples else []),
        *stress_section(campaign),
        *condition_section(campaign),
    ]


def _setup(campaign: Campaign) -> list[Block]:
    record, now = campaign.record, campaign.status
    instruments, plan, rows = record.settings.instruments, now.plan, []
    for job, entry in instruments.jobs.items() if instruments else ():
        said = record.store.last(Event, topic=f"instrument {job}")
        rows.append([job, entry.model, entry.resource, said.text.partition(": ")[2] if said else "unknown"])
    described = [
        ("Plan", plan.describe()),
        ("Planned removals", ", ".join(map(str, plan.removals))),
        ("Seed of the draws", str(plan.seed)),
        ("Age", age_rule(campaign)),
        ("Scatter of repeated readings", f"{now.noise:.2%}"),
        ("Recorded by", record.software),
    ]
    wired: list[Block] = [Heading("Instruments"), Grid(["job", "model", "address", "identity"], rows)] if rows else []
    return [*wired, Heading("Plan"), Grid((), described)]
