"""Cells that came under watch late: left truncation."""

from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from analysis import (
    InputError,
    Law,
    Lifetimes,
    bootstrap,
    fit,
    fit_accelerated,
    goodness_of_fit,
    nonparametric,
    posterior,
)
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.nonparametric import log_rank

TABLE = pd.read_csv(Path(__file__).with_name("late_entry.csv"))
LATE = Lifetimes.right_censored(TABLE.time_h, TABLE.failed, entry=TABLE.entry_h)


def drawn(seed, cells=150):
    """Of two stresses. Cells that failed before their entry are missing."""
    rng = np.random.default_rng(seed)
    stress, entry = rng.choice([1.0, 2.0], cells), rng.choice([0.0, 100.0, 250.0], cells)
    life = 700 / stress * rng.weibull(1.6, cells)
    table = pd.DataFrame({"time": np.minimum(life, 900), "failed": life < 900, "entry": entry, "stress": stress})
    return table[life > entry]


def sample_of(table, **more):
    return Lifetimes.right_censored(table.time, table.failed, entry=table.entry, **more)


def test_the_checked_table():
    assert fit(LATE, "weibull").params == approx({"scale": 714.3, "shape": 1.550}, rel=3e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("model", "peer"), [("weibull", lifelines.WeibullFitter), ("lognormal", lifelines.LogNormalFitter)]
)
def test_fits_agree_with_lifelines(model, peer, seed):
    table = drawn(seed)
    ours, theirs = fit(sample_of(table), model), peer().fit(table.time, table.failed, entry=table.entry)
    assert list(ours.params.values()) == approx(theirs.params_.to_numpy(), rel=1e-3)
    assert ours.loglik == approx(theirs.log_likelihood_, abs=1e-4)
    assert np.sqrt(np.diag(ours.covariance)) == approx(theirs.summary["se(coef)"].to_numpy(), rel=5e-3)


def test_a_stress_law_agrees_with_lifelines():
    table = drawn(2)
    ours = fit_accelerated(sample_of(table, covariates={"stress": table.stress}), "weibull", Law("power"))
    theirs = lifelines.WeibullAFTFitter().fit(
        table.assign(stress=np.log(table.stress)), "time", "failed", entry_col="entry"
    )
    assert ours.params["exponent"] == approx(-theirs.params_["lambda_", "stress"], abs=1e-3)
    assert ours.loglik == approx(theirs.log_likelihood_, abs=1e-4)


@pytest.mark.parametrize("model", FAMILIES)
def test_every_family_conditions_intervals_on_the_entry(model):
    table = drawn(3)
    lower = np.where(table.failed, table.time // 50 * 50, table.time)
    result = fit(Lifetimes.intervals(lower, np.where(table.failed, lower + 50, np.inf), entry=table.entry), model)

    def alive(ages):
        return np.where(ages > 0, result.survival(np.maximum(ages, 1)), 1.0)

    chances = (alive(lower) - table.failed * alive(lower + 50)) / alive(table.entry.to_numpy())
    assert result.loglik == approx(np.log(chances).sum(), abs=1e-6)


def test_a_profile_limit_lies_where_the_truncated_likelihood_has_dropped_enough():
    result = fit(LATE, "weibull")
    shape = result.intervals()["shape"].upper
    scale = ((TABLE.time_h**shape - TABLE.entry_h**shape).sum() / TABLE.failed.sum()) ** (1 / shape)
    law = stats.weibull_min(shape, scale=scale)
    there = np.where(TABLE.failed, law.logpdf(TABLE.time_h), law.logsf(TABLE.time_h)) - law.logsf(TABLE.entry_h)
    assert 2 * (result.loglik - there.sum()) == approx(3.8415, abs=0.01)


def test_kaplan_meier_agrees_with_lifelines():
    steps = nonparametric(LATE)
    theirs = lifelines.KaplanMeierFitter().fit(TABLE.time_h, TABLE.failed, entry=TABLE.entry_h)
    assert steps.survival == approx(theirs.predict(steps.upper).to_numpy())


def test_turnbull_maximises_the_truncated_likelihood():
    lower, upper = np.array([[0, 1, 0, 1, 2, 3, 2, 1, 3], [1, 2, 2, 3, 3, np.inf, np.inf, 2, np.inf]])
    entry, weight = np.array([[0, 0, 0, 0, 0, 0, 1, 1, 2], [3, 2, 2, 1, 2, 2, 4, 3, 5]])

    def curve(logits):
        return np.concatenate([[1], np.cumprod(special.expit(logits)), [0]])

    def cost(logits):
        alive = curve(logits)
        return -weight @ np.log((alive[lower.astype(int)] - alive[upper.clip(max=4).astype(int)]) / alive[entry])

    steps = nonparametric(Lifetimes.intervals(100 * lower, 100 * upper, weight, entry=100 * entry))
    assert steps.at(np.array([100, 200, 300])) == approx(curve(optimize.minimize(cost, np.zeros(3)).x)[1:4], abs=1e-4)


def test_the_curve_stays_at_zero_when_cells_enter_after_all_others_have_failed():
    starts = 100.0 * np.arange(60)
    assert not nonparametric(Lifetimes.intervals(starts + 20, starts + 70, entry=starts)).survival.any()


def test_the_log_rank_test_counts_only_those_who_have_entered():
    table = drawn(4)
    excess = variance = 0
    for age, stress in table.loc[table.failed, ["time", "stress"]].to_numpy():
        share = (table.stress[(table.entry < age) & (table.time >= age)] == 2).mean()
        excess, variance = excess + (stress == 2) - share, variance + share * (1 - share)
    assert log_rank(sample_of(table, group=table.stress.astype(str))).statistic == approx(excess**2 / variance)


def test_the_bootstrap_and_the_posterior_resemble_the_profile():
    result = fit(sample_of(drawn(5, 400)), "weibull")
    profile = result.intervals()["median"]
    for other in (bootstrap(result, 400).percentile["median"], posterior(result, draws=4000).summary()["median"]):
        assert [other.lower, other.upper] == approx([profile.lower, profile.upper], rel=0.04)


def test_what_cannot_allow_for_it_says_so():
    with pytest.raises(InputError, match="entered late"):
        goodness_of_fit(fit(LATE, "weibull"))
    assert "entered late" in posterior(fit(LATE.take(LATE.entry > 0), "weibull")).reason


@pytest.mark.parametrize(("entry", "failed"), [(-1, 1), (np.nan, 1), (100, 1), (101, 0)])
def test_an_impossible_entry_is_refused(entry, failed):
    with pytest.raises(InputError, match="row 2: the entry time"):
        Lifetimes.right_censored([50, 100], [1, failed], entry=[0, entry])
