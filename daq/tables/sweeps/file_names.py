"""What the name of a sweep's file tells: which cell it is, and when it was taken."""

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from os.path import commonpath
from pathlib import Path

from daq.tables.sweeps.curves import SavedCurve
from daq.tables.text import headers
from daq.tables.text.dates import EARLIEST_SHORT_YEAR, SHORT_FIRST, StatedTime, dated_moment
from daq.tables.text.quantities import direction_in

STAMP = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?(0\d|1[012])[-_.]?([0-3]\d)"
    r"(?:[T_ -]?([012]\d)[-_.h]?([0-5]\d)(?:[-_.m]?([0-5]\d)s?)?)?(?!\d)"
)
# Such as 48h, 2.5d, 2p5d and 1d12h.
# A capital letter alone is more likely part of a name, as in 3D or 4H.
_AGE_PART = r"(\d+(?:[.,p]\d+)?) ?((?i:hours?|hrs?|days?|mins?|weeks?|wks?)|h|d|(?<=h\d\d)m)"
AGE_PART = re.compile(_AGE_PART)
AGE = re.compile(rf"(?<![A-Za-z\d])(?:t=?|after)?{_AGE_PART}(?:_?{_AGE_PART}){{0,2}}(?![A-Za-z\d])")
SHORT_STAMP = re.compile(
    r"(?<![A-Za-z\d.])(\d\d)([-.]?)(\d\d)\2((?:20)?\d\d)(?:[_ T-]([012]\d)([0-5]\d)([0-5]\d)?)?(?!\d)"
)
FRESH = re.compile(
    r"(?i)(?<![a-z])(?:fresh|initial|init|pristine|unaged|before|start|as[_ -]?(?:prepared|made)|t0)(?![a-z\d])"
)
AGE_AFTER_UNIT = re.compile(r"(?i)(?<![a-z])(day|hour|week)[_ -]?(\d+)(?![a-z\d])")
AGED = re.compile(r"(?i)(?<![a-z])(?:aged|after|soaked)(?![a-z])")
FILLER = re.compile(
    r"(?i)(?<![a-z])(fwd|for|forward|fw|rev|reverse|rv|bwd|backward|jv|iv|light)(?![a-z]|[_ -]?\d+(?![a-z\d]))"
)
DIRECTION = re.compile(r"(?i)(?<![a-z])(fwd|for|forward|fw|rev|reverse|rv|bwd|backward|light)(?![a-z])")
NUMBERED = re.compile(r"(?P<word>[^\W\d_]*)(?P<gap>[_ #-]?)(?P<number>\d+)(?P<unit>min|h|s)?(?![^\W_])")
SWEEP_WORDS = {"iv", "jv", "scan", "sweep", "curve", "meas", "measurement", "cycle", "loop", "rep"}
CELL_WORDS = headers.DEVICE_WORDS | {"px", "pix", "ch", "dev", "substrate", "sub"}
FILE_NAMES, FOLDER_NAMES, FILE_NUMBERS = "the files' names", "the folders' names", "the files' numbers"
MISSING_TIME = "--missing-time"
SAME_TIME_H = 0.1  # a forward and a reverse sweep this close together are one measurement
LEAST_SOAK_H = 1.0  # a tray of cells is measured in less


def moment_of(path: Path, stated: StatedTime | None) -> StatedTime | None:
    """An age comes before a date, the file's name before its folder's, and a time of day completes a date."""
    folder = path.absolute().parent.name
    stamp, date = _stamp_in(path.stem), stated and (stated if stated.dated else stated.date)
    if not date or (stamp and date.hours % 24 == 0):
        date = stamp
    age = age_in(path.stem) or (stated if stated and not stated.dated and not stated.time_of_day else None)
    if not age and not date:
        age = age_in(folder, FOLDER_NAMES)
        date = None if age else _stamp_in(folder, FOLDER_NAMES)
    if not age and (FRESH.search(path.stem) or (not date and FRESH.fullmatch(folder))):
        age = StatedTime(
            0.0, dated=False, source=FILE_NAMES if FRESH.search(path.stem) else FOLDER_NAMES, is_guess=True
        )
    if not age and not date:
        date = _short_stamp_in(path.stem, FILE_NAMES) or _short_stamp_in(folder, FOLDER_NAMES)
    if date and date.hours % 24 == 0 and stated and stated.time_of_day:
        date = replace(date, hours=date.hours + stated.hours)
    if age:
        return replace(age, date=date)
    return date or (stated if stated and stated.hours >= 24 else None)


def cell_name(path: Path, sample: str | None) -> str:
    """What is left of the file's name without its time and direction, or else the sample's name, or the folder's."""
    timed = age_in(path.stem) or _stamp_in(path.stem)
    stem = path.stem if age_in(path.stem) else FRESH.sub("", path.stem)  # beside an age, "fresh" is part of a name
    for text in (stem, sample) if timed or stem != path.stem else (sample, stem):
        bare = (text or "").removesuffix(".txt")
        for pattern in (STAMP, AGE, AGE_AFTER_UNIT, FILLER, DIRECTION):
            bare = pattern.sub("", bare)
        if name := _tidied(bare):
            return name
    folder = path.absolute().parent
    return (folder.parent if _is_only_a_time(folder.name) else folder).name


def direction_of(path: Path) -> str | None:
    """Within a name, "for" is more likely the plain word."""
    return direction_in(re.sub(r"(?i)(?<![a-z])for(?=[_ -]+[a-z])", "", path.stem))


def number_of(path: Path) -> tuple[str, int] | None:
    """The name without its last number, and that number. One that is part of an age or a date does not count."""
    bare = AGE_AFTER_UNIT.sub("", AGE.sub("", STAMP.sub("", path.stem)))
    parts = re.fullmatch(r"(.*?)(\d{1,9})(\D*)", bare)
    if not parts or (bare != path.stem and re.search(rf"(?i)(?:[a-z]|(?:{'|'.join(CELL_WORDS)})[_ -])$", parts[1])):
        return None
    return parts[1] + re.sub(r"(?i)^(?:h|d|min)(?![a-z])", "", parts[3]), int(parts[2])


def numbered(path: Path, every_h: float) -> tuple[str, StatedTime] | None:
    """The cell and the time of a file that is numbered."""
    if not (found := number_of(path)):
        return None
    return cell_name(path.with_name(f"{found[0]}.csv"), None), StatedTime(
        every_h * found[1], False, source=FILE_NUMBERS
    )


def with_their_cells(curves: Sequence[tuple[Path, SavedCurve]], notes: list[str]) -> list[tuple[Path, SavedCurve]]:
    """Without what stands for the time in a name: six digits that gave it, or the word in "A_new" beside "A_48h"."""
    curves = [
        (path, replace(c, cell=_tidied(_without_short_stamp(c.cell)) or path.absolute().parent.name))
        if c.moment and c.moment.source == FILE_NAMES and SHORT_FIRST.match(c.moment.day)
        else (path, c)
        for path, c in curves
    ]
    untimed = {c.cell for _, c in curves if c.moment and (c.moment.source == MISSING_TIME or c.moment.is_guess)}
    timed = {c.cell for _, c in curves if c.moment and c.moment.source != MISSING_TIME and not c.moment.is_guess}
    bare = {_tidied(AGED.sub("", cell)): cell for cell in sorted(timed, key=lambda cell: (-len(cell), cell))}
    renamed = {}
    for name in sorted(untimed - timed):
        within = [cell for own, cell in bare.items() if re.search(rf"(?<![^\W_]){re.escape(own)}(?![^\W_])", name)]
        # "A_fresh" has lost its word already, so "A_2" beside "A" is another cell.
        is_fresh = any(c.cell == name and c.moment and c.moment.is_guess for _, c in curves)
        if cell := bare.get(name) if is_fresh else next(iter(within), None):
            renamed[name] = cell
            notes.append(f"{name!r} is taken to be the cell {cell!r}.")
    return [(path, replace(c, cell=renamed[c.cell]) if c.cell in renamed else c) for path, c in curves]


def told_apart(curves: Sequence[tuple[Path, SavedCurve]]) -> list[tuple[Path, SavedCurve]]:
    """Files of one name in several folders, with sweeps at one time, are of several cells."""
    folders: dict[tuple[str, float | None, str], set[Path]] = defaultdict(set)
    for path, curve in curves:
        folders[curve.cell, curve.hours, curve.direction].add(path.parent)
    shared = {cell for (cell, *_), own in folders.items() if len(own) > 1}
    by_folder = {cell for cell, _, _ in folders if re.sub(r"[\W\d_]", "", cell).lower() in {*SWEEP_WORDS, "", "data"}}
    by_folder = by_folder if len({path.parent for path, _ in curves}) > 1 else set()

    def named(path: Path, curve: SavedCurve) -> SavedCurve:
        folder = path.absolute().parent.name
        timed = age_in(folder) or _stamp_in(folder) or _is_only_a_time(folder)
        return (
            replace(curve, cell=f"{folder} {curve.cell}") if curve.cell in shared | by_folder and not timed else curve
        )

    return [(path, named(path, curve)) for path, curve in curves]


def top_folders(homes: dict[str, set[Path]]) -> dict[str, str]:
    """For each cell, the first folder on its way that not all cells share. None at all, unless each has just one."""
    folders = set().union(*homes.values())
    if len({folder.anchor for folder in folders}) > 1:
        return {}  # they are on several drives
    root = commonpath(list(folders))

    def top(folder: Path) -> str:
        return next((part for part in folder.relative_to(root).parts if not _is_only_a_time(part)), "")

    tops = {cell: set(map(top, own)) for cell, own in homes.items()}
    are_clear = all(len(own) == 1 and all(own) for own in tops.values())
    return {cell: own.pop() for cell, own in tops.items()} if are_clear else {}


def without_counters(curves: Sequence[tuple[Path, SavedCurve]], notes: list[str]) -> list[tuple[Path, SavedCurve]]:
    """A number that counts sweeps is no part of the cell's name: each of its values has a time of its own."""
    by_cell = defaultdict(list)
    for _, curve in curves:
        by_cell[curve.cell].append(curve)
    families: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for cell in by_cell:
        for match in NUMBERED.finditer(cell):
            word = match["word"].lower()
            counts = word in SWEEP_WORDS or bool(match["unit"])
            if counts or not word or (match["gap"] and word not in CELL_WORDS):
                start = match.start() if counts else match.start("number")
                families[cell[:start] + "\0" + cell[match.end() :], counts].append(cell)
    renamed: dict[str, str] = {}
    for (template, counts), cells in sorted(families.items(), key=lambda item: (not item[0][1], -len(item[1]))):
        if renamed.keys().isdisjoint(cells) and _one_after_another([by_cell[cell] for cell in cells], counts):
            name = _tidied(template.replace("\0", "")) or curves[0][0].absolute().parent.name
            renamed |= dict.fromkeys(cells, name)
            if len(cells) > 1:
                notes.append(
                    f"The {len(cells):,} numbered files from {cells[0]!r} on are one cell, {name!r}, over time."
                )
    return [(path, replace(c, cell=renamed[c.cell]) if c.cell in renamed else c) for path, c in curves]


def _one_after_another(files: list[list[SavedCurve]], called_a_sweep: bool) -> bool:
    times = [[curve.hours or 0.0 for curve in own] for own in files]
    if any(max(own) - min(own) > SAME_TIME_H for own in times):
        return False
    lit = [{(c.hours, c.direction) for c in own if c.metrics.status != "dark" and not c.dark} for own in files]
    if sum(map(len, lit)) > len(set().union(*lit)):
        return False
    return called_a_sweep or max(map(max, times)) - min(map(min, times)) > LEAST_SOAK_H


@lru_cache(maxsize=256)
def age_in(name: str, source: str = FILE_NAMES) -> StatedTime | None:
    """Of several, as in "anneal_10min_A_48h", the last of those in the largest unit."""
    ages = [AGE_PART.findall(age[0]) for age in AGE.finditer(name)]
    ages = ages or [[(number, unit)] for unit, number in AGE_AFTER_UNIT.findall(name)[:1]]
    if not ages:
        return None
    parts = max(reversed(ages), key=lambda own: _hours_per(own[0][1]))
    if any(_hours_per(a) <= _hours_per(b) for (_, a), (_, b) in pairwise(parts)):
        parts = [max(reversed(parts), key=lambda part: _hours_per(part[1]))]  # two ages, and not the parts of one
    hours = sum(float(re.sub("[,p]", ".", number)) * _hours_per(unit) for number, unit in parts)
    return StatedTime(hours, dated=False, source=source)


def _hours_per(unit: str) -> float:
    return headers.HOURS_PER[headers.time_unit({"m": "min", "wks": "wk"}.get(unit.lower(), unit)) or "h"]


def _stamp_in(name: str, source: str = FILE_NAMES) -> StatedTime | None:
    if not (stamp := STAMP.search(name)):
        return None
    year, month, day, *clock = stamp.groups("00")
    return dated_moment(f"{year}-{month}-{day}", ":".join(clock), source)


def _short_stamp_in(name: str, source: str = FILE_NAMES) -> StatedTime | None:
    """Such as 240301 or 01.03.2024. A serial number that names no recent year is none."""
    if not (stamp := SHORT_STAMP.search(name)):
        return None
    first, mark, second, last, *clock = stamp.groups("00")
    if not any(EARLIEST_SHORT_YEAR <= int(year[-2:]) <= datetime.date.today().year % 100 + 1 for year in (first, last)):
        return None
    return dated_moment((mark or "-").join([first, second, last]), ":".join(clock), source)


def _without_short_stamp(name: str) -> str:
    return SHORT_STAMP.sub("", name, count=1) if _short_stamp_in(name) else name


def _is_only_a_time(name: str) -> bool:
    return not _tidied(_without_short_stamp(FRESH.sub("", AGE_AFTER_UNIT.sub("", AGE.sub("", STAMP.sub("", name))))))


def _tidied(name: str) -> str:
    return re.sub(r"([_. -])[_. -]+", r"\1", name.replace("()", "")).strip("_. -")
