"""Writes each plot as PDF, PNG and the CSV of its points."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from analysis.errors import InputError
from daq.record.export import defused, whole
from daq.report.blocks import Block, unfolded
from daq.report.figures.paper import drawn, journal_style
from daq.report.plot import Line, Numbers, Plot, Points

ONE_COLUMN_MM = 85.0
PNG_DPI = 600  # what journals ask of line art
LONGEST_STEM = 60
NO_GLYPH = "No installed font has every letter of the names, so some show as boxes. The CSV files have them all."


def write_figures(
    folder: Path, blocks: Iterable[Block], width_mm: float = ONE_COLUMN_MM
) -> tuple[list[Path], list[str]]:
    """Write the plots among `blocks`, and captions.txt. Returns the files written, and notes."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the figures")
    folder.mkdir(parents=True, exist_ok=True)
    plots = [block for block in unfolded(blocks) if isinstance(block, Plot)]
    files, captions = [], []
    with journal_style(), warnings.catch_warnings(record=True) as warned:
        warnings.filterwarnings("always", "Glyph")
        for stem, plot in zip(_stems(plots), plots, strict=True):
            files += _write_images(folder, stem, plot, width_mm)
            files.append(_write_points(folder / f"{stem}.csv", plot))
            captions.append(f"{stem}: {plot.title}. {plot.caption}".strip())
    files.append(write_text(folder / "captions.txt", "\n\n".join(captions)))
    said = (str(warning.message) for warning in warned)
    return files, list(dict.fromkeys(NO_GLYPH if text.startswith("Glyph") else text for text in said))


def write_text(path: Path, text: str) -> Path:
    with whole(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
    return path


def safe_stem(name: str) -> str:
    """A file's name from one that may hold a user's text."""
    return re.sub(r"[\W_]+", "_", name.lower())[:LONGEST_STEM].strip("_") or "unnamed"


def _stems(plots: list[Plot]) -> Iterator[str]:
    used: Counter[str] = Counter()
    for plot in plots:
        stem = safe_stem(plot.name)
        used[stem] += 1
        yield stem if used[stem] == 1 else f"{stem}-{used[stem]}"


def _write_images(folder: Path, stem: str, plot: Plot, width_mm: float) -> list[Path]:
    figure = drawn(plot, width_mm)
    pdf, png = folder / f"{stem}.pdf", folder / f"{stem}.png"
    # Lay it out once for both files.
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    with whole(pdf) as draft:
        # Without a date, the same data give the same file.
        figure.savefig(draft, format="pdf", metadata={"Title": plot.title, "CreationDate": None})
    with whole(png) as draft:
        figure.savefig(draft, format="png", dpi=PNG_DPI, pil_kwargs={"compress_level": 3})
    return [pdf, png]


def _write_points(path: Path, plot: Plot) -> Path:
    tables = [_columns(series, plot) for series in plot.series]
    header = list(dict.fromkeys(["series", *(name for table in tables for name in table)]))
    labels = [name for name in ("series", "group", "cell") if name in header]
    header = labels + [name for name in header if name not in labels]
    with whole(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for table in tables:
            writer.writerows(zip(*(table.get(name, repeat("")) for name in header), strict=False))
    return path


def _columns(series: Line | Points, plot: Plot) -> dict[str, list[Any]]:
    """Those columns that this series has values for."""
    count, x, y = len(series.x), plot.x.column, plot.y.column
    texts = {"series": [series.name] * count, "group": [series.group] * count}
    numbers: dict[str, Numbers | None] = {
        x: series.x,
        y: series.y,
        f"{y}_lower": series.lower,
        f"{y}_upper": series.upper,
    }
    if isinstance(series, Line):
        texts["cell"] = [series.cell] * count
        numbers["cells"] = series.counts
    else:
        texts |= {"cell": list(series.cells), "label": list(series.labels)}
        numbers |= {f"{x}_lower": series.x_lower, f"{x}_upper": series.x_upper}
    found: dict[str, list[Any]] = {name: list(map(defused, values)) for name, values in texts.items() if any(values)}
    for name, values in numbers.items():
        if values is not None:
            found[name] = [
                f"{value:.10g}" if abs(value) < np.inf else "" for value in np.asarray(values, float).tolist()
            ]
    return found
