"""Probability plots, on which the failures of a fitting model lie along its line."""

from collections.abc import Sequence

import numpy as np

from analysis.arrays import Array
from daq.report.figures.geometry import log_axis
from daq.report.figures.survival import thinned_steps
from daq.report.looks import INK, Look, look_at
from daq.report.plot import Axis, Line, Plot, Points, Scale
from daq.report.text.fits import TITLES
from daq.report.text.samples import GroupSample

PAPERS = {"weibull": Scale.WEIBULL, "lognormal": Scale.NORMAL}
LINE_POINTS = 60
MANY_AT_ONCE = 4.5  # failures between two inspections; the estimate's counts are not quite whole


def probability_plots(samples: Sequence[GroupSample]) -> list[Plot]:
    """None before the first failure, or for one cell."""
    failed = [(sample, *_positions(sample)) for sample in samples if sample.data.failures and sample.data.n > 1]
    if not failed:
        return []
    alone = len(samples) == 1
    found = [_on_paper(model, failed, alone) for model in PAPERS]
    return [*found, _fitted_against_observed(*failed[0])] if alone and samples[0].models else found


def _positions(sample: GroupSample) -> tuple[Array, Array]:
    """Ages, and the percentage that had failed by each."""
    steps = thinned_steps(sample.data)
    before, cells = np.append(1.0, steps.survival[:-1]), sample.data.n
    # An inspection that found many failures gives the share that had failed by then. The step to zero is the
    # exception, which no such axis can show.
    counted = (
        (cells * (before - steps.survival) >= MANY_AT_ONCE) & (steps.lower < steps.upper) & (steps.survival > 1e-6)
    )
    # Benard's (i − 0.3)/(n + 0.4), with the rank i read from the middle of the step, which allows for censoring.
    median_rank = (cells * (1 - (before + steps.survival) / 2) + 0.2) / (cells + 0.4)
    ages = np.where(counted, steps.upper, (steps.lower + steps.upper) / 2)
    falls = before - steps.survival > 1e-6
    return ages[falls], 100 * np.where(counted, 1 - steps.survival, median_rank)[falls]


def _on_paper(name: str, failed: list[tuple[GroupSample, Array, Array]], alone: bool) -> Plot:
    unit, title = failed[0][0].data.unit, TITLES.get(name, name)
    x = log_axis(f"age ({unit})", f"age_{unit}", np.concatenate([ages for _, ages, _ in failed]))
    earliest, latest = x.limits or (1.0, 1.0)
    times = np.geomspace(earliest, latest, LINE_POINTS)
    series: list[Line | Points] = []
    for sample, ages, percent in failed:
        label, look = ("observed", Look(INK)) if alone else (sample.name, sample.look)
        series.append(Points(label, ages, percent, look, group=sample.name))
        for place, model in enumerate(sample.models):
            fitted, own = 100 * (1 - model.survival(times)), TITLES.get(model.name, model.name)
            if alone and (model.name in (name, "phc") or place == 0):
                series.append(Line(own, times, fitted, look_at(len(series) - 1), group=sample.name))
            elif model.name == name:
                series.append(Line(f"{sample.name}, {own}", times, fitted, look, group=sample.name))
    seen = np.concatenate([percent for _, _, percent in failed])
    limits = min(seen.min() / 2, 4.0), max(100 - (100 - seen.max()) / 2, 55.0)
    y = Axis("failed (%)", "failed_percent", PAPERS[name], limits)
    caption = f"Lifetimes with a {title} distribution lie on a straight line. Lines are maximum-likelihood fits."
    caption += " Points are median ranks or, where an inspection found five failures or more, the share failed by then."
    return Plot(f"probability_{name}", f"{name.title()} probability plot", x, y, series, caption=caption)


def _fitted_against_observed(sample: GroupSample, ages: Array, percent: Array) -> Plot:
    series = [Line("perfect fit", [0, 100], [0, 100], Look(INK), thin=True)]
    for place, model in enumerate(sample.models):
        series.append(
            Line(TITLES.get(model.name, model.name), percent, 100 * (1 - model.survival(ages)), look_at(place))
        )
    x, y = Axis("failed, observed (%)", "observed_percent"), Axis("failed, fitted (%)", "fitted_percent")
    return Plot("probability_pp", "P–P plot", x, y, series, wide=True)
