"""A simulated instrument on a free port, with one cell behind it."""

import sys
import time
from contextlib import contextmanager

import pytest
import pyvisa

from drivers import Link
from sim_instruments.cell import FRESH_PCE_PERCENT, Cell, StretchedDecay
from sim_instruments.ports import FREE_PORT, open_port
from sim_instruments.server import Server
from sim_instruments.world import Physics, World

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")


def lit_world(faults=(), hysteresis=0.0):
    cells = {"101": Cell(StretchedDecay(1e6), 0.16, FRESH_PCE_PERCENT, hysteresis)}
    return World(lambda: 0.0, cells, None, Physics(noise=0), list(faults), 1.0, connected=frozenset(cells))


@contextmanager
def served(device, job="smu", resource=FREE_PORT, real_pauses=False):
    """Yields a link to it, and the list of messages that it has received."""
    heard, handle = [], device.handle
    device.handle = lambda message: heard.append(message) or handle(message)
    server = Server(job, device, open_port(resource), skip=lambda seconds: None)
    link = Link(
        server.port.resource, patience=server.patience, pause=time.sleep if real_pauses else lambda seconds: None
    )
    try:
        yield link, heard
    finally:
        link.close()
        server.stop()


@contextmanager
def plain_visa(device):
    """pyvisa alone, with none of our drivers."""
    with served(device) as (link, _):
        options = {"read_termination": "\n", "write_termination": "\n", "timeout": 5000}
        with pyvisa.ResourceManager("@py").open_resource(link.resource, **options) as session:
            yield session
