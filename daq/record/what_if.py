"""Replays a campaign's readings under another plan or failure rule."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from analysis.campaign.lighting import READABLE
from analysis.campaign.plan import SCHEMES, scheme_name
from analysis.errors import InputError
from daq.record.deciding import decide, round_of
from daq.record.record import Record
from daq.record.replay import Rerun, StoredRound, stored_rounds
from daq.record.status import Json, standing, status
from daq.settings.campaign import Settings
from daq.settings.changes import differences, is_harmless
from daq.settings.sections import read_toml, validated
from db.rows import Visit

CHANGEABLE = ("plan.", "failure.", "sweep.efficiency")
NEVER_TAKEN = "its readings end here"


def what_if(record: Record, path: Path) -> Json:
    """The status that the changes would have given, with the "original" beside it."""
    settings, changes = changed_settings(record.settings, path)
    rerun, missing = Rerun.start(settings), []
    zero = zero_age_h = None
    for stored in _from_time_zero(record, settings):
        if zero is None:
            zero, zero_age_h = stored.start, min(v.age_h for v in stored.visits) if stored.start.round else 0.0
        start = replace(stored.start, round=rerun.rounds, time_h=stored.start.time_h - zero.time_h)
        on_test = dict.fromkeys(cell.name for cell in rerun.state.active)
        visits = [visit for visit in stored.visits if visit.cell in on_test]
        round_ = round_of(
            start, visits if settings.rules.imported else _doubled(visits), stored.actions, zero_age_h or 0
        )
        read = {visit.cell for visit in visits} | set(round_.withdraw)
        unread = [] if settings.rules.imported else [name for name in on_test if name not in read]
        missing += [{"name": name, "from_h": start.time_h} for name in unread]
        # A lamp that the campaign itself did not doubt is not doubted here, where no operator could vouch for it.
        trusted = bool(stored.outcome and not stored.outcome.state["held"] and not stored.outcome.decision["lamp"])
        round_ = replace(round_, withdraw=(*round_.withdraw, *unread), accept=round_.accept or trusted)
        rerun.add(decide(rerun.state, round_, settings, start.time_h, 0))
        if rerun.state.finished:
            break
    if zero is None:
        raise InputError(f"{path}: the campaign has no reading at or after time zero")
    original, lacking = status(record), {each["name"] for each in missing}
    cells = [replace(cell, reason=NEVER_TAKEN) if cell.name in lacking else cell for cell in rerun.state.cells]
    found = standing(replace(rerun.state, cells=tuple(cells)), settings, rerun.eventful)
    found |= {"state": "finished" if rerun.state.finished else "running", "rounds": rerun.rounds, "fit": rerun.fit()}
    found |= {
        "time_h": rerun.last.time_h if rerun.last else 0.0,
        "sweeps": original["sweeps"],
        "name": original["name"],
    }
    warnings = _warnings(record, settings, len(missing), rerun.state.finished)
    outcome = record.outcome()
    original |= {"time_h": outcome.time_h} if outcome else {}
    return found | {
        "changes": changes,
        "missing": missing,
        "complete": not warnings,
        "warnings": warnings,
        "original": original,
    }


def changed_settings(old: Settings, path: Path) -> tuple[Settings, list[str]]:
    given, document = read_toml(path), old.document()
    plan = given.get("plan")
    if isinstance(plan, dict):
        document["plan"] = _inherited(document["plan"], plan, old, path)
        document["stress"]["steps"] = []  # they are in the readings already, and may name a failure past the new m
    for key, value in given.items():
        merges = isinstance(value, dict) and isinstance(document.get(key), dict)
        document[key] = document[key] | value if merges else value
    new = validated(Settings, document, path).model_copy(update={"stress": old.stress})
    found = differences(old, new)
    if fixed := [key for key in found if not key.startswith(CHANGEABLE) and not is_harmless(key)]:
        raise InputError(f"{path}: {fixed[0]}: cannot be replayed; change [plan], [failure] or sweep.efficiency")
    return new, [text for key, text in found.items() if key.startswith(CHANGEABLE)]


def _inherited(old_plan: Json, given: Json, old: Settings, path: Path) -> Json:
    """The old plan's keys, as far as the new one takes them."""
    if old.rules.imported:
        return {}
    try:
        scheme = scheme_name(str(given.get("scheme", old.first_plan.scheme)))
    except InputError as error:
        raise InputError(f"{path}: plan: {error}") from None
    kept = {key: value for key, value in old_plan.items() if key in (*SCHEMES[scheme], "seed", "scheme")}
    if isinstance(kept.get("removals"), list) and given.get("failures", kept["failures"]) != kept["failures"]:
        kept["removals"] = "even"
    if "removal_probability" in old_plan and "removals" in SCHEMES[scheme] and "removals" not in given:
        kept["removal_probability"] = old_plan["removal_probability"]
    return kept


def _from_time_zero(record: Record, settings: Settings) -> Iterator[StoredRound]:
    imported, zero_h = settings.rules.imported, settings.failure.time_zero
    usable = (each for each in stored_rounds(record, settings) if each.outcome or imported)
    rounds = (each for each in usable if each.start.time_h >= zero_h - 1e-9 and each.visits)
    # A dense series takes its reference from as many readings as a crossing must last.
    head = list(islice(rounds, settings.failure.confirm_rounds if imported and zero_h else 1))
    if head:
        yield replace(head[0], visits=[visit for each in head for visit in each.visits])
    yield from rounds


def _doubled(visits: list[Visit]) -> list[Visit]:
    """A reading that needed no second measurement then must stand for both now."""
    counts = Counter(visit.cell for visit in visits if visit.status in READABLE)
    return [each for visit in visits for each in [visit] * (2 if counts[visit.cell] == 1 else 1)]


def _warnings(record: Record, settings: Settings, missing: int, finished: bool) -> list[str]:
    warnings = []
    if missing:
        warnings.append(
            f"This needs readings that were never taken: {missing} cells had left the real test by then, "
            "and are censored at their last reading."
        )
        if settings.failure != record.settings.failure:
            warnings.append(
                "Cells that left because they had failed the old rule bias the estimates towards long lives."
            )
    if not finished:
        warnings.append("This needs readings that were never taken: the record ends before this test would have.")
    return warnings
