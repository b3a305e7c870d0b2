"""What the name of a sweep's file tells: which cell it is, and when it was taken."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from daq.tables import headers, values
from daq.tables.curves import Curve
from daq.tables.statements import Moment

STAMP = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?(0\d|1[012])[-_.]?([0-3]\d)"
    r"(?:[T_ -]?([012]\d)[-_.h]?([0-5]\d)(?:[-_.m]?([0-5]\d)s?)?)?(?!\d)"
)
AGE = re.compile(r"(?<![A-Za-z\d])(?:t=?)?(\d+(?:[.,]\d+)?) ?(h|hrs?|hours?|d|days?|min)(?![A-Za-z\d])")
AGE_AFTER_UNIT = re.compile(r"(?i)(?<![a-z])(day|hour|week)[_ -]?(\d+)(?![a-z\d])")
FILLER = re.compile(
    r"(?i)(?<![a-z])(fwd|for|forward|fw|rev|reverse|rv|bwd|backward|jv|iv|light)(?![a-z]|[_ -]?\d+(?![a-z\d]))"
)
DIRECTION = re.compile(r"(?i)(?<![a-z])(fwd|for|forward|fw|rev|reverse|rv|bwd|backward|light)(?![a-z])")
NUMBERED = re.compile(r"(?P<word>[^\W\d_]*)(?P<gap>[_ #-]?)(?P<number>\d+)(?P<unit>min|h|s)?(?![^\W_])")
SWEEP_WORDS = {"iv", "jv", "scan", "sweep", "curve", "meas", "measurement", "cycle", "loop", "rep"}
CELL_WORDS = headers.DEVICE_WORDS | {"px", "pix", "ch", "dev", "substrate", "sub"}
SAME_TIME_H = 0.1  # a forward and a reverse sweep this close together are one measurement
LEAST_SOAK_H = 1.0  # a tray of cells is measured in less


def moment_of(path: Path, stated: Moment | None) -> Moment | None:
    """An age comes before a date, the file's name before its folder's, and a time of day completes a date."""
    stamp = _stamp_in(path.stem)
    if age := age_in(path.stem):
        return age
    if stated and not stated.time_of_day and not (stamp and stated.dated and stated.hours % 24 == 0):
        return stated
    folder = path.absolute().parent.name
    found = stamp or age_in(folder) or _stamp_in(folder)
    if found and found.dated and found.hours % 24 == 0 and stated and stated.time_of_day:
        return Moment(found.hours + stated.hours, dated=True)
    return found or (stated if stated and stated.hours >= 24 else None)


def cell_name(path: Path, sample: str | None) -> str:
    """What is left of the file's name without its time and direction, or else the sample's name, or the folder's."""
    timed = age_in(path.stem) or _stamp_in(path.stem)
    folder = path.absolute().parent
    for text in (path.stem, sample) if timed else (sample, path.stem):
        bare = (text or "").removesuffix(".txt")
        for pattern in (STAMP, AGE, AGE_AFTER_UNIT, FILLER, DIRECTION):
            bare = pattern.sub("", bare)
        if name := _tidied(bare):
            return name
    return folder.name


def numbered(path: Path, every_h: float) -> tuple[str, Moment]:
    """The name without its last number, and that number's time."""
    parts = re.fullmatch(r"(.*?)(\d{1,9})(\D*)", path.stem)
    name = parts[1] + parts[3] if parts else path.stem
    return cell_name(path.with_name(f"{name}.csv"), None), Moment(every_h * int(parts[2] if parts else 0), dated=False)


def told_apart(curves: Sequence[tuple[Path, Curve]]) -> list[tuple[Path, Curve]]:
    """Files of one name in several folders, with sweeps at one time, are of several cells."""
    folders: dict[tuple[str, float | None, str], set[Path]] = defaultdict(set)
    for path, curve in curves:
        folders[curve.cell, curve.hours, curve.direction].add(path.parent)
    shared = {cell for (cell, *_), own in folders.items() if len(own) > 1}
    by_folder = {cell for cell, _, _ in folders if re.sub(r"[\W\d_]", "", cell).lower() in {*SWEEP_WORDS, "", "data"}}
    by_folder = by_folder if len({path.parent for path, _ in curves}) > 1 else set()

    def named(path: Path, curve: Curve) -> Curve:
        folder = path.absolute().parent.name
        timed = age_in(folder) or _stamp_in(folder)
        return (
            replace(curve, cell=f"{folder} {curve.cell}") if curve.cell in shared | by_folder and not timed else curve
        )

    return [(path, named(path, curve)) for path, curve in curves]


def without_counters(curves: Sequence[tuple[Path, Curve]], notes: list[str]) -> list[tuple[Path, Curve]]:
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


def _one_after_another(files: list[list[Curve]], called_a_sweep: bool) -> bool:
    times = [[curve.hours or 0.0 for curve in own] for own in files]
    if any(max(own) - min(own) > SAME_TIME_H for own in times):
        return False
    lit = [{(c.hours, c.direction) for c in own if c.metrics.status != "dark" and not c.dark} for own in files]
    if sum(map(len, lit)) > len(set().union(*lit)):
        return False
    return called_a_sweep or max(map(max, times)) - min(map(min, times)) > LEAST_SOAK_H


def age_in(name: str) -> Moment | None:
    if age := AGE.search(name):
        number, unit = age[1], age[2]
    elif age := AGE_AFTER_UNIT.search(name):
        number, unit = age[2], age[1]
    else:
        return None
    return Moment(float(number.replace(",", ".")) * headers.HOURS_PER[headers.time_unit(unit) or "h"], dated=False)


def _stamp_in(name: str) -> Moment | None:
    if stamp := STAMP.search(name):
        with suppress(ValueError):
            return Moment(values.posix_time("{}-{}-{} {}:{}:{}".format(*stamp.groups("00")), "dmy") / 3600, dated=True)
    return None


def _tidied(name: str) -> str:
    return re.sub(r"([_. -])[_. -]+", r"\1", name.replace("()", "")).strip("_. -")
