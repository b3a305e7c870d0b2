import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from analysis import InputError
from daq.tables.layout import grid
from daq.tables.lifetimes import read_lifetimes
from daq.tables.series import read_series
from daq.tables.sweeps import read_sweeps
from tests.commands import answer, refusal
from tests.support import measured

PIECES = [*'\n\n,,;\t "#', "time", "pce", "V", "I", "lower", "upper", "failed"]
PIECES += ["1", "2.5", "-1", "1e999", "nan", "1,234", "1/2/24", "9:99"]
SEEDED = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def saved(folder, text):
    (folder / "series.csv").write_text(text, "utf-8")
    return folder / "series.csv"


def test_a_noisy_tracker_does_not_fool_it():
    (device,) = answer("t80", measured("hzb-hysprint/mppt_302h.csv"))["devices"]
    assert 55 < device["t80_h"] < 85 and device["stretched"]["beta"] > 0


def test_sparse_series_and_a_later_time_zero():
    path = measured("umh-organic/nine_cells.csv")
    found = {device["name"]: device["t80_h"] for device in answer("t80", path)["devices"]}
    assert [found[name] for name in ("cell1", "cell6", "cell7")] == pytest.approx([688.6, 275.8, 1440.0], abs=0.06)
    assert answer("t80", path, "--t0", "15d")["devices"][0]["reference"] == pytest.approx(1.090125305)
    assert "--device" in refusal("t80", measured("umh-organic/data_180_days_all_cells.csv"))


@SEEDED
@given(
    values=st.lists(st.integers(100, 2500).map(lambda n: n / 100), min_size=3, max_size=30),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ","), (" ", ".")]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from([[], [["Stability run"], []], [["Operator", "Zoë"], ["Temperature", "65"], ["Time", "24"]]]),
    case=st.sampled_from([str, str.upper]),
    gap=st.sampled_from([None, [], ["", "", ""], ["NaN"] * 3]),
    wide=st.booleans(),
)
def test_however_it_is_saved_it_reads_the_same(
    tmp_path_factory, values, encoding, style, line_end, above, case, gap, wide
):
    def cell(number):
        return f"{number:g}".replace(".", style[1])

    times = [0.5 * n for n in range(len(values))]
    if wide:
        rows = [[case("time_d"), "é1", "b"], *([cell(t), cell(v), cell(v)] for t, v in zip(times, values, strict=True))]
    else:
        rows = [[case(name) for name in ("cell", "time_d", "pce")]]
        rows += [[name, cell(t), cell(v)] for t, v in zip(times, values, strict=True) for name in ("é1", "b")]
    rows[2:2] = [] if gap is None else [gap]
    csv.writer(text := io.StringIO(), delimiter=style[0], lineterminator=line_end).writerows(above + rows)
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    found = [(each.name, each.time_h.tolist(), each.value.tolist()) for each in read_series(path).devices]
    assert found == [(name, [24 * t for t in times], values) for name in ("é1", "b")]


@SEEDED
@given(st.lists(st.sampled_from(PIECES), max_size=40))
def test_no_text_crashes_a_reader(tmp_path_factory, pieces):
    for header in ("", "time,pce,failed\n", "V,I\n0,1\n1,1\n2,1\n"):
        path = saved(tmp_path_factory.getbasetemp(), header + "".join(pieces))
        for read in (read_series, read_sweeps, read_lifetimes):
            try:
                assert read(path).notes
            except InputError as error:
                assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S+01:00",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%y %H:%M",
        "%d-%b-%Y %H:%M",
        "%Y-%m-%d,%H:%M",
    ],
)
def test_timestamps_count_from_the_first_reading(tmp_path, pattern):
    moments = [datetime(2025, 1, 12, 9) + timedelta(hours=15 * n) for n in range(4)]
    header = "Date,Time" if "," in pattern else "Timestamp"
    path = saved(tmp_path, "\n".join([f"{header},PCE (%)", *(f"{moment:{pattern}},20" for moment in moments)]))
    assert read_series(path).devices[0].time_h == pytest.approx([0, 15, 30, 45])


def test_a_workbook_with_a_title_and_dates(tmp_path):
    book = Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("data")
    for row in (
        ["Run 7"],
        [],
        ["Date", "A", "B"],
        *([datetime(2025, 1, 1 + n), 20 - 3 * n, None if n == 1 else 19.5] for n in range(3)),
    ):
        sheet.append(row)
    book.save(tmp_path / "run.xlsx")
    first, second = read_series(tmp_path / "run.xlsx").devices
    assert (first.value.tolist(), second.time_h.tolist()) == ([20, 17, 14], [0, 48])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("time_h,pce\n", "holds no table"),
        ("time_h,pce\n0,20\n-1,19\n", "line 3, column 'time_h': the time is negative"),
        ("time_h,pce\n0,20\n,19\n2,18\n", "line 3, column 'time_h': the time is missing"),
        ("time_h,pce\n0,20\n1,19\n1,18\n", "line 4, column 'time_h': duplicate timestamp"),
        ("time_h,pce\n0,20\n1,l9\n2,18\n", "line 3, column 'pce': 'l9' is not a number"),
        ("time_h,pce\n0,20,5\n1,19,5\n", "more cells than the header"),
        ("time_h,censored\n10,0\n20,1\n", "--value"),
        ("SQLite format 3\0", "is not a database"),
        ("date,pce\n01/02/2025,20\n01/03/2025,19\n", "--dates"),
        ("time_h\tpce\n0\t20\n1,250\t19\n", "--decimal"),
        ("time (cycles),pce\n0,20\n1,19\n", "--unit"),
        ("cell,time_h,pce_scan,pce_tracked\na,0,20,21\na,1,19,12\n", "--value"),
    ],
)
def test_a_bad_table_is_refused_by_place_and_cause(tmp_path, text, words):
    message = refusal("t80", saved(tmp_path, text))
    assert words in message and "series.csv" in message


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(grid.MAX_BYTES + 1)
    assert "the limit is 200,000,000 bytes" in refusal("t80", tmp_path / "huge.csv")


def test_the_stretched_exponential_of_a_saved_series(tmp_path):
    hours = np.arange(0, 100, 10)
    rows = (f"{t},{20 * np.exp(-((t / 900) ** 0.8))}" for t in hours)
    (device,) = answer("t80", saved(tmp_path, "\n".join(["hours,eff", *rows])))["devices"]
    assert device["t80_h"] is None and device["stretched"]["t80_h"] == pytest.approx(900 * (-np.log(0.8)) ** 1.25)


def test_a_stray_byte_or_a_look_alike_space_makes_no_second_device(tmp_path):
    rows = "cell,time_h,pce\nZelle ä,0,20\nZelle\xa0ä,1,19\nZelle ä,2,18\n".encode() + "Zelle ä,3,17\n".encode("cp1252")
    (tmp_path / "mixed.csv").write_bytes(rows)
    assert [device.value.tolist() for device in read_series(tmp_path / "mixed.csv").devices] == [[20, 19, 18, 17]]
