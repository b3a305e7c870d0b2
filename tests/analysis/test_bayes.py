import numpy as np
import pytest
from pytest import approx
from scipy import stats

from analysis import GammaPrior, Lifetimes, fit, posterior
from analysis.bayes.samplers import diagnose
from analysis.lifetime.families import FAMILIES
from tests.analysis.test_fitting import perovskite


@pytest.mark.parametrize(
    ("name", "beta", "mean_lambda", "survival"),
    [
        ("perovskite_t80.csv", [0.4895, 0.4233, 0.5512], 0.03075, 0.5412),
        ("perovskite_t80_failures_only.csv", [0.5774, 0.5068, 0.6432], 0.02581, 0.3555),
    ],
)
@pytest.mark.parametrize("method", ["exact", "grid"])
def test_published_phc_posteriors(name, beta, mean_lambda, survival, method):
    data = perovskite(name)
    if method == "grid":  # intervals this narrow say what exact times do
        data = Lifetimes.intervals(data.lower * (1 - 1e-6), data.upper)
    belief = posterior(fit(data, "phc"), draws=200_000)
    rates, shapes = belief.draws.values()
    assert belief.method == method
    assert [shapes.mean(), *np.quantile(shapes, [0.025, 0.975])] == approx(beta, abs=8e-4)
    assert rates.mean() == approx(mean_lambda, rel=4e-3)
    assert np.exp(-rates * np.expm1(10**shapes)).mean() == approx(survival, abs=6e-4)


def test_exponential_summaries_match_the_inverse_gamma():
    data = perovskite()
    truth = stats.invgamma(43, scale=data.lower.sum())
    found = posterior(fit(data, "exponential"), draws=200_000).summary()["scale"]
    assert [found.mean, found.lower, found.upper] == approx([truth.mean(), *truth.interval(0.95)], rel=3e-3)
    assert found.entropy == approx(data.lower.sum() / 43, rel=2e-3)
    assert truth.pdf(found.hpd_lower) == approx(truth.pdf(found.hpd_upper), rel=0.1)
    assert found.hpd_upper - found.hpd_lower < found.upper - found.lower


def test_gibbs_recovers_the_closed_form_lognormal_posterior():
    x = np.random.default_rng(2).normal(3, 0.5, 12)
    belief = posterior(fit(Lifetimes.right_censored(np.exp(x)), "lognormal"), draws=60_000)
    mu, sigma, *_ = belief.summary().values()
    assert (belief.method, belief.r_hat < 1.01, belief.effective_draws > 4000) == (
        "metropolis-within-gibbs",
        True,
        True,
    )
    assert [mu.lower, mu.upper] == approx(stats.t(11, x.mean(), stats.sem(x)).interval(0.95), abs=0.015)
    assert [sigma.upper, sigma.lower] == approx(np.sqrt(12 * x.var() / stats.chi2(11).ppf([0.025, 0.975])), rel=0.02)


@pytest.mark.parametrize("name", ["phc", "weibull", "power-hazard"])
@pytest.mark.parametrize("informed", [False, True])
def test_priors_match_plain_quadrature(name, informed):
    t = np.array([0.4, 0.7, 0.9, 1.0, 1.1, 1.3, 1.5, 1.6])
    x, k = np.meshgrid(np.geomspace(0.01, 12, 150), np.geomspace(0.2, 12, 150))
    x, k = x[..., None], k[..., None]
    log_f = {
        "phc": lambda: np.log(x * k) + (k - 1) * np.log(t) + t**k - x * np.expm1(t**k),
        "weibull": lambda: stats.weibull_min.logpdf(t, k, scale=x),
        "power-hazard": lambda: np.log(x) + (k - 1) * np.log(t) - x * t**k / k,
    }[name]().sum(axis=-1, keepdims=True)
    mass = np.exp(log_f) * (x**3 * np.exp(-2 * x) * k**4 * np.exp(-3 * k) if informed else 1)
    first, second = FAMILIES[name].parameters
    priors = {first: GammaPrior(3, 2), second: GammaPrior.matching(4 / 3, 4 / 9)} if informed else None
    found = posterior(fit(Lifetimes.right_censored(t), name), priors, draws=100_000).draws
    assert found[second].mean() + (name == "power-hazard") == approx((mass * k).sum() / mass.sum(), rel=0.01)
    assert found[first].mean() == approx((mass * x).sum() / mass.sum(), rel=0.015)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_has_a_posterior_around_its_estimate(name):
    result = fit(perovskite(), name)
    found = posterior(result, draws=500).summary([10])
    assert found["mttf"].lower < result.mttf < found["mttf"].upper
    assert found["hazard(10)"].lower < result.hazard(10) < found["hazard(10)"].upper


def test_an_improper_posterior_is_named_and_priors_mend_it():
    one_failure = fit(Lifetimes.right_censored([1, 2, 3], [1, 0, 0]), "weibull")
    assert "improper" in posterior(one_failure).reason
    none = fit(Lifetimes.right_censored([0.5, 0.5], [0, 0]), "phc")
    assert "improper" in posterior(none).reason
    assert posterior(none, {"lambda": GammaPrior(2, 2), "beta": GammaPrior(4, 4)}).summary()["lambda"].mean < 1


def test_diagnostics_know_an_autoregressive_chain():
    rng = np.random.default_rng(0)
    chains = np.zeros((4000, 16, 1))
    for step in range(1, 4000):
        chains[step] = 0.8 * chains[step - 1] + rng.standard_normal((16, 1))
    assert diagnose(chains) == (approx(1, abs=0.01), approx(64_000 / 9, rel=0.15))
    chains[:, 0] += 10
    assert diagnose(chains)[0] > 1.2
