"""Windows' refusals are imitated: a file that a reader has open cannot be renamed, replaced or deleted."""

import logging
import os
from contextlib import closing
from itertools import count
from logging.handlers import RotatingFileHandler
from pathlib import Path

import pytest

from daq.live.logs import RotatingLog


@pytest.fixture
def held(monkeypatch):
    """The names of the files that a reader has open."""
    names = set()

    def refusing(function):
        def call(*paths, **options):
            if names & {Path(path).name for path in paths}:
                raise PermissionError(13, "The process cannot access the file because it is being used")
            return function(*paths, **options)

        return call

    for name in ("rename", "replace", "remove", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(logging, "raiseExceptions", False)
    return names


def write(handler, numbers, lines):
    for _ in range(lines):
        handler.handle(logging.makeLogRecord({"msg": f"{next(numbers):09}"}))


def kept(folder):
    """Oldest first."""
    return [int(line) for part in sorted(folder.iterdir(), reverse=True) for line in part.read_text().split()]


@pytest.mark.parametrize("name", ["run.log", "run.log.1", "run.log.2"])
def test_a_reader_costs_no_record_and_rotation_goes_on_afterwards(tmp_path, held, name):
    numbers = count()
    with closing(RotatingLog(tmp_path / "run.log", max_bytes=1000, backups=5)) as handler:
        write(handler, numbers, 250)
        held.add(name)
        write(handler, numbers, 200)
        assert kept(tmp_path) == list(range(450))
        held.clear()
        write(handler, numbers, 1000)
    assert 500 <= len(found := kept(tmp_path)) <= 600 and found == list(range(1450 - len(found), 1450))


def test_the_standard_handler_does_lose_records_that_way(tmp_path, held):
    held.add("run.log")
    with closing(RotatingFileHandler(tmp_path / "run.log", "a", 1000, 5)) as handler:
        write(handler, count(), 250)
    assert len(kept(tmp_path)) < 250
