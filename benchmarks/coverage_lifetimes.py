"""Answers from lifetimes: do medians, ratios and the predicted end cover, and how often do the words mislead?

Lifetimes come from the formulas below, and tests are run by `Plan.rule` in a plain loop. Neither uses the
analysis's own families or its resampling.
"""

from functools import partial
from math import inf

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtri

from analysis import Law, Lifetimes, Plan, answer_of, fit, fit_accelerated, goodness_of_fit
from analysis.lifetime.fitting import estimates, quantities_of
from analysis.model_fitting import group_test as ratio_test
from analysis.resampling.end_of_test import predict_end_allowing_for_model
from benchmarks.coverage_figure import Figure

EVERY_H = 12.0
# The time by which a share of the cells has failed. All have a median near 250 h, and about the same quartiles.
TRUTHS = {
    "weibull": lambda share: 300 * (-np.log1p(-share)) ** 0.5,
    "lognormal": lambda share: 250 * np.exp(0.55 * ndtri(share)),
    "phc": lambda share: np.log1p(-np.log1p(-share) / 0.0015) ** (1 / 0.33),
}


def inspected(lives, until=inf, **more):
    """The sample that a rig gives which looks every 12 h, up to the age `until`."""
    found = np.ceil(lives / EVERY_H) * EVERY_H
    failed = found <= until
    return Lifetimes.intervals(np.where(failed, found - EVERY_H, until), np.where(failed, found, inf), **more)


def two_groups(truth, cells, runs, *, failing=1.0, scatter=1.0):
    """Two groups of `cells` each, of which the second lasts 1.25 times as long and scatters `scatter` times as much.

    The test stops at the age by which the share `failing` of the first group is expected to have failed.
    """
    time_at, rng = TRUTHS[truth], np.random.default_rng([cells, len(truth), round(100 * failing * scatter)])
    median, ratio = time_at(0.5), 1.25
    until = np.round(time_at(failing) / EVERY_H) * EVERY_H if failing < 1 else inf
    answers = []
    for _ in range(runs):
        first, second = time_at(rng.random((2, cells)))
        lives = np.concatenate([first, ratio * median * (second / median) ** scatter])
        answers.append(answer_of(inspected(lives, until, group=["a"] * cells + ["b"] * cells)))
    name = f"{truth}, {cells} cells a group" + (f", stopped at {failing:.0%} failed" if failing < 1 else "")
    name += f", scatters 1:{scatter:g}" if scatter != 1 else ""
    medians = [answer.groups[place].median for place in (0, 1) for answer in answers]
    yield Figure.coverage(f"median, {name}", medians, np.repeat([median, ratio * median], runs))
    yield Figure.coverage(f"ratio, {name}", [answer.comparisons[0].life_ratio for answer in answers], ratio)


def group_test(truth, cells, runs):
    rng, groups = np.random.default_rng([1, cells, len(truth)]), ["a"] * cells + ["b"] * cells
    samples = (inspected(TRUTHS[truth](rng.random(2 * cells)), group=groups) for _ in range(runs))
    p_values = [answer_of(sample).comparisons[0].p_value or 1.0 for sample in samples]
    name = f"equal groups rejected at 5 %, {truth}, {cells} cells a group"
    yield Figure(name, float(np.mean(np.less(p_values, 0.05))), runs, (0.02, 0.07))


def daily_looks(runs, ratio, scatter, goal):
    """Six cells a recipe, looked at daily for 1,000 h. The truths take turns, with a median of 500 h."""
    rng, groups, said = np.random.default_rng(2), ["a"] * 6 + ["b"] * 6, 0
    for run in range(runs):
        time_at = list(TRUTHS.values())[run % len(TRUTHS)]
        lives = 500 * (time_at(rng.random(12)) / time_at(0.5)) ** scatter * np.repeat([1.0, ratio], 6)
        failures, p_value = 0, 1.0
        for age in np.arange(24.0, 1009.0, 24.0):
            news, failures = (lives <= age).sum() > failures, (lives <= age).sum()
            # A day without a failure cannot take p from over 0.05 to under 0.0005, so it is skipped to save time.
            if age < 1000 and not news and (p_value > 0.05 or failures == lives.size):
                continue
            answer = answer_of(inspected(lives, age, group=groups), under_way=age < 1000)
            verdict, p_value = answer.longer_lived(answer.comparisons[0]), answer.comparisons[0].p_value or 1.0
            if verdict or (verdict is not None and ratio == 1):
                said += 1
                break
    what = "equal recipes ever said to differ" if ratio == 1 else f"recipes {ratio:g}-fold apart told apart"
    yield Figure(f"{what}, daily looks, sd of log life {0.55 * scatter:.2f}", said / runs, runs, goal)


def run_plan(plan, lives, rng):
    """The age at which each cell leaves the test, by failure or withdrawal."""
    found = np.ceil(lives / EVERY_H) * EVERY_H
    leaves, on_test, counted = found.copy(), np.ones(lives.size, dtype=bool), 0
    while on_test.any():
        age = found[on_test].min()
        new = int((on_test & (found == age)).sum())
        on_test &= found > age
        count, _ = plan.rule(counted, new, int(on_test.sum()), age)
        withdrawn = rng.permutation(np.flatnonzero(on_test))[:count]
        leaves[withdrawn], on_test[withdrawn], counted = age, False, counted + new
    return leaves, found == leaves


def predicted_end(truth, plan, runs):
    """One look at each test, at a round chosen at random between its second failure and its end."""
    rng, predictions, ends = np.random.default_rng([3, plan.n, len(truth)]), [], []
    while len(ends) < runs:
        leaves, fails = run_plan(plan, TRUTHS[truth](rng.random(plan.n)), rng)
        ages = np.arange(np.sort(leaves[fails])[1], leaves.max(), EVERY_H)
        if not ages.size:
            continue
        age = rng.choice(ages)
        failed = fails & (leaves <= age)
        data = Lifetimes.intervals(
            np.where(failed, leaves - EVERY_H, leaves.clip(max=age)), np.where(failed, leaves, inf)
        )
        inspections = np.arange(EVERY_H, age + 3 * EVERY_H, EVERY_H)
        on_test = int((leaves > age).sum())
        predictions.append(predict_end_allowing_for_model(data, plan, int(failed.sum()), on_test, age, inspections))
        ends.append(leaves.max())
    yield Figure.coverage(f"predicted end, {truth}, {plan.describe()}", predictions, np.array(ends), (0.9, 1.0))


def accelerated(truth, cells, runs):
    """`cells` at each of 65, 75 and 85 °C under an activation energy of 0.7 eV, and the median at 25 °C."""
    rng, kelvin = np.random.default_rng([4, cells, len(truth)]), np.repeat([338.15, 348.15, 358.15], cells)
    slower = np.exp(0.7 / 8.617333262e-5 * (1 / np.append(kelvin, 298.15) - 1 / 358.15))
    medians = []
    for _ in range(runs):
        lives = slower[:-1] * TRUTHS[truth](rng.random(kelvin.size))
        data = inspected(lives, covariates={"temperature_k": kelvin})
        medians.append(answer_of(data, law=Law("arrhenius", use=298.15)).groups[0].median)
    yield Figure.coverage(f"median at 25 °C, {truth}, 3 × {cells} cells", medians, slower[-1] * TRUTHS[truth](0.5))


def unlike_slopes(cells, runs):
    """As `accelerated`, for two groups with 0.9 and 0.3 eV that are alike at 85 °C. The truths take turns."""
    rng, kelvin = np.random.default_rng([7, cells]), np.repeat([338.15, 348.15, 358.15], cells)
    slower = np.exp(np.outer([0.9, 0.3], 1 / np.append(kelvin, 298.15) - 1 / 358.15) / 8.617333262e-5)
    columns = {"group": np.repeat(["a", "b"], kelvin.size), "covariates": {"temperature_k": np.tile(kelvin, 2)}}
    ratios = []
    for run in range(runs):
        lives = slower[:, :-1].ravel() * list(TRUTHS.values())[run % len(TRUTHS)](rng.random(2 * kelvin.size))
        ratios.append(
            answer_of(inspected(lives, **columns), law=Law("arrhenius", use=298.15)).comparisons[0].life_ratio
        )
    yield Figure.coverage(f"ratio at 25 °C, unlike slopes, 3 × {cells} cells", ratios, slower[1, -1] / slower[0, -1])


def single_model(truth, cells, runs):
    """The true family's own calibrated interval for the median, and the likelihood-ratio test of two such groups."""
    rng, medians, p_values = np.random.default_rng([5, cells, len(truth)]), [], []
    for _ in range(runs):
        data = inspected(TRUTHS[truth](rng.random(2 * cells)), group=["a"] * cells + ["b"] * cells)
        result = fit(data.take(np.arange(cells)), truth)
        if result.params:
            medians += estimates(result, [quantities_of(result).quantile(0.5)], "calibrated", 0.95)
        _, test = ratio_test(fit_accelerated(data, "phc", Law("group")), Law("group"))
        p_values.append(test.p_value if test else 1.0)
    yield Figure.coverage(f"{truth}'s own median, {cells} cells", medians, TRUTHS[truth](0.5))
    name = f"equal groups rejected by the likelihood-ratio test, {truth}, {cells} cells a group"
    yield Figure(name, float(np.mean(np.less(p_values, 0.05))), runs, (0.02, 0.07))


def papers_campaign(truth, plan, runs):
    """The true family's profile intervals, and the level of the fit tests, under an adaptive plan."""
    rng, time_at, intervals, tests = np.random.default_rng([6, len(truth)]), TRUTHS[truth], [], []
    for run in range(runs):
        leaves, fails = run_plan(plan, time_at(rng.random(plan.n)), rng)
        data = Lifetimes.intervals(leaves - EVERY_H * fails, np.where(fails, leaves, inf))
        result = fit(data.under(plan, np.arange(EVERY_H, leaves.max() + 1, EVERY_H)), truth)
        intervals.append(result.intervals())
        tests.append(goodness_of_fit(result, 199, seed=run))
    for name, value in {"median": time_at(0.5), "b10": time_at(0.1), "mttf": quad(time_at, 0, 1)[0]}.items():
        yield Figure.coverage(f"{truth}'s own {name}, {plan.describe()}", [each[name] for each in intervals], value)
    for name in [name for name, test in tests[0].items() if test.p_value is not None]:
        rejected = float(np.mean([(each[name].p_value or 1.0) <= 0.05 for each in tests]))
        yield Figure(f"{truth} rejected by {name} at 5 %", rejected, runs, (0.03, 0.07))


def studies():
    """Each study by the name of its section, as a function of the number of runs."""
    plans = Plan.make("none", 12), Plan.make("adaptive", 60, failures=30, ideal_time=200)
    for truth in TRUTHS:
        for cells in (4, 6, 12, 24):
            yield "medians", partial(two_groups, truth, cells)
        yield "censored", partial(two_groups, truth, 6, failing=0.7)
        yield "scatter", partial(two_groups, truth, 6, scatter=2.0)
        yield "test", partial(group_test, truth, 6)
        for plan in plans:
            yield "end", partial(predicted_end, truth, plan)
        yield "stress", partial(accelerated, truth, 4)
    yield "stress", partial(unlike_slopes, 4)
    for truth, cells in (("weibull", 4), ("weibull", 6), ("weibull", 12), ("lognormal", 6), ("phc", 6)):
        yield "models", partial(single_model, truth, cells)
    for truth in ("weibull", "phc"):
        yield "paper", partial(papers_campaign, truth, plans[1])
    yield "looks", partial(daily_looks, ratio=1.0, scatter=1.0, goal=(0.0, 0.05))
    yield "looks", partial(daily_looks, ratio=2.5, scatter=0.5, goal=(0.9, 1.0))
