"""One HTML file with everything in it."""

from datetime import UTC, datetime
from pathlib import Path

from analysis.cell.t80 import find_t80
from daq.record.cells import courses
from daq.record.export import whole
from daq.record.record import SOFTWARE
from daq.record.tidy import event_log
from daq.report.blocks import Block, Grid, Heading, Remark
from daq.report.figures.lifetimes import sample_plots
from daq.report.pages.html import assets, render
from daq.report.pages.models import model_blocks, stress_section
from daq.report.pages.sections import (
    cause_section,
    condition_section,
    event_grid,
    life_section,
    load_section,
    progress_plots,
    section,
)
from daq.report.text.answer import comparison_blocks
from daq.report.text.campaign import decision_blocks, overview_blocks
from daq.report.text.cells import lifetime_blocks
from daq.report.text.history import caution_blocks, revision_blocks, statement_blocks
from daq.report.text.interruptions import interruption_blocks
from daq.report.text.isos import isos_blocks
from daq.report.text.methods import methods_paragraph
from daq.report.text.prepared import Prepared
from daq.report.text.protocol import age_rule
from db.rows import Event

ROUTINE = ("command", "failure", "take out", "finish", "revision", "caution", "summary")
ORIGINS = {
    "simulated": "This campaign was simulated: no cell was measured.",
    "imported": "These readings were imported from another rig's files.",
}


def write_report(path: Path, title: str, blocks: list[Block]) -> None:
    text = {name: file.read_text(encoding="utf-8") for name, file in assets().items()}
    made = f"Made by {SOFTWARE} on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC."
    with whole(path) as draft:
        draft.write_text(render("report.html", title=title, blocks=blocks, assets=text, made=made), encoding="utf-8")


def campaign_blocks(campaign: Prepared) -> list[Block]:
    status, origin = campaign.status, campaign.status["origin"]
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
        *comparison_blocks(status["answer"]),
        *_main_sections(campaign),
        Heading("Methods"),
        Remark(methods_paragraph(campaign)),
        *lifetime_blocks(status, _ts80_by_cell(campaign)),
        *revision_blocks(status),
        *statement_blocks(status),
        *interruption_blocks(campaign),
        *isos_blocks(campaign),
        *model_blocks(campaign),
        *_setup(campaign),
        *decision_blocks(status),
        Heading("Gaps, faults and the operator's actions"),
        event_grid(events) if events else Remark("None were recorded."),
    ]


def campaign_figures(campaign: Prepared) -> list[Block]:
    """The parts of the report that have plots. The `figures` command writes those."""
    return [*_main_sections(campaign), *model_blocks(campaign)]


def _main_sections(campaign: Prepared) -> list[Block]:
    samples = campaign.fitted_samples
    return [
        *life_section(campaign),
        *cause_section(campaign, each_cell=True),
        *load_section(campaign),
        *section("Survival", [*sample_plots(samples), *progress_plots(campaign)] if samples else []),
        *stress_section(campaign),
        *condition_section(campaign),
    ]


def _ts80_by_cell(campaign: Prepared) -> dict[str, float | None]:
    status, failure = campaign.status, campaign.record.settings.failure
    found = {}
    for name, course in (
        courses(campaign.record, status["rounds"] - 1, every_round=True).items() if status["rounds"] else ()
    ):
        if course.age_h.size and course.efficiency[0] > 0:
            from_peak = find_t80(course.age_h, course.efficiency, failure.level, failure.confirm_rounds).ts80
            found[name] = from_peak.time_h if from_peak else None
    return found


def _setup(campaign: Prepared) -> list[Block]:
    record, now = campaign.record, campaign.status
    instruments, plan, rows = record.settings.instruments, now["plan"], []
    for job, entry in instruments.jobs.items() if instruments else ():
        said = record.store.last(Event, topic=f"instrument {job}")
        rows.append([job, entry.model, entry.resource, said.text.partition(": ")[2] if said else "unknown"])
    described = [
        ("Plan", plan["text"]),
        ("Planned removals", ", ".join(map(str, plan["removals"]))),
        ("Seed of the draws", str(plan["seed"])),
        ("Age", age_rule(campaign)),
        ("Scatter of repeated readings", f"{now['noise']:.2%}"),
        ("Recorded by", record.software),
    ]
    wired: list[Block] = [Heading("Instruments"), Grid(["job", "model", "address", "identity"], rows)] if rows else []
    return [*wired, Heading("Plan"), Grid((), described)]
