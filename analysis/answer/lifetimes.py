"""The answer from failure times and the ages of survivors."""

from dataclasses import replace
from math import inf

import numpy as np

from analysis.answer.counting import counted_median, median_over, median_under, survival_bound
from analysis.answer.life_ratio import compare_lifetimes
from analysis.answer.result import MISFIT, UNKNOWN, Answer, Basis, GroupAnswer
from analysis.answer.trials import Labels, one_life_per_trial
from analysis.arrays import Array, saturating
from analysis.bayes.averaging import quantiles, sample_posterior, weights_of
from analysis.cell.stretched import FAR
from analysis.estimate import UNBOUNDED, Estimate
from analysis.lifetime.sample import Lifetimes, latest_time
from analysis.notebook import format_number

ENOUGH_FAILURES = 2  # one failure says nothing of the scatter, so the families disagree without limit
FEW_FAILURES = 5  # with fewer, a median beyond the end of the test is worth a remark


@saturating
def answer_from_lifetimes(data: Lifetimes, batch: Labels | None = None, *, under_way: bool = False) -> Answer:
    """Each group's median from its own cells, and its ratio to the first group's. Covariates are not looked at."""
    found = [group_from_lifetimes(name or None, part) for name, part in (data.by_group() or {"": data}).items()]
    comparisons = tuple(compare_lifetimes(data, name, data.groups[0], batch) for name in data.groups[1:])
    notes = tuple(dict.fromkeys(note for _, note in found if note))
    return Answer(tuple(group for group, _ in found), comparisons, data.unit, under_way, notes=notes)


def estimate_of(log_values: Array) -> Estimate:
    """From the logs of a value and its two limits. A limit that is absurdly far away is none."""
    value, lower, upper = np.exp(log_values).tolist()
    if not 0 < value < np.inf:
        return UNKNOWN
    return Estimate(value, lower if lower > value / UNBOUNDED else None, upper if upper < value * UNBOUNDED else None)


@saturating
def group_from_lifetimes(name: str | None, cells: Lifetimes) -> tuple[GroupAnswer, str | None]:
    """One group's median life from one life for each of its trials, and a sentence if that needs one."""
    group = GroupAnswer(name, cells.n, cells.failures, Basis.BOUND, UNKNOWN, tested=latest_time(cells))
    trials = one_life_per_trial(replace(cells, covariates={}))
    if not (trials.weight @ (trials.lower > 0)):
        return replace(group, median=Estimate(None, None, median_under(trials))), None
    bound = survival_bound(trials)
    bounded = replace(group, median=Estimate(None, median_over(bound), None), survival=bound)
    if not trials.failures:
        return bounded, None
    if trials.n <= 1:
        return _one_trial(group, trials)
    modelled = _modelled_median(trials)
    if trials.failures < ENOUGH_FAILURES:
        least = median_over(bound) or modelled.lower
        note = "With one failure the data cannot choose between lifetime models, so only a bound is given."
        return replace(group, median=Estimate(None, least, None)), note if least and not cells.clustered else None
    if (modelled.value or inf) > FAR * latest_time(cells):
        return bounded, None

    group = replace(group, basis=Basis.LIFETIMES)
    if counted := _where_counts_disagree(trials, modelled):
        return replace(group, median=counted), MISFIT
    median = _no_finer_than_inspections(trials, _within_the_counts(cells, modelled))
    is_doubtful = trials.failures < FEW_FAILURES and (median.value or 0.0) > latest_time(cells)
    note = "So few failures cannot choose between lifetime models, and the interval allows for that."
    return replace(group, median=median), note if is_doubtful else None


def _one_trial(group: GroupAnswer, trial: Lifetimes) -> tuple[GroupAnswer, str | None]:
    ends = float(trial.lower[trial.failed][0]), float(trial.upper[trial.failed][0])
    group = replace(group, basis=Basis.LIFETIMES, median=Estimate(sum(ends) / 2, None, None))
    if group.n > 1 or group.name:
        return group, None
    lower, upper = map(format_number, ends)
    when = f"at {upper}" if lower == upper else f"between {lower} and {upper}"
    return group, f"It failed {when} {trial.unit}; one cell cannot show how others would scatter."


def _modelled_median(data: Lifetimes) -> Estimate:
    posterior = sample_posterior(data)
    if not posterior:
        return UNKNOWN
    return estimate_of(quantiles(np.concatenate([draws.log_median() for draws in posterior]), weights_of(posterior)))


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


def _within_the_counts(cells: Lifetimes, median: Estimate) -> Estimate:
    """A median lies beyond the test if most cells outlived it, and within the test if most did not."""
    earliest, latest = counted_median(cells)
    if median.value is None:
        return median
    value = max(median.value, earliest) if latest == inf else min(median.value, latest_time(cells))
    return _spanning(replace(median, value=value), value, value)


def _no_finer_than_inspections(data: Lifetimes, median: Estimate) -> Estimate:
    """Where the median and most failures lie between the same two inspections, only a model could place it there."""
    value = median.value or 0.0
    around = data.failed & (data.lower > 0) & (data.lower < value) & (value <= data.upper)
    if 2 * data.weight[around].sum() <= data.failures:
        return median
    return _spanning(median, float(np.median(data.lower[around])), float(np.median(data.upper[around])))


def _spanning(estimate: Estimate, lower: float, upper: float) -> Estimate:
    return Estimate(
        estimate.value, estimate.lower and min(estimate.lower, lower), estimate.upper and max(estimate.upper, upper)
    )
