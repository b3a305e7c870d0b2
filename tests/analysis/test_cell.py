import json

import numpy as np
import pytest
from pvlib import pvsystem
from pytest import approx

from analysis import find_t80, fit_stretched, iv_metrics
from tests.support import columns, measured

CELL = (3.2e-3, 2e-14, 15.0, 2e4, 0.039)
V = np.linspace(-0.1, 1.25, 60)
I = pvsystem.i_from_v(V, *CELL)  # noqa: E741


@pytest.mark.parametrize("name", ["precise_iv_curves1.json", "precise_iv_curves2.json"])
def test_exact_curves(name):
    for curve in json.loads(measured(f"pvlib/{name}").read_text())["IV Curves"]:
        found = iv_metrics(np.array(curve["Voltages"], float), np.array(curve["Currents"], float))
        expected = [float(curve[key]) for key in ("v_oc", "i_sc", "v_mp", "i_mp", "p_mp")]
        assert [found.voc_v, found.isc_a, found.vmp_v, found.imp_a, found.pmp_w] == approx(expected, rel=1e-3)
        assert found.status == "ok"


@pytest.mark.parametrize("flip_v", [1, -1])
@pytest.mark.parametrize("flip_i", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
def test_any_sign_and_direction(flip_v, flip_i, order):
    found, exact = iv_metrics(flip_v * V[::order], flip_i * I[::order], 0.16), pvsystem.singlediode(*CELL)
    assert [found.voc_v, found.pmp_w, found.jsc_ma_cm2] == approx([exact["v_oc"], exact["p_mp"], 19.985], rel=5e-4)
    assert found.pce_percent == approx(exact["p_mp"] / 0.016 * 100, rel=5e-4)
    assert found.shunt_ohm == approx(2e4, rel=0.01)
    assert found.series_ohm == approx(15 + 0.039 / 3.15e-3, rel=0.03)


@pytest.mark.parametrize(
    ("v", "i", "status"),
    [
        (V, -pvsystem.i_from_v(V, 0, *CELL[1:]), "dark"),
        (V, 1e-9 * np.sin(50 * V), "open"),
        (V, V / 2 - 3e-3, "shorted"),
        (np.clip(V, -0.01, 0.01), np.clip(V / 0.5, -0.02, 0.02), "shorted"),
        (V, pvsystem.i_from_v(-V, *CELL), "reversed"),
        (V, np.where(V > 1, 9.9e37, -I), "overflow"),
        (V[V < 0.89], -I[V < 0.89], "short_of_voc"),
        (V[V < 0.6], -I[V < 0.6], "short_of_mpp"),
    ],
)
def test_named_statuses(v, i, status):
    found = iv_metrics(v, i, 0.16, sign="load")
    assert found.status == status
    assert found.voc_v is None or status == "shorted"


def test_clipping_matters_only_near_the_maximum():
    far = iv_metrics(V, np.minimum(-I, 4e-3), 0.16)
    assert (far.status, far.pmp_w) == ("ok", approx(iv_metrics(V, I).pmp_w))
    assert iv_metrics(V, np.clip(-I, -2e-3, 2e-3), 0.16, clipped=np.abs(I) > 2e-3).status == "clipped"


def test_a_dense_series_survives_its_first_row_and_its_dips():
    table = columns(measured("hzb-hysprint/mppt_302h.csv"))
    assert 55 < find_t80(table["Duration_h"], table["MPPT_EFF"]).t80.time_h < 85


def test_sparse_crossing_and_survivor():
    found = find_t80([0, 10, 20, 30], [10, 9, 7, 9]).t80
    assert (found.lower_h, found.upper_h, found.time_h) == (10, 20, 15)
    assert find_t80([0, 10, 20], [10, 9, 7], level=0.2).t80.upper_h is None


def test_a_cell_that_improves_first_gets_both_figures():
    t = np.arange(0, 200, 10.0)
    e = np.interp(t, [0, 20, 200], [10, 12, 3])
    found = find_t80(t, e)
    assert (found.t80.time_h, found.ts80.time_h, found.peak_h) == approx((100, 68, 20))
    assert "from the peak" in fit_stretched(t, e).note


def test_stretched_forecasts_cover_the_truth():
    t, rng = np.arange(0, 300, 12.0), np.random.default_rng(0)
    clean, truth = 20 * np.exp(-((t / 4000) ** 0.7)), 4000 * (-np.log(0.8)) ** (1 / 0.7)
    exact = fit_stretched(t, clean)
    assert (exact.a, exact.b, exact.beta, exact.t80_h, exact.forecast) == approx((20, 1 / 4000, 0.7, truth, True), 1e-5)
    fits = [fit_stretched(t, clean + 0.04 * rng.standard_normal(t.size) * (t > 0)) for _ in range(200)]
    assert np.mean([found.t80_lower_h < truth < found.t80_upper_h for found in fits]) > 0.9
    assert fit_stretched(t, np.full(t.size, 20.0)) is None
