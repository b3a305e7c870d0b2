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
    Option(metavar="NAME", help="phc, weibull, lognormal, gamma, exponential, power-hazard or gkme; all by default."),
]
Times = Annotated[list[str] | None, Option(metavar="T", help="Give survival and hazard at this time; may be repeated.")]
Intervals = Annotated[
    Method | None,
    Option(help="Profile likelihood, calibrated for small samples (the default under 30 failures) or not; or Wald."),
]
Confidence = Annotated[float, Option(callback=fraction, help="The level of the models' intervals.")]
Bayes = Annotated[bool, Option("--bayes", help="Add the posterior.")]
Priors = Annotated[list[str] | None, Option(metavar="NAME=SHAPE,RATE", help="A gamma prior; 1/θ by default.")]
Entropy = Annotated[float, Option(metavar="C", help="The c of the entropy loss.")]
Bootstrap = Annotated[int, Option(min=0, metavar="N", help="Run the test again N times for bootstrap intervals.")]
Gof = Annotated[bool, Option("--gof", help="Add four tests of fit.")]
GofRuns = Annotated[int, Option(min=1, metavar="N", help="The runs behind their p-values.")]
Seed = Annotated[int, Option(min=0, help="For all that is random.")]
Scheme = Annotated[
    Path | None, Option("--plan", metavar="PLAN.toml", help="The [plan] that produced a table, for resampling.")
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
        bool, Option("--lost-as-failed", help="Count a campaign's lost cells as failed.")
    ] = False,
    stretched: Annotated[
        bool, Option("--stretched", help="Take each cell's stretched-exponential T80 as its lifetime.")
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
    """Give each group's median life, and fit and compare lifetime models."""
    from daq.cli.analysing import run
    from daq.sources import Holds

    run(context, sources, Holds.SERIES if stretched else Holds.LIFETIMES)


@app.command()
def alt(
    context: typer.Context,
    sources: shared.Sources,
    law: Annotated[str, Option(metavar="NAME", help="arrhenius, power, group, step or ramp.")] = "arrhenius",
    model: Models = None,
    use: Annotated[
        list[str] | None,
        Option(metavar="STRESS", help="Where results are wanted: 25C, 298K or a number; also 1sun, or COL=VALUE."),
    ] = None,
    paths: Annotated[
        bool, Option("--paths", help="Work from efficiency series, where few or no cells have failed.")
    ] = False,
    level: shared.Level = None,
    min_initial: shared.MinInitial = None,
    per: shared.Per = None,
    change_at: Annotated[list[str] | None, Option(metavar="T", help="The time of a step; may be repeated.")] = None,
    change_after: Annotated[list[int] | None, Option(metavar="N", help="A step at the Nth failure.")] = None,
    levels: Annotated[str | None, Option(metavar="A,B,…", help="The stress of each step.")] = None,
    relation: Annotated[str, Option(metavar="NAME", help="The law of those levels: arrhenius or power.")] = "arrhenius",
    hours_per_day: Annotated[float | None, Option(max=24, callback=positive, help="Give lives in years too.")] = None,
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
    stress: Annotated[str | None, Option(metavar="COL", help="The stress column.")] = None,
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
    """Analyse an accelerated test."""
    from daq.cli.analysing import run
    from daq.sources import Holds

    run(context, sources, Holds.SERIES if paths else Holds.LIFETIMES)
