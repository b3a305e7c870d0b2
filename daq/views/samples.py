"""Each group's lifetimes, with the models that were fitted to them alone. Tables and plots show the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Array, saturating
from analysis.lifetime.families import family_named
from analysis.lifetime.fitting import Fit, fit
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.sample import Lifetimes
from daq.figures.looks import Look, looks_of
from daq.views.blocks import Block, Grid, Heading, Json, Remark, figure_of
from daq.views.fits import TITLES, parameters_in_words
from daq.views.groups import EVERY_CELL

# PHC is always shown, and each of the others has a probability plot.
PLOTTED_MODELS = ("phc", "weibull", "lognormal")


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
    """`fits` are those of the whole sample. Where it has several groups, each gets fits of its own instead."""
    if len(data.groups) < 2:
        return [_sample(data, [each for each in fits if each.params], answer, looks)]
    names = [name for name in PLOTTED_MODELS if any(each.name == name for each in fits)] or [fits[0].name]
    looks, found = looks or looks_of(data.groups), []
    for part in _parts(data):
        own = [fit(part, name) for name in names]
        found.append(_sample(part, [each for each in own if each.params], answer, looks))
    return found


def stored_samples(data: Lifetimes, summary: Json | None, answer: Json, looks: dict[str, Look]) -> list[GroupSample]:
    """With the models of a stored fit. That pools all cells, so several groups are shown without it."""
    if len(data.groups) > 1:
        return [_sample(part, [], answer, looks) for part in _parts(data)]
    models = [
        StoredModel(each["name"], each["params"]) for each in (summary or {"models": []})["models"] if each["params"]
    ]
    return [_sample(data, models, answer, looks)]


def sample_blocks(samples: Sequence[GroupSample]) -> list[Block]:
    fits = [(sample, model) for sample in samples for model in sample.models if isinstance(model, Fit)]
    if len(samples) < 2 or not fits:
        return []
    rows = [
        [
            sample.name,
            TITLES.get(model.name, model.name),
            parameters_in_words(model.params or {}),
            f"{model.aic:.2f}",
            figure_of(model.quantile(0.5)),
        ]
        for sample, model in fits
    ]
    header = ["group", "model", "parameters", "AIC", f"median ({samples[0].data.unit})"]
    return [
        Heading("Each group alone"),
        Remark("These are the fitted curves in the plots."),
        Grid(header, rows, [sample.look.colour for sample, _ in fits]),
    ]


def _parts(data: Lifetimes) -> list[Lifetimes]:
    return [data.take(np.asarray(data.group == name)) for name in data.groups]


def _sample(
    data: Lifetimes, models: Sequence[Fit | StoredModel], answer: Json, looks: dict[str, Look] | None
) -> GroupSample:
    answers = answer["groups"]
    if data.groups:
        answers = [each for each in answers if each["name"] == data.groups[0] or len(answers) == 1]
    own = answers[0] if answers else {"name": None, "median": None}
    name = next(iter(data.groups), own["name"] or EVERY_CELL)
    return GroupSample(name, (looks or {}).get(name, Look()), data, models, own["median"])
