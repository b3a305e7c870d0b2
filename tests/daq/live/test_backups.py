"""Backups and restores. The campaigns name no [backup], so that each test makes its own, when it wants them."""

import os
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from analysis.errors import InputError
from benchmarks import restores
from benchmarks.campaigns import campaign
from daq.live.backups import Backups, backup_warnings, check_before_start, note_acts
from daq.live.backups.generations import OLDER_KEPT, Generations, reading
from daq.live.backups.restoring import restore
from daq.live.guards import database_lock
from daq.settings.campaign import CampaignFile
from daq.simulation.campaign import simulate_campaign
from db import files, schema
from db.address import Address
from db.database import Database
from db.errors import StorageError
from db.rows import Action, ActionKind, Event
from db.store import Store
from tests.commands import answer, refusal

SETTINGS = {
    "devices": {"channels": ["101:108"]},
    "plan": {"scheme": "adaptive", "failures": 3, "removals": [2, 1, 2], "ideal_time": "500h", "seed": 1},
    "simulation": {"t80": ["30h", *(f"{hours}h" for hours in range(90, 160, 10))]},
}


def back_up(file):
    with closing(Backups(file, simulated=False)) as backups:
        backups.make()


def add_note(file, text="a note"):
    with Database(file.address, "write") as database:
        store = Store(database, database.campaign())
        store.add(Action(1.0, 1.0, ActionKind.NOTE.value, text=text))
        note_acts(store)


def rows_of(path, *tables):
    with reading(Path(path)) as store:
        return [[row for batch in store.batches(table) for row in batch] for table in tables or schema.LOGS]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


def page_of(path, table, which):
    """The offset of one of a table's leaf pages, found without the product."""
    with closing(sqlite3.connect(path)) as connection:
        (root,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [table]).fetchone()
    page = path.read_bytes()[(root - 1) * restores.PAGE :]
    if page[0] in (10, 13):  # the root is a leaf
        return (root - 1) * restores.PAGE
    cells = [int.from_bytes(page[12 + 2 * n : 14 + 2 * n]) for n in range(int.from_bytes(page[3:5]))]
    return ([int.from_bytes(page[at : at + 4]) for at in (*cells, 8)][which] - 1) * restores.PAGE


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Backed up after two rounds. In the four since, a cell has failed and two were withdrawn."""
    file = campaign(tmp_path_factory.mktemp("made") / "rig", **SETTINGS)
    simulate_campaign(file, rounds=2)
    back_up(file)
    simulate_campaign(file, rounds=4)
    add_note(file)
    return file.path.parent.rename(file.path.parent.with_name("moved"))


@pytest.fixture
def file(made, tmp_path):
    file = CampaignFile.read(shutil.copytree(made, tmp_path / "rig") / "campaign.toml")
    with Database(file.address, "write") as database:
        acts_file = Generations.of(file, False).acts_file
        Store(database, database.campaign()).relabel(home=file.address.in_full(), acts_file=str(acts_file))
    return file


@pytest.fixture
def newest(file):
    return file.path.parent / "test.db.backups" / "test.db"


def test_a_simulation_makes_no_backup_unless_asked_and_check_names_the_disk(file, newest, tmp_path):
    assert Backups(file, simulated=True).every_h is None and Backups(file, simulated=False).every_h == 24
    assert "same disk" in backup_warnings(file)[0] and str(newest.parent) in backup_warnings(file)[0]
    asked = campaign(tmp_path, backup={"path": "campaign.toml/copy.db", "every": "6h"})
    assert Backups(asked, simulated=True).every_h == 6 and "cannot be written" in backup_warnings(asked)[0]


def test_generations_are_kept_newest_first_and_a_twin_pushes_none_out(file, newest):
    for number in range(OLDER_KEPT + 2):
        add_note(file, f"note {number}")
        back_up(file)
    back_up(file)
    kept = Generations(newest).existing()
    assert [rows_of(path, schema.actions)[0][-1]["text"] for path in kept] == [f"note {n}" for n in (5, 4, 3, 2, 1)]
    assert kept[0] == newest and rows_of(newest) == rows_of(file.address.path)
    assert len(list(newest.parent.iterdir())) == len(kept) + 1


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("UPDATE sweeps SET samples = x'00' WHERE seq = 90", "damaged"),
        ("DELETE FROM events", "holds events that the database lacks"),
        ("UPDATE campaigns SET uid = 'other'", "another campaign"),
    ],
)
def test_a_backup_is_never_replaced_by_a_worse_one(file, newest, statement, cause):
    with closing(sqlite3.connect(file.address.path)) as connection, connection:
        connection.execute(statement)
    before = files_in(newest.parent)
    with pytest.raises(StorageError, match=cause):
        back_up(file)
    with pytest.raises(InputError, match="sunsoak restore"):
        check_before_start(file, simulated=False)
    assert files_in(newest.parent) == before


def test_whatever_else_lies_at_the_backups_path_is_kept(file, newest):
    newest.write_text("my thesis")
    back_up(file)
    assert [path.read_text() for path in newest.parent.glob("*.damaged-*")] == ["my thesis"]
    assert rows_of(newest) == rows_of(file.address.path)


def test_a_second_campaign_from_the_same_template_cannot_take_the_backup(file, newest, tmp_path):
    back_up(file)
    second = campaign(tmp_path / "second", backup={"path": str(newest)})
    with pytest.raises(InputError, match="backup of another campaign"):
        check_before_start(second, simulated=True)
    assert "backup of another campaign" in refusal("restore", second.path)


def test_a_folder_that_is_renamed_under_the_run_is_noticed_and_not_made_anew(file, tmp_path):
    folder = file.path.parent
    with closing(Backups(file, simulated=False)) as backups:
        backups.make()
        folder.rename(tmp_path / "renamed")
        with pytest.raises(StorageError, match="rename it back"):
            backups.make()
        assert not folder.exists()
        (tmp_path / "renamed").rename(folder)
        backups.make()


def test_a_database_that_is_deleted_under_the_run_is_still_backed_up(file, newest):
    with closing(Backups(file, simulated=False)) as backups, Database(file.address, "write") as database:
        backups.make()
        store = Store(database, database.campaign())
        files.remove(file.address.path)
        store.add(Event(0.0, 0.0, "info", "late", "stored in a file without a name"))
        with pytest.raises(StorageError, match="a backup of it was made"):
            backups.make()
    assert rows_of(newest, schema.events)[0][-1]["topic"] == "late"


def test_copies_refuse_the_operator_and_name_the_rigs_own_database(file, newest, tmp_path):
    back_up(file)
    synced = tmp_path / "lab.db"
    answer("sync", file.address, synced)
    before = newest.read_bytes()
    for copy, kind in ((newest, "a backup"), (synced, "a synced copy")):
        for arguments in (["pause", copy], ["note", copy, "hello"], ["withdraw", copy, "108"]):
            message = refusal(*arguments)
            assert kind in message and str(file.address) in message
    assert "swap" in refusal("sync", synced, file.address) and "a backup" in refusal("sync", file.address, newest)
    assert newest.read_bytes() == before and answer("sync", file.address, synced)["rows"] == 0


def test_a_copy_made_by_hand_adds_nothing_to_the_campaigns_acts(file, tmp_path):
    add_note(campaign(tmp_path, database=str(shutil.copy(file.address.path, tmp_path / "play.db"))), "only playing")
    check_before_start(file, simulated=False)


def test_acts_wait_beside_the_database_while_the_backups_are_out_of_reach(file, newest, tmp_path):
    away = newest.parent.rename(tmp_path / "unplugged")
    add_note(file, "while it was away")
    away.rename(newest.parent)
    files.remove(file.address.path)
    answer("restore", file.path)
    assert "while it was away" in [row["text"] for row in rows_of(file.address.path, schema.actions)[0]]


def test_a_lost_database_comes_back_with_its_acts_and_sync_goes_on(file, newest, tmp_path):
    path, synced = file.address.path, tmp_path / "lab.db"
    answer("sync", path, synced)
    withdrawn = [cell for each in answer("replay", path)["decisions"] for cell in each["withdrawn"]]
    readings = len(rows_of(path, schema.measurements)[0])
    files.remove(path)
    before = newest.read_bytes()
    with pytest.raises(InputError, match=r"is missing.*sunsoak restore.*start afresh"):
        check_before_start(file, simulated=False)

    restored = answer("restore", file.path)
    assert restored["taken_out"] == withdrawn != [] and restored["kept"] is None and newest.read_bytes() == before
    assert 12 < restored["from_h"] < 13 and restored["to_h"] == 36
    actions, events = rows_of(path, schema.actions, schema.events)
    assert [row["kind"] for row in actions if row["kind"] != "taken out"] == ["note", "restore"]
    assert events[-1]["notify"] and withdrawn[0] in events[-1]["text"]
    check_before_start(file, simulated=False)

    answer("sync", path, synced)
    assert rows_of(synced) == rows_of(path) and answer("sync", path, synced)["rows"] == 0
    superseded = [row for row in rows_of(synced, schema.superseded)[0] if row["source"] == "measurements"]
    assert len(superseded) + len(rows_of(path, schema.measurements)[0]) == readings


def test_a_heater_that_tripped_in_the_gap_stays_off(file):
    with Database(file.address, "write") as database:
        store = Store(database, database.campaign())
        store.add(Event(0.0, 61.0, "alert", "overheat", "The stage has overheated.", notify=True))
        note_acts(store)
    files.remove(file.address.path)
    answer("restore", file.path)
    assert "overheat" in [alert["topic"] for alert in answer("status", file.address)["alerts"]]


def test_a_repeating_sync_waits_for_the_restore(file, tmp_path, monkeypatch):
    steps = [
        lambda: files.remove(file.address.path),
        lambda: answer("restore", file.path),
        lambda: answer("abort", file.address),
    ]
    monkeypatch.setattr("daq.cli.commands.copies.time", SimpleNamespace(sleep=lambda _: steps.pop(0)()))
    answer("sync", file.address, tmp_path / "lab.db", "--every", "1min")
    assert not steps and rows_of(tmp_path / "lab.db") == rows_of(file.address.path)


@pytest.mark.parametrize("table", ["sqlite_master", "campaigns", "settings", "sweeps", "sqlite_autoindex_rounds_1"])
def test_damage_to_what_the_backup_has_loses_nothing(file, table):
    path, evidence = file.address.path, (schema.rounds, schema.measurements, schema.sweeps, schema.decisions)
    before = rows_of(path, *evidence)
    offset = 0 if table == "sqlite_master" else page_of(path, table, 0)
    restores.overwrite(path, offset, random.Random(1).randbytes(restores.PAGE))
    damaged = path.read_bytes()
    with pytest.raises(InputError, match=r"damaged.*sunsoak restore.*start afresh"):
        check_before_start(file, simulated=False)
    restored = answer("restore", file.path)
    assert rows_of(path, *evidence) == before and not restored["taken_out"]
    assert Path(restored["kept"]).read_bytes() == damaged


@pytest.mark.parametrize("backup", [[], ["--without-backup"]])
def test_readings_outlive_their_raw_sweeps(file, backup):
    path = file.address.path
    before = answer("replay", path)
    restores.overwrite(path, page_of(path, "sweeps", -2), bytes(restores.PAGE))
    assert answer("restore", file.path, *backup)["readings_without_sweeps"] > 0
    after = answer("replay", path)
    assert after["agrees"] and after["decisions"] == before["decisions"] and after["sweeps"] < before["sweeps"]


def test_rounds_are_kept_up_to_the_first_that_has_lost_a_reading(file):
    path = file.address.path
    restores.overwrite(path, page_of(path, "measurements", -1), bytes(restores.PAGE))
    answer("restore", file.path)
    rounds, visits, decisions = rows_of(path, schema.rounds, schema.measurements, schema.decisions)
    assert rounds[-1]["round"] == visits[-1]["round"] == decisions[-1]["round"] + 1 > 2
    assert answer("replay", path)["agrees"]


@pytest.mark.parametrize("is_only_copy", [False, True])
def test_a_backup_copied_over_the_database_is_refused_and_its_stale_log_is_saved(file, newest, is_only_copy):
    path, log = file.address.path, files.beside(file.address.path, "-wal")
    back_up(file)
    with Database(file.address, "write") as database:
        Store(database, database.campaign()).add(Event(0.0, 0.0, "info", "late", "only in the log"))
        stale = log.read_bytes()
    shutil.copyfile(newest, path)
    with pytest.raises(InputError, match=r"is a backup.*sunsoak restore"):
        check_before_start(file, simulated=False)
    log.write_bytes(stale)
    if is_only_copy:
        shutil.rmtree(newest.parent)
    assert "restore" in refusal("status", path) and "restore" in refusal("note", path, "hello")
    kept = answer("restore", file.path)["kept"]
    assert Path(f"{kept}-wal").read_bytes() == stale and not log.exists()
    assert "late" in [row["topic"] for row in rows_of(path, schema.events)[0]]
    assert answer("note", path, "it is the rig's own again")


def test_an_older_copy_that_the_system_has_put_back_is_noticed(file, tmp_path):
    yesterday = shutil.copy(file.address.path, tmp_path / "yesterday.db")
    add_note(file, "today")
    shutil.copyfile(yesterday, file.address.path)
    with pytest.raises(InputError, match="out of date"):
        check_before_start(file, simulated=False)
    assert answer("restore", file.path)["statements"] == 1
    assert rows_of(file.address.path, schema.sweeps) == rows_of(yesterday, schema.sweeps)


def test_a_damaged_backup_is_passed_over_and_still_read(file, newest):
    back_up(file)
    before = rows_of(newest, schema.measurements)
    restores.overwrite(newest, 0, bytes(100))
    files.remove(file.address.path)
    assert answer("restore", file.path)["passed_over"] == [str(newest)]
    assert rows_of(file.address.path, schema.measurements) == before


def test_going_back_to_an_older_backup_costs_no_newer_one(file, newest):
    back_up(file)
    fullest = newest.read_bytes()
    files.remove(file.address.path)
    answer("restore", file.path, "--from", Generations(newest).existing()[1])
    check_before_start(file, simulated=False)
    back_up(file)
    assert [path.read_bytes() for path in newest.parent.glob("*.before-restore-*")] == [fullest]


def test_a_synced_copy_serves_as_a_backup(file, newest, postgres):
    before = rows_of(file.address.path, schema.sweeps)
    answer("sync", file.address, postgres)
    files.remove(file.address.path)
    assert "s3cret" not in str(answer("restore", file.path, "--from", postgres))
    assert rows_of(file.address.path, schema.sweeps) == before
    answer("sync", file.address, postgres)
    assert answer("replay", postgres) == answer("replay", file.address)


def test_the_releases_own_backup_can_be_restored(tmp_path):
    released = Path(__file__).parents[2] / "db" / "released" / "format-0001-under-way"
    path, backup = (shutil.copy(f"{released}.db", tmp_path / name) for name in (f"{released.name}.db", "backup.db"))
    restores.overwrite(path, 0, bytes(100))
    answer("restore", shutil.copy(f"{released}.toml", tmp_path), "--from", backup)
    assert rows_of(path, schema.sweeps, schema.readings) == rows_of(backup, schema.sweeps, schema.readings)
    with Database(Address(path)) as database:
        assert database.campaign().first_format == "0001"


def test_a_restore_that_cannot_be_done_changes_nothing(file, newest, finished, tmp_path):
    with database_lock(file):
        assert "in use" in refusal("restore", file.path, code=1)
    restores.overwrite(newest, 0, bytes(100))
    before = files_in(tmp_path)
    assert "--without-backup" in refusal("restore", file.path)
    assert "nothing was restored" in refusal("restore", file.path, "--from", newest)
    assert "no such database" in refusal("restore", file.path, "--from", tmp_path / "typo.db")
    assert files_in(tmp_path) == before


def test_a_run_leaves_the_backup_alone_and_its_advice_works(tmp_path):
    file, backup = campaign(tmp_path, backup={"path": "safe/copy.db"}, **SETTINGS), tmp_path / "safe" / "copy.db"
    simulate_campaign(file, rounds=2)
    before = backup.read_bytes()
    for spoil in (lambda path: restores.overwrite(path, 0, bytes(100)), files.remove):
        spoil(file.address.path)
        assert f"sunsoak restore {file.path}" in refusal("run", file.path, "--simulate")
        assert backup.read_bytes() == before
    answer("restore", file.path)
    status = answer("run", file.path, "--simulate", "--rounds", 1)
    assert status["rounds"] == 3 and not status["alerts"] and status["statements"][-1]["kind"] == "restore"
    assert rows_of(backup, schema.sweeps) == rows_of(file.address.path, schema.sweeps)


def test_a_run_alerts_when_its_folder_is_renamed(tmp_path):
    backup = tmp_path / "safe.db"
    file = campaign(tmp_path / "rig", backup={"path": str(backup), "every": "12h"}, **SETTINGS)

    def rename(state, decision):
        if decision.round == 1:
            file.path.parent.rename(tmp_path / "renamed")

    simulate_campaign(file, 3, rename)
    renamed = tmp_path / "renamed" / "test.db"
    assert "rename it back" in answer("status", renamed)["alerts"][0]["text"] and not file.path.parent.exists()
    assert rows_of(backup, schema.sweeps) == rows_of(renamed, schema.sweeps)


def test_cells_that_were_taken_out_stay_out_when_a_backup_was_copied_over_the_database(tmp_path):
    counts = restores.damage_and_restore(tmp_path, seed=restores.MISHAPS.index(restores.copy_the_backup_over_it))
    assert counts["acts"] and not any(counts[name] for name in restores.MUST_BE_ZERO)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("renames", [1, 2, 3])
@pytest.mark.parametrize("without_backup", [False, True])
def test_a_restore_that_is_killed_between_its_renames_loses_nothing(made, tmp_path, renames, without_backup):
    file = CampaignFile.read(shutil.copytree(made, tmp_path / "rig") / "campaign.toml")
    before, done = rows_of(file.address.path, schema.decisions, schema.sweeps), []

    def counted(rename):
        def then_die(*paths):
            done.append(rename(*paths))
            if len(done) == renames:
                raise Killed

        return then_die

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(os, "rename", counted(os.rename))
        patch.setattr(os, "replace", counted(os.replace))
        restore(file, without_backup=without_backup)
    if not file.address.path.exists():
        with pytest.raises(InputError, match="restore was interrupted"):
            check_before_start(file, simulated=True)
    restore(file, without_backup=without_backup)
    assert rows_of(file.address.path, schema.decisions, schema.sweeps) == before and len(before[0]) == 6
