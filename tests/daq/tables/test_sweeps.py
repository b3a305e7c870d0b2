import numpy as np
import pytest
from pvlib.pvsystem import i_from_v, singlediode

from tests.commands import answer, refusal
from tests.support import measured

DIODE = (0.004, 1e-14, 10.0, 2e4, 0.04)
EXACT = singlediode(*DIODE)
V = np.linspace(-0.1, 1.15, 126).round(3)
AMPERES = i_from_v(V, *DIODE)
KEYS = "voc_v", "jsc_ma_cm2", "ff", "pce_percent"


def table(folder, header, *columns):
    path = folder / "sweep.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]), "utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "kit-perotf/jv_labview_both_directions.csv",
            [(1.0212, 20.123, 0.6798, 13.968), (1.0064, 19.805, 0.6168, 12.294)],
        ),
        ("kit-perotf/jv_python_forward.txt", [(1.7290, 19.380, 0.5329, 17.857)]),
        ("kit-perotf/jv_python_reverse.txt", [(1.7630, 19.374, 0.6493, 22.176)]),
        ("hzb-hysprint/jv_pvcomb_reverse.txt", [(1.0781, 23.731, 0.6805, 17.410)]),
        ("hzb-hysprint/jv_hysprint_3pixels.txt", [(1.2128, 21.990, 0.7995, 21.322)]),
    ],
)
def test_other_labs_files_give_their_reference_answers(name, expected):
    curves = answer("iv", measured(name))["curves"]
    assert np.array([[c[key] for key in KEYS] for c in curves[: len(expected)]]) == pytest.approx(
        np.array(expected), 2e-3
    )


def test_paired_columns_of_light_and_dark_curves():
    curves = answer("iv", measured("hzb-hysprint/jv_iris_6pixels.txt"))["curves"]
    assert (
        len(curves) == 24 and curves[0]["status"] == "dark" and curves[6]["pce_percent"] == pytest.approx(5.166, 0.01)
    )


def test_without_an_area_it_asks_for_one():
    path = measured("pvlib/astm_e1036_curve.csv")
    found = answer("iv", path)
    assert found["curves"][0]["pce_percent"] is None and "--area-cm2" in " ".join(found["notes"])
    assert "100 mW/cm² is assumed" in " ".join(found["notes"])
    assert answer("iv", path, "--area-cm2", 243)["curves"][0]["pmp_w"] == pytest.approx(3.769, 2e-3)


@pytest.mark.parametrize(
    ("header", "columns", "options", "count"),
    [
        ("Voltage (V),Current (A)", (V, AMPERES), ("--area-cm2", 0.2), 1),
        ("# Area = 20 mm², 1 sun\nU/mV,I/µA", (1e3 * V[::-1], -1e6 * AMPERES[::-1]), (), 1),
        ("J (mA cm⁻²),V", (5e3 * AMPERES, V), (), 1),
        ("voltage_v,j_m_a_cm2", (V, 5e3 * AMPERES), (), 1),
        ("voltage_v,j_a_m2", (-V, 5e4 * AMPERES), (), 1),
        ("area,0.2\nIrradiance (W/m2),1000\nVOLTAGE,CURRENT", (V, 1e3 * AMPERES), (), 1),
        ("V,I\nV,mA", (np.r_[V, V[::-1]], 1e3 * np.r_[AMPERES, AMPERES[::-1]]), ("--area-cm2", 0.2), 2),
        ("V,I (A)", (np.tile(V, 3), np.tile(AMPERES, 3)), ("--area-cm2", 0.2), 3),
        (
            "cell,V,I (A),area_cm2",
            (["a", "b"] * 126, np.repeat(V, 2), np.outer(AMPERES, [1, 2]).ravel(), [0.2, 0.4] * 126),
            (),
            2,
        ),
        ("V,A1,A2", (V, 5e3 * AMPERES, 5e3 * AMPERES), ("--current-unit", "mA/cm2"), 2),
        ("", (V, AMPERES), ("--voltage", 1, "--current", 2, "--area-cm2", 0.2), 1),
    ],
)
def test_any_layout_gives_pvlibs_answer(tmp_path, header, columns, options, count):
    curves = answer("iv", table(tmp_path, header, *columns), *options)["curves"]
    assert [curve["pce_percent"] for curve in curves] == pytest.approx([EXACT["p_mp"] / 2e-4] * count, rel=1e-3)
    assert curves[0]["voc_v"] == pytest.approx(EXACT["v_oc"], rel=1e-3)


def test_what_cannot_be_settled_asks_for_its_option(tmp_path):
    assert "--current-unit" in refusal("iv", table(tmp_path, "V,I", V, 1e6 * AMPERES), "--area-cm2", 0.2)
    assert "--voltage" in refusal("iv", table(tmp_path, "x,y", V, AMPERES))
