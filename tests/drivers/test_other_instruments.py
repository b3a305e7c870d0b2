"""Switches, lamps and the heater. The listed exchanges are the manuals' own commands."""

from importlib.metadata import EntryPoint

import pytest

from drivers import InstrumentError, Lamp, Link, registry
from drivers.lakeshore import LakeShore
from drivers.lamps import Ossila, ScpiSupply
from drivers.switches import Keithley2700, Keithley7001
from sim_instruments import lakeshore, lamps, switches
from sim_instruments.faults import Fault
from tests.instruments import lit_world, served


@pytest.mark.parametrize(
    ("driver", "device", "card", "four_wire", "exchange"),
    [
        (Keithley2700, switches.Keithley2700, "7702", False, [":ROUT:OPEN:ALL", ":ROUT:MULT:CLOS (@102)"]),
        (Keithley2700, switches.Keithley2700, "7700", True, [":ROUT:OPEN:ALL", ":ROUT:MULT:CLOS (@102,112,123)"]),
        (Keithley7001, switches.Keithley7001, "7011", False, [":ROUT:OPEN ALL", ":ROUT:CLOS (@1!2)"]),
    ],
)
def test_a_switch_breaks_before_it_makes(driver, device, card, four_wire, exchange):
    world = lit_world()
    with served(device(world, [card], four_wire)) as (link, heard):
        switch = driver(link, four_wire, [card])
        switch.connect()
        switch.select("101")
        heard.clear()
        switch.select("102")
    assert [message for message in heard if "?" not in message] == exchange
    assert world.connected == {"102"} and world.sensed == four_wire


def test_the_simulator_sees_a_relay_move_under_power():
    world = lit_world()
    world.powered = True
    switches.Keithley2700(world, ["7702"], False).handle(":ROUT:MULT:CLOS (@101)")
    assert "under power" in world.violations[0]


@pytest.mark.parametrize(("channel", "four_wire"), [("141", False), ("121", True), ("301", False), ("100", False)])
def test_a_channel_that_the_cards_lack_is_refused(channel, four_wire):
    with pytest.raises(ValueError, match=channel):
        Keithley2700(Link(""), four_wire).relays(channel)


def test_a_supply_gets_its_current_limit_before_its_output():
    world = lit_world()
    with served(lamps.Supply(world, 0.7)) as (link, heard):
        lamp = ScpiSupply(link, 0.7, max_current_a=1.4)
        lamp.connect()
        lamp.set_light(2.0)
        assert lamp.is_on() and world.suns() == pytest.approx(2.0)
        lamp.connect()
        assert lamp.is_on()
        lamp.set_light(0.0)
        assert not lamp.is_on()
    assert heard.index(":CURR 1.4;:VOLT MAX") < heard.index(":OUTP ON")


def test_the_ossila_reports_its_own_fault():
    fault = Fault("lamp_out", 1)
    with served(lamps.Ossila(lit_world([fault]))) as (link, heard):
        lamp = Ossila(link)
        lamp.connect()
        lamp.set_light(0.5)
        assert lamp.is_on() and "<power:50" in heard
        fault.at_s = 0
        assert not lamp.is_on()


def test_the_heater_gets_its_cut_out_first_and_its_setpoint_in_the_inputs_unit():
    fault = Fault("sensor_fault", 1)
    world = lit_world([fault])
    with served(lakeshore.LakeShore(world)) as (link, heard):
        heater = LakeShore(link)
        heater.connect()
        heater.set_temperature(85, 95)
        assert (world.target_c, world.violations) == (85, []) and world.cutout_c == pytest.approx(95, abs=0.1)
        assert heater.read() == (pytest.approx(25), True)
        fault.at_s = 0
        with pytest.raises(InstrumentError, match="sensor"):
            heater.read()
        heater.off()
    assert world.target_c is None
    assert [message.split()[0] for message in heard if "," in message] == [
        "TLIMIT",
        "OUTMODE",
        "SETP",
        "TLIMIT",
        "RANGE",
    ]


def test_another_package_registers_a_driver(monkeypatch):
    theirs = EntryPoint("their-lamp", "drivers.lamps:Ossila", registry.ENTRY_POINTS)
    monkeypatch.setattr(registry, "entry_points", lambda group, name: [theirs] if name == theirs.name else [])
    assert registry.driver_for("their-lamp", Lamp) is Ossila
