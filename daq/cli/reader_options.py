"""The options that answer the table reader's questions, beside those that name columns."""

from enum import StrEnum
from typing import Annotated

from typer import Option


class RestartMeaning(StrEnum):
    device = "device"
    resume = "resume"


class ReferenceChoice(StrEnum):
    settled = "settled"
    first = "first"
    peak = "peak"
    initial = "initial"


class VoltageUnits(StrEnum):
    V = "V"
    mV = "mV"


class TemperatureUnits(StrEnum):
    C = "C"
    K = "K"


SkipBad = Annotated[bool, Option("--skip-bad", help="Leave out rows and files that cannot be read, and list them.")]
TableNumber = Annotated[int | None, Option(min=1, metavar="N", help="Which table, if the file has several.")]
Restart = Annotated[
    RestartMeaning | None,
    Option(help="What it means if the time starts over: another device begins, or the same one resumes."),
]
KeepImplausible = Annotated[
    bool, Option("--keep-implausible", help="Go on even if a value is impossible, such as an efficiency of 180 %.")
]
CellName = Annotated[str | None, Option(metavar="NAME", help="Take all files as readings of one cell, with this name.")]
VoltageUnit = Annotated[VoltageUnits | None, Option(help="The voltage's unit, if the header has it wrong.")]
TemperatureUnit = Annotated[TemperatureUnits | None, Option(help="The unit of a table's temperatures.")]
LightColumn = Annotated[
    str | None, Option(metavar="COL", help="The column with the light's intensity. Readings are divided by it.")
]
MissingTime = Annotated[str | None, Option(metavar="TIME", help="The age of sweeps that state no time, such as 0h.")]
TimeZero = Annotated[
    str | None, Option(metavar="TIME", help="Count ages from this time, such as 5.5d, and leave out earlier readings.")
]
Every = Annotated[str | None, Option(metavar="TIME", help="The time from one numbered file to the next, such as 24h.")]
AverageRepeats = Annotated[bool, Option("--average-repeats", help="Take the mean of a device's readings at one time.")]
SubstrateColumn = Annotated[str | None, Option(metavar="COL", help='The column that names the substrate, or "none".')]
BatchColumn = Annotated[str | None, Option(metavar="COL", help='The column that names the batch, or "none".')]
LowerColumn = Annotated[
    str | None, Option(metavar="COL", help="The column with the last time at which each cell was seen working.")
]
UpperColumn = Annotated[
    str | None, Option(metavar="COL", help="The column with the first time at which each cell was seen to have failed.")
]
EntryColumn = Annotated[
    str | None, Option(metavar="COL", help='The column with the age at which each cell entered the test, or "none".')
]
CountColumn = Annotated[
    str | None, Option(metavar="COL", help='The column with the number of cells that each row stands for, or "none".')
]
Reference = Annotated[
    ReferenceChoice | None,
    Option(
        help="What counts as 100 %. By default settled (or initial), the efficiency at the start without a tracker's "
        "start-up. Or first, the first reading as it stands; or peak, for Ts80."
    ),
]
