"""The commands, in files named for them. Importing a file registers its commands."""

from importlib import import_module
from pkgutil import iter_modules

from daq.cli.options import app

# The order in `sunsoak --help`: run a campaign, steer it, mend it, look at it, move its data, analyse.
HELP_ORDER = (
    *("demo", "init", "check", "run", "sim", "stop"),
    *("pause", "resume", "withdraw", "note", "abort"),
    *("amend", "recalibrate", "void", "reinstate", "unmount", "mount", "restore"),
    *("status", "monitor", "replay", "report", "figures"),
    *("import", "export", "sync"),
    *("iv", "t80", "fit", "alt", "study"),
)


def register_all() -> None:
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    app.registered_commands.sort(key=lambda each: HELP_ORDER.index(each.name or getattr(each.callback, "__name__", "")))
