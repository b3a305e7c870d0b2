"""Makes a running campaign's backups."""

import os
from pathlib import Path
from threading import Lock

from analysis.errors import InputError
from daq.live.background import within
from daq.live.backups import acts
from daq.live.backups.generations import OLDER_KEPT, Generations, describe, owner_of, reading, set_aside
from daq.settings.campaign import Backup, CampaignFile
from db import files, schema
from db.database import Database
from db.errors import DamagedError, StorageError
from db.soundness import first_lacking, verify, was_restored_since
from db.store import Store

DEFAULT_EVERY_H: float = Backup.model_fields["every"].default


class Backups:
    """The backups of one run.

    Parameters
    ----------
    file : CampaignFile
    simulated : bool
        A simulated run makes backups only if its file has a ``[backup]`` section.

    Attributes
    ----------
    every_h : float or None
        The hours between two backups, or None if the run makes none.
    """

    def __init__(self, file: CampaignFile, simulated: bool) -> None:
        self._file = file
        self._generations = Generations.of(file, simulated)
        every_h = file.settings.backup.every if file.settings.backup else DEFAULT_EVERY_H
        self.every_h = every_h if self._generations else None
        self._turn = Lock()
        # The connection stays open, so that a database that is renamed or deleted under the run can still be copied.
        self._store: Store | None = None
        self._identity: os.stat_result | None = None

    def make(self) -> None:
        """Make and verify a backup, and only then let the oldest go. Any thread may call it.

        Raises
        ------
        StorageError
            With a message for the operator. The earlier backups are then as they were.
        """
        if self._generations is None:
            return
        with self._turn:
            try:
                self._make(self._generations)
            except DamagedError as error:
                problem = f"{error.finding}. Stop the controller, and run sunsoak restore {self._file.path}"
            except (StorageError, InputError, *files.FILE_ERRORS) as error:
                problem = str(error)
            else:
                problem = ""
            failure = f"the backup to {self._generations.newest} failed: {problem}" if problem else ""
            if self._has_moved():
                raise StorageError(
                    f"the database is no longer at {self._file.address}, and {failure or 'a backup of it was made'}. "
                    "If it or its folder was renamed, rename it back. If it was deleted, stop the controller and run "
                    f"sunsoak restore {self._file.path}"
                )
            if failure:
                raise StorageError(failure)

    def is_database_gone(self) -> bool:
        """Linux lets a file be deleted or renamed while it is open, and the writing goes on with no error."""
        return self._identity is not None and self._has_moved()

    def note_acts(self, store: Store) -> bool:
        """Repeat the new acts and statements beside the backups. False if that fails; it never raises."""
        if generations := self._generations:
            return acts.write_or_warn(store, generations.acts_file, lambda: self._make_folder(generations))
        return True

    def close(self) -> None:
        with self._turn:
            if self._store:
                self._store.database.close()

    def _make(self, generations: Generations) -> None:
        store = self._opened(generations)
        within(acts.FOLDER_PATIENCE_S, lambda: self._make_folder(generations))
        for path in generations.existing()[:1]:
            if (owner := owner_of(path)) and owner.uid != store.campaign.uid:
                raise StorageError(f"it holds another campaign, {describe(owner)}. Give this one its own backup.path")
        acts.write_acts(store, generations.acts_file)
        with files.draft_of(generations.newest) as draft:
            store.database.back_up(draft)
            _verify_copy(draft, store)
            self._make_room(generations, draft)
            files.move_into_place(draft, generations.newest)
        for path in generations.existing()[1 + OLDER_KEPT :]:
            owner = owner_of(path)
            if owner is None or owner.uid == store.campaign.uid:
                files.remove(path)

    def _make_folder(self, generations: Generations) -> None:
        if not self._has_moved():  # or this would bring a renamed folder's old name back, empty
            generations.newest.parent.mkdir(parents=True, exist_ok=True)

    def _opened(self, generations: Generations) -> Store:
        if self._store is None:
            database = Database(self._file.address, "write")
            self._store = Store(database, database.campaign(self._file.settings.name))
            self._identity = Path(str(database.address)).stat()
        # An operator's command is given the database alone, and finds the acts' file by these.
        labels = {"home": self._file.address.in_full(), "acts_file": str(generations.acts_file.resolve())}
        if not labels.items() <= vars(self._store.campaign).items() and not self._has_moved():
            self._store.relabel(**labels)
        return self._store

    def _has_moved(self) -> bool:
        try:
            found = Path(str(self._file.address)).stat()
        except OSError:
            return True
        return self._identity is not None and not os.path.samestat(found, self._identity)

    def _make_room(self, generations: Generations, draft: Path) -> None:
        """A backup joins those that will one day be deleted only if the new one holds all that it does."""
        for path in generations.existing():
            with reading(draft) as new:
                try:
                    with reading(path) as old:
                        if old.campaign.uid != new.campaign.uid:
                            continue
                        lost, is_explained = _lost_table(new, old), was_restored_since(new, old)
                        is_same = all(new.length(table) == old.length(table) for table in schema.LOGS)
                except InputError:
                    set_aside(path, "damaged")
                    continue
            if lost and not is_explained:
                raise StorageError(
                    f"{path} holds {lost} that the database lacks, so it is not replaced. "
                    f"Stop the controller, and run sunsoak restore {self._file.path}"
                )
            if lost:
                set_aside(path, "before-restore")
                continue
            if path == generations.newest and not is_same:
                path.rename(generations.next_older())
            return


def _verify_copy(draft: Path, source: Store) -> None:
    try:
        with reading(draft) as copy:
            verify(copy.database)
    except InputError:
        verify(source.database)  # to name the one that is at fault
        raise StorageError("the copy did not read back as it was written; check that disk") from None


def _lost_table(new: Store, old: Store) -> str | None:
    fewer = (table.name for table in schema.LOGS if new.count(table) < old.count(table))
    lost = first_lacking(new, old) or next(fewer, None)
    if lost:
        verify(old.database)  # the difference may be damage to the old one
    return lost
