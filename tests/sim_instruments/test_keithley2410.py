"""The simulator against the manual's facts and other people's clients."""

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v
from pymeasure.instruments.keithley import Keithley2400

import drivers
from sim_instruments.cell import Diode
from sim_instruments.keithley2410 import Keithley2410
from tests.instruments import lit_world, plain_visa, served


@pytest.fixture
def smu():
    with plain_visa(Keithley2410(lit_world())) as session:
        yield session


def error_after(smu, *commands):
    for command in commands:
        smu.write(command)
    return int(smu.query(":SYST:ERR?").split(",")[0])


def test_the_cell_is_pvlibs_single_diode():
    diode, v = Diode(), np.linspace(-0.2, 1.2, 50)
    expected = i_from_v(v, diode.photo_a, diode.saturation_a, diode.series_ohm, diode.shunt_ohm, diode.thermal_v)
    assert -diode.current(v) == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_and_our_driver_see_the_same_curve():
    with served(Keithley2410(lit_world())) as (link, _):
        ours = drivers.Keithley2410(link, drivers.SweepSettings(-0.1, 1.15, 11, 1, 0.02))
        ours.connect()
        trace = ours.sweep()
        ours.close()
        theirs = Keithley2400(link.resource, visa_library="@py", read_termination="\n", write_termination="\n")
        theirs.reset()
        theirs.source_mode, theirs.source_voltage_range, theirs.compliance_current = "voltage", 2, 0.02
        theirs.source_enabled, currents = True, []
        for volts in trace.voltage_v:
            theirs.source_voltage = volts
            currents.append(theirs.measure_all()["current"])
        assert theirs.check_errors() == []
        theirs.adapter.close()
    assert currents == pytest.approx(trace.current_a, rel=1e-4, abs=1e-8)
    assert currents[0] == pytest.approx(-0.16 * 0.020, rel=0.02)


def test_a_list_sweep_as_the_manufacturer_scripts_it(smu):
    setup = "*RST", "SOUR:FUNC VOLT", "SOUR:VOLT:MODE LIST", "SOUR:LIST:VOLT 7, 1, 3, 8, 2", "SOUR:DEL 0.1"
    assert error_after(smu, *setup, "SENS:FUNC 'CURR:DC'", "TRIG:COUN 5", "OUTP ON") == 0
    fields = np.array(smu.query("READ?").split(","), dtype=float).reshape(5, 5)
    assert fields[:, 0].tolist() == [7, 1, 3, 8, 2]
    assert fields[:, 2].tolist() == [9.91e37] * 5
    assert np.abs(fields[:, 1]).max() == pytest.approx(105e-6)


def test_measure_resets_the_compliance_and_switches_on(smu):
    smu.write(":SENS:CURR:PROT 0.02")
    smu.query(":MEAS:CURR?")
    assert smu.query(":SENS:CURR:PROT?;:OUTP?") == "1.050000E-04;1"


@pytest.mark.parametrize(
    ("commands", "code"),
    [
        ([":READ?"], 803),
        ([":SENS:VOLT:RANG 2"], 823),
        ([":SENS:CURR:RANG 0.1"], 824),
        ([":SOUR:SWE:POIN 2501"], -222),
        ([":SOURC:VOLT 1"], -113),
        ([":SOUR:VOLT"], -109),
    ],
)
def test_mistakes_only_queue_an_error(smu, commands, code):
    assert error_after(smu, *commands) == code
    assert error_after(smu) == 0


def test_a_bad_command_drops_the_rest_of_its_line(smu):
    assert error_after(smu, ":OUTP ON;:NONSENSE;:OUTP OFF") == -113
    assert smu.query(":OUTP?") == "1"


def test_a_refused_limit_leaves_the_old_one(smu):
    assert error_after(smu, ":SENS:CURR:PROT 0.02", ":SENS:CURR:PROT 1e-12") == -222
    assert float(smu.query(":SENS:CURR:PROT?")) == 0.02


def test_the_over_voltage_limit_stops_at_20_v_and_the_off_state_is_guard(smu):
    smu.write(":SOUR:VOLT:PROT 2")
    assert float(smu.query(":SOUR:VOLT:PROT?")) == 20
    assert smu.query(":OUTP:SMOD?") == "GUAR"


def test_the_world_records_abuse():
    world = lit_world()
    with plain_visa(Keithley2410(world)) as smu:
        smu.query(":SENS:CURR:PROT 1;:SOUR:VOLT 5;:OUTP ON;:READ?")
    assert world.violations
