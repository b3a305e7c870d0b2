"""The cells of a result by group, each group with its look. Tables and plots show the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.answer.result import GroupAnswer
from analysis.dataset import Cell
from analysis.estimate import Estimate
from analysis.lifetime.sample import Lifetimes
from analysis.models import ModelFit
from analysis.result import Result
from daq.report.looks import Look, look_at

EVERY_CELL = "all cells"


@dataclass(frozen=True)
class Group:
    """It has no `answer` before one of its cells has been read."""

    name: str
    look: Look
    cells: Sequence[Cell]
    answer: GroupAnswer | None

    @property
    def measured(self) -> list[Cell]:
        """The cells that count, and have readings."""
        return [cell for cell in self.cells if cell.has_lifetime and cell.course]

    @property
    def retained_at_h(self) -> float | None:
        return self.answer.retained.age_h if self.answer and self.answer.retained else None


@dataclass(frozen=True)
class GroupSample:
    """A group's lifetimes, and those of its own `models` that have an estimate. The first of them gets a band."""

    name: str
    look: Look
    data: Lifetimes
    models: Sequence[ModelFit]
    median: Estimate | None


def groups_of(result: Result) -> list[Group]:
    """Looks follow the order of the cells, so that a group keeps its own whatever happens to the others."""
    answers = {each.name: each for each in result.answer.groups}
    members = result.cells.groups
    if len(members) == len(answers) == 1:
        answers = dict.fromkeys(members, result.answer.groups[0])
    return [
        Group(name or EVERY_CELL, look_at(place), cells, answers.get(name))
        for place, (name, cells) in enumerate(members.items())
    ]


def by_source(groups: Sequence[Group]) -> list[Group]:
    """A group that is in several sources as one for each, so that they can be laid over each other.

    The parts keep the group's answer. Among several groups they keep its colour too, and the dash tells the source.
    """
    sources = list(dict.fromkeys(cell.attributes.get("source") for group in groups for cell in group.cells))
    found = []
    for group in groups:
        parts = {
            source: [cell for cell in group.cells if cell.attributes.get("source") == source] for source in sources
        }
        if sum(map(bool, parts.values())) == 1:
            found.append(group)
            continue
        for place, (source, cells) in enumerate(parts.items()):
            look = replace(look_at(place), colour=group.look.colour) if len(groups) > 1 else look_at(place)
            found += [replace(group, name=f"{group.name}, {source}", look=look, cells=cells)] if cells else []
    return found


def pools_sources(result: Result) -> bool:
    """Whether some group has cells of several sources."""
    return any(len({cell.attributes.get("source") for cell in cells}) > 1 for cells in result.cells.groups.values())


def looks_by_group(result: Result) -> dict[str, Look]:
    return {group.name: group.look for group in groups_of(result)}


def samples_of(result: Result) -> list[GroupSample]:
    """Empty until some cell has lived for a while."""
    data, fits, groups = result.lifetimes, result.fits, {group.name: group for group in groups_of(result)}
    if data is None:
        return []
    if len(data.groups) > 1:
        parts, own_fits = data.by_group(), dict(fits.by_group) if fits else {}
    else:
        name = result.cells.group_of(result.cells.counted[0]) or EVERY_CELL
        parts, own_fits = {name: data}, {name: fits} if fits else {}
    samples = []
    for name, part in parts.items():
        models = [model for model in own_fits[name].models if model.params] if name in own_fits else []
        answer = groups[name].answer
        samples.append(GroupSample(name, groups[name].look, part, models, answer.median if answer else None))
    return samples


def thinned(cell: Cell, most: int) -> Cell:
    """With evenly spread readings, for a plot. Odd readings and those around a crossing stay."""
    readings = cell.readings
    if not readings or len(readings) <= most:
        return cell

    def spread(places: np.ndarray) -> np.ndarray:
        return places[np.linspace(0, places.size - 1, min(most, places.size)).round().astype(int)]

    kept = np.isin(readings.age_h, [cell.lower_h, cell.upper_h or cell.lower_h])
    kept[spread(np.arange(len(readings)))] = True
    kept[spread(np.flatnonzero(readings.flag != ""))] = True
    return replace(cell, readings=readings.take(kept))
