"""The sweeps that an import takes for readings: plausible, of a lit cell, and timed over all the files together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from analysis.cell.plausible import Figure
from daq.tables.columns.times import best_time_column
from daq.tables.hints import Hints
from daq.tables.layout.files import OpenFile
from daq.tables.questions import MissingTime, Question, Way
from daq.tables.sweeps import checks
from daq.tables.sweeps.curves import SavedCurve
from daq.tables.sweeps.file_names import FILE_NUMBERS, SAME_TIME_H, direction_of, moment_of, number_of
from daq.tables.sweeps.reader import sweeps_of
from daq.tables.text import headers
from daq.tables.text.dates import ORDERS, SHORT_FIRST, StatedTime, date_order

LONGEST_SWEEP_H = 1.0  # with a soak before it; an elapsed time under this may be the sweep's own
DAY_H = 24.0
SHORTEST_TEST_H = 1 / 60

Filed = list[tuple[Path, SavedCurve]]
# Room light leaks into a dark box. A sweep with less than this share of what the cell gives then or later was dark.
STRAY_LIGHT = 0.03
STRAY_MA_CM2 = 1.0  # for a file that calls itself dark; a cell stored in the dark is measured in the light


def settled_times(curves: Filed, hints: Hints, notes: list[str]) -> Filed:
    moments = [curve.moment for _, curve in curves if curve.moment]
    dates = [moment.date or moment for moment in moments if moment.date or moment.dated]
    if len(dates) == len(curves) and _ages_are_no_ages(moments, dates):
        if any(moment.date and not moment.is_guess for moment in moments):
            notes.append("The elapsed times in the files are not the cells' ages, and were not used.")
        curves = [(path, _at(curve, curve.moment and curve.moment.date)) for path, curve in curves]
    curves = _counted_from_the_first(_in_one_order(curves, hints.dates, notes))
    if sources := dict.fromkeys(curve.moment.source for _, curve in curves if curve.moment):
        notes.append(f"The sweeps' times are from {' and '.join(sources)}.")
    _require_a_span(curves)
    return curves


def time_ways(path: Path, files: Sequence[Path]) -> list[Way]:
    """For a file that states no time. Its number is offered as one only where it can be."""
    timed = [moment for other in files if (moment := moment_of(other, None))]
    ages_h = sorted({moment.hours for moment in timed if not moment.dated})
    if len(ages_h) > 1 and not ages_h[0]:
        next_h = 2 * ages_h[-1] - ages_h[-2]
        return [
            Way(f"--missing-time {next_h:g}h", "if it is one step after the last, and otherwise with its true age"),
            Way("--skip-bad", "to leave such files out"),
        ]
    if timed or not number_of(path):
        return [Way("--missing-time 0h", "if it is the sweep at the start, and otherwise with its true age")]
    numbers = sorted({found[1] for other in files if (found := number_of(other))})
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    if 2 * steps.count(1) >= len(steps):
        return [Way("--every 24h", "if the files are numbered and a day apart, and otherwise with the true step")]
    units = {"h": "hours", "d": "days", "min": "minutes"}
    return [Way(f"--every 1{unit}", f"if the numbers in the files' names are {name}") for unit, name in units.items()]


def _at(curve: SavedCurve, moment: StatedTime | None) -> SavedCurve:
    return replace(curve, hours=moment.hours, dated=moment.dated, moment=moment) if moment else curve


def _ages_are_no_ages(moments: list[StatedTime], dates: list[StatedTime]) -> bool:
    """Whether they are all short or all the same, in files whose dates lie far further apart."""
    ages = [moment for moment in moments if moment.date]
    longest_h = max((moment.hours for moment in ages), default=LONGEST_SWEEP_H)
    span_h = max(date.hours for date in dates) - min(date.hours for date in dates) if dates else 0.0
    if len(ages) > 2 and len({moment.hours for moment in ages}) == 1 and span_h > DAY_H:
        return True
    return longest_h < LONGEST_SWEEP_H and (span_h > 10 * longest_h or all(moment.is_guess for moment in ages))


def _in_one_order(curves: Filed, given: str | None, notes: list[str]) -> Filed:
    """One file's date seldom tells whether its day, month or year comes first. All of them together mostly do."""
    days = {c.moment.day: path for path, c in reversed(curves) if c.moment and SHORT_FIRST.match(c.moment.day)}
    if not days:
        return curves
    try:
        order = date_order(days, given)
    except Question as question:
        question.file = str(next(iter(days.values())))
        raise
    notes.append(f"The dates are read with {ORDERS[order]} first.")
    found = []
    for path, curve in curves:
        try:
            found.append(
                (path, _at(curve, curve.moment.in_order(order)) if curve.moment and curve.moment.day else curve)
            )
        except ValueError:
            ways = [Way(f"--dates {other}", f"if {ORDERS[other]} comes first") for other in ORDERS if other != order]
            raise Question(f"{path}: its date is not valid with {ORDERS[order]} first", *ways) from None
    return found


def _counted_from_the_first(curves: Filed) -> Filed:
    """Files may be numbered from 0 or from 1. Beside a "fresh" one, the first number is already a step on."""
    if not curves or not all(curve.moment and curve.moment.source == FILE_NUMBERS for _, curve in curves):
        return curves
    first_h = min(curve.hours or 0.0 for _, curve in curves)
    return [(path, replace(curve, hours=(curve.hours or 0.0) - first_h)) for path, curve in curves]


def _require_a_span(curves: Filed) -> None:
    hours = [curve.hours or 0.0 for _, curve in curves]
    files = list(dict.fromkeys(path for path, _ in curves))
    if len(files) > 2 and 0 < max(hours) < SHORTEST_TEST_H and number_of(files[0]):
        cause = f"{files[0].parent}: no sweep is older than {3600 * max(hours):.3g} s, so these are no ages of a cell"
        raise Question(cause, Way("--every 24h", "if the files are a day apart, and otherwise with the true step"))


def timed_sweeps(file: OpenFile, files: Sequence[Path]) -> list[SavedCurve]:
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


def lit_only(curves: Sequence[tuple[Path, SavedCurve]], notes: list[str]) -> list[SavedCurve]:
    """Without the sweeps that show no light, whatever they are called."""
    by_cell = defaultdict(list)
    for path, curve in curves:
        by_cell[curve.cell].append((path, curve))
    lit: list[tuple[Path, SavedCurve]] = []
    dark: list[tuple[Path, SavedCurve]] = []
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


def _called_dark(path: Path, curve: SavedCurve) -> bool:
    return headers.has(path.stem, "dark dk") and abs(curve.metrics.jsc_ma_cm2 or 0.0) < STRAY_MA_CM2


def _require_time_and_area(file: OpenFile, curve: SavedCurve, files: Sequence[Path]) -> None:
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
