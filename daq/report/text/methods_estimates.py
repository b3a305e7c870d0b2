"""The sentences of the methods paragraph that say how each median, ratio and p-value was obtained."""

from collections import defaultdict

from analysis.answer.result import FINAL_LEVEL, INTERIM_LEVEL, MISFIT
from daq.report.blocks import Json
from daq.report.text.answer import has_median
from daq.report.text.cells import life_name
from daq.report.text.prepared import Prepared
from daq.report.text.protocol import listed

AVERAGING = "Bayesian averaging over the Weibull, lognormal and Chen-type distributions"
FEWEST_FOR_BOUND = 8  # cells; with one failure among fewer, counting sets no limit to the median
RATIO_OF_LIFETIMES = (
    "is the ratio of the medians, with its interval from their joint posterior under one family and similar scatters. "
    "Its two-sided p-value is that posterior's tail beyond 1"
)
RATIO_OF_PATHS = (
    "is the ratio of the medians, with its interval from their joint posterior draws, widened towards 1 where that of "
    "Student's t is wider. Its two-sided p-value is that of Student's test on the logarithms of the cells' observed "
    "or forecast lives, with outliers winsorised, and without cells that left early or that died suddenly in the "
    "longer-lived group. After such a death, or where the interval includes 1, it is no smaller than the posterior's "
    "tail beyond 1"
)


def estimate_sentences(campaign: Prepared) -> list[str]:
    status, life = campaign.status, life_name(campaign.status["level"])
    answered = [(group.name, group.answer) for group in campaign.groups if has_median(group.answer)]
    ways = defaultdict(list)
    for name, own in answered:
        ways[_median(own)].append(name)
    found = [
        f"The median {life}{f' of {listed(names)}' * (len(campaign.groups) > 1)} was {way}."
        for way, names in ways.items()
    ]
    if MISFIT in status["answer"]["text"]:
        found.append(
            "Where the Kaplan–Meier median lay outside that interval it was given instead, with the sign test's limits."
        )
    found += _comparisons(status["answer"], status["state"] in ("finished", "aborted"))
    if any(own["median"]["lower"] or own["median"]["upper"] for _, own in answered):
        found.append("Intervals are at 95 %.")
    if found and campaign.record.settings.stress.steps:
        found.append("These medians hold for the programme of stress as it was run, and for no single stress.")
    if status["fit"] and any(model["name"] == "phc" and model["params"] for model in status["fit"]["models"]):
        found.append("The proportional-hazard Chen (PHC) model was also fitted, by maximum likelihood.")
    return found


def _median(group: Json) -> str:
    if group["basis"] == "paths":
        failures = ", with each failure at its observed interval" * bool(group["failures"])
        return (
            f"extrapolated from the course of each cell's efficiency, averaging over several forms of decay{failures}"
        )
    if group["basis"] == "lifetimes":
        if group["n"] == 1:
            return "taken as the middle of the interval in which the one cell failed, with no model and no limits"
        return f"estimated from the interval-censored lifetimes, by {AVERAGING}"
    if group["failures"] == 1 and group["n"] < FEWEST_FOR_BOUND and group["median"]["lower"]:
        return f"bounded by counting survivors or, where they were too few, by {AVERAGING}"
    return "bounded from the numbers of cells that had survived, with no lifetime model (Clopper–Pearson, one-sided)"


def _comparisons(answer: Json, has_ended: bool) -> list[str]:
    groups = {group["name"]: group for group in answer["groups"]}
    ways = defaultdict(list)
    for each in answer["comparisons"]:
        if each["p_value"] is None:
            continue
        pair = groups[each["group"]], groups[each["reference"]]
        if any(group["basis"] == "paths" for group in pair):
            way = RATIO_OF_PATHS
        else:
            by_ranks = MISFIT in answer["text"] or not (each["life_ratio"]["lower"] and each["life_ratio"]["upper"])
            way = RATIO_OF_LIFETIMES + ", or the log-rank test's if that is larger" * by_ranks
        ways[way].append(f"{each['group']} with {each['reference']}")
    found = [f"The comparison of {listed(pairs)} {way}." for way, pairs in ways.items()]
    if found:
        count = len(answer["comparisons"])
        level = (FINAL_LEVEL if has_ended else INTERIM_LEVEL) / count
        why = f"repeated looks (Haybittle–Peto){f' and for {count} comparisons (Bonferroni)' * (count > 1)}"
        found.append(f"A difference was claimed only for p < {level:.2g}, to allow for {why}.")
    return found
