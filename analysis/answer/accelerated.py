"""The answer at the use condition, from lifetimes at several stresses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.answer.counting import median_over, survival_bound
from analysis.answer.in_use import InUse, difference
from analysis.answer.lifetimes import answer_from_lifetimes, estimate_of
from analysis.answer.result import UNKNOWN, Answer, Basis, Comparison, GroupAnswer
from analysis.answer.trials import Labels, one_life_per_trial
from analysis.answer.words import FAR, estimate_in_words
from analysis.arrays import saturating
from analysis.bayes.averaging import p_value_of, quantiles
from analysis.errors import InputError
from analysis.estimate import Estimate
from analysis.lifetime.families import Lognormal
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.stress.fitting import Applied, apply, stress_of, with_use_of
from analysis.stress.law import ZERO_C_K, Law, further_factors, separable_groups

MOST_BOUNDS = 12  # stress levels at which a bound is tried

Models = dict[str | None, InUse]


@saturating
def answer_under_stress(data: Lifetimes, law: Law, batch: Labels | None = None, *, under_way: bool = False) -> Answer:
    """From one life for each substrate. Where those are too few for the law, the cells give values with no limits."""
    if law.kind == "group" and not law.covariates:
        return answer_from_lifetimes(data, batch, under_way=under_way)
    if not data.clustered:
        return _from_trials(data, law, under_way)
    # Steps that wait for a count of failures counted cells, so the substrates' lives cannot place them.
    answer = _from_trials(one_life_per_trial(data), law, under_way) if not law.change_after else None
    if answer is None or not any(group.basis is Basis.LIFETIMES for group in answer.groups):
        by_cells = _from_trials(replace(data, cluster=None), law, under_way)
        if answer is None or any(group.basis is Basis.LIFETIMES for group in by_cells.groups):
            answer = _described(by_cells)
    parts = {group.name: _cells_of(data, [group.name]) for group in answer.groups}
    groups = [replace(each, n=parts[each.name].n, failures=parts[each.name].failures) for each in answer.groups]
    single = {name for name, part in parts.items() if not part.trials().any()}
    comparisons = [_untested(each) if single & {each.group, each.reference} else each for each in answer.comparisons]
    return replace(answer, groups=tuple(groups), comparisons=tuple(comparisons))


def _described(answer: Answer) -> Answer:
    """Its values alone, since its limits took the cells as independent."""
    groups = [
        replace(
            each,
            median=_bare(each.median),
            survival=None,
            ea_ev=each.ea_ev and _bare(each.ea_ev),
            exponent=each.exponent and _bare(each.exponent),
        )
        for each in answer.groups
    ]
    return replace(
        answer,
        groups=tuple(groups),
        comparisons=tuple(map(_untested, answer.comparisons)),
        ea_ev=answer.ea_ev and _bare(answer.ea_ev),
        notes=("The substrates cannot show how far to trust the law, so there are no limits; --per cell gives some.",),
    )


def _untested(comparison: Comparison) -> Comparison:
    return replace(comparison, life_ratio=_bare(comparison.life_ratio), p_value=None)


def _bare(estimate: Estimate) -> Estimate:
    return Estimate(estimate.value, None, None)


def _from_trials(data: Lifetimes, law: Law, under_way: bool) -> Answer:
    """Each group has a slope and a scatter of its own, where its cells can carry them.

    Any other group takes those of all groups together, and a note says so. A group without failures has only a bound.
    """
    applied = apply(law, data, Lognormal)
    names: list[str | None] = [*data.groups] if separable_groups(data, law) else [None]
    groups = {name: _bound(name, _cells_of(data, [name]), law, applied) for name in names}
    failing = [name for name in names if groups[name].failures]
    settled = with_use_of(data, law)
    own = _with_own_slopes(data, settled, failing)
    shared: Models = {}
    notes = []
    try:
        if not failing:
            raise InputError("there are no failures")
        shared = dict.fromkeys(failing, InUse.of(_cells_of(data, failing), settled, failing))
    except InputError as error:
        if law.kind == "group":
            plain = answer_from_lifetimes(data, under_way=under_way)
            return replace(plain, notes=(*plain.notes, f"The covariates are not allowed for: {error}."))
        notes += [] if own else [f"No model gives the life in use: {error}."]
    for name, model in (shared | own).items():
        groups[name] = _modelled(groups[name], model)
    comparisons = tuple(
        _compare(name, names[0], own) or _compare(name, names[0], shared) or _at_one_stress(name, names[0], data)
        for name in names[1:]
    )
    if law.kind != "group":
        notes += _slope_notes(own, shared, comparisons)
    if shared or own:
        notes += _far(list(groups.values()), data)
    ea_ev = next((group.ea_ev for group in groups.values() if group.ea_ev), None)
    condition = _condition(data, law, applied)
    return Answer(
        tuple(groups.values()), comparisons, data.unit, under_way, condition=condition, notes=tuple(notes), ea_ev=ea_ev
    )


def _cells_of(data: Lifetimes, names: list[str | None]) -> Lifetimes:
    return (
        data
        if None in names or names == data.groups
        else data.take(np.isin(np.asarray(data.group), [*map(str, names)]))
    )


def _with_own_slopes(data: Lifetimes, law: Law, names: list[str | None]) -> Models:
    """Empty unless two groups or more can be fitted alone: a slope that only one group shows is all that there is."""
    # Steps that wait for a count of failures count them over all groups.
    if len(names) < 2 or law.kind == "group" or law.change_after:
        return {}
    found = {}
    for name in names:
        try:
            found[name] = InUse.of(_cells_of(data, [name]), law, [name])
        except InputError:
            continue
    return found if len(found) > 1 else {}


def _modelled(group: GroupAnswer, model: InUse) -> GroupAnswer:
    median = estimate_of(quantiles(model.log_medians[group.name], model.weight))
    slopes = model.slope("ea_ev"), model.slope("exponent")
    return replace(group, basis=Basis.LIFETIMES, median=median, survival=None, ea_ev=slopes[0], exponent=slopes[1])


def _slope_notes(own: Models, shared: Models, comparisons: Sequence[Comparison]) -> list[str]:
    """What was presumed of the slopes, or what presuming would give."""
    notes = []
    if len(shared) > 1 and not own:
        notes.append(
            "The groups are taken to share one slope against the stress, since they cannot be fitted one by one. "
            "If their slopes differ, the ratio in use is wrong."
        )
    elif borrowing := [str(name) for name in shared if own and name not in own]:
        notes.append(
            f"For {', '.join(borrowing)}, all groups are taken to share one slope, since the failures are too few, "
            "or at too few stresses, to fit another."
        )
    for comparison in comparisons:
        name, reference = comparison.group, comparison.reference
        if name in own and reference in own:
            if _slopes_differ(own[name], own[reference]):
                notes.append(f"The slopes of {name} and {reference} differ, so their ratio depends on the stress.")
            elif own[name].slopes and (common := _compare(name, reference, shared)):
                ratio = estimate_in_words(common.life_ratio)
                notes.append(f"If the groups share one slope, the ratio of {name} to {reference} is {ratio}.")
        elif comparison.p_value is not None and not (name in shared and reference in shared):
            notes.append(f"The ratio of {name} to {reference} is from a tested stress, and presumes one slope.")
    return notes


def _slopes_differ(ours: InUse, theirs: InUse) -> bool:
    for name, values in ours.slopes.items():
        _, lower, upper = quantiles(*difference(values, ours.weight, theirs.slopes[name], theirs.weight))
        if not lower < 0 < upper:
            return True
    return False


def _bound(name: str | None, data: Lifetimes, law: Law, applied: Applied) -> GroupAnswer:
    """Cells under at least the stress of use live no longer than in use, so their bound holds there too."""
    answer = GroupAnswer(name, data.n, data.failures, Basis.BOUND, UNKNOWN, tested=latest_time(data))
    if law.kind not in ("arrhenius", "power") or law.covariates or applied.use is None:
        return answer
    if law.histories:
        mildest = np.array([history.values.min() for history in law.histories])
        stress = mildest[data.covariates["history"].astype(int)]
    else:
        stress = stress_of(data, law)
    harsher = stress >= applied.use
    if law.second_stress:
        harsher &= data.covariates[law.second_column] >= law.use_at.get(law.second_column, 0.0)
    # Early failures under the harshest stress must not spoil what the survivors of a milder one show.
    levels = np.unique(stress[harsher])[::-1]
    tried = levels[:: 1 + levels.size // MOST_BOUNDS]
    bounds = [survival_bound(data.take(harsher & (stress <= level))) for level in tried]
    bound = max(bounds, key=lambda each: median_over(each) or 0.0, default=None)
    return replace(answer, median=Estimate(None, median_over(bound), None), survival=None if data.failures else bound)


def _compare(name: str | None, reference: str | None, models: Models) -> Comparison | None:
    """None unless both groups have one of these models."""
    if name not in models or reference not in models:
        return None
    ours, theirs = models[name], models[reference]
    if ours is theirs:
        log_ratio, weight = ours.log_medians[name] - ours.log_medians[reference], ours.weight
    else:
        log_ratio, weight = difference(
            ours.log_medians[name], ours.weight, theirs.log_medians[reference], theirs.weight
        )
    tail = min(weight[log_ratio < 0].sum(), weight[log_ratio > 0].sum())
    return Comparison(name, reference, estimate_of(quantiles(log_ratio, weight)), p_value_of(tail))


def _at_one_stress(name: str | None, reference: str | None, data: Lifetimes) -> Comparison:
    """Under a shared law the ratio is the same at every stress, so the one with most failures can bound it."""
    data = _cells_of(data, [name, reference])
    columns = np.column_stack([np.zeros(data.lower.size), *data.covariates.values()])
    condition = np.unique(columns, axis=0, return_inverse=True)[1].ravel()
    ours = np.asarray(data.group == name)
    shared = np.intersect1d(condition[ours], condition[~ours])
    if not shared.size:
        return Comparison(name, reference, UNKNOWN, None)
    chosen = condition == shared[np.bincount(condition, data.weight * data.failed)[shared].argmax()]
    reference_first = np.concatenate([np.flatnonzero(chosen & ~ours), np.flatnonzero(chosen & ours)])
    return answer_from_lifetimes(data.take(reference_first)).comparisons[0]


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
