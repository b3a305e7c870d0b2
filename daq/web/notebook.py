"""A campaign as a notebook shows it."""

from daq.views.blocks import Json, unfolded
from daq.views.campaign import overview_blocks
from daq.web.html import render


def campaign_html(status: Json) -> str:
    """What `sunsoak status` prints."""
    return render("fragment.html", blocks=list(unfolded(overview_blocks(status), with_details=False)))
