"""The campaigns that one monitor shows, from any number of databases."""

from collections.abc import Iterator
from contextlib import contextmanager

from analysis.errors import InputError
from daq.record.record import Record, opened
from daq.record.status import Status, status_of
from db.address import Address
from db.database import Database
from db.errors import StorageError


class NotFound(Exception):
    pass


class Catalogue:
    """It only ever reads, and holds no connection between requests.

    A campaign that is in several databases is shown once: from the rig's own if that is among them, and not a copy.
    """

    def __init__(self, addresses: list[Address]) -> None:
        self._addresses = addresses
        self._homes: dict[str, Address] = {}

    def locate(self) -> tuple[list[str], list[str]]:
        """The id of every campaign, and what is wrong with the databases that cannot be read."""
        is_copy: dict[str, bool] = {}
        problems = []
        for address in self._addresses:
            try:
                with Database(address) as database, database.transaction():
                    for campaign in database.campaigns():
                        if campaign.uid not in is_copy or (is_copy[campaign.uid] and not campaign.copy_kind):
                            self._homes[campaign.uid] = address
                            is_copy[campaign.uid] = bool(campaign.copy_kind)
            except (InputError, StorageError) as error:
                problems.append(str(error))
        return list(is_copy), problems

    def survey(self) -> tuple[list[Status], list[str]]:
        """The same, with the status of each."""
        ids, problems = self.locate()
        found = []
        for uid in ids:
            try:
                with self.record(uid) as record:
                    found.append(status_of(record))
            except (InputError, StorageError) as error:
                problems.append(str(error))
        return found, problems

    @contextmanager
    def record(self, uid: str) -> Iterator[Record]:
        if uid not in self._homes:
            self.locate()
        if uid not in self._homes:
            raise NotFound("there is no such campaign")
        with opened(self._homes[uid], uid) as record:
            yield record
