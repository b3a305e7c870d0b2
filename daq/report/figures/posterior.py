"""The draws of a posterior."""

import numpy as np

from analysis.bayes.posterior import Posterior
from analysis.bayes.samplers import CHAINS
from daq.report.looks import GREY, Look
from daq.report.plot import Axis, Line, Plot, Rule
from daq.report.text.fits import TITLES

TRACE_DRAWS = 2000
DENSITY_BINS = 40
WIDE_RATIO = 10  # a posterior that spans more than this factor is a mere spike on a linear axis
NEUTRAL = Look(GREY)  # no group's colour
DRAW = Axis("draw", "draw")
DENSITY = Axis("density", "density")
INTERVAL = "Dashed lines bound the 95 % credible interval."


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
