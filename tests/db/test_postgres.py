import shutil

import pytest
from fastapi.testclient import TestClient

from benchmarks.campaigns import campaign, write_campaign
from daq.report.pages.monitor import monitor_app
from daq.simulation.campaign import simulate_campaign
from db.address import Address
from db.database import Database
from db.errors import StorageError
from db.rows import Action
from db.store import Store
from tests.commands import answer, refusal, sunsoak

PLAN = {"failures": 4}


def test_sync_copies_only_what_is_new_and_the_copy_replays(tmp_path, postgres):
    file = campaign(tmp_path, plan=PLAN)
    simulate_campaign(file, rounds=2)
    first = answer("sync", file.address, postgres)["rows"]
    early = shutil.copy(file.address.path, tmp_path / "early.db")
    assert first > 0 and answer("sync", file.address, postgres)["rows"] == 0
    simulate_campaign(file)
    assert answer("sync", file.address, postgres, "--every", "1s")["rows"] > 0
    assert answer("replay", postgres) == answer("replay", file.address)
    assert "restored from a backup" in refusal("sync", early, postgres)
    assert str(file.address) in refusal("note", postgres, "to the wrong database")


def test_every_command_takes_a_url_and_none_shows_its_password(tmp_path, postgres, finished):
    path = write_campaign(tmp_path, name="direct", database=postgres, plan=PLAN)
    series = tmp_path / "series.csv"
    series.write_text("time_h,pce\n0,20\n10,19\n20,15\n")
    chosen = "--campaign", "direct"
    commands = [
        ("run", path, "--simulate", "--rounds", 1),
        *((action, postgres) for action in ("pause", "resume")),
        ("withdraw", postgres, "101"),
        ("run", path, "--simulate"),
        ("sync", finished, postgres),
        ("import", series, "--db", postgres, "--name", "old"),
        ("note", postgres, "it's fine; DROP TABLE sweeps", *chosen),
        *((command, postgres, *chosen) for command in ("status", "replay", "fit")),
        ("alt", postgres, "--law", "group", "--model", "weibull", *chosen, "--campaign", "test"),
        ("report", postgres, "-o", tmp_path / "report.html", *chosen),
        ("export", postgres, "-o", tmp_path, "--format", "csv", *chosen),
    ]
    for command in commands:
        ran = sunsoak(*command)
        assert ran.code == 0 and "s3cret" not in ran.out + ran.err, (command, ran)
    assert not [file for file in tmp_path.iterdir() if file != path and b"s3cret" in file.read_bytes()]
    assert "--campaign" in refusal("status", postgres)
    client = TestClient(monitor_app([Address.parse(postgres), Address(finished)]), "http://localhost")
    assert [each["name"] for each in client.get("/api/campaigns").json()] == ["direct", "test", "old"]
    assert "direct" in client.get("/").text


def test_a_wrong_password_or_a_server_that_is_down_shows_no_password(postgres, finished):
    wrong = refusal("sync", finished, postgres.replace("s3cret", "s3cret-not"), code=1)
    down = refusal("status", "postgresql://lab:s3cret@127.0.0.1:1/lab", code=1)
    assert "authentication failed" in wrong and "s3cret" not in wrong + down


def test_the_same_database_works_again_after_a_lock_or_a_lost_server(postgres):
    address, note = Address.parse(postgres), Action(0.0, 0.0, "note", text="kept")
    with Database(address, "create", lock_wait_s=0.05) as database, Database(address, "write") as rival:
        store = Store.create(database, "test", "live")
        with rival.transaction(write=True), pytest.raises(StorageError, match="lock timeout"):
            store.add(note)
        with pytest.raises(StorageError), database.transaction(write=True) as connection:
            store.add(note)
            ours = connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()
            with rival.transaction() as other:
                other.exec_driver_sql(f"SELECT pg_terminate_backend({ours}, 5000)")
            store.add(note)
        store.add(note)
        assert store.all(Action) == [note]
