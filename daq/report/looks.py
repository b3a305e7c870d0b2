"""The look of each group, which is the same in every table, page and figure."""

from dataclasses import dataclass
from enum import StrEnum

# Okabe and Ito's colours and two of Tol's, which colour-blind readers can tell apart. The first two differ in grey too.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
WINE = "#882255"
OLIVE = "#999933"
GREY = "#98A0A8"
INK = "#20262C"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY, WINE, OLIVE)
SHADE = "#E3E6E9"


class Dash(StrEnum):
    SOLID = "solid"
    DASH = "dash"
    DOT = "dot"
    DASH_DOT = "dashdot"
    LONG_DASH = "longdash"


class Marker(StrEnum):
    CIRCLE = "circle"
    SQUARE = "square"
    TRIANGLE = "triangle-down"
    PENTAGON = "pentagon"
    STAR = "star"
    DIAMOND = "diamond"
    UP = "triangle-up"
    CROSS = "x"
    PLUS = "cross"


# The other markers say something about a reading or a lifetime.
GROUP_MARKERS = (Marker.CIRCLE, Marker.SQUARE, Marker.TRIANGLE, Marker.PENTAGON, Marker.STAR)


@dataclass(frozen=True)
class Look:
    """Dash and marker keep groups apart where the colour is lost in print."""

    colour: str = BLUE
    dash: Dash = Dash.SOLID
    marker: Marker = Marker.CIRCLE


def look_at(place: int) -> Look:
    """Eight colours and five dashes give forty looks before one repeats."""
    dashes = list(Dash)
    return Look(COLOURS[place % len(COLOURS)], dashes[place % len(dashes)], GROUP_MARKERS[place % len(GROUP_MARKERS)])
