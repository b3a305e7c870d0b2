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
from analysis.lifetime.nonparametric import nonparametric
from analysis.lifetime.sample import Lifetimes
from analysis.resampling.bootstrap import bootstrap
from analysis.resampling.goodness import goodness_of_fit
from analysis.stress import checks
from analysis.stress.laws import Applied, Law, apply, fit_accelerated

Json = dict[str, Any]
LIVES = ("mttf", "median", "b10", "b5", "mode")
FAR_FACTOR = 10.0


@dataclass(frozen=True)
class Options:
    """What to add to the fits. `bootstrap` and `gof` are numbers of runs."""

    at: Sequence[float] = ()
    method: str = "profile"
    confidence: float = 0.95
    bayes: bool = False
    priors: Priors = field(default_factory=dict)
    entropy_c: float = 1.0
    bootstrap: int = 0
    gof: int = 0
    seed: int = 0


def summarise(
    data: Lifetimes, models: Sequence[str] = (), options: Options | None = None, law: Law | None = None
) -> Json:
    """Models come best first by AIC. One that has no estimate gets a reason, and does not disturb the others."""
    options = options or Options()
    names = list(dict.fromkeys(family_named(name).name for name in models or FAMILIES))
    fits = [fit_accelerated(data, name, law) if law else fit(data, name) for name in names]
    known = {name for result in fits for name in positive_parameters(quantities_of(result).model)}
    if stray := set(options.priors) - known:
        raise InputError(f"there is a prior for {', '.join(stray)}, but the positive parameters are {sorted(known)}")
    fits.sort(key=lambda result: np.inf if result.aic is None else round(result.aic, 5))
    described = [describe(result, options) for result in fits]
    summary = {"n": data.n, "failures": data.failures, "unit": data.unit, "models": described}
    summary |= {"confidence": options.confidence, "interval_method": options.method}
    if law is None:
        steps = nonparametric(data)
        columns = {name: getattr(steps, name).tolist() for name in ("lower", "upper", "survival")}
        return summary | {"nonparametric": {"method": steps.method, **columns}}
    for result, model in zip(fits, described, strict=True):
        model |= _under_stress(result, law, options)
    return summary | {"law": law.kind, "scale": law.scale}


def describe(result: Fit, options: Options) -> Json:
    model: Json = {key: getattr(result, key) for key in ("name", "params", "loglik", "aic", "bic")}
    if result.params is None:
        model |= {"mttf": None, "reason": result.reason}
    else:
        found = result.intervals(options.at, method=options.method, confidence=options.confidence)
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
    return model | posterior_summary(posterior_under(result, options), options) if options.bayes else model


def compare_groups(data: Lifetimes, options: Options | None = None, model: str = "phc") -> Json:
    """Each group's hazard ratio against the first, with its interval, and the test that all are alike."""
    options = options or Options()
    law = Law("group", covariates=[name for name in data.covariates if name not in ("temperature_k", "stress")])
    labels = [*data.groups[1:], *law.covariates]
    found: Json = {"model": model, "reference": next(iter(data.groups), None), "ratios": None, "test": None}
    try:
        result = fit_accelerated(data, model, law)
    except InputError as error:
        return found | {"reason": str(error)}
    if result.params is None:
        return found | {"reason": result.reason}
    ratios = estimates(result, quantities_of(result).parameters()[-len(labels) :], options.method, options.confidence)
    test = checks.no_effect(result)
    named = [{"name": label, **asdict(ratio)} for label, ratio in zip(labels, ratios, strict=True)]
    return found | {"ratios": named, "test": asdict(test) if test else None}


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
        "sampler": {"method": belief.method, "r_hat": belief.r_hat, "effective_draws": belief.effective_draws},
    }


def _under_stress(result: Fit, law: Law, options: Options) -> Json:
    if result.params is None:
        return {}
    applied = apply(law, result.data, family_named(result.name))
    shown = list(applied.tested.items())
    shown = shown if len(shown) <= 12 else [shown[0], shown[-1]]
    wanted = [quantities_of(result).acceleration(str(level), z) for level, z in shown]
    factors = estimates(result, wanted, options.method, options.confidence) if wanted else []
    found: Json = {"reference": applied.reference, "use": applied.use}
    found["acceleration_factors"] = [{"stress": s, **asdict(f)} for (s, _), f in zip(shown, factors, strict=True)]
    found["warnings"] = _warnings(result, law, applied, [factor.value or np.inf for factor in factors])
    if test := checks.no_effect(result):
        found["effect_test"] = asdict(test)
    if law.kind == "step" and not law.levels and (exact := checks.chi_square_steps(result, options.confidence)):
        found["chi_square"] = _plain(exact)
    if law.kind in ("arrhenius", "power") and not law.histories:
        levels = checks.per_level(result.data, result.name, law)
        lives = [checks.characteristic_life(level) for level in levels.values()]
        found["levels"] = [
            {"stress": stress, "params": level.params, "life": life}
            for (stress, level), life in zip(levels.items(), lives, strict=True)
        ]
        found["two_stage"] = asdict(checks.two_stage_line(list(levels), lives, law.kind)) if len(levels) > 1 else None
        shape = checks.common_shape(result.data, result.name, law, levels)
        found["common_shape"] = asdict(shape) if shape else None
        if shape and shape.p_value < 0.05:
            found["warnings"].append("The shape differs between levels, so the mechanism may change with stress.")
    return found


def _warnings(result: Fit, law: Law, applied: Applied, factors: list[float]) -> list[str]:
    if not law.scale or not applied.tested:
        return []
    warnings = []
    z = np.concatenate(list(applied.tested.values())) - applied.use_z
    outside = z.min() > 0 or z.max() < 0
    if outside and (np.abs(z).min() > np.ptp(z) or min(factors) > FAR_FACTOR):
        warnings.append(
            f"Far extrapolation: life in use is {min(factors):.3g} times that at the mildest tested stress. "
            "The intervals assume that the law and the mechanism hold all the way."
        )
    elif result.quantile(0.5) > FAR_FACTOR * result.data.lower.max():
        warnings.append("Far extrapolation: the median life in use exceeds ten times the length of the test.")
    if list((result.params or {}).values())[-1] < 0:
        warnings.append("Life grows with stress in these data. Check the stress column.")
    return warnings
