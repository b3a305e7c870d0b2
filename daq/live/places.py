"""How a command that an alert advises should name the campaign."""

import re
from pathlib import Path

from db.store import Store


def places_of(store: Store, file: Path | None = None) -> dict[str, str]:
    """What stands for {db} and {file}: full paths, so that the command works from any folder."""
    address = store.database.address
    database = _quoted(str(address.path.absolute() if address.path else address))
    if not address.path:
        database += f" --campaign {_quoted(store.campaign.name)}"
    return {"db": database, "file": _quoted(str(file.absolute())) if file else "CAMPAIGN.toml"}


def _quoted(word: str) -> str:
    """Double quotes mean the same to cmd, PowerShell and sh."""
    return word if re.fullmatch(r"[\w@:/.+-]+", word) else f'"{word}"'
