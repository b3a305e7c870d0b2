"""Fits the lifetime families to one sample, and adds to each what the options ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from analysis.answer.result import Answer, Basis
from analysis.bayes.posterior import posterior
from analysis.bayes.priors import positive_parameters
from analysis.dataset import in_years
from analysis.errors import InputError
from analysis.estimate import Estimate, RatioTest
from analysis.lifetime.families import FAMILIES, family_named
from analysis.lifetime.fitting import Fit, estimates, fit, quantities_of
from analysis.lifetime.nonparametric import log_rank, nonparametric
from analysis.lifetime.sample import Lifetimes
from analysis.models import LIVES, Fits, HazardRatios, ModelFit, Sampler, StressLevel, UnderStress
from analysis.options import Options
from analysis.resampling.bootstrap import bootstrap
from analysis.resampling.goodness import goodness_of_fit
from analysis.stress import checks
from analysis.stress.fitting import Applied, apply, fit_accelerated
from analysis.stress.law import MAX_GROUPS, Law, further_factors

RULED_OUT_AIC = 10.0  # a family this far behind has essentially no support (Burnham and Anderson 2002)
FEW_FAILURES = 30  # from here on, calibration changes a profile interval's width by under 3 %
PHC_DRAWS = 4000  # enough for a density and an interval; `bayes` takes more
FAR_FACTOR = 10.0
MOST_LEVELS = 12  # of more, only the mildest and the harshest get an acceleration factor


def fit_models(data: Lifetimes, options: Options) -> Fits:
    """One model that has no estimate gets a reason, and does not disturb the others."""
    law = options.law
    names = list(dict.fromkeys(family_named(name).name for name in options.models or FAMILIES))
    fits = [fit_accelerated(data, name, law) if law else fit(data, name) for name in names]
    known = {name for result in fits for name in positive_parameters(quantities_of(result).model)}
    if stray := set(options.priors) - known:
        raise InputError(f"there is a prior for {', '.join(stray)}, but the positive parameters are {sorted(known)}")
    fits.sort(key=lambda result: np.inf if result.aic is None else round(result.aic, 5))
    found = Fits(
        n=data.n,
        failures=data.failures,
        unit=data.unit,
        models=[_described(result, options) for result in fits],
        confidence=options.confidence,
        interval_method="jackknife" if data.clustered else _method(data, options),
    )
    if law is None:
        return replace(found, nonparametric=nonparametric(data))
    stress_unit = "K" if is_thermal(law, data) else None
    return replace(found, law=law.kind, scale=law.scale, stress_unit=stress_unit, hours_per_day=options.hours_per_day)


def answer_by_model(answer: Answer, data: Lifetimes, model: ModelFit, options: Options) -> Answer:
    """The medians and ratios of groups under one family with a common shape, as `--law group --model` asks."""
    law, method, group = Law("group"), _method(data, options), np.asarray(data.group)

    def fitted(first: str | None, others: Sequence[str | None]) -> Fit:
        """A model's own median is that of its first group."""
        rows = np.concatenate([np.flatnonzero(group == name) for name in (first, *others)])
        return fit_accelerated(data.take(rows), model.name, law)

    names, groups, comparisons = [each.name for each in answer.groups], [], []
    fits = {name: fitted(name, [other for other in names if other != name]) for name in names}
    if not all(each.failures and fits[each.name].params for each in answer.groups):
        return answer
    for each in answer.groups:
        (median,) = estimates(fits[each.name], [quantities_of(fits[each.name]).quantile(0.5)], method, 0.95)
        groups.append(replace(each, basis=Basis.LIFETIMES, median=median, survival=None))
    for pair in answer.comparisons:
        own = fits[pair.group]
        at_reference = apply(law, own.data, family_named(model.name)).tested[str(pair.reference)]
        (ratio,) = estimates(own, [quantities_of(own).acceleration("ratio", at_reference)], method, 0.95)
        test = checks.no_effect(fitted(pair.reference, [pair.group]))
        comparisons.append(replace(pair, life_ratio=ratio, p_value=test.p_value if test else None))
    note = f"These are the lives under the {model.name} model; without --model, the answer presumes no one model."
    return replace(answer, groups=tuple(groups), comparisons=tuple(comparisons), notes=(note,))


def is_thermal(law: Law, data: Lifetimes) -> bool:
    """Whether the law's main stress is a temperature. A power law takes that where the sample has no other."""
    if law.kind == "step":
        return law.relation == "arrhenius"
    only_temperature = "temperature_k" in data.covariates and "stress" not in data.covariates and not law.histories
    return law.kind == "arrhenius" or only_temperature


def hazard_ratios(data: Lifetimes, options: Options, model: str = "phc") -> HazardRatios:
    """With the test that all groups are alike."""
    law = Law("group", covariates=list(data.covariates))
    labels = [*data.groups[1:], *law.covariates]
    ranks = log_rank(data) if 1 < len(data.groups) <= MAX_GROUPS else None
    found = HazardRatios(model, next(iter(data.groups), None), log_rank=ranks)
    try:
        result = fit_accelerated(data, found.model, law)
    except InputError as error:
        return replace(found, reason=str(error))
    if result.params is None:
        return replace(found, reason=result.reason)
    wanted = quantities_of(result).parameters()[-len(labels) :]
    ratios = estimates(result, wanted, _method(data, options), options.confidence)
    test_model, test = group_test(result, law)
    found = replace(found, test=test, test_model=test_model, own_test=checks.no_effect(result))
    return replace(found, ratios=dict(zip(labels, ratios, strict=True)))


def group_test(result: Fit, law: Law) -> tuple[str, RatioTest] | tuple[None, None]:
    """The ratio test of this family or of the lognormal, whichever finds less, and that family's name.

    Alone, PHC's test takes one long life for a difference: under a lognormal truth it rejects twice too often.
    """
    fits = [result] if result.name == "lognormal" else [result, fit_accelerated(result.data, "lognormal", law)]
    plausible = [each for each in fits if (each.aic or 0.0) < (result.aic or 0.0) + RULED_OUT_AIC]
    tests = [(each.name, test) for each in plausible if (test := checks.no_effect(each))]
    return max(tests, key=lambda named: named[1].p_value) if tests else (None, None)


def _method(data: Lifetimes, options: Options) -> str:
    return options.intervals or ("calibrated" if data.failures < FEW_FAILURES else "profile")


def _described(result: Fit, options: Options) -> ModelFit:
    model = ModelFit(result.name, result.params, result.loglik, result.aic, result.bic, result.reason, fit=result)
    if result.params is not None:
        method = _method(result.data, options)
        intervals = result.intervals(options.at, method=method, confidence=options.confidence)
        model = _resampled(replace(model, intervals=intervals, at=options.at), result, options)
        if options.law:
            model = replace(model, stress=_under_stress(result, options.law, method, options.confidence))
    if options.hours_per_day:
        model = replace(model, years=_lives_in_years(model.intervals, result.data.unit, options.hours_per_day))
    if options.bayes or (options.phc_posterior and result.name == "phc" and result.params):
        model = _with_posterior(model, result, options)
    return model


def _lives_in_years(intervals: Mapping[str, Estimate], unit: str, hours_per_day: float) -> dict[str, Estimate]:
    return {name: in_years(each, unit, hours_per_day) for name, each in intervals.items() if name in LIVES}


def _resampled(model: ModelFit, result: Fit, options: Options) -> ModelFit:
    if options.bootstrap:
        try:
            found = bootstrap(result, options.bootstrap, options.at, confidence=options.confidence, seed=options.seed)
            model = replace(model, bootstrap=found)
        except InputError as error:
            model = replace(model, bootstrap_reason=str(error))
    if options.gof:
        try:
            model = replace(model, gof=goodness_of_fit(result, options.gof, seed=options.seed))
        except InputError as error:
            model = replace(model, gof_reason=str(error))
    return model


def _with_posterior(model: ModelFit, result: Fit, options: Options) -> ModelFit:
    """Under those of the priors that name this model's parameters."""
    own = positive_parameters(quantities_of(result).model)
    priors = {name: prior for name, prior in options.priors.items() if name in own}
    belief = posterior(result, priors, seed=options.seed, **({} if options.bayes else {"draws": PHC_DRAWS}))
    if belief.reason:
        return replace(model, posterior_reason=belief.reason)
    return replace(
        model,
        belief=belief,
        posterior=belief.summary(options.at, confidence=options.confidence, entropy_c=options.entropy_c),
        sampler=Sampler(belief.method, belief.r_hat, belief.effective_draws, belief.warning),
    )


def _under_stress(result: Fit, law: Law, method: str, confidence: float) -> UnderStress:
    applied = apply(law, result.data, family_named(result.name))
    shown = list(applied.tested.items())
    shown = shown if len(shown) <= MOST_LEVELS else [shown[0], shown[-1]]
    wanted = [quantities_of(result).acceleration(str(level), z) for level, z in shown]
    factors = estimates(result, wanted, method, confidence) if wanted else []
    found = UnderStress(
        reference=applied.reference,
        use=applied.use,
        acceleration_factors={level: factor for (level, _), factor in zip(shown, factors, strict=True)},
        warnings=_warnings(result, law, applied, [factor.value or np.inf for factor in factors]),
    )
    if law.kind != "group" and further_factors(law, result.data).names:
        return found  # the checks below take the cells of one level to be alike
    found = replace(found, effect_test=checks.no_effect(result))
    if law.kind == "step" and not law.levels:
        return replace(found, chi_square=checks.chi_square_steps(result, confidence))
    if law.kind in ("arrhenius", "power") and not law.histories:
        return _with_each_level(found, result, law, confidence)
    return found


def _with_each_level(found: UnderStress, result: Fit, law: Law, confidence: float) -> UnderStress:
    alone = checks.per_level(result.data, result.name, law)
    levels = []
    for stress, own in alone.items():
        (median,) = estimates(own, [quantities_of(own).quantile(0.5)], "calibrated", confidence)
        levels.append(StressLevel(stress, own.params, checks.characteristic_life(own), median))
    lives = [checks.characteristic_life(own) for own in alone.values()]
    shape = checks.common_shape(result.data, result.name, law, alone)
    warnings = list(found.warnings)
    if shape and shape.p_value < 0.05:
        warnings.append("The shape differs between levels, so the mechanism may change with stress.")
    line = checks.two_stage_line(list(alone), lives, law.kind) if len(alone) > 1 else None
    return replace(found, levels=levels, two_stage=line, common_shape=shape, warnings=warnings)


def _warnings(result: Fit, law: Law, applied: Applied, factors: list[float]) -> list[str]:
    if not law.scale or not applied.tested:
        return []
    warnings = []
    z = np.array([(z - applied.use_z)[0] for z in applied.tested.values()])
    outside = z.min() > 0 or z.max() < 0
    if outside and (np.abs(z).min() > np.ptp(z) or min(factors) > FAR_FACTOR):
        warnings.append(
            f"Far extrapolation: life in use is {min(factors):.3g} times that at the mildest tested stress. "
            "The intervals assume that the law and the mechanism hold all the way."
        )
    elif result.quantile(0.5) > FAR_FACTOR * result.data.lower.max():
        warnings.append("Far extrapolation: the median life in use exceeds ten times the length of the test.")
    if (result.params or {})[applied.stress.names[0]] < 0:
        warnings.append("Life grows with stress in these data. Check the stress column.")
    if applied.stress.proportional:
        warnings.append("PHC has no time scale, so do not use it for the life in use. Use the answer's median.")
    return warnings
