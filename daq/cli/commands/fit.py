"""The commands fit and alt."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daq.cli import options as shared
from daq.cli import reader_options as reader
from daq.cli.options import AsJson, ReportPath, app, fraction, positive
from daq.cli.reader_options import KeepImplausible, LightColumn, Restart, SkipBad, TableNumber, TemperatureUnit


class Method(StrEnum):
    calibrated = "calibrated"
    profile = "profile"
    wald = "wald"


Models = Annotated[
    list[str] | None,
    Option(
        metavar="NAME",
        help="Fit this model: phc, weibull, lognormal, gamma, exponential, power-hazard or gkme. By default, all.",
    ),
]
Times = Annotated[list[str] | None, Option(metavar="T", help="Give survival and hazard at this time; may be repeated.")]
Intervals = Annotated[
    Method | None,
    Option(help="How the models' intervals are found. By default profile, or calibrated if under 30 cells failed."),
]
Confidence = Annotated[float, Option(callback=fraction, help="The confidence level of the models' intervals.")]
Bayes = Annotated[bool, Option("--bayes", help="Add Bayesian estimates.")]
Priors = Annotated[
    list[str] | None,
    Option(metavar="NAME=SHAPE,RATE", help="A gamma prior for one parameter, such as beta=2,4. By default, 1/θ."),
]
Entropy = Annotated[float, Option(metavar="C", help="With --bayes: the constant c of the entropy-loss estimate.")]
Bootstrap = Annotated[int, Option(min=0, metavar="N", help="Add bootstrap intervals, from N simulated tests.")]
Gof = Annotated[bool, Option("--gof", help="Add goodness-of-fit tests.")]
GofRuns = Annotated[int, Option(min=1, metavar="N", help="How many simulated tests give the p-values of --gof.")]
Seed = Annotated[int, Option(min=0, help="The seed of the random numbers for --bayes, --bootstrap and --gof.")]
Scheme = Annotated[
    Path | None,
    Option(
        "--plan",
        metavar="PLAN.toml",
        help="A file with the [plan] of the test behind a table, for --bootstrap and --gof.",
    ),
]


@app.command()
def fit(
    context: typer.Context,
    sources: shared.Sources,
    model: Models = None,
    at: Times = None,
    intervals: Intervals = None,
    confidence: Confidence = 0.95,
    bayes: Bayes = False,
    prior: Priors = None,
    entropy_c: Entropy = 1.0,
    bootstrap: Bootstrap = 0,
    gof: Gof = False,
    gof_runs: GofRuns = 999,
    seed: Seed = 0,
    plan: Scheme = None,
    lost_as_failed: Annotated[
        bool, Option("--lost-as-failed", help="Count a campaign's cells that could no longer be read as failed.")
    ] = False,
    stretched: Annotated[
        bool,
        Option("--stretched", help="Read efficiency series, and take each cell's T80 from a stretched exponential."),
    ] = False,
    level: shared.Level = None,
    min_initial: shared.MinInitial = None,
    per: shared.Per = None,
    value: shared.ValueColumns = None,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    device: shared.DeviceColumns = None,
    average_repeats: reader.AverageRepeats = False,
    dates: shared.Dates = None,
    restart: Restart = None,
    irradiance: shared.Irradiance = None,
    light: LightColumn = None,
    keep_implausible: KeepImplausible = False,
    time: shared.TimeColumn = None,
    unit: shared.Unit = None,
    event: shared.EventColumn = None,
    failed_value: shared.FailedValue = None,
    group: shared.GroupColumn = None,
    substrate: reader.SubstrateColumn = None,
    batch: reader.BatchColumn = None,
    lower: reader.LowerColumn = None,
    upper: reader.UpperColumn = None,
    entry: reader.EntryColumn = None,
    count: reader.CountColumn = None,
    covariate: shared.Covariates = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    table: TableNumber = None,
    skip_bad: SkipBad = False,
    names: shared.Campaigns = None,
    report: ReportPath = None,
    figures: shared.FiguresPath = None,
    as_json: AsJson = False,
) -> None:
    """Fit lifetime models, and give each group's median life.

    It takes a campaign's database, or a table with one lifetime in each row. Most files need no option. If one is
    needed, the message names it.

    Example: sunsoak fit lifetimes.csv --group recipe
    """
    from daq.cli.analysing import run
    from daq.sources import TableKind

    run(context, sources, TableKind.SERIES if stretched else TableKind.LIFETIMES)


@app.command()
def alt(
    context: typer.Context,
    sources: shared.Sources,
    law: Annotated[
        str, Option(metavar="NAME", help="How life depends on the stress: arrhenius, power, group, step or ramp.")
    ] = "arrhenius",
    model: Models = None,
    use: Annotated[
        list[str] | None,
        Option(
            metavar="STRESS",
            help="The stress in use, for which you want the lifetime: 25C, 298K, a number, 1sun or COL=VALUE.",
        ),
    ] = None,
    paths: Annotated[
        bool, Option("--paths", help="Work from efficiency series, where few or no cells have failed.")
    ] = False,
    level: shared.Level = None,
    min_initial: shared.MinInitial = None,
    per: shared.Per = None,
    change_at: Annotated[
        list[str] | None,
        Option(metavar="T", help="For --law step: the time at which the stress changed; may be repeated."),
    ] = None,
    change_after: Annotated[
        list[int] | None, Option(metavar="N", help="For --law step: the stress changed at the Nth failure.")
    ] = None,
    levels: Annotated[
        str | None,
        Option(metavar="A,B,…", help="For --law step: the stress before and after each change, such as 65C,85C."),
    ] = None,
    relation: Annotated[
        str, Option(metavar="NAME", help="How life depends on --levels: arrhenius or power.")
    ] = "arrhenius",
    hours_per_day: Annotated[
        float | None,
        Option(max=24, callback=positive, help="Also give lives in years, for this many hours of use a day."),
    ] = None,
    at: Times = None,
    intervals: Intervals = None,
    confidence: Confidence = 0.95,
    bayes: Bayes = False,
    prior: Priors = None,
    entropy_c: Entropy = 1.0,
    bootstrap: Bootstrap = 0,
    gof: Gof = False,
    gof_runs: GofRuns = 999,
    seed: Seed = 0,
    plan: Scheme = None,
    time: shared.TimeColumn = None,
    unit: shared.Unit = None,
    value: shared.ValueColumns = None,
    voltage: shared.VoltageColumn = None,
    current: shared.CurrentColumn = None,
    device: shared.DeviceColumns = None,
    average_repeats: reader.AverageRepeats = False,
    dates: shared.Dates = None,
    restart: Restart = None,
    irradiance: shared.Irradiance = None,
    light: LightColumn = None,
    keep_implausible: KeepImplausible = False,
    stress: Annotated[
        str | None, Option(metavar="COL", help="The column with the stress, such as the temperature.")
    ] = None,
    temperature_unit: TemperatureUnit = None,
    event: shared.EventColumn = None,
    failed_value: shared.FailedValue = None,
    group: shared.GroupColumn = None,
    substrate: reader.SubstrateColumn = None,
    batch: reader.BatchColumn = None,
    lower: reader.LowerColumn = None,
    upper: reader.UpperColumn = None,
    entry: reader.EntryColumn = None,
    count: reader.CountColumn = None,
    covariate: shared.Covariates = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    table: TableNumber = None,
    skip_bad: SkipBad = False,
    names: shared.Campaigns = None,
    report: ReportPath = None,
    figures: shared.FiguresPath = None,
    as_json: AsJson = False,
) -> None:
    """Estimate the lifetime in use, from tests at higher stress.

    It takes campaigns' databases, or a table with a lifetime and a stress in each row. Most files need only --use. If
    another option is needed, the message names it.

    Example: sunsoak alt 45C.db 65C.db 85C.db --use 25C
    """
    from daq.cli.analysing import run
    from daq.sources import TableKind

    run(context, sources, TableKind.SERIES if paths else TableKind.LIFETIMES)
