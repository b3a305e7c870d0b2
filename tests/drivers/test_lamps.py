"""The contract of the role, over every lamp."""

from contextlib import contextmanager
from functools import partial

import pytest

from drivers import InstrumentError, Lamp, Link
from drivers.registry import driver_for
from sim_instruments import lamps, other_supplies
from sim_instruments.faults import Fault
from tests.instruments import lit_world, served

SUPPLY = {"current_a": 0.7, "voltage_v": 24.0}
LAMPS = {
    "scpi-supply": (partial(lamps.Supply, one_sun_a=0.7), SUPPLY),
    "e36xx-supply": (partial(lamps.E36xxSupply, one_sun_a=0.7, wired=2), SUPPLY | {"output": 2}),
    "siglent-supply": (partial(other_supplies.SiglentSupply, one_sun_a=0.7, wired=2), SUPPLY | {"output": 2}),
    "tti-supply": (partial(other_supplies.TtiSupply, one_sun_a=0.7, wired=2), SUPPLY | {"output": 2}),
    "korad-supply": (partial(other_supplies.KoradSupply, one_sun_a=0.7), SUPPLY),
    "ossila": (lamps.Ossila, {}),
}
every_lamp = pytest.mark.parametrize("model", LAMPS)


@contextmanager
def bench(model, faults=()):
    simulator, options = LAMPS[model]
    device = simulator(lit_world(faults))
    with served(device, "lamp") as (link, _):
        (lamp := driver_for(model, Lamp)(link, **options)).connect()
        yield lamp, device


@every_lamp
def test_it_gives_the_light_that_is_asked_for_and_connecting_leaves_it(model):
    with bench(model) as (lamp, device):
        for suns in (1.0, 0.5, 0.0):
            lamp.set_light(suns)
            lamp.connect()
            assert lamp.is_on() == bool(suns) and device.world.suns() == pytest.approx(suns)
    assert not device.world.violations


@every_lamp
def test_a_lost_setting_shows_whichever_way_it_goes(model):
    with bench(model) as (lamp, device):
        for lose in (device.power_on, lambda: device.shine(1.0)):
            lamp.set_light(0.5)
            lose()
            assert lamp.is_on() is False
        lamp.set_light(0.0)
        device.shine(1.0)
        assert lamp.is_on() is True


@every_lamp
@pytest.mark.parametrize("kind", ["lamp_out", "late_reply", "garbled_reply"])
def test_a_fault_never_passes_for_light(model, kind):
    fault = Fault(kind, 1, target="" if kind == "lamp_out" else "lamp")
    with bench(model, [fault]) as (lamp, _):
        lamp.set_light(1.0)
        fault.at_s = 0
        if kind == "lamp_out":
            assert lamp.is_on() is False
            return
        with pytest.raises(InstrumentError):
            lamp.is_on()
        lamp.connect()
        assert lamp.is_on()


@pytest.mark.parametrize(
    ("identity", "is_supply"),
    [
        ("Agilent Technologies,E3646A,0,1.4-5.0-1.0", True),
        ("RIGOL TECHNOLOGIES,DP832,DP8A000001,00.01.14", True),
        ("Keithley instruments, 2231A-30-3, 9000001, 1.01", True),
        ("KEITHLEY INSTRUMENTS,MODEL 2280S-32-6,4000001,01.06", True),
        ("ROHDE&SCHWARZ,HMP4040,000001,HW50020001", True),
        ("KEITHLEY INSTRUMENTS,MODEL 2450,04488850,1.7.3c", False),
        ("Keithley Instruments Inc., Model 2611A, 1314733, 2.2.2", False),
        ("KEITHLEY INSTRUMENTS INC.,MODEL 6430,0000001,C27", False),
        ("Keysight Technologies,B2902A,MY00000001,3.4", False),
        ("YOKOGAWA,GS210,000000001,2.02", False),
        ("Rohde&Schwarz,NGU401,000001,03.068", False),
        ("Siglent Technologies,SPD3303X,SPD0000001,1.01,V3.0", False),
    ],
)
def test_a_source_meter_at_the_lamps_address_is_not_taken_for_a_supply(identity, is_supply):
    assert driver_for("scpi-supply", Lamp)(Link(""), 0.7).recognises(identity) == is_supply
