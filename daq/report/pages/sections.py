"""The parts of a campaign that the monitor, the report and the `figures` command share."""

from collections.abc import Sequence
from dataclasses import replace

from analysis.campaign.verdicts import CellState
from analysis.errors import InputError
from analysis.result import Result
from daq.record.campaign import Campaign
from daq.report.blocks import Block, Grid, Heading, Remark, section, unfolded
from daq.report.figures.campaign import accrual_plots, condition_plots, on_test_plots
from daq.report.figures.cells import AGE, MOST_DOTS, load_plots, tracked_plots
from daq.report.figures.courses import efficiency_plots, factor_medians
from daq.report.figures.lives import lifetime_plots
from daq.report.figures.posterior import NEUTRAL, posterior_plots
from daq.report.figures.stress import stress_plots
from daq.report.groups import Group, groups_of, looks_by_group, thinned
from daq.report.looks import Dash
from daq.report.plot import Figure, Plot
from daq.report.text.cells import load_blocks
from daq.report.text.fits import fit_blocks, phc_blocks
from db.rows import Event

ON_A_PAGE = 80  # readings of each cell; more would only make the page slow
IN_A_FILE = MOST_DOTS


def drawn_groups(result: Result, most: int) -> list[Group]:
    """With about `most` readings of each cell."""
    return [replace(group, cells=[thinned(cell, most) for cell in group.cells]) for group in groups_of(result)]


def life_section(campaign: Campaign, groups: list[Group]) -> list[Block]:
    result = campaign.result
    courses = shaded(efficiency_plots(groups, result.level, campaign.status.revisions), campaign)
    return [*courses, *lifetime_plots(groups, result.cells.life_name)]


def cause_section(campaign: Campaign, groups: list[Group]) -> list[Block]:
    return section("What changes in the cells", shaded(factor_medians(groups), campaign))


def load_section(campaign: Campaign) -> list[Block]:
    if not campaign.tracked:
        return []
    plots = shaded([*load_plots(campaign), *tracked_plots(campaign)], campaign)
    return section("Under load", [*load_blocks(campaign), *plots])


def shaded(figures: Sequence[Figure], campaign: Campaign | None) -> list[Block]:
    """With the dark phases of a light cycle, on an axis of age or of campaign time."""

    def with_dark(plot: Plot) -> Plot:
        dark = campaign.dark_phases(in_age=plot.x.column == AGE.column) if campaign else []
        return replace(plot, dark=dark)

    found: list[Block] = []
    for figure in figures:
        own = with_dark(figure) if isinstance(figure, Plot) else replace(figure, plots=[*map(with_dark, figure.plots)])
        found.append(replace(own, caption=f"{own.caption} Dark phases are shaded.") if own.plots[0].dark else figure)
    return found


def progress_plots(campaign: Campaign) -> list[Block]:
    groups = groups_of(campaign.result)
    return [
        *on_test_plots(campaign.status, campaign.state.setup, groups),
        *accrual_plots(campaign.fits_so_far if len(groups) == 1 else []),
    ]


def condition_section(campaign: Campaign) -> list[Block]:
    plots = [] if campaign.status.by_hand else condition_plots(campaign.conditions, campaign.state)
    return section("Light and heat", shaded(plots, campaign))


def model_blocks(result: Result) -> list[Block]:
    if result.fits is None:
        return [Remark("No cell has failed, so no lifetime model is estimable.")]
    own_medians = Remark("Each median here presumes its own model, and so differs from the answer's, which does not.")
    if not result.fits.by_group:
        heading, *tables = fit_blocks(result.fits, result.answer)
        return [heading, own_medians, *tables, *belief_plots(result)]
    # The traces of several groups would fill pages. The `figures` command has them.
    densities = [plot for plot in belief_plots(result) if not plot.name.startswith("trace")]
    heading, *tables = phc_blocks(result.fits, looks_by_group(result))
    return [heading, own_medians, *tables, *densities]


def belief_plots(result: Result) -> list[Plot]:
    """PHC is the paper's model, so its draws are shown beside those of the best one."""
    if result.fits is None:
        return []
    looks, found = looks_by_group(result), []
    for group, fits in (result.fits.by_group or {"": result.fits}).items():
        look = replace(looks[group], dash=Dash.SOLID) if group else NEUTRAL
        for model in fits.models:
            if model.belief and (model is fits.models[0] or model.name == "phc"):
                found += posterior_plots(f"{group} {model.name}".strip(), model.belief, look)
    return found


def stress_section(campaign: Campaign) -> list[Block]:
    """Life against the stress, where that changed during the test. Results hold at the first stress."""
    try:
        result = campaign.against_the_stress()
    except InputError as error:
        return section("Life against the stress", [Remark(f"Not estimable: {error}.")])
    if not (result and result.fits):
        return []
    more = Remark("The alt command compares the models, and gives life at any stress.")
    _, *tables = fit_blocks(result.fits, result.answer)
    return section("Life against the stress", [Remark(result.answer.text), *stress_plots(result), more, *tables])


def event_grid(events: list[Event]) -> Grid:
    return Grid(["time (h)", "kind", "what"], [[f"{event.time_h:,.2f}", event.level, event.text] for event in events])


def lost_section(campaign: Campaign) -> list[Block]:
    result = campaign.with_lost_as_failed
    if not (result and result.fits):
        return []
    lost = ", ".join(cell.name for cell in result.cells if cell.state is CellState.LOST)
    why = f"A corroded contact may be a real failure, so here the lost cells count as failed: {lost}."
    _, *tables = unfolded(fit_blocks(result.fits, result.answer, looks_by_group(result)), with_details=False)
    return [Heading("With lost cells counted as failed"), Remark(why), Remark(result.answer.text), *tables]
