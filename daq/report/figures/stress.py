"""Life against stress, from an accelerated test."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from analysis.answer.result import Answer
from analysis.estimate import Estimate
from analysis.models import Fits
from analysis.result import Result
from analysis.stress.fitting import row_stresses, with_use_of
from analysis.stress.law import ZERO_C_K
from daq.report.figures.geometry import group_axis, log_axis
from daq.report.groups import Group, groups_of, looks_by_group
from daq.report.looks import BLUE, INK, RED, Look, Marker, look_at
from daq.report.plot import Axis, Line, Plot, Points, ends_of
from daq.report.text.answer import has_median
from daq.report.text.fits import title

CLOSEST_LABELS = 0.05  # of the axis
Level = tuple[float, Estimate]  # a stress, and the estimate of the median life under it


def stress_plots(result: Result) -> list[Plot]:
    """Life against the stress of an accelerated test."""
    if result.paths:
        return _from_paths(result)
    if not result.fits:
        return []
    if result.options.law and result.options.law.kind == "group" and len(result.answer.groups) > 1:
        lives = [(group.name, group.answer.median) for group in groups_of(result) if has_median(group.answer)]
        return [_by_condition(lives, result.answer.unit)] if lives else []
    return (_of_groups(result) if len(result.answer.groups) > 1 else []) or _of_best_model(result.fits, result.answer)


def _of_best_model(fits: Fits, answer: Answer) -> list[Plot]:
    """The line is that of the best model with a scale of time. PHC has none, so its law is no law of life."""
    models = [each for each in fits.models if each.life("median")]
    model = min(models, key=lambda each: each.name == "phc", default=None)
    if not (model and model.stress and (median := model.life("median"))):
        return []
    fitted = {level: median / each.value for level, each in model.stress.acceleration_factors.items() if each.value}
    use = model.stress.use
    if not fitted:
        return []
    if use is None:
        lives = {"reference": median} | {str(name): life for name, life in fitted.items()}
        return [_by_condition([(name, Estimate(life, None, None)) for name, life in lives.items()], fits.unit)]
    # Only tests at constant stresses have levels. Each of them is fitted alone.
    levels = [(each.stress, each.median) for each in model.stress.levels or ()]
    draw = arrhenius_plot if fits.stress_unit == "K" else power_plot
    line = [*((float(level), life) for level, life in fitted.items()), (use, median)]
    # The answer allows for not knowing the model. Its first group is the one that the line holds for.
    return [draw(levels, (use, answer.groups[0].median), fits.unit, line, f"{title(model)} fit")]


def _from_paths(result: Result) -> list[Plot]:
    """One plot for each group."""
    law, plots = result.options.law, []
    if not (result.paths and law and law.use):
        return []
    for group in (group for group in result.answer.groups if group.median.value):
        own = [batch for batch in result.paths.batches if batch.group == group.name]
        tested = [(batch.stress, batch.median) for batch in own if batch.median.value]
        fitted = [(batch.stress, batch.fitted_h) for batch in own if batch.fitted_h]
        draw = arrhenius_plot if law.kind == "arrhenius" else power_plot
        plot = draw(tested, (law.use, group.median), "h", fitted, "fit")
        plots.append(replace(plot, title=f"{plot.title}: {group.name}") if group.name else plot)
    return plots


def arrhenius_plot(
    tested: Sequence[Level],
    use: Level | None,
    unit: str = "h",
    fitted: Sequence[tuple[float, float]] = (),
    law: str = "fit",
) -> Plot:
    """Stresses are in kelvin. `fitted` are the law's medians at some stresses, and `law` names their line."""
    return against_temperature(_series(tested, use, fitted, law), unit, _caption("Arrhenius", bool(tested)))


def against_temperature(in_kelvin: Sequence[Line | Points], unit: str, caption: str) -> Plot:
    kelvins = sorted({kelvin or 1 for each in in_kelvin for kelvin in each.x})
    series = [replace(each, x=[1000 / (k or 1) for k in each.x]) for each in in_kelvin]
    coolest, hottest = 1000 / kelvins[0], 1000 / kelvins[-1]
    span = max(coolest - hottest, 0.05)
    # Each temperature is named once, beside the highest of its points. Of two that lie close, the cooler is.
    named = [kelvins[0], *(b for a, b in pairwise(kelvins) if 1000 / a - 1000 / b > CLOSEST_LABELS * span)]
    places = [1000 / kelvin for kelvin in named]
    heights = [
        max(y or 0 for each in series for x, y in zip(each.x, each.y, strict=True) if x == place) for place in places
    ]
    labels = [f"{kelvin - ZERO_C_K:.0f} °C" for kelvin in named]
    series.append(Points("temperature", places, heights, size=0, labels=labels, in_legend=False))
    limits = hottest - 0.25 * span, coolest + 0.08 * span
    x = Axis("1000 / temperature (1/K)", "inverse_temperature_per_kk", limits=limits)
    return Plot("arrhenius", "Arrhenius plot", x, _life_axis(series, unit), series, caption=caption)


def power_plot(tested: Sequence[Level], use: Level, unit: str, fitted: Sequence[tuple[float, float]], law: str) -> Plot:
    return against_stress(_series(tested, use, fitted, law), unit, _caption("power", bool(tested)))


def against_stress(series: Sequence[Line | Points], unit: str, caption: str) -> Plot:
    x = log_axis("stress", "stress", [stress for each in series for stress in each.x])
    return Plot("life_against_stress", "Life against stress", x, _life_axis(series, unit), series, caption=caption)


def _caption(law: str, has_levels: bool) -> str:
    points = (
        "Each tested point comes from its own cells alone" if has_levels else "Open points are fitted, not measured"
    )
    in_use = "The point in use is the answer's, which allows for other models too, and so may lie off the line"
    return f"The line is the fitted {law} law. {points}. {in_use}. Bars are 95 % intervals."


def _series(
    tested: Sequence[Level], use: Level | None, fitted: Sequence[tuple[float, float]], law: str
) -> list[Line | Points]:
    found: list[Line | Points] = []
    if fitted:
        beyond = use and use[1].value and all(stress != use[0] for stress, _ in fitted)
        stresses, lives = zip(*sorted([*fitted, *([(use[0], use[1].value)] if use and beyond else [])]), strict=True)
        found.append(Line(law, stresses, lives, Look(BLUE)))
    if tested:
        found.append(estimate_points("tested", tested, Look(INK)))
    elif fitted:
        found.append(Points("fitted", stresses, lives, Look(BLUE), hollow=True))
    if use:
        found.append(estimate_points("in use", [use], Look(RED, marker=Marker.DIAMOND)))
    return found


def estimate_points(name: str, levels: Sequence[Level], look: Look) -> Points:
    lower, upper = ends_of([estimate for _, estimate in levels])
    values = [estimate.value for _, estimate in levels]
    return Points(name, [stress for stress, _ in levels], values, look, lower=lower, upper=upper, size=1.2)


def _by_condition(lives: list[tuple[str, Estimate]], unit: str) -> Plot:
    groups = [Group(name, look_at(place), (), None) for place, (name, _) in enumerate(lives)]
    series = []
    for place, (group, (_, life)) in enumerate(zip(groups, lives, strict=True)):
        look = group.look if life.value else replace(group.look, marker=Marker.UP)
        points = estimate_points("median", [(place, replace(life, value=life.value or life.lower))], look)
        series.append(replace(points, size=1.5, group=group.name, hollow=not life.value, in_legend=False))
    x, keys = group_axis(groups)
    caption = "Bars are 95 % intervals. An open triangle is a lower bound."
    return Plot("life_by_condition", "Life by condition", x, _life_axis(series, unit), [*keys, *series], (), caption)


def _life_axis(series: Sequence[Line | Points], unit: str) -> Axis:
    values = [
        value for each in series for part in (each.y, each.lower, each.upper) if part is not None for value in part
    ]
    return log_axis(
        f"median life ({unit})", f"median_life_{unit}", [*values, 1.3 * max(v or 0 for each in series for v in each.y)]
    )


def _of_groups(result: Result) -> list[Plot]:
    """What each level's own cells say, beside the answer's law. None unless each cell had a stress as its level."""
    law, data = result.options.law, result.sample
    if not (law and data) or law.kind not in ("arrhenius", "power") or (use := with_use_of(data, law).use) is None:
        return []
    looks, parts = looks_by_group(result), data.by_group()
    series: list[Line | Points] = []
    measured, drawn_slopes = False, set()
    for group in result.answer.groups:
        name = group.name or ""
        if levels := [(level, each) for level, each in result.tested[name].items() if each.value or each.lower]:
            series += _level_points(name, levels, looks[name])
            measured = True
        slope = group.ea_ev if law.kind == "arrhenius" else group.exponent
        if group.median.value and slope and slope.value is not None:
            stresses = row_stresses(parts[name], law)
            at = np.unique([use, stresses.min(), stresses.max()])
            lives = group.median.value * np.exp(-slope.value * law.covariate(at, use))
            series.append(Line(f"{name}, law", at, lives, looks[name], group=name))
            diamond = replace(looks[name], marker=Marker.DIAMOND)
            series.append(replace(estimate_points(f"{name}, in use", [(use, group.median)], diamond), group=name))
            drawn_slopes.add(slope.value)
    if not series:
        return []
    shared = len(drawn_slopes) == 1
    slopes = "one slope for all groups" if shared else "the slope of each group"
    caption = f"Lines are the answer's fitted law, with {slopes}. "
    caption += (
        "Each tested point is the median of its own cells alone; an open triangle is a lower bound."
        if measured
        else "No level is shown alone, since its cells were too few or their stresses not alike."
    )
    draw = against_temperature if law.kind == "arrhenius" else against_stress
    return [draw(series, data.unit, f"{caption} Bars are 95 % intervals.")]


def _level_points(name: str, levels: list[Level], look: Look) -> list[Points]:
    found = []
    if known := [level for level in levels if level[1].value]:
        found.append(replace(estimate_points(f"{name}, tested", known, look), group=name))
    if bounds := [(stress, median.lower) for stress, median in levels if not median.value]:
        stresses, lives = zip(*bounds, strict=True)
        found.append(
            Points(f"{name}, at least", stresses, lives, replace(look, marker=Marker.UP), group=name, hollow=True)
        )
    return found
