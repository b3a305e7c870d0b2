"""Runs the command line, in this process or in one of its own."""

import io
import json
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

from benchmarks.campaigns import SUNSOAK
from daq.cli import main


@dataclass
class Ran:
    code: int
    out: str
    err: str


def sunsoak(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with patch.object(sys, "argv", ["sunsoak", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            return Ran(stop.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def answer(*arguments):
    """The strict JSON of a command that succeeds."""
    ran = sunsoak(*arguments, "--json")
    assert ran.code == 0, ran.err

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(ran.out, parse_constant=refuse)


def refusal(*arguments, code=2):
    ran = sunsoak(*arguments)
    assert ran.code == code, ran
    assert "Traceback" not in ran.err and "unexpected" not in ran.err
    return ran.err


@contextmanager
def process(*arguments):
    command = [*SUNSOAK, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        try:
            yield running
        finally:
            running.kill()


def line_with(running, words):
    seen = []
    for line in running.stderr:
        if words in line:
            return line
        seen.append(line)
    raise AssertionError(f"it ended without saying {words!r}: {''.join(seen)}")


def eventually(condition, patience_s=40):
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.05)
    return found


def states(status):
    return {device["name"]: device["state"] for device in status["devices"]}
