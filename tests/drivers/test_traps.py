"""What the manuals and other people's reports say that real instruments do, against drivers that must bear it."""

import socket
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import pyvisa

from drivers import InstrumentError, Keithley2410, Lamp, Link, SweepSettings
from drivers.errors import WrongInstrument
from drivers.keithley2450 import Keithley2450
from drivers.keithley2600 import Keithley2600
from drivers.lakeshore import LakeShore
from drivers.lamps import Ossila, ScpiSupply
from drivers.registry import driver_for
from drivers.relay_boards import ModbusRelays
from drivers.switches import Keithley2700
from sim_instruments import (
    keithley2410,
    keithley2450,
    keithley2600,
    lakeshore,
    lamps,
    modbus,
    other_supplies,
    relay_boards,
    switches,
)
from sim_instruments.faults import Fault
from tests.instruments import lit_world, needs_pty, served


def test_the_timeout_is_never_set_while_bytes_are_being_sent():
    class Adapter:
        """Like some USB adapters on Windows, it spoils what it is sending when its port is reconfigured."""

        sending = spoilt = False
        timeout = property(fset=lambda self, _: setattr(self, "spoilt", self.spoilt or self.sending))

        def write_raw(self, data):
            self.sending = True

        def read_raw(self):
            self.sending = False
            return b"1\n"

    link = Link("ASRL3::INSTR")
    link._session, link._end_is_known = Adapter(), True
    assert [link.query("A?"), link.query("B?", busy_s=8)] == ["1", "1"]
    assert not link._session.spoilt


def test_a_supply_that_forgets_its_selection_never_drives_the_wrong_output():
    device = lamps.Supply(lit_world(), 0.7, wired=2)
    with served(device) as (link, _):
        (lamp := ScpiSupply(link, 0.7, output=2)).connect()
        lamp.set_light(1.0)
        device.power_on()
        lamp.set_light(1.0)
    assert device.world.suns() == pytest.approx(1.0) and not device.world.violations


def test_an_ossila_that_comes_back_at_one_sun_is_noticed():
    device = lamps.Ossila(lit_world())
    with served(device) as (link, _):
        (lamp := Ossila(link)).connect()
        lamp.set_light(0.3)
        device.power_on()
        assert device.world.suns() == 1.0 and lamp.is_on() is False


def test_an_open_heater_stays_a_fault_although_asking_clears_it():
    fault = Fault("heater_open", 1)
    with served(lakeshore.LakeShore(lit_world([fault]))) as (link, _):
        (heater := LakeShore(link)).connect()
        heater.set_temperature(85, 95)
        fault.at_s = 0
        for _ in range(3):
            with pytest.raises(InstrumentError, match="heater is open"):
                heater.read()
            heater.connect()
        fault.at_s = 1
        heater.forget_fault()
        heater.set_temperature(85, 95)
        assert heater.read()[1]


@pytest.mark.parametrize("meddling", ["SETP 1,40", "TLIMIT A,0", "OUTMODE 1,1,2,0", "RANGE 1,1"])
def test_a_heater_that_lost_a_setting_does_not_count_as_regulating(meddling):
    device = lakeshore.LakeShore(lit_world())
    with served(device) as (link, _):
        (heater := LakeShore(link)).connect()
        heater.set_temperature(85, 95)
        device.handle(meddling)
        assert heater.read()[1] is False


@needs_pty
def test_an_e364x_works_on_its_serial_port(tmp_path):
    device = lamps.E36xxSupply(lit_world(), 0.7)
    with served(device, resource=f"ASRL{tmp_path}/lamp::INSTR") as (link, _):
        (lamp := driver_for("e36xx-supply", Lamp)(link, 0.7, 24.0)).connect()
        lamp.set_light(0.5)
    assert device.world.suns() == pytest.approx(0.5)


def test_a_lake_shore_gets_its_quiet_while_connecting_too():
    device = lakeshore.LakeShore(lit_world())
    with served(device, real_pauses=True) as (link, _):
        (heater := LakeShore(link)).connect()
        heater.connect()
        heater.read()
    assert device.hurried == 0


@pytest.mark.parametrize("nplc", [1, 0.1])
def test_the_first_point_waits_for_the_output_relay(nplc):
    with served(keithley2410.Keithley2410(lit_world())) as (link, _):
        (smu := Keithley2410(link, SweepSettings(0.0, 1.25, 40, nplc, 0.02))).connect()
        assert [-smu.sweep().current_a[0], smu.short_circuit_a()] == pytest.approx([0.16 * 0.02] * 2, rel=0.01)


def test_a_2700_that_is_measuring_without_end_still_switches():
    device = switches.Keithley2700(lit_world(), ["7702"], False)
    with served(device) as (link, _):
        link._patience = lambda seconds: 1.0
        (switch := Keithley2700(link)).connect()
        device.power_on()
        switch.select("102")
    assert device.world.connected == {"102"}


def test_a_cheap_supply_gets_single_queries_and_a_pause_after_switching_on():
    device = lamps.Supply(lit_world(), 0.7)
    device.cheap = True
    with served(device, real_pauses=True) as (link, _):
        link._patience = lambda seconds: 1.0
        (lamp := ScpiSupply(link, 0.7, 24.0)).connect()
        lamp.set_light(1.0)
        assert lamp.is_on()


SWEEP = SweepSettings(0.0, 1.25, 40, 1, 0.02)
METERS_ON_LAN = {
    Keithley2450: lambda: keithley2450.Keithley2450(lit_world(), "2450", None),
    Keithley2600: lambda: keithley2600.Keithley2600(lit_world(), "2602B", {"a": None}),
}


@contextmanager
def keeping_a_dead_socket(device):
    """It answers nobody until a second port is opened. Yields that port."""
    handle, freed = device.handle, threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)

        def answer(message):
            try:
                listener.accept()[0].close()
                freed.set()
            except BlockingIOError:
                pass
            return handle(message) if freed.is_set() else None

        device.handle = answer
        yield listener.getsockname()[1]


@pytest.mark.parametrize("driver", METERS_ON_LAN)
def test_a_meter_that_keeps_a_dead_socket_is_made_to_drop_it(driver):
    device = METERS_ON_LAN[driver]()
    with keeping_a_dead_socket(device) as freeing_port, served(device) as (link, heard):
        link._patience = lambda seconds: 5.0 if heard else 0.2
        smu = driver(link, SWEEP)
        assert smu.dead_socket_ports == {5025: 5030}
        smu.dead_socket_ports = {int(link.resource.split("::")[2]): freeing_port}
        smu.connect()
        assert smu.short_circuit_a() > 0


def test_a_2600_is_put_in_sink_mode():
    device = METERS_ON_LAN[Keithley2600]()
    with served(device) as (link, _):
        Keithley2600(link, SWEEP).connect()
    assert device.channels["smua"].s["source.sink"] == 1


@pytest.mark.parametrize(("suns", "set_a"), [(0.25, 0.18), (0.13, 0.09), (0.005, None)])
def test_a_supply_with_coarse_steps_gives_the_nearest_current(suns, set_a):
    device = other_supplies.SiglentSupply(lit_world(), 0.7)
    device.leds.step_a = 0.01
    with served(device) as (link, _):
        (lamp := driver_for("siglent-supply", Lamp)(link, 0.7, 24.0)).connect()
        if set_a is None:
            with pytest.raises(InstrumentError, match="reads 0 A"):
                lamp.set_light(suns)
            return
        lamp.set_light(suns)
        assert lamp.is_on() and lamp.flowing_a() == pytest.approx(set_a)
        device.leds.change(1, amps=set_a + 0.02)
        assert not lamp.is_on()


@pytest.mark.parametrize("identity", ["KORAD KA3005PS V1.5 SN:1", "TENMA 72-13320 V2.0", "TENMA 72-13330 V2.0"])
def test_a_korad_with_another_protocol_is_refused_by_name(identity):
    device = other_supplies.KoradSupply(lit_world(), 0.7)
    device.identity = identity
    with served(device) as (link, heard), pytest.raises(WrongInstrument, match=f"{identity.split()[1]}.*no driver"):
        driver_for("korad-supply", Lamp)(link, 0.7, 24.0).connect()
    assert set(heard) == {"*IDN?"}


def test_a_slow_velleman_gets_its_time_after_each_setting():
    device = other_supplies.KoradSupply(lit_world(), 0.7)
    device.identity, device.deaf_s = "VELLEMANPS3005DV1.3", 0.53
    with served(device, real_pauses=True) as (link, _):
        link._patience = lambda seconds: 2.0
        (lamp := driver_for("korad-supply", Lamp)(link, 0.7, 24.0)).connect()
        lamp.set_light(0.5)
    assert device.world.suns() == pytest.approx(0.5)


def test_a_relay_board_may_miscount_the_coils_that_it_wrote():
    world = lit_world()
    board = relay_boards.ModbusRelays(world, 16)
    board.counts_one = True
    with served(modbus.ModbusLine(world, {1: board})) as (link, _):
        (switch := ModbusRelays(link)).connect()
        switch.select("3")
    assert world.connected == {"3"}


def test_a_session_that_cannot_be_cleared_still_opens(monkeypatch):
    def clear():
        raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_nonsupported_operation)

    session = SimpleNamespace(clear=clear, write_raw=len, read_raw=lambda: b"1\n")
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda _: SimpleNamespace(open_resource=lambda *_, **__: session))
    (link := Link("USB0::0x05E6::0x2450::1::INSTR")).open()
    assert link.query("*OPC?") == "1"


def test_a_335_that_imitates_a_331_still_switches_off():
    device = lakeshore.LakeShore(lit_world(), "335")
    device.emulates_331 = True
    with served(device) as (link, _):
        (heater := LakeShore(link)).connect()
        heater.set_temperature(85, 95)
        heater.off()
    assert device.world.target_c is None
