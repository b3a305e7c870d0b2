"""A guess that would change the answer is a question, and each way out of one has been tried."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from lifelines import WeibullFitter
from pytest import approx

from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.tables.series import read_series
from tests.commands import answer, refusal
from tests.daq.tables.saving import CASES, FALLING, HOURS, saved, text_of, ways_in


def lives_h(*command):
    return [device["t80_h"] for device in answer("t80", *command)["devices"]]


def weibull(*command):
    found = answer("fit", *command, "--model", "weibull")
    return [found["models"][0]["intervals"][key]["value"] for key in ("scale", "shape")]


@pytest.mark.parametrize(
    ("name", "t80_h", "ways"),
    [
        ("destructive.csv", 520, 1),
        ("label_with_clock.csv", 6.5, 1),
        ("sweep_then_track_no_header.txt", 0.25, 2),
        ("tracker_no_header.csv", 1.25, 2),
    ],
)
def test_the_first_way_is_right_and_shows_its_result(name, t80_h, ways):
    message = refusal("t80", CASES / name)
    assert len(ways_in(message)) == ways
    assert lives_h(CASES / name, *ways_in(message)[0]) == approx([t80_h], rel=0.01)
    assert float(re.search(r"a T80 of ([\d.]+) h", message)[1]) == approx(t80_h, rel=0.01)


@pytest.mark.parametrize(
    ("name", "t80_h"), [("name_in_two_cases.csv", 1100), ("dst_repeat.csv", 60), ("rounded_times.txt", None)]
)
def test_what_is_read_as_it_is(name, t80_h):
    assert lives_h(CASES / name) == [t80_h and approx(t80_h, rel=1e-3)]


def test_no_way_is_offered_that_loses_a_cell():
    message = refusal("t80", CASES / "timeline_once.xlsx")
    assert not ways_in(message) and "line 5" in message and "the time is missing" in message


def test_cells_that_were_each_measured_once_keep_their_groups(tmp_path):
    text = text_of(
        "id,Recipe,time_h,pce",
        [f"s{n}" for n in range(52)],
        ["a", "b"] * 26,
        HOURS.repeat(2),
        np.c_[FALLING, 20 - 0.05 * HOURS].ravel(),
    )
    (way,) = ways_in(refusal("t80", saved(tmp_path, text)))
    assert lives_h(tmp_path / "table.csv", *way) == approx([50, 80])


def test_one_late_reading_is_no_survivor(tmp_path):
    text = text_of("cell,time_h,pce", ["a"] * 26 + ["b"], np.r_[HOURS, 900], np.r_[FALLING, 3])
    assert answer("t80", saved(tmp_path, text))["devices"][1]["lower_h"] == 0


def test_cells_that_differ_in_case_and_are_read_together_stay_apart(tmp_path):
    text = text_of("cell,time_h,pce", ["A", "a"] * 26, HOURS.repeat(2), FALLING.repeat(2))
    assert len(read_series(saved(tmp_path, text)).devices) == 2


@pytest.mark.parametrize(
    ("above", "name", "unit"),
    [
        ("Start: 2024-05-02 10:00:00\nEnd: 2024-05-02 11:40:00\n", "log.csv", "min"),
        ("Start: 23:59:00\nEnd: 00:00:40\n", "log.csv", "s"),
        ("Duration (s): 100\n", "log.csv", "s"),
        ("Duration: 01:40:00\n", "log.csv", "min"),
        ("From 2024-01-01 to 2024-04-10\n", "log.csv", "d"),
        ("", "track_100s.csv", "s"),
        ("Start: 2024-05-02 10:00\nEnd: 2024-05-06 14:00\n", "log.csv", None),
        ("Annealed for 30 min\n", "log.csv", None),
    ],
)
def test_a_bare_time_is_asked_about_where_the_file_hints_at_another_unit(tmp_path, above, name, unit):
    path = saved(tmp_path, text_of(f"{above}Time,PCE", HOURS, FALLING), name)
    if unit:
        assert ways_in(refusal("t80", path))[0] == ["--unit", unit]
    else:
        assert lives_h(path) == approx([50])


def test_the_seconds_of_a_short_log():
    assert ways_in(refusal("t80", CASES / "bare_time_seconds.txt"))[0] == ["--unit", "s"]


@pytest.mark.parametrize(
    ("change", "shift_h", "step_h"),
    [("2024-03-31 02:00", 1, 0.25), ("2024-10-27 03:00", -1, 0.25), ("2024-11-03 02:00", -1, 1)],
)
def test_daylight_saving_changes_no_age(tmp_path, change, shift_h, step_h):
    hours = np.arange(0, 100, step_h)
    start = datetime.fromisoformat(change) - timedelta(hours=20)
    stamps = [str(start + timedelta(hours=h + shift_h * (h >= 20))) for h in hours.tolist()]
    (device,) = read_series(saved(tmp_path, text_of("date,pce", stamps, 20 - 0.08 * hours))).devices
    assert device.time_h == approx(hours)


def test_two_cells_without_names_are_not_averaged(tmp_path):
    text = text_of("time_h,pce", HOURS.repeat(2), np.c_[FALLING, FALLING - 3].ravel())
    assert ways_in(refusal("t80", saved(tmp_path, text))) == [["--average-repeats"]]


def test_sweeps_within_a_trackers_log_are_left_out(tmp_path):
    seconds = np.arange(4000.0)
    volts, milliamps = np.full(4000, 0.9), 4 * (1 - seconds / 10_000)
    for start in (0, 1000):
        volts[start : start + 56] = sweep = np.linspace(1.1, 0, 56)
        milliamps[start : start + 56] = 4.2 * -np.expm1((sweep - 1.1) / 0.06)
    path = saved(tmp_path, text_of("Time (s),V (V),I (mA)", seconds, volts, milliamps))
    assert lives_h(path) == approx([2045 / 3600], rel=0.01)


def test_numbers_with_the_format_of_a_date_are_numbers(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in [["Time [h]", "PCE"], *zip((HOURS + 1.5).tolist(), FALLING.tolist(), strict=True)]:
        book.active.append(row)
    for (cell,) in book.active["A8:A27"]:
        cell.number_format = "mm-dd-yy"
    book.create_sheet("layers").append(["thickness", 400])
    book.save(tmp_path / "run.xlsx")
    assert read_series(tmp_path / "run.xlsx").devices[0].time_h == approx(HOURS + 1.5)


def test_a_column_that_looks_more_like_the_lifetime_is_a_question():
    path = CASES / "covariate_named_age.csv"
    way = ways_in(refusal("fit", path))[0]
    assert way == ["--time", "Survival"]
    scale, shape = weibull(path, *way)
    assert scale * np.log(2) ** (1 / shape) == approx(599, abs=1)


@pytest.mark.parametrize(
    ("name", "scale", "shape"),
    [
        ("late_entry.csv", 714.3, 1.550),
        ("start_stop_event.csv", 714.3, 1.550),
        ("start_end_blank.csv", 615.3, 1.453),
        ("start_end_star.csv", 615.3, 1.453),
    ],
)
def test_entries_and_intervals(name, scale, shape):
    assert weibull(CASES / name) == approx([scale, shape], rel=1e-3)


@pytest.mark.parametrize("header", ["joined,hours,failed", "Age on arrival (h),T80 (h),failed", "start,time,failed"])
def test_an_entry_of_any_name_is_never_dropped(tmp_path, header):
    entry, time, failed = np.loadtxt(CASES / "late_entry.csv", delimiter=",", skiprows=1).T
    path = saved(tmp_path, text_of(header, entry, time, failed))
    way = next(way for way in ways_in(refusal("fit", path)) if "--entry" in way)
    theirs = WeibullFitter().fit(time, failed, entry=entry)
    assert weibull(path, *way) == approx([theirs.lambda_, theirs.rho_], rel=1e-3)


def test_intervals_and_counts_of_any_name(tmp_path):
    path = saved(tmp_path, (CASES / "start_end_blank.csv").read_text().replace("Start,End", "von,bis"))
    assert weibull(path, *ways_in(refusal("fit", path))[0]) == approx([615.3, 1.453], rel=1e-3)
    path = saved(tmp_path, "time_h,failed,Anzahl\n10,1,1\n30,1,2\n70,1,1\n500,0,40\n")
    assert answer("fit", path, *ways_in(refusal("fit", path))[0], "--model", "exponential")["n"] == 44


@pytest.mark.parametrize("seed", range(20))
def test_other_columns_beside_a_clear_lifetime_raise_no_question(tmp_path, seed):
    random = np.random.default_rng(seed)
    life = 800 * random.weibull(2, 16)
    columns = {
        "No": np.arange(16),
        random.choice(["T80 (h)", "time_h", "Lifetime", "Time to failure"]): life.clip(max=1000),
        "failed": life < 1000,
        "Thickness": random.normal(500, 30, 16),
        "PCE0": random.normal(19, 1, 16),
        "Ink (M)": random.choice([1.2, 1.4], 16),
        "Position": random.permutation(16) + 1,
    }
    data = read_lifetimes(saved(tmp_path, text_of(",".join(columns), *columns.values())), Hints()).data
    assert data.lower == approx(life.clip(max=1000), rel=1e-6) and data.entry is None


@pytest.mark.parametrize(
    ("text", "way"),
    [
        ("t0,t1,event\n10,90,1\n300,500,1\n120,200,1\n40,800,0\n", "--time t1 --entry t0"),
        ("start,stop,event\n10,90,1\n300,500,1\n120,200,1\n", "--entry start --time stop"),
        ("Storage time (d),Days survived,dead\n9,90,1\n3,500,1\n20,200,1\n4,800,0\n", "--time Days survived"),
        ("From,To,Failures\n0,100,3\n100,250,5\n250,500,9\n500,-,8\n", "--lower From --upper To --count Failures"),
    ],
)
def test_the_likeliest_roles_come_first(tmp_path, text, way):
    assert " ".join(ways_in(refusal("fit", saved(tmp_path, text)))[0]) == way


def test_a_clock_beside_a_bare_time_hints_at_its_unit(tmp_path):
    clock = [str(timedelta(hours=10, seconds=seconds)) for seconds in HOURS]
    assert ways_in(refusal("t80", saved(tmp_path, text_of("Time,Uhr,PCE", HOURS, clock, FALLING))))[0] == [
        "--unit",
        "s",
    ]
