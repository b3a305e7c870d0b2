"""Life against stress, from an accelerated test."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from analysis.stress.law import ZERO_C_K
from daq.report.blocks import Json
from daq.report.figures.geometry import log_axis
from daq.report.looks import BLUE, INK, RED, Look, Marker, look_at
from daq.report.plot import Axis, Line, Plot, Points, ends_of
from daq.report.text.fits import title

CLOSEST_LABELS = 0.05  # of the axis
Level = tuple[float, Json]  # a stress, and the estimate of the median life under it


def stress_plots(summary: Json) -> list[Plot]:
    """The line is that of the best model with a scale of time. PHC has none, so its law is no law of life."""
    models = [each for each in summary["models"] if each["params"] and each["median"]]
    model = min(models, key=lambda each: each["name"] == "phc", default=None)
    factors = [each for each in model["acceleration_factors"] if each["value"]] if model else []
    if not model or not factors:
        return []
    unit = summary["unit"]
    fitted = [(each["stress"], model["median"] / each["value"]) for each in factors]
    if model["use"] is None:
        return [_by_condition([("reference", model["median"]), *fitted], unit)]
    # Only tests at constant stresses have levels. Each of them is fitted alone.
    levels = [(each["stress"], each["median"]) for each in model.get("levels", []) if each["median"]]
    # The answer allows for not knowing the model. Its first group is the one that the line holds for.
    answered = summary["answer"]["groups"][0]["median"]
    draw = arrhenius_plot if summary["stress_unit"] == "K" else power_plot
    line = [*fitted, (model["use"], model["median"])]
    return [draw(levels, (model["use"], answered), unit, line, f"{title(model)} fit")]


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
    return f"The line is the fitted {law} law. {points}. Bars are 95 % intervals."


def _series(
    tested: Sequence[Level], use: Level | None, fitted: Sequence[tuple[float, float]], law: str
) -> list[Line | Points]:
    found: list[Line | Points] = []
    if fitted:
        beyond = use and use[1]["value"] and all(stress != use[0] for stress, _ in fitted)
        stresses, lives = zip(*sorted([*fitted, *([(use[0], use[1]["value"])] if use and beyond else [])]), strict=True)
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
    values = [estimate["value"] for _, estimate in levels]
    return Points(name, [stress for stress, _ in levels], values, look, lower=lower, upper=upper, size=1.2)


def _by_condition(lives: list[tuple[str, float]], unit: str) -> Plot:
    names = [name for name, _ in lives]
    series = [
        Points("median", [place], [life], look_at(place), size=1.5, group=name, in_legend=False)
        for place, (name, life) in enumerate(lives)
    ]
    x = Axis("", "place", limits=(-0.5, len(lives) - 0.5), categories=names)
    return Plot("life_by_condition", "Life by condition", x, _life_axis(series, unit), series)


def _life_axis(series: Sequence[Line | Points], unit: str) -> Axis:
    values = [
        value for each in series for part in (each.y, each.lower, each.upper) if part is not None for value in part
    ]
    return log_axis(
        f"median life ({unit})", f"median_life_{unit}", [*values, 1.3 * max(v or 0 for each in series for v in each.y)]
    )
