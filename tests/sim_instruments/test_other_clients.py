"""The simulators, as clients that we did not write see them."""

from contextlib import closing

import numpy as np
import pytest
from pymeasure.instruments import aimtti, keithley, siglenttechnologies
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from qcodes.instrument_drivers import Keithley as qcodes

from drivers.errors import InstrumentError
from drivers.modbus import ModbusClimate
from sim_instruments import keithley2410, keithley2450, keithley2600, modbus, other_supplies, relay_boards
from sim_instruments.faults import Fault
from sim_instruments.output import LEAD_OHM
from tests.instruments import lit_world, needs_pty, plain_visa, served

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
VOLTS = np.linspace(0, 1.1, 6)
LINE = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


def true_currents(world):
    return pytest.approx(world.measure(VOLTS, 0, LEAD_OHM)[0](VOLTS), rel=1e-4)


def stepped(set_voltage, get_current):
    return [[set_voltage(float(volts)), get_current()][1] for volts in VOLTS]


def test_qcodes_steps_a_2400():
    device = keithley2410.Keithley2410(lit_world(), "2400")
    with served(device) as (link, _), closing(qcodes.Keithley2400("smu", link.resource, visalib="@py")) as smu:
        smu.mode("VOLT"), smu.rangev(2), smu.compliancei(0.02), smu.output(True)
        assert stepped(smu.volt, smu.curr) == true_currents(device.world) and not device.errors


def test_qcodes_sweeps_a_2450_and_by_default_the_limit_ends_the_sweep():
    device = keithley2450.Keithley2450(lit_world())
    with served(device) as (link, _), closing(qcodes.Keithley2450("smu", link.resource, visalib="@py")) as smu:
        smu.source_function("voltage"), smu.sense_function("current"), smu.source.range(2), smu.source.limit(0.02)
        smu.source.sweep_setup(0, 1.1, 6)
        assert smu.sense.sweep() == true_currents(device.world)
        smu.source.limit(1e-3)
        smu.source.sweep_start()
        assert smu.buffer("defbuffer1").number_of_readings() == 1 and smu.source.limit_tripped() is False
    assert not device.errors


def test_pymeasure_steps_a_2450():
    device = keithley2450.Keithley2450(lit_world())
    with served(device) as (link, _):
        smu = keithley.Keithley2450(link.resource, **LINE)
        smu.source_mode, smu.source_voltage_range, smu.compliance_current = "voltage", 2, 0.02
        smu.enable_source()
        currents = stepped(lambda volts: setattr(smu, "source_voltage", volts), lambda: smu.current)
        assert smu.check_errors() == []
        smu.adapter.close()
    assert currents == true_currents(device.world)


def test_qcodes_steps_a_2602_and_sees_its_limit():
    device = keithley2600.Keithley2600(lit_world())
    with served(device) as (link, _), closing(qcodes.Keithley2602B("smu", link.resource, visalib="@py")) as smu:
        a = smu.smua
        assert a.limiti() == 1.0
        a.mode("voltage"), a.sourcerange_v(6), a.limiti(0.02), a.output("on")
        assert stepped(a.volt, a.curr) == true_currents(device.world)
        a.limiti(1e-3), a.volt(0)
        assert a.curr() == -1e-3 and "current compliance" in a.curr.measurement_status.lower()
    assert not device.errors


def test_pymeasure_steps_the_second_channel_of_a_2636():
    device = keithley2600.Keithley2600(lit_world(), "2636B", {"b": None})
    with served(device) as (link, _):
        smu = keithley.Keithley2600(link.resource, **LINE)
        b = smu.ChB
        b.source_mode, b.source_voltage_range, b.compliance_current, b.source_output = "voltage", 2, 0.02, "ON"
        currents = stepped(lambda volts: setattr(b, "source_voltage", volts), lambda: b.current)
        assert smu.next_error[0] == 0
        smu.adapter.close()
    assert currents == true_currents(device.world)


def test_a_2450_moves_its_limit_with_the_range_and_keeps_an_off_state_for_each_function():
    with plain_visa(keithley2450.Keithley2450(lit_world())) as smu:
        assert float(smu.query(":SOUR:VOLT:ILIM 0.02;:SENS:CURR:RANG 1;:SOUR:VOLT:ILIM?")) == 0.106
        assert smu.query(":OUTP:CURR:SMOD HIMP;:OUTP:VOLT:SMOD?;:SYST:ERR?") == 'NORM;0,"No error;0,0,0"'


def test_a_2600_sweeps_as_its_maker_scripts_it_and_a_mistake_only_queues_an_error():
    device = keithley2600.Keithley2600(lit_world())
    trigger = (
        "source.listv({0, 0.22, 0.44, 0.66, 0.88, 1.1})",
        "source.limiti = 0.02",
        "source.action = smua.ENABLE",
        "measure.action = smua.ENABLE",
        "measure.iv(smua.nvbuffer1, smua.nvbuffer2)",
        "endpulse.action = smua.SOURCE_HOLD",
        "count = 6",
    )
    with plain_visa(device) as smu:
        smu.write(" ".join(f"smua.trigger.{each}" for each in trigger))
        smu.write("smua.source.output = smua.OUTPUT_ON smua.trigger.initiate() waitcomplete()")
        assert smu.query_ascii_values("printbuffer(1, 6, smua.nvbuffer1.readings)") == true_currents(device.world)
        smu.write("smua.nonsense = 1 smua.source.output = 0")
        assert smu.query("print(errorqueue.count, smua.source.output)") == "1.00000e+00\t1.00000e+00"


@pytest.mark.parametrize("make", ["siglent", "tti"])
def test_pymeasure_lights_the_lamp_on_other_supplies(make):
    device = (other_supplies.SiglentSupply if make == "siglent" else other_supplies.TtiSupply)(lit_world(), 0.7)
    with served(device) as (link, _):
        supply = (siglenttechnologies.SPD1305X if make == "siglent" else aimtti.PL303P)(link.resource, **LINE)
        output = supply.ch_1
        output.current_limit, output.voltage_setpoint = 0.35, 24
        output.enable_output() if make == "siglent" else setattr(output, "output_enabled", True)
        assert (output.current, output.current_limit, output.voltage_setpoint) == (0.35, 0.35, 24)
        supply.adapter.close()
    assert device.world.suns() == pytest.approx(0.5)


@needs_pty
def test_pymodbus_switches_the_board_over_a_serial_line(tmp_path):
    world = lit_world()
    line = modbus.ModbusLine(world, {1: relay_boards.ModbusRelays(world, 16)})
    with served(line, resource=f"ASRL{tmp_path}/bus::INSTR"), ModbusSerialClient(f"{tmp_path}/bus") as client:
        client.write_coil(10, True)
        assert world.connected == {"11"} and np.flatnonzero(client.read_coils(0, count=16).bits).tolist() == [10]
        client.write_coils(0, [False, True] + [False] * 14)
        assert world.connected == {"2"} and client.read_coils(0, count=32).exception_code == 2


def test_the_board_of_32_answers_as_a_real_one_was_reported_to():
    world = lit_world()
    line = modbus.ModbusLine(world, {1: relay_boards.ModbusRelays(world, 32)})
    line.units[1].relays.set(1 << 11)
    reply = line.handle(bytes.fromhex("01 01 00 00 00 20 3D D2").decode("latin-1"))
    assert reply.encode("latin-1") == bytes.fromhex("01 01 04 00 00 08 00 FC 11")


@pytest.mark.parametrize(
    ("probe", "frame"), [("vaisala", "F0 03 00 00 00 04 51 28"), ("xy-md02", "01 04 00 01 00 02 20 0B")]
)
def test_pymodbus_and_our_driver_read_the_same_climate(probe, frame):
    fault = Fault("climate_fault", 1)
    world, address = lit_world([fault]), int(frame[:2], 16)
    world.climate = lambda: (30.56, -4.5)
    with served(modbus.ModbusLine(world, {address: modbus.HumidityProbe(world, probe)})) as (link, heard):
        with ModbusTcpClient("127.0.0.1", port=int(link.resource.split("::")[2]), framer=FramerType.RTU) as client:
            if probe == "vaisala":
                words = client.read_holding_registers(0, count=4, device_id=address).registers
                assert words[:2] == [0x7AE1, 0x41F4]  # the guide's own example
                theirs = client.convert_from_registers(words, client.DATATYPE.FLOAT32, word_order="little")
            else:
                words = client.read_input_registers(1, count=2).registers
                theirs = [tenths / 10 for tenths in client.convert_from_registers(words, client.DATATYPE.INT16)[::-1]]
        (ours := ModbusClimate(link, probe)).connect()
        assert list(ours.read()) == theirs == pytest.approx([30.56, -4.5], abs=0.05)
        fault.at_s = 0
        with pytest.raises(InstrumentError, match="no reading"):
            ours.read()
    assert {message.encode("latin-1") for message in heard} == {bytes.fromhex(frame)}
