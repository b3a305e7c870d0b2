import sys
from dataclasses import replace

import pytest

from analysis import iv_metrics
from drivers import InstrumentError, Keithley2410, Link, SweepSettings
from drivers.errors import WrongInstrument
from sim_instruments import keithley2410 as simulated
from sim_instruments.cell import FRESH_PCE_PERCENT
from sim_instruments.faults import Fault
from sim_instruments.lamps import Supply
from tests.instruments import lit_world, served

SETTINGS = SweepSettings(-0.1, 1.25, 40, 1, 0.02)


def connected(link, **changes):
    smu = Keithley2410(link, replace(SETTINGS, **changes))
    smu.connect()
    return smu


def test_a_sweep_gives_the_cells_true_efficiency_and_leaves_the_output_off():
    world = lit_world()
    with served(simulated.Keithley2410(world)) as (link, heard):
        smu = connected(link, four_wire=True)
        forward, reverse = smu.sweep(), smu.sweep(reverse=True)
    assert iv_metrics(forward.voltage_v, forward.current_a, 0.16).pce_percent == pytest.approx(FRESH_PCE_PERCENT, 2e-3)
    assert reverse.voltage_v == pytest.approx(forward.voltage_v[::-1])
    assert not world.powered and not world.violations
    assert not any(word in message for message in heard for word in (":MEAS", ":CONF", "OUTP ON"))
    assert ":SENS:CURR:PROT?" in heard[-2] and heard[-1] == ":READ?"


def test_it_starts_from_any_state_and_nothing_leaks_between_runs():
    device = simulated.Keithley2410(lit_world())
    device.handle(":FORM:ELEM CURR;:TRIG:COUN 7;:SOUR:VOLT:MODE LIST;:OUTP ON;:NONSENSE")
    with served(device) as (link, _):
        smu = connected(link)
        first = smu.sweep()
        held = smu.hold(0.9, 30)
        assert smu.short_circuit_a() == pytest.approx(0.16 * 0.02, rel=0.01)
        second = smu.sweep()
    assert held.time_s[-1] == pytest.approx(30, rel=0.05)
    assert (second.current_a == first.current_a).all() and second.time_s[-1] == pytest.approx(
        first.time_s[-1], abs=0.01
    )


def test_a_changed_limit_is_found_before_the_output_goes_on():
    device = simulated.Keithley2410(lit_world())
    with served(device) as (link, heard):
        smu = connected(link)
        device.handle(":SENS:CURR:PROT 1")
        with pytest.raises(InstrumentError, match="CURR:PROT"):
            smu.sweep()
    assert ":READ?" not in heard


def test_a_short_is_flagged_by_the_status_word():
    with served(simulated.Keithley2410(lit_world([Fault("short", 0, target="101")]))) as (link, _):
        trace = connected(link).sweep()
    assert trace.clipped.sum() > 30 and abs(trace.current_a).max() <= 0.0211


@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply", "disconnect", "power_cycle"])
def test_a_fault_is_an_error_and_reconnecting_mends_it(kind):
    fault = Fault(kind, 1, target="smu")
    with served(simulated.Keithley2410(lit_world([fault]))) as (link, _):
        smu = connected(link)
        expected = smu.sweep(reverse=True)
        fault.at_s = 0
        with pytest.raises(InstrumentError):
            smu.sweep()
        smu.connect()
        assert smu.sweep(reverse=True).voltage_v == pytest.approx(expected.voltage_v)


def test_the_timeout_grows_with_points_nplc_and_baud():
    """101 points at NPLC 1 are 8.5 s of silence, by the manual's timing."""
    settings = replace(SETTINGS, points=101)
    assert Keithley2410(Link("GPIB0::24::INSTR"), settings).sweep_seconds() == pytest.approx(8.5, abs=0.15)
    assert Keithley2410(Link("ASRL3::INSTR"), settings).sweep_seconds() == pytest.approx(8.5 + 101 * 56 / 960, abs=0.15)
    assert Keithley2410(Link("GPIB0::24::INSTR"), replace(settings, nplc=10)).sweep_seconds() > 80


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_it_works_over_a_serial_line(tmp_path):
    with served(simulated.Keithley2410(lit_world()), resource=f"ASRL{tmp_path}/smu::INSTR") as (link, _):
        assert connected(link).sweep().voltage_v.size == 40


def test_another_instrument_is_asked_nothing_but_its_name():
    with served(Supply(lit_world(), 0.7)) as (link, heard):
        link._patience = lambda timeout_s: 0.3
        with pytest.raises(WrongInstrument, match="SUPPLY"):
            connected(link)
    assert heard == ["*IDN?"]


@pytest.mark.parametrize("change", [{"stop_v": 100}, {"points": 3000}, {"nplc": 20}, {"compliance_a": 2}])
def test_impossible_settings_are_refused(change):
    with pytest.raises(ValueError, match="must lie between"):
        Keithley2410(Link(""), replace(SETTINGS, **change))
