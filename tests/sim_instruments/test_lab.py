"""The realistic lab, and the faults and cells that both labs share."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from analysis.errors import InputError
from benchmarks.campaigns import HEATER, campaign
from daq.simulation.cells import cells_of
from daq.simulation.world import put_on_rig, world_of
from sim_instruments.cell import Diode
from sim_instruments.ions import IonicDiode, open_circuit_v

VOLTS = np.linspace(-0.1, 1.25, 541)
QUIET = {"noise": 0.0, "wander": 0.0, "lamp_drift_per_1000h": 0.0, "sudden_death": 0.0}


class Lab:
    """A lit world from a campaign file, with a clock that is set by hand."""

    def __init__(self, folder, channels="101:106", lab="realistic", more=None, **simulation):
        self.seconds = 0.0
        devices = {"channels": channels}
        self.file = campaign(folder, devices=devices, simulation={"lab": lab} | simulation, **(more or {}))
        self.world = world_of(self.file, lambda: self.seconds)
        self.world.lamp_suns = 1.0
        self.world.restart()

    def at(self, hours):
        self.seconds = 3600.0 * hours
        self.world.advance()
        return self

    def sweep(self, channel, volts=VOLTS, seconds=5.0):
        self.world.connected = frozenset({channel})
        curve, offsets = self.world.measure(volts, int(np.sign(volts[-1] - volts[0])), 0.0, seconds / volts.size)
        return curve(volts) + offsets

    def swept_power(self, channel):
        """The mean of a forward sweep and the reverse one that follows it."""
        forward = max(-VOLTS * self.sweep(channel))
        self.seconds += 5.0
        reverse = max(-VOLTS[::-1] * self.sweep(channel, VOLTS[::-1]))
        self.world.connected = frozenset()
        return (forward + reverse) / 2

    def steady_power(self, channel):
        return max(-VOLTS * self.world.steady_curve(channel)(VOLTS))


def ionic(ion_ohm=8925.0, time_s=48.5):
    """The starting values of the published circuit's own code, with a photocurrent of 3.2 mA."""
    gating = 1 / 4.2
    return IonicDiode(Diode(3.2e-3, 2.31e-16, 0.02578 / (1 - gating), 13.4, 1e4), gating, ion_ohm, time_s)


def test_the_ionic_cell_has_the_known_steady_state():
    volts = np.linspace(0.8, 0.95, 1501)
    power = -volts * ionic().steady.current(volts)
    assert open_circuit_v(ionic().steady) == pytest.approx(1.023, abs=1e-3)
    assert (volts[power.argmax()], power.max()) == pytest.approx((0.872, 2.608e-3), rel=1e-3)


@pytest.mark.parametrize(("rate_v_s", "reverse", "forward"), [(10, 1.03, 1.03), (0.1, 1.03, 0.99), (0.01, 1.03, 0.89)])
def test_hysteresis_depends_on_the_scan_rate(rate_v_s, reverse, forward):
    cell, down = ionic(), np.linspace(1.1, 0, 111)
    falling, ion_v = cell.sweep(open_circuit_v(cell.steady), down, 0.01 / rate_v_s)
    rising, _ = cell.sweep(ion_v, down[::-1], 0.01 / rate_v_s)
    peaks = max(-down * falling) / 2.608e-3, max(-down[::-1] * rising) / 2.608e-3
    assert peaks == pytest.approx((reverse, forward), abs=0.007)


@pytest.mark.parametrize(("ion_ohm", "time_s"), [(8925.0, 48.5), (100.0, 10.0)])
@pytest.mark.parametrize("volts", [0.5, 0.872, 1.015])
def test_a_step_settles_as_the_differential_equation_says(ion_ohm, time_s, volts):
    def delivered(u):
        def balance(i):
            x = volts + 13.4 * i
            diode = 2.31e-16 * np.exp(-u / 4.2 / 0.02578) * np.expm1(x / 0.02578)
            return 3.2e-3 - diode - x / 1e4 - (x - u) / ion_ohm - i

        return brentq(balance, -0.05, 0.05, xtol=1e-14)

    cell, times = ionic(ion_ohm, time_s), np.array([0.1, 1, 4]) * time_s
    solved = solve_ivp(
        lambda t, u: (volts + 13.4 * delivered(u[0]) - u) / time_s, (0, times[-1]), [1.023], t_eval=times, rtol=1e-8
    )
    ours = [-cell.frozen(cell.relaxed_v(1.023, volts, t)).current(np.array([volts]))[0] for t in times]
    assert ours == pytest.approx([delivered(u) for u in solved.y[0]], abs=3.2e-3 * 0.002)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("t80_h", [20, 2000])
def test_the_curve_itself_passes_the_level_at_the_listed_t80(tmp_path, seed, t80_h):
    lab = Lab(tmp_path, "101", seed=seed, t80=[f"{t80_h}h"], **QUIET)
    steady, swept = lab.steady_power("101"), lab.swept_power("101")
    assert min(lab.at(t80_h * share).steady_power("101") for share in np.linspace(0.02, 0.98, 25)) > 0.8 * steady
    assert lab.at(t80_h).steady_power("101") / steady == pytest.approx(0.8, abs=2e-4)
    assert lab.swept_power("101") / swept == pytest.approx(0.8, abs=0.004)
    truth = lab.world.truth("101")
    assert (truth.t80_h, truth.exposure_h, truth.share) == pytest.approx((t80_h, t80_h, 0.8), rel=1e-4)


def test_each_group_has_its_early_change_and_its_life(tmp_path):
    groups = [{"channels": "101:139", "group": "A"}, {"channels": "201:299", "group": "B"}]
    keys = {"early_change": {"A": -0.1, "B": 0.25}, "group_life": {"B": 2.0}, "soak": 0.0}
    world = Lab(tmp_path, groups, params={"scale": 1e5, "shape": 30.0}, **keys, **QUIET).at(400).world
    for slot, share, life_h in (("1", 0.9, 1e5), ("2", 1.25, 2e5)):
        truths = [world.truth(channel) for channel in world.cells if channel[0] == slot]
        assert np.mean([truth.share for truth in truths]) == pytest.approx(share, abs=0.02)
        assert np.median([truth.t80_h for truth in truths]) == pytest.approx(life_h, rel=0.04)


def test_wander_has_its_size_from_time_zero_and_carries_over_in_part(tmp_path):
    lab = Lab(tmp_path, ["101:139", "201:240"], **QUIET | {"wander": 0.02})
    calm = Lab(tmp_path / "calm", ["101:139", "201:240"], **QUIET)
    strays = np.array(
        [
            [lab.at(hours).steady_power(name) / calm.at(hours).steady_power(name) - 1 for name in lab.world.cells]
            for hours in range(0, 300, 12)
        ]
    )
    assert strays.std() == pytest.approx(0.02, rel=0.12) and strays[0].std() == pytest.approx(0.02, rel=0.25)
    assert abs(strays.mean()) < 0.003
    assert 0.25 < np.corrcoef(strays[1:].ravel(), strays[:-1].ravel())[0, 1] < 0.6
    assert lab.world.truth("101") == calm.world.truth("101")


def test_a_cell_recovers_in_the_dark_and_loses_it_again(tmp_path):
    faults = [{"kind": "lamp_out", "at": "500h", "for": "48h"}]
    lab = Lab(tmp_path, "101", t80=["500h"], early_change=-0.1, faults=faults, **QUIET)
    assert 0.84 < lab.at(548).world.truth("101").share < 0.87
    assert lab.at(572).world.truth("101").share < 0.8


def test_sudden_death_comes_at_the_true_t80(tmp_path):
    lab = Lab(tmp_path, t80=["300h"] * 6, early_change=0.0, **QUIET | {"sudden_death": 1.0})
    fresh = {name: lab.steady_power(name) for name in lab.world.cells}
    assert all(lab.at(299).steady_power(name) > 0.9 * power for name, power in fresh.items())
    assert all(lab.at(301).steady_power(name) < 0.4 * power for name, power in fresh.items())


def test_the_lamp_fades_and_the_photodiode_yellows(tmp_path):
    lab = Lab(tmp_path, noise=0.0).at(1000)
    assert lab.world.suns() == pytest.approx(0.97)
    assert -lab.sweep("140", np.zeros(1))[0] == pytest.approx(1e-3 * 0.97 * 0.99)


def test_the_stage_lags_and_sits_off_its_setpoint(tmp_path):
    heated = {"instruments": {"heater": HEATER}, "stress": {"temperature_c": 65}}
    lab = Lab(tmp_path, more=heated, stage_offset_k=-3.0)
    lab.world.target_c = 65.0
    assert lab.at(1 / 6).world.celsius == pytest.approx(62 - 37 / np.e)
    assert lab.at(5).world.celsius == pytest.approx(62, abs=0.01)


def test_readings_do_not_depend_on_what_was_measured_before(tmp_path):
    busy, resumed = Lab(tmp_path / "a"), Lab(tmp_path / "b")
    for hours in (0, 12, 24, 35.998):
        busy.at(hours).swept_power("101")
    assert busy.at(36).sweep("101") == pytest.approx(resumed.at(36).sweep("101"), rel=1e-9)


@pytest.mark.parametrize("lab", ["ideal", "realistic"])
@pytest.mark.parametrize("channel", ["101", None])
def test_a_bad_contact_is_a_resistor_in_series(tmp_path, lab, channel):
    fault = {"kind": "bad_contact", "ohm": 100, "at": "0h"} | ({"channel": channel} if channel else {})
    sound, bad = (Lab(tmp_path, lab=lab, noise=0.0, faults=faults) for faults in ([], [fault]))
    current = sound.sweep("101", seconds=0)
    assert bad.sweep("101", VOLTS + 100 * current, seconds=0) == pytest.approx(current, abs=1e-8)
    assert np.array_equal(bad.sweep("102"), sound.sweep("102")) == bool(channel)


@pytest.mark.parametrize("lab", ["ideal", "realistic"])
def test_an_open_shared_lead_cuts_off_every_channel_for_its_time(tmp_path, lab):
    rig = Lab(tmp_path, lab=lab, noise=0.0, faults=[{"kind": "open_contact", "at": "1h", "for": "2h"}])
    assert all(abs(rig.at(2).sweep(channel)).max() < 1e-9 for channel in ("101", "106", "140"))
    assert rig.at(4).sweep("101")[0] < -1e-3


@pytest.mark.parametrize("lab", ["ideal", "realistic"])
def test_a_cell_that_joins_later_starts_fresh_and_changes_no_other(tmp_path, lab):
    alone, joined = (Lab(tmp_path / name, "103:106", lab) for name in "ab")
    larger = campaign(tmp_path / "c", devices={"channels": "101:106"}, simulation={"lab": lab})
    put_on_rig(joined.world, larger, ["103", "104", "105", "106"], late=["101", "102"])
    put_on_rig(joined.at(50).world, larger, ["101", "102"], late=["101", "102"])
    assert np.array_equal(alone.at(50).at(70).sweep("104"), joined.at(70).sweep("104"))
    assert joined.world.truth("101").exposure_h == pytest.approx(20)


def test_a_load_slows_aging_and_an_inverted_cell_is_held_at_minus_volts(tmp_path):
    lab = Lab(tmp_path, load_life=4.0, **QUIET)
    lab.world.inverted = frozenset({"103"})
    for channel, volts in (("101", 0.85), ("102", 0.0), ("103", -0.85)):
        lab.world.hold(volts, channel=channel)
    exposures = [lab.at(100).world.truth(channel).exposure_h for channel in ("101", "102", "103", "104")]
    assert exposures == pytest.approx([25, 62.5, 25, 100])
    assert not lab.world.violations
    lab.sweep("101")
    assert "two source meters" in lab.world.violations[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"wander": 0.01}, 'wander needs lab = "realistic"'),
        ({"lab": "realistic", "early_change": "big"}, "early_change: must be a share"),
        ({"lab": "realistic", "early_change": {"C": 0.1}}, "no cell is in the group 'C'"),
        ({"faults": [{"kind": "bad_contact", "at": "1h"}]}, "needs its resistance"),
        ({"faults": [{"kind": "short", "at": "1h", "ohm": 5}]}, "for bad_contact alone"),
    ],
)
def test_keys_that_cannot_act_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        cells_of(campaign(tmp_path, simulation=keys))
