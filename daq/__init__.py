"""The campaign file, the controller, stored campaigns, users' tables, the monitor and the command line."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from daq.record.notebook import StoredCampaign

__all__ = ["open_campaign"]


def open_campaign(database: str | Path, name: str | None = None) -> "StoredCampaign":
    """Open a campaign for reading, from a file or a PostgreSQL URL. `name` chooses among several."""
    from daq.record.notebook import StoredCampaign  # late, so that `sunsoak --help` loads no numerics

    return StoredCampaign(database, name)
