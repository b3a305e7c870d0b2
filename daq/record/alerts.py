"""What an alert is, and what it can be about."""

import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from db.rows import Event, Level
from db.store import Store


class Topic(StrEnum):
    """What an alert is about. An instrument that does not answer has the topic "link JOB"."""

    LAMP = "lamp"
    LAMP_SETTING = "lamp setting"
    LAMP_FADING = "lamp fading"
    PHOTODIODE = "photodiode"
    HELD = "held"
    SHARED_LEAD = "shared lead"
    CONTACT = "contact"
    ISOLATION = "isolation"
    READINGS = "readings"
    COMPLIANCE = "compliance"
    SWEEP_RANGE = "sweep range"
    IMPLAUSIBLE = "implausible"
    RIG_PAUSED = "rig paused"
    NOISE = "noise"
    UNREACHABLE = "unreachable"
    SENSOR = "sensor"
    OVERHEAT = "overheat"
    HEATER_SETTING = "heater setting"
    TEMPERATURE = "temperature"
    CLIMATE = "climate"
    LOAD = "load"
    STORAGE = "storage"
    BACKUP = "backup"
    FIT = "fit"
    UNSAFE = "unsafe"


@dataclass(frozen=True)
class Alert:
    """An open alert is given again only if it has a new one of these `facts`, which makes it a worse fault.

    In `text` and `remedy`, {db} and {file} stand for the campaign's database and file.
    """

    topic: str
    text: str
    remedy: str = ""
    facts: frozenset[str] = frozenset()

    def as_event(self, stamp: tuple[float, float], places: dict[str, str]) -> Event:
        text, remedy = (
            re.sub(r"\{(db|file)\}", lambda name: places[name[1]], each) for each in (self.text, self.remedy)
        )
        return Event(*stamp, Level.ALERT, self.topic, text, remedy, notify=True)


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
