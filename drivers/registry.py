"""Finds a driver by the model name in a campaign file."""

import re
from importlib.metadata import entry_points

from drivers.instrument import Instrument
from drivers.keithley2400 import Keithley2400, Keithley2410
from drivers.keithley2450 import Keithley2450
from drivers.keithley2600 import Keithley2600
from drivers.lakeshore import LakeShore
from drivers.lamps import E36xxSupply, ManualLamp, Ossila, ScpiSupply
from drivers.modbus import ModbusClimate
from drivers.opet import Opet
from drivers.relay_boards import ModbusRelays, Numato
from drivers.supply import KoradSupply, SiglentSupply, TtiSupply
from drivers.switches import Keithley2700, Keithley7001

ENTRY_POINTS = "sunsoak.drivers"
BUILT_IN: dict[str, type[Instrument]] = {
    "keithley2410": Keithley2410,
    "keithley2400": Keithley2400,
    "keithley2450": Keithley2450,
    "keithley2600": Keithley2600,
    "keithley2700": Keithley2700,
    "keithley2701": Keithley2700,
    "keithley2750": Keithley2700,
    "keithley7001": Keithley7001,
    "modbus-relays": ModbusRelays,
    "numato": Numato,
    "opet": Opet,
    "e36xx-supply": E36xxSupply,
    "siglent-supply": SiglentSupply,
    "tti-supply": TtiSupply,
    "korad-supply": KoradSupply,
    "scpi-supply": ScpiSupply,
    "ossila": Ossila,
    "manual": ManualLamp,
    "lakeshore335": LakeShore,
    "lakeshore336": LakeShore,
    "modbus-climate": ModbusClimate,
}
# Under any other name a user's own driver comes first, so a campaign keeps it when a model is built in later.
RESERVED = {
    *("keithley2410", "keithley2700", "keithley2701", "keithley2750", "keithley7001"),
    *("scpi-supply", "ossila", "manual", "lakeshore335", "lakeshore336"),
}
# People also write the number that is on the front panel.
OTHER_NAMES: dict[str, type[Instrument]] = {
    f"keithley{number}": driver for driver in (Keithley2400, Keithley2450, Keithley2600) for number in driver.models
}


def driver_for(model: str, role: type[Instrument]) -> type[Instrument]:
    """Other packages' drivers are imported only when named, so a broken one harms no other campaign."""
    found = BUILT_IN.get(model) or OTHER_NAMES.get(model)
    if model not in RESERVED:
        for entry in entry_points(group=ENTRY_POINTS, name=model):
            try:
                found = entry.load()
            except Exception as error:
                raise ValueError(f"the driver {entry.value} cannot be loaded: {error}") from error
    if not (isinstance(found, type) and issubclass(found, role)):
        known = [name for name, driver in BUILT_IN.items() if issubclass(driver, role)]
        known += entry_points(group=ENTRY_POINTS).names
        raise ValueError(f"unknown model {model!r} for this job; choose from {', '.join(known)}")
    return found


def model_of(identity: str) -> str | None:
    """The built-in model that answers with this name."""
    named = {
        model: driver for model, driver in BUILT_IN.items() if driver.identity_pattern != Instrument.identity_pattern
    }
    return next((model for model, driver in named.items() if re.search(driver.identity_pattern, identity, re.I)), None)
