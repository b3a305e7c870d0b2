"""The application object, and the arguments and options that several commands share."""

from dataclasses import fields
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperGroup

if TYPE_CHECKING:
    from daq.tables.hints import Hints

# As `sunsoak --help` lists them.
COMMANDS_BY_PURPOSE = {
    "Try it, and plan a test": ("demo", "init", "size", "study"),
    "Run a campaign": ("check", "run", "measure", "stop", "sim"),
    "Step in": ("pause", "resume", "note", "unmount", "mount", "withdraw", "abort"),
    "Mend a mistake": ("amend", "recalibrate", "void", "reinstate", "restore"),
    "See the results": ("status", "monitor", "report", "figures", "replay"),
    "Move data": ("import", "export", "sync"),
    "Analyse files and campaigns": ("iv", "t80", "fit", "alt"),
}


class ByPurpose(TyperGroup):
    def format_commands(self, context: Any, formatter: Any) -> None:
        for purpose, names in COMMANDS_BY_PURPOSE.items():
            shown = [name for name in names if name in self.commands]
            with formatter.section(purpose):
                formatter.write_dl([(f"{name:11}", self.commands[name].get_short_help_str(90)) for name in shown])


app = typer.Typer(
    cls=ByPurpose,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


class Trial(StrEnum):
    substrate = "substrate"
    cell = "cell"


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < inf:
        raise typer.BadParameter("must be a positive number")
    return value


def fraction(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter("must be a fraction between 0 and 1")
    return value


def age_in_hours(text: str) -> float:
    from daq.settings.durations import hours

    try:
        return float(text) if text.replace(".", "", 1).isdecimal() else hours(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _decimal_mark(value: str | None) -> str | None:
    if value not in (None, ".", ","):
        raise typer.BadParameter("must be . or ,")
    return value


CampaignPath = Annotated[Path, Argument(metavar="CAMPAIGN", help="The campaign file, such as campaign.toml.")]
DatabaseName = Annotated[str, Argument(metavar="DB", help="The campaign's .db file, or a postgresql:// URL.")]
Which = Annotated[str | None, Option("--campaign", metavar="NAME", help="Which campaign, if the database has several.")]
Sources = Annotated[list[str], Argument(metavar="FILE_OR_DB", help="Tables, folders or campaigns' databases.")]
Campaigns = Annotated[
    list[str] | None, Option("--campaign", metavar="NAME", help="Which campaigns, if a database has several.")
]
Level = Annotated[
    float | None,
    Option(
        callback=fraction,
        help="A cell has failed under this share of its initial efficiency. By default 0.8, or a campaign's own.",
    ),
]
MinInitial = Annotated[
    float | None,
    Option(
        metavar="SHARE",
        help="Exclude a cell that starts under this share of its group's median. By default 0.5; 0 keeps all.",
    ),
]
Per = Annotated[
    Trial | None, Option(help="What counts as one independent sample. By default the substrate, where that is known.")
]
RetainedAt = Annotated[
    float | None,
    Option(
        metavar="AGE",
        parser=age_in_hours,
        callback=positive,
        help="Give the efficiency retained at this age, such as 1000h. By default, the latest that all groups reached.",
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, for scripts.")]
Simulate = Annotated[bool, Option("--simulate", help="Use simulated instruments and cells, and skip all waiting.")]
ReportPath = Annotated[Path | None, Option("--report", metavar="FILE.html", help="Also write a report.")]
FiguresPath = Annotated[
    Path | None, Option("--figures", metavar="DIR", help="Also write each figure as PDF, PNG and CSV.")
]

Sheet = Annotated[str | None, Option(metavar="NAME", help="Which sheet to read, if a workbook has several.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The text's encoding, such as cp1250.")]
Decimal = Annotated[
    str | None,
    Option(metavar=".|,", help="Whether numbers have a decimal point or a decimal comma.", callback=_decimal_mark),
]
Dates = Annotated[DateOrder | None, Option(help="Whether day, month or year comes first in dates.")]
TimeColumn = Annotated[
    str | None, Option(metavar="COL", help="The time column. Give any COL by its header or its number.")
]
Unit = Annotated[str | None, Option(metavar="U", help="The time column's unit: s, min, h, d, week or year.")]
ValueColumns = Annotated[list[str] | None, Option(metavar="COL", help="The efficiency column; may be repeated.")]
DeviceColumns = Annotated[
    list[str] | None, Option(metavar="COL", help="The column that names the cell; may be repeated.")
]
VoltageColumn = Annotated[str | None, Option(metavar="COL", help="The voltage column.")]
CurrentColumn = Annotated[str | None, Option(metavar="COL", help="The current column.")]
CurrentUnit = Annotated[str | None, Option(metavar="U", help="The current's unit: A, mA, uA, A/cm2 or mA/cm2.")]
Area = Annotated[float | None, Option("--area-cm2", metavar="A", help="The cell's area, in cm².", callback=positive)]
Irradiance = Annotated[
    float | None, Option(metavar="MW_CM2", help="The light on the cell, in mW/cm². One sun is 100.", callback=positive)
]
EventColumn = Annotated[
    str | None,
    Option(metavar="COL", help='The column that says whether a cell failed. With "none", every row is a failure.'),
]
FailedValue = Annotated[str | None, Option(metavar="VALUE", help="The value that means failed in the --event column.")]
GroupColumn = Annotated[
    str | None,
    Option(metavar="COL", help='The column that names the recipe, or an attribute such as "batch" or "source".'),
]
Covariates = Annotated[
    list[str] | None,
    Option(
        metavar="COL", help="A column of numbers that may affect the lifetime, such as a thickness; may be repeated."
    ),
]


def hints_of(context: typer.Context) -> "Hints":
    """A command takes the hints that suit its tables as options, under the fields' own names."""
    from daq.tables.hints import Hints

    given = {field.name: context.params.get(field.name) for field in fields(Hints)}
    return Hints(**{name: value for name, value in given.items() if value is not None})
