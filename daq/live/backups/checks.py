"""What is looked at before a run: whether starting would lose anything, and whether the backups would help."""

import os
from pathlib import Path

from analysis.errors import InputError
from daq.live.background import within
from daq.live.backups import acts
from daq.live.backups.generations import Generations, describe, is_anothers, owner_of, reading, taken_by_another
from daq.settings.campaign import CampaignFile
from db import files
from db.database import Database
from db.errors import DamagedError, StorageError
from db.rows import CampaignEntry, CopyKind
from db.soundness import first_lacking, verify, was_restored_since
from db.store import Store


def check_before_start(file: CampaignFile, simulated: bool) -> None:
    """Refuse a start that would build on a damaged or outdated database, or endanger a backup. It only reads.

    Parameters
    ----------
    file : CampaignFile
    simulated : bool
        Whether the run is a simulated one.

    Raises
    ------
    InputError
        It names ``restore``, and the way to start afresh.
    """
    generations = Generations.of(file, simulated)
    try:
        problem = _problem(file, generations)
    except DamagedError as error:
        problem = error.finding
    if problem:
        afresh = "name another database and another backup.path" if file.settings.backup else "name another database"
        raise InputError(
            f"{problem}. Nothing was changed. To go on with the campaign, run sunsoak restore {file.path}. "
            f"To start afresh, {afresh} in that file"
        )


def backup_warnings(file: CampaignFile) -> list[str]:
    """What `check` says of a real run's backups.

    Parameters
    ----------
    file : CampaignFile

    Returns
    -------
    list of str
        Sentences; none if the backups go to another disk that can be written.
    """
    generations = Generations.of(file, simulated=False)
    if generations is None:
        return ["sunsoak makes no backup of a server's database. Back it up with the server's own tools."]
    folder = generations.newest.parent
    nearest = _nearest_existing(folder)
    if generations.newest.is_dir():
        return [f"backup.path: {generations.newest} is a folder, so no backup can be made. Name a file in it."]
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        return [f"The backups' folder {folder} cannot be written. Mend that, or name another backup.path."]
    if nearest.stat().st_dev == _nearest_existing(Path(str(file.address))).stat().st_dev:
        return [
            f"The backups are kept in {folder}, on the same disk as the database, and would be lost with it. "
            "Point backup.path at another disk or a network folder."
        ]
    return []


def _nearest_existing(path: Path) -> Path:
    path = path.absolute()
    return next((each for each in (path, *path.parents) if os.path.exists(each)), path)  # noqa: PTH110 (never raises)


def _problem(file: CampaignFile, generations: Generations | None) -> str | None:
    path = file.address.path
    if path is None:
        return _problem_on_server(file)
    if not path.exists() and files.restored_beside(path).exists():
        return f"{file.address} is missing, because a restore was interrupted"
    backups = _reachable_backups(generations)
    if not path.exists() or not (path.stat().st_size or files.has_log(path)):
        return _problem_without_database(file, backups)
    if backups and owner_of(path) is None and (owner := owner_of(backups[0])):
        return f"{file.address} is damaged, or is not the database of {owner.name!r}"
    with Database(file.address) as database, database.transaction():
        verify(database)
        campaign = next((each for each in database.campaigns() if each.name == file.settings.name), None)
        if campaign is None:
            return None if database.campaigns() else _problem_without_database(file, backups)
        if campaign.copy_kind:
            return _copy_problem(file, campaign)
        return _what_is_lacking(file, Store(database, campaign), generations, backups) if generations else None


def _reachable_backups(generations: Generations | None) -> list[Path]:
    """A network folder that is away must not keep a campaign from resuming. The first backup will alert."""
    try:
        return within(acts.FOLDER_PATIENCE_S, lambda: _answering(generations)) if generations else []
    except OSError:
        return []


def _answering(generations: Generations) -> list[Path]:
    """A folder that hangs may still be listed, from the system's cache."""
    backups = generations.existing()
    for path in backups[:1]:
        with path.open("rb") as backup:
            backup.read(1)
    return backups


def _problem_on_server(file: CampaignFile) -> str | None:
    try:
        with Database(file.address) as database:
            campaigns = [each for each in database.campaigns() if each.name == file.settings.name]
    except InputError:
        return None  # it is empty, or opening it for the run will say what is wrong
    for campaign in campaigns:
        database.refuse_if_copy(campaign)
    return None


def _problem_without_database(file: CampaignFile, backups: list[Path]) -> str | None:
    if not backups:
        return None
    state = "is empty" if Path(str(file.address)).exists() else "is missing"
    owner = owner_of(backups[0])
    if owner and is_anothers(owner, file):
        raise taken_by_another(file, backups[0], owner)
    whose = f", a backup of {describe(owner)}," if owner else ""
    return f"{file.address} {state}, but {backups[0]}{whose} exists"


def _copy_problem(file: CampaignFile, campaign: CampaignEntry) -> str:
    kind = "a backup" if campaign.copy_kind == CopyKind.BACKUP else "a synced copy"
    return f"{file.address} is {kind} of {campaign.home}, and does not know what has happened since it was made"


def _what_is_lacking(file: CampaignFile, store: Store, generations: Generations, backups: list[Path]) -> str | None:
    """A sound database may still be an old one, put back by hand or by the system's own backup."""
    try:
        for path in backups[:1]:
            if (owner := owner_of(path)) and owner.uid != store.campaign.uid:
                raise taken_by_another(file, path, owner)
            if owner and (table := _lacking_table(store, path)):
                return f"{file.address} is older than its backup {path}, which has {table} that it lacks"
        paths = generations.acts_file, acts.spare_file(Path(str(file.address)))
        noted = within(acts.FOLDER_PATIENCE_S, lambda: acts.read_acts(paths, store.campaign.uid))
    except (OSError, StorageError):
        return None  # as in _reachable_backups
    if acts.lacking(store, noted):
        return f"{file.address} is out of date: it lacks withdrawals or statements that {generations.acts_file} lists"
    return None


def _lacking_table(store: Store, backup: Path) -> str | None:
    try:
        with reading(backup) as earlier:
            table = None if was_restored_since(store, earlier) else first_lacking(store, earlier)
            if table:
                verify(earlier.database)
            return table
    except InputError:
        return None  # a damaged backup says nothing against the database
