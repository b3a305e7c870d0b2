import numpy as np
import pandas as pd
import pytest
from lifelines import ExponentialFitter, KaplanMeierFitter, LogNormalFitter, WeibullFitter
from pytest import approx
from scipy import integrate, optimize, stats

from analysis import InputError, Law, Lifetimes, fit, fit_accelerated, nonparametric
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.fitting import quantities_of, solution_of
from analysis.lifetime.intervals import bounds_of
from analysis.lifetime.likelihood import Model
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.rows import without_repeats
from analysis.lifetime.solve import solve
from tests.support import PUBLISHED, columns, summarise


def perovskite(name="perovskite_t80.csv"):
    table = columns(PUBLISHED / name)
    return Lifetimes.right_censored(table["time_h"], table.get("censored", 0 * table["time_h"]) == 0)


def mixed_sample(seed, n=80):
    """Exact, right-, left- and interval-censored rows together."""
    rng = np.random.default_rng(seed)
    t = rng.uniform(1, 500) * rng.weibull(rng.uniform(0.7, 4), n)
    kind, step = rng.integers(0, 3, n), np.median(t) / 3
    lower = np.choose(kind, [t, np.minimum(t, 2 * step), np.floor(t / step) * step])
    upper = np.choose(kind, [t, np.where(t > 2 * step, np.inf, t), np.ceil(t / step) * step])
    return lower, upper


@pytest.mark.parametrize(
    ("name", "params", "logliks", "mttf", "survival", "hazard"),
    [
        (
            "perovskite_t80.csv",
            [0.0285499, 0.494023],
            [-151.1832, -150.0567, -150.4540, -153.0888],
            11.1049,
            [0.53935, 0.19859],
            [0.09953, 0.19380],
        ),
        (
            "perovskite_t80_failures_only.csv",
            [0.0235046, 0.582001],
            [-121.5145, -123.9582, -126.3404, -131.6473],
            8.2319,
            [0.35070, 0.01436],
            [0.23815, 0.75981],
        ),
    ],
)
def test_published_perovskite_tables(name, params, logliks, mttf, survival, hazard):
    data = perovskite(name)
    result = fit(data, "phc")
    assert list(result.params.values()) == approx(params, rel=5e-6)
    assert [fit(data, m).loglik for m in ("phc", "weibull", "gamma", "lognormal")] == approx(logliks, abs=1e-4)
    assert result.mttf == approx(mttf, abs=1e-4)
    assert result.survival([10, 17]) == approx(survival, abs=1e-5)
    assert result.hazard([10, 17]) == approx(hazard, abs=1e-5)
    assert result.aic == approx(4 - 2 * logliks[0], abs=1e-3)
    assert result.bic == approx(2 * np.log(data.n) - 2 * logliks[0], abs=1e-3)


def test_weibull_beats_phc_and_the_unit_changes_phc():
    data = perovskite()
    assert fit(data, "weibull").params == approx({"scale": 12.8575, "shape": 1.53452}, rel=1e-5)
    assert summarise(data, ["phc", "weibull"])["models"][0]["name"] == "weibull"
    days = Lifetimes.intervals(data.lower / 24, data.upper / 24)
    assert fit(days, "phc").params["beta"] == approx(1.3312, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "params", "expected"),
    [
        ("weibull", {"scale": 637309.9, "shape": 2.7055}, [566788, 537379, 212602, 277406]),
        ("lognormal", {"mu": 13.2036, "sigma": 0.4642}, [604007, 437188, 252725, 299151]),
    ],
)
def test_published_lives(name, params, expected):
    quantities = Quantities(Model(FAMILIES[name]()))
    theta = np.array(quantities.model.family.coordinates(params))
    wanted = quantities.mttf(), quantities.mode(), quantities.quantile(0.05), quantities.quantile(0.1)
    assert [q.unlink(q.linked(theta)) for q in wanted] == approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "distribution", "translate"),
    [
        ("weibull", stats.weibull_min, lambda p: (p["shape"], 0, p["scale"])),
        ("lognormal", stats.lognorm, lambda p: (p["sigma"], 0, np.exp(p["mu"]))),
        ("gamma", stats.gamma, lambda p: (p["shape"], 0, p["scale"])),
        ("exponential", stats.expon, lambda p: (0, p["scale"])),
    ],
)
def test_agrees_with_scipy(name, distribution, translate, seed):
    lower, upper = mixed_sample(seed)
    result = fit(Lifetimes.intervals(lower, upper), name)
    theirs = distribution.fit(stats.CensoredData.interval_censored(lower, upper), floc=0)
    assert translate(result.params) == approx(theirs, rel=2e-4)
    frozen = distribution(*translate(result.params))
    assert (result.mttf, result.quantile(0.1), result.survival(9.0)) == approx(
        (frozen.mean(), frozen.ppf(0.1), frozen.sf(9.0))
    )


@pytest.mark.parametrize(
    ("name", "fitter"), [("weibull", WeibullFitter), ("lognormal", LogNormalFitter), ("exponential", ExponentialFitter)]
)
def test_weights_and_covariance_agree_with_lifelines(name, fitter):
    rng = np.random.default_rng(4)
    t, weight = 100 * rng.weibull(1.5, 50), rng.integers(1, 4, 50)
    failed = rng.random(50) < 0.7
    ours, theirs = fit(Lifetimes.right_censored(t, failed, weight), name), fitter().fit(t, failed, weights=weight)
    assert list(ours.params.values()) == approx(theirs.params_.values, rel=1e-4)
    assert ours.loglik == approx(theirs.log_likelihood_)
    assert ours.covariance == approx(theirs.variance_matrix_.values, rel=2e-3)


FORMULAS = {
    "phc": lambda t, lam, beta: np.exp(-lam * np.expm1(t**beta)),
    "power-hazard": lambda t, rho, delta: np.exp(-rho * t ** (delta + 1) / (delta + 1)),
    "gkme": lambda t, rate, delta: 1 - (np.e / (np.e - 1) * (1 - np.exp(np.expm1(-rate * t)))) ** delta,
}


@pytest.mark.parametrize("name", FORMULAS)
def test_other_families_maximise_their_textbook_likelihood(name):
    lower, upper = (np.minimum(x / 10, 1e3) for x in mixed_sample(1))
    result, exact = fit(Lifetimes.intervals(lower, np.where(upper < 1e3, upper, np.inf)), name), lower == upper

    def loglik(p):
        survival, t = FORMULAS[name], lower[exact]
        density = (survival(t * (1 - 1e-5), *p) - survival(t * (1 + 1e-5), *p)) / (2e-5 * t)
        return np.log(density).sum() + np.log(survival(lower[~exact], *p) - survival(upper[~exact], *p)).sum()

    ours = list(result.params.values())
    best = optimize.minimize(lambda p: -loglik(p), np.multiply(ours, 1.05), method="Nelder-Mead", tol=1e-9)
    assert ours == approx(best.x, rel=1e-4)
    assert result.loglik == approx(-best.fun, abs=1e-5)
    assert result.mttf == approx(integrate.quad(FORMULAS[name], 0, 1e3, args=tuple(ours), limit=200)[0], rel=1e-6)
    t = np.linspace(result.quantile(0.02), result.quantile(0.9), 20001)
    assert result.mode == approx(t[(result.hazard(t) * result.survival(t)).argmax()], rel=1e-3)


@pytest.mark.parametrize("name", ["phc", "weibull", "power-hazard"])
def test_the_fast_case_equals_the_general_search(name):
    fast = solution_of(fit(perovskite(), name))
    general = solve(fast.model, fast.rows, shortcut=False)
    assert fast.theta == approx(general.theta, abs=1e-6)
    assert fast.loglik == approx(general.loglik)
    assert fast.covariance == approx(general.covariance, rel=1e-4)


@pytest.mark.parametrize("sample", ["perovskite", "two failures"])
def test_profile_bounds_lie_where_a_brute_force_profile_puts_them(sample):
    few = Lifetimes.right_censored([100, 200, 300, 300, 300, 300], [1, 1, 0, 0, 0, 0])
    data = perovskite() if sample == "perovskite" else few
    result, t, failed = fit(data, "weibull"), data.lower, data.failed
    found = result.intervals()

    def deviance(b10):
        def loss(log_shape):
            shape = np.exp(log_shape)
            frozen = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
            return -frozen.logpdf(t[failed]).sum() - frozen.logsf(t[~failed]).sum()

        return 2 * (result.loglik + optimize.minimize_scalar(loss, bounds=(-3, 3), method="bounded").fun)

    assert [deviance(found["b10"].lower), deviance(found["b10"].upper)] == approx([3.8415] * 2, abs=2e-3)


@pytest.mark.parametrize("method", ["profile", "wald"])
@pytest.mark.parametrize("name", FAMILIES)
def test_intervals_stay_in_range_with_two_failures(name, method):
    result = fit(Lifetimes.right_censored([100, 200, 300, 300, 300, 300], [1, 1, 0, 0, 0, 0]), name)
    found = result.intervals([720], method=method)
    assert 0 <= found["survival(720)"].lower < found["survival(720)"].value < found["survival(720)"].upper <= 1
    assert 0 < found["mttf"].lower < found["mttf"].value
    assert found["hazard(720)"].lower > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [0.01, 1e5])
@pytest.mark.parametrize("name", FAMILIES)
def test_extreme_units(name, scale):
    t = scale * np.random.default_rng(0).weibull(2, 60)
    for data in Lifetimes.right_censored(t), Lifetimes.intervals(0.9 * t, 1.1 * t):
        found = fit(data, name).intervals([scale])["mttf"]
        assert found.lower < t.mean() < found.upper


MINUTES = np.linspace(12.0, 12.3, 10)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (Lifetimes.right_censored([5, 6], [0, 0]), "no failures"),
        (Lifetimes.right_censored([13760, 7798, 7928, 12011, 13467], [1, 0, 0, 0, 0]), "longest time"),
        (Lifetimes.right_censored([7, 7, 7]), "tied"),
        (Lifetimes.intervals(np.zeros(10), MINUTES), "first inspection"),
        (Lifetimes.intervals([*[0] * 5, *MINUTES[1::2]], [*MINUTES[::2], *[np.inf] * 5]), "first round"),
        (Lifetimes.intervals([*[0] * 10, 48, 48], [*MINUTES, np.inf, np.inf]), "first round"),
        (Lifetimes.intervals([*MINUTES[::2], *MINUTES[1::2] + 12], [*MINUTES[::2] + 12, *[np.inf] * 5]), "more rounds"),
    ],
)
def test_no_estimate_gives_a_reason(data, reason):
    for model in summarise(data)["models"]:
        if model["name"] != "exponential":
            assert model["params"] is None
            assert reason in model["reason"]


def test_ties_sink_no_model():
    data = Lifetimes.right_censored([2, 8, 9, 20, 20], [1, 1, 1, 1, 0], [1, 9, 5, 10, 75])
    assert all(model["params"] for model in summarise(data)["models"])


def test_intervals_across_decades():
    result = fit(Lifetimes.intervals([1, 10, 100], [10, 100, 1000]), "weibull")
    assert result.params == approx({"scale": 73.393, "shape": 0.65306}, rel=2e-5)


def test_kaplan_meier_agrees_with_lifelines():
    data = perovskite()
    steps = nonparametric(data)
    assert steps.survival == approx(KaplanMeierFitter().fit(data.lower, data.failed).predict(steps.upper).values)


def test_turnbull_solves_a_case_known_in_closed_form():
    # The likelihood p²·q·(p + q)³·r² of the masses in (0, 1], (1, 2] and beyond peaks at (1/2, 1/4, 1/4).
    steps = nonparametric(Lifetimes.intervals([0, 1, 0, 2], [1, 2, 2, np.inf], [2, 1, 3, 2]))
    assert (steps.method, list(steps.upper), list(steps.survival)) == ("turnbull", [1, 2], approx([0.5, 0.25], 1e-5))


@pytest.mark.parametrize("time", [[1, -2], [1, np.nan], [], ["soon"], [0, 1]])
def test_bad_times_are_refused(time):
    with pytest.raises(InputError):
        Lifetimes.right_censored(time)


@pytest.mark.parametrize("inspected", [False, True])
def test_the_shortcuts_for_large_samples_change_nothing(monkeypatch, inspected):
    lives = 1000 * np.random.default_rng(1).weibull(1.8, 25_000)
    lower = np.minimum(50 * np.floor(lives / 50) if inspected else lives, 1100)
    data = Lifetimes.intervals(lower, np.where(lives < 1100, lower + 50 * inspected, np.inf))
    quick = fit(data, "weibull")
    monkeypatch.setattr("analysis.lifetime.fitting.LARGE", 10**9)
    monkeypatch.setattr("analysis.lifetime.rows.LARGE", 10**9)
    plain = fit(data, "weibull")
    assert quick.params == pytest.approx(plain.params, rel=1e-7) and quick.loglik == pytest.approx(plain.loglik)
    assert quick.covariance == pytest.approx(plain.covariance, rel=1e-3)


def test_merging_rows_survives_hash_collisions(monkeypatch):
    monkeypatch.setattr("analysis.lifetime.rows.HASH_BITS", 3)
    monkeypatch.setattr("analysis.lifetime.rows.LARGE", 0)
    monkeypatch.setattr("analysis.lifetime.rows.BLOCK", 300)
    rng = np.random.default_rng(0)
    lower = 50.0 * rng.integers(0, 30, 2000)
    data = Lifetimes.intervals(lower, lower + rng.choice([50, 100, np.inf], 2000), rng.integers(0, 3, 2000))

    def totals(sample):
        return pd.Series(sample.weight).groupby([sample.lower, sample.upper]).sum().loc[lambda w: w > 0].to_dict()

    assert without_repeats(data).lower.size < 2000 and totals(without_repeats(data)) == totals(data)


def test_a_likelihood_taken_in_parts_is_the_same(monkeypatch):
    whole = fit(Lifetimes.intervals(*mixed_sample(0)), "lognormal")
    monkeypatch.setattr("analysis.lifetime.likelihood.CHUNK", 24)
    assert fit(whole.data, "lognormal").loglik == approx(whole.loglik, abs=1e-9)


@pytest.mark.parametrize("scatter", [1e-3, 1e-5])
def test_the_gamma_fits_lifetimes_that_nearly_agree(scatter):
    t = 1000 * (1 + scatter * np.random.default_rng(1).standard_normal(8))
    shape, _, scale = stats.gamma.fit(t, floc=0)
    assert fit(Lifetimes.right_censored(t), "gamma").params == approx({"scale": scale, "shape": shape}, rel=1e-3)


@pytest.mark.parametrize(("scale", "unit"), [(1, "h"), (0.01, "h"), (1 / 24, "d"), (60, "min")])
def test_close_inspections_stay_apart(scale, unit):
    lower, upper = np.array([[0, 1000, 0, 1080, 0, 1160], [1000, np.inf, 1080, np.inf, 1160, np.inf]]) * scale
    data = Lifetimes.intervals(lower, upper, [1, 9, 5, 5, 9, 1], unit=unit)
    assert nonparametric(data).survival == approx([0.9, 0.5, 0.1], abs=1e-5)
    assert fit(data, "weibull").params == approx({"scale": 1108.19 * scale, "shape": 19.41}, rel=3e-4)  # R's survreg


def test_the_calibrated_interval_of_a_lognormal_median_is_students():
    t = np.array([310, 420, 560, 790])
    median = fit(Lifetimes.right_censored(t), "lognormal").intervals(method="calibrated")["median"]
    limits = stats.t.interval(0.95, 3, np.log(t).mean(), stats.sem(np.log(t)))
    assert np.log([median.lower, median.upper]) == approx(limits, abs=1e-3)


@pytest.mark.parametrize("kind", ["few failures", "exact", "inspected", "late", "groups"])
def test_condensed_rows_give_the_intervals_of_all_rows(monkeypatch, kind):
    rng = np.random.default_rng(1)
    lives = (20_000 if kind == "few failures" else 900) * rng.weibull(1.5, 1200)
    ends, step = rng.uniform(100, 1200, lives.size), 50 * (kind == "inspected")
    lower = np.where(lives < ends, lives // step * step if step else lives, ends)
    more = {"entry": lower * rng.random(lives.size) * (kind == "late"), "group": rng.choice(["a", "b"], lives.size)}
    data = Lifetimes.intervals(lower, np.where(lives < ends, lower + step, np.inf), **more)
    result = fit_accelerated(data, "phc", Law("group")) if kind == "groups" else fit(data, "phc")
    wanted = quantities_of(result).parameters()
    quick = bounds_of(solution_of(result), wanted, "profile", 0.95)
    assert solution_of(result).condensed().rows.weight.size < 0.6 * solution_of(result).rows.weight.size
    monkeypatch.setattr("analysis.lifetime.rows.CLASSES", 10**6)
    assert quick == approx(bounds_of(solution_of(result), wanted, "profile", 0.95), abs=1e-3)
