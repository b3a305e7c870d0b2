"""Templates, and the files that a page needs beside them."""

from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from daq.report.blocks import Block, unfolded
from daq.report.figures.page import legend_key, plotly_json
from daq.report.plot import Figure

HERE = Path(__file__).parent


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


@cache
def assets() -> dict[str, Path]:
    """Plotly's script comes from its package, since lab computers are often offline. Its Python is never imported."""
    plotly = find_spec("plotly")
    script = Path(str(plotly and plotly.origin)).parent / "package_data" / "plotly.min.js"
    return {path.name: path for path in (script, *(HERE / "static").iterdir())}


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(HERE / "templates")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {
        "runs": _runs,
        "plotly": plotly_json,
        "legend_key": legend_key,
    }
    return templates


def _runs(blocks: Iterable[Block]) -> list[tuple[str, list[Block]]]:
    """Neighbours of one kind go together, so that figures can share a row."""
    return [(kind, list(run)) for kind, run in groupby(unfolded(blocks), _kind)]


def _kind(block: Block) -> str:
    return "Figure" if isinstance(block, Figure) else type(block).__name__
