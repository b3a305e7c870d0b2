"""What the manuals and other people's reports say that real instruments do, against drivers that must bear it."""

import pytest

from drivers import InstrumentError, Keithley2410, Lamp, Link, SweepSettings
from drivers.lakeshore import LakeShore
from drivers.lamps import Ossila, ScpiSupply
from drivers.registry import driver_for
from drivers.switches import Keithley2700
from sim_instruments import keithley2410, lakeshore, lamps, switches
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
