"""The sample that fit or alt works on, from a table or from stored campaigns."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from analysis.answer.result import Answer
from analysis.errors import InputError
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.stress.law import History, Law
from daq.cli.mixed_stress import lifetime_stress_notes
from daq.cli.series_guard import read_unless_series
from daq.tables.hints import Hints
from db.address import Address, is_database

if TYPE_CHECKING:
    from daq.record.record import Record

SECOND_LAW = {"arrhenius": ("power", "stress"), "power": ("arrhenius", "temperature_k")}


@dataclass(frozen=True)
class Sample:
    """`answer` is set where the source knows more than its lifetimes, as a campaign knows its cells' paths.

    `temperature_unit` is that of a bare number, where the sample has temperatures. `steps` and `histories` are the
    stress that campaigns recorded. `cautions` end the answer's words.
    """

    source: str
    data: Lifetimes
    notes: list[str] = field(default_factory=list)
    law: Law | None = None
    in_kelvin: bool = False
    answer: Answer | None = None
    under_way: bool = False
    temperature_unit: str | None = None
    steps: list[float] = field(default_factory=list)
    histories: list[History] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def under(self, plan_file: Path | None) -> "Sample":
        if plan_file is None:
            return self
        from daq.settings.study import read_plan

        try:
            return replace(self, data=read_plan(plan_file, self.data))
        except InputError as error:
            raise InputError(f"--plan: {error}") from None


def plain_sample(source: str, which: str | None, hints: Hints, lost_as_failed: bool) -> Sample:
    if not is_database(source):
        read = read_unless_series(
            Path(source), hints, False, "--stretched to fit the lifetimes of stretched exponentials"
        )
        mixed = len(read.data.groups) > 1 and any("varies" in note for note in read.notes)
        cautions = lifetime_stress_notes(Path(source), hints) if mixed else []
        return Sample(source, read.data, read.notes, cautions=cautions)
    from daq.record.answer import campaign_answer
    from daq.record.lifetimes import campaign_lifetimes
    from daq.record.record import opened
    from daq.record.refit import VARYING

    with opened(source, which) as record:
        data = campaign_lifetimes(record, lost_as_failed=lost_as_failed)
        notes = [VARYING] if record.settings.stress.steps else []
        # The campaign's own answer is that of status, in which a lost cell has not failed.
        answer = None if lost_as_failed else campaign_answer(record)
        return Sample(record.store.campaign.name, data, notes, answer=answer, under_way=record.state().is_under_way)


def stressed_sample(sources: list[str], names: list[str], hints: Hints, kind: str) -> Sample:
    if all(map(is_database, sources)):
        return _campaigns(sources, names, kind)
    if len(sources) > 1:
        raise InputError("give one table, or any number of campaigns")
    read = read_unless_series(
        Path(sources[0]), hints, kind not in ("group", "step"), "--paths for an accelerated test from such series"
    )
    return Sample(sources[0], read.data, read.notes, temperature_unit=read.temperature_unit)


def _campaigns(sources: list[str], names: list[str], kind: str) -> Sample:
    from daq.record.record import opened
    from daq.record.stressed import joined, stressed

    found, recipes, second, under_way = {}, {}, {}, False
    for address in map(Address.parse, sources):
        for name in names if names and (address.url or len(sources) == 1) else [None]:
            with opened(address, name) as record:
                uid = record.store.campaign.uid
                found[uid] = stressed(record, kind)
                recipes[uid] = _recipes(record, found[uid].data)
                second[uid] = mean_stress(record, SECOND_LAW[kind][0]) if kind in SECOND_LAW else None
                under_way |= record.state().is_under_way
    campaigns = list(found.values())
    if kind == "step" and len(campaigns) > 1:
        raise InputError("--law step takes one campaign; --law arrhenius or power joins several, steps and all")
    data, histories = joined(campaigns, kind)
    groups = np.concatenate(list(recipes.values()))
    if kind != "group" and np.unique(groups).size > 1:
        data = replace(data, group=groups)
    if kind in SECOND_LAW and None not in second.values():
        levels = np.repeat(np.array(list(second.values()), dtype=float), [each.data.lower.size for each in campaigns])
        data = replace(data, covariates=data.covariates | {SECOND_LAW[kind][1]: levels})
    source = ", ".join(campaign.name for campaign in campaigns)
    return Sample(
        source, data, under_way=under_way, temperature_unit="C", steps=campaigns[0].steps, histories=histories
    )


def _recipes(record: "Record", data: Lifetimes) -> np.ndarray:
    """A campaign of one recipe has no groups of its own, but its name matters beside other campaigns."""
    if data.group is not None:
        return data.group
    return np.full(data.lower.size, next(iter(record.settings.cells.values())).group or "ungrouped")


def mean_stress(record: "Record", law: str) -> float | None:
    """The mean over age of the kelvin ("arrhenius") or suns ("power"). None where that was not recorded."""
    from daq.record.stressed import stressed

    try:
        other = stressed(record, law)
    except InputError:
        return None
    if other.history is None:
        return None
    starts = other.history.starts
    spans = np.diff(starts, append=max(latest_time(other.data), starts[-1] + 1e-6))
    return float(np.average(other.history.values, weights=spans))
