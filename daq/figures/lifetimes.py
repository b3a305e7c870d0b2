"""Plots of fitted lifetime models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import Array
from analysis.bayes.gibbs import CHAINS
from analysis.bayes.posterior import Posterior, credible
from analysis.lifetime.fitting import Fit, estimates, quantities_of
from analysis.lifetime.nonparametric import SurvivalSteps, nonparametric
from analysis.lifetime.sample import Lifetimes, latest_time
from daq.figures import probability
from daq.figures.looks import look_at
from daq.figures.plot import Axis, Line, Plot, Points, Rule
from daq.figures.stress import stress_plots
from daq.figures.style import DASHES, INK, SERIES, band, dots, figure, line, logarithmic, short
from daq.figures.survival import hazard_plots, plots_in_use, survival_plot
from daq.views.blocks import Figure, Json
from daq.views.fits import TITLES
from daq.views.samples import GroupSample, fitted_samples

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


def life_against_stress(fit: Json) -> list[Plot]:
    return stress_plots(fit)


def _thinned(steps: SurvivalSteps) -> SurvivalSteps:
    kept = slice(None, None, 1 + steps.upper.size // MOST_STEPS)
    return SurvivalSteps(steps.method, steps.lower[kept], steps.upper[kept], steps.survival[kept])


def _stretch(survival: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(-np.log(np.where(survival > 1e-6, survival, np.nan)))


TRACE_DRAWS = 2000
DENSITY_BINS = 50


def lifetime_figures(data: Lifetimes, fits: Sequence[Fit], answer: Json) -> list[Plot]:
    """Where the sample has several groups, `fits` are those of each group alone."""
    return sample_plots(fitted_samples(data, fits, answer))


def sample_plots(samples: Sequence[GroupSample]) -> list[Plot]:
    return [survival_plot(samples), *hazard_plots(samples), *probability.probability_plots(samples)]


def stress_figures(summary: Json, fits: Sequence[Fit]) -> list[Plot]:
    return [*stress_plots(summary), *plots_in_use(fits)]


def posterior_plots(name: str, belief: Posterior) -> list[Plot]:
    """For each parameter, the draws in order and their density."""
    found = []
    for parameter, draws in belief.draws.items() if not belief.reason else ():
        summary, title = credible(draws, 0.95, 1.0), f"{parameter} ({TITLES.get(name, name)})"
        ends = [end for end in (summary.lower, summary.upper) if end is not None]
        # Only a Markov chain has an R-hat. Its draws are stored step by step, with the chains side by side.
        shown = (draws[::CHAINS] if belief.r_hat else draws)[:TRACE_DRAWS]
        kind = f"The first of {CHAINS} chains" if belief.r_hat else "The first draws, which are independent"
        trace = Line(parameter, np.arange(1.0, shown.size + 1), shown, thin=True)
        axis, interval = Axis(parameter, parameter), "Dashed lines bound the 95 % credible interval."
        rules = [Rule(end, "") for end in ends]
        found.append(
            Plot(
                f"trace_{name}_{parameter}",
                f"Trace of {title}",
                Axis("draw", "draw"),
                axis,
                [trace],
                rules,
                f"{kind}. {interval}",
            )
        )
        low, high = np.quantile(draws, [0.001, 0.995])
        counts, edges = np.histogram(draws, DENSITY_BINS, (low, high))
        density = Line(parameter, (edges[1:] + edges[:-1]) / 2, counts / draws.size / np.diff(edges))
        rules = [replace(rule, upright=True) for rule in rules]
        found.append(
            Plot(
                f"posterior_{name}_{parameter}",
                f"Posterior of {title}",
                axis,
                Axis("density", "density"),
                [density],
                rules,
                interval,
            )
        )
    return found


def precision_against_duration(study: Json) -> list[Plot]:
    quantity, series = study["goal"]["quantity"] if study["goal"] else "median", []
    for place, plan in enumerate(study["plans"]):
        width = next((score["relative_width"] for score in plan["scores"] if score["quantity"] == quantity), None)
        series.append(Points(plan["name"], [plan["duration"]], [width and 100 * width], look_at(place), size=1.5))
    x, y = Axis("mean duration", "duration"), Axis(f"interval width (% of {quantity})", "width_percent")
    return [Plot("precision", "Precision against duration", x, y, series, wide=True)]
