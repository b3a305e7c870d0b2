"""The plots and tables of the monitor's pages for one campaign and for one cell."""

from analysis.dataset import NO_READINGS, Cell
from daq.record.campaign import Campaign
from daq.record.tidy import event_log
from daq.report.blocks import Block, Grid, Heading, Remark, figure_of, section, span
from daq.report.figures.cells import decay_plot, figures_of_merit, iv_curves, tracked_plots
from daq.report.figures.courses import reading_marks
from daq.report.figures.survival import hazard_plots, survival_plot
from daq.report.groups import groups_of, looks_by_group, samples_of
from daq.report.pages.plan_course import plan_course
from daq.report.pages.sections import (
    ON_A_PAGE,
    cause_section,
    condition_section,
    drawn_groups,
    event_grid,
    life_section,
    load_section,
    progress_plots,
)
from daq.report.text.answer import estimate_in_words
from daq.report.text.campaign import caution_blocks, revision_blocks, statement_blocks
from daq.report.text.cells import COMPLETED, state_in_words
from daq.report.text.fits import fit_blocks

LOGGED = 60


def overview_body(campaign: Campaign) -> list[Block]:
    status, groups = campaign.status, drawn_groups(campaign.result, ON_A_PAGE)
    samples = samples_of(status.result) if status.failures else []
    survival = [survival_plot(samples), *hazard_plots(samples)] if samples else []
    events = event_log(campaign.record, LOGGED, campaign.until_h)
    return [
        *([] if status.rounds else [Remark("No round has ended yet.")]),
        *life_section(campaign, groups),
        *plan_course(campaign),
        *cause_section(campaign, groups),
        *load_section(campaign),
        *section("Survival", [*survival, *progress_plots(campaign)]),
        *condition_section(campaign),
        *(
            fit_blocks(status.result.fits, status.result.answer, looks_by_group(status.result))
            if status.result.fits
            else []
        ),
        *revision_blocks(status.revisions),
        *statement_blocks(status),
        *caution_blocks(campaign.cautions),
        *section("Event log, newest first", [event_grid(events[::-1])] if events else []),
    ]


def cell_blocks(campaign: Campaign, cell: Cell) -> list[Block]:
    result, readings = campaign.result, cell.readings or NO_READINGS
    revisions = [each for each in campaign.status.revisions if each.cell == cell.name]
    look = next(group.look for group in groups_of(result) if cell in group.cells)
    blocks: list[Block] = [Heading(f"Cell {cell.name}"), Grid((), _facts(campaign, cell))]
    if cell.doubt:
        blocks.append(Remark(f"Its verdict is not settled: {cell.doubt}.", warning=True))
    if cell.has_lifetime and cell.course:
        blocks.append(decay_plot(result, cell, look, reading_marks(cell, revisions, "efficiency")))
    blocks += tracked_plots(campaign, cell.name)
    if curves := campaign.curves(cell):
        blocks += [*iv_curves(curves), *figures_of_merit(campaign.measurements(cell), look)]
    odd = readings.take(readings.flag != "")
    rows = [
        [str(round_), figure_of(age_h), cause.replace("_", " "), "yes" if counts else "no"]
        for round_, age_h, cause, counts in zip(odd.round, odd.age_h, odd.flag, odd.counts, strict=True)
    ]
    return [
        *blocks,
        *revision_blocks(revisions),
        *section("Odd readings", [Grid(["round", "age (h)", "cause", "counts"], rows)] if rows else []),
    ]


def _facts(campaign: Campaign, cell: Cell) -> list[tuple[str, str]]:
    life, load = campaign.result.cells.life_name, campaign.loads[cell.name]
    held = "" if load.share_held is None else f", held for {100 * load.share_held:.1f} % of the time"
    state = state_in_words(cell, campaign.result.cells.under_way)
    if cell.reason and state != COMPLETED:
        state += f": {cell.reason}"
    elif cell.cause:
        state += f"; its last reading was odd ({cell.cause.replace('_', ' ')})"
    rows = [
        ("State", state),
        *((name.capitalize(), value) for name, value in cell.attributes.items() if name != "load"),
        ("Load", "unknown" if campaign.status.origin == "imported" else load.text + held),
        ("Initial PCE", f"{figure_of(cell.initial)} %"),
        ("Retained", f"{figure_of(cell.retained_percent, 3)} % of that"),
    ]
    if cell.upper_h is not None:
        rows.append((life, f"{figure_of(cell.t80_h)} h, within {span(cell.lower_h, cell.upper_h)} h"))
    else:
        forecast = estimate_in_words(cell.forecast) if cell.forecast else f"none: {cell.forecast_reason}"
        rows += [(life, f"more than {figure_of(cell.lower_h)} h"), (f"Forecast {life} (h), 95 %", forecast)]
    decay = campaign.result.decays.get(cell.name)
    if decay and decay.ts80 and decay.ts80.time_h:
        from_peak = f"{figure_of(decay.ts80.time_h)} h, from the peak at {figure_of(decay.peak_h)} h"
        rows.append((f"Ts{life[1:]}", from_peak))
    if curve := campaign.result.stretched(cell):
        parameters = f"A = {curve.a:.4g} %, B = {curve.b:.3g} /h, β = {curve.beta:.3g}"
        rows.append(("Stretched exponential", parameters))
    return rows
