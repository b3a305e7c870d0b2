"""T80 from the power that held cells delivered, in place of their sweeps."""

from pathlib import Path

from analysis.answer.cells import CellHistory
from analysis.errors import InputError
from daq.record.cells import decay
from daq.record.record import opened
from daq.record.tracked import tracked_series
from daq.tables.histories import Histories


def tracked_histories(database: Path, level: float, zero_h: float = 0.0, window: int | None = None) -> Histories:
    """Each held cell, judged by the rule that a file's series meet. Points before the age `zero_h` are left out."""
    cells, decays, notes = [], [], []
    with opened(database) as record:
        held = record.settings.load.held(record.settings.devices)
        if not held:
            raise InputError(f"{database}: no cell of this campaign is held by a source meter, so none was tracked")
        for name in held:
            age_h, efficiency = tracked_series(record, name)
            age_h, efficiency = age_h[age_h >= zero_h] - zero_h, efficiency[age_h >= zero_h]
            try:
                found = decay(age_h, efficiency, level, window)
            except InputError as error:
                notes.append(f"{name} is left out: {error}.")
                continue
            lifetime = found["reference"], found["lower_h"], found["upper_h"]
            cells.append(CellHistory(name, record.state().groups[name], age_h, efficiency, *lifetime))
            decays.append(found)
    if not cells:
        raise InputError(f"{database}: the tracked power gives no lifetime yet. {notes[-1]}")
    return Histories(cells, decays, notes)
