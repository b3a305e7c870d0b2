"""One prepared plot, as a page, a PDF, a PNG and a CSV file."""

import csv
import json
import re
from dataclasses import replace
from math import inf, nan

import matplotlib
import numpy as np
import pytest
from PIL import Image

from analysis import InputError
from daq.report.figures.files import write_figures
from daq.report.figures.geometry import bars, log_axis
from daq.report.figures.page import plotly_json
from daq.report.figures.paper import drawn, journal_style
from daq.report.looks import look_at
from daq.report.plot import Axis, Line, Panels, Plot, Points

NAMES = ["$x^2$", r"$\frac{$", "<b>", "_hidden", "=1+1"]
LINES = [Line(name, [0, 1, 2], [1.23456789, nan, place], look_at(place), cell=name) for place, name in enumerate(NAMES)]
BARS = Points("open", [0, 1], [2, 3], lower=[1, -inf], upper=[inf, 4])
PLOT = Plot("a/b", "Title", Axis("$a$", "x", categories=NAMES[:3]), Axis("y", "y", limits=(-1, 9)), [*LINES, BARS])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):  # as a user's matplotlibrc may say
        files, notes = write_figures(folder, [PLOT])
    assert [file.name for file in files] == ["a_b.pdf", "a_b.png", "a_b.csv", "captions.txt"] and not notes
    return folder


def test_files_are_one_column_wide_with_their_fonts_embedded(folder):
    pdf = (folder / "a_b.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(85 / 25.4 * 72)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert Image.open(folder / "a_b.png").width == pytest.approx(85 / 25.4 * 600, abs=1)


def test_names_stay_text_on_paper():
    with journal_style():
        figure = drawn(PLOT, 85)
        texts = [*figure.legends[0].get_texts(), *figure.axes[0].get_xticklabels(), figure.axes[0].xaxis.label]
    assert [text.get_text() for text in texts] == [*NAMES, "open", *NAMES[:3], "$a$"]
    assert not any(text.get_parse_math() for text in texts)


def test_page_paper_and_csv_hold_the_same_points(folder):
    with (folder / "a_b.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["y"] for row in rows[:3]] == ["1.23456789", "", "0"]
    assert [(row["y_lower"], row["y_upper"]) for row in rows[-2:]] == [("1", ""), ("", "4")]
    assert rows[12]["cell"] == "'=1+1"
    assert json.loads(plotly_json(PLOT))["data"][0]["y"] == [1.23457, None, 0]
    with journal_style():
        np.testing.assert_array_equal(drawn(PLOT, 85).axes[0].lines[0].get_ydata(), LINES[0].y)


def test_an_open_interval_runs_to_the_edge():
    np.testing.assert_array_equal(bars(BARS, PLOT)[1], [1, 9, nan, -1, 4, nan])


def test_a_long_legend_stays_inside_the_figure():
    lines = [Line(f"{place} " + "a long recipe " * place, [0, 1], [0, 1]) for place in range(8)]
    with journal_style():
        figure = drawn(Plot("", "", Axis("x", "x"), log_axis("y", "y", [1e-9, 1e12]), lines), 85)
        figure.draw_without_rendering()
    legend = figure.legends[0].get_window_extent()
    assert [" ".join(text.get_text().split()) for text in figure.legends[0].texts] == [x.name.strip() for x in lines]
    assert legend.x0 >= 0 and legend.x1 <= figure.bbox.width
    assert legend.y0 >= figure.axes[0].bbox.y1 and figure.axes[0].bbox.height > 1.5 * figure.dpi


def test_a_letter_that_no_font_has_is_mentioned(tmp_path):
    plot = Plot("same", "", Axis("\U00013000", "x"), Axis("y", "y"), LINES[:1])
    files, notes = write_figures(tmp_path, [plot, plot], width_mm=50)
    assert len(set(files)) == 7 and len(notes) == 1 and "font" in notes[0]


def test_old_figures_keep_their_captions_or_are_set_aside(tmp_path):
    for name in ("old.pdf", "old.csv", "mine.pdf"):
        (tmp_path / name).write_text("kept")
    (captions := tmp_path / "captions.txt").write_text("old: Its caption.\n\ngone: Deleted by hand.\n")
    write_figures(tmp_path, [])
    write_figures(tmp_path, [])
    assert captions.read_text() == "old: Its caption. (From an earlier run.)\n"
    assert "earlier" in write_figures(tmp_path, [], replaces_all=True)[1][0]
    assert {file.name for file in tmp_path.iterdir()} == {"mine.pdf", "captions.txt", "earlier"}
    assert {file.name for file in (tmp_path / "earlier").iterdir()} == {"old.pdf", "old.csv", "captions.txt"}


def test_panels_are_lettered_and_share_one_legend():
    with journal_style():
        figure = drawn(Panels("", "", [replace(PLOT, dark=[(0.5, 1)])] * 3), 85)
    assert [axes.get_title("left") for axes in figure.axes] == ["a", "b", "c"] and len(figure.legends) == 1


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    (tmp_path / "data").write_text("precious")
    with pytest.raises(InputError, match="is a file"):
        write_figures(tmp_path / "data", [PLOT])


def test_two_groups_differ_in_grey():
    first, second = (Image.new("RGB", (1, 1), look_at(place).colour).convert("L").getpixel((0, 0)) for place in (0, 1))
    assert abs(first - second) > 64 and len({look_at(place) for place in range(24)}) == 24
