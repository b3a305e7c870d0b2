"""Groups, substrates, batches and the other figures of each device."""

import pytest
from pytest import approx

from daq.tables.hints import Hints
from daq.tables.lifetimes import read_lifetimes
from daq.tables.series import read_series
from tests.commands import answer
from tests.daq.tables.saving import CASES, FALLING, HOURS, saved, text_of


def test_a_summary_table_keeps_all_that_it_says():
    devices = read_series(CASES / "weekly_by_hand.csv").devices
    first = devices[0]
    assert first.attributes == {"group": "control", "batch": "B1", "substrate": "S1", "Pixel": "1"}
    assert {key: own[0] for key, own in first.figures.items()} == approx(
        {"voc_v": 1.122, "jsc_ma_cm2": 24.05, "ff": 0.767}
    )
    assert len(devices) == 24 and len({device.attributes["substrate"] for device in devices}) == 6


def test_lifetimes_have_names_and_substrates():
    read = read_lifetimes(CASES / "equal_lifetimes.csv")
    assert (read.names[0], read.attributes[0]["substrate"], read.attributes[-1]["substrate"]) == ("S1 1", "S1", "S4")
    unplaced = read_lifetimes(CASES / "equal_lifetimes.csv", Hints(substrate="none")).attributes
    assert not any("substrate" in own for own in unplaced)


@pytest.mark.parametrize(
    ("names", "substrates"),
    [
        ("24-1,24-2,3-1", ["24", "24", "3"]),
        ("PCE [%] A9-1_100,PCE [%] A9-2_100,PCE [%] B9-1_120", ["A9_100", "A9_100", "B9_120"]),
        ("S1_px1,S1_px2,S2_px1", ["S1", "S1", "S2"]),
        ("ref pixel a,ref pixel b,ref pixel c", ["ref"] * 3),
        ("control-1,control-2,PEAI-1", [None] * 3),
        ("c2024-1,c2024-2,c2024-3", [None] * 3),
        ("A1-1,A1-2,spare", [None] * 3),
    ],
)
def test_substrates_in_names(tmp_path, names, substrates):
    path = saved(tmp_path, text_of(f"time_h,{names}", HOURS, FALLING, FALLING, FALLING))
    assert [device.attributes.get("substrate") for device in read_series(path).devices] == substrates


@pytest.mark.parametrize(
    ("header", "rows", "hints", "substrates"),
    [
        ("Recipe,Substrate", ["a,1", "a,1", "b,1", "b,2"], {}, ["a 1", "a 1", "b 1", "b 2"]),
        ("Recipe,Batch,Substrate", ["a,x,1", "a,x,1", "a,y,1", "a,y,2"], {}, ["x 1", "x 1", "y 1", "y 2"]),
        ("Sample,Pixel", ["ref,1", "ref,2", "new,1", "new,2"], {}, ["ref", "ref", "new", "new"]),
        ("Substrate,Pixel", ["S1,1", ",2", "S2,1", ",2"], {}, ["S1", "S1", "S2", "S2"]),
        ("Glas,Pixel", ["u,1", "u,2", "w,1", "w,2"], {"substrate": "Glas"}, ["u", "u", "w", "w"]),
        ("Cell,Substrate", ["a,FTO", "b,FTO", "c,ITO", "d,ITO"], {}, [None] * 4),
    ],
)
def test_substrates_in_columns_of_either_kind_of_table(tmp_path, header, rows, hints, substrates):
    lifetimes = saved(tmp_path, text_of(f"{header},T80 (h)", rows, [100, 200, 150, 300]))
    assert [own.get("substrate") for own in read_lifetimes(lifetimes, Hints(**hints)).attributes] == substrates
    if len(set(rows)) == len(rows):
        lines = [f"{row},{h},{20 - h / 10}" for row in rows for h in (0, 10, 20)]
        devices = read_series(saved(tmp_path, "\n".join([f"{header},time_h,pce", *lines])), Hints(**hints)).devices
        assert [device.attributes.get("substrate") for device in devices] == substrates


def test_groups_that_differ_in_case_are_one(tmp_path):
    read = read_lifetimes(saved(tmp_path, "group,t80_h\nControl,10\ncontrol,20\nPEAI,30\n"))
    assert read.data.groups == ["Control", "PEAI"]


def test_one_misspelt_group_does_not_split_a_cell(tmp_path):
    text = (CASES / "weekly_by_hand.csv").read_text().replace("control", "contorl", 1)
    first = read_series(saved(tmp_path, text)).devices[0]
    assert (first.group, first.time_h.size) == ("control", 9)


@pytest.mark.parametrize(
    ("options", "groups"),
    [((), ["PEAI", "control"]), (("--group", "recipe"), ["PEAI", "control"]), (("--group", "none"), [None, None])],
)
def test_a_folder_for_each_recipe(tmp_path, options, groups):
    devices = answer("import", CASES / "recipe_folders", "--db", tmp_path / "old.db", *options)["devices"]
    assert [device["group"] for device in devices[::2]] == groups
    assert [device["substrate"] for device in devices] == ["PEAI_S1"] * 2 + ["control_S1"] * 2


@pytest.mark.parametrize(
    ("names", "groups", "substrates"),
    [
        (["a/c1", "a/c2", "b/c1", "b/c2"], ["a", "a", "b", "b"], [None] * 4),
        (["S1/px1", "S1/px2", "S2/px1", "S2/px2"], [None] * 4, ["S1", "S1", "S2", "S2"]),
        (["w/w", "x/x", "y/y", "z/z"], [None] * 4, [None] * 4),
    ],
)
def test_a_file_for_each_cell_in_folders(tmp_path, names, groups, substrates):
    files = {f"{name}.csv": text_of("time_h,pce", HOURS, FALLING + n) for n, name in enumerate(names)}
    devices = answer("t80", saved(tmp_path, files))["devices"]
    assert ([each["group"] for each in devices], [each["substrate"] for each in devices]) == (groups, substrates)


def test_a_cell_with_a_name_of_its_own_keeps_it(tmp_path):
    rows = [f"{cell},{cell[:2]},{h},{20 - h / 10}" for cell in ("S1-1", "S2-1") for h in (0, 10, 20)]
    devices = read_series(saved(tmp_path, "\n".join(["cell,substrate,time_h,pce", *rows]))).devices
    assert [(device.name, device.attributes["substrate"]) for device in devices] == [("S1-1", "S1"), ("S2-1", "S2")]
