"""However a known curve or series is saved, it gives the same value or a question, and never another value."""

import os
from random import Random

import numpy as np
import pytest

from analysis import InputError
from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.tables.questions import Question
from daq.tables.readings import from_files
from daq.tables.series import read_series
from daq.tables.sweeps import read_sweeps
from tests.daq.tables.saving import AREA_CM2, CASES, FALLING, HOURS, VOLTS, amperes, dressed, percent, save_somehow

SEEDS = range(int(os.environ.get("SUNSOAK_READER_SEEDS", "200")))
VOLTAGES = {"V (V)": 1, "Voltage [mV]": 1e3, "U/V": 1, "voltage": 1, "v(V)": 1}
CURRENTS = {"I (A)": 1, "Current [mA]": 1e3, "I/µA": 1e6, "current": 1e3}
CURRENTS |= {name: factor / AREA_CM2 for name, factor in {"J (mA/cm²)": 1e3, "J (A/m^2)": 1e4, "J": 1e3}.items()}
TIMES = {
    "time_h": float,
    "Time (s)": lambda hours: 3600 * hours,
    "Days": lambda hours: hours / 24,
    "Time": lambda hours: f"{hours // 24:02.0f}:{hours % 24:02.0f}:00:00",
    "Elapsed": lambda hours: f"{hours:.0f}:00:00",
    "Duration": lambda hours: f"{hours:g}h",
    "Timestamp": lambda hours: str(np.datetime64("2025-03-01T09:00") + np.timedelta64(int(hours), "h")),
    "Date": lambda hours: f"{45717 + hours / 24:.8f}",
}
SCRAPS = [
    *'\n\n\n,,;\t "#',
    "time",
    "pce",
    "V",
    "J",
    "lower",
    "cell",
    "Area",
    "Irradiance (W/m2)",
    "fwd",
    "dark",
    "Jsc:",
]
SCRAPS += ["0", "1", "2.5", "-1", "1e999", "9.9e37", "1e-320", "nan", "#DIV/0!", "1,234", "1/2/24", "9:99", "3 h", ">5"]


def header_rows(random, names):
    """The names in one row, or with their units in a second."""
    parts = [name.replace("[", "(").rstrip(")]").split(" (") for name in names]
    if random.random() < 0.25 and all(len(own) == 2 for own in parts):
        return [[own[0] for own in parts], [own[1] for own in parts]]
    return [list(names)]


def saved_sweeps(random, folder):
    """The file, the efficiency of each of its curves, and whether it has a header."""
    voltage, current = random.choice(list(VOLTAGES)), random.choice(list(CURRENTS))
    light, sign, order = random.choice([100, 100, 50]), random.choice([1, -1]), random.choice([1, -1])
    photocurrents = [share * 0.004 * light / 100 for share in (1, 0.9, 0.6)[: random.choice([1, 1, 2, 3])]]
    settings = [random.choice([["Area (cm2)", AREA_CM2], ["Active area [mm²]:", 20], [f"# area = {AREA_CM2}"]])]
    settings += [random.choice([["Irradiance (W/m2)", 10 * light], ["Suns", light / 100]])] * (light != 100)
    volts = VOLTAGES[voltage] * VOLTS[::order]
    columns = [sign * CURRENTS[current] * amperes(each)[::order] for each in photocurrents]
    layout = random.choice(["stacked", "one after another", "pairs", "labelled", "derived", "no header"])
    if layout == "stacked":
        header, rows = header_rows(random, [voltage, current]), []
        for step, column in enumerate(columns, 1):
            rows += [["Step", step], *dressed(random, header, zip(volts, column, strict=True), settings)]
    else:
        names, table = [voltage, current], [np.tile(volts, len(columns)), np.concatenate(columns)]
        if layout == "pairs":
            names, table = names * len(columns), [each for column in columns for each in (volts, column)]
        if layout == "labelled":
            names, table = ["cell", *names], [np.repeat(["a", "7", "ref"][: len(columns)], volts.size).tolist(), *table]
        if layout == "derived":
            names, table = [*names, f"Abs {current}", "P (mW)"], [*table, np.abs(table[1]), table[0] * table[1]]
        header = [] if layout == "no header" else header_rows(random, names)
        rows = dressed(random, header, zip(*table, strict=True), settings)
    path = save_somehow(random, folder, [list(row) for row in rows])
    return path, [percent(each, light) for each in photocurrents], layout != "no header"


def saved_series(random, folder):
    """The file, and how many devices it has. Each loses 0.4 % an hour."""
    time = random.choice(list(TIMES))
    times, count = [TIMES[time](hours) for hours in HOURS], random.choice([1, 2, 3])
    layout = random.choice(["wide", "long", "stacked", "power", "directions"])
    if layout == "stacked":
        rows = []
        for name in "ABC"[:count]:
            rows += dressed(random, [[time, "PCE (%)"]], zip(times, FALLING, strict=True), [["Sample:", name]])
        return save_somehow(random, folder, [list(row) for row in rows]), count
    if layout == "wide":
        names, table = [time, *random.choice(["ABC", "123"])[:count]], [times, *[FALLING] * count]
    elif layout == "long":
        cells = np.repeat(random.sample(["1", "2", "ref", "A7"], count), HOURS.size).tolist()
        names, table = ["cell", time, "eff"], [cells, times * count, np.tile(FALLING, count)]
    elif layout == "power":
        light = (1000 - HOURS) * (HOURS % 24 < 14)
        power = random.choice([1, -1]) * FALLING * light / 1000
        names, table, count = [time, "Power (mW/cm2)", "Irradiance (W/m2)"], [times, power, light], 1
    else:
        names, table, count = [time, "PCE_fw", "Voc", "PCE_rv"], [times, 0.9 * FALLING, FALLING / 19, FALLING], 1
    rows = dressed(random, header_rows(random, names), zip(*table, strict=True))
    return save_somehow(random, folder, [list(row) for row in rows]), count


def test_sweeps_give_pvlibs_efficiency_or_a_question(tmp_path):
    asked = 0
    for seed in SEEDS:
        path, expected, headed = saved_sweeps(Random(seed), tmp_path)
        try:
            found = [curve.metrics.pce_percent for curve in read_sweeps(path).curves]
        except Question as question:
            assert question.ways, seed
            asked += headed  # without a header, a current can seldom be told from its density
        else:
            assert found == pytest.approx(expected, rel=2e-3), seed
    assert asked < 0.03 * len(SEEDS)


def test_series_give_their_readings_or_a_question(tmp_path):
    asked = 0
    for seed in SEEDS:
        path, count = saved_series(Random(seed), tmp_path)
        try:
            devices = read_series(path).devices
        except Question as question:
            assert question.ways, seed
            asked += 1
            continue
        assert len(devices) == count, seed
        for device in devices:
            assert device.time_h[[0, -1]] == pytest.approx([0, 100], abs=1e-3) and device.time_h.size > 15, seed
            assert device.value / device.value[0] == pytest.approx(1 - 0.004 * device.time_h, abs=1e-4), seed
    assert asked < 0.05 * len(SEEDS)


def test_lifetimes_lose_no_row_and_gain_none(tmp_path):
    lives = [120.5, 340, 95.25, 1000, 610, 1000, 77, 455.5, 1000, 830]
    asked = 0
    for seed in SEEDS:
        random = Random(seed)
        names = random.choice([list("abcdefghij"), [*"123456789", "ref"], ["ref", *"123456789"]])
        flags = [random.choice([("0", "1"), ("no", "yes")])[life < 1000] for life in lives]
        rows = dressed(random, [["cell", "T80 (h)", "failed"]], zip(names, lives, flags, strict=True))
        try:
            data = read_lifetimes(save_somehow(random, tmp_path, [list(row) for row in rows])).data
        except Question as question:
            assert question.ways, seed
            asked += 1
        else:
            assert (data.lower.tolist(), np.isinf(data.upper).sum()) == (lives, 3), seed
    assert asked < 0.1 * len(SEEDS)


def damaged(random, text):
    for _ in range(random.randrange(1, 8)):
        at = random.randrange(len(text) + 1) if random.random() < 0.6 else random.randrange(min(len(text), 80) + 1)
        scraps = "".join(random.choices(SCRAPS, k=random.randrange(4)))
        copied = text[random.randrange(len(text) + 1) :][: random.choice([0, 0, 40, 400])]
        text = text[:at] + scraps + copied + text[at + random.choice([0, 0, 1, 5, 60, 10_000]) :]
    return text


@pytest.mark.filterwarnings("error")
def test_no_damage_crashes_a_reader(tmp_path):
    texts = [path.read_text("utf-8")[:1500] for path in sorted(CASES.rglob("*.*")) if path.suffix != ".xlsx"]
    texts += [
        "lower,upper,count,group\n0,24,1,a\n24,48,3,b\n48,,2,b\n",
        "cell,0h,24h,48h\nA,20,19,15\nB,20,19,18\n",
    ] * 3
    hints = [Hints(), Hints(), Hints(skip_bad=True, restart="resume"), Hints(time="1", value=["2"], voltage="1")]
    readers = read_series, read_sweeps, read_lifetimes, lambda path, given: from_files([path], given)
    for seed in range(2 * len(SEEDS)):
        random, path = Random(seed), tmp_path / "cell_24h.txt"
        path.write_text(damaged(random, random.choice(texts)), "utf-8")
        for read in readers:
            try:
                read(path, random.choice(hints))
            except InputError as error:
                assert str(path) in str(error), seed
