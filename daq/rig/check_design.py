"""Whether a campaign's samples could show a difference between its groups at all."""

from collections import defaultdict
from statistics import median_low

from daq.settings.campaign import Settings
from daq.settings.rig import Device

GAIN = 2.0  # a design should have a fair chance of showing that one recipe lasts this many times as long
LEAST_CHANCE = 0.25
USUAL_T80_H = 1000.0
TO_THE_END = 10.0  # times the T80, for a test that waits for its failures


def design_warnings(settings: Settings) -> list[str]:
    """By the defaults of `sunsoak size`. A cell with no substrate counts as a substrate of one pixel."""
    groups: dict[str, list[Device]] = defaultdict(list)
    for device in settings.cells.values():
        if device.group:
            groups[device.group].append(device)
    if len(groups) < 2:
        return []
    return [*_too_few(settings, groups), *_confounded(groups)]


def _too_few(settings: Settings, groups: dict[str, list[Device]]) -> list[str]:
    from analysis.answer.scatter import Aging
    from analysis.answer.size import power_of  # it loads SciPy

    trials = {name: len({device.substrate or device.label for device in own}) for name, own in groups.items()}
    fewest = min(trials, key=trials.__getitem__)
    unit = "substrate" if groups[fewest][0].substrate else "cell"
    if trials[fewest] == 1:
        return [f"group {fewest} has only one {unit}, so no test can compare it: sunsoak size says how many it takes"]
    plan = settings.plan
    end_h = plan.ideal_time if plan.failures is None else None  # else the test waits for its failures
    t80_h = settings.schedule.expected_t80 or end_h or USUAL_T80_H
    duration_h = end_h or TO_THE_END * t80_h
    pixels = median_low(len(own) // trials[name] for name, own in groups.items())
    chance = power_of(GAIN, t80_h, duration_h, trials[fewest], pixels, Aging(), len(groups), runs=300)
    if chance >= LEAST_CHANCE:
        return []
    return [
        f"with {trials[fewest]} {unit}s in group {fewest}, even a twofold life would show in only about "
        f"{100 * chance:.0f} % of such tests: sunsoak size says how many substrates and hours it takes"
    ]


def _confounded(groups: dict[str, list[Device]]) -> list[str]:
    batches = {name: {device.batch for device in own} for name, own in groups.items()}
    reference, *others = batches
    return [
        f"no batch holds both {name} and {reference}, so recipe and batch cannot be told apart: make both in each batch"
        for name in others
        if not batches[name] & batches[reference]
    ]
