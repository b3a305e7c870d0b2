"""The jobs that an instrument can do in a rig. A driver subclasses one of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError
from drivers.instrument import Instrument
from drivers.link import Link


@dataclass(frozen=True)
class SweepSettings:
    """The staircase that a source meter sweeps. Its voltages bound everything that is applied, holds included.

    Parameters
    ----------
    start_v, stop_v : float
        The lowest and the highest voltage at the meter's terminals, in V.
    points : int
        The number of voltages, evenly spaced.
    nplc : float
        How long each reading integrates, in cycles of the mains.
    compliance_a : float
        The current limit, in A.
    delay_s : float
        The wait between setting each voltage and reading, in s.
    four_wire : bool
        Whether the voltage is sensed through leads of its own.

    Examples
    --------
    >>> mirrored = SweepSettings(-0.1, 1.25, points=60, nplc=1, compliance_a=0.02).mirrored()
    >>> mirrored.start_v, mirrored.stop_v
    (-1.25, 0.1)
    """

    start_v: float
    stop_v: float
    points: int
    nplc: float
    compliance_a: float
    delay_s: float = 0.0
    four_wire: bool = False

    def mirrored(self) -> "SweepSettings":
        """The same staircase, for a cell whose positive contact is on LO."""
        return replace(self, start_v=0.0 - self.stop_v, stop_v=0.0 - self.start_v)


@dataclass(frozen=True, eq=False)
class Trace:
    """The points of one sweep or hold, as measured.

    Parameters
    ----------
    voltage_v, current_a : numpy.ndarray
        In V and A. A working cell on the usual wiring gives negative current at positive voltage.
    time_s : numpy.ndarray
        Seconds from the start.
    status : numpy.ndarray
        The instrument's own status word for each point.
    clipped : numpy.ndarray
        True where the current limit acted.

    Examples
    --------
    >>> import numpy as np
    >>> point = Trace(np.array([0.9]), np.array([-0.003]), np.zeros(1), np.zeros(1, np.uint32), np.zeros(1, bool))
    >>> float(-1e3 * point.voltage_v[0] * point.current_a[0])  # mW
    2.7
    """

    voltage_v: NDArray[np.float64]
    current_a: NDArray[np.float64]
    time_s: NDArray[np.float64]
    status: NDArray[np.uint32]
    clipped: NDArray[np.bool_]


class SourceMeter(Instrument, ABC):
    """Sweeps a cell. Its output must be off, at high impedance, whenever a method of this role returns.

    Parameters
    ----------
    link : Link
    settings : SweepSettings
        Read `self.settings` anew in each method: it is replaced for an inverted cell, and for quick checks.

    Examples
    --------
    What a driver must provide:

    >>> sorted(SourceMeter.__abstractmethods__)
    ['hold', 'output_off', 'short_circuit_a', 'sweep', 'sweep_seconds']
    """

    def __init__(self, link: Link, settings: SweepSettings) -> None:
        super().__init__(link)
        self.settings = settings

    @abstractmethod
    def sweep(self, reverse: bool = False) -> Trace:
        """Sweep from `start_v` to `stop_v`, or the other way if `reverse`."""

    @abstractmethod
    def hold(self, voltage_v: float, seconds: float) -> Trace:
        """Stay at one voltage for so long, and read the current meanwhile."""

    @abstractmethod
    def short_circuit_a(self) -> float:
        """One reading at 0 V, in A, positive for a lit cell."""

    @abstractmethod
    def output_off(self) -> None:
        """Switch off, and raise unless that reads back."""

    @abstractmethod
    def sweep_seconds(self) -> float:
        """How long one sweep may take, with the transfer of its readings."""


class HoldingSourceMeter(SourceMeter, ABC):
    """A source meter that can also load a cell between rounds.

    `apply` leaves the output on, and `read` leaves it as it is. Every other method leaves it off, as does connecting.
    If the program is killed meanwhile, the cell stays at the last voltage, within the instrument's current limit.

    Parameters
    ----------
    link : Link
    settings : SweepSettings

    Examples
    --------
    What a driver must provide beyond a `SourceMeter`'s methods:

    >>> from drivers import SourceMeter
    >>> sorted(HoldingSourceMeter.__abstractmethods__ - SourceMeter.__abstractmethods__)
    ['apply', 'read']
    """

    @abstractmethod
    def apply(self, voltage_v: float) -> None:
        """Hold this voltage, in V, until further notice. ValueError if it lies outside the sweep.

        The limits are set in the instrument, and read back, before the output first goes on.
        """

    @abstractmethod
    def read(self) -> tuple[float, float]:
        """The measured voltage in V and current in A, signed as in a `Trace`, from one exchange.

        The error's cause is "settings_lost" if the instrument no longer holds, as after a power cycle.
        """


class Tracker(Instrument, ABC):
    """Loads many cells at once, each through leads of its own, and reports them.

    Connecting leaves the cells as they are. It must succeed while any part of the instrument answers, and trouble
    with one channel must be an error of that channel alone.

    Parameters
    ----------
    link : Link
    channels : sequence of str
        The channels in use.

    Examples
    --------
    What a driver must provide:

    >>> sorted(Tracker.__abstractmethods__)
    ['hold', 'read', 'release']
    """

    def __init__(self, link: Link, channels: Sequence[str]) -> None:
        super().__init__(link)
        self.channels = list(channels)

    @abstractmethod
    def hold(self, channel: str, voltage_v: float | None) -> None:
        """Keep a cell at this voltage, or with None at its maximum-power point, until further notice."""

    @abstractmethod
    def release(self, channel: str) -> None:
        """Leave a cell at open circuit, and raise unless that reads back."""

    @abstractmethod
    def read(self, channels: Sequence[str]) -> dict[str, tuple[float, float] | InstrumentError]:
        """For each of these channels, its voltage in V and current in A, signed as in a `Trace`, or else an error.

        A cell that is no longer held, as after a power cycle, gets an error with the cause "settings_lost".
        """

    def reaches(self, channel: str) -> bool:
        """Whether it has leads on this channel."""
        return channel in self.channels

    def sense_v(self, channel: str) -> float | None:
        """The voltage on a channel that is not held, if it can tell. `check` finds exchanged leads by it."""
        return None

    def describe(self, channel: str) -> str:
        """What serves this channel, for `check` to show."""
        return self.identity

    def release_all(self) -> None:
        """Each channel is tried, whatever became of the others. Raises the first error."""
        errors = []
        for channel in self.channels:
            try:
                self.release(channel)
            except InstrumentError as error:
                errors.append(error)
        if errors:
            raise errors[0]


class SweepingTracker(Tracker, ABC):
    """A tracker that also sweeps, so that a rig needs neither source meter nor switch.

    Parameters
    ----------
    link : Link
    channels : sequence of str

    Examples
    --------
    What a driver must provide beyond a `Tracker`'s methods:

    >>> from drivers import Tracker
    >>> sorted(SweepingTracker.__abstractmethods__ - Tracker.__abstractmethods__)
    ['sweep', 'sweep_seconds']
    """

    @abstractmethod
    def sweep(self, channel: str, settings: SweepSettings, reverse: bool = False) -> Trace:
        """Sweep from 0 V to Voc, or the other way if `reverse`, and leave the cell at open circuit."""

    @abstractmethod
    def sweep_seconds(self, settings: SweepSettings) -> float:
        """How long one sweep may take."""


class Switch(Instrument, ABC):
    """Connects one cell at a time to the source meter.

    Parameters
    ----------
    link : Link
    four_wire : bool
        Whether each channel also switches a pair of sense leads.

    Examples
    --------
    >>> from drivers import Link
    >>> class TwoWay(Switch):
    ...     def relays(self, channel):
    ...         if channel not in ("1", "2"):
    ...             raise ValueError(f"there is no channel {channel}")
    ...         return frozenset({channel})
    ...     def select(self, channel):
    ...         self.open_all()
    ...         self._move(channel)
    ...     def open_all(self):
    ...         self._move("0")
    ...     def _move(self, position):
    ...         if self.ask(f":POS {position}", ":POS?") != [position]:
    ...             raise self.lost("the switch did not move")
    >>> TwoWay(Link("ASRL4::INSTR")).relays("2")
    frozenset({'2'})
    """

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
    def open_all(self) -> None:
        """Disconnect every channel, and raise unless that reads back."""


class Lamp(Instrument, ABC):
    """Lights the cells. Connecting must leave the light as it is.

    Parameters
    ----------
    link : Link

    Attributes
    ----------
    warmup_s : float
        How long the light takes to become steady, in s.
    lowest_suns, highest_suns : float
        What it can give when it is on.

    Examples
    --------
    >>> from drivers import Link
    >>> class Shutter(Lamp):
    ...     lowest_suns = 1.0
    ...     def set_light(self, suns):
    ...         self.ask(f":OPEN {int(suns)}")
    ...         if self.is_on() != bool(suns):
    ...             raise self.lost("the shutter did not move")
    ...     def is_on(self):
    ...         return self.ask("", ":OPEN?") == ["1"]
    >>> Shutter(Link("ASRL4::INSTR")).highest_suns
    1.0
    """

    warmup_s = 300.0
    lowest_suns, highest_suns = 0.0, 1.0

    @abstractmethod
    def set_light(self, suns: float) -> None:
        """Zero is off. Raise unless it reads back."""

    @abstractmethod
    def is_on(self) -> bool | None:
        """What the lamp itself reports, or None if it cannot tell.

        A lamp that was set to one level and is found at another gives False, so that it is set again.
        """


class Heater(Instrument, ABC):
    """Keeps the cells at a temperature.

    Parameters
    ----------
    link : Link

    Examples
    --------
    What a driver must provide:

    >>> sorted(Heater.__abstractmethods__)
    ['off', 'read', 'set_temperature']
    """

    @abstractmethod
    def set_temperature(self, celsius: float, cutout_c: float) -> None:
        """Set the controller's own cut-out first, then regulate. Both are in °C."""

    @abstractmethod
    def read(self) -> tuple[float, bool]:
        """The temperature in °C, and whether it regulates as it was last told to.

        A fault of the sensor or of the heating element has the cause "sensor".
        """

    @abstractmethod
    def off(self) -> None:
        """Stop heating, and raise unless that reads back."""

    def forget_fault(self) -> None:
        """The operator has mended the heater. For a driver that keeps raising a fault which was reported once."""


class Climate(Instrument, ABC):
    """A probe in the air around the cells.

    Parameters
    ----------
    link : Link

    Examples
    --------
    >>> from drivers import Link
    >>> class Hygrometer(Climate):
    ...     def read(self):
    ...         humidity_percent, air_c = map(self.number, self.ask("", ":HUM?", ":TEMP?"))
    ...         return humidity_percent, air_c
    >>> Hygrometer(Link("ASRL5::INSTR")).link.is_serial
    True
    """

    @abstractmethod
    def read(self) -> tuple[float, float]:
        """The relative humidity in % and the air's temperature in °C. Without a reading, the cause is "sensor"."""
