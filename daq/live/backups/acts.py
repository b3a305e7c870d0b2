"""What cannot be measured again: what the operator was told to do, what they stated, and the rig's holds.

It is repeated at once in a small file beside the backups, one JSON line for each fact. Lines are only appended, so
neither a second writer, another campaign nor a cut in the power can spoil the earlier ones.
"""

import json
import logging
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from analysis.errors import InputError
from daq.live.background import within
from daq.record.alerts import HOLDS
from db import files
from db.errors import StorageError
from db.rows import Action, ActionKind, Event, Outcome, SettingsVersion
from db.store import Store

FOLDER_PATIENCE_S = 5.0  # a network folder that has not answered by then may never
log = logging.getLogger("sunsoak")


@dataclass(frozen=True)
class Withdrawal:
    """The plan told the operator to take `cell` out at `time_h`, having counted `counted` failures."""

    cell: str
    time_h: float
    counted: int


Act = SettingsVersion | Action | Withdrawal | Event
KINDS: dict[str, type[Act]] = {"settings": SettingsVersion, "action": Action, "withdrawal": Withdrawal, "event": Event}


def note_acts(store: Store) -> None:
    """Repeat a campaign's new acts and statements beside its backups. Call it after they are committed.

    It never raises: the act is stored, and the operator must be told of it whatever else has gone wrong.

    Parameters
    ----------
    store : Store
        Nothing is done if its campaign has no backups, or if it is a copy that somebody made by hand.
    """
    try:
        campaign, address = store.database.campaign(store.campaign.uid), store.database.address
    except (StorageError, InputError):
        return
    if campaign.acts_file and campaign.home == address.in_full():
        write_or_warn(store, Path(campaign.acts_file))


def write_or_warn(store: Store, acts_file: Path, prepare: Callable[[], None] = lambda: None) -> bool:
    """False if the backups' folder is out of reach. The acts then wait beside the database, where a restore looks."""
    try:
        within(FOLDER_PATIENCE_S, prepare)
        write_acts(store, acts_file)
    except (OSError, StorageError, InputError) as error:
        log.warning("The latest withdrawals and commands could not be copied to %s (%s).", acts_file, error)
        with suppress(OSError, StorageError, InputError):
            write_acts(store, spare_file(Path(str(store.database.address))))
        return False
    return True


def spare_file(database: Path) -> Path:
    return files.beside(database, ".acts")


def write_acts(store: Store, path: Path) -> None:
    lines = [_line(store.campaign.uid, act) for act in stored_acts(store)]
    within(FOLDER_PATIENCE_S, lambda: _append_new(lines, path))


def _append_new(lines: list[bytes], path: Path) -> None:
    written = path.read_bytes() if path.exists() else b""
    known = set(written.splitlines())
    new = [line for line in lines if line not in known]
    if not new:
        return
    is_torn = bool(written) and not written.endswith(b"\n")
    with path.open("ab") as file:
        file.write(b"\n" * is_torn + b"".join(line + b"\n" for line in new))
        file.flush()
        os.fsync(file.fileno())


def read_acts(paths: Iterable[Path], uid: str) -> list[Act]:
    """One campaign's acts, in the order written. A line that cannot be read is passed over."""
    acts = []
    for line in (line for path in paths if path.is_file() for line in path.read_bytes().splitlines()):
        try:
            entry = json.loads(line)
            if entry["campaign"] == uid:
                acts.append(KINDS[entry["kind"]](**entry["values"]))
        except (ValueError, KeyError, TypeError):
            continue
    return acts


def stored_acts(store: Store) -> list[Act]:
    with store.database.transaction():
        acts = acts_among(store.all(SettingsVersion), store.all(Action), store.all(Outcome, eventful=True))
        # Only its open alert keeps a lamp or a heater switched off.
        return [*acts, *store.all(Event, topic=[topic.value for topic in HOLDS])]


def acts_among(settings: list[SettingsVersion], actions: list[Action], outcomes: list[Outcome]) -> list[Act]:
    # A request to stop is meant for one controller. Repeated after a restore, it would stop the next.
    lasting = [action for action in actions if action.kind != ActionKind.STOP]
    withdrawals = [
        Withdrawal(cell, outcome.time_h, outcome.state["counted"])
        for outcome in outcomes
        for cell in outcome.decision["withdrawn"]
    ]
    return [*settings, *lasting, *withdrawals]


def withdrawn_by(act: Act) -> str | None:
    """The cell that the plan has withdrawn, whether a decision or an earlier restore says so."""
    if isinstance(act, Withdrawal) or (isinstance(act, Action) and act.kind == ActionKind.TAKEN_OUT):
        return act.cell
    return None


def lacking(store: Store, acts: Iterable[Act]) -> list[Act]:
    """Those of the acts that the database does not know of, each once."""
    known = {_identity(act) for act in stored_acts(store)}
    found = []
    for act in acts:
        if _identity(act) not in known:
            known.add(_identity(act))
            found.append(act)
    return found


def _identity(act: Act) -> object:
    if isinstance(act, SettingsVersion):
        return act.utc_s, json.dumps(act.document, sort_keys=True)
    # With the time, since a campaign that was reopened withdraws its cells a second time.
    return (cell, act.time_h) if (cell := withdrawn_by(act)) else act


def _line(uid: str, act: Act) -> bytes:
    kind = next(name for name, each in KINDS.items() if isinstance(act, each))
    return json.dumps({"campaign": uid, "kind": kind, "values": asdict(act)}).encode()
