"""How an answer was found, in sentences for the methods section of a paper."""

from collections import defaultdict

from analysis.answer.result import MISFIT, UNKNOWN, Answer, Basis, Batches, GroupAnswer, Per, RestsOn
from analysis.answer.words import listed


def method_sentences(answer: Answer) -> list[str]:
    """One for each method that this answer used."""
    return [*_retention(answer), *_comparisons(answer), *_medians(answer)]


def _retention(answer: Answer) -> list[str]:
    retained = [group.retained for group in answer.groups if group.retained]
    if not retained:
        return []
    left = ", with failed cells at their last reading" if any(each.left for each in retained) else ""
    cycle = "averaged over its last light cycle and " if any(each.over_cycle for each in retained) else ""
    return [f"Retained efficiency is the mean ± SD over cells, each {cycle}relative to its own initial value{left}."]


def _comparisons(answer: Answer) -> list[str]:
    tested = [each for each in answer.comparisons if each.p_value is not None]
    if not tested:
        return []
    trials = "the substrates' mean" if answer.per == Per.SUBSTRATE else "the cells'"
    on_what = {RestsOn.RETENTION: "retention", RestsOn.LIFETIMES: "log lifetime (normal scores where censored)"}
    what = [words for kind, words in on_what.items() if any(each.rests_on == kind for each in tested)]
    within = " within batches" if any(each.batches == Batches.WITHIN for each in tested) else ""
    count = len(answer.comparisons)
    level = min(map(answer.level_of, tested))
    why = ["repeated looks (Haybittle–Peto)"]
    why += [f"{count} comparisons (Bonferroni)"] if count > 1 else []
    why += [f"a group of only two {answer.per}s"] if level < answer.level else []
    sentences = [
        f"Groups were compared{within} by Student's t-test on {trials} {', or once most had failed '.join(what)}, "
        f"at p < {level:.2g} to allow for {listed(why)}."
    ]
    if any(each.batches == Batches.CONFOUNDED for each in tested):
        sentences.append("Group and batch were confounded.")
    return sentences


def _medians(answer: Answer) -> list[str]:
    ways = defaultdict(list)
    for group in answer.groups:
        # A path that gives only a bound has not been extrapolated.
        if group.median != UNKNOWN and (group.median.value or group.basis != Basis.PATHS):
            ways[_way_to_median(answer, group)].append(str(group.name))
    sentences = [
        f"The median {answer.life}{f' of {listed(names)}' if 0 < len(names) < len(answer.groups) else ''} was {way}."
        for way, names in ways.items()
    ]
    if MISFIT in answer.notes:
        sentences.append("Where no model fitted, the Kaplan–Meier median was given, with the sign test's limits.")
    if any(group.median.value and (group.median.lower or group.median.upper) for group in answer.groups):
        sentences.append("Intervals are at 95 %.")
    return sentences


def _way_to_median(answer: Answer, group: GroupAnswer) -> str:
    by_substrate = answer.per == Per.SUBSTRATE and group.substrates
    if group.basis == Basis.PATHS:
        return "extrapolated from " + ("stretched exponentials" if group.extrapolated else "the last half of the test")
    if group.basis == Basis.BOUND:
        if group.failures == 1 and not group.survival:
            return "bounded by counting survivors or, where they were too few, by averaging over lifetime models"
        return f"bounded by counting the surviving {'substrates' if by_substrate else 'cells'} (Clopper–Pearson)"
    if answer.trials(group) == 1:
        return f"read from the one {answer.per}, with no model and no limits"
    lives = "the substrates' median lifetimes" if by_substrate else "the interval-censored lifetimes"
    return f"estimated from {lives} by Bayesian averaging of Weibull, lognormal and Chen models"
