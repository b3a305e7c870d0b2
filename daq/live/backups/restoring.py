"""Puts a backup in the database's place, with all that can be saved of the time since."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from analysis.errors import InputError
from daq.live import guards
from daq.live.backups import acts
from daq.live.backups.gap import Gap, record_gap
from daq.live.backups.generations import Generations, is_anothers, owner_of, set_aside, taken_by_another
from daq.settings.campaign import CampaignFile
from db import files, schema
from db.address import Address
from db.database import Database
from db.errors import DamagedError, NewerFormatError
from db.rows import Action, Outcome, SettingsVersion
from db.salvage import Salvage, campaign_in
from db.soundness import verify
from db.store import Store
from db.sync import copy_new_rows


@dataclass(frozen=True)
class Restored:
    """`passed_over` are the newer backups that were damaged, and `kept` is the new name of what was there."""

    source: Address | None
    passed_over: tuple[Path, ...]
    gap: Gap
    kept: Path | None = None


def restore(
    file: CampaignFile,
    source: Address | None = None,
    without_backup: bool = False,
    confirm: Callable[[Restored], None] = lambda restored: None,
) -> Restored:
    """Build the new database beside the old, verify it, and only then swap them. No backup is changed.

    Parameters
    ----------
    file : CampaignFile
    source : Address, optional
        A backup or a synced copy. By default, the newest sound backup.
    without_backup : bool
        Use only what can be read of the damaged database.
    confirm : callable
        Is shown the result before the swap, and may raise to call it off.

    Returns
    -------
    Restored
    """
    path, generations = file.address.path, Generations.of(file, simulated=False)
    if path is None or generations is None:
        raise InputError(f"{file.path}: database: is on a server; restore it with the server's own tools")
    if not path.absolute().parent.is_dir() or path.is_dir():
        raise InputError(f"{file.path}: database: {path} is a folder, or its folder does not exist")
    with guards.database_lock(file), files.draft_of(path) as draft:
        if not path.exists() and files.restored_beside(path).is_file():
            _swap(path)  # an earlier restore was killed half-way through this
        if path.is_file():
            owner_of(path)  # refuses a newer format
        passed_over: list[Path] = []
        if source is None and not without_backup:
            source, passed_over = _newest_sound(file, generations)
        with Database(Address(draft), "create") as database:
            store = _copy_of(source, file, database) if source else _begin_from_remains(path, database)
            salvage = Salvage(store)
            for remains in (path, *passed_over):
                salvage.read(remains, model=source.path if source and source.path else draft)
            with database.transaction(write=True):
                salvaged_rows = salvage.append()
                noted = acts.read_acts([generations.acts_file, acts.spare_file(path)], store.campaign.uid)
                lost = acts.lacking(store, [*noted, *_acts_in(salvage)])
                gap = record_gap(store, lost, source, salvaged_rows, salvage.readings_without_sweeps)
                if generations.acts_file.exists():
                    store.relabel(home=file.address.in_full(), acts_file=str(generations.acts_file.resolve()))
            verify(database)
        restored = Restored(source, tuple(passed_over), gap)
        confirm(restored)
        files.move_into_place(draft, files.restored_beside(path))
        restored = replace(restored, kept=_swap(path))
    with Database(file.address) as database:
        acts.note_acts(Store(database, database.campaign()))
    return restored


def _swap(path: Path) -> Path | None:
    """Put the restored file in the database's place. Returns the new name of what was there."""
    is_taken = any(files.beside(path, suffix).exists() for suffix in files.PARTS)
    kept = set_aside(path, "before-restore") if is_taken else None
    files.move_into_place(files.restored_beside(path), path)
    return kept


def _newest_sound(file: CampaignFile, generations: Generations) -> tuple[Address | None, list[Path]]:
    """And the damaged ones that come before it."""
    path, damaged = Path(str(file.address)), []
    for candidate in generations.existing():
        try:
            with Database(Address(candidate)) as database:
                verify(database)
                owner = next((each for each in database.campaigns() if each.name == file.settings.name), None)
                owner = owner or database.campaign()
        except NewerFormatError:
            raise
        except InputError:
            damaged.append(candidate)
            continue
        if is_anothers(owner, file):
            raise taken_by_another(file, candidate, owner)
        return Address(candidate), damaged
    if path.is_file() and (files.is_marked_as_backup(path) or ((own := owner_of(path)) and own.copy_kind)):
        return None, damaged  # the only copy was moved here by hand, and is read as the remains are
    found = f"no backup at {generations.newest} is sound" if damaged else f"there is no backup at {generations.newest}"
    last_resort = ", or add --without-backup to keep what can be read of the database" if path.exists() else ""
    raise InputError(f"{file.path}: {found}. Name a backup or a synced copy with --from{last_resort}")


def _copy_of(source: Address, file: CampaignFile, target: Database) -> Store:
    """Row by row, which serves every format and a server alike."""
    try:
        with Database(source) as database, database.transaction(), target.transaction(write=True):
            if source.path:
                verify(database)
            campaign = database.campaign(file.settings.name)
            store = Store.create(target, campaign.name, campaign.origin, campaign.uid, campaign.first_format)
            copy_new_rows(Store(database, campaign), store)
    except DamagedError as error:
        raise InputError(f"{error.finding}, so nothing was restored from it") from None
    return store


def _begin_from_remains(path: Path, target: Database) -> Store:
    campaign = campaign_in(path, model=Path(str(target.address)))
    if campaign is None:
        raise InputError(f"{path}: no campaign can be read in it, so nothing was restored")
    return Store.create(target, campaign["name"], campaign["origin"], campaign["uid"], campaign["first_format"])


def _acts_in(salvage: Salvage) -> list[acts.Act]:
    """An act counts even if its round cannot be kept. An earlier sunsoak noted it nowhere else."""
    return acts.acts_among(
        [SettingsVersion(**row) for row in salvage.rows(schema.settings)],
        [Action(**row) for row in salvage.rows(schema.actions)],
        [Outcome(**row) for row in salvage.rows(schema.decisions)],
    )
