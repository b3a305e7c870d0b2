"""The statistics against their peers, in one run and on one thread, with the answers checked equal."""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}

import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import emcee
import numpy as np
import surpyval
from lifelines import WeibullFitter
from pvlib.ivtools.utils import astm_e1036
from pvlib.pvsystem import i_from_v
from reliability.Fitters import Fit_Weibull_2P
from scipy.stats import CensoredData, weibull_min

from analysis import Lifetimes, Plan, bootstrap, fit, iv_metrics, posterior, run_study
from benchmarks import timing
from benchmarks.campaigns import SUNSOAK
from benchmarks.pages import pages
from benchmarks.timing import at_least, at_most
from daq.settings.study import read_study

seconds = partial(timing.seconds, clock=timing.cpu_s)
QUIET = {"show_probability_plot": False, "print_results": False}


def race(what, aim, ours, peers):
    """Each gives the Weibull scale and shape. Returns the time of the fastest peer."""
    for name, peer in peers.items():
        np.testing.assert_allclose(peer(), ours(), rtol=2e-4, err_msg=name)
    own_s, *peers_s = seconds(ours, *peers.values(), rounds=3)
    best_s, best = min(zip(peers_s, peers, strict=True))
    at_least(what, best_s / own_s, aim, f"against {best}")
    return best_s


def with_covariance(data):
    result = fit(data, "weibull")
    assert result.covariance is not None
    return list(result.params.values())


def right_censored(n, aim):
    lives = 1000 * np.random.default_rng(1).weibull(1.8, n)
    t, e = np.minimum(lives, 1100), lives < 1100
    peers = {
        "lifelines": lambda: WeibullFitter().fit(t, e).params_.tolist(),
        "reliability": lambda: Fit_Weibull_2P(t[e], t[~e], **QUIET).distribution.parameters[:2],
        "surpyval": lambda: surpyval.Weibull.fit(x=t, c=(~e) * 1).params,
        "SciPy": lambda: weibull_min.fit(CensoredData.right_censored(t, ~e), floc=0)[::-2],
    }
    return race(
        f"Weibull, n = {n}, right-censored", aim, lambda: with_covariance(Lifetimes.right_censored(t, e)), peers
    )


def interval_censored(n, aim):
    lower = 50 * np.floor(20 * np.random.default_rng(1).weibull(1.8, n))
    upper = lower + 50
    peers = {
        "lifelines": lambda: WeibullFitter().fit_interval_censoring(lower, upper).params_.tolist(),
        "surpyval": lambda: surpyval.Weibull.fit(xl=np.maximum(lower, 1e-9), xr=upper).params,
        "SciPy": lambda: weibull_min.fit(CensoredData.interval_censored(lower, upper), floc=0)[::-2],
    }
    race(f"Weibull, n = {n}, intervals", aim, lambda: with_covariance(Lifetimes.intervals(lower, upper)), peers)


def phc_posterior():
    """Returns the time of one emcee run."""
    rng = np.random.default_rng(1)
    lives = np.log1p(rng.standard_exponential(60) / 0.5) ** (1 / 0.8)
    t, e = np.minimum(lives, 1.3), lives < 1.3

    def log_density(theta):
        log_rate, log_beta = theta.T[..., None]
        power = t ** np.exp(log_beta)
        hazards = log_rate + log_beta + (np.exp(log_beta) - 1) * np.log(t) + power
        return (hazards * e - np.exp(log_rate) * np.expm1(power)).sum(axis=-1)

    def theirs():
        sampler = emcee.EnsembleSampler(32, 2, log_density, vectorize=True)
        sampler.run_mcmc(np.log([0.5, 0.8]) + 0.05 * rng.standard_normal((32, 2)), 3000)
        return sampler

    def ours():
        return posterior(fit(Lifetimes.right_censored(t, e), "phc"))

    sampler, belief = theirs(), ours()
    draws = np.exp(sampler.get_chain(discard=500, flat=True))
    np.testing.assert_allclose(draws.mean(axis=0), [each.mean() for each in belief.draws.values()], rtol=0.02)
    effective = len(draws) / sampler.get_autocorr_time(discard=500, quiet=True).max()
    own_s, their_s = seconds(ours, theirs, rounds=3)
    at_least("PHC posterior, effective draws a second", belief.effective_draws / own_s / (effective / their_s), 100)
    return their_s


def resampling(peer_s):
    plan, rng = Plan.make("adaptive", 60, failures=30, ideal_time=700), np.random.default_rng(1)
    alive, times, failed = sorted(1000 * rng.weibull(1.8, 60)), [], []
    while alive:
        time = alive.pop(0)
        count, _ = plan.rule(sum(failed), 1, len(alive), time)
        alive = sorted(rng.permutation(alive)[count:])
        times, failed = [*times, *[time] * (count + 1)], [*failed, True, *[False] * count]
    result = fit(Lifetimes.right_censored(times, failed).under(plan), "weibull")
    assert bootstrap(result, 1000).usable == 1000
    at_most(
        "1,000 bootstrap refits, in single fits of the fastest peer",
        seconds(lambda: bootstrap(result, 1000))[0] / peer_s,
        20,
    )


def six_schemes(emcee_s):
    study = replace(read_study(Path(__file__).parent.parent / "examples/studies/phc_adaptive.toml")[1], runs=1000)
    at_most("the six-scheme study, in emcee runs", seconds(lambda: run_study(study), rounds=1)[0] / emcee_s, 10)


def curve_metrics():
    v = np.linspace(0, 1.08, 100)
    i = i_from_v(v, 0.004, 1e-14, 10, 2e4, 0.04)
    np.testing.assert_allclose(iv_metrics(v, i, 0.2).pmp_w, astm_e1036(v, i)["pmp"], rtol=3e-3)
    own_s, their_s = seconds(lambda: iv_metrics(v, i, 0.2), lambda: astm_e1036(v, i))
    at_least("I–V metrics, against pvlib", their_s / own_s, 20)


def start_up():
    commands = [*SUNSOAK, "--help"], [sys.executable, "-c", "import scipy.optimize"]
    own_s, their_s = seconds(*(lambda c=c: subprocess.run(c, check=True, capture_output=True) for c in commands))
    at_most("sunsoak --help, against importing scipy.optimize", own_s / their_s, 1)


if __name__ == "__main__":
    fastest_s = right_censored(60, 20)
    interval_censored(60, 10)
    right_censored(100_000, 10)
    interval_censored(100_000, 10)
    resampling(fastest_s)
    six_schemes(phc_posterior())
    curve_metrics()
    start_up()
    pages()
