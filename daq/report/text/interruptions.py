"""When a campaign's cells were not at the stress, were off the rig, or were not measured."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

from analysis.campaign.verdicts import CellState
from analysis.dataset import Cell
from daq.record.campaign import Campaign
from daq.report.blocks import Block, Grid, Heading
from daq.report.text.protocol import how_often, some_cells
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
# These are said of some cells, after "was" or "were".
OFF_THE_RIG = "off the rig"
PUT_BACK = "withdrawn and later reinstated"
AGE_THEN = {OFF_THE_RIG: ", which does not count as age", PUT_BACK: ", which counts as age"}


@dataclass(frozen=True)
class Interruption:
    """In campaign time. Without `cells` it befell the whole rig, and `what` is a clause. `why` is the operator's."""

    from_h: float
    to_h: float
    what: str
    cells: tuple[Cell, ...] = ()
    why: str = ""


def interruptions(campaign: Campaign) -> list[Interruption]:
    if campaign.record.settings.rules.imported:
        return []
    pauses = _pauses(campaign)
    missed = [gap for gap in _missed_rounds(campaign) if not any(_overlap(gap, pause) for pause in pauses)]
    # A test by hand records nothing between its sittings.
    of_the_rig = [] if campaign.status.by_hand else [*_off_stress(campaign), *pauses, *missed]
    found = (*of_the_rig, *_of_cells(campaign))
    return sorted((each for each in found if each.to_h - each.from_h >= SHORTEST_H), key=lambda each: each.from_h)


def interruption_sentences(campaign: Campaign) -> list[str]:
    """One for each kind, however often it happened. Each lacks its capital and its full stop."""
    by_kind = defaultdict(list)
    for each in interruptions(campaign):
        by_kind[each.what].append(each)
    found = []
    for what, own in by_kind.items():
        cells = list(dict.fromkeys(cell for each in own for cell in each.cells))
        if len(own) == 1:
            when = f"for {_hours(own[0].to_h - own[0].from_h)}, starting at {_hours(own[0].from_h)}"
        elif cells:
            longest_h = max(sum(each.to_h - each.from_h for each in own if cell in each.cells) for cell in cells)
            when = f"for up to {_hours(longest_h)} in all"
        else:
            when = f"{how_often(len(own))}, for {_hours(sum(each.to_h - each.from_h for each in own))} in all"
        reasons = "; ".join(dict.fromkeys(each.why for each in own if each.why))
        whose = " ".join(some_cells(cells, campaign.result.cells)) if cells else ""
        found.append(f"{whose} {what} {when}{f' ({reasons})' if reasons else ''}{AGE_THEN.get(what, '')}".strip())
    return found


def interruption_blocks(campaign: Campaign) -> list[Block]:
    rows = [
        [
            f"{each.from_h:,.2f}",
            f"{each.to_h:,.2f}",
            ", ".join(cell.name for cell in each.cells) or "all",
            each.what + (f" ({each.why})" if each.why else ""),
        ]
        for each in interruptions(campaign)
    ]
    return [Heading("Interruptions"), Grid(["from (h)", "to (h)", "cells", "what"], rows)] if rows else []


def _hours(time_h: float) -> str:
    return f"{time_h:,.0f} h" if time_h >= 10 else f"{time_h:.2g} h"


def _of_cells(campaign: Campaign) -> list[Interruption]:
    """Cells that left and came back together make one interruption."""
    setup, actions = campaign.state.setup, campaign.state.actions
    by_name = {cell.name: cell for cell in campaign.result.cells}
    reasons = {(each.cell, each.from_h): each.text for each in actions if each.kind == ActionKind.UNMOUNT}
    together: dict[Interruption, list[Cell]] = defaultdict(list)
    for key, spells in setup.spells_off.items():
        cell = by_name[setup.name(key)]
        # Taking out a cell whose test is over interrupts nothing.
        for spell in (each for each in spells if each.to_h is not None or cell.state is CellState.ACTIVE):
            to_h = campaign.status.time_h if spell.to_h is None else spell.to_h
            why = reasons.get((key, spell.from_h), "")
            together[Interruption(spell.from_h, to_h, OFF_THE_RIG, why=why)].append(cell)
    withdrawals: dict[str, Action] = {}
    for action in actions:
        if action.kind == ActionKind.WITHDRAW:
            withdrawals[action.cell] = action
        elif action.kind == ActionKind.REINSTATE and (left := withdrawals.pop(action.cell, None)):
            rest = Interruption(left.time_h, action.time_h, PUT_BACK, why=left.text)
            together[rest].append(by_name[setup.name(action.cell)])
    return [replace(each, cells=tuple(cells)) for each, cells in together.items()]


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
