"""What t80, fit and alt share: from the sources and options on the command line to the printed result."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import typer

from analysis.options import RULE_OPTIONS, Options
from daq.cli.options import hints_of
from daq.cli.terminal import check_output, result, say
from daq.keywords import analyse_with
from daq.report.text.answer import answer_blocks
from daq.report.text.fits import result_tables
from daq.sources import Request, TableKind, read_cells
from db.address import Address, is_database

READING_OPTIONS = ("dates", "restart", "average_repeats", "irradiance", "light", "keep_implausible")
SERIES_OPTIONS = ("level", "value", "voltage", "current", "device", *READING_OPTIONS)
ROLE_OPTIONS = ("voltage", "current", "lower", "upper", "entry", "count")
MODEL_OPTIONS = ("model", "at", "intervals", "confidence", "bayes", "prior", "entropy_c")
RESAMPLING_OPTIONS = ("bootstrap", "gof", "gof_runs", "seed", "plan")
COLUMN_OPTIONS = ("time", "unit", "event", "failed_value", "covariate", "stress", "value", "device")
FILE_OPTIONS = ("sheet", "encoding", "decimal", "table", "skip_bad", "temperature_unit")
TABLE_OPTIONS = (*COLUMN_OPTIONS, *ROLE_OPTIONS, *FILE_OPTIONS, *READING_OPTIONS)


def run(context: typer.Context, sources: list[str], holds: TableKind) -> None:
    """`holds` is what the command takes a table for. Only t80 fits no lifetime model, and lists every cell."""
    given, is_t80 = context.params, context.command.name == "t80"
    report, figures = (given[name] and Path(given[name]) for name in ("report", "figures"))
    check_output(report)
    request = Request(
        hints_of(context),
        holds=holds,
        needs_stress=given.get("law") not in (None, "group", "step"),
        rule=Options(**{name: given[name] for name in RULE_OPTIONS if name in given}),
        campaigns=given["names"] or (),
        tracked=given.get("tracked", False),
    )
    found = analyse_with(read_cells(sources, request), given, with_models=not is_t80)
    if not is_t80:
        found = replace(found, notes=(*found.notes, *_unused_options(context, sources)))
    say(*found.notes)
    if report or figures:
        from daq.report.figures.files import write_figures
        from daq.report.pages.report import result_blocks, result_figures, result_title, write_report

        plots = result_figures(found)
        if report:
            write_report(report, result_title(found), result_blocks(found, plots))
        if figures:
            say(*write_figures(figures, plots, cells=found.cells)[1])
    value = found.as_json(devices=is_t80) if given["as_json"] else None
    result(value, given["as_json"], lambda: [*answer_blocks(found.answer), *result_tables(found)])


def _unused_options(context: typer.Context, sources: list[str]) -> list[str]:
    """A note for each. They are not refused, since scripts that pass them must keep working."""
    flags = {option.name: option.opts[0] for option in context.command.params}
    notes: dict[str, str] = {}
    for names, reason in _idle(context.params, sources):
        for name in names:
            source = context.get_parameter_source(name) if name in flags else None
            if source is not None and source.name != "DEFAULT":
                notes.setdefault(name, f"{flags[name]} is ignored: {reason}.")
    return list(notes.values())


def _idle(given: dict, sources: list[str]) -> Iterator[tuple[tuple[str, ...], str]]:
    """The options that could do nothing here, each with the reason."""
    if all(map(is_database, sources)):
        yield TABLE_OPTIONS, "it describes a table, and this is a campaign"
        if len(sources) > 1 and not any(Address.parse(source).url for source in sources):
            yield ("names",), "it chooses within a server or a single file"
    else:
        tables_only = () if any(map(is_database, sources)) else ("names", "lost_as_failed")
        yield tables_only, "it is for a campaign's database, and this is a table"
    if given.get("stretched"):
        yield ("event", "failed_value", "covariate", "lost_as_failed"), "--stretched takes its lifetimes from curves"
    elif given.get("paths"):
        yield (*MODEL_OPTIONS, *RESAMPLING_OPTIONS, "event", "failed_value"), "--paths fits no lifetime model"
        yield ("change_at", "change_after", "levels", "relation"), "--paths takes a constant stress"
    elif not any(map(is_database, sources)):
        yield SERIES_OPTIONS, f"it is for efficiency series, with {'--paths' if 'paths' in given else '--stretched'}"
    bayes, resampled = given["bayes"] or given["prior"], given["bootstrap"] or given["gof"]
    if not bayes:
        yield ("entropy_c",), "it needs --bayes"
    if not given["gof"]:
        yield ("gof_runs",), "it needs --gof"
    if not resampled:
        yield ("plan",), "only --bootstrap and --gof run the plan again"
    if not (bayes or resampled):
        yield ("seed",), "nothing is random without --bayes, --bootstrap or --gof"
    if not given.get("levels"):
        yield ("relation",), "it is the law of --levels"
    if given.get("law") in ("group", "step"):
        yield ("stress", "temperature_unit"), f"--law {given['law']} takes no stress column, but may take --covariate"
    if given.get("event") == "none":
        yield ("failed_value",), "with --event none, every row is a failure"
