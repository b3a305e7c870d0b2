"""The answer from failure times and the ages of survivors."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.answer.bounds import counted_median, median_over, median_under, survival_bound
from analysis.answer.result import MISFIT, UNKNOWN, Answer, Basis, Comparison, GroupAnswer
from analysis.arrays import Array, saturating
from analysis.bayes.averaging import Draws, log_scatter_prior, p_value_of, quantiles, sample_posterior, weights_of
from analysis.estimate import UNBOUNDED, Estimate
from analysis.lifetime.nonparametric import log_rank
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.notebook import format_number

ENOUGH_FAILURES = 2  # one failure says nothing of the scatter, so the families disagree without limit
FEW_FAILURES = 5  # with fewer, a median beyond the end of the test is worth a remark
# Two recipes are taken to scatter alike within about this much, as the standard deviation of the log of their ratio.
# Presuming them equal would be too sure when they are not; presuming nothing would waste a small test.
SCATTERS_DIFFER = 0.5
SCATTER_STEP = 0.1  # of the classes in which the two scatters are paired; well under SCATTERS_DIFFER
MEDIAN_CLASSES = 141


@dataclass(frozen=True, eq=False)
class _Group:
    """`misfit` says that the counted median lies outside the families' interval."""

    data: Lifetimes
    posterior: list[Draws]
    answer: GroupAnswer
    misfit: bool = False


@saturating
def answer_from_lifetimes(data: Lifetimes, *, under_way: bool = False) -> Answer:
    """Each group's median from its own cells, and its ratio to the first group's. Covariates are not looked at."""
    parts = [(name or None, data.take(np.asarray(data.group == name))) for name in data.groups] or [(None, data)]
    groups = [_group(name, part) for name, part in parts]
    comparisons = tuple(_compare(group, groups[0]) for group in groups[1:])
    answers = tuple(group.answer for group in groups)
    return Answer(answers, comparisons, data.unit, under_way, notes=_notes(groups))


def _notes(found: list[_Group]) -> tuple[str, ...]:
    groups = [group.answer for group in found]
    if any(group.misfit for group in found):
        return (MISFIT,)
    if any(group.failures == 1 and group.median.lower for group in groups):
        return ("With one failure the data cannot choose between lifetime models, so only a bound is given.",)
    if len(groups) == 1 and groups[0].n == groups[0].failures == 1:
        data = found[0].data
        lower, upper = (format_number(float(ends[data.failed][0])) for ends in (data.lower, data.upper))
        when = f"at {upper}" if lower == upper else f"between {lower} and {upper}"
        return (f"It failed {when} {data.unit}; one cell cannot show how others would scatter.",)
    few = [group for group in groups if group.failures < FEW_FAILURES]
    if any((group.median.value or 0.0) > (group.tested or np.inf) for group in few):
        return ("So few failures cannot choose between lifetime models, and the interval allows for that.",)
    return ()


def estimate_of(log_values: Array) -> Estimate:
    """From the logs of a value and its two limits. A limit that is absurdly far away is none."""
    value, lower, upper = np.exp(log_values).tolist()
    if not 0 < value < np.inf:
        return UNKNOWN
    return Estimate(value, lower if lower > value / UNBOUNDED else None, upper if upper < value * UNBOUNDED else None)


def _group(name: str | None, data: Lifetimes) -> _Group:
    posterior = sample_posterior(data)
    answer = GroupAnswer(name, data.n, data.failures, Basis.BOUND, UNKNOWN, tested=latest_time(data))
    if not posterior:
        return _Group(data, posterior, answer)
    log_median = np.concatenate([draws.log_median() for draws in posterior])
    modelled = estimate_of(quantiles(log_median, weights_of(posterior)))
    if not data.failures:
        bound = survival_bound(data)
        answer = replace(answer, median=Estimate(None, median_over(bound), None), survival=bound)
    elif not _seen_alive(data):
        answer = replace(answer, median=Estimate(None, None, median_under(data)))
    elif data.failures >= ENOUGH_FAILURES:
        counted = _where_counts_disagree(data, modelled)
        median = counted or modelled
        if around := _inspections_around(data, median.value):
            median = _spanning(median, *around)
        answer = replace(answer, basis=Basis.LIFETIMES, median=median)
        return _Group(data, posterior, answer, misfit=counted is not None)
    elif data.n <= 1:
        middle = float(np.mean([data.lower[data.failed], data.upper[data.failed]]))
        answer = replace(answer, basis=Basis.LIFETIMES, median=Estimate(middle, None, None))
    else:
        answer = replace(answer, median=Estimate(None, median_over(survival_bound(data)) or modelled.lower, None))
    return _Group(data, posterior, answer)


def _where_counts_disagree(data: Lifetimes, modelled: Estimate) -> Estimate | None:
    """The counted median, if it lies outside the modelled interval, with limits that also hold the exact bounds.

    A batch with two causes of failure follows none of the families, and more cells only make them surer.
    """
    earliest, latest = counted_median(data)
    lower, upper = modelled.lower or 0.0, modelled.upper or np.inf
    if earliest <= upper and latest >= lower:
        return None
    lower = min(lower, earliest, median_over(survival_bound(data)) or 0.0)
    upper = max(upper, latest, median_under(data) or np.inf)
    value = (earliest + latest) / 2
    return Estimate(*(end if 0 < end < np.inf else None for end in (value, lower, upper)))


def _inspections_around(data: Lifetimes, median: float | None) -> tuple[float, float] | None:
    """The two between which the median and most failures lie, if any. Only a model could place it between them."""
    if median is None:
        return None
    around = data.failed & (data.lower > 0) & (data.lower < median) & (median <= data.upper)
    if 2 * data.weight[around].sum() <= data.failures:
        return None
    return float(np.median(data.lower[around])), float(np.median(data.upper[around]))


def _spanning(estimate: Estimate, lower: float, upper: float) -> Estimate:
    return Estimate(
        estimate.value, estimate.lower and min(estimate.lower, lower), estimate.upper and max(estimate.upper, upper)
    )


def _seen_alive(data: Lifetimes) -> bool:
    return bool(data.weight @ (data.lower > 0))


def _compare(group: _Group, reference: _Group) -> Comparison:
    names = group.answer.name, reference.answer.name
    # A ratio has a lower limit if the group was seen to live and the reference to fail, and an upper one conversely.
    has_lower = _seen_alive(group.data) and reference.data.failures > 0
    has_upper = _seen_alive(reference.data) and group.data.failures > 0
    if not (group.posterior and reference.posterior and (has_lower or has_upper)):
        return Comparison(*names, UNKNOWN, None)
    if group.data.failures + reference.data.failures < ENOUGH_FAILURES or group.data.n + reference.data.n <= 2:
        return Comparison(*names, UNKNOWN, None)
    log_ratio, weight = _log_ratio(group.posterior, reference.posterior)
    ratio = estimate_of(quantiles(log_ratio, weight))
    shorter = weight[log_ratio < 0].sum() + 0.5 * weight[log_ratio == 0].sum()
    longer = weight[log_ratio > 0].sum() + 0.5 * weight[log_ratio == 0].sum()
    p_value = p_value_of(min(shorter if has_lower else 1.0, longer if has_upper else 1.0))
    own, other = (_inspections_around(each.data, each.answer.median.value) for each in (group, reference))
    if own and other:
        # Cells that outlived an inspection at which the others had failed do last longer, if by ever so little.
        lower = own[0] / other[1] if (ratio.lower or 0.0) <= 1 or own[0] > other[1] else np.inf
        upper = own[1] / other[0] if (ratio.upper or np.inf) >= 1 or own[1] < other[0] else 0.0
        ratio = _spanning(ratio, lower, upper)
    misfit = group.misfit or reference.misfit
    if misfit:
        ratio = _widened(ratio, group.answer.median, reference.answer.median)
    if misfit or not (has_lower and has_upper):
        # The far tail is then the doing of the prior or of the families, so the ranks must bear the p-value out.
        ranks = log_rank(_joined(group.data, reference.data))
        p_value = max(p_value, ranks.p_value) if ranks else p_value
    value = ratio.value if has_lower and has_upper else None
    ours, theirs = group.answer.median.value, reference.answer.median.value
    if ours and theirs and (ratio.lower or 0.0) < ours / theirs < (ratio.upper or np.inf):
        value = ours / theirs  # so that a reader who divides the two medians gets the same
    limits = ratio.lower if has_lower else None, ratio.upper if has_upper else None
    return Comparison(*names, Estimate(value, *limits), p_value)


def _widened(ratio: Estimate, ours: Estimate, theirs: Estimate) -> Estimate:
    """To hold every quotient of the two medians' intervals."""
    lower = min(ratio.lower, ours.lower / theirs.upper) if ratio.lower and ours.lower and theirs.upper else None
    upper = max(ratio.upper, ours.upper / theirs.lower) if ratio.upper and ours.upper and theirs.lower else None
    return Estimate(None, lower, upper)


def _joined(group: Lifetimes, reference: Lifetimes) -> Lifetimes:
    columns = (np.concatenate([vars(group)[name], vars(reference)[name]]) for name in ("lower", "upper", "weight"))
    lower, upper, weight = columns
    names = np.repeat(["group", "reference"], [group.lower.size, reference.lower.size])
    return Lifetimes(lower, upper, weight, group.unit, names)


def _log_ratio(group: list[Draws], reference: list[Draws]) -> tuple[Array, Array]:
    """The posterior of the log of the medians' ratio, where both groups follow one family with similar scatters."""
    our_medians, our_scatters, ours = _classified(group)
    their_medians, their_scatters, theirs = _classified(reference)
    apart = (our_scatters[:, None] - their_scatters) / SCATTERS_DIFFER
    # Each group's weights hold the prior of its scatter. The pair needs it once, and the tie between the two.
    once = -0.5 * (log_scatter_prior(our_scatters)[:, None] + log_scatter_prior(their_scatters))
    tie = np.exp(once) * (1 + apart**2 / 8) ** -4.5  # Student's t, which yields to data that disagree
    joint = sum(our.T @ tie @ their for our, their in zip(ours, theirs, strict=True))
    return (our_medians[:, None] - their_medians).ravel(), np.ravel(joint / np.sum(joint))


def _classified(posterior: list[Draws]) -> tuple[Array, Array, Array]:
    """Classes of the log median and of the log scatter, and the weights in them as (families, scatters, medians)."""
    weight = weights_of(posterior)
    family = np.concatenate([np.full(len(draws.theta), place) for place, draws in enumerate(posterior)])
    median = np.concatenate([draws.log_median() for draws in posterior])
    scatter = np.concatenate([draws.log_scatter() for draws in posterior])
    kept = np.flatnonzero((weight > 0) & np.isfinite(median))
    kept = kept[median[kept].argsort()]
    # The points reach far into the tails, so classes with equal numbers of points resolve small p-values too.
    by_median = np.arange(kept.size) * min(MEDIAN_CLASSES, kept.size) // kept.size
    medians = np.bincount(by_median, weight[kept] * median[kept]) / np.bincount(by_median, weight[kept])
    steps, by_scatter = np.unique(np.round(scatter[kept] / SCATTER_STEP), return_inverse=True)
    table = np.zeros((len(posterior), steps.size, medians.size))
    np.add.at(table, (family[kept], by_scatter, by_median), weight[kept])
    return medians, np.asarray(steps * SCATTER_STEP, dtype=float), table
