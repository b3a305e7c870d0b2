import logging
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from benchmarks.campaigns import campaign
from daq.simulation.campaign import simulate_campaign
from tests.support import absent

# The workers inherit these. Their matrices are small, so more threads would only take time from each other.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

HOSTILE = '<img src=x onerror="window.hacked=1"><b>A</b>'


@pytest.fixture(autouse=True)
def no_leftover_echo():
    yield
    logging.getLogger("sunsoak").handlers.clear()


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """Twenty cells in two groups under an adaptive plan, with one lost and two awkward names. Never write to it."""
    named = [{"channel": "101", "name": HOSTILE}, {"channel": "102", "name": "=1+1"}]
    channels = [*(cell | {"group": "A"} for cell in named), {"channels": "103:110", "group": "A"}]
    file = campaign(
        tmp_path_factory.mktemp("finished"),
        devices={"channels": [*channels, {"channels": "111:120", "group": "<i>B</i>"}]},
        plan={"scheme": "adaptive", "failures": 12, "ideal_time": "100h", "seed": 1},
        simulation={"faults": [{"kind": "open_contact", "at": "5h", "channel": "120"}]},
    )
    simulate_campaign(file)
    return file.address.path


@pytest.fixture
def copy_of_finished(finished, tmp_path):
    return Path(shutil.copy(finished, tmp_path / "copy.db"))


@pytest.fixture(scope="session")
def postgres_server():
    """A server of our own on a free loopback port, from Debian's or any installed PostgreSQL."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")) or [shutil.which("pg_ctl")]
    if not found[-1]:
        absent("PostgreSQL")
    tools, user = Path(found[-1]).parent, "postgres" if os.name == "posix" and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as probe:
        port, data, secret = probe.getsockname()[1], Path(folder) / "data", Path(folder) / "secret"
        probe.close()
        secret.write_text("s3cret-word")
        if user:
            shutil.chown(folder, user)

        def run(tool, *arguments):
            quiet = {"stdout": subprocess.DEVNULL, "cwd": folder}
            subprocess.run([tools / tool, "-D", data, *arguments], check=True, user=user, **quiet)

        run("initdb", "-U", "lab", "--pwfile", secret, "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "-w", "-o", f"-p {port} -h 127.0.0.1 -k '' -F", "-l", "log", "start")
        yield f"postgresql://lab:s3cret-word@127.0.0.1:{port}"
        run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty database."""
    import psycopg

    name = f"lab_{os.urandom(6).hex()}"
    with psycopg.connect(f"{postgres_server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{postgres_server}/{name}"
