"""Read an aging test and analyse it, as the commands do.

>>> import sunsoak
>>> _ = open("old.csv", "w").write("cell,time_h,pce\\nA,0,20\\nA,100,18\\nA,200,14\\n")
>>> result = sunsoak.analyse(sunsoak.read("old.csv"))
>>> [(cell.name, cell.lower_h, cell.upper_h) for cell in result.cells]
[('A', 100.0, 200.0)]
"""

from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from analysis.answer.scatter import aging_of
from analysis.answer.size import Size, size_test
from analysis.dataset import Cell, Cells, Series
from analysis.errors import InputError, unknown
from analysis.lifetime.sample import Lifetimes
from analysis.options import RULE_OPTIONS, Options
from analysis.result import Result
from daq.keywords import KEYWORDS, analyse_with
from daq.settings.durations import hours
from daq.sources import Request, TableKind, read_cells
from daq.tables.hints import Hints

__all__ = ["Cell", "Cells", "InputError", "Result", "Series", "analyse", "read", "size"]


def read(*sources: str | Path | Iterable[str | Path], **options: Any) -> Cells:
    """Read files, folders and campaigns into one experiment.

    Parameters
    ----------
    *sources
        Tables of efficiency against time or of lifetimes, folders of sweeps, databases or ``postgresql://`` URLs.
    **options
        The options by which `t80`, `fit` and `alt` read, such as ``group="Recipe"``, ``t0="5.5d"``, ``tracked=True`` or
        ``campaign="batch 7"``. ``holds="series"`` or ``"lifetimes"`` says what a table is, where that is unclear.

    Returns
    -------
    Cells
        Each cell with its attributes, readings and lifetime. `to_pandas()` gives them as a table.

    Examples
    --------
    >>> _ = open("lives.csv", "w").write("recipe,T80 (h)\\nold,310\\nold,420\\nnew,900\\n")
    >>> list(read("lives.csv", group="recipe").groups)
    ['old', 'new']
    """
    hint_names = [each.name for each in fields(Hints)]
    _check(options, [*hint_names, *RULE_OPTIONS, "holds", "campaign", "tracked"])
    hints = {name: options[name] for name in hint_names if options.get(name) is not None}
    for name in ("value", "device", "covariate"):
        hints[name] = _listed(hints.get(name, ()))
    if options.get("holds") not in (None, *TableKind):
        raise unknown("kind of table", str(options["holds"]), TableKind)
    request = Request(
        Hints(**hints),
        holds=TableKind(options["holds"]) if options.get("holds") else None,
        needs_stress="stress" in hints,
        rule=Options(**{name: options[name] for name in RULE_OPTIONS if name in options}),
        campaigns=_listed(options.get("campaign") or ()),
        tracked=bool(options.get("tracked")),
    )
    return read_cells([path for source in sources for path in _listed(source)], request)


def analyse(cells: Cells | Iterable[Cell] | Lifetimes, **options: Any) -> Result:
    """Give each group's answer, and fit the lifetime models if cells have failed.

    Parameters
    ----------
    cells : Cells, Lifetimes, or a list of Cell
        What `read` gives, or cells of your own.
    **options
        The options by which `t80`, `fit` and `alt` analyse, such as ``level=0.9``, ``model="phc"``, ``bootstrap=500``
        or ``law="arrhenius", use="25C"``.

    Returns
    -------
    Result
        `answer` in words and numbers, `cells` with their forecasts, and `fits`. `as_json()` gives what the commands
        print with ``--json``, and `to_pandas()` gives its tables.

    Examples
    --------
    >>> from sunsoak import Cell, Series
    >>> cell = Cell("A1", Series.of([0, 100, 200], [20, 18, 14]), {"group": "control"})
    >>> analyse([cell], level=0.95).as_json()["devices"][0]["upper_h"]
    100.0
    """
    _check(options, KEYWORDS)
    experiment = Cells.of(cells).under(Options(**{name: options[name] for name in RULE_OPTIONS if name in options}))
    wants_models = options.get("stretched") or any(cell.failed or cell.readings is None for cell in experiment)
    return analyse_with(experiment, options, with_models=bool(wants_models))


def size(
    ratio: float,
    t80: str | float,
    duration: str | float,
    *,
    pixels: int = 4,
    like: Cells | str | Path | None = None,
    recipes: int = 2,
    power: float = 0.8,
    substrate_scatter: float | None = None,
    pixel_scatter: float | None = None,
    noise: float | None = None,
) -> Size:
    """Find how many substrates of each recipe it takes to see a gain, as the command `size` does.

    Parameters
    ----------
    ratio : float
        How many times as long the better recipe lasts.
    t80, duration : str or float
        The control's median T80, and the length of the test: "1000h", "42d", or a number of hours.
    pixels, recipes, power
        The working pixels on a substrate, the recipes with the control, and the wanted chance of seeing the gain.
    like : Cells or path, optional
        An earlier test, from which scatter and noise are taken.
    substrate_scatter, pixel_scatter, noise : float, optional
        Standard deviations of log life, and of a retained share. They replace the defaults, or those of `like`.

    Returns
    -------
    Size
        `substrates`, their `power`, and other `designs`.

    Examples
    --------
    >>> size(2, "1800h", "1000h").substrates
    5
    """
    earlier = read(like) if isinstance(like, str | Path) else like
    aging = aging_of(earlier, substrate_scatter=substrate_scatter, pixel_scatter=pixel_scatter, noise=noise)
    t80_h, duration_h = (hours(each) if isinstance(each, str) else each for each in (t80, duration))
    return size_test(ratio, t80_h, duration_h, pixels, aging, recipes, power)


def _check(options: dict[str, Any], known: Iterable[str]) -> None:
    for name in options.keys() - set(known):
        raise unknown("keyword", name, known)


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Path) else list(given)
