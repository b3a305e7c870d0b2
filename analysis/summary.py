"""Compares families on one sample, and gives the result as plain JSON values."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from analysis.bayes.posterior import Posterior, posterior
from analysis.bayes.priors import Priors, positive_parameters
from analysis.errors import InputError
from analysis.lifetime.families import FAMILIES, family_named
from analysis.lifetime.fitting import Fit, estimates, fit, quantities_of
from analysis.lifetime.nonparametric import log_rank, nonparametric
from analysis.lifetime.sample import Lifetimes
from analysis.resampling.bootstrap import bootstrap
from analysis.resampling.goodness import goodness_of_fit
from analysis.stress import checks
from analysis.stress.checks import stress_details
from analysis.stress.fitting import fit_accelerated
from analysis.stress.law import MAX_GROUPS, Law

Json = dict[str, Any]
LIVES = ("mttf", "median", "b10", "b5", "mode")
RULED_OUT_AIC = 10.0  # a family this far behind has essentially no support (Burnham and Anderson 2002)
FEW_FAILURES = 30  # from here on, calibration changes a profile interval's width by under 3 %


@dataclass(frozen=True)
class Options:
    """What to add to the fits. `bootstrap` and `gof` are numbers of runs."""

    at: Sequence[float] = ()
    method: str | None = None
    confidence: float = 0.95
    bayes: bool = False
    priors: Priors = field(default_factory=dict)
    entropy_c: float = 1.0
    bootstrap: int = 0
    gof: int = 0
    seed: int = 0

    def method_for(self, data: Lifetimes) -> str:
        return self.method or ("calibrated" if data.failures < FEW_FAILURES else "profile")


@dataclass(frozen=True, eq=False)
class Analysis:
    """A summary with the fits behind it, best first, and their posteriors by name, so that plots need no refit."""

    summary: Json
    fits: list[Fit]
    posteriors: dict[str, Posterior]


def summarise(
    data: Lifetimes, models: Sequence[str] = (), options: Options | None = None, law: Law | None = None
) -> Json:
    """Models come best first by AIC. One that has no estimate gets a reason, and does not disturb the others."""
    return analyse(data, models, options, law).summary


def analyse(
    data: Lifetimes, models: Sequence[str] = (), options: Options | None = None, law: Law | None = None
) -> Analysis:
    options = options or Options()
    method = options.method_for(data)
    names = list(dict.fromkeys(family_named(name).name for name in models or FAMILIES))
    fits = [fit_accelerated(data, name, law) if law else fit(data, name) for name in names]
    known = {name for result in fits for name in positive_parameters(quantities_of(result).model)}
    if stray := set(options.priors) - known:
        raise InputError(f"there is a prior for {', '.join(stray)}, but the positive parameters are {sorted(known)}")
    fits.sort(key=lambda result: np.inf if result.aic is None else round(result.aic, 5))
    posteriors = {result.name: posterior_under(result, options) for result in fits if options.bayes}
    described = [describe(result, options, posteriors.get(result.name)) for result in fits]
    summary = {"n": data.n, "failures": data.failures, "unit": data.unit, "models": described}
    summary |= {"confidence": options.confidence, "interval_method": method}
    if law is None:
        steps = nonparametric(data)
        columns = {name: getattr(steps, name).tolist() for name in ("lower", "upper", "survival")}
        return Analysis(summary | {"nonparametric": {"method": steps.method, **columns}}, fits, posteriors)
    for result, model in zip(fits, described, strict=True):
        model |= stress_details(result, law, method, options.confidence)
    return Analysis(summary | {"law": law.kind, "scale": law.scale}, fits, posteriors)


def describe(result: Fit, options: Options, belief: Posterior | None = None) -> Json:
    model: Json = {key: getattr(result, key) for key in ("name", "params", "loglik", "aic", "bic")}
    if result.params is None:
        model |= {"mttf": None, "reason": result.reason}
    else:
        found = result.intervals(options.at, method=options.method_for(result.data), confidence=options.confidence)
        model |= {name: found[name].value for name in LIVES}
        model["intervals"] = {name: asdict(estimate) for name, estimate in found.items()}
        model["at"] = [
            {"time": time, "survival": found[f"survival({time:g})"].value, "hazard": found[f"hazard({time:g})"].value}
            for time in options.at
        ]
        if options.bootstrap:
            settings: Json = {"confidence": options.confidence, "seed": options.seed}
            model |= _attempt("bootstrap", lambda: asdict(bootstrap(result, options.bootstrap, options.at, **settings)))
        if options.gof:
            model |= _attempt("gof", lambda: _plain(goodness_of_fit(result, options.gof, seed=options.seed)))
    return model | posterior_summary(belief or posterior_under(result, options), options) if options.bayes else model


def compare_groups(data: Lifetimes, options: Options | None = None, model: str = "phc") -> Json:
    """Each group's hazard ratio against the first, with its interval, and the test that all are alike."""
    options = options or Options()
    law = Law("group", covariates=[name for name in data.covariates if name not in ("temperature_k", "stress")])
    labels = [*data.groups[1:], *law.covariates]
    found: Json = {"model": model, "reference": next(iter(data.groups), None), "ratios": None, "test": None}
    found["log_rank"] = log_rank(data) if 1 < len(data.groups) <= MAX_GROUPS else None
    try:
        result = fit_accelerated(data, model, law)
    except InputError as error:
        return found | {"reason": str(error)}
    if result.params is None:
        return found | {"reason": result.reason}
    wanted = quantities_of(result).parameters()[-len(labels) :]
    ratios = estimates(result, wanted, options.method_for(data), options.confidence)
    named = [{"name": label, **asdict(ratio)} for label, ratio in zip(labels, ratios, strict=True)]
    return found | {"ratios": named, "test": group_test(result, law)}


def group_test(result: Fit, law: Law) -> Json | None:
    """The ratio test of this family or of the lognormal, whichever finds less. `model` says which.

    Alone, PHC's test takes one long life for a difference: under a lognormal truth it rejects twice too often.
    """
    fits = [result] if result.name == "lognormal" else [result, fit_accelerated(result.data, "lognormal", law)]
    plausible = [each for each in fits if (each.aic or 0.0) < (result.aic or 0.0) + RULED_OUT_AIC]
    tests = [asdict(test) | {"model": each.name} for each in plausible if (test := checks.no_effect(each))]
    return max(tests, key=lambda test: test["p_value"], default=None)


def _plain(named: dict[str, Any]) -> Json:
    return {name: asdict(value) for name, value in named.items()}


def _attempt(key: str, work: Callable[[], Json]) -> Json:
    try:
        return {key: work()}
    except InputError as error:
        return {key: None, f"{key}_reason": str(error)}


def posterior_under(result: Fit, options: Options) -> Posterior:
    """With those of the priors that name this model's parameters."""
    own = positive_parameters(quantities_of(result).model)
    return posterior(result, {name: prior for name, prior in options.priors.items() if name in own}, seed=options.seed)


def posterior_summary(belief: Posterior, options: Options) -> Json:
    if belief.reason:
        return {"posterior": None, "posterior_reason": belief.reason}
    return {
        "posterior": _plain(belief.summary(options.at, confidence=options.confidence, entropy_c=options.entropy_c)),
        "sampler": {name: getattr(belief, name) for name in ("method", "r_hat", "effective_draws", "warning")},
    }
