"""What the plots show, against other libraries."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats

from analysis import Lifetimes, fit, posterior
from analysis.models import ModelFit
from daq.report.figures.courses import median_line
from daq.report.figures.geometry import placed
from daq.report.figures.posterior import posterior_plots
from daq.report.looks import Look
from daq.report.pages.report import result_figures
from sunsoak import analyse

LIVES = np.random.default_rng(1).weibull(2, 40) * np.repeat([100, 160], 20)
TIME, FAILED = np.minimum(LIVES, 150), LIVES < 150
GROUPED = Lifetimes.right_censored(TIME, FAILED, group=np.repeat(["a", "b"], 20))


@pytest.fixture(scope="module")
def plots():
    return {plot.name: plot for plot in result_figures(analyse(GROUPED, model=["weibull", "lognormal"]))}


def series(plot, name):
    return next(each for each in plot.series if each.name == name)


def test_survival_is_each_groups_own(plots):
    steps, theirs = series(plots["survival"], "b"), KaplanMeierFitter().fit(TIME[20:], FAILED[20:])
    np.testing.assert_allclose(steps.y[2::2], 100 * theirs.predict(steps.x[2::2]))


@pytest.mark.parametrize(("name", "law"), [("Weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_a_model_is_straight_on_its_own_paper(plots, name, law):
    plot = plots[f"probability_{name.lower()}"]
    line = series(plot, f"b, {name}")
    shape, _, scale = law.fit(stats.CensoredData.right_censored(TIME[20:], ~FAILED[20:]), floc=0)
    slope = shape if name == "Weibull" else 1 / shape
    np.testing.assert_allclose(placed(line.y, plot.y), slope * np.log(line.x / scale), atol=2e-3)
    assert line.look == series(plots["survival"], "b").look != series(plot, "a").look


@pytest.mark.parametrize("name", ["phc", "weibull"])
def test_a_stored_model_gives_the_curves_of_its_fit(name):
    fitted, times = fit(GROUPED, name), [1.0, 50.0, 150.0]
    stored = ModelFit(name, fitted.params)
    np.testing.assert_allclose(
        [stored.survival(times), stored.hazard(times)], [fitted.survival(times), fitted.hazard(times)]
    )


def test_the_median_is_of_the_cells_still_measured():
    table, rounds = np.random.default_rng(1).normal(size=(7, 10)), [10, 10, 10, 8, 6, 3, 1]
    line = median_line("a", Look(), [(12.0 * np.arange(n), row[:n]) for n, row in zip(rounds, table, strict=True)])
    table[np.arange(10) >= np.array(rounds)[:, None]] = np.nan
    np.testing.assert_allclose(
        [line.lower, line.y, line.upper], np.nanquantile(table, [0.25, 0.5, 0.75], axis=0)[:, :8]
    )
    assert line.counts.tolist() == [7, 6, 6, 5, 5, 5, 4, 4]


def test_cells_swept_minutes_apart_share_their_rounds():
    line = median_line("a", Look(), [(np.array([0, 12, 24]) + late, np.ones(3)) for late in (0, 0.1, 0.2)])
    assert line.counts.tolist() == [3, 3, 3]


def test_the_arrhenius_plot_has_the_activation_energy_as_its_slope():
    data = Lifetimes.right_censored(LIVES, covariates={"temperature_k": np.repeat([358, 338], 20)})
    found = analyse(data, model="weibull", use="298K")
    plot = result_figures(found)[0]
    line, tested = series(plot, "Weibull fit"), series(plot, "tested")
    assert np.polyfit(line.x, np.log(line.y), 1)[0] * 8.617333e-2 == pytest.approx(found.fits.models[0].params["ea_ev"])
    shape, _, scale = stats.weibull_min.fit(LIVES[20:], floc=0)
    assert (tested.x[0], tested.y[0]) == pytest.approx((1000 / 338, scale * np.log(2) ** (1 / shape)), rel=1e-4)


def test_a_trace_follows_one_chain_and_a_density_has_unit_area():
    trace, density, *_ = posterior_plots("lognormal", posterior(fit(GROUPED, "lognormal")))
    draws, curve = trace.series[0].y, density.series[0]
    assert (np.diff(draws) == 0).any()  # a rejected move, which chains side by side would never show
    assert np.trapezoid(curve.y, curve.x) == pytest.approx(1, abs=0.02)


def test_failures_seen_one_by_one_stand_at_their_median_ranks():
    lower = np.array([288.0, 420, 504, 600, 708, 900])
    data = Lifetimes.intervals(lower, lower + 12)
    plots = {plot.name: plot for plot in result_figures(analyse(data, model="weibull"))}
    points = series(plots["probability_weibull"], "observed")
    np.testing.assert_allclose([points.x, points.y], [lower + 6, 100 * (np.arange(1, 7) - 0.3) / 6.4], rtol=1e-4)


def test_one_cell_gets_no_model_and_no_median():
    data = Lifetimes.intervals([432], [456])
    (plot,) = result_figures(analyse(data, model="exponential"))
    assert {each.name for each in plot.series} == {"observed", "last seen"}
