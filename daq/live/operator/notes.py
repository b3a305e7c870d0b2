"""Commands for a controller whose database is full or locked.

A note is an empty file whose name says it all, since even a full disk has room for that.
"""

from contextlib import suppress
from pathlib import Path

from daq.live.guards import shared_file
from db.address import Address
from db.rows import ActionKind

PAUSE_RIG = "pause-rig"
KINDS = (ActionKind.RESUME, ActionKind.PAUSE, PAUSE_RIG, ActionKind.STOP)  # in the order in which they are heeded


def leave_note(address: Address, campaign: str, kind: str) -> bool:
    """False if there is nowhere to leave it."""
    if kind == ActionKind.RESUME:  # it answers the pauses before it
        for other in (ActionKind.PAUSE, PAUSE_RIG):
            _remove(_places(address, campaign, other))
    for path in _places(address, campaign, kind):
        with suppress(OSError):
            path.touch()
            return True
    return False


def take_notes(address: Address, campaign: str) -> list[str]:
    return [kind for kind in KINDS if _remove(_places(address, campaign, kind))]


def _places(address: Address, campaign: str, kind: str) -> list[Path]:
    """Beside the database, or else among the locks."""
    beside = [address.path.with_name(f"{address.path.name}.{kind}")] if address.path else []
    return [*beside, shared_file(f"{address.in_full()} {campaign}", kind)]


def _remove(paths: list[Path]) -> bool:
    """Whether any was there."""
    found = False
    for path in paths:
        with suppress(OSError):
            path.unlink()
            found = True
    return found
