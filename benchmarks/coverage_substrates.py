"""Fits on cells that share substrates: do their intervals cover, and do their tests hold their level?

Log life is a substrate's normal effect plus a pixel's. The median is known, and the Weibull and PHC are wrong families.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from analysis import InputError, Law, bootstrap, fit, fit_accelerated
from analysis.lifetime.fitting import estimates, quantities_of
from analysis.stress.checks import no_effect
from analysis.stress.law import BOLTZMANN_EV_K
from benchmarks.coverage_figure import Figure
from benchmarks.coverage_lifetimes import inspected

MEDIAN_H, PIXEL_SCATTER, EA_EV = 400.0, 0.25, 0.7
GOAL = (0.93, 1.0)


def drawn(rng, medians_h, scatter, until=np.inf, **columns):
    """A substrate of two to eight pixels for each median. `scatter` is the substrates' over the pixels'."""
    substrate = np.repeat(np.arange(len(medians_h)), rng.integers(2, 9, len(medians_h)))
    errors = scatter * rng.standard_normal(len(medians_h))[substrate] + rng.standard_normal(substrate.size)
    lives = np.asarray(medians_h)[substrate] * np.exp(PIXEL_SCATTER * errors)
    data = inspected(lives, until, cluster=substrate.astype(str))
    group = columns.pop("group", None)
    covariates = {name: values[substrate] for name, values in columns.items()}
    return replace(data, group=None if group is None else group[substrate], covariates=covariates)


def median_of(result):
    return estimates(result, [quantities_of(result).quantile(0.5)], "calibrated", 0.95)[0]


def one_group(substrates, scatter, model, runs, until=np.inf):
    rng, medians, by_cell, again = np.random.default_rng([1, substrates, round(10 * scatter)]), [], [], []
    for run in range(runs):
        result = fit(drawn(rng, [MEDIAN_H] * substrates, scatter, until), model)
        if result.params:
            medians.append(median_of(result))
            if model == "lognormal" and until == np.inf:
                by_cell.append(median_of(fit(replace(result.data, cluster=None), model)))
                try:
                    again.append(bootstrap(result, 200, seed=run))
                except InputError:
                    continue
    name = f"{model}, {substrates} substrates, scatter {scatter:g}" + (f", until {until:g} h" if until < np.inf else "")
    yield Figure.coverage(f"median, {name}", medians, MEDIAN_H, GOAL)
    if by_cell:
        yield Figure.coverage(f"median by cells, for comparison, {name}", by_cell, MEDIAN_H, (0.0, 1.0))
        for kind in ("percentile", "studentised"):
            yield Figure.coverage(f"{kind}, {name}", [getattr(each, kind)["median"] for each in again], MEDIAN_H, GOAL)


def equal_groups(counts, scatter, model, runs):
    rng, rejected = np.random.default_rng([2, *counts, round(10 * scatter)]), 0
    group = np.repeat(list("abcd")[: len(counts)], counts)
    for _ in range(runs):
        test = no_effect(
            fit_accelerated(drawn(rng, [MEDIAN_H] * group.size, scatter, group=group), model, Law("group"))
        )
        rejected += bool(test and test.p_value < 0.05)
    name = f"equal groups rejected at 5 %, {model}, {counts} substrates, scatter {scatter:g}"
    yield Figure(name, rejected / runs, runs, (0.0, 0.06))


def accelerated(substrates, scatter, runs):
    """So many substrates at each of 65, 75 and 85 °C, and the median at 25 °C."""
    rng, kelvin = np.random.default_rng([3, substrates]), np.repeat([338.15, 348.15, 358.15], substrates)
    medians_h = MEDIAN_H * np.exp(EA_EV / BOLTZMANN_EV_K * (1 / np.append(kelvin, 298.15) - 1 / 358.15))
    samples = (drawn(rng, medians_h[:-1], scatter, temperature_k=kelvin) for _ in range(runs))
    found = [median_of(fit_accelerated(data, "weibull", Law("arrhenius", use=298.15))) for data in samples]
    name = f"median at 25 °C, weibull, 3 × {substrates} substrates, scatter {scatter:g}"
    yield Figure.coverage(name, found, medians_h[-1], GOAL)


def studies():
    for scatter in (0.0, 1.0, 2.0):
        for substrates in (2, 3, 6):
            for model in ("lognormal", "phc"):
                yield "substrates", partial(one_group, substrates, scatter, model)
            yield "substrates", partial(one_group, substrates, scatter, "weibull", until=480.0)
        for counts in ((2, 2), (3, 3), (6, 6), (2, 6), (3, 3, 3)):
            for model in ("lognormal", "phc"):
                yield "substrates", partial(equal_groups, counts, scatter, model)
        for substrates in (1, 2, 4):
            yield "substrates", partial(accelerated, substrates, scatter)
