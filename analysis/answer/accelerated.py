"""The answer at the use condition, from lifetimes at several stresses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.answer.bounds import median_over, survival_bound
from analysis.answer.lifetimes import answer_from_lifetimes, estimate_of
from analysis.answer.result import UNKNOWN, Answer, Basis, Comparison, GroupAnswer
from analysis.answer.words import FAR
from analysis.arrays import Array, saturating
from analysis.bayes import averaging
from analysis.bayes.averaging import Draws, p_value_of, quantiles, weights_of
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.families import Lognormal
from analysis.lifetime.fitting import Fit, fit_with_stress, solution_of
from analysis.lifetime.quantities import Quantities
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.stress.factors import further_factors, separable_groups
from analysis.stress.laws import ZERO_C_K, Applied, Law, apply, stress_of

POINTS = 4181
MOST_TERMS = 20_000_000  # of points times rows; a sample that long has a posterior that few points describe
LEAST_POINTS = 233


@saturating
def answer_under_stress(data: Lifetimes, law: Law, *, under_way: bool = False) -> Answer:
    """Stress and group act on the scale of time in every family, so that their coefficients mean the same in all.

    The groups share the law and the scatter. A group without failures has only a bound.
    """
    if law.kind == "group" and not law.covariates:
        return answer_from_lifetimes(data, under_way=under_way)
    applied = apply(law, data, Lognormal)
    condition = _condition(data, law, applied)
    names: list[str | None] = [*data.groups] if separable_groups(data, law) else [None]
    rows = {name: np.asarray(data.group == name) if name else np.ones(data.lower.size, dtype=bool) for name in names}
    groups = {name: _bound(name, data.take(own), law, applied) for name, own in rows.items()}
    failing = [name for name in names if groups[name].failures]
    answer = Answer((), (), data.unit, under_way, condition=condition)
    log_medians: dict[str | None, Array] = {}
    weight = np.zeros(0)
    try:
        if not failing:
            raise InputError("there are no failures")
        modelled = data if failing == names else data.take(np.any([rows[name] for name in failing], axis=0))
        # The use condition stays that of the whole sample, whichever groups are left out.
        settled = replace(law, by_group=len(failing) > 1, use=applied.use, use_at=further_factors(law, data).use)
        families = _posterior(modelled, settled)
    except InputError as error:
        if law.kind == "group":
            plain = answer_from_lifetimes(data, under_way=under_way)
            return replace(plain, notes=(*plain.notes, f"The covariates are not allowed for: {error}."))
        answer = replace(answer, notes=(f"No model gives the life in use: {error}.",))
    else:
        weight = weights_of(families)
        at_use = apply(settled, modelled, Lognormal)
        for name in failing:
            z = at_use.use_z + at_use.group_z.get(name or "", 0.0)
            log_medians[name] = np.concatenate([Quantities(d.model, z).quantile(0.5).linked(d.theta) for d in families])
            median = estimate_of(quantiles(log_medians[name], weight))
            groups[name] = replace(groups[name], basis=Basis.LIFETIMES, median=median, survival=None)
        answer = replace(answer, ea_ev=_activation_energy(families, weight), notes=_far(list(groups.values()), data))
    comparisons = tuple(
        _compare(name, names[0], log_medians[name] - log_medians[names[0]], weight)
        if name in log_medians and names[0] in log_medians
        else _compare_at_one_stress(name, names[0], data.take(rows[name] | rows[names[0]]))
        for name in names[1:]
    )
    return replace(answer, groups=tuple(groups.values()), comparisons=comparisons)


def _posterior(data: Lifetimes, law: Law) -> list[Draws]:
    stress = replace(apply(law, data, Lognormal).stress, proportional=False)
    if data.failures < len(stress.names) + 2:
        raise InputError(f"it takes {len(stress.names) + 2} failures or more to estimate the law and the scatter")
    count = int(np.clip(MOST_TERMS // data.lower.size, LEAST_POINTS, POINTS * len(stress.names)))
    fits = [fit_with_stress(data, family, stress) for family in averaging.AVERAGED]
    if not any(result.params for result in fits):
        raise InputError(fits[0].reason)
    return [_draws(result, count) for result in fits if result.params]


def _draws(result: Fit, count: int) -> Draws:
    peak = solution_of(result)
    model = peak.model

    def log_density(theta: Array) -> Array:
        b = theta[..., 1]
        prior = model.family.log_jacobian(b) + averaging.log_scatter_prior(averaging.log_scatter(model.family, b))
        return model.loglik(theta, peak.rows) + prior

    return averaging.draws_around_peak(model, log_density, peak.theta[0], count)


def _bound(name: str | None, data: Lifetimes, law: Law, applied: Applied) -> GroupAnswer:
    """Cells under at least the stress of use live no longer than in use, so their bound holds there too."""
    answer = GroupAnswer(name, data.n, data.failures, Basis.BOUND, UNKNOWN, tested=latest_time(data))
    if law.kind not in ("arrhenius", "power") or law.covariates or applied.use is None:
        return answer
    if law.histories:
        mildest = np.array([history.values.min() for history in law.histories])
        harsher = mildest[data.covariates["history"].astype(int)] >= applied.use
    else:
        harsher = stress_of(data, law) >= applied.use
    if law.second_stress:
        harsher &= data.covariates[law.second_column] >= law.use_at.get(law.second_column, 0.0)
    bound = survival_bound(data.take(harsher)) if harsher.any() else None
    return replace(answer, median=Estimate(None, median_over(bound), None), survival=None if data.failures else bound)


def _compare(name: str | None, reference: str | None, log_ratio: Array, weight: Array) -> Comparison:
    tail = min(weight[log_ratio < 0].sum(), weight[log_ratio > 0].sum())
    return Comparison(name, reference, estimate_of(quantiles(log_ratio, weight)), p_value_of(tail))


def _compare_at_one_stress(name: str | None, reference: str | None, data: Lifetimes) -> Comparison:
    """Under a shared law the ratio is the same at every stress, so the one with most failures can bound it."""
    columns = np.column_stack([np.zeros(data.lower.size), *data.covariates.values()])
    condition = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
    ours = np.asarray(data.group == name)
    shared = np.intersect1d(condition[ours], condition[~ours])
    if not shared.size:
        return Comparison(name, reference, UNKNOWN, None)
    chosen = condition == shared[np.bincount(condition, data.weight * data.failed)[shared].argmax()]
    reference_first = np.concatenate([np.flatnonzero(chosen & ~ours), np.flatnonzero(chosen & ours)])
    return answer_from_lifetimes(data.take(reference_first)).comparisons[0]


def _activation_energy(families: list[Draws], weight: Array) -> Estimate | None:
    names = families[0].model.names
    if "ea_ev" not in names:
        return None
    values = np.concatenate([draws.model.linked(draws.theta)[:, names.index("ea_ev")] for draws in families])
    return Estimate(*quantiles(values, weight).tolist())


def _far(groups: Sequence[GroupAnswer], data: Lifetimes) -> tuple[str, ...]:
    if max(group.median.value or 0.0 for group in groups) <= FAR * latest_time(data):
        return ()
    return ("The life in use is over ten times the length of the test, and is right only if the law holds that far.",)


def _condition(data: Lifetimes, law: Law, applied: Applied) -> str:
    parts = ["the first step's stress"] if law.kind == "step" and not law.levels else []
    if applied.use is not None:
        thermal = law.scale == "arrhenius" or (
            law.kind == "power" and not law.histories and "stress" not in data.covariates
        )
        parts.append(_in_words("temperature_k" if thermal else "stress", applied.use))
    parts += [_in_words(name, value) for name, value in further_factors(law, data).use.items()]
    return " and ".join(parts)


def _in_words(name: str, value: float) -> str:
    return f"{value - ZERO_C_K:.4g} °C" if name == "temperature_k" else f"{name} {value:.4g}"
