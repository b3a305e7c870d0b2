"""What a release has stored opens whole, and runs on."""

import json
import os
import shutil
import socket
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, create_engine, inspect

from db import migrations, schema
from db.address import Address
from db.database import Database
from db.errors import StorageError
from db.formats import LACKING
from db.processes import process_start_s
from db.store import Store
from tests.commands import answer, refusal

RELEASED = Path(__file__).parent / "released"
UNDER_WAY = "format-0001-under-way"
MENDED = "format-0002-under-way"


def thawed(name, folder):
    shutil.copy(RELEASED / f"{name}.toml", folder)
    return Path(shutil.copy(RELEASED / f"{name}.db", folder))


@pytest.fixture
def old(tmp_path):
    return thawed(UNDER_WAY, tmp_path)


@pytest.fixture
def old_on_server(old, postgres):
    """The frozen campaign, in the tables that the release made on a server."""
    tables = MetaData()
    source, target = create_engine(f"sqlite:///{old}"), create_engine(Address.parse(postgres).url)
    with source.connect() as file, target.begin() as server:
        config = Config(attributes={"connection": server})
        config.set_main_option("script_location", str(Path(migrations.__file__).parent))
        command.upgrade(config, "0001")
        tables.reflect(file, only=lambda name, _: name != schema.VERSION_TABLE)
        for table in tables.sorted_tables:
            if rows := file.execute(table.select()).mappings().all():
                server.execute(table.insert(), [dict(row) for row in rows])
    source.dispose()
    target.dispose()
    return Address.parse(postgres)


def contents(address):
    with Database(address) as database:
        store = Store(database, database.campaign())
        return store.campaign, {table.name: list(store.batches(table)) for table in schema.LOGS}


def layout(address):
    with Database(address) as database, database.transaction() as connection:
        found = inspect(connection)
        columns = {f"{name}.{column['name']}" for name in found.get_table_names() for column in found.get_columns(name)}
        return database.format, columns


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_finished_campaign_of_the_release_replays(tmp_path):
    path = shutil.copy(RELEASED / "format-0001.db", tmp_path)
    replayed = answer("replay", path)
    assert replayed["agrees"] and replayed["state"] == "finished"
    assert [device["state"] for device in replayed["devices"]].count("failed") == 4


def test_a_mended_campaign_opens_whole(tmp_path):
    path = thawed(MENDED, tmp_path)
    frozen = json.loads((RELEASED / f"{MENDED}.json").read_text())["rows"]
    tables = contents(Address(path))[1]
    assert {name: sum(map(len, tables[name])) for name in frozen} == frozen
    replayed = answer("replay", path)
    cells = {device["name"]: device for device in replayed["devices"]}
    assert replayed["agrees"] and cells["107"]["state"] == "active" and cells["104"]["load"] == "mppt"
    assert cells["107"]["initial_percent"] == pytest.approx(22.14, abs=0.01)  # 17.71 before the area was amended


@pytest.mark.parametrize("name", [UNDER_WAY, MENDED])
def test_a_campaign_that_a_release_began_runs_on_to_the_same_withdrawals(tmp_path, name):
    path = thawed(name, tmp_path)
    expected = json.loads((RELEASED / f"{name}.json").read_text())
    answer("run", path.with_suffix(".toml"), "--simulate")
    replayed = answer("replay", path)
    assert replayed["agrees"]
    for kind in ("decisions", "devices"):
        assert [{key: each[key] for key in expected[kind][0]} for each in replayed[kind]] == expected[kind]


def test_readers_leave_an_old_file_as_it_is(old, tmp_path_factory):
    before, out = files_in(old.parent), tmp_path_factory.mktemp("out")
    for arguments in (["status"], ["replay"], ["export", "-o", out], ["report", "-o", out / "report.html"]):
        assert answer(*arguments, old)
    assert answer("sync", old, out / "copy.db")["rows"]
    assert contents(Address(out / "copy.db"))[1] == contents(Address(old))[1]
    assert files_in(old.parent) == before


@pytest.mark.parametrize("may_write", [True, False])
def test_a_reader_sees_what_is_in_the_log_and_adds_no_file(old, tmp_path_factory, monkeypatch, may_write):
    folder = tmp_path_factory.mktemp("copied")
    with closing(sqlite3.connect(old, isolation_level=None)) as writer:
        writer.execute("UPDATE campaigns SET name = 'only in the log'")
        for suffix in ("", "-wal"):
            shutil.copy(f"{old}{suffix}", folder)
    monkeypatch.setattr(os, "access", lambda *_: may_write)
    before = files_in(folder)
    assert contents(Address(folder / old.name))[0].name == "only in the log"
    assert files_in(folder) == before


def test_a_reader_needs_no_room_on_the_disk(old):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        names = [contents(Address(old))[0].name for _ in range(2)]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names == ["under-way"] * 2


def test_an_upgrade_changes_no_row_and_sets_a_copy_aside(old):
    address, kept = Address(old), Address(Path(f"{old}.format-0001"))
    before, (_, columns) = contents(address), layout(address)
    Database(address, "write").close()
    assert contents(address) == contents(kept) == before and before[0].first_format == "0001"
    assert layout(kept) == ("0001", columns) and layout(address)[0] == schema.REVISION
    added = {name if name in LACKING["0001"] else name.split(".")[0] for name in layout(address)[1] - columns}
    assert added == LACKING["0001"]
    assert str(old) in refusal("pause", kept)


def test_an_upgrade_that_fails_leaves_the_old_format_whole(old, monkeypatch):
    def fill_the_disk(connection, upgrade=migrations.upgrade):
        upgrade(connection)
        raise StorageError("the disk is full")

    before = files_in(old.parent)
    monkeypatch.setattr(migrations, "upgrade", fill_the_disk)
    assert "full" in refusal("note", old, "hello", code=1)
    assert files_in(old.parent) == before


def test_nothing_is_upgraded_without_its_copy(old):
    Path(f"{old}.format-0001.part").mkdir()
    assert "no copy could be set aside" in refusal("note", old, "hello", code=1)
    assert layout(Address(old))[0] == "0001"


@pytest.mark.parametrize("where", ["here", "elsewhere"])
def test_nothing_is_upgraded_under_a_running_controller(old, where):
    def beat(**values):
        with closing(sqlite3.connect(old)) as connection, connection:
            connection.execute(f"UPDATE heartbeats SET {', '.join(f'{name} = :{name}' for name in values)}", values)

    if where == "here":  # overdue, as when it waits for a full disk
        beat(stopped=False, host=socket.gethostname(), pid=os.getpid(), process_start_s=process_start_s(), due_utc_s=0)
    else:
        beat(stopped=False, host="another-computer", due_utc_s=time.time() + 300)
    assert "controller of an earlier sunsoak" in refusal("note", old, "hello", code=1)
    assert layout(Address(old))[0] == "0001"
    beat(process_start_s=-100.0, due_utc_s=0)
    assert answer("note", old, "hello")


def test_a_server_is_read_as_it_is_and_upgraded_after_a_copy(old, old_on_server, postgres):
    before = layout(old_on_server)
    assert answer("replay", f"{postgres}?options=-cdefault_transaction_read_only%3Don") == answer("replay", old)
    assert layout(old_on_server) == before
    assert answer("sync", old, postgres)["rows"] == 0
    assert layout(old_on_server)[0] == schema.REVISION and contents(old_on_server)[1] == contents(Address(old))[1]
    with Database(old_on_server) as database, database.transaction() as connection:
        kept, now = (connection.exec_driver_sql(f"TABLE {name}").all() for name in ("sunsoak_0001_sweeps", "sweeps"))
    assert kept == now != []
