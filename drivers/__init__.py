"""One small class per instrument, over one VISA link class."""

from drivers.errors import InstrumentError
from drivers.framing import Framing
from drivers.keithley2410 import Keithley2410
from drivers.link import Link
from drivers.roles import (
    Climate,
    Heater,
    HoldingSourceMeter,
    Lamp,
    SourceMeter,
    SweepingTracker,
    SweepSettings,
    Switch,
    Trace,
    Tracker,
)

__all__ = [
    "Climate",
    "Framing",
    "Heater",
    "HoldingSourceMeter",
    "InstrumentError",
    "Keithley2410",
    "Lamp",
    "Link",
    "SourceMeter",
    "SweepSettings",
    "SweepingTracker",
    "Switch",
    "Trace",
    "Tracker",
]
