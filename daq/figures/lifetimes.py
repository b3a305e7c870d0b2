"""Plots of fitted lifetime models."""

import numpy as np

from analysis.arrays import Array
from analysis.bayes.posterior import Posterior
from analysis.lifetime.fitting import Fit, estimates, quantities_of
from analysis.lifetime.nonparametric import SurvivalSteps, nonparametric
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.stress.laws import ZERO_C_K
from daq.figures.style import BLUE, DASHES, INK, RED, SERIES, band, dots, figure, label, line, logarithmic, short
from daq.views.blocks import Figure, Json
from daq.views.fits import TITLES

BAND_POINTS = 24
PERCENT_TICKS = (0.1, 1, 5, 10, 25, 50, 75, 90, 99)
MOST_STEPS = 1000


def survival_and_hazard(data: Lifetimes, fits: list[Fit], observed: bool = True) -> list[Figure]:
    """The first fit gets a 95 % band. `observed` is false where the fits hold at a stress that was not tested."""
    fits = [result for result in fits if result.params]
    survival: list[Json] = []
    hazard: list[Json] = []
    end = latest_time(data) if observed or not fits else fits[0].quantile(0.95)
    times = np.linspace(0, 1.05 * end, BAND_POINTS + 1)[1:]
    for result, colour, dash in zip(fits, SERIES, DASHES, strict=False):
        name, fine = TITLES.get(result.name, result.name), np.linspace(times[0] / 4, times[-1], 100)
        if result is fits[0]:
            quantities = quantities_of(result)
            for traces, quantity in ((survival, quantities.survival), (hazard, quantities.hazard)):
                found = estimates(result, [quantity(time) for time in times], "profile", 0.95)
                traces += band(f"95 % ({name})", times, [e.lower for e in found], [e.upper for e in found], colour)
        survival.append(line(name, fine, result.survival(fine), colour, dash=dash))
        hazard.append(line(name, fine, result.hazard(fine), colour, dash=dash))
    if observed and data.failures:
        steps = _thinned(nonparametric(data))
        corners = np.column_stack([steps.lower, steps.upper]).ravel()
        levels = np.repeat(np.append(1.0, steps.survival), 2)
        survival.append(line(steps.method.title(), [0.0, *corners, end], levels, INK, 1.3))
    age = f"age ({data.unit})"
    found_figures = [figure("Survival", survival, age, "share surviving", y={"range": [0, 1.02]})] if survival else []
    return found_figures + (
        [figure("Hazard", hazard, age, f"hazard (1/{data.unit})", y={"rangemode": "tozero"})] if hazard else []
    )


def probability_plots(data: Lifetimes, fits: list[Fit]) -> list[Figure]:
    fits, steps = [result for result in fits if result.params], _thinned(nonparametric(data))
    if not fits or not steps.upper.size:
        return []
    exact = steps.method == "kaplan-meier"
    # At an exact failure, survival is plotted half-way down its step.
    seen = (steps.survival + np.append(1.0, steps.survival[:-1])) / 2 if exact else steps.survival
    times = np.geomspace(steps.upper[0] / 1.3, steps.upper[-1] * 1.3, 80)
    paper, against = (
        [dots("observed", steps.upper, _stretch(seen), INK, size=6)],
        [line("perfect fit", [0, 1], [0, 1], INK, 1)],
    )
    for n, (result, colour) in enumerate(zip(fits, SERIES, strict=False)):
        name, dash = TITLES.get(result.name, result.name), DASHES[n % len(DASHES)]
        paper.append(line(name, times, _stretch(result.survival(times)), colour, 1.5, dash))
        against.append(line(name, 1 - seen, 1 - result.survival(steps.upper), colour, 1.5, dash))
    ticks = {
        "tickvals": short(_stretch(1 - np.array(PERCENT_TICKS) / 100)),
        "ticktext": [f"{p:g}" for p in PERCENT_TICKS],
    }
    inside = [y for y in short(_stretch(seen)) if y is not None] or [0.0]
    ticks["range"] = [min(inside) - 0.7, max(inside) + 0.7]
    return [
        figure(
            "Weibull probability plot",
            paper,
            f"age ({data.unit})",
            "failed (%)",
            True,
            x=logarithmic(paper, "x"),
            y=ticks,
        ),
        figure("P–P plot", against, "observed share failed", "fitted share failed", True),
    ]


def posterior_plots(name: str, belief: Posterior) -> list[Figure]:
    found = []
    for parameter, draws in belief.draws.items() if not belief.reason else ():
        low, high = np.quantile(draws, [0.001, 0.995])
        density, edges = np.histogram(draws, 50, (low, high), density=True)
        trace = line(parameter, (edges[1:] + edges[:-1]) / 2, density, BLUE, shape="hvh", fill="tozeroy")
        found.append(figure(f"Posterior of {parameter} ({TITLES.get(name, name)})", [trace], parameter, "density"))
    return found


def life_against_stress(fit: Json) -> list[Figure]:
    model = fit["models"][0]
    factors = [factor for factor in model.get("acceleration_factors", []) if factor["value"]]
    if not factors or not model["median"]:
        return []
    lives, life = [model["median"] / factor["value"] for factor in factors], f"median life ({fit['unit']})"
    if model["use"] is None:
        bars = {
            "type": "bar",
            "x": ["reference", *(label(f["stress"]) for f in factors)],
            "y": short([model["median"], *lives]),
        }
        return [figure("Life by condition", [bars | {"marker": {"color": BLUE}}], "", life, x={"type": "category"})]
    offset, median = ZERO_C_K if fit["stress_unit"] == "K" else 0.0, model["intervals"]["median"]
    stresses, use = [factor["stress"] - offset for factor in factors], model["use"] - offset
    traces = [
        line("fitted at the tested stresses", stresses, lives, BLUE, mode="lines+markers"),
        line("95 %", [use, use], [median["lower"], median["upper"]], RED),
        dots("in use", [use], [model["median"]], RED, "diamond", 10),
    ]
    return [
        figure(
            "Life against stress", traces, "temperature (°C)" if offset else "stress", life, y=logarithmic(traces, "y")
        )
    ]


def precision_against_duration(study: Json) -> list[Figure]:
    quantity, traces = study["goal"]["quantity"] if study["goal"] else "median", []
    for n, plan in enumerate(study["plans"]):
        width = next((score["relative_width"] for score in plan["scores"] if score["quantity"] == quantity), None)
        symbol = ("circle", "square", "diamond", "triangle-up")[n % 4]
        traces.append(
            dots(plan["name"], [plan["duration"]], [width and 100 * width], SERIES[n % len(SERIES)], symbol, 11)
        )
    return [figure("Precision against duration", traces, "mean duration", f"interval width (% of {quantity})", True)]


def _thinned(steps: SurvivalSteps) -> SurvivalSteps:
    kept = slice(None, None, 1 + steps.upper.size // MOST_STEPS)
    return SurvivalSteps(steps.method, steps.lower[kept], steps.upper[kept], steps.survival[kept])


def _stretch(survival: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(-np.log(np.where(survival > 1e-6, survival, np.nan)))
