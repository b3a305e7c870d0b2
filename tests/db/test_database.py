import hashlib
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from db import files, schema
from db.address import Address
from db.database import Database
from db.errors import StorageError
from db.rows import Action, Event
from db.samples import Sweep, pack, unpack
from db.store import Store
from tests.commands import answer, refusal, sunsoak


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def test_the_migrations_build_the_schema(tmp_path):
    with Database(Address(tmp_path / "new.db"), "create") as database, database.transaction() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == schema.REVISION
        pragmas = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")]
    assert pragmas == ["wal", 2]


def test_raw_samples_come_back_exactly():
    rng = np.random.default_rng(1)
    for current in (rng.normal(size=9), np.array([float(f"{x:.6E}") for x in rng.normal(size=8)] + [9.9e37])):
        sweep = Sweep(
            "forward", rng.normal(size=9), current, np.arange(9.0), np.arange(9, dtype=np.uint32), current > 0
        )
        back = unpack("forward", 9, pack(sweep))
        assert all(np.array_equal(getattr(back, name), value) for name, value in vars(sweep).items())


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "no such database"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("time,value\n" * 50), "not a database"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: execute(path, "UPDATE sunsoak_version SET version_num = '9999'"), "newer sunsoak"),
        (lambda path: execute(path, "DROP TABLE sunsoak_version"), "not a sunsoak database"),
        (lambda path: execute(path, "UPDATE sweeps SET samples = x'00' WHERE seq = 9"), "damaged"),
    ],
)
def test_a_bad_database_is_named_for_what_it_is(copy_of_finished, spoil, cause):
    spoil(copy_of_finished)
    message = refusal("replay", copy_of_finished)
    assert cause in message and copy_of_finished.name in message


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE measurements SET efficiency = 1 WHERE seq = 70",
        "UPDATE sweeps SET samples = (SELECT samples FROM sweeps ORDER BY seq DESC LIMIT 1) WHERE seq = 1",
        "DELETE FROM sweeps WHERE round = 1",
        "UPDATE decisions SET decision = json_set(decision, '$.withdrawn', json('[\"103\"]')) WHERE round = 1",
        "UPDATE fits SET result = json_set(result, '$.models[0].params', json('{\"scale\": 1.0}'))",
    ],
)
def test_replay_finds_an_edited_record(copy_of_finished, statement):
    execute(copy_of_finished, statement)
    ran = sunsoak("replay", copy_of_finished)
    assert ran.code == 1 and "disagrees" in ran.out


def test_readers_leave_the_file_and_its_folder_as_they_were(copy_of_finished, tmp_path):
    before = hashlib.sha256(copy_of_finished.read_bytes()).digest()
    copy_of_finished.chmod(0o444)
    for command in ("status", "replay", "fit"):
        assert answer(command, copy_of_finished)
    assert hashlib.sha256(copy_of_finished.read_bytes()).digest() == before
    assert list(tmp_path.iterdir()) == [copy_of_finished]


@pytest.mark.parametrize("trouble", ["locked", "full"])
def test_the_same_database_works_again_after_trouble(copy_of_finished, trouble):
    rival = sqlite3.connect(copy_of_finished, isolation_level=None)
    with closing(rival), Database(Address(copy_of_finished), "write", lock_wait_s=0.05) as database:
        store, note = Store(database, database.campaign()), Action(0.0, 0.0, "note", text="long " * 100_000)

        def limit(pages):
            with database.transaction() as connection:
                connection.exec_driver_sql(f"PRAGMA max_page_count = {pages}")

        rival.execute("BEGIN IMMEDIATE") if trouble == "locked" else limit(1)
        with pytest.raises(StorageError, match=trouble):
            store.add(note)
        assert store.all(Action) == []
        rival.rollback() if trouble == "locked" else limit(10**6)
        store.add(note)
        assert store.all(Action) == [note]


def test_a_writer_never_makes_a_deleted_database_anew(copy_of_finished):
    database = Database(Address(copy_of_finished), "write")
    database.close()
    copy_of_finished.unlink()
    with pytest.raises(StorageError):
        database.campaigns()
    assert not copy_of_finished.exists()


@pytest.mark.parametrize("where", [{"round": 2}, {"round": 2, "cell": "103"}, {"round__after": 1, "round__upto": 2}])
def test_reading_a_round_does_not_walk_the_whole_campaign(finished, where):
    asked = []
    with Database(Address(finished)) as database, database.transaction() as connection:
        store, sqlite = Store(database, database.campaign()), connection.connection.driver_connection
        sqlite.set_trace_callback(asked.append)
        assert store.swept(**where)
        sqlite.set_trace_callback(None)
        plans = [sqlite.execute(f"EXPLAIN QUERY PLAN {query}").fetchone()[-1] for query in asked]
    assert len(plans) == 2 and all("AND round" in plan for plan in plans), plans


def test_the_log_is_folded_only_while_no_connection_can_commit(tmp_path, monkeypatch):
    path, locked_out, open_sqlite = tmp_path / "a.db", [], files.open_sqlite

    def watched(*arguments):
        try:
            with closing(sqlite3.connect(path, timeout=0)) as other:
                other.execute("BEGIN IMMEDIATE")
            locked_out.append(False)
        except sqlite3.OperationalError:
            locked_out.append(True)
        return open_sqlite(*arguments)

    monkeypatch.setattr(files, "LONGEST_LOG", 200_000)
    with Database(Address(path), "create") as database:
        store = Store.create(database, "test", "live")
        with database.transaction() as connection:
            assert connection.exec_driver_sql("PRAGMA wal_autocheckpoint").scalar() == 0
        monkeypatch.setattr(files, "open_sqlite", watched)
        for _ in range(100):
            store.add(Event(0.0, 0.0, "info", "note", "x" * 20_000))
            assert files.beside(path, "-wal").stat().st_size < 400_000
    assert len(locked_out) > 5 and all(locked_out)
