"""Figures that a line leaves to be worked out, such as "0.4 x 0.4 cm" or "1.6 x 10^-5"."""

import re
from math import pi

from daq.tables.headers import CM2_PER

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
