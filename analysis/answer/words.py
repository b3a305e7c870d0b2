"""An answer in words, whatever it rests on."""

from math import floor

from analysis.answer.result import Answer, Basis, Comparison, GroupAnswer
from analysis.estimate import Estimate
from analysis.notebook import format_number

FAR = 10.0  # a median this many times the length of the test deserves a warning
USUAL_LEVEL = 0.05  # under this a reader expects a difference to be claimed, and is told why it is not
SMALLEST_P = 0.0001


def in_paragraphs(answer: Answer) -> list[str]:
    """The comparisons come first, since that is what a test of two recipes is for."""
    if not answer.groups:
        return [" ".join(answer.notes) or "No cell has been measured yet."]
    sentences = [_comparison(answer, comparison) for comparison in answer.comparisons]
    sentences += [_group(answer, group) for group in answer.groups]
    sentences += _slopes("activation energy", {group.name: group.ea_ev for group in answer.groups}, " eV")
    sentences += _slopes("exponent", {group.name: group.exponent for group in answer.groups}, "")
    if answer.ea_ev and not any(group.ea_ev for group in answer.groups):
        sentences += _slopes("activation energy", {None: answer.ea_ev}, " eV")
    return [" ".join([*sentences, *answer.notes])]


def _slopes(what: str, slopes: dict[str | None, Estimate | None], unit: str) -> list[str]:
    """One sentence where the groups share it."""
    known = {name: slope for name, slope in slopes.items() if slope and slope.value is not None}
    if len(set(known.values())) == 1:
        return [f"The {what} is {estimate_in_words(next(iter(known.values())), unit)}."]
    return [f"The {what} of {_name(name)} is {estimate_in_words(slope, unit)}." for name, slope in known.items()]


def _group(answer: Answer, group: GroupAnswer) -> str:
    unit = f" {answer.unit}"
    whose = f" of {_name(group.name)}" if group.name or len(answer.groups) > 1 else ""
    where = f" at {answer.condition}" if answer.condition else ""
    subject = f"The median {answer.life}{whose}{where}"
    median = group.median
    if median.value is None and median.lower is None and median.upper is None:
        claim = f"{subject} is not known{' yet' if answer.under_way else ''}"
    else:
        claim = f"{subject} is {estimate_in_words(median, unit)}"
    count = f"{group.failures:,.12g}" if group.failures else "none"
    evidence = f"{count} of {_cells(group.n)} failed"
    if group.extrapolated:
        return f"{claim}: {evidence}, and {group.extrapolated} had a stretched exponential extrapolated to the level."
    if group.basis == Basis.PATHS:
        far = group.tested and (median.value or median.lower or 0.0) > FAR * group.tested
        warning = "; that is over ten times the length of the test" if far else ""
        return f"{claim}, forecast from the efficiency of {_cells(group.n)}{warning}."
    if group.survival:
        share = floor(1000 * group.survival.share) / 10  # a lower bound is rounded down
        time = format_number(group.survival.time)
        evidence += f", so at least {share:g} % survive {time}{unit} (one-sided 95 %)"
    return f"{claim}: {evidence}."


def _comparison(answer: Answer, comparison: Comparison) -> str:
    group, reference = _name(comparison.group), _name(comparison.reference)
    ratio, p_value = comparison.life_ratio, comparison.p_value
    longer = answer.longer_lived(comparison)
    if longer is not None:
        if not longer:
            group, reference, ratio = reference, group, _inverse(ratio)
        return f"Cells of {group} last longer than those of {reference}: {_factor(ratio)}, {_p(p_value)}."
    if p_value is None or (ratio.lower is None and ratio.upper is None):
        return f"The data do not {'yet ' if answer.under_way else ''}tell {group} and {reference} apart."
    figures = f"the ratio of their lives is {estimate_in_words(ratio)}, {_p(p_value)}"
    if answer.under_way:
        caution = ", which daily looks can give by chance" if p_value < USUAL_LEVEL else ""
        return f"It is too early to tell {group} and {reference} apart: {figures}{caution}."
    if answer.level <= p_value < USUAL_LEVEL:
        count = len(answer.comparisons)
        why = f"with {count} comparisons" if count > 1 else "since a test is seldom looked at only once"
        figures += f", but {why} it takes p < {answer.level:.2g}"
    return f"The data do not tell {group} and {reference} apart: {figures}."


def _factor(ratio: Estimate) -> str:
    if ratio.value is None or ratio.upper is None:
        return f"at least {format_number(ratio.lower, 3)} times as long"
    return estimate_in_words(ratio, " times as long")


def estimate_in_words(estimate: Estimate, unit: str = "") -> str:
    numbers = estimate.value, estimate.lower, estimate.upper
    # Three digits, or as many more as it takes to tell the value from its limits.
    digits = next((n for n in range(3, 7) if len({format_number(x, n) for x in numbers}) == len(set(numbers))), 3)
    value, lower, upper = (format_number(x, digits) for x in numbers)
    if estimate.lower is not None and estimate.upper is not None:
        if estimate.value is None:
            return f"between {lower} and {upper}{unit}"
        return f"{value}{unit} (95 % interval {lower} to {upper})"
    if estimate.lower is None and estimate.upper is None:
        return f"about {value}{unit}, with no limits"
    bound = f"over {lower}" if estimate.upper is None else f"under {upper}"
    return f"{bound}{unit}" if estimate.value is None else f"about {value}{unit} ({bound}, with no other limit)"


def _inverse(ratio: Estimate) -> Estimate:
    return Estimate(*(1 / x if x else None for x in (ratio.value, ratio.upper, ratio.lower)))


def _p(p_value: float | None) -> str:
    return f"p < {SMALLEST_P:g}" if (p_value or 0.0) < SMALLEST_P else f"p = {p_value:.2g}"


def _name(name: str | None) -> str:
    return name or "(no group)"


def _cells(count: float) -> str:
    return "1 cell" if count == 1 else f"{count:,.12g} cells"
