from dataclasses import replace

import pytest

from drivers import Keithley2410, Link, SweepSettings
from drivers.errors import WrongInstrument
from sim_instruments import keithley2410 as simulated
from sim_instruments.lamps import Supply
from tests.instruments import lit_world, served

SETTINGS = SweepSettings(-0.1, 1.25, 40, 1, 0.02)


def connected(link, **changes):
    smu = Keithley2410(link, replace(SETTINGS, **changes))
    smu.connect()
    return smu


def test_it_never_sends_the_commands_that_reset_the_compliance():
    with served(simulated.Keithley2410(lit_world())) as (link, heard):
        smu = connected(link)
        smu.sweep()
        smu.short_circuit_a()
        smu.apply(0.8)
        smu.read()
    assert not any(word in message for message in heard for word in (":MEAS", ":CONF"))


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


def test_the_timeout_grows_with_points_nplc_and_baud():
    """101 points at NPLC 1 are 8.5 s of silence, by the manual's timing."""
    settings = replace(SETTINGS, points=101)
    assert Keithley2410(Link("GPIB0::24::INSTR"), settings).sweep_seconds() == pytest.approx(8.5, abs=0.15)
    assert Keithley2410(Link("ASRL3::INSTR"), settings).sweep_seconds() == pytest.approx(8.5 + 101 * 56 / 960, abs=0.15)
    assert Keithley2410(Link("GPIB0::24::INSTR"), replace(settings, nplc=10)).sweep_seconds() > 80


def test_another_instrument_is_asked_nothing_but_its_name():
    with served(Supply(lit_world(), 0.7)) as (link, heard):
        link._patience = lambda timeout_s: 0.3
        with pytest.raises(WrongInstrument, match="SUPPLY"):
            connected(link)
    assert heard == ["*IDN?"]
