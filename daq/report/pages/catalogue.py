"""The campaigns that one monitor shows, from any number of databases."""

from collections.abc import Iterator
from contextlib import contextmanager

from analysis.errors import InputError
from daq.record.record import Record, opened
from daq.record.status import Json, status
from db.address import Address
from db.database import Database
from db.errors import StorageError
from db.store import Store


class NotFound(Exception):
    pass


class Catalogue:
    """It only ever reads, and holds no connection between requests.

    A campaign that is in several databases is shown once: from the rig's own if that is among them, and not a copy.
    """

    def __init__(self, addresses: list[Address]) -> None:
        self._addresses = addresses
        self._homes: dict[str, Address] = {}

    def survey(self, with_status: bool = True) -> tuple[list[Json], list[str]]:
        """Every campaign, and what is wrong with the databases that cannot be read."""
        found: dict[str, Json] = {}
        copies: set[str] = set()  # the campaigns found only as a copy so far
        problems = []
        for address in self._addresses:
            try:
                with Database(address) as database, database.transaction():
                    for campaign in database.campaigns():
                        if campaign.uid in found and (campaign.copy_kind or campaign.uid not in copies):
                            continue
                        brief = {"id": campaign.uid, "name": campaign.name}
                        found[campaign.uid] = status(Record(Store(database, campaign))) if with_status else brief
                        self._homes[campaign.uid] = address
                        copies = copies | {campaign.uid} if campaign.copy_kind else copies - {campaign.uid}
            except (InputError, StorageError) as error:
                problems.append(str(error))
        return list(found.values()), problems

    @contextmanager
    def record(self, uid: str) -> Iterator[Record]:
        if uid not in self._homes:
            self.survey(with_status=False)
        if uid not in self._homes:
            raise NotFound("there is no such campaign")
        with opened(self._homes[uid], uid) as record:
            yield record
