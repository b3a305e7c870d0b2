"""Writes each figure as PDF, PNG and the CSV of its points."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from analysis.dataset import Cell
from analysis.errors import InputError
from daq.record.export import defused, whole
from daq.report.blocks import Block, unfolded
from daq.report.figures.paper import drawn, journal_style
from daq.report.plot import Figure, Line, Numbers, Panels, Plot, Points

ONE_COLUMN_MM = 85.0
PNG_DPI = 600  # what journals ask of line art
LONGEST_STEM = 60
KINDS = ("pdf", "png", "csv")
ATTRIBUTES = ("substrate", "batch", "source")
LABELS = ("panel", "series", "group", "cell", *ATTRIBUTES)  # the columns that come first
CAPTIONS = "captions.txt"
EARLIER = "earlier"
FROM_BEFORE = " (From an earlier run.)"
NO_GLYPH = "No installed font has every letter of the names, so some show as boxes. The CSV files have them all."
Columns = dict[str, list[Any]]


def named_figures(blocks: Iterable[Block]) -> list[Figure]:
    """The figures among `blocks`, each under the stem of its files. A name may hold a user's text, and may recur."""
    used: Counter[str] = Counter()
    found = []
    for figure in (block for block in unfolded(blocks) if isinstance(block, Figure)):
        stem = safe_stem(figure.name)
        used[stem] += 1
        found.append(replace(figure, name=stem if used[stem] == 1 else f"{stem}-{used[stem]}"))
    return found


def write_figures(
    folder: Path,
    blocks: Iterable[Block],
    width_mm: float = ONE_COLUMN_MM,
    cells: Iterable[Cell] = (),
    replaces_all: bool = False,
) -> tuple[list[Path], list[str]]:
    """Write the figures among `blocks`, and their captions. Returns the files written, and notes.

    `cells` give the CSV files their substrates and batches. Figures of an earlier run keep their captions, and with
    `replaces_all` they move to a folder of their own.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the figures")
    folder.mkdir(parents=True, exist_ok=True)
    attributes = {cell.name: cell.attributes for cell in cells}
    files, captions = [], {}
    with journal_style(), warnings.catch_warnings(record=True) as warned:
        warnings.filterwarnings("always", "Glyph")
        for figure in named_figures(blocks):
            files += _write_images(folder, figure, width_mm)
            files.append(write_points(folder / f"{figure.name}.csv", figure, attributes))
            captions[figure.name] = f"{figure.title}. {figure.caption}"
    said = (str(warning.message) for warning in warned)
    notes = list(dict.fromkeys(NO_GLYPH if text.startswith("Glyph") else text for text in said))
    old = {stem: text for stem, text in _captions_in(folder).items() if stem not in captions}
    if old and replaces_all:
        _set_aside(folder, old)
        notes.append(f"Figures of an earlier run that this one lacks are now in {folder / EARLIER}.")
    else:
        captions |= {stem: text.removesuffix(FROM_BEFORE) + FROM_BEFORE for stem, text in old.items()}
    return [*files, _write_captions(folder, captions)], notes


def write_text(path: Path, text: str) -> Path:
    with whole(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
    return path


def safe_stem(name: str) -> str:
    """A file's name from one that may hold a user's text."""
    return re.sub(r"[\W_]+", "_", name.lower())[:LONGEST_STEM].strip("_") or "unnamed"


def _write_captions(folder: Path, captions: Mapping[str, str]) -> Path:
    lines = [" ".join(f"{stem}: {text}".split()) for stem, text in captions.items()]
    return write_text(folder / CAPTIONS, "\n\n".join(lines))


def _captions_in(folder: Path) -> dict[str, str]:
    """By stem, of the figures that are still there. Files that no caption names are the user's own."""
    path = folder / CAPTIONS
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    listed = re.findall(r"^([\w-]{1,80}): (.*)$", text, re.MULTILINE)
    return {stem: caption for stem, caption in listed if any(_files_of(folder, stem))}


def _files_of(folder: Path, stem: str) -> Iterator[Path]:
    return (path for kind in KINDS if (path := folder / f"{stem}.{kind}").is_file())


def _set_aside(folder: Path, captions: dict[str, str]) -> None:
    (aside := folder / EARLIER).mkdir(exist_ok=True)
    for path in [path for stem in captions for path in _files_of(folder, stem)]:
        path.replace(aside / path.name)
    _write_captions(aside, _captions_in(aside) | captions)


def _write_images(folder: Path, figure: Figure, width_mm: float) -> list[Path]:
    sheet = drawn(figure, width_mm)
    pdf, png = folder / f"{figure.name}.pdf", folder / f"{figure.name}.png"
    # Lay it out once for both files.
    sheet.draw_without_rendering()
    sheet.set_layout_engine(None)
    with whole(pdf) as draft:
        # Without a date, the same data give the same file.
        sheet.savefig(draft, format="pdf", metadata={"Title": figure.title, "CreationDate": None})
    with whole(png) as draft:
        sheet.savefig(draft, format="png", dpi=PNG_DPI, pil_kwargs={"compress_level": 3})
    return [pdf, png]


def write_points(path: Path, figure: Figure, attributes: Mapping[str, Mapping[str, str]]) -> Path:
    """A row for each point. `attributes` are by the cell's name."""
    tables = []
    for plot in figure.plots:
        panel = plot.name if isinstance(figure, Panels) else ""
        tables += [_columns(series, plot, panel, attributes) for series in plot.series]
    if dark := figure.plots[0].dark:
        x, (starts, ends) = figure.plots[0].x.column, zip(*dark, strict=True)
        tables.append({"series": ["dark"] * len(dark), f"{x}_lower": _written(starts), f"{x}_upper": _written(ends)})
    header = list(dict.fromkeys(["series", *(name for table in tables for name in table)]))
    header = [name for name in LABELS if name in header] + [name for name in header if name not in LABELS]
    with whole(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for table in filter(None, tables):
            writer.writerows(zip(*(table.get(name, repeat("")) for name in header), strict=False))
    return path


def _columns(series: Line | Points, plot: Plot, panel: str, attributes: Mapping[str, Mapping[str, str]]) -> Columns:
    """Those columns that this series has values for."""
    count, x, y = len(series.x), plot.x.column, plot.y.column
    texts: dict[str, Sequence[str]] = {
        "panel": [panel] * count,
        "series": [series.name] * count,
        "group": [series.group] * count,
    }
    numbers: list[tuple[str, Numbers | None]] = [
        (x, series.x),
        (y, series.y),
        (f"{y}_lower", series.lower),
        (f"{y}_upper", series.upper),
    ]
    if isinstance(series, Line):
        texts["cell"] = [series.cell] * count
        numbers.append(("cells", series.counts))
    else:
        texts |= {"cell": series.cells, "label": series.labels}
        numbers += [(f"{x}_lower", series.x_lower), (f"{x}_upper", series.x_upper)]
        numbers += zip((f"{y}_q1", f"{y}_q3"), series.quartiles or (), strict=False)
    texts |= {key: [attributes.get(cell, {}).get(key, "") for cell in texts["cell"]] for key in ATTRIBUTES}
    found: Columns = {name: list(map(defused, values)) for name, values in texts.items() if any(values)}
    return found | {name: _written(values) for name, values in numbers if values is not None}


def _written(values: Numbers) -> list[str]:
    return [f"{value:.10g}" if abs(value) < np.inf else "" for value in np.asarray(values, float).tolist()]
