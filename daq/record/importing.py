"""Makes a campaign of another rig's readings, and judges it by the same rule."""

import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from analysis.campaign.acts import Acts
from analysis.errors import InputError
from daq.record.cells import cells_of
from daq.record.evidence import visits_of
from daq.record.record import SOFTWARE, Record
from daq.record.refit import refit
from daq.record.rerun import run_plan
from daq.record.state import CampaignState
from daq.record.versions import Setup
from daq.rig.assess import assessed
from daq.settings.campaign import Settings
from daq.settings.sections import LONGEST_NAME, validated
from daq.tables.readings import Reading
from db.address import Address
from db.database import Database, first_write
from db.rows import Action, Refit, RoundStart, SettingsVersion, Visit
from db.store import Store

MAX_CELLS = 2000
DATED_FROM_S = 1e8
TABLE_FIGURES = ("voc_v", "jsc_ma_cm2", "ff")
STATED = ("group", "substrate", "batch")  # the attributes that have keys of their own in a campaign's settings
Aged = tuple[float, Reading]


def import_readings(address: Address, name: str | None, readings: list[Reading], failure: dict[str, Any]) -> int:
    """Returns how many readings were new. `failure` holds the keys of that section which the user has set."""
    with first_write(address) as database:
        return _into(database, address, name, readings, failure)


def _into(
    database: Database, address: Address, name: str | None, readings: list[Reading], failure: dict[str, Any]
) -> int:
    every = database.campaigns()
    if name is None and not address.path:
        raise InputError("an import into a server's database needs a --name")
    known = [campaign for campaign in every if name in (None, campaign.name)]
    notes: list[Action] = []
    if any(campaign.origin != "imported" for campaign in (every if address.path else known)):
        raise InputError(f"{address} holds a campaign that was run, not imported; import into a new database")
    record = Record(Store(database, database.campaign(name))) if known else None
    old = _stored(record) if record else []
    readings = _merged(old, readings)
    if record:
        notes, name = record.store.all(Action), record.store.campaign.name
        rule = record.settings.failure.model_dump(include={"level", "reference", "min_initial"})
        if len(readings) == len(old) and rule | failure == rule:
            return 0
        failure = rule | failure
        record.store.discard()
    name = name or Path(str(address)).stem
    store = Store.create(database, name, "imported")
    store.add(*notes)
    _write(store, readings, failure)
    return len(readings) - len(old)


def _stored(record: Record) -> list[Reading]:
    """The readings of an earlier import."""
    attributes = {cell.name: cell.attributes for cell in cells_of(record.state())}
    readings = []
    for visit, sweeps in record.store.swept():
        dated = visit.utc_s > DATED_FROM_S + 3600 * visit.age_h
        figures = {name: getattr(visit, name) for name in TABLE_FIGURES}
        reading = Reading(
            cell=visit.cell,
            hours=visit.utc_s / 3600 if dated else visit.age_h,
            dated=dated,
            efficiency=None if sweeps else visit.efficiency,
            sweeps=tuple(sweeps),
            area_cm2=visit.area_cm2,
            irradiance_mw_cm2=visit.irradiance_mw_cm2,
            attributes={name: value for name, value in attributes[visit.cell].items() if name != "channel"},
            figures={name: value for name, value in figures.items() if value is not None},
        )
        readings.append(reading)
    return readings


def _merged(old: list[Reading], new: list[Reading]) -> list[Reading]:
    known: dict[tuple[str, int], Reading] = {}
    for reading in (*old, *new):
        earlier = known.setdefault((reading.cell, round(3.6e6 * reading.hours)), reading)
        if earlier is not reading and not reading.repeats(earlier):
            when = "one timestamp" if reading.dated else f"{reading.hours:g} h"
            raise InputError(f"duplicate timestamp: {reading.cell} has two different readings at {when}")
    if len({reading.dated for reading in known.values()}) > 1:
        raise InputError("some readings have timestamps and others elapsed times; import them as separate campaigns")
    return list(known.values())


def _write(store: Store, readings: list[Reading], failure: dict[str, Any]) -> None:
    by_cell = _aged(readings)
    if not 0 < len(by_cell) <= MAX_CELLS:
        raise InputError(f"an import takes 1 to {MAX_CELLS:,} devices, and these files hold {len(by_cell):,}")
    rounds = _rounds(by_cell)
    settings = _settings(store.campaign.name, by_cell, rounds[-1][0][0], failure)
    starts, swept = [], []
    for number, members in enumerate(rounds):
        starts.append(RoundStart(number, number, members[0][0], _utc_s(*members[0])))
        visits = _visits(number, members, settings)
        swept += [(visit, list(each.sweeps)) for visit, (_, each) in zip(visits, members, strict=True)]
    setup = Setup.first(settings)
    state = CampaignState(setup, visits_of([visit for visit, _ in swept], setup), tuple(store.all(Action)), Acts())
    if all(cell.reference is None for cell in state.verdicts.cells):
        raise InputError("no device in these files starts with an efficiency above zero")
    state, outcomes = run_plan(state, starts, to_the_last_round=True)
    store.add(SettingsVersion(time.time(), SOFTWARE, settings.document()))
    store.add(*starts)
    store.add_visits(swept)
    store.add(*outcomes)
    store.add(Refit(starts[-1].round, refit(state)))


def _visits(round_: int, members: list[Aged], settings: Settings) -> list[Visit]:
    visits = []
    repeats: Counter[str] = Counter()
    for age_h, each in members:
        figures: dict[str, Any] = dict(each.figures)
        visit = Visit(
            round=round_,
            cell=each.cell,
            repeat=repeats[each.cell],
            purpose="scan",
            utc_s=_utc_s(age_h, each),
            time_h=age_h,
            end_h=age_h,
            age_h=age_h,
            area_cm2=each.area_cm2,
            irradiance_mw_cm2=each.irradiance_mw_cm2,
            status="ok",
            efficiency=each.efficiency,
            **figures,
        )
        visits.append(assessed(visit, list(each.sweeps), settings))
        repeats[each.cell] += 1
    return visits


def _aged(readings: list[Reading]) -> dict[str, list[Aged]]:
    by_cell = defaultdict(list)
    for reading in readings:
        by_cell[reading.cell].append(reading)
    aged = {}
    for name, own in by_cell.items():
        own.sort(key=lambda reading: reading.hours)
        aged[name] = [(reading.hours - own[0].hours * reading.dated, reading) for reading in own]
    return aged


def _rounds(by_cell: dict[str, list[Aged]]) -> list[list[Aged]]:
    """Readings of different cells at about one time make a round."""
    steps = [float(np.median(np.diff([age for age, _ in own]))) for own in by_cell.values() if len(own) > 1]
    near_h = min(steps, default=0.0) / 4
    rounds: list[list[Aged]] = []
    seen: set[str] = set()
    for age_h, reading in sorted((each for own in by_cell.values() for each in own), key=lambda each: each[0]):
        if not rounds or reading.cell in seen or age_h - rounds[-1][0][0] > near_h:
            rounds.append([])
            seen.clear()
        rounds[-1].append((age_h, reading))
        seen.add(reading.cell)
    return rounds


def _settings(name: str, by_cell: dict[str, list[Aged]], last_h: float, failure: dict[str, Any]) -> Settings:
    firsts = enumerate((own[0][1] for own in by_cell.values()), 1)
    channels = [_device(str(number), first) for number, first in firsts]
    plan = {"scheme": "type1", "ideal_time": f"{last_h!r}h"} if last_h else {}
    document = {"name": name, "devices": {"channels": channels}, "plan": plan, "failure": failure}
    return validated(Settings, document, "the import")


def _device(channel: str, first: Reading) -> dict[str, Any]:
    stated = {name: value for name, value in first.attributes.items() if name in STATED}
    others = {
        name[:LONGEST_NAME]: value[:LONGEST_NAME] for name, value in first.attributes.items() if name not in STATED
    }
    return {"channel": channel, "name": first.cell, "area_cm2": first.area_cm2, "attributes": others, **stated}


def _utc_s(age_h: float, reading: Reading) -> float:
    return 3600 * (reading.hours if reading.dated else age_h)
