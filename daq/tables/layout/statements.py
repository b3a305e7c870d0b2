"""What a file states around its tables: the area, the light, the time, the sample's name, and its own results."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from math import pi
from typing import TypeVar

from analysis.cell.plausible import MOST_SINGLE_JUNCTION_PERCENT
from daq.tables.questions import shortened
from daq.tables.text import headers, values
from daq.tables.text.dates import StatedTime, dated_moment
from daq.tables.text.headers import CM2_PER
from daq.tables.text.quantities import LIGHT, PERHAPS_LIGHT

LONGEST_LINE = 1000
MOST_LINES = 2000
FIGURE = r"(?<![\w.^/])(?<![a-z]-)-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
FIGURES = re.compile(rf"(?P<figures>(?:{FIGURE}[,;\s]*)+)\]? ?(?P<unit>[(\[]?[a-z%][^\s,;]*(?: c?m-2)?)?")
# Neither the name of a spectrum nor that of its file tells how bright it is.
SPECTRUM = re.compile(r"\bam ?1[._]5 ?[gd]?|\d+ ?suns?\.\w+")
DAY = re.compile(r"(?<![\d.])(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d))(?![\d.])")
CLOCK = re.compile(r"(?<![\d:])\d+(?::\d\d?){1,3}(?:\.\d+)?(?: ?[AP]M\b)?")
UNCLEAR_LIGHT = "irradiance intensity illumination bestrahlungsstärke einstrahlung lichtintensität intensität"
BRIGHTEST_UNNAMED = 150.0  # mW/cm²; above that, a figure of unknown name is hardly the solar simulator's
DARK_OR_ONE_SUN = 0, 1, 100, 1000  # in whatever unit
ELAPSED_LINE = "the elapsed time beside each table"
Found = TypeVar("Found")
# The text is in lower case, and has lost its ^.
NUMBER = r"(?<![\w.,])(\d{1,9}(?:[.,]\d{1,12})?)"
TIMES = r"\s*(?:[x×*·]|by)\s*"
LENGTH = r"(?: ?(mm|cm)(?![a-z2]))?"
POWER_OF_TEN = re.compile(rf"{NUMBER}{TIMES}10 ?(-\d\d?)(?!\d)")
TOLERANCE = re.compile(r"(?<=\d) ?(?:±|\+/?-) ?\d+(?:[.,]\d+)?")
SIDES = re.compile(rf"{NUMBER}{LENGTH}{TIMES}(\d{{1,9}}(?:[.,]\d{{1,12}})?){LENGTH}")
ROUND = re.compile(r"(?<![a-z])(?:diameter|diam|dia|durchmesser|radius|[ø⌀∅]|d(?= ?=)|r(?= ?=))(?![a-z])")
ACROSS = re.compile(rf"{NUMBER} ?(mm|cm)(?![a-z2])")
# Six cells of 0.16 cm², or one that is 6 cm long?
COUNT_OR_SIDE = re.compile(rf"(?<![\w.,])([2-9]|[1-9]\d){TIMES}(0[.,]\d+)(?!\d| ?[cm]m(?![a-z2]))")
ABOUT_AREA = re.compile("area|fläche|flaeche")


@dataclass(frozen=True)
class StatedSetting:
    """A name with the figures after it. `label` has the name and the unit, and `line` is as it was written."""

    name: str
    figures: list[float]
    label: str
    line: str


class Lines:
    """The rows between two tables."""

    def __init__(self, rows: list[list[str]]) -> None:
        self.rows = [[cell[:LONGEST_LINE] for cell in cells if cell] for cells in rows[:MOST_LINES] if any(cells)]

    @cached_property
    def settings(self) -> list[StatedSetting]:
        return [setting for cells in self.rows for setting in _settings_in(" ".join(cells)[:LONGEST_LINE])]

    def areas(self) -> list[StatedSetting]:
        """Those that are called so, or else those in cm² or mm², whatever they are called."""
        named = [s for s in self.settings if re.search(r"area\b|area_|fläche|flaeche", s.name)]
        named = named or [s for s in self.settings if re.search(r"(?:^|[\d(\[] ?)[cm]m2", s.label)]
        named = [s for s in named if min(s.figures) > 0]
        return [s for s in named if not headers.has(s.name, "ref reference diode photodiode substrate")]

    def lights(self) -> list[StatedSetting]:
        """A power per area comes before a number of suns. Whatever it is called, one that no cell gives is light."""
        powers = [
            (s, factor)
            for s in self.settings
            if (factor := headers.mw_cm2_per(s.label))
            and not headers.has(s.label, "mpp mp max maximum pmax pmpp out output assume ref reference")
            and not headers.has(s.name, "aged soaked stressed laser uv")
            and min(s.figures) > 0
        ]
        named = [s for s, _ in powers if headers.has(s.label, f"{LIGHT} {PERHAPS_LIGHT} density")]
        found = named or [
            s for s, factor in powers if MOST_SINGLE_JUNCTION_PERCENT < factor * s.figures[0] < BRIGHTEST_UNNAMED
        ]
        return sorted(found, key=lambda s: headers.cm2_per(s.label.replace("/", " ")) is None)

    def unclear_lights(self) -> list[StatedSetting]:
        """Those that are about the light and name no unit that it could be worked out from."""
        named = [s for s in self.settings if headers.has(s.name, UNCLEAR_LIGHT)]
        named = [s for s in named if not headers.has(s.label, "time delay s min h nm wavelength area factor angle")]
        return [s for s in named if not headers.mw_cm2_per(s.label) and s.figures[0] not in DARK_OR_ONE_SUN]

    def results(self, names: str) -> list[float]:
        """The figures of each setting whose name, without unit and direction, is one of `names`."""
        return [abs(figure) for s in self.settings if _bare(s.name) in names.split() for figure in s.figures]

    def sample(self) -> str | None:
        for cells in self.rows:
            name, *rest = cells if len(cells) > 1 else re.split(r"\s*[:=]\s*", cells[0], maxsplit=1)
            if rest and rest[0] and headers.names_device(name):
                return rest[0].strip(":= ") or next(iter(rest[1:]), None)
        return None

    def title(self) -> str | None:
        """The sample's name, or else the last line that is no more than a short name."""
        short = [" ".join(cells).strip("#%[]: ") for cells in self.rows if len(" ".join(cells)) < 40]
        return self.sample() or next((text for text in reversed(short) if re.search(r"\w", text)), None)

    def moment(self) -> StatedTime | None:
        """An elapsed time comes before a date, whose time of day may stand in another line."""
        elapsed, day, clock = self._elapsed(), None, None
        for name, own_day, own_clock in self._times():
            if own_clock and not own_day and (own_clock.count(":") == 3 or headers.has(name, "elapsed age exposure")):
                with suppress(ValueError):
                    elapsed = elapsed or StatedTime(values.clock_hours(own_clock), dated=False, source=ELAPSED_LINE)
                    continue
            if own_day and (not day or (own_clock and not clock)):
                day, clock = own_day, own_clock or clock
            clock = clock or own_clock
        date = dated_moment(day, clock, "the date beside each table") if day else None
        if elapsed or day:
            return replace(elapsed, date=date) if elapsed else date
        with suppress(ValueError):
            if clock:
                return StatedTime(values.clock_hours(clock), False, time_of_day=True, source=ELAPSED_LINE)
        return None if clock else self._plain_time()

    def durations_h(self) -> list[float]:
        """Each figure in a unit of time, each clock reading, and the time from each date or reading to the next."""
        found = [s.figures[0] * headers.HOURS_PER[unit] for s in self.settings if (unit := headers.time_unit(s.label))]
        text, clocks = "\n".join(map(" ".join, self.rows)), []
        for clock in CLOCK.findall(text):
            with suppress(ValueError):
                clocks.append(values.clock_hours(clock))
        days = [moment.hours for day in DAY.finditer(text) if (moment := dated_moment(day[0], None, ""))]
        if len(days) == len(clocks):
            return found + [abs(b - a) for a, b in pairwise(map(sum, zip(days, clocks, strict=True)))]
        spans = [(b - a) % 24 for a, b in pairwise(clocks)] + [abs(b - a) for a, b in pairwise(days)]
        return found + spans + (clocks if len(clocks) == 1 and not days else [])

    def _elapsed(self) -> StatedTime | None:
        """Of several, the one in the largest unit: the seconds are those that the sweep took."""
        found = [
            (headers.HOURS_PER[unit], setting.figures[0])
            for setting in self.settings
            if headers.has(setting.name, "age aging ageing elapsed exposure") and ":" not in setting.label[-1:]
            if (unit := headers.time_unit(setting.label))
        ]
        hours_per, figure = max(found, key=lambda pair: pair[0], default=(0.0, 0.0))
        return StatedTime(figure * hours_per, dated=False, source=ELAPSED_LINE) if found else None

    def _plain_time(self) -> StatedTime | None:
        """Such as "t = 24 h" or "after 3 days"."""
        for setting in self.settings:
            unit = headers.time_unit(setting.label)
            told = [word for word in headers.words(setting.name) if not headers.time_unit(word)]
            if unit and told in (["time"], ["t"], ["after"]):
                return StatedTime(setting.figures[0] * headers.HOURS_PER[unit], dated=False, source=ELAPSED_LINE)
        return None

    def _times(self) -> Iterator[tuple[str, str | None, str | None]]:
        """The name, day and clock reading of each line that tells when the measurement was taken."""
        for cells in self.rows:
            text = " ".join(cells)
            day, clock = DAY.search(text), CLOCK.search(text)
            spelt = re.sub(r"^\W*[A-Za-z _/]+[:=]\s*", "", text)
            in_words = next((cell for cell in (spelt, *cells) if not day and values.is_date(cell)), None)
            name = text[: min((match.start() for match in (day, clock) if match), default=len(text))]
            name = text.split(in_words)[0] if in_words else name
            told = headers.has(name, "date time timestamp datetime start started began measured elapsed age datum zeit")
            other = headers.has(
                name, "calibration calibrated fabrication fabricated made saved version end integration"
            )
            if (day or clock or in_words) and (told or not headers.words(name)) and not other:
                own_day = day[0] if day else in_words and in_words.replace(f" {clock[0]}" if clock else "\0", "")
                yield name, own_day, clock[0] if clock else None


class StatementFinder:
    """Gives each of a file's tables the statements that are about it."""

    def __init__(self, gaps: Sequence[list[list[str]]], wanted: range) -> None:
        """`gaps` are the rows before, between and after the tables, of which only the `wanted` are answered for."""
        self._gaps = [Lines(rows) for rows in gaps]
        self._wanted = wanted

    def all_lines(self) -> Lines:
        return Lines([cells for gap in self._gaps for cells in gap.rows])

    def titles(self) -> list[str]:
        """What tells each table from the others: its sample, or the first line above it that differs. One has none."""
        above = [[" ".join(cells).strip("#%[]: ") for cells in gap.rows] for gap in self._gaps[:-1]]
        if len(above) < 2:
            return [""] * len(self._wanted)
        common = set(above[0]).intersection(*above[1:])
        # Under an earlier table's results, the title is a line like one that stands above the first table.
        shapes = {re.sub(r"[\d.]+", "", line) for line in above[0]}
        short = [[line for line in lines if line not in common and len(line) < 60] for lines in above]
        for titles in (
            [gap.sample() for gap in self._gaps[:-1]],
            [lines[-1] if lines and headers.has(lines[-1], headers.DEVICE_WORDS) else None for lines in short],
            [next((line for line in lines if re.sub(r"[\d.]+", "", line) in shapes), None) for lines in short],
            [lines[-1] if lines else None for lines in short],
        ):
            if all(titles) and len(set(titles)) == len(titles):
                return [titles[number] or "" for number in self._wanted]
        return [f"table {number + 1}" for number in self._wanted]

    def each(self, find: Callable[[Lines], Found], inherited: bool = True) -> list[Found]:
        """What `find` finds for each table.

        Lines between two tables may belong to either. If the first table has such a statement above it, they all have;
        otherwise each has it below. An `inherited` statement holds until another replaces it.
        """
        found = [find(gap) for gap in self._gaps]
        below = not found[0] and (bool(found[-1]) or not inherited)
        own = found[1:] if below else found[:-1]
        if inherited and not below:
            for number in range(1, len(own)):
                own[number] = own[number] or own[number - 1]
        elif inherited and not any(own[:-1]):
            own = [own[-1]] * len(own)  # one footer for the whole file
        return [own[number] for number in self._wanted]


@lru_cache(maxsize=1024)  # the files of a folder repeat most of their lines
def _settings_in(line: str) -> tuple[StatedSetting, ...]:
    """A name that comes again in its line, as above tables side by side, has a figure for each."""
    found: dict[tuple[str, ...], StatedSetting] = {}
    for setting in _each_setting(line):
        key = tuple(word for word in headers.words(setting.label) if not word.isdecimal())
        earlier = found.get(key)
        found[key] = replace(earlier, figures=earlier.figures + setting.figures) if earlier else setting
    return tuple(found.values())


def _each_setting(line: str) -> Iterator[StatedSetting]:
    text, at = SPECTRUM.sub("", headers.plain(line)), 0
    text = worked_out(re.sub(r"\d+(?::\d+)+", "", text))
    first_name = FIGURES.split(text, maxsplit=1)[0].strip() or "\0"
    while match := FIGURES.search(text, at):
        figures = [float(figure.replace(",", ".")) for figure in re.findall(FIGURE, match["figures"])]
        # In "area 0.1 suns 1", the word after the first figure is the next name. So is the line's first name.
        named_next = bool(re.match(r"\s*[:=]", text[match.end() :])) or (match["unit"] or "").endswith((":", "="))
        named_next = named_next or text[match.end("figures") :].startswith(first_name)
        end = match.end("figures") if named_next else match.end()
        if all(abs(figure) < 1e300 for figure in figures):
            yield StatedSetting(text[at : match.start()], figures, text[at:end], shortened(line, 80))
        at = end


def _bare(name: str) -> str:
    spelt = headers.words(re.sub(r"[(\[].*?[)\]]", "", name))
    return "".join(word for word in spelt if word not in ("fw", "rv", "fwd", "rev", "forward", "reverse", "%"))


def worked_out(text: str) -> str:
    text = TOLERANCE.sub("", POWER_OF_TEN.sub(r"\1e\2", text))
    if not (area := ABOUT_AREA.search(text)):
        return text
    start, rest = text[: area.end()], text[area.end() :]
    if SIDES.search(rest):
        return start + SIDES.sub(_rectangle, rest)
    if (circle := ROUND.search(text)) and not re.search(r"m ?2", rest):
        return start + ACROSS.sub(lambda match: _circle(match, is_radius=circle[0].startswith("r")), rest, count=1)
    return text


def _rectangle(match: re.Match[str]) -> str:
    product = _number(match[1]) * _number(match[3])
    first, second = match[2] or match[4], match[4] or match[2]
    return f"{product * (CM2_PER[first] * CM2_PER[second]) ** 0.5:.6g} cm2" if first else f"{product:.6g}"


def _circle(match: re.Match[str], is_radius: bool) -> str:
    radius = _number(match[1]) / (1 if is_radius else 2)
    return f"{pi * radius**2:.6g} {match[2]}2"


def _number(text: str) -> float:
    return float(text.replace(",", "."))
