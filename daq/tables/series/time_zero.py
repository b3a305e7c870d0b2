"""Where a file's series begin: at the user's --t0, and not in the dark."""

from dataclasses import replace

import numpy as np

from analysis.cell.t80 import DARK_READINGS, first_lit
from daq.tables.questions import Question, Way, rows_left_out
from daq.tables.series.table import DeviceSeries

BRIEF_DARK = 0.01  # of the test's length; a dark start this short changes no lifetime to speak of
SAME_H = 1e-9


def from_time_zero(
    devices: list[DeviceSeries], zero_h: float, dark_is_age: bool, notes: list[str]
) -> list[DeviceSeries]:
    """Timed from `zero_h`, without the readings before it or in the dark at the start.

    Where every device starts dark, the test may have begun later than its log. Unless `dark_is_age`, that is asked.
    """
    firsts = [_first_kept(series, zero_h) for series in devices]
    lit_h = [
        float(series.time_h[lit])
        for series, (first, lit) in zip(devices, firsts, strict=True)
        if lit > first and series.time_h[lit] - zero_h > BRIEF_DARK * (series.time_h[-1] - zero_h)
    ]
    if len(lit_h) == len(devices) and not dark_is_age:
        raise Question(
            f"the series starts in the dark, so there is no efficiency to lose before {min(lit_h):g} h",
            Way(f"--t0 {min(lit_h)!r}h", "to start where it first works"),
            Way("--skip-bad", "to leave the dark readings out, and keep the file's time zero"),
        )
    found = []
    for series, (first, lit) in zip(devices, firsts, strict=True):
        if lit - first > DARK_READINGS and 2 * sum(later > start for start, later in firsts) < len(devices):
            lit = first  # the lamp was on, so the failure rule must see that this cell was dead
        if lit > first:
            reason = f"{series.name} is dark, and its reference is the reading at {series.time_h[lit] - zero_h:g} h"
            notes.append(rows_left_out(np.sort(series.lines[first:lit]).tolist(), reason))
        found.append(
            replace(
                series,
                time_h=(series.time_h[lit:] - zero_h).clip(0),
                value=series.value[lit:],
                start_utc_s=None if series.start_utc_s is None else series.start_utc_s + 3600 * zero_h,
                lines=series.lines[lit:],
                figures={key: own[lit:] for key, own in series.figures.items()},
            )
        )
    return found


def _first_kept(series: DeviceSeries, zero_h: float) -> tuple[int, int]:
    """The first reading from `zero_h` on, and the first of those in the light."""
    first = int(series.time_h.searchsorted(zero_h - SAME_H))
    return first, first + (first_lit(series.time_h[first:], series.value[first:]) if first < series.time_h.size else 0)
