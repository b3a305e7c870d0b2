"""A campaign's answer and its cells' forecasts."""

from collections import Counter
from dataclasses import replace

import numpy as np

from analysis.answer.cells import CellAnswers, CellHistory, answer_from_cells
from analysis.answer.result import Answer
from daq.record.record import Record
from daq.record.state import CampaignState


def campaign_answer(record: Record) -> Answer:
    return answers_of(record.state()).answer


def answers_of(state: CampaignState) -> CellAnswers:
    cells = _usual_load_first(state, histories_of(state))
    if state.settings.stress.steps:  # a path can be taken further only under the stress that made it
        cells = [replace(cell, age_h=np.zeros(0), efficiency=np.zeros(0)) for cell in cells]
    return answer_from_cells(cells, state.rules.level, under_way=state.is_under_way)


def _usual_load_first(state: CampaignState, cells: list[CellHistory]) -> list[CellHistory]:
    """Every group is compared with the first, and that should not be the one cell that is tracked."""
    loads = state.settings.load.by_cell(state.settings.devices)
    counts = Counter(loads.values())
    return sorted(cells, key=lambda cell: -counts[loads[cell.name]])


def histories(record: Record) -> list[CellHistory]:
    return histories_of(record.state())


def histories_of(state: CampaignState) -> list[CellHistory]:
    """Of the cells that have a reference, under their present names."""
    readings, found = state.verdicts.readings, []
    for index, cell in enumerate(state.verdicts.cells):
        if cell.reference is None:
            continue
        own = np.flatnonzero((readings.cell == index) & readings.counts)
        age_h, efficiency = readings.age_h[own], readings.efficiency[own]
        if cell.initial_is_estimated:
            age_h, efficiency = np.append(0.0, age_h), np.append(cell.initial or 0.0, efficiency)
        name, group = state.setup.name(cell.name), state.group_of(cell.name)
        found.append(CellHistory(name, group, age_h, efficiency, cell.reference, cell.lower_h, cell.upper_h))
    return found
