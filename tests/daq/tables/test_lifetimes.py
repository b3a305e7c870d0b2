from math import inf

import pytest

from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from tests.commands import refusal


def saved(folder, text):
    (folder / "lives.csv").write_text(text, "utf-8")
    return folder / "lives.csv"


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("time_h,failed\n10.5,1\n20,0\n", {}),
        ("Hours;Censored\n10,5;FALSE\n20;TRUE\n", {}),
        ("id,T80 (h),event\na,10.5,Failed\nb,20,Censored\n", {}),
        ("time,status\n10.5,F\n20,S\n", {}),
        ("time,status\n10.5,0\n20,1\n", {"failed_value": "0"}),
        ("lower,upper\n10.5,10.5\n20,\n", {}),
        ("lower_h,upper_h\n10.5,10.5\n20,inf\n\nTotal,2\n", {}),
        ("life,flag\n10.5,2\n20,1\n", {"event": "flag", "failed_value": "2"}),
    ],
)
def test_one_failure_and_one_survivor(tmp_path, text, hints):
    data = read_lifetimes(saved(tmp_path, text), Hints(**hints)).data
    assert (data.lower.tolist(), data.upper.tolist(), data.unit) == ([10.5, 20], [10.5, inf], "h")


def test_one_column_with_decimal_commas_and_its_unit(tmp_path):
    data = read_lifetimes(saved(tmp_path, "time (days)\n10,5\n2,25\n")).data
    assert (data.lower.tolist(), data.unit) == ([10.5, 2.25], "d")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_h,status\n10,1\n20,0\n", "--failed-value"),
        ("time_h,delta\n10,1\n20,0\n", "--failed-value"),
        ("time_h,failed\n10,1\n20,2\n", "line 3"),
        ("time_h,failed\n10,1\n20,\n", "line 3"),
        ("time_h,failed\n10,1\n,1\n30,0\n", "line 3, column 'time_h': the time is missing"),
        ("time_h\n10\n\n-3\n", "line 4, column 'time_h': the time is negative"),
        ("time_h\n#DIV/0!\n10\n20\n", "line 2, column 'time_h': '#DIV/0!' is not a number"),
        ("lower,upper\n1,2\n\n5,3\n", "line 4: upper is missing or below lower"),
        ("t80_h,t95_h\n10,2\n20,3\n", "--time"),
    ],
)
def test_it_never_guesses(tmp_path, text, words):
    assert words in refusal("fit", saved(tmp_path, text))
