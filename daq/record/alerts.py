"""What an alert is, and what it can be about."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from db.rows import Event, Level
from db.store import Store

RUN = "sunsoak {run} {files}"
RESUME = "sunsoak resume {db}"
AMEND = "sunsoak amend {file} --why TEXT"
COMMAND_TOPIC = "command"


class Topic(StrEnum):
    """What an alert is about. An instrument that does not answer has the topic "link JOB"."""

    CONTROLLER = "controller"
    HALF_WAY = "half-way"
    LAMP = "lamp"
    LAMP_SETTING = "lamp setting"
    LAMP_FADING = "lamp fading"
    PHOTODIODE = "photodiode"
    HELD = "held"
    STEP = "step"
    CELL_LIGHT = "cell light"
    BEYOND_CORRECTION = "beyond correction"
    SWAP = "swap"
    OFF_RIG = "off the rig"
    SHARED_LEAD = "shared lead"
    CONTACT = "contact"
    ISOLATION = "isolation"
    READINGS = "readings"
    COMPLIANCE = "compliance"
    SWEEP_RANGE = "sweep range"
    IMPLAUSIBLE = "implausible"
    NOISE = "noise"
    UNREACHABLE = "unreachable"
    SENSOR = "sensor"
    HEATER_SETTING = "heater setting"
    TEMPERATURE = "temperature"
    CLIMATE = "climate"
    LOAD = "load"
    STORAGE = "storage"
    BACKUP = "backup"
    FIT = "fit"
    UNSAFE = "unsafe"
    TROUBLE = "trouble"
    DATE = "date"
    RIG_PAUSED = "rig paused"
    LAMP_OFF = "lamp off"
    HEATER_OFF = "heater off"
    OVERHEAT = "overheat"
    HEATER_FAULT = "heater fault"


# These alerts are the rig's holds: what they have switched off stays off until the operator resumes.
HELD_BY_HAND = (Topic.RIG_PAUSED, Topic.LAMP_OFF, Topic.HEATER_OFF)
TRIPS = (Topic.OVERHEAT, Topic.HEATER_FAULT)
HOLDS = (*HELD_BY_HAND, *TRIPS)


@dataclass(frozen=True)
class Alert:
    """An open alert is given again only if it has a new one of these `facts`, which makes it a worse fault.

    In `text` and `remedy`, {db} and {file} stand for the campaign's database and file, and {files} for all the files
    that it was last run with. {run} is the command that measures it: "run", or "measure" for a test by hand.
    """

    topic: str
    text: str
    remedy: str = ""
    facts: frozenset[str] = frozenset()

    def as_event(self, stamp: tuple[float, float], places: dict[str, str]) -> Event:
        text, remedy = (
            re.sub(r"\{(db|run|files?)\}", lambda name: places[name[1]], each) for each in (self.text, self.remedy)
        )
        return Event(*stamp, Level.ALERT, self.topic, text, remedy, notify=True)


def places_of(store: Store) -> dict[str, str]:
    """What stands for {db}, {run}, {file} and {files}: full paths, so that a command works from any folder."""
    address = store.database.address
    database = _quoted(str(address.path.absolute() if address.path else address))
    if not address.path:
        database += f" --campaign {_quoted(store.campaign.name)}"
    started = store.last(Event, topic=COMMAND_TOPIC)
    _, run, files = (started.remedy if started else "sunsoak run CAMPAIGN.toml").split(" ", 2)
    return {"db": database, "run": run, "file": re.findall(r'"[^"]*"|\S+', files)[0], "files": files}


def run_command(files: Sequence[Path], simulated: bool, by_hand: bool = False) -> str:
    """A controller stores it as the remedy of an event with `COMMAND_TOPIC`, the campaign's own file first."""
    options = ["--simulate"] if simulated else []
    return " ".join(
        ["sunsoak", "measure" if by_hand else "run", *(_quoted(str(file.absolute())) for file in files), *options]
    )


def _quoted(word: str) -> str:
    """Double quotes mean the same to cmd, PowerShell and sh."""
    return word if re.fullmatch(r"[\w@:/.+-]+", word) else f'"{word}"'
