"""Fits on cells that share substrates."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis import InputError, Law, Lifetimes, bootstrap, fit, fit_accelerated, goodness_of_fit, posterior
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.fitting import jackknife_of, quantities_of
from analysis.lifetime.nonparametric import log_rank
from analysis.stress.checks import no_effect


def drawn(seed, substrates, pixels=4, groups=1):
    """The sample, and each substrate's mean log life."""
    rng = np.random.default_rng(seed)
    logs = 6 + rng.normal(0, 0.4, (substrates, 1)) + rng.normal(0, 0.1, (substrates, pixels))
    number = np.repeat(np.arange(substrates), pixels)
    labels = {"cluster": number.astype(str), "group": (number * groups // substrates).astype(str)}
    return Lifetimes.right_censored(np.exp(logs.ravel()), **labels), logs.mean(axis=1)


@pytest.mark.parametrize("substrates", [2, 3, 6])
def test_for_a_lognormal_median_it_is_students_interval_on_the_substrates(substrates):
    data, means = drawn(substrates, substrates)
    result = fit(data, "lognormal")
    margin = jackknife_of(result).margins([quantities_of(result).quantile(0.5)], 0.95)
    assert margin == approx(stats.t.ppf(0.975, substrates - 1) * stats.sem(means), rel=1e-4)


@pytest.mark.parametrize("each", [2, 3, 6])
def test_for_two_groups_it_is_students_test_on_the_substrates(each):
    data, means = drawn(each, 2 * each, groups=2)
    result = fit_accelerated(data, "lognormal", Law("group"))
    assert no_effect(result).p_value == approx(stats.ttest_ind(means[:each], means[each:]).pvalue, rel=1e-3)
    # The first group's median rests on its own substrates alone.
    assert jackknife_of(result).errors([quantities_of(result).quantile(0.5)])[1] == approx(each - 1, rel=1e-4)


@pytest.mark.parametrize("model", FAMILIES)
def test_the_refits_are_fits_without_one_substrate_and_intervals_only_widen(model):
    data, _ = drawn(1, 4)
    data = replace(data, upper=np.where(np.arange(16) % 4, data.upper, np.inf), entry=0.2 * data.lower)
    result = fit(data, model)
    medians = np.exp(quantities_of(result).quantile(0.5).linked(jackknife_of(result).refits))
    assert medians == approx([fit(data.take(data.cluster != name), model).quantile(0.5) for name in "0123"], rel=1e-4)
    robust, plain = (
        each.intervals(method="wald")["median"] for each in (result, fit(replace(data, cluster=None), model))
    )
    assert robust.lower <= plain.lower and robust.upper >= plain.upper and robust.value == plain.value


def test_measuring_each_pixel_twice_adds_no_certainty():
    data, _ = drawn(2, 6, groups=2)
    once, twice = (fit_accelerated(each, "phc", Law("group")) for each in (data, replace(data, weight=2 * data.weight)))
    wanted = quantities_of(once).standard()
    assert jackknife_of(twice).margins(wanted, 0.95) == approx(jackknife_of(once).margins(wanted, 0.95), rel=1e-3)


def test_one_substrate_gives_a_description_and_no_test():
    result = fit(drawn(3, 1)[0], "weibull")
    median = result.intervals()["median"]
    assert median.value and not median.lower and median.upper is None and "one substrate" in jackknife_of(result).reason
    data, _ = drawn(3, 3, groups=2)
    assert no_effect(fit_accelerated(data, "weibull", Law("group"))) is None


@pytest.mark.parametrize("labels", [list("abcd"), [None, "", np.nan, "a"], [None] * 4])
def test_cells_that_share_no_substrate_are_independent(labels):
    lives = [310, 420, 560, 790]
    named, plain = Lifetimes.right_censored(lives, cluster=labels), Lifetimes.right_censored(lives)
    assert not named.clustered and fit(named, "weibull").intervals() == fit(plain, "weibull").intervals()


def test_many_substrates_are_left_out_several_at_a_time():
    data, means = drawn(4, 300)
    median = fit(data, "lognormal").intervals()["median"]
    assert np.log(median.upper / median.value) == approx(2.045 * stats.sem(means), rel=0.45)  # 3.4 standard errors


def test_the_bootstrap_draws_whole_substrates():
    data, means = drawn(5, 12)
    again = bootstrap(fit(data, "lognormal"), 600)
    median = again.percentile["median"]
    assert "whole substrates" in again.design
    assert np.log(median.upper / median.lower) / 2 == approx(stats.t.ppf(0.975, 11) * stats.sem(means), rel=0.15)


def test_what_takes_cells_as_trials_says_so_or_is_left_out():
    data, _ = drawn(6, 4, groups=2)
    result = fit(data, "weibull")
    with pytest.raises(InputError, match="share a substrate"):
        goodness_of_fit(result)
    assert "share a substrate" in posterior(result, draws=100).warning and log_rank(data) is None
