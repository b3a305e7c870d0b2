"""A refusal shows the line and what was understood, and each option that it offers gets past it."""

import numpy as np
import pytest

from tests.commands import answer, refusal
from tests.daq.tables.saving import (
    AREA_CM2,
    CASES,
    FALLING,
    HOURS,
    VOLTS,
    amperes,
    follow,
    saved,
    sweep_text,
    text_of,
    ways_in,
)

J = 1e3 * amperes() / AREA_CM2
SERIES = text_of("time_h,pce", HOURS, FALLING)
LIVES = "cell,t80_h,failed\na,900,1\nb,400,1\nc,650,1\nd,1000,0\n"
SPIKED = np.where(VOLTS == 0.9, 3 * J, J)
REFUSED = [
    ("t80", CASES / "title_no_header.txt", "no column is a time"),
    ("t80", SERIES.replace("time_h", "x"), "no column is a time"),
    ("t80", SERIES + "-4,12\n", "the time is negative"),
    ("t80", SERIES.replace("\n8,", "\n,"), "the time is missing"),
    ("t80", SERIES.replace("\n8,", "\nB,"), "'B' is not a number"),
    ("t80", SERIES.replace("19.36", "l9.36"), "'l9.36' is not a number"),
    ("t80", SERIES.replace("19.36", "19,36"), "more cells than the header"),
    ("t80", text_of("time_h,pce", HOURS, FALLING, FALLING), "more cells than the header"),
    ("t80", SERIES + "100,11\n", "duplicate timestamp"),
    ("t80", text_of("time_h,jig,pce", HOURS.repeat(2), [1, 2] * 26, FALLING.repeat(2)), "duplicate timestamp"),
    ("t80", SERIES + text_of("", HOURS + 0.1, FALLING), "the time starts over"),
    ("t80", "Time,PCE\n22:00,20\n23:00,19\n00:00,17\n01:00,15\n", "the time of day starts over"),
    ("t80", "date,pce\n01/02/2025,20\n01/03/2025,15\n", "day or the month"),
    ("t80", "time_h\tpce\n0\t20\n1,250\t15\n", "group thousands"),
    ("t80", SERIES.replace("time_h", "time (cycles)"), "no known unit"),
    ("t80", SERIES.replace("time_h", "timestamp"), "plain numbers"),
    ("t80", "cell,time_h,pce_scan,pce_held\na,0,20,21\na,1,19,12\n", "could each be the efficiency"),
    ("t80", "time_h,Voc,FF\n0,1.1,0.8\n1,1.0,0.6\n", "plainly the efficiency"),
    ("t80", "cell,time_h,pce\n,0,20\na,1,19\na,2,15\n", "name is missing"),
    ("t80", text_of("time_h,pce", HOURS, 10 * FALLING), "no cell has an efficiency"),
    ("t80", text_of("time_h,Power (W/cm2),Suns", HOURS, FALLING, HOURS * 0 + 1), "no cell has an efficiency"),
    ("t80", text_of("time_h,Power,Suns", HOURS, FALLING, HOURS * 0 + 650), "650 suns is not plausible"),
    ("t80", "time_h,pce\n0,0\n1,20\n2,19\n3,15\n", "no efficiency to lose"),
    ("iv", CASES / "bare_j_si_units.dat", "no single junction"),
    ("iv", CASES / "wrong_suns.csv", "650 suns"),
    ("iv", CASES / "spaced_header_tab_rows.txt", "names no unit"),
    ("iv", text_of("x,y", VOLTS, J), "no column is a voltage"),
    ("iv", text_of("V,left,right", VOLTS, J, J), "no column is a current"),
    ("iv", text_of("V,J (a.u.)", VOLTS, J), "is unknown"),
    ("iv", text_of("V (V),J (mA/cm2)", 1e3 * VOLTS, J), "likely in mV"),
    ("iv", text_of("V (mV),J (mA/cm2)", VOLTS, J), "no sweep of a solar cell"),
    ("iv", text_of("V (V),J (mA/cm2)", VOLTS, J / 1e3), "that of a lit cell"),
    ("iv", text_of("V (V),J (mA/cm2)", VOLTS, SPIKED), "fill factor"),
    ("iv", text_of("Area (mm2),0.2\nV (V),I (A)", VOLTS, amperes()), "Jsc would be"),
    ("iv", text_of("Area,20\nV (V),I (A)", VOLTS, amperes()), "names no unit"),
    ("iv", text_of("Area (cm2),0.2,0.1\nV (V),I (A)", VOLTS, amperes()), "2 areas are stated"),
    ("iv", sweep_text(above="Intensity,500\n"), "has no known unit"),
    ("iv", sweep_text(above="Irradiance (mW/cm2),1000\n"), "10 suns is not plausible"),
    ("import", {f"jv{n}.csv": sweep_text(1 - n / 10) for n in range(3)}, "the time of the sweep is missing"),
    ("import", {"a_0h.csv": text_of("V (V),I (mA)", VOLTS, J)}, "no area is given"),
    ("import", {"a_0h.csv": sweep_text(), "b.csv": "x,y\n1,2\n2,4\n3,1\n4,0\n"}, "no column is a time"),
    ("fit", CASES / "blank_lifetime.csv", "the time is missing"),
    ("fit", LIVES.replace("400", "#DIV/0!"), "is not a number"),
    ("fit", LIVES.replace("a,900,1", "a,broken,no"), "'broken' is not a number"),
    ("fit", "cell,t80_h\na,900\nb,400\nc,650\nd,not reached\n", "'not reached' is not a number"),
    ("fit", LIVES.replace("failed", "status"), "is ambiguous"),
    ("fit", LIVES.replace("400,1", "400,"), "whether the cell failed"),
    ("fit", LIVES.replace("t80_h", "x"), "no column is a lifetime"),
    ("fit", "t80_h,t95_h\n10,2\n20,3\n", "could each be the lifetime"),
    ("fit", "lower,upper\n1,2\n5,3\n3,7\n", "below lower"),
    ("fit", LIVES + "\n" + LIVES.replace("t80_h", "t95_h"), "each start a table"),
]


@pytest.mark.parametrize(("command", "content", "words"), REFUSED, ids=[f"{row[0]}: {row[2]}" for row in REFUSED])
def test_every_way_that_is_offered_gets_past_the_refusal(tmp_path, command, content, words):
    path = saved(tmp_path, content) if isinstance(content, str | dict) else content

    def arguments(number):
        own = {"fit": ["--model", "exponential"], "import": ["--db", tmp_path / f"{number}.db"]}
        return [command, path, *own.get(command, [])]

    message = refusal(*arguments("first"))
    assert words in message and path.name in message and "Understood so far" in message
    assert " reads: " in message or words == "no efficiency to lose"
    assert ways_in(message)
    # A stray table in a folder can be left out, but no option makes it the same kind as the others.
    for number, way in enumerate(ways_in(message)[-1:] if isinstance(content, dict) else ways_in(message)):
        ran = follow(arguments(number), way)
        assert ran.code == 0, (way, ran.err)


def test_a_workbook_of_several_tables_asks_which(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for sheet, last in ((book.active, 15), (book.create_sheet("second run"), 10)):
        for row in (["time_h", "pce"], [0, 20], [100, last]):
            sheet.append(row)
    book.save(tmp_path / "runs.xlsx")
    ways = ways_in(refusal("t80", tmp_path / "runs.xlsx"))
    assert [answer("t80", tmp_path / "runs.xlsx", *way)["devices"][0]["t80_h"] for way in ways] == pytest.approx(
        [80, 40]
    )


def test_the_one_sheet_that_gives_a_result_is_taken(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in (["Anneal time (min)", "Temperature (C)"], [10, 100], [20, 120]):
        book.active.append(row)
    sheet = book.create_sheet("run")
    for row in (["time_h", "pce"], [0, 20], [100, 10]):
        sheet.append(row)
    book.save(tmp_path / "runs.xlsx")
    found = answer("t80", tmp_path / "runs.xlsx")
    assert found["devices"][0]["t80_h"] == pytest.approx(40) and "Only the sheet 'run'" in " ".join(found["notes"])


def test_rows_that_are_left_out_are_counted_and_named(tmp_path):
    text = SERIES.replace("\n8,19.36", "\n8,n/a\n# lamp checked").replace("18.72", "oops").replace("18.4\n", "9.9e37\n")
    notes = " ".join(answer("t80", saved(tmp_path, text + "End of file\n"), "--skip-bad")["notes"])
    for line, reason in ((4, "has no value"), (5, "remarks"), (7, "'oops'"), (8, "overflow"), (29, "a footer")):
        assert reason in notes.split(f"1 row was left out (line {line}): ")[1].split(". ")[0]
