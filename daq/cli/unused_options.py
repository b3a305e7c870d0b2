"""Says so when an option of fit or alt was given, and has nothing to act on."""

from collections.abc import Iterator

import typer

from db.address import Address, is_database

SERIES_OPTIONS = ("level", "value", "device", "dates", "restart", "irradiance", "light", "keep_implausible")
MODEL_OPTIONS = ("model", "at", "intervals", "confidence", "bayes", "prior", "entropy_c")
RESAMPLING_OPTIONS = ("bootstrap", "gof", "gof_runs", "seed", "plan")
COLUMN_OPTIONS = ("time", "unit", "event", "failed_value", "group", "covariate", "stress", "value", "device")
FILE_OPTIONS = ("sheet", "encoding", "decimal", "table", "skip_bad", "temperature_unit")
TABLE_OPTIONS = (*COLUMN_OPTIONS, *FILE_OPTIONS, "dates", "restart", "irradiance", "light", "keep_implausible")


def unused_options(context: typer.Context, sources: list[str]) -> list[str]:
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
        yield ("which", "names", "lost_as_failed"), "it is for a campaign's database, and this is a table"
    if given.get("stretched"):
        yield ("event", "failed_value", "covariate", "lost_as_failed"), "--stretched takes its lifetimes from curves"
    elif given.get("paths"):
        yield (*MODEL_OPTIONS, *RESAMPLING_OPTIONS, "event", "failed_value"), "--paths fits no lifetime model"
        yield ("change_at", "change_after", "levels", "relation"), "--paths takes a constant stress"
    else:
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
