"""Each group's lifetimes, with the models that were fitted to them alone. Tables and plots show the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array, saturating
from analysis.lifetime.families import family_named
from analysis.lifetime.fitting import Fit
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.sample import Lifetimes
from daq.report.blocks import Json
from daq.report.looks import Look, looks_of
from daq.report.text.groups import EVERY_CELL


@dataclass(frozen=True)
class StoredModel:
    """The curves of a model whose parameters are known already."""

    name: str
    params: dict[str, float]

    @saturating
    def survival(self, time: ArrayLike) -> Array:
        return np.exp(-self._quantities.cumulative_hazard(self._theta, np.asarray(time, dtype=float)))

    @saturating
    def hazard(self, time: ArrayLike) -> Array:
        return np.exp(self._quantities.log_hazard(self._theta, np.asarray(time, dtype=float)))

    @property
    def _quantities(self) -> Quantities:
        return Quantities(Model(family_named(self.name)()))

    @property
    def _theta(self) -> Array:
        return np.array(self._quantities.model.family.coordinates(self.params))


@dataclass(frozen=True)
class GroupSample:
    """`models` are those that have an estimate; the first gets a band. `median` is the answer's, if it has one."""

    name: str
    look: Look
    data: Lifetimes
    models: Sequence[Fit | StoredModel]
    median: Json | None


def fitted_samples(
    data: Lifetimes, fits: Sequence[Fit], answer: Json, looks: dict[str, Look] | None = None
) -> list[GroupSample]:
    """Where the sample has several groups, `fits` are those of each group alone."""
    looks = looks or looks_of(data.groups)
    return [
        _sample(part, [each for each in fits if each.params and each.data.groups == part.groups], answer, looks)
        for part in parts_of(data)
    ]


def stored_samples(data: Lifetimes, summary: Json | None, answer: Json, looks: dict[str, Look]) -> list[GroupSample]:
    """With the models of a stored fit. That pools all cells, so several groups are shown without it."""
    stored = summary["models"] if summary and len(data.groups) < 2 else []
    models = [StoredModel(each["name"], each["params"]) for each in stored if each["params"]]
    return [_sample(part, models, answer, looks) for part in parts_of(data)]


def parts_of(data: Lifetimes) -> list[Lifetimes]:
    return [data.take(np.asarray(data.group == name)) for name in data.groups] or [data]


def _sample(data: Lifetimes, models: Sequence[Fit | StoredModel], answer: Json, looks: dict[str, Look]) -> GroupSample:
    answers = answer["groups"]
    if data.groups:
        answers = [each for each in answers if each["name"] == data.groups[0] or len(answers) == 1]
    own = answers[0] if answers else {"name": None, "median": None}
    name = next(iter(data.groups), own["name"] or EVERY_CELL)
    return GroupSample(name, looks.get(name, Look()), data, models, own["median"])
