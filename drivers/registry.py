"""Finds a driver by the model name in a campaign file."""

from importlib.metadata import entry_points

from drivers.instrument import Instrument
from drivers.keithley2410 import Keithley2410
from drivers.lakeshore import LakeShore
from drivers.lamps import ManualLamp, Ossila, ScpiSupply
from drivers.switches import Keithley2700, Keithley7001

ENTRY_POINTS = "sunsoak.drivers"
BUILT_IN: dict[str, type[Instrument]] = {
    "keithley2410": Keithley2410,
    "keithley2700": Keithley2700,
    "keithley2701": Keithley2700,
    "keithley2750": Keithley2700,
    "keithley7001": Keithley7001,
    "scpi-supply": ScpiSupply,
    "ossila": Ossila,
    "manual": ManualLamp,
    "lakeshore335": LakeShore,
    "lakeshore336": LakeShore,
}


def driver_for(model: str, role: type[Instrument]) -> type[Instrument]:
    """Other packages' drivers are imported only when named, so a broken one harms no other campaign."""
    found = BUILT_IN.get(model)
    if found is None:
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
