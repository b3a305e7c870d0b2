"""The options that answer the table reader's questions, beside those that name columns."""

from enum import StrEnum
from typing import Annotated

from typer import Option


class RestartMeaning(StrEnum):
    device = "device"
    resume = "resume"


class References(StrEnum):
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


SkipBad = Annotated[bool, Option("--skip-bad", help="Leave out what cannot be read, and name it.")]
TableNumber = Annotated[int | None, Option(min=1, metavar="N", help="Which table, if the file has several.")]
Restart = Annotated[
    RestartMeaning | None, Option(help="Where time starts over: another device begins, or the same one resumes.")
]
KeepImplausible = Annotated[bool, Option("--keep-implausible", help="Keep figures that no cell can have.")]
CellName = Annotated[str | None, Option(metavar="NAME", help="The one cell that all the files are about.")]
VoltageUnit = Annotated[VoltageUnits | None, Option(help="The voltage's unit, if the header has it wrong.")]
TemperatureUnit = Annotated[TemperatureUnits | None, Option(help="The unit of a table's temperatures.")]
LightColumn = Annotated[str | None, Option(metavar="COL", help="The column that shows the light, to divide by.")]
MissingTime = Annotated[str | None, Option(metavar="TIME", help="The age of sweeps that state no time, such as 0h.")]
TimeZero = Annotated[
    str | None, Option(metavar="TIME", help="Time zero of efficiency series; earlier readings are left out.")
]
Every = Annotated[str | None, Option(metavar="TIME", help="The time from one numbered file to the next, such as 24h.")]
AverageRepeats = Annotated[bool, Option("--average-repeats", help="Take the mean of a device's readings at one time.")]
SubstrateColumn = Annotated[str | None, Option(metavar="COL", help='The column that names the substrate, or "none".')]
BatchColumn = Annotated[str | None, Option(metavar="COL", help='The column that names the batch, or "none".')]
LowerColumn = Annotated[str | None, Option(metavar="COL", help="The last time at which each cell was seen working.")]
UpperColumn = Annotated[str | None, Option(metavar="COL", help="The first time at which it was seen failed.")]
EntryColumn = Annotated[str | None, Option(metavar="COL", help='The age at which it entered the test, or "none".')]
CountColumn = Annotated[str | None, Option(metavar="COL", help='How many cells each row stands for, or "none".')]
Reference = Annotated[
    References | None,
    Option(help="What counts as 100 %: the settled (or initial) efficiency, the first reading, or the peak."),
]
