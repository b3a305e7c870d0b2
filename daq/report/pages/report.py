"""One HTML file with everything in it: a first page with the answer, then the methods, then an appendix."""

from dataclasses import replace
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path

from analysis.errors import unknown
from analysis.result import Result
from daq.record.campaign import Campaign, Experiment
from daq.record.export import whole
from daq.record.record import SOFTWARE
from daq.record.status import Status
from daq.record.tidy import event_log
from daq.report.blocks import Block, Details, Grid, Heading, Remark, section, unfolded
from daq.report.figures.cells import decay_plot
from daq.report.figures.courses import (
    FACTORS,
    HYSTERESIS,
    PCE,
    cell_plots,
    efficiency_plots,
    factor_medians,
    resistance_plots,
    stability_figures,
)
from daq.report.figures.lives import lifetime_plots
from daq.report.figures.spread import box_figures, curve_figures
from daq.report.figures.stress import stress_plots
from daq.report.figures.survival import plots_in_use, sample_plots, survival_plot
from daq.report.groups import by_source, groups_of, pools_sources, samples_of
from daq.report.pages.html import assets, render
from daq.report.pages.plan_course import plan_course
from daq.report.pages.sections import (
    IN_A_FILE,
    ON_A_PAGE,
    belief_plots,
    condition_section,
    drawn_groups,
    event_grid,
    load_section,
    lost_section,
    model_blocks,
    progress_plots,
    shaded,
    stress_section,
)
from daq.report.plot import Figure, Plot
from daq.report.text.answer import answer_blocks
from daq.report.text.campaign import (
    banner,
    caution_blocks,
    overview_blocks,
    revision_blocks,
    statement_blocks,
)
from daq.report.text.cells import lifetime_blocks, substrate_blocks
from daq.report.text.fits import result_tables
from daq.report.text.interruptions import interruption_blocks
from daq.report.text.isos import condition_blocks, isos_blocks
from daq.report.text.methods import methods_paragraph
from daq.report.text.protocol import age_rule, light, protocol_doubt, temperature
from db.rows import Event

ROUTINE = ("command", "failure", "take out", "finish", "revision", "caution", "summary")
MOST_CELLS = 200  # that get a plot of their own
ORIGINS = {
    "simulated": "This campaign was simulated: no cell was measured.",
    "imported": "These readings were imported from another rig's files.",
}
# The first page's figure shows these, so the appendix does not.
ON_THE_FIRST_PAGE = ("stability", "efficiency_median", "jsc_median", "voc_median", "ff_median")
PAPER = "paper"
FOR_A_PAPER = ("stability", "box_plots", "iv_best_typical", "load*", "arrhenius*", "life_against_stress*")


def write_report(path: Path, title: str, blocks: list[Block]) -> None:
    text = {name: file.read_text(encoding="utf-8") for name, file in assets().items()}
    made = f"Made by {SOFTWARE} on {datetime.now(UTC):%Y-%m-%d %H:%M} UTC."
    with whole(path) as draft:
        draft.write_text(render("report.html", title=title, blocks=blocks, assets=text, made=made), encoding="utf-8")


def campaign_blocks(experiment: Experiment) -> list[Block]:
    """The report of one campaign, or of several sources."""
    result, campaigns = experiment.result, experiment.campaigns
    lead, *answer = answer_blocks(result.answer)
    figures = _figure_sections(experiment, ON_A_PAGE)
    return [
        lead,
        *(block for label, each in campaigns.items() for block in _of(label, _warnings(each))),
        *_unlike_tests(experiment),
        *(block for block in answer if isinstance(block, Grid)),
        *(block for block in figures if isinstance(block, Figure) and block.name == "stability"),
        *condition_blocks(campaigns),
        *section(
            "More on the answer", [*(block for block in answer if isinstance(block, Remark)), *_two_medians(result)]
        ),
        Heading("Methods", part=True),
        *map(Remark, methods_paragraph(experiment).split("\n\n")),
        Heading("Appendix", part=True),
        *section("The answer in numbers", [*unfolded(block for block in answer if isinstance(block, Details))]),
        *map(Remark, result.notes),
        *substrate_blocks(result),
        *(block for block in figures if not (isinstance(block, Figure) and block.name in ON_THE_FIRST_PAGE)),
        *(block for label, each in campaigns.items() for block in _of(label, _course(each))),
        *(lifetime_blocks(result, with_peaks=True) if result.cells.rule else []),
        *model_blocks(result),
        *(block for label, each in campaigns.items() for block in _of(label, _records(each))),
    ]


def campaign_figures(experiment: Experiment) -> list[Block]:
    """The parts of the report that have plots. The `figures` command writes those."""
    own = [block for label, each in experiment.campaigns.items() for block in _of(label, _course(each))]
    return [*_figure_sections(experiment, IN_A_FILE), *belief_plots(experiment.result), *own]


def chosen_figures(figures: list[Figure], names: list[str], result: Result) -> list[Figure]:
    """Those of these names or patterns. "paper" stands for the few that this experiment calls for."""
    stems, wanted = [figure.name for figure in figures], set()
    # Survival is worth a figure once some group has lost half of its cells, so that its median was seen.
    lifetimes_tell = any(2 * group.failures >= group.n > 1 for group in result.answer.groups)
    for name in names:
        patterns = [*FOR_A_PAPER, *(["survival"] if lifetimes_tell else [])] if name == PAPER else [name.lower()]
        if not (matching := {stem for stem in stems for pattern in patterns if fnmatchcase(stem, pattern)}):
            raise unknown("figure", name, [PAPER, *stems] if name != PAPER else stems)
        wanted |= matching
    return [figure for figure in figures if figure.name in wanted]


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


def _figure_sections(experiment: Experiment, most_readings: int) -> list[Block]:
    """What is drawn from the result, whichever sources it has."""
    result = experiment.result
    groups, samples = by_source(drawn_groups(result, most_readings)), samples_of(result)
    whole_groups = by_source(groups_of(result))  # values at one age need every reading
    alone = experiment if isinstance(experiment, Campaign) else None
    revisions = alone.status.revisions if alone else ()
    efficiency: list[Figure] = [
        *stability_figures(groups, result.level),
        *efficiency_plots(groups, result.level, revisions),
    ]
    causes = [
        *factor_medians(groups),
        *resistance_plots(groups),
        *cell_plots(groups, [*FACTORS, HYSTERESIS, PCE], revisions),
    ]
    lives = lifetime_plots(groups_of(result), result.cells.life_name)
    return [
        *section("Each cell", [*shaded(efficiency, alone), *box_figures(whole_groups), *lives]),
        *section("What changes in the cells", [*curve_figures(experiment, whole_groups), *shaded(causes, alone)]),
        *section("Survival", [*sample_plots(samples)]),
    ]


def _unlike_tests(experiment: Experiment) -> list[Block]:
    kinds = {(light(each.state.settings), temperature(each)) for each in experiment.campaigns.values()}
    text = (
        "These tests differ in light or temperature, and the answer pools them. Use --group source to keep them apart."
    )
    return [Remark(text, warning=True)] if len(kinds) > 1 and pools_sources(experiment.result) else []


def _two_medians(result: Result) -> list[Block]:
    """Where a page shows two estimates of one thing, it says why they differ."""
    has_both = any(
        group.median.value and (seen := group.levels.get(result.cells.life_name[1:])) and seen.value
        for group in result.answer.groups
    )
    why = (
        f"The table's {result.cells.life_name} is interpolated where half of the cells were seen to fail. The median "
        "in the text is estimated from the intervals in which they failed, and so differs from it."
    )
    return [Remark(why)] if has_both else []


def _of(label: str, blocks: list[Block]) -> list[Block]:
    """Among several campaigns, each heading, warning and figure says whose it is."""

    def labelled(block: Block) -> Block:
        if isinstance(block, Heading) or (isinstance(block, Remark) and block.warning):
            return replace(block, text=f"{label}: {block.text}")
        if isinstance(block, Figure):
            return replace(block, name=f"{block.name} {label}", title=f"{label}: {block.title}")
        return block

    return [labelled(block) for block in unfolded(blocks)] if label else blocks


def _warnings(campaign: Campaign) -> list[Block]:
    """What must be read with the answer. Once the test has ended, nothing is left for the operator to do."""
    status = campaign.status
    texts = [ORIGINS.get(status.origin), protocol_doubt(campaign)]
    found: list[Block] = [*(Remark(text, warning=True) for text in texts if text), *caution_blocks(campaign.cautions)]
    if status.has_ended:
        return found + [Remark(doubt, warning=True) for doubt in status.doubts]
    state = Remark(f"The test has not ended. {banner(status).text}.", warning=True)
    return [*found, state, *(Remark(each.text, warning=True) for each in status.needs), *map(Remark, status.doubts)]


def _course(campaign: Campaign) -> list[Block]:
    """The parts that belong to one campaign, and have plots."""
    return [
        *plan_course(campaign),
        *progress_plots(campaign),
        *load_section(campaign),
        *stress_section(campaign),
        *condition_section(campaign),
    ]


def _records(campaign: Campaign) -> list[Block]:
    events = [
        event
        for event in event_log(campaign.record)
        if event.topic not in ROUTINE and not event.topic.startswith("instrument ")
    ]
    return [
        *lost_section(campaign),
        *isos_blocks(campaign),
        *interruption_blocks(campaign),
        *statement_blocks(campaign.status),
        *revision_blocks(campaign.status.revisions),
        *_setup(campaign),
        Heading("Gaps, faults and the operator's actions"),
        event_grid(events) if events else Remark("None were recorded."),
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
