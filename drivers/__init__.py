"""One small class per instrument, over one VISA link class."""

from drivers.errors import InstrumentError
from drivers.keithley2400 import Keithley2410
from drivers.link import Framing, Link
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
