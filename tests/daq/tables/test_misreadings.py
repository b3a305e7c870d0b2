"""Files that could be taken for something else without a word, each with its right value."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.tables.questions import Question
from daq.tables.readings import from_files
from daq.tables.series import read_series
from daq.tables.sweeps import read_sweeps
from sunsoak import read as read_cells
from tests.daq.tables.saving import (
    AREA_CM2,
    FALLING,
    HOURS,
    VOLTS,
    amperes,
    percent,
    saved,
    sweep_text,
    text_of,
    ways_in,
)

SLOWER = 20 - 0.05 * HOURS  # T80 is 80 h
FADE = 1 - HOURS / 400
START = datetime(2024, 3, 25, 8)


def t80s(folder, text, zero_h=0.0, **hints):
    cells = read_cells(saved(folder, text), holds="series", t0=f"{zero_h!r}h" if zero_h else None, **hints)
    return {cell.name: cell.t80_h for cell in cells.counted}


def ways_of(read, *arguments, **hints):
    with pytest.raises(Question) as asked:
        read(*arguments, **hints)
    return [" ".join(way) for way in ways_in(str(asked.value))]


@pytest.mark.parametrize("dark", [0.0, 0.002, -0.002, 1.5])
def test_a_start_in_the_dark_is_a_question(tmp_path, dark):
    text = text_of("time_h,Pmpp (mW)", np.r_[0, 4, HOURS + 8], np.r_[dark, dark, FALLING])
    assert ways_of(t80s, tmp_path, text) == ["--t0 8.0h", "--skip-bad"]
    assert t80s(tmp_path, text, 8.0) == {"table": approx(50)}
    assert t80s(tmp_path, text, skip_bad=True) == {"table": approx(58)}
    assert ways_of(from_files, [tmp_path / "table.csv"], Hints()) == ["--t0 8.0h", "--skip-bad"]
    first, *_ = from_files([tmp_path / "table.csv"], Hints(t0="8h"))[0]
    assert (first.hours, first.efficiency) == (0, 20)


def test_one_device_that_starts_dark_is_kept_beside_the_others(tmp_path):
    text = text_of("time_h,A,B", HOURS, FALLING, np.where(HOURS < 4, 0.01, SLOWER))
    assert t80s(tmp_path, text) == {"A": approx(50), "B": approx(83.2)}


def taking_turns(header, *labels):
    columns = [np.tile(own, HOURS.size).tolist() for own in labels]
    hours = HOURS.repeat(2) + np.tile([0, 0.01], HOURS.size)
    return text_of(f"time_h,{header},pce", hours, *columns, np.c_[FALLING, SLOWER].ravel())


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (taking_turns("Substrate,Pixel", ["S1", "S2"], [1, 1]), {}),
        (taking_turns("Substrate,Pixel", ["S1", "S2"], [1, 1]), {"group": "Substrate"}),
        (taking_turns("Wafer no,Cell", [7, 8], ["a", "a"]), {}),
        (taking_turns("Batch,Cell", ["ref", "new"], [1, 1]), {}),
        (taking_turns("Ink,Cell", ["ref", "new"], [1, 1]), {"group": "Ink"}),
        (taking_turns("Condition,Cell", ["air", "N2"], [1, 1]), {}),
        (taking_turns("Recipe", ["ref", "new"]), {}),
    ],
    ids=range(7),
)
def test_cells_of_one_name_stay_apart(tmp_path, text, hints):
    assert list(t80s(tmp_path, text, **hints).values()) == approx([50, 80], abs=0.1)
    if hints:
        assert len({series.group for series in read_series(tmp_path / "table.csv", Hints(**hints)).devices}) == 2


def test_labels_of_any_name_that_take_turns_are_a_question(tmp_path):
    text = taking_turns("Jig,Pixel", ["left", "right"], [1, 1])
    assert ways_of(t80s, tmp_path, text) == ["--device Jig --device Pixel", "--device Pixel"]
    assert ways_of(t80s, tmp_path, taking_turns("Jig", [3, 4])) == ["--device Jig", "--device none"]
    assert len(t80s(tmp_path, taking_turns("Jig", [3, 4]), device=["none"])) == 1


def test_a_cell_that_goes_on_to_another_condition_is_one_cell(tmp_path):
    text = text_of("time_h,Cell,Condition,pce", HOURS, ["a"] * 26, np.where(HOURS < 40, "air", "N2"), FALLING)
    assert t80s(tmp_path, text) == t80s(tmp_path, text.replace("Condition", "Batch")) == {"a": approx(50)}


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("Reference diode (mA)", 3),
        ("Ref cell (mA)", -3),
        ("I_ref (A)", 0.003),
        ("PD (V)", 2),
        ("Si monitor (mV)", 40),
        ("Light", 1),
        ("Bestrahlungsstärke (W/m²)", 1000),
        ("Sonne (W/m2)", 1000),
        ("Solar (kW/m2)", 1),
        ("Lamp power (mW/cm2)", 100),
        ("Input power (W/m2)", 1000),
        ("Room (lux)", 800),
    ],
)
def test_the_light_is_known_by_its_name_or_its_unit(tmp_path, header, scale):
    text = text_of(f"time_h,Pmpp (mW),{header}", HOURS, FALLING * FADE, scale * FADE)
    assert t80s(tmp_path, text) == {"table": approx(50, abs=0.01)}


def test_a_tracker_beside_a_reference_cell(tmp_path):
    text = text_of("time_h,V (V),I (mA),Ref cell (mA)", HOURS, HOURS * 0 + 1, FALLING * FADE, FADE)
    assert t80s(tmp_path, text) == {"table": approx(50, abs=0.01)}


def test_a_reference_cell_among_the_devices_is_one_of_them(tmp_path):
    for header in ("A (mA),Ref cell (mA)", "PCE A,PCE ref", "A (mW/cm2),B (mW/cm2)", "A,PD"):
        assert list(t80s(tmp_path, text_of(f"time_h,{header}", HOURS, FALLING, SLOWER)).values()) == approx([50, 80])


@pytest.mark.parametrize("header", ["Irradiance (W/m2)", "Sonne (W/m2)", "Ref diode (mA)"])
def test_the_light_beside_a_column_for_each_device(tmp_path, header):
    text = text_of(f"time_h,A (mW),B (mW),{header}", HOURS, FALLING * FADE, SLOWER * FADE, 1000 * FADE)
    assert list(t80s(tmp_path, text).values()) == approx([50, 80], abs=0.01)


@pytest.mark.parametrize("header", ["RH sensor (V)", "Current monitor (mA)", "Ref voltage (V)", "Ref cell temp (C)"])
def test_other_sensors_are_not_the_light(tmp_path, header):
    assert t80s(tmp_path, text_of(f"time_h,Pmpp (mW),{header}", HOURS, FALLING, FADE)) == {"table": approx(50)}


def test_a_column_that_is_not_used_is_named_and_may_be_the_light(tmp_path):
    text = text_of("time_h,Pmpp (mW),AI2,Temp (C)", HOURS, FALLING * FADE, FADE, 25 + HOURS)
    assert "Not used, though it varies: 'AI2'." in " ".join(read_series(saved(tmp_path, text)).notes)
    assert t80s(tmp_path, text, light="AI2") == {"table": approx(50, abs=0.01)}


@pytest.mark.parametrize(
    "spelling",
    ["%y-%m-%d %H:%M", "%y/%m/%d %H:%M", "%y.%m.%d %H:%M", "%d.%m.%y %H:%M", "%d/%m/%y %H:%M", "%m/%d/%y %H:%M",
     "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d_%H%M%S", "%Y%m%dT%H%M", "%Y%m%d %H:%M", "%Y%m%d,%H:%M", "%y%m%d,%H:%M"],
)  # fmt: skip
def test_dates_with_a_short_year_or_no_marks(tmp_path, spelling):
    stamps = [(START + timedelta(hours=h)).strftime(spelling) for h in HOURS]
    header = "Date,Time,pce" if "," in spelling else "Date,pce"
    assert t80s(tmp_path, text_of(header, stamps, FALLING)) == {"table": approx(50)}


def test_a_short_year_that_may_be_first_or_last_is_a_question(tmp_path):
    text = "Date,pce\n23-11-24,20\n24-01-24,15\n"
    assert ways_of(t80s, tmp_path, text) == ["--dates dmy", "--dates ymd"]
    assert t80s(tmp_path, text, dates="ymd") == {"table": approx(0.8 * 61 * 24)}


@pytest.mark.parametrize("line", ["Time unit: min", "# all times are in minutes", "Unit of time,min", "Units: min"])
def test_a_unit_that_is_stated_above_the_table(tmp_path, line):
    assert t80s(tmp_path, text_of(f"{line}\nTime,pce", 60 * HOURS, FALLING)) == {"table": approx(50)}


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("time_h,B,A", (HOURS, SLOWER, FALLING)),
        ("B,time_h,A", (SLOWER, HOURS, FALLING)),
        ("time_h,Temp (C),B,A", (HOURS, HOURS * 0 + 25, SLOWER, FALLING)),
    ],
)
def test_a_repeated_header_is_matched_by_name(tmp_path, header, columns):
    text = text_of("time_h,A,B", HOURS[:9], FALLING[:9], SLOWER[:9]) + text_of(header, *(c[9:] for c in columns))
    assert t80s(tmp_path, text) == {"A": approx(50), "B": approx(80)}


def test_a_loss_is_turned_into_what_is_left(tmp_path):
    assert t80s(tmp_path, text_of("time_h,PCE loss (%)", HOURS, 100 - 5 * FALLING)) == {"table": approx(50)}


DIM = amperes(0.0032)
DIM_TEXT = text_of("V (V),I (A)", VOLTS, DIM)


@pytest.mark.parametrize(
    "above",
    [
        "Active area: 0.4 x 0.5 cm",
        "Area: 4 mm × 5 mm",
        "Area (cm2): 0.25x0.8",
        "Area: 4 x 5 mm2",
        "Area: 0.4 cm x 5 mm",
        "Area (m2): 2 x 10^-5",
        "Area: 20 ± 1 mm2",
        "Area: 5.046 mm diameter",
        "Sample,Area (cm2),Temp\nA1,0.2,25\n",
    ],
)
def test_an_area_that_must_be_worked_out(tmp_path, above):
    (curve,) = read_sweeps(saved(tmp_path, f"{above}\n{DIM_TEXT}")).curves
    assert curve.area_cm2 == approx(AREA_CM2, rel=1e-3)


def test_a_number_of_cells_times_an_area_is_a_question(tmp_path):
    path = saved(tmp_path, f"Area: 6 x 0.2 cm2\n{DIM_TEXT}")
    assert ways_of(read_sweeps, path) == ["--area-cm2 0.2", "--area-cm2 1.2"]


def beside(*settings):
    lines = DIM_TEXT.splitlines()
    return "\n".join(line + (settings[n] if n < len(settings) else "") for n, line in enumerate(lines))


@pytest.mark.parametrize(
    "text",
    [
        "Bestrahlungsstärke [W/m²]: 800\n" + DIM_TEXT,
        "Lampa: 800 W/m2\n" + DIM_TEXT,
        "Irradiance (kW/m2): 0.8\n" + DIM_TEXT,
        "Sample,Date,Irradiance (mW/cm2)\nA1,2024-03-01,80\n" + DIM_TEXT,
        DIM_TEXT.replace("I (A)", "I at 0.8 sun (A)"),
        DIM_TEXT.replace("I (A)", "I 80 mW/cm2 (A)"),
        beside(",,Operator,Zoë", ",,Irradiance (mW/cm2),80"),
        beside(",,Irradiance,800,W/m2"),
        beside("", "", ",,Light: 0.8 sun"),
        beside(",Setting,Value", ",Temperature,25", ",Irradiance (W/m2),800"),
        "Current unit: A\nSuns: 0.8\n" + DIM_TEXT.replace("I (A)", "I"),
        "Suns: 0.8\n" + text_of("V (V),I (A)", *([f"{x:.5E}".replace("E", "D") for x in c] for c in (VOLTS, DIM))),
        "Suns: 0.8\n" + text_of("V (V),I (A)", VOLTS, [*DIM[:9], "OVERFLOW", *DIM[10:]]),
    ],
    ids=range(13),
)
def test_the_light_is_found_wherever_it_is_stated(tmp_path, text):
    (curve,) = read_sweeps(saved(tmp_path, text), Hints(area_cm2=AREA_CM2)).curves
    assert curve.metrics.pce_percent == approx(percent(0.0032, 80), rel=0.005)


AGES_H = (0, 36, 60, 96)


def aged(name, above=lambda hours: "", ages_h=AGES_H):
    return {f"{name(h)}.csv": sweep_text(1 - h / 250, above(h)) for h in ages_h}


def on(hours, spelling):
    return (START + timedelta(hours=hours)).strftime(spelling)


@pytest.mark.parametrize(
    ("files", "hints", "source"),
    [
        (aged(lambda h: f"A_{h}h" if h else "A_fresh"), {}, "files' names"),
        (aged(lambda h: f"20240101_A_{h}h" if h else "20240101_A_initial"), {}, "files' names"),
        (aged(lambda h: f"{h}h/A" if h else "fresh/A"), {}, "folders' names"),
        (aged(lambda h: f"A_{h}h" if h else "A_new"), {"missing_time": "0h"}, "--missing-time"),
        (aged(lambda h: f"A_{h // 24}d{h % 24}h"), {}, "files' names"),
        (aged(lambda h: f"A_{h // 24}d_{h % 24}h"), {}, "files' names"),
        (aged(lambda h: f"A_{h / 24:g}d".replace(".", "p")), {}, "files' names"),
        (aged(lambda h: f"A_10min_{h}h"), {}, "files' names"),
        (aged(lambda h: f"A_{on(h, '%y%m%d_%H%M')}"), {}, "files' names"),
        (aged(lambda h: f"A_{on(h, '%d%m%y_%H%M')}"), {}, "files' names"),
        (aged(lambda h: f"{on(h, '%d.%m.%Y %H%M')} A"), {}, "files' names"),
        (aged(lambda h: f"A_{h:03}"), {"every": "1h"}, "files' numbers"),
        (aged(lambda h: f"A_{h:03}", lambda h: f"Date: {on(h, '%y-%m-%d %H:%M')}\n"), {}, "date beside"),
        (aged(lambda h: f"A_{h:03}", lambda h: f"Date: {on(h, '%c')}\nElapsed (s): 12.{h}\n"), {}, "date beside"),
        (aged(lambda h: f"A_{h:03}", lambda h: f"Date: {on(2 * h, '%F')}\nElapsed (h): {h}\n"), {}, "elapsed time"),
        (aged(lambda h: f"A_{on(h, '%Y%m%d_%H%M')}", lambda h: "Elapsed time: 00:00:12\n"), {}, "files' names"),
    ],
    ids=range(16),
)
def test_a_folder_gets_its_times_and_says_from_where(tmp_path, files, hints, source):
    readings, notes = from_files([saved(tmp_path, files)], Hints(**hints))
    hours = np.array([reading.hours for reading in readings])
    assert {reading.cell for reading in readings} == {"A"}
    assert hours - hours[0] * readings[0].dated == approx(AGES_H)
    assert any("times are from" in note and source in note for note in notes)


@pytest.mark.parametrize(
    ("files", "ways"),
    [
        (aged(lambda h: f"A_{h}h" if h else "A_new"), ["--missing-time 0h"]),
        (aged(lambda h: f"A_{h}h" if h < 96 else "A_final"), ["--missing-time 84h", "--skip-bad"]),
        (aged(lambda h: f"A_{h}"), ["--every 1h", "--every 1d", "--every 1min"]),
        (aged(lambda h: f"A_{h}", ages_h=(1, 2, 3)), ["--every 24h"]),
        (aged(lambda h: f"A_{h}", lambda h: f"Elapsed (s): 12.{h}\n", ages_h=(1, 2, 3)), ["--every 24h"]),
    ],
    ids=range(5),
)
def test_sweeps_without_a_time_get_only_hints_that_fit(tmp_path, files, ways):
    assert ways_of(from_files, [saved(tmp_path, files)], Hints()) == ways


def test_a_files_name_tells_the_direction(tmp_path):
    files = {"A_0h_fwd.csv": sweep_text(0.8), "A_0h_rev.csv": sweep_text()}
    (reading,), notes = from_files([saved(tmp_path, files)], Hints())
    assert {sweep.kind for sweep in reading.sweeps} == {"forward", "reverse"} and "one direction" not in str(notes)


def lives(header, failure, survivor, below=""):
    rows = [failure.format(time) for time in (100, 250, 400)] + [survivor] * 2
    return "\n".join([header, *rows, below])


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (lives("T80 (h)", "{}", "1000+"), {}),
        (lives("T80 (h),group", "{},a", "1000+,a"), {}),
        (lives("cell,T80", "c,{} h", "c,1000 h (still running)"), {}),
        (lives("cell,T80 (h)", "c,{}", "c,1000*", "* not reached"), {}),
        (lives("cell,T80 (h)", "c,{}", "c,1000*"), {"event": "T80 (h)"}),
        (lives("cell,T80 (h),Comment", "c,{},running hot", "c,1000,Still running!"), {}),
        (lives("cell,T80 (h),Comment", "c,{},", "c,1000,running"), {}),
        (lives("cell,T80 (h),Comment", "c,{},", "c,1000,va bene"), {"event": "Comment", "failed_value": "not va bene"}),
        (lives("cell,T80 (h),Censored", "c,{},", "c,1000,x"), {}),
        (lives("cell,T80 (h),Failed", "c,{},✓", "c,1000,"), {}),
        (lives("cell,T80 (h),Censored", "c,{},", "c,1000,1"), {"event": "Censored", "failed_value": "not 1"}),
        (lives("cell,Test duration (h),T80 (h)", "c,1000,{}", "c,1000,n/a"), {}),
        (lives("cell,Test duration (h),T80 (h)", "c,1000,{}", "c,1000,n/a"), {"time": "3"}),
        (lives("cell,T80 (h),Total time (min)", "c,{},60000", "c,not reached,60000"), {}),
        (lives("Test duration: 1000 h\ncell,T80 (h)", "c,{}", "c,-"), {}),
    ],
    ids=range(15),
)
def test_survivors_are_kept_however_they_are_marked(tmp_path, text, hints):
    data = read_lifetimes(saved(tmp_path, text), Hints(**hints)).data
    assert data.lower.tolist() == approx([100, 250, 400, 1000, 1000])
    assert np.isinf(data.upper).tolist() == [False, False, False, True, True]


@pytest.mark.parametrize(
    ("text", "way"),
    [
        (lives("cell,T80 (h)", "c,{}", "c,1000*", "* extrapolated"), "--event T80 (h)"),
        (lives("cell,T80 (h),Comment", "c,{},", "c,1000,va bene"), "--event Comment --failed-value not va bene"),
        (lives("cell,T80 (h),Censored", "c,{},", "c,1000,1"), "--event Censored --failed-value not 1"),
    ],
    ids=range(3),
)
def test_a_mark_that_is_not_clear_gets_a_hint_that_keeps_every_row(tmp_path, text, way):
    ways = ways_of(read_lifetimes, saved(tmp_path, text))
    assert way in ways and "--skip-bad" not in ways


@pytest.mark.parametrize("none", ["n/a", "", "not reached"])
def test_a_survivor_in_the_first_row_is_no_header(tmp_path, none):
    data = read_lifetimes(saved(tmp_path, f"Test duration: 900 h\ncell,T80 (h)\na,{none}\nb,100\nc,300\n")).data
    assert (data.lower.tolist(), data.upper.tolist()) == ([900, 100, 300], [np.inf, 100, 300])


def test_a_duration_far_under_the_lifetimes_is_a_question(tmp_path):
    path = saved(tmp_path, lives("cell;Test duration (h);T80 (h)", "c;1.000;{}", "c;1.000;n/a"))
    assert ways_of(read_lifetimes, path) == ["--decimal ,"]
    assert read_lifetimes(path, Hints(decimal=",")).data.lower.max() == 1000


def test_a_table_without_survivors_says_so(tmp_path):
    notes = read_lifetimes(saved(tmp_path, lives("cell,T80 (h)", "c,{}", "c,1000"))).notes
    assert "every row counts as a failure. The longest time comes 2 times" in notes[-1]
