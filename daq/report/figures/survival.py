"""Survival and hazard against age, and probability plots, on which a fitting model's failures lie along its line."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import Array
from analysis.lifetime.nonparametric import SurvivalSteps, nonparametric
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.models import Fits, ModelFit
from daq.report.figures.geometry import log_axis
from daq.report.groups import GroupSample
from daq.report.looks import INK, Look, Marker, look_at
from daq.report.plot import Axis, Line, Plot, Points, Scale, ends_of
from daq.report.text.fits import TITLES

CURVE_POINTS = 96
BAND_EVERY = 6  # each point of a band costs a profile of the likelihood
MOST_STEPS = 1000
MOST_MODELS = 3
FARTHEST = 1.5  # times the length of the test: a median beyond that would squeeze the data into a corner
MARGIN = 1.05
PAPERS = {"weibull": Scale.WEIBULL, "lognormal": Scale.NORMAL}
LINE_POINTS = 60
MANY_AT_ONCE = 4.5  # failures between two inspections; the estimate's counts are not quite whole


def sample_plots(samples: Sequence[GroupSample]) -> list[Plot]:
    return [survival_plot(samples), *hazard_plots(samples), *probability_plots(samples)] if samples else []


def survival_plot(samples: Sequence[GroupSample]) -> Plot:
    unit, tested = samples[0].data.unit, max(latest_time(sample.data) for sample in samples)
    series: list[Line | Points] = []
    for sample in samples:
        series += _observed(sample, alone=len(samples) == 1)
        series += [_survival_curve(*each) for each in _curves(sample, alone=len(samples) == 1)]
    limited = [(s, s.median) for s in samples if s.median and (s.median.lower or s.median.upper)]
    medians = [(sample, median) for sample, median in limited if 0 < (median.value or 0) < FARTHEST * tested]
    for sample, median in medians:
        lower, upper = ends_of([median])
        look = Look(INK if len(samples) == 1 else sample.look.colour, marker=Marker.DIAMOND)
        series.append(
            Points("median, 95 %", [median.value], [50], look, x_lower=lower, x_upper=upper, group=sample.name)
        )
    reach = [min(median.upper or np.inf, FARTHEST * tested) for _, median in medians]
    caption = "Steps are the Kaplan–Meier or Turnbull estimate; they slope where the data do not say when cells failed."
    caption += " Crosses mark where cells were last seen working."
    if len(samples) > 1 and (fitted := [TITLES.get(s.models[0].name, s.models[0].name) for s in samples if s.models]):
        caption += f" Thin lines are each group's best model ({', '.join(dict.fromkeys(fitted))})."
    if any(isinstance(each, Line) and each.lower is not None for each in series):
        caption += " Bands are 95 % profile-likelihood intervals."
    x = _age_axis(unit, MARGIN * max([tested, *reach]))
    y = Axis("surviving (%)", "surviving_percent", limits=(0, 103))
    return Plot("survival", "Survival", x, y, series, caption=caption, wide=len(samples) > 2)


def hazard_plots(samples: Sequence[GroupSample]) -> list[Plot]:
    """The bands of several groups would hide each other."""
    alone = len(samples) == 1
    curves = [
        _hazard_curve(model, line, banded and alone)
        for sample in samples
        for model, line, banded in _curves(sample, alone)
    ]
    return [_hazard_plot(curves, samples[0].data.unit)] if curves else []


def plots_in_use(in_use: Fits, whose: str = "") -> list[Plot]:
    """Survival and hazard at a stress that need not have been tested, so without data. `whose` ends the captions."""
    fits = [each for each in in_use.models if each.params][:MOST_MODELS]
    if not (fits and fits[0].fit and np.isfinite(end := fits[0].fit.quantile(0.95))):
        return []
    unit, times = in_use.unit, _times(end)
    curves = [
        (model, Line(TITLES.get(model.name, model.name), times, (), look_at(n)), n == 0) for n, model in enumerate(fits)
    ]
    y = Axis("surviving (%)", "surviving_percent", limits=(0, 103))
    series = [_survival_curve(*each) for each in curves]
    caption = "The band is a 95 % profile-likelihood interval."
    survival = Plot("survival", "Survival in use", _age_axis(unit, end), y, series, caption=caption)
    plots = survival, _hazard_plot([_hazard_curve(*each) for each in curves], unit)
    return [replace(plot, caption=f"{plot.caption} {whose}".strip()) for plot in plots]


def thinned_steps(data: Lifetimes) -> SurvivalSteps:
    steps = nonparametric(data)
    kept = np.unique(np.linspace(0, steps.upper.size - 1, min(MOST_STEPS, steps.upper.size)).round().astype(int))
    return SurvivalSteps(steps.method, steps.lower[kept], steps.upper[kept], steps.survival[kept])


def _observed(sample: GroupSample, alone: bool) -> list[Line | Points]:
    data, look = sample.data, Look(INK) if alone else sample.look
    steps = thinned_steps(data)
    ages = np.array([0.0, *np.column_stack([steps.lower, steps.upper]).ravel(), latest_time(data)])
    percent = 100 * np.repeat(np.append(1.0, steps.survival), 2)
    left = np.unique(data.lower[(data.upper == np.inf) & (data.weight > 0)])
    left = left[:: 1 + left.size // MOST_STEPS]
    crosses = replace(look, marker=Marker.PLUS)
    return [
        Line("observed" if alone else sample.name, ages, percent, look, group=sample.name),
        Points("last seen", left, np.interp(left, ages, percent), crosses, group=sample.name, in_legend=False),
    ]


def _curves(sample: GroupSample, alone: bool) -> list[tuple[ModelFit, Line, bool]]:
    """Each model to draw, with its line but for the values, and whether it gets a band."""
    if sample.data.n <= 1:  # one cell says nothing of a distribution
        return []
    times, found = _times(MARGIN * latest_time(sample.data)), []
    # PHC is always among them.
    models = sorted(sample.models[1:], key=lambda model: model.name != "phc")
    for place, model in enumerate([*sample.models[:1], *models][: MOST_MODELS if alone else 1]):
        title = TITLES.get(model.name, model.name)
        if alone:
            line = Line(title, times, (), look_at(place), group=sample.name)
        else:
            line = Line(f"{sample.name}, {title}", times, (), sample.look, group=sample.name, thin=True)
            line = replace(line, in_legend=False)
        # A few substrates leave a band so wide that it would hide the plot. The median's bar shows their scatter.
        found.append((model, line, place == 0 and not sample.data.clustered))
    return found


def _survival_curve(model: ModelFit, line: Line, banded: bool) -> Line:
    times = np.asarray(line.x, dtype=float)
    line = replace(line, y=100 * model.survival(times))
    if not (banded and model.fit):
        return line
    lower, upper = _band(model, "survival", times)
    return replace(line, lower=100 * lower, upper=100 * upper)


def _hazard_curve(model: ModelFit, line: Line, banded: bool) -> Line:
    times = np.asarray(line.x, dtype=float)
    line = replace(line, y=model.hazard(times), thin=False, in_legend=True)
    if not (banded and model.fit):
        return line
    lower, upper = _band(model, "hazard", times)
    return replace(line, lower=lower, upper=upper)


def _band(model: ModelFit, quantity: str, times: Array) -> tuple[Array, Array]:
    """The bounds at every few times, and NaN between."""
    places = np.unique([*range(BAND_EVERY - 1, times.size, BAND_EVERY), times.size - 1])
    lower, upper = np.full((2, times.size), np.nan)
    lower[places], upper[places] = ends_of(model.band(quantity, times[places]))
    return lower, upper


def _hazard_plot(curves: list[Line], unit: str) -> Plot:
    # A band may be many times as high as its curve, and a falling hazard is infinite at zero.
    later = np.concatenate([np.asarray(curve.y, dtype=float)[BAND_EVERY:] for curve in curves])
    top = 2 * later[np.isfinite(later)].max(initial=1e-12)
    x = _age_axis(unit, max(curve.x[-1] or 0 for curve in curves))
    y = Axis(f"hazard (1/{unit})", f"hazard_per_{unit}", limits=(0, top))
    return Plot("hazard", "Hazard", x, y, curves, caption="The rate at which working cells fail, as fitted.")


def _age_axis(unit: str, end: float) -> Axis:
    return Axis(f"age ({unit})", f"age_{unit}", limits=(0, end or 1.0))


def _times(end: float) -> Array:
    return np.linspace(0, end, CURVE_POINTS + 1)[1:]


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
                series.append(Line(f"{sample.name}, {own}", times, fitted, look, group=sample.name, in_legend=False))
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
