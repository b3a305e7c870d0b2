"""The contract of the role, over every switch."""

from contextlib import contextmanager

import pytest

from drivers import InstrumentError, Link
from drivers.errors import WrongInstrument
from drivers.relay_boards import ModbusRelays, Numato
from drivers.switches import Keithley2700, Keithley7001
from sim_instruments import modbus, relay_boards, switches
from sim_instruments.faults import Fault
from tests.instruments import lit_world, needs_pty, served


def modbus_board(world, size, four_wire=False):
    return modbus.ModbusLine(world, {1: relay_boards.ModbusRelays(world, size, four_wire)})


# The driver, its simulator, their one option, the first channel, and how many there are with two wires.
SWITCHES = {
    "2700": (Keithley2700, switches.Keithley2700, ["7700"], 101, 20),
    "7001": (Keithley7001, switches.Keithley7001, ["7011"], 101, 40),
    **{f"modbus{size}": (ModbusRelays, modbus_board, size, 1, size) for size in (8, 16, 32)},
    **{f"numato{size}": (Numato, relay_boards.Numato, size, 1, size) for size in (4, 16, 32, 64)},
}
every_switch = pytest.mark.parametrize("model", SWITCHES)
every_protocol = pytest.mark.parametrize("model", ["2700", "7001", "modbus32", "numato16"])


@contextmanager
def bench(model, four_wire=False, faults=(), **where):
    driver, simulator, option, first, count = SWITCHES[model]
    device = simulator(lit_world(faults), option, four_wire)
    with served(device, "switch", **where) as (link, _):
        (switch := driver(link, four_wire, option)).connect()
        yield switch, device, [str(first + number) for number in range(count // (1 + four_wire))]


@every_switch
@pytest.mark.parametrize("four_wire", [False, True])
def test_each_channel_is_connected_alone_and_never_two_at_once(model, four_wire):
    with bench(model, four_wire) as (switch, device, channels):
        world, handle, most = device.world, device.handle, []
        device.handle = lambda message: [handle(message), most.append(len(world.connected))][0]
        for channel in channels:
            switch.select(channel)
            assert world.connected == {channel} and world.sensed == four_wire
        switch.open_all()
        assert not world.connected and max(most) == 1
        for outside in (str(int(channels[-1]) + 1), "0", "x"):
            with pytest.raises(ValueError, match=outside):
                switch.relays(outside)


@every_protocol
def test_a_relay_that_someone_else_closed_is_found_and_then_opened(model):
    with bench(model) as (switch, device, channels):
        driver, _, option, _, _ = SWITCHES[model]
        switch.open_all()
        driver(switch.link, False, option).select(channels[11])
        with pytest.raises(InstrumentError, match="closed relays"):
            switch.select(channels[0])
        switch.select(channels[0])
    assert device.world.connected == {channels[0]}


@every_protocol
@pytest.mark.parametrize("kind", ["timeout", "late_reply", "garbled_reply", "disconnect", "power_cycle"])
def test_a_fault_is_an_error_and_reconnecting_mends_it(model, kind):
    fault = Fault(kind, 1, target="switch")
    with bench(model, faults=[fault]) as (switch, device, channels):
        fault.at_s = 0
        with pytest.raises(InstrumentError):
            switch.select(channels[1])
        switch.connect()
        switch.select(channels[2])
    assert device.world.connected == {channels[2]}


@needs_pty
@every_protocol
def test_it_works_over_a_serial_line_whose_frames_hold_control_bytes(model, tmp_path):
    with bench(model, resource=f"ASRL{tmp_path}/switch::INSTR") as (switch, device, channels):
        for relay in (0x03, 0x0A, 0x0D):
            switch.select(channels[relay])
            assert device.world.connected == {channels[relay]}


def test_the_modbus_frames_are_the_published_ones():
    with served(modbus_board(lit_world(), 8)) as (link, heard):
        (switch := ModbusRelays(link, relays=8)).connect()
        switch.select("1")
    assert {message.encode("latin-1").hex(" ").upper() for message in heard} == {
        "01 01 00 00 00 08 3D CC",
        "01 05 00 FF 00 00 FD FA",
        "01 0F 00 00 00 08 01 00 FE 95",
        "01 05 00 00 FF 00 8C 3A",
    }


def test_once_the_byte_order_is_known_the_mirrored_relay_does_not_pass():
    with bench("modbus32") as (switch, device, _):
        switch.select("1")
        device.units[1].reverses = False
        with pytest.raises(InstrumentError, match=r"\[20\], not \[12\]"):
            switch.select("12")


@pytest.mark.parametrize(("driver", "simulator"), [(ModbusRelays, modbus_board), (Numato, relay_boards.Numato)])
def test_a_smaller_board_than_the_file_says_is_refused(driver, simulator):
    with served(simulator(lit_world(), 8)) as (link, _), pytest.raises(WrongInstrument, match="relays"):
        driver(link, relays=16).connect()


def test_four_wires_on_a_7708_need_the_relay_named():
    assert "pole_relay" in Keithley2700(Link(""), True, ["7708"]).setup_warnings()[0]
    named = Keithley2700(Link(""), True, ["7708"], pole_relay=41)
    assert named.relays("101") == {"101", "121", "141"} and not named.setup_warnings()
    with pytest.raises(ValueError, match="pole_relay"):
        Keithley2700(Link(""), True, ["7708"], pole_relay=7)
