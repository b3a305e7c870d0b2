"""The parts of a campaign that the monitor, the report and the `figures` command share."""

from daq.report.blocks import Block, Grid, Heading
from daq.report.figures.campaign import accrual_plots, first_and_last_curves, on_test_plots
from daq.report.figures.conditions import condition_plots
from daq.report.figures.courses import FACTORS, HYSTERESIS, PCE, cell_plots, efficiency_plots, factor_medians
from daq.report.figures.lives import lifetime_plots
from daq.report.figures.tracked import tracked_plots
from daq.report.text.loads import load_blocks
from daq.report.text.prepared import Prepared
from db.rows import Event, Refit


def section(title: str, blocks: list[Block]) -> list[Block]:
    """Without blocks it has no heading either."""
    return [Heading(title), *blocks] if blocks else []


def life_section(campaign: Prepared) -> list[Block]:
    level = campaign.status["level"]
    return [*efficiency_plots(campaign.groups, campaign.courses, level), *lifetime_plots(campaign.groups, level)]


def cause_section(campaign: Prepared, each_cell: bool) -> list[Block]:
    groups, courses = campaign.groups, campaign.courses
    blocks: list[Block] = [*factor_medians(groups, courses)]
    if each_cell:
        blocks += cell_plots(groups, courses, [*FACTORS, HYSTERESIS, PCE])
        blocks += first_and_last_curves(campaign.record, groups, courses)
    return section("What changes in the cells", blocks)


def load_section(campaign: Prepared) -> list[Block]:
    return section("Under load", [*load_blocks(campaign), *tracked_plots(campaign)] if campaign.tracked else [])


def progress_plots(campaign: Prepared) -> list[Block]:
    refits = campaign.record.store.all(Refit, round__upto=campaign.upto) if len(campaign.groups) == 1 else []
    return [*on_test_plots(campaign.status, campaign.groups), *accrual_plots(refits)]


def condition_section(campaign: Prepared) -> list[Block]:
    return section("Conditions", [*condition_plots(campaign.conditions, campaign.state)])


def event_grid(events: list[Event]) -> Grid:
    return Grid(["time (h)", "kind", "what"], [[f"{event.time_h:,.2f}", event.level, event.text] for event in events])
