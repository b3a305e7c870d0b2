"""Loses a campaign's database in every way we can think of, restores it, and runs on to the end.

python -m benchmarks.restores [CAMPAIGNS]
"""

import random
import shutil
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from analysis.errors import InputError
from benchmarks.campaigns import campaign
from daq.live.backups import check_before_start, note_acts
from daq.live.backups.generations import Generations, reading
from daq.live.backups.restoring import restore
from daq.record.record import opened
from daq.record.replay import replay
from daq.record.status import status
from daq.simulation.campaign import simulate_campaign
from db import files, schema
from db.address import Address
from db.database import Database
from db.rows import Action, ActionKind, Outcome, Visit
from db.soundness import first_lacking, verify
from db.store import Store
from db.sync import sync

PAGE = 8192
MUST_BE_ZERO = (
    "good backups lost",
    "acts lost",
    "spoilt databases accepted",
    "replays that disagree",
    "syncs that differ",
)


def delete(path, backup, rng):
    files.remove(path)


def delete_but_for_the_log(path, backup, rng):
    path.unlink()


def empty(path, backup, rng):
    path.write_bytes(b"")


def truncate(path, backup, rng):
    fold_log_in(path)
    path.write_bytes(path.read_bytes()[: rng.randrange(PAGE, path.stat().st_size - PAGE)])


def overwrite_the_header(path, backup, rng):
    fold_log_in(path)
    overwrite(path, 0, rng.randbytes(PAGE))


def overwrite_pages(path, backup, rng):
    fold_log_in(path)
    for page in rng.sample(range(1, path.stat().st_size // PAGE), 3):
        overwrite(path, page * PAGE, rng.choice([bytes(PAGE), rng.randbytes(PAGE)]))


def copy_the_backup_over_it(path, backup, rng):
    shutil.copyfile(backup, path)


def delete_and_damage_the_newest_backup(path, backup, rng):
    files.remove(path)
    if len(Generations(backup).existing()) > 1:
        overwrite(backup, PAGE, bytes(4 * PAGE))


MISHAPS = (
    delete,
    delete_but_for_the_log,
    empty,
    truncate,
    overwrite_the_header,
    overwrite_pages,
    copy_the_backup_over_it,
    delete_and_damage_the_newest_backup,
)


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def fold_log_in(path):
    """A small campaign lives in its -wal file alone, where damage to the database would not reach it."""
    Database(Address(path), "write").close()


def damage_and_restore(folder, seed):
    """One campaign of eight cells. Every count in MUST_BE_ZERO is a failure."""
    rng, counts = random.Random(seed), Counter(restores=1)
    file = campaign(
        folder / "rig",
        devices={"channels": ["101:108"]},
        sweep={"points": 16},
        plan={"scheme": "adaptive", "failures": 3, "removals": [2, 1, 2], "ideal_time": "200h", "seed": seed},
        backup={"path": "safe/test.db", "every": f"{rng.choice([24, 48, 96])}h"},
        simulation={"seed": seed, "t80": [f"{rng.uniform(15, 110):.1f}h" for _ in range(8)]},
    )
    path, generations, lab = file.address.path, Generations.of(file, True), Address(folder / "lab.db")
    actions, withdrawn, readings = run_until_the_power_fails(file, lab, rng.randrange(2, 7), folder / "frozen")

    MISHAPS[seed % len(MISHAPS)](path, generations.newest, rng)
    good = {backup: backup.read_bytes() for backup in generations.existing() if is_sound(backup)}
    try:
        check_before_start(file, simulated=True)
        counts["spoilt databases accepted"] += 1
    except InputError as error:
        counts["refusals that name restore"] += "sunsoak restore" in str(error)
    gap = restore(file).gap
    counts["good backups lost"] += sum(not each.exists() or each.read_bytes() != was for each, was in good.items())
    with opened(file.address) as record:
        counts["readings taken"] += readings
        counts["readings kept"] += record.store.length(schema.measurements)
    counts["withdrawals entered again"] += len(gap.taken_out)

    simulate_campaign(file)
    with opened(file.address) as record, Database(lab, "write") as database:
        store, states = record.store, {device["name"]: device["state"] for device in status(record)["devices"]}
        counts["acts"] += len(actions) + len(withdrawn)
        counts["acts lost"] += len(set(actions) - set(store.all(Action)))
        for cell, time_h in withdrawn.items():
            is_swept_on = any(visit.time_h > time_h + 1 for visit in store.all(Visit, cell=cell))
            counts["acts lost"] += is_swept_on or states[cell] not in ("withdrawn", "failed")
        counts["replays that disagree"] += not replay(record).agrees
        sync(store, database)
        copy = Store(database, database.campaign())
        counts["syncs that differ"] += any(list(store.batches(t)) != list(copy.batches(t)) for t in schema.LOGS)
    for was in good.values():  # they may be gone by now, but only in favour of one that holds all that they did
        (folder / "earlier.db").write_bytes(was)
        with reading(generations.newest) as newest, reading(folder / "earlier.db") as earlier:
            counts["good backups lost"] += first_lacking(newest, earlier) is not None
    return counts


def run_until_the_power_fails(file, lab, rounds, frozen):
    """Leaves the files as they were after a round: with their -wal, and without the backup of an orderly stop."""
    folder, truth = file.path.parent, []

    def after_round(*_):
        with Database(file.address, "write") as database, Database(lab, "create") as target:
            store = Store(database, database.campaign())
            outcomes = store.all(Outcome)
            store.add(Action(time.time(), outcomes[-1].end_h, ActionKind.NOTE.value, text=f"round {len(outcomes)}"))
            note_acts(store)
            sync(store, target)
            withdrawn = {cell: outcome.time_h for outcome in outcomes for cell in outcome.decision["withdrawn"]}
            truth[:] = store.all(Action), withdrawn, store.length(schema.measurements)
        if len(outcomes) == rounds or outcomes[-1].decision["finished"]:
            shutil.copytree(folder, frozen, ignore=shutil.ignore_patterns("*.lock"))

    simulate_campaign(file, rounds, after_round)
    shutil.rmtree(folder)
    frozen.rename(folder)
    return truth


def is_sound(path):
    try:
        with Database(Address(path)) as database:
            verify(database)
    except InputError:
        return False
    return True


def main(campaigns=100):
    counts = Counter()
    for seed in range(campaigns):
        with TemporaryDirectory() as folder:
            found = damage_and_restore(Path(folder), seed)
        if failures := {name: found[name] for name in MUST_BE_ZERO if found[name]}:
            print(f"seed {seed}, {MISHAPS[seed % len(MISHAPS)].__name__}: {failures}")
        counts.update(found)
    for name, count in counts.items():
        print(f"{name}: {count:,}")
    return int(any(counts[name] for name in MUST_BE_ZERO))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
