"""The plots and tables of the monitor's page for one campaign."""

from daq.record.tidy import event_log
from daq.report.blocks import Block, Remark
from daq.report.figures.survival import hazard_plots, survival_plot
from daq.report.pages.sections import (
    cause_section,
    condition_section,
    event_grid,
    life_section,
    load_section,
    progress_plots,
    section,
)
from daq.report.text.fits import fit_blocks
from daq.report.text.history import caution_blocks, revision_blocks, statement_blocks
from daq.report.text.prepared import Prepared

LOGGED = 60


def overview_body(campaign: Prepared) -> list[Block]:
    status = campaign.status
    samples = campaign.stored_samples if status["failures"] else []
    survival = [survival_plot(samples), *hazard_plots(samples)] if samples else []
    events = event_log(campaign.record, LOGGED, None if campaign.upto is None else status["time_h"])
    return [
        *([] if status["rounds"] else [Remark("No round has ended yet.")]),
        *life_section(campaign),
        *cause_section(campaign, each_cell=False),
        *load_section(campaign),
        *section("Survival", [*survival, *progress_plots(campaign)]),
        *condition_section(campaign),
        *(fit_blocks(status["fit"]) if status["fit"] else []),
        *revision_blocks(status),
        *statement_blocks(status),
        *caution_blocks(campaign.cautions),
        *section("Event log, newest first", [event_grid(events[::-1])] if events else []),
    ]
