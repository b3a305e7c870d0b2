"""Alerts on a start that was refused or has crashed, when neither the database nor the settings can be relied on."""

import json
import logging
import re
import tempfile
import time
import tomllib
from contextlib import suppress
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from analysis.errors import InputError
from daq.decoding import decoded
from daq.live.alerts.outbox import FIRST_REMINDER_H
from daq.live.alerts.recipients import targets_of
from daq.settings.sections import MAX_BYTES

FORGOTTEN_S = 3600.0  # a failure that has not been seen for so long is a new one
# The [alerts] table up to the next one, or the same written on one line.
ALERTS_SECTION = re.compile(r"^\s*\[\s*alerts\s*\].*?(?=^\s*\[+[\w. ]+\]|\Z)|^\s*alerts\s*[=.][^\n]*", re.M | re.S)
log = logging.getLogger("sunsoak")


@dataclass
class Repeats:
    """How often one failure has been sent to one recipient. The times are POSIX times."""

    seen_s: float
    next_s: float = 0.0
    sent: int = 0


def alert_failed_start(path: Path, message: str, others_run: bool = False) -> None:
    """Tell the operator that no controller is running. It never raises, so that the failure itself is still shown.

    A service may try again every minute. The same failure is then repeated ever less often, as an open alert is.

    Parameters
    ----------
    path : Path
        The campaign file. It need not be valid, as long as its ``[alerts]`` can be read.
    message : str
        What went wrong.
    others_run : bool
        Whether the controller goes on with other campaigns, and so watches the rig.
    """
    document = _readable_part(path)
    section = document.get("alerts")
    listed = section.get("urls") if isinstance(section, dict) else None
    urls = [str(url) for url in (listed if isinstance(listed, list) else [listed]) if url]
    if not urls:
        return
    for url in urls:
        message = message.replace(url, "an alert address")
    text = f"The controller is not running, and nothing watches the rig: lamp and heater may be on. {message}"
    if others_run:
        text = f"This campaign is not running, and its cells are not swept. The others on the rig go on. {message}"
    now_s, history = time.time(), _read_history(path)
    history = {key: repeats for key, repeats in history.items() if abs(now_s - repeats.seen_s) < FORGOTTEN_S}
    for number, url in enumerate(urls, 1):
        repeats = history.setdefault(_key(number, message), Repeats(now_s))
        repeats.seen_s = now_s
        if now_s < repeats.next_s:
            continue
        sent = [each.send(text) for each in targets_of(number, url, str(document.get("name", path.stem)))]
        if any(sent):
            repeats.next_s = now_s + 3600 * FIRST_REMINDER_H * 2**repeats.sent
            repeats.sent += 1
        else:
            log.warning("The alert about this could not be delivered to alerts.urls[%d].", number)
    _write_history(path, {key: repeats for key, repeats in history.items() if repeats.sent})


def _readable_part(path: Path) -> dict[str, Any]:
    """The whole file, or else its [alerts] alone."""
    try:
        with path.open("rb") as file:
            text = decoded(file.read(MAX_BYTES), None, [])
    except (OSError, InputError):
        return {}
    for part in (text, *ALERTS_SECTION.findall(text), *_urls_alone(text)):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(part.strip())
    return {}


def _urls_alone(text: str) -> list[str]:
    """For a slip on another line of [alerts]."""
    return [f"[alerts]\n{line}" for line in re.findall(r"^\s*urls\s*=\s*\[.*?\]", text, re.M | re.S)]


def _key(recipient: int, message: str) -> str:
    """Times and counts in a message do not make it another failure."""
    return f"{recipient}:{sha256(re.sub(r'[0-9]+', '', message).encode(errors='replace')).hexdigest()[:16]}"


def _history_files(path: Path) -> tuple[Path, Path]:
    """The second serves when the campaign's disk is full or cannot be written."""
    digest = sha256(bytes(path.resolve())).hexdigest()[:20]
    return path.with_name(path.name + ".alerted"), Path(tempfile.gettempdir()) / f"sunsoak-{digest}.alerted"


def _read_history(path: Path) -> dict[str, Repeats]:
    history: dict[str, Repeats] = {}
    for file in _history_files(path):
        with suppress(OSError, ValueError, TypeError, AttributeError):
            history |= {key: Repeats(**values) for key, values in json.loads(file.read_bytes()).items()}
    return history


def _write_history(path: Path, history: dict[str, Repeats]) -> None:
    if not history:
        return
    first, spare = _history_files(path)
    text = json.dumps({key: asdict(repeats) for key, repeats in history.items()})
    with suppress(OSError):
        try:
            first.write_text(text, encoding="utf-8")
            spare.unlink(missing_ok=True)
        except OSError:
            spare.write_text(text, encoding="utf-8")
