"""A stored campaign, for use from Python."""

from pathlib import Path
from typing import Any

from analysis.errors import unknown
from analysis.lifetime.sample import Lifetimes
from daq.record.cells import cells_of
from daq.record.record import opened
from daq.record.status import status, status_of
from daq.record.tidy import TABLES, as_dicts
from db.address import Address


class StoredCampaign:
    """Each call reads afresh and holds nothing open, so it may be used beside a running controller."""

    def __init__(self, database: str | Path | Address, name: str | None = None) -> None:
        self._address = database if isinstance(database, Address) else Address.parse(database)
        with opened(self._address, name) as record:
            self.name, self._id = record.store.campaign.name, record.store.campaign.uid

    def __repr__(self) -> str:
        return f"<campaign {self.name} in {self._address}>"

    def _repr_html_(self) -> str:
        from daq.report.pages.report import campaign_html  # a notebook alone needs the templates

        with opened(self._address, self._id) as record:
            return campaign_html(status_of(record))

    def status(self, round: int | None = None) -> dict[str, Any]:
        """What `sunsoak status --json` prints, now or as it was after a round."""
        with opened(self._address, self._id) as record:
            return status(record, round)

    def lifetimes(self, *, lost_as_failed: bool = False) -> Lifetimes:
        """The sample for `analysis.fit`, with the plan and inspections that resampling runs again."""
        with opened(self._address, self._id) as record:
            cells = cells_of(record.state())
        return (cells.with_lost_as_failed() if lost_as_failed else cells).lifetimes()

    def table(self, name: str) -> list[dict[str, Any]]:
        """The rows of one of the export's tables, as `pandas.DataFrame` takes them."""
        if name not in TABLES:
            raise unknown("table", name, TABLES)
        with opened(self._address, self._id) as record:
            return as_dicts(record, name)
