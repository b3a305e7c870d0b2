import io
import sys
from threading import Event

import pytest

from daq.cli import app, waiting


class Terminal(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.written = lambda: is_terminal, Event()

    def flush(self):
        self.written.set()


@pytest.mark.parametrize(
    ("command", "is_terminal", "shown"), [("fit", True, True), ("fit", False, False), ("measure", True, False)]
)
def test_long_work_shows_signs_of_life_to_a_person_who_is_asked_nothing(monkeypatch, command, is_terminal, shown):
    monkeypatch.setattr(waiting, "FIRST_SIGN_S", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal(is_terminal))
    with waiting.signs_of_life(command):
        terminal.written.wait(30 if shown else 0.2)
    assert terminal.getvalue().startswith("Still working") is shown


def test_every_silent_command_exists():
    assert set(waiting.SILENT_COMMANDS) <= {each.name or each.callback.__name__ for each in app.registered_commands}
