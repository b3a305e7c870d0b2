"""Life against stress for several groups: what each level's own cells say, beside the answer's law."""

from dataclasses import asdict, replace

import numpy as np

from analysis.answer.lifetimes import answer_from_lifetimes
from analysis.lifetime.sample import Lifetimes
from analysis.stress.fitting import stress_of, with_use_of
from analysis.stress.law import Law
from daq.report.blocks import Json
from daq.report.figures.stress import Level, against_stress, against_temperature, estimate_points
from daq.report.looks import Look, Marker, looks_of
from daq.report.plot import Line, Plot, Points
from daq.report.text.samples import parts_of

MOST_LEVELS = 12
STEADY = 0.01  # a recorded stress whose quartiles differ by less than this share is one level


def group_stress_plots(summary: Json, data: Lifetimes, law: Law) -> list[Plot]:
    """None unless the law is one of a stress that each cell had as its own level, or as a campaign's history."""
    if law.kind not in ("arrhenius", "power") or (use := with_use_of(data, law).use) is None:
        return []
    looks, slope = looks_of(data.groups), "ea_ev" if law.kind == "arrhenius" else "exponent"
    series: list[Line | Points] = []
    measured = False
    for group, part in zip(summary["answer"]["groups"], parts_of(data), strict=True):
        name, stresses = group["name"], _stresses(part, law)
        if levels := _levels(part, stresses, law):
            series += _level_points(name, levels, looks[name])
            measured = True
        if group["median"]["value"] and slope in group:
            at = np.unique([use, stresses.min(), stresses.max()])
            lives = group["median"]["value"] * np.exp(-group[slope]["value"] * law.covariate(at, use))
            series.append(Line(f"{name}, law", at, lives, looks[name], group=name))
            diamond = replace(looks[name], marker=Marker.DIAMOND)
            series.append(replace(estimate_points(f"{name}, in use", [(use, group["median"])], diamond), group=name))
    if not series:
        return []
    shared = len({group[slope]["value"] for group in summary["answer"]["groups"] if slope in group}) == 1
    slopes = "one slope for all groups" if shared else "the slope of each group"
    caption = f"Lines are the answer's fitted law, with {slopes}. "
    caption += (
        "Each tested point is the median of its own cells alone; an open triangle is a lower bound."
        if measured
        else "No level is shown alone, since its cells were too few or their stresses not alike."
    )
    draw = against_temperature if law.kind == "arrhenius" else against_stress
    return [draw(series, data.unit, f"{caption} Bars are 95 % intervals.")]


def _stresses(data: Lifetimes, law: Law) -> np.ndarray:
    """Of each row. A campaign's is the median of what it recorded."""
    if not law.histories:
        return stress_of(data, law)
    return np.array([np.median(history.values) for history in law.histories])[data.covariates["history"].astype(int)]


def _levels(data: Lifetimes, stresses: np.ndarray, law: Law) -> list[Level]:
    """None where another stress or a covariate parts the cells of a level, or where a campaign's stress stepped."""
    stepped = any(np.ptp(np.quantile(each.values, [0.25, 0.75])) > STEADY * each.values.max() for each in law.histories)
    if law.covariates or law.second_stress or stepped or np.unique(stresses).size > MOST_LEVELS:
        return []
    medians = {
        float(level): answer_from_lifetimes(data.take(stresses == level)).groups[0].median
        for level in np.unique(stresses)
    }
    return [(level, asdict(median)) for level, median in medians.items() if median.value or median.lower]


def _level_points(name: str, levels: list[Level], look: Look) -> list[Points]:
    found = []
    if known := [level for level in levels if level[1]["value"]]:
        found.append(replace(estimate_points(f"{name}, tested", known, look), group=name))
    if bounds := [(stress, median["lower"]) for stress, median in levels if not median["value"]]:
        stresses, lives = zip(*bounds, strict=True)
        found.append(
            Points(f"{name}, at least", stresses, lives, replace(look, marker=Marker.UP), group=name, hollow=True)
        )
    return found
