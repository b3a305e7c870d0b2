"""Where a campaign's backups lie. The newest has the name that was asked for, and the older ones a number."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from analysis.errors import InputError
from daq.settings.campaign import CampaignFile
from db import files
from db.address import Address
from db.database import Database
from db.errors import NewerFormatError
from db.rows import CampaignEntry
from db.store import Store

OLDER_KEPT = 4  # with the newest, five days of daily backups: longer than a long weekend


@dataclass(frozen=True)
class Generations:
    newest: Path

    @classmethod
    def of(cls, file: CampaignFile, simulated: bool) -> "Generations | None":
        """None for a server's database, and for a simulation that asks for no backup."""
        database = file.address.path
        if database is None:
            return None
        if file.settings.backup:
            return cls(file.beside(file.settings.backup.path))
        return None if simulated else cls(files.beside(database, ".backups") / database.name)

    @property
    def acts_file(self) -> Path:
        return files.beside(self.newest, ".acts")

    def existing(self) -> list[Path]:
        """Newest first."""
        older = [path for _, path in sorted(self._older().items(), reverse=True)]
        return [self.newest, *older] if self.newest.is_file() else older

    def next_older(self) -> Path:
        """The name that the newest takes when another comes."""
        number = max(self._older(), default=0) + 1
        return self.newest.with_name(f"{self.newest.stem}.older-{number:04}{self.newest.suffix}")

    def _older(self) -> dict[int, Path]:
        if not self.newest.parent.is_dir():
            return {}
        pattern = re.compile(rf"{re.escape(self.newest.stem)}\.older-(\d+){re.escape(self.newest.suffix)}")
        return {int(found[1]): path for path in self.newest.parent.iterdir() if (found := pattern.fullmatch(path.name))}


@contextmanager
def reading(path: Path) -> Iterator[Store]:
    """One moment of a file's one campaign."""
    with Database(Address(path)) as database, database.transaction():
        yield Store(database, database.campaign())


def owner_of(path: Path) -> CampaignEntry | None:
    """The campaign in a file, unless the file is too damaged to tell."""
    try:
        with Database(Address(path)) as database:
            return next(iter(database.campaigns()), None)
    except NewerFormatError:
        raise
    except InputError:
        return None


def is_anothers(backup: CampaignEntry, file: CampaignFile) -> bool:
    """Whether a backup is of some other campaign than this file's. Copies of one template share even the name."""
    path = Path(str(file.address))
    if backup.name != file.settings.name:
        return True
    if path.is_file() and (own := owner_of(path)):
        return own.uid != backup.uid
    home = Path(backup.home.removesuffix(f" on {socket.gethostname()}"))
    if not backup.home or not os.path.isfile(home) or home == path.resolve():  # noqa: PTH113 (never raises)
        return False
    there = owner_of(home)
    return there is not None and there.uid == backup.uid and not there.copy_kind


def taken_by_another(file: CampaignFile, backup: Path, owner: CampaignEntry) -> InputError:
    return InputError(
        f"{file.path}: backup.path: {backup} is the backup of another campaign, {describe(owner)}. "
        "Give each campaign a backup.path of its own. If this file is meant to go on with that campaign, run "
        f"sunsoak restore {file.path} --from {backup}"
    )


def describe(campaign: CampaignEntry) -> str:
    return f"{campaign.name!r} ({campaign.home or campaign.uid[:8]})"


def set_aside(path: Path, why: str) -> Path:
    """Give a database, and the files that belong to it, a dated name. Nothing ever deletes such a file.

    Returns the first new name: that of the -wal file, if the database itself was gone.
    """
    kept = files.unused(files.beside(path, f".{why}-{datetime.now(UTC):%Y%m%d-%H%M%S}"))
    present = [suffix for suffix in files.PARTS if files.beside(path, suffix).exists()]
    renamed = [files.beside(path, suffix).rename(files.beside(kept, suffix)) for suffix in present]
    return renamed[0]
