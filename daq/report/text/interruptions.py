"""The stretches in which a campaign did not run as planned."""

from dataclasses import dataclass, replace
from itertools import pairwise

from daq.report.blocks import Block, Grid, Heading
from daq.report.text.prepared import Prepared
from daq.settings.stress import Setting
from db.rows import Action, ActionKind, Condition, RoundStart

SHORTEST_H = 1 / 60  # less than this is the rig switching, and no interruption
LONGEST_CHANGE_H = 2.0  # to cool for a round, measure, and heat again
FAR_OFF_K = 5.0
NO_LIGHT = "the light was off"
UNKNOWN_LIGHT = "the light was not recorded"
OFF_TEMPERATURE = "the temperature was off its setpoint"
PAUSED = "measurements were paused"
MISSED = "no measurement was taken"


@dataclass(frozen=True)
class Interruption:
    """In campaign time. `what` is a clause."""

    from_h: float
    to_h: float
    what: str


def interruptions(campaign: Prepared) -> list[Interruption]:
    if campaign.record.settings.rules.imported:
        return []
    pauses = _pauses(campaign)
    missed = [gap for gap in _missed_rounds(campaign) if not any(_overlap(gap, pause) for pause in pauses)]
    found = [each for each in (*_off_stress(campaign), *pauses, *missed) if each.to_h - each.from_h >= SHORTEST_H]
    return sorted(found, key=lambda each: each.from_h)


def interruption_blocks(campaign: Prepared) -> list[Block]:
    rows = [[f"{each.from_h:,.2f}", f"{each.to_h:,.2f}", each.what] for each in interruptions(campaign)]
    return [Heading("Interruptions"), Grid(["from (h)", "to (h)", "what"], rows)] if rows else []


def _off_stress(campaign: Prepared) -> list[Interruption]:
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


def _pauses(campaign: Prepared) -> list[Interruption]:
    found, since_h = [], None
    for action in campaign.record.store.all(Action, kind=[ActionKind.PAUSE, ActionKind.RESUME]):
        if action.kind == ActionKind.PAUSE and since_h is None:
            since_h = action.time_h
        elif action.kind == ActionKind.RESUME and since_h is not None:
            found.append(Interruption(since_h, action.time_h, PAUSED))
            since_h = None
    return found if since_h is None else [*found, Interruption(since_h, campaign.status["time_h"], PAUSED)]


def _missed_rounds(campaign: Prepared) -> list[Interruption]:
    starts = campaign.record.store.all(RoundStart)
    return [
        Interruption(one.time_h, next_.time_h, MISSED) for one, next_ in pairwise(starts) if next_.slot > one.slot + 1
    ]


def _overlap(one: Interruption, other: Interruption) -> bool:
    return one.from_h < other.to_h and other.from_h < one.to_h
