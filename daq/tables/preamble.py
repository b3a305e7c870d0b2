"""The conditions of a sweep, from the settings above its table or from the file's name. Results there are ignored."""

import re
from pathlib import Path

from analysis.errors import InputError
from daq.tables import headers, values
from daq.tables.table import Table

FIGURE = r"(?<![\w.^/])(?<![a-z]-)\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
SETTING = re.compile(rf"(?P<name>.*?)(?P<figures>(?:{FIGURE}[,;\s]*)+)\]? ?(?P<unit>[a-z][^\s,;]*(?: cm-2)?)?")
STAMP_IN_NAME = re.compile(r"(20\d\d)-?(\d\d)-?(\d\d)(?:[T_ -]?(\d\d)[-_.h]?(\d\d)(?:[-_.m]?(\d\d))?)?(?!\d)")
AGE_IN_NAME = re.compile(r"(?<![A-Za-z\d])(?:t=?)?(\d+(?:\.\d+)?) ?(h|hrs?|hours?|d|days?|min)(?![A-Za-z\d])")
FILLER = re.compile(r"(?i)(?<![a-z])(fwd|for|forward|fw|rev|reverse|rv|bwd|backward|jv|iv|light)(?![a-z])")


def areas_cm2(table: Table) -> list[float]:
    """One for all cells, or one for each."""
    for line, figures in _settings(table, "area"):
        if headers.cm2_per(line) is None:
            table.notes.append("The area above the table names no unit, and is taken as cm².")
        return [figure * (headers.cm2_per(line) or 1.0) for figure in figures]
    return []


def irradiance_mw_cm2(table: Table) -> float | None:
    for line, figures in _settings(table, "irradiance intensity illumination density light pin sun suns"):
        factor = headers.mw_cm2_per(line)
        if factor and not headers.has(line, "mpp max pmax pmpp"):
            return figures[0] * factor
    return None


def moment(table: Table, path: Path) -> tuple[float, bool] | None:
    """When the file's sweeps were taken, in hours, and whether these count from 1970."""
    if age := AGE_IN_NAME.search(path.stem):
        return float(age[1]) * headers.HOURS_PER[headers.time_unit(age[2]) or "h"], False
    for line, figures in _settings(table, "age elapsed exposure"):
        if unit := headers.time_unit(line):
            return figures[0] * headers.HOURS_PER[unit], False
    try:
        for cells in table.above:
            text = re.sub(r"^\W*[A-Za-z _/]+[:=]\s*", "", " ".join(filter(None, cells)))
            for candidate in (text, *cells):
                if values.is_date(candidate) and ":" in candidate:
                    return values.posix_time(candidate, values.date_order([candidate], table.hints.dates)) / 3600, True
        if stamp := STAMP_IN_NAME.search(path.stem):
            return values.posix_time("{}-{}-{} {}:{}:{}".format(*stamp.groups("00")), "dmy") / 3600, True
    except InputError:
        raise
    except ValueError:
        pass
    return None


def cell_name(table: Table, path: Path) -> str:
    """What is left of the file's name without its time and direction, or else the sample's name, or the folder's."""
    stated = [cells[1] for cells in table.above if len(cells) > 1 and cells[1] and headers.names_device(cells[0])]
    timed = AGE_IN_NAME.search(path.stem) or STAMP_IN_NAME.search(path.stem)
    for text in [path.stem, *stated] if timed else [*stated, path.stem]:
        bare = FILLER.sub("", AGE_IN_NAME.sub("", STAMP_IN_NAME.sub("", text.removesuffix(".txt"))))
        if name := re.sub(r"([_. -])[_. -]+", r"\1", bare).strip("_. -"):
            return name
    return path.absolute().parent.name


def _settings(table: Table, keys: str) -> list[tuple[str, list[float]]]:
    """Each setting whose name holds one of the keys, with its unit, and the positive figures that follow the name."""
    found = []
    for cells in table.above:
        for setting in SETTING.finditer(headers.plain(" ".join(cells))):
            name, figures = (
                setting["name"],
                [float(f.replace(",", ".")) for f in re.findall(FIGURE, setting["figures"])],
            )
            if (headers.has(name, keys) or keys.split()[0] in name or setting["unit"] in keys.split()) and min(
                figures
            ) > 0:
                found.append((setting[0], figures))
    return found
