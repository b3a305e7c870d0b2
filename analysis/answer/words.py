"""An answer in words: first what was measured, then why the cells lost, and last what is extrapolated."""

from collections.abc import Iterable
from math import floor, log

from analysis.answer.result import UNKNOWN, Answer, Basis, Batches, Change, Comparison, GroupAnswer, Per, RestsOn
from analysis.estimate import Estimate
from analysis.notebook import format_number

FAR = 10.0  # a median this many times the length of the test deserves a warning
USUAL_LEVEL = 0.05  # under this a reader expects a difference to be claimed, and is told why it is not
SMALLEST_P = 0.0001
UNLIKE = 0.15  # between the logarithms of two ratios
MOST_TOLD = 4  # groups; of more, the opening leaves the single figures to the table
LEAST_LOSS = 1.0  # points; the shares of a smaller loss are noise


def in_paragraphs(answer: Answer) -> list[str]:
    """The notes end the last one."""
    if not answer.groups:
        return [" ".join(answer.notes) or "No cell has been measured yet."]
    compared = _comparisons(answer)
    seen = [_median(answer, group) for group in answer.groups if group.basis != Basis.PATHS or answer.condition]
    if answer.lifetimes_lead:
        counts = _failures(answer) if len(seen) < len(answer.groups) else []
        opening, further = [*compared, *counts, *seen], _retention(answer)
        if len(answer.groups) > MOST_TOLD:
            opening, further = [*compared, *_failures(answer)], [*further, *seen]
    else:
        opening, further = [*_retention(answer), *compared, *_failures(answer)], []
    further += [
        *_losses(answer),
        *_all_slopes(answer),
        *_unlike_medians(answer),
        *_unlike_ratios(answer),
        *_trials(answer),
    ]
    beyond = [] if answer.lifetimes_lead else [_median(answer, each) for each in answer.groups if _is_telling(each)]
    beyond += [
        _forecast(answer, group) for group in answer.groups if group.basis == Basis.PATHS and not answer.condition
    ]
    beyond += _forecast_ratios(answer)
    return [" ".join(sentences) for sentences in (opening, further, [*beyond, *answer.notes]) if sentences]


def listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _comparisons(answer: Answer) -> list[str]:
    if len(answer.groups) <= MOST_TOLD:
        return [_comparison(answer, each) for each in answer.comparisons]
    reference, yet = _name(answer.groups[0].name), " yet" if answer.under_way else ""
    more, less = ("last longer", "fail sooner") if answer.lifetimes_lead else ("aged less", "aged more")
    forms = {
        True: f"Cells of {{}} {more} than those of {{}}.",
        False: f"Cells of {{}} {less} than those of {{}}.",
        None: f"The data do not{yet} tell {{}} from {{}}.",
    }
    sentences = []
    for verdict, form in forms.items():
        if names := [_name(each.group) for each in answer.comparisons if answer.longer_lived(each) is verdict]:
            sentences.append(form.format(listed(names), reference))
    if names := [_name(each.group) for each in answer.comparisons if each.batches == Batches.CONFOUNDED]:
        sentences.append(f"For {listed(names)}, recipe and batch cannot be told apart.")
    return sentences


def _retention(answer: Answer) -> list[str]:
    known = sorted((group.retained for group in answer.groups if group.retained), key=lambda each: each.mean)
    if len(known) > MOST_TOLD:
        span = f"{'at most ' if known[0].left else ''}{known[0].mean:.1f} to {known[-1].mean:.1f} %"
        return [f"After {format_number(known[0].age_h)} h, the groups retained {span} of their initial efficiency."]
    parts: list[str] = []
    age_h, cycled = 0.0, []
    for group in answer.groups:
        if not (retained := group.retained):
            continue
        scatter = "" if retained.left or retained.sd is None else f" ± {retained.sd:.1f}"
        share = f"{'at most ' if retained.left else ''}{retained.mean:.1f}{scatter} %"
        everyone = retained.n == group.n
        sample = _sample(group) if everyone else f"{retained.n} of {_sample(group)}"
        subject = _name(group.name) if group.name or len(answer.groups) > 1 else "the cells"
        its = "its" if group.name else "their"
        parts.append(
            f"{subject} {share} ({sample})"
            if parts
            else f"{subject} retained {share} of {its} initial efficiency ({sample})"
        )
        age_h = retained.age_h
        if retained.dark_recovery is not None:
            cycled.append(f"{retained.dark_recovery:+.1f} points{_of(answer, group, 'for')}")
    if not parts:
        return []
    nights = (
        [f"Those are means over a light cycle, and its night brought a change of {listed(cycled)}."] if cycled else []
    )
    return [f"After {format_number(age_h)} h, {listed(parts)}.", *nights]


def _failures(answer: Answer) -> list[str]:
    parts = [f"{_count(group.failures)} of {_cells(group.n)}{_of(answer, group)}" for group in answer.groups]
    if not any(group.failures for group in answer.groups):
        return [f"No cell has reached {answer.life}."]
    if len(parts) > MOST_TOLD:
        failures, cells = sum(group.failures for group in answer.groups), sum(group.n for group in answer.groups)
        parts = [f"{_count(failures)} of {_cells(cells)}"]
    return [f"{answer.life} was reached by {listed(parts)}."]


def _losses(answer: Answer) -> list[str]:
    sentences = []
    for group in answer.groups:
        loss = group.loss
        if not loss or loss.jsc + loss.voc + loss.ff < LEAST_LOSS:
            continue
        points = sorted([(loss.jsc, "Jsc"), (loss.voc, "Voc"), (loss.ff, "FF")], reverse=True)
        shares = listed(f"{round(value, 1) + 0.0:.1f} through {figure}" for value, figure in points)
        changes = {"series": loss.series_ohm_cm2, "shunt": loss.shunt_ohm_cm2}
        moves = [f"the {kind} resistance {_move(change)}" for kind, change in changes.items() if change]
        whole = f"{loss.jsc + loss.voc + loss.ff:.1f} points"
        subject = f"Cells{_of(answer, group)}" if _of(answer, group) else "The cells"
        sentences.append(f"{subject} lost {whole}: {shares}{'; ' + ', and '.join(moves) if moves else ''}.")
    return sentences


def _move(change: Change) -> str:
    start, end = format_number(change.start, 2), format_number(change.end, 2)
    if not change.moved:
        return f"stayed near {start} Ω·cm²"
    return f"{'rose' if change.end > change.start else 'fell'} from {start} to {end} Ω·cm²"


def _trials(answer: Answer) -> list[str]:
    """What the intervals and tests take as independent."""
    sentences = []
    if any(group.retained and group.retained.left for group in answer.groups):
        sentences.append("A cell that failed and left the test counts with its last reading.")
    if answer.per == Per.SUBSTRATE:
        within = any(each.batches == Batches.WITHIN for each in answer.comparisons)
        return [
            *sentences,
            f"Each substrate counts as one trial{', and groups are compared within batches' if within else ''}.",
        ]
    if any(group.n > 1 for group in answer.groups):
        known = any(group.substrates for group in answer.groups)
        why = ", which is too sure if those of a substrate age alike" if known else ", since no substrates are known"
        sentences.append(f"Cells were taken as independent{why}.")
    return sentences


def _unlike_medians(answer: Answer) -> list[str]:
    """For a reader who finds another T80 in the table."""
    for group in answer.groups:
        seen = group.levels.get(answer.life.removeprefix("T"), UNKNOWN)
        if seen.value and group.basis == Basis.LIFETIMES and group.median.upper:
            return [
                f"The table's {answer.life} is the median of the tested cells. "
                "The median with an interval is a model's estimate for all such cells."
            ]
    return []


def _unlike_ratios(answer: Answer) -> list[str]:
    """For a reader who divides one median by the other, and gets another ratio."""
    medians = {group.name: group.median.value for group in answer.groups}
    for each in answer.comparisons:
        ratio, ours, theirs = each.life_ratio.value, medians.get(each.group), medians.get(each.reference)
        if (
            each.rests_on == RestsOn.LIFETIMES
            and ratio
            and ours
            and theirs
            and abs(log(ours / theirs / ratio)) > UNLIKE
        ):
            return ["A ratio compares all of the lives that were seen, so it is not the quotient of the medians."]
    return []


def _all_slopes(answer: Answer) -> list[str]:
    energies = {group.name: group.ea_ev for group in answer.groups}
    return [
        *_slopes("activation energy", energies if any(energies.values()) else {None: answer.ea_ev}, " eV"),
        *_slopes("exponent", {group.name: group.exponent for group in answer.groups}, ""),
    ]


def _slopes(what: str, slopes: dict[str | None, Estimate | None], unit: str) -> list[str]:
    """One sentence where the groups share it."""
    known = {name: slope for name, slope in slopes.items() if slope and slope.value is not None}
    if len(set(known.values())) == 1:
        return [f"The {what} is {estimate_in_words(next(iter(known.values())), unit)}."]
    return [f"The {what} of {_name(name)} is {estimate_in_words(slope, unit)}." for name, slope in known.items()]


def _is_telling(group: GroupAnswer) -> bool:
    """Whether its lifetimes say more than the count of failures has said."""
    return group.basis != Basis.PATHS and group.median != UNKNOWN


def _median(answer: Answer, group: GroupAnswer) -> str:
    unit = f" {answer.unit}"
    where = f" at {answer.condition}" if answer.condition else ""
    subject = f"The median {answer.life}{_of(answer, group)}{where}"
    if group.median == UNKNOWN:
        claim = f"{subject} is not known{' yet' if answer.under_way else ''}"
    else:
        claim = f"{subject} is {estimate_in_words(group.median, unit)}"
    if group.basis == Basis.PATHS:
        far = group.tested and (group.median.value or group.median.lower or 0.0) > FAR * group.tested
        warning = "; that is over ten times the length of the test" if far else ""
        return f"{claim}, extrapolated from the efficiency of {_sample(group)}{warning}."
    evidence = f"{_count(group.failures)} of {_sample(group)} failed"
    if group.survival:
        share = floor(1000 * group.survival.share) / 10  # a lower bound is rounded down
        whose = " of such substrates" if answer.per == Per.SUBSTRATE and group.substrates else ""
        time = format_number(group.survival.time)
        evidence += f" and {100 - 100 * group.failures / group.n:.3g} % did not" if group.failures else ""
        evidence += f", so at least {share:g} %{whose} survive {time}{unit} (one-sided 95 %)"
    return f"{claim}: {evidence}."


def _forecast(answer: Answer, group: GroupAnswer) -> str:
    subject = f"median {answer.life}{_of(answer, group)}"
    if group.median == UNKNOWN:
        return f"The {subject} cannot be extrapolated{' yet' if answer.under_way else ''}."
    if group.median.value is None and group.median.upper is None:
        return f"The {subject} is {estimate_in_words(group.median, ' h')}; too little fall shows to extrapolate it."
    how = f", from the stretched exponentials of {_cells(group.extrapolated)}" if group.extrapolated else ""
    return f"By extrapolation{how}{',' if how else ''} the {subject} is {estimate_in_words(group.median, ' h')}."


def _forecast_ratios(answer: Answer) -> list[str]:
    return [
        f"The extrapolated ratio of the lives of {_name(each.group)} and {_name(each.reference)} is "
        f"{estimate_in_words(each.life_ratio)}."
        for each in answer.comparisons
        if each.rests_on == RestsOn.RETENTION and each.life_ratio.value and len(answer.groups) <= MOST_TOLD
    ]


def _comparison(answer: Answer, comparison: Comparison) -> str:
    group, reference = _name(comparison.group), _name(comparison.reference)
    on_retention = comparison.rests_on == RestsOn.RETENTION
    found = (comparison.retained_difference or UNKNOWN) if on_retention else comparison.life_ratio
    p_value, better = comparison.p_value, answer.longer_lived(comparison)
    doubt = ""
    if comparison.batches == Batches.CONFOUNDED:
        doubt = "; but no batch holds both, so recipe and batch cannot be told apart"
    if better is not None:
        if not better:
            group, reference, found = reference, group, _negative(found) if on_retention else _inverse(found)
        if on_retention:
            claim = f"retained more than those of {reference}: {estimate_in_words(found, ' points', 2)}"
        else:
            claim = f"last longer than those of {reference}: {_factor(found)}"
        return f"Cells of {group} {claim}, {_p(p_value)}{doubt}."
    if p_value is None:
        return _untested(answer, comparison, f"{group} and {reference}")
    if on_retention:
        figures = f"the difference is {estimate_in_words(found, ' points', 2)}, {_p(p_value)}"
    elif found == UNKNOWN:
        figures = _p(p_value)
    else:
        figures = f"the ratio of their lives is {estimate_in_words(found)}, {_p(p_value)}"
    if answer.under_way:
        caution = ", which daily looks can give by chance" if p_value < USUAL_LEVEL else ""
        return f"It is too early to tell {group} and {reference} apart: {figures}{caution}{doubt}."
    if (level := answer.level_of(comparison)) <= p_value < USUAL_LEVEL:
        count = len(answer.comparisons)
        why = f"with {count} comparisons" if count > 1 else "since a test is seldom looked at only once"
        why = f"with only two {answer.per}s in a group" if level < answer.level else why
        figures += f", but {why} it takes p < {level:.2g}"
    return f"The data do not tell {group} and {reference} apart: {figures}{doubt}."


def _untested(answer: Answer, comparison: Comparison, both: str) -> str:
    pair = [group for group in answer.groups if group.name in (comparison.group, comparison.reference)]
    if single := [_name(group.name) for group in pair if answer.trials(group) == 1]:
        verb = "has" if len(single) == 1 else "have"
        return f"No test can tell {both} apart, since {listed(single)} {verb} only one {answer.per}."
    return f"The data do not {'yet ' if answer.under_way else ''}tell {both} apart."


def _factor(ratio: Estimate) -> str:
    if ratio.value is None or ratio.upper is None:
        return f"at least {format_number(ratio.lower, 3)} times as long"
    return estimate_in_words(ratio, " times as long")


def estimate_in_words(estimate: Estimate, unit: str = "", digits: int = 3) -> str:
    """With so many digits, or as many more as it takes to tell the value from its limits."""
    numbers = estimate.value, estimate.lower, estimate.upper
    enough = (n for n in range(digits, 7) if len({format_number(x, n) for x in numbers}) == len(set(numbers)))
    digits = next(enough, digits)
    value, lower, upper = (format_number(x, digits) for x in numbers)
    if estimate.lower is not None and estimate.upper is not None:
        if estimate.value is None:
            return f"between {lower} and {upper}{unit}"
        return f"{value}{unit} (95 % interval {lower} to {upper})"
    if estimate.lower is None and estimate.upper is None:
        return f"about {value}{unit} (with no limits)"
    bound = f"over {lower}" if estimate.upper is None else f"under {upper}"
    return f"{bound}{unit}" if estimate.value is None else f"about {value}{unit} ({bound}, with no other limit)"


def _inverse(ratio: Estimate) -> Estimate:
    return Estimate(*(1 / x if x else None for x in (ratio.value, ratio.upper, ratio.lower)))


def _negative(difference: Estimate) -> Estimate:
    return Estimate(*(x and -x for x in (difference.value, difference.upper, difference.lower)))


def _p(p_value: float | None) -> str:
    return f"p < {SMALLEST_P:g}" if (p_value or 0.0) < SMALLEST_P else f"p = {p_value:.2g}"


def _name(name: str | None) -> str:
    return name or "(no group)"


def _of(answer: Answer, group: GroupAnswer, word: str = "of") -> str:
    return f" {word} {_name(group.name)}" if group.name or len(answer.groups) > 1 else ""


def _sample(group: GroupAnswer) -> str:
    substrates = f" on {group.substrates} substrate{'' if group.substrates == 1 else 's'}" if group.substrates else ""
    return _cells(group.n) + substrates


def _count(failures: float) -> str:
    return f"{failures:,.12g}" if failures else "none"


def _cells(count: float) -> str:
    return "1 cell" if count == 1 else f"{count:,.12g} cells"
