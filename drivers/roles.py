"""The four jobs that an instrument can do in a rig. A driver subclasses one of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.instrument import Instrument
from drivers.link import Link


@dataclass(frozen=True)
class SweepSettings:
    """The voltages bound everything that the source meter may apply, holds included."""

    start_v: float
    stop_v: float
    points: int
    nplc: float
    compliance_a: float
    delay_s: float = 0.0
    four_wire: bool = False


@dataclass(frozen=True, eq=False)
class Trace:
    """Measured values, with a working cell's current negative. `status` is the instrument's own word per point."""

    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64]
    time_s: NDArray[np.float64]
    status: NDArray[np.uint32]
    clipped: NDArray[np.bool_]


class SourceMeter(Instrument, ABC):
    """Its output must be off, at high impedance, whenever a method returns."""

    def __init__(self, link: Link, settings: SweepSettings) -> None:
        super().__init__(link)
        self.settings = settings

    @abstractmethod
    def sweep(self, reverse: bool = False) -> Trace: ...

    @abstractmethod
    def hold(self, voltage_v: float, seconds: float) -> Trace: ...

    @abstractmethod
    def short_circuit_a(self) -> float:
        """One reading at 0 V, positive for a lit cell."""

    @abstractmethod
    def output_off(self) -> None:
        """Switch off, and raise unless that reads back."""

    @abstractmethod
    def sweep_seconds(self) -> float: ...


class Switch(Instrument, ABC):
    def __init__(self, link: Link, four_wire: bool = False) -> None:
        super().__init__(link)
        self.four_wire = four_wire

    @abstractmethod
    def relays(self, channel: str) -> frozenset[str]:
        """The relays that connect a channel. ValueError if there is no such channel."""

    @abstractmethod
    def select(self, channel: str) -> None:
        """Connect this channel alone, break before make, and raise unless that reads back."""

    @abstractmethod
    def open_all(self) -> None: ...


class Lamp(Instrument, ABC):
    """Connecting must leave the light as it is."""

    warmup_s = 300.0
    lowest_suns, highest_suns = 0.0, 1.0

    @abstractmethod
    def set_light(self, suns: float) -> None:
        """Zero is off. Raise unless it reads back."""

    @abstractmethod
    def is_on(self) -> bool | None:
        """What the lamp itself reports, or None if it cannot tell."""


class Heater(Instrument, ABC):
    @abstractmethod
    def set_temperature(self, celsius: float, cutout_c: float) -> None:
        """Set the controller's own cut-out first, then regulate."""

    @abstractmethod
    def read(self) -> tuple[float, bool]:
        """The temperature in °C, and whether it regulates. A sensor or heater fault has the cause "sensor"."""

    @abstractmethod
    def off(self) -> None: ...
