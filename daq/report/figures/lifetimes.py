"""The sets of plots that `fit`, `alt` and `study` show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.bayes.posterior import Posterior
from analysis.bayes.samplers import CHAINS
from analysis.lifetime.fitting import Fit
from analysis.lifetime.sample import Lifetimes
from analysis.stress.law import Law
from analysis.summary import Analysis
from daq.report.blocks import Json
from daq.report.figures import probability
from daq.report.figures.group_stress import group_stress_plots
from daq.report.figures.stress import stress_plots
from daq.report.figures.survival import hazard_plots, plots_in_use, survival_plot
from daq.report.looks import GREY, Look, look_at
from daq.report.plot import Axis, Line, Plot, Points, Rule
from daq.report.text.fits import TITLES
from daq.report.text.samples import GroupSample, fitted_samples

TRACE_DRAWS = 2000
DENSITY_BINS = 40
WIDE_RATIO = 10  # a posterior that spans more than this factor is a mere spike on a linear axis
NEUTRAL = Look(GREY)  # no group's colour
DRAW = Axis("draw", "draw")
DENSITY = Axis("density", "density")
INTERVAL = "Dashed lines bound the 95 % credible interval."


def lifetime_figures(data: Lifetimes, fits: Sequence[Fit], answer: Json) -> list[Plot]:
    """Where the sample has several groups, `fits` are those of each group alone."""
    return sample_plots(fitted_samples(data, fits, answer))


def sample_plots(samples: Sequence[GroupSample]) -> list[Plot]:
    return [survival_plot(samples), *hazard_plots(samples), *probability.probability_plots(samples)]


def stress_figures(summary: Json, fits: Sequence[Fit]) -> list[Plot]:
    return [*stress_plots(summary), *plots_in_use(fits)]


def group_stress_figures(summary: Json, data: Lifetimes, law: Law, by_group: dict[str, Analysis]) -> list[Plot]:
    """`by_group` has each group's own analysis, or else one of all groups, without a name."""
    found = group_stress_plots(summary, data, law) or stress_plots(summary)
    for name, analysis in by_group.items():
        whose = f"For {name}, fitted alone." if name else f"For {data.groups[0]}, in a model of all groups."
        own = plots_in_use(analysis.fits, whose)
        found += (
            [replace(plot, name=f"{plot.name} {name}", title=f"{plot.title}: {name}") for plot in own] if name else own
        )
    return found


def posterior_plots(name: str, belief: Posterior, look: Look = NEUTRAL) -> list[Plot]:
    """For each parameter, the draws in order and their density."""
    found = []
    for parameter, draws in belief.draws.items() if not belief.reason else ():
        stem, title = f"{name}_{parameter}", f"{parameter} ({TITLES.get(name, name)})"
        axis, ends = Axis(parameter, parameter), np.quantile(draws, [0.025, 0.975])
        if draws.min() > 0 and ends[1] > WIDE_RATIO * ends[0]:
            axis, draws, ends = Axis(f"log₁₀ {parameter}", f"log10_{parameter}"), np.log10(draws), np.log10(ends)
        # Only a Markov chain has an R-hat. Its draws are stored step by step, with the chains side by side.
        shown = (draws[::CHAINS] if belief.r_hat else draws)[:TRACE_DRAWS]
        kind = f"The first of {CHAINS} chains" if belief.r_hat else "The first draws, which are independent"
        trace = Line(parameter, np.arange(1.0, shown.size + 1), shown, look, thin=True)
        rules = [Rule(end, "") for end in ends]
        found.append(Plot(f"trace_{stem}", f"Trace of {title}", DRAW, axis, [trace], rules, f"{kind}. {INTERVAL}"))
        counts, edges = np.histogram(draws, DENSITY_BINS, tuple(np.quantile(draws, [0.001, 0.999])))
        density = Line(parameter, (edges[1:] + edges[:-1]) / 2, counts / draws.size / np.diff(edges), look)
        rules = [Rule(end, "", upright=True) for end in ends]
        found.append(Plot(f"posterior_{stem}", f"Posterior of {title}", axis, DENSITY, [density], rules, INTERVAL))
    return found


def precision_against_duration(study: Json) -> list[Plot]:
    quantity, series = study["goal"]["quantity"] if study["goal"] else "median", []
    for place, plan in enumerate(study["plans"]):
        width = next((score["relative_width"] for score in plan["scores"] if score["quantity"] == quantity), None)
        series.append(Points(plan["name"], [plan["duration"]], [width and 100 * width], look_at(place), size=1.5))
    x, y = Axis("mean duration", "duration"), Axis(f"interval width (% of {quantity})", "width_percent")
    return [Plot("precision", "Precision against duration", x, y, series, wide=True)]
