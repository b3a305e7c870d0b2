"""The sweeps that an import may take for readings of the efficiency: timed, plausible, and of a lit cell."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from analysis.cell.plausible import Figure
from daq.tables import checks, headers
from daq.tables.curves import Curve
from daq.tables.file_names import SAME_TIME_H, direction_of
from daq.tables.layout import OpenFile
from daq.tables.questions import MissingTime, Question, Way
from daq.tables.sweep_times import time_ways
from daq.tables.sweeps import sweeps_of
from daq.tables.times import best_time_column

# Room light leaks into a dark box. A sweep with less than this share of what the cell gives then or later was dark.
STRAY_LIGHT = 0.03
STRAY_MA_CM2 = 1.0  # for a file that calls itself dark; a cell stored in the dark is measured in the light


def timed_sweeps(file: OpenFile, files: Sequence[Path]) -> list[Curve]:
    """The curves of one of the `files`, each with a time and an area."""
    read, hints = sweeps_of(file, timed=True), file.hints
    kept = []
    for curve in read.curves:
        doubt = read.doubts.get(curve)
        vouched = hints.keep_implausible or (doubt and doubt.figure == Figure.IRRADIANCE and hints.irradiance)
        if doubt and not vouched and curve.metrics.status != "dark":
            if not hints.skip_bad:
                raise checks.question_about(curve, doubt, hints, Way("--skip-bad", "to leave such sweeps out"))
            file.notes.append(f"The implausible sweep from line {curve.line} on was left out.")
        elif curve.dark or _called_dark(file.path, curve):
            file.notes.append("Sweeps that are called dark were left out.")
        else:
            _require_time_and_area(file, curve, files)
            kept.append(curve)
    # A reverse scan is often saved in the order of rising voltage, and only the file's name tells.
    if len({curve.direction for curve in kept}) == 1 and (direction := direction_of(file.path)):
        return [curve if curve.direction == direction else replace(curve, direction=direction) for curve in kept]
    return kept


def lit_only(curves: Sequence[tuple[Path, Curve]], notes: list[str]) -> list[Curve]:
    """Without the sweeps that show no light, whatever they are called."""
    by_cell = defaultdict(list)
    for path, curve in curves:
        by_cell[curve.cell].append((path, curve))
    lit: list[tuple[Path, Curve]] = []
    dark: list[tuple[Path, Curve]] = []
    for cell, own in by_cell.items():
        own.sort(key=lambda pair: pair[1].hours or 0.0, reverse=True)
        brightest, reached, lit_before = 0.0, 0, len(lit)
        for path, curve in own:
            while reached < len(own) and (own[reached][1].hours or 0.0) >= (curve.hours or 0.0) - SAME_TIME_H:
                brightest = max(brightest, own[reached][1].metrics.jsc_ma_cm2 or 0.0)
                reached += 1
            jsc = curve.metrics.jsc_ma_cm2
            is_dark = curve.metrics.status == "dark" or (jsc is not None and abs(jsc) < STRAY_LIGHT * brightest)
            (dark if is_dark else lit).append((path, curve))
        if len(lit) > lit_before and (own[0][1].hours or 0.0) - (lit[lit_before][1].hours or 0.0) > SAME_TIME_H:
            notes.append(
                f"{cell!r} gives no photocurrent after {lit[lit_before][0].name}. If it was lit then, it has failed."
            )
    if dark:
        names = list(dict.fromkeys(path.name for path, _ in reversed(dark)))
        shown = ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")
        notes.append(f"Dark sweeps are no readings of the efficiency, and were left out: {len(dark):,}, in {shown}.")
    return [curve for _, curve in reversed(lit)]


def _called_dark(path: Path, curve: Curve) -> bool:
    return headers.has(path.stem, "dark dk") and abs(curve.metrics.jsc_ma_cm2 or 0.0) < STRAY_MA_CM2


def _require_time_and_area(file: OpenFile, curve: Curve, files: Sequence[Path]) -> None:
    if curve.hours is None or not 0 <= curve.hours < 1e12:
        table = file.table
        clock = best_time_column(table) if table and not file.hints.time else None
        raise MissingTime(
            f"the time of the sweep is {'missing' if curve.hours is None else 'negative or infinite'}; give it in a "
            "time column, as a date above the table, or in the file's name, as in cell3_48h.csv",
            *(table.ways([clock], "the time since the test began", "--time") if table and clock is not None else ()),
            *time_ways(file.path, files),
            line=curve.line,
        )
    if curve.area_cm2 is None:
        way = Way("--area-cm2 1", "if the area is 1 cm², and otherwise with the true one")
        raise Question("no area is given, so there is no efficiency", way, line=curve.line)
