"""Tells a person at a terminal that a long calculation is still going on."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

# These ask no question, and print nothing until their work is done.
SILENT_COMMANDS = ("t80", "fit", "alt", "iv", "import", "size", "report", "figures", "export", "replay", "sync")
FIRST_SIGN_S = 2.0


@contextmanager
def signs_of_life(command: str) -> Iterator[None]:
    """A line after two seconds, and another each time that the wait has doubled. A script's log gets none."""
    done = Event()

    def show() -> None:
        waited_s, pause_s = 0.0, FIRST_SIGN_S
        while not done.wait(pause_s):
            waited_s = pause_s = waited_s + pause_s
            print(f"Still working, after {waited_s:.0f} s. Ctrl+C stops it.", file=sys.stderr, flush=True)

    if command in SILENT_COMMANDS and sys.stderr.isatty():
        Thread(target=show, daemon=True).start()
    try:
        yield
    finally:
        done.set()
