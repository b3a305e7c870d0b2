"""How a campaign was run, in phrases that the ISOS checklist and the methods paragraph share.

A phrase is empty where nothing was recorded.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from daq.record.campaign import Campaign
from daq.report.blocks import Block, Grid, Heading
from daq.settings.campaign import Settings
from daq.settings.durations import format_duration
from daq.settings.stress import Setting, Step
from db.rows import Action, ActionKind, Condition, RoundStart

SHORTEST_H = 1 / 60  # less than this is the rig switching, and no interruption
LONGEST_CHANGE_H = 2.0  # to cool for a round, measure, and heat again
FAR_OFF_K = 5.0
NO_LIGHT = "the light was off"
UNKNOWN_LIGHT = "the light was not recorded"
OFF_TEMPERATURE = "the temperature was off its setpoint"
PAUSED = "measurements were paused"
MISSED = "no measurement was taken"


def areas(settings: Settings) -> str:
    known = sorted({cell.area_cm2 for cell in settings.cells.values() if cell.area_cm2})
    return f"{listed([f'{area:g}' for area in known])} cm²" if known else ""


def light(settings: Settings) -> str:
    stress = settings.stress
    first = f"a nominal {stress.suns:g} sun" if stress.suns else "darkness"
    steps = [f"{step.suns:g} sun {_when(step)}" for step in stress.steps if step.suns is not None]
    return ", then ".join([first, *steps])


def cycle(settings: Settings) -> str:
    own = settings.stress.cycle
    return f"{format_duration(own.light)} of light and {format_duration(own.dark)} of darkness" if own else ""


def set_temperature(settings: Settings) -> str:
    stress = settings.stress
    if stress.temperature_c is None:
        return ""
    steps = [f"{step.temperature_c:g} °C {_when(step)}" for step in stress.steps if step.temperature_c is not None]
    return ", then ".join([f"{stress.temperature_c:g} °C", *steps])


def measured_range(campaign: Campaign, column: str, unit: str) -> str:
    """Of a column of the polls."""
    values = [value for row in campaign.conditions if (value := getattr(row, column)) is not None]
    if not values:
        return ""
    low, high = f"{min(values):.1f}", f"{max(values):.1f}"
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def scan(campaign: Campaign) -> str:
    sweep = campaign.record.settings.sweep
    record, last = campaign.record, campaign.status.rounds - 1
    # The latest sweeps, since those were taken with the present settings.
    visits = record.store.swept(round__after=last - 1, round__upto=last)
    taken = next((sweeps[0] for _, sweeps in visits if sweeps and np.ptp(sweeps[0].time_s)), None)
    speed = f" at {np.ptp(taken.voltage_v) / np.ptp(taken.time_s):.3g} V/s" if taken else ""
    timing = f"NPLC {sweep.nplc:g}, dwell {3600 * sweep.delay:g} s, {sweep.wires}-wire"
    return f"{sweep.start_v:g} to {sweep.stop_v:g} V in {sweep.points} points, {listed(sweep.kinds)}{speed} ({timing})"


def efficiency_rule(settings: Settings) -> str:
    sweep = settings.sweep
    if sweep.efficiency == "hold":
        return f"that at the end of a hold of {format_duration(sweep.hold)} at the sweep's maximum-power voltage"
    if sweep.efficiency == "mean" and len(sweep.kinds) > 1:
        return "the mean of the two directions"
    return f"that of the {sweep.kinds[0] if sweep.efficiency == 'mean' else sweep.efficiency} sweep"


def cadence(campaign: Campaign) -> str:
    """It may change without an amendment, so every stored version counts."""
    versions = [
        ", then ".join(
            f"every {format_duration(stage.every)}" + (f" until {format_duration(stage.until)}" if stage.until else "")
            for stage in setup.settings.schedule.every
        )
        for setup in campaign.record.setups
    ]
    first, *later = (text for text, _ in groupby(versions))
    return first + (f" (later changed to {', and then to '.join(later)})" if later else "")


def estimated_light(campaign: Campaign) -> str:
    """The range of the light for which the readings that count were corrected."""
    readings = campaign.state.verdicts.readings
    suns = readings.suns[readings.counts]
    low, high = (f"{suns.min():.2f}", f"{suns.max():.2f}") if suns.size else ("1.00", "1.00")
    return "" if low == high == "1.00" else f"{low} to {high} sun"


def loads(campaign: Campaign) -> str:
    """With the cells that had each load, unless all had the same."""
    by_load = defaultdict(list)
    for name, load in campaign.loads.items():
        held = "" if load.share_held is None else f", held for {100 * load.share_held:.1f} % of the time"
        by_load[load.text].append(f"cell {name}{held}" if held else "")
    named = {text: "; ".join(filter(None, cells)) for text, cells in by_load.items()}
    others = " (the other cells)" if len(named) > 1 else ""
    return listed([f"{text} ({cells})" if cells else text + others for text, cells in named.items()])


def failure_rule(settings: Settings) -> str:
    failure = settings.failure
    reference = "its peak" if failure.reference == "peak" else "its value at time zero"
    lasting = f", for at least {failure.confirm_rounds} readings in a row" if failure.confirm_rounds > 1 else ""
    return f"below {100 * failure.level:g} % of {reference}{lasting}"


def listed(items: list[str] | tuple[str, ...], last_word: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last_word} {items[-1]}" if len(items) > 1 else "".join(items)


def _when(step: Step) -> str:
    start = f"from an age of {step.at:,g} h" if step.at is not None else f"from failure {step.after_failures}"
    return start + (f", ramped over {format_duration(step.over)}" if step.over else "")


def age_rule(campaign: Campaign) -> str:
    settings = campaign.record.settings
    if settings.rules.imported:
        return "elapsed time"
    # Campaigns that began under the first format count no temperature.
    heated = settings.stress.temperatures and not campaign.state.began_under_0001
    conditions = [*([] if settings.ages_in_dark else ["under light"]), *(["at the set temperature"] if heated else [])]
    return f"the time {' and '.join(conditions)}" if conditions else "elapsed time"


@dataclass(frozen=True)
class Interruption:
    """In campaign time. `what` is a clause."""

    from_h: float
    to_h: float
    what: str


def interruptions(campaign: Campaign) -> list[Interruption]:
    if campaign.record.settings.rules.imported:
        return []
    pauses = _pauses(campaign)
    missed = [gap for gap in _missed_rounds(campaign) if not any(_overlap(gap, pause) for pause in pauses)]
    found = [each for each in (*_off_stress(campaign), *pauses, *missed) if each.to_h - each.from_h >= SHORTEST_H]
    return sorted(found, key=lambda each: each.from_h)


def interruption_blocks(campaign: Campaign) -> list[Block]:
    rows = [[f"{each.from_h:,.2f}", f"{each.to_h:,.2f}", each.what] for each in interruptions(campaign)]
    return [Heading("Interruptions"), Grid(["from (h)", "to (h)", "what"], rows)] if rows else []


def _off_stress(campaign: Campaign) -> list[Interruption]:
    stress, failure_ages = campaign.record.settings.stress, campaign.record.failure_ages()
    found: list[Interruption] = []
    for before, after in pairwise(campaign.conditions):
        middle_h, middle_age_h = (before.time_h + after.time_h) / 2, (before.age_h + after.age_h) / 2
        what = _cause(before, after, stress.setting(middle_h, middle_age_h, failure_ages))
        if what and found and found[-1].what == what and before.time_h - found[-1].to_h < SHORTEST_H:
            found[-1] = replace(found[-1], to_h=after.time_h)
        elif what:
            found.append(Interruption(before.time_h, after.time_h, what))
    if len(set(stress.temperatures)) > 1:  # the stage is then brought to another temperature for each round
        return [each for each in found if each.what != OFF_TEMPERATURE or each.to_h - each.from_h > LONGEST_CHANGE_H]
    return found


def _cause(before: Condition, after: Condition, planned: Setting) -> str:
    """Why the stretch between two polls was not at the stress, if it was not."""
    half_h = (after.time_h - before.time_h) / 2
    if planned.suns and after.unknown_h - before.unknown_h > half_h:
        return UNKNOWN_LIGHT
    if planned.suns and before.lit is False:
        return NO_LIGHT
    if planned.celsius is None:
        return ""
    # Without a reading of the stage, it is the age that tells: that stands still off the setpoint.
    if before.temperature_c is None:
        return OFF_TEMPERATURE if planned.suns and after.age_h - before.age_h < half_h else ""
    if abs(before.temperature_c - planned.celsius) > FAR_OFF_K:
        return OFF_TEMPERATURE
    return ""


def _pauses(campaign: Campaign) -> list[Interruption]:
    found, since_h = [], None
    for action in campaign.record.store.all(Action, kind=[ActionKind.PAUSE, ActionKind.RESUME]):
        if action.kind == ActionKind.PAUSE and since_h is None:
            since_h = action.time_h
        elif action.kind == ActionKind.RESUME and since_h is not None:
            found.append(Interruption(since_h, action.time_h, PAUSED))
            since_h = None
    return found if since_h is None else [*found, Interruption(since_h, campaign.status.time_h, PAUSED)]


def _missed_rounds(campaign: Campaign) -> list[Interruption]:
    starts = campaign.record.store.all(RoundStart)
    return [
        Interruption(one.time_h, next_.time_h, MISSED) for one, next_ in pairwise(starts) if next_.slot > one.slot + 1
    ]


def _overlap(one: Interruption, other: Interruption) -> bool:
    return one.from_h < other.to_h and other.from_h < one.to_h
