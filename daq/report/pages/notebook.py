"""A campaign as a notebook shows it."""

from daq.report.blocks import Json, unfolded
from daq.report.pages.html import render
from daq.report.text.campaign import overview_blocks


def campaign_html(status: Json) -> str:
    """What `sunsoak status` prints."""
    return render("fragment.html", blocks=list(unfolded(overview_blocks(status), with_details=False)))
