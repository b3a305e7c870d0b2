"""The physical truth that the simulated instruments share: the cells, their wiring and what a meter finds on it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from math import exp, inf
from zlib import crc32

import numpy as np

from sim_instruments.cell import Array, Cell, Curve, Diode
from sim_instruments.environment import AMBIENT_C, Environment
from sim_instruments.faults import OWN_KINDS, Fault
from sim_instruments.ions import IonicDiode, junction_v
from sim_instruments.mounted import Hold, Mounted, aging_pace
from sim_instruments.physics import Physics
from sim_instruments.realistic_cell import RealisticCell

__all__ = ["AnyCell", "Parcel", "Physics", "Truth", "World"]

AnyCell = Cell | RealisticCell
PHOTODIODE_A = 1e-3  # at one sun
SHORT_OHM = 1.0
SHARED_LEAD = ""  # stands for the lead between source meter and switch, wherever a channel could


@dataclass(frozen=True)
class Truth:
    """What no measurement can know about a cell. `share` is of its efficiency at time zero, without wander."""

    t80_h: float
    exposure_h: float
    share: float


@dataclass(frozen=True)
class Parcel:
    """A cell that is off the rig, with its past. `exposure_h` is the rig's when it left."""

    cell: AnyCell
    past: Mounted
    exposure_h: float
    faults: list[Fault]
    is_inverted: bool


class World(Environment):
    """`connected` are the channels that the switch joins to the source meter, and `powered` says that lead is live.

    Where a method takes `channel`, None means the source meter behind the switch, and a channel means a further
    meter that is wired straight to that cell.
    """

    def __init__(
        self,
        now_s: Callable[[], float],
        cells: Mapping[str, AnyCell],
        photodiode: str | None = None,
        physics: Physics | None = None,
        faults: Iterable[Fault] = (),
        lamp_suns: float = 0.0,
        connected: frozenset[str] = frozenset(),
        idle_ohm: float | None = None,
    ) -> None:
        super().__init__(now_s, physics or Physics(), faults, lamp_suns)
        self.photodiode = photodiode
        self.further_photodiodes: set[str] = set()  # those of other campaigns on the rig
        self.inverted: frozenset[str] = frozenset()
        self.sensed = True
        self.powered = False
        self.cells: dict[str, AnyCell] = {}
        self._connected = connected
        self._mounted: dict[str, Mounted] = {}
        self._holds: dict[str, Hold] = {}  # by the meter's channel
        self.add_cells(cells, idle_ohm)

    @property
    def connected(self) -> frozenset[str]:
        return self._connected

    @connected.setter
    def connected(self, channels: frozenset[str]) -> None:
        with self.lock:
            before, self._connected = self._connected, channels
            for name in (before ^ channels) & self.cells.keys():
                if self._holds:
                    self._load(name)
                self._mounted[name].disconnect()

    def add_cells(self, cells: Mapping[str, AnyCell], idle_ohm: float | None = None) -> None:
        """Put fresh cells on these channels. `idle_ohm` is a resistor across each while no meter is."""
        with self.lock:
            self.advance()
            for name, cell in cells.items():
                self.cells[name] = cell
                mounted = self._mounted[name] = Mounted(idle_ohm, self.elapsed_s(), self.exposure_h)
                if idle_ohm and isinstance(cell, RealisticCell):
                    fresh = cell.diode(0.0, 0.0, 0.0, 1.0, AMBIENT_C)
                    volts = -idle_ohm * float(fresh.steady.in_series_with(idle_ohm).current(np.zeros(1))[0])
                    mounted.idle_pace = aging_pace(fresh, volts, self.physics.load_life)
                    mounted.set_pace(mounted.idle_pace, self.lit_exposure_h)

    def take_off(self, channel: str) -> Parcel:
        """The cell no longer ages."""
        with self.lock:
            self.advance()
            begun = (each for each in self.faults if each.at_s <= self.elapsed_s())
            own = [each for each in begun if each.kind in OWN_KINDS and each.target == channel]
            self.faults = [each for each in self.faults if each not in own]
            past = self._mounted.pop(channel)
            past.set_pace(1.0, self.lit_exposure_h)
            return Parcel(self.cells.pop(channel), past, self.exposure_h, own, channel in self.inverted)

    def put_back(self, channel: str, parcel: Parcel) -> None:
        with self.lock:
            self.advance()
            past = parcel.past
            past.missed_h += self.exposure_h - parcel.exposure_h
            past.set_pace(past.idle_pace, self.lit_exposure_h)
            past.hold = None
            self.cells[channel], self._mounted[channel] = parcel.cell, past
            self.faults += [replace(each, target=channel) for each in parcel.faults]
            self.inverted = self.inverted | {channel} if parcel.is_inverted else self.inverted - {channel}

    def restart(self) -> None:
        super().restart()
        for name, cell in self.cells.items():
            self.add_cells({name: cell}, self._mounted[name].idle_ohm)

    def truth(self, channel: str) -> Truth:
        """For scoring verdicts. T80 is in hours of exposure, which heat, light and load make run faster or slower."""
        with self.lock:
            self.advance()
            cell, exposure_h = self.cells[channel], self._exposure_h(channel)
            share = cell.health(exposure_h, self.rested) if isinstance(cell, RealisticCell) else cell.health(exposure_h)
            return Truth(cell.t80_h, exposure_h, share)

    def steady_curve(self, channel: str) -> Curve:
        """The curve that this cell would settle on now, wander included, without its leads and faults."""
        with self.lock:
            self.advance()
            cell = self.cells[channel]
            if isinstance(cell, RealisticCell):
                return self._diode(channel, cell).steady.current
            return cell.curve(self._exposure_h(channel), self._light_on(channel), self.celsius, 0, 0.0)

    def hold(
        self, volts: float | None, lead_ohm: float = 0.0, channel: str | None = None, by_load: bool = False
    ) -> None:
        """A meter keeps these volts on its output from now on, or with None has switched it off.

        A load has leads of its own, which are the right way round for an inverted cell too, and drives no current.
        """
        with self.lock:
            meter = channel or SHARED_LEAD
            if volts is not None:
                self._holds[meter] = Hold(-volts if by_load and channel in self.inverted else volts, lead_ohm, by_load)
            elif not self._holds.pop(meter, None):
                return
            for name in ({channel} if channel else self.connected) & self.cells.keys():
                self._load(name)

    def main_meter_v(self, channel: str) -> float | None:
        """What the meter behind the switch keeps on this channel's cell, if anything."""
        hold = self._holds.get(SHARED_LEAD) if channel in self.connected else None
        return hold.volts * (-1 if channel in self.inverted else 1) if hold else None

    def stepper(self, channel: str) -> Callable[[float, float], float]:
        """For a load's own tracker: a function that gives the current after so many seconds at a voltage.

        It moves the cell's ions, and not the clock. It has no noise, and holds for the present light.
        """
        self.advance()
        curve, _ = self._branch(channel, np.zeros(1), 0, 0.0, 0.0, through_switch=False)
        cell, elapsed_s = self.cells.get(channel), self.elapsed_s()
        is_faulty = any((f.target == channel or f.kind == "swap") and f.is_active(elapsed_s) for f in self.faults)
        if is_faulty or not isinstance(cell, RealisticCell):
            sign = -1 if channel in self.inverted else 1
            return lambda volts, seconds: sign * float(curve(np.array([sign * volts]))[0])
        diode, mounted = self._diode(channel, cell), self._mounted[channel]

        def current_a(volts: float, seconds: float) -> float:
            assert mounted.ion_v is not None
            if seconds:
                mounted.ion_v = diode.relaxed_v(mounted.ion_v, volts, seconds)
            return (volts - junction_v(diode.frozen(mounted.ion_v), volts)) / diode.steady.series_ohm

        return current_a

    def held_v(self, channel: str) -> float:
        """The voltage that a meter keeps on this cell just now, or zero. A mere load forces none."""
        hold = self._holds.get(channel) or (self._holds.get(SHARED_LEAD) if channel in self.connected else None)
        return hold.volts if hold and not hold.by_load else 0.0

    def assume_held(self, channel: str, volts: float, hours: float) -> None:
        """For a rig that takes up a campaign half-way: the cell has just spent these hours at these volts."""
        cell = self.cells.get(channel)
        if isinstance(cell, RealisticCell):
            pace = aging_pace(self._diode(channel, cell), volts, self.physics.load_life)
            self._mounted[channel].spared_h += (1 - pace) * hours * self.physics.aging_rate(self.suns(), self.celsius)

    def measure(
        self, v: Array, direction: int, lead_ohm: float, point_s: float = 0.0, channel: str | None = None
    ) -> tuple[Curve, Array]:
        """The curve of whatever is connected, and what to add to it for readings at these voltages.

        The addition is noise, and the effect of ions that move while each point takes `point_s` seconds.
        """
        with self.lock:
            if self.zero_s is None and v.size > 1:
                self.advance()
                self.zero_s = self.now_s()
            self.advance()
            names = [channel] if channel else sorted(self.connected) or [""]
            branches = [self._branch(name, v, direction, lead_ohm, point_s, channel is None) for name in names]
            name, (curve, drift) = names[0], reduce(_in_parallel, branches)
            if not self.physics.noise:
                return curve, drift
            # Keyed by time and channel, not by a running count, so that a resumed campaign meets the same noise.
            key = [self.physics.seed, crc32(name.encode()), round(1e3 * self.elapsed_s()), direction + 1]
            draws = self.physics.noise * np.random.default_rng(key).standard_normal(v.size + 1)
            gain = 1 + draws[0] * (0.25 if self._is_photodiode(name) else 1.0)
            noise = 0.05 * draws[1:] * abs(curve(np.zeros(1))[0]) + 1e-6 * draws[1:]
            return lambda volts: gain * curve(volts), noise + gain * drift

    def _branch(
        self, name: str, v: Array, direction: int, lead_ohm: float, point_s: float, through_switch: bool
    ) -> tuple[Curve, Array]:
        """One channel's curve with its ions where they are, and how far their movement takes the readings from it."""
        if through_switch and name in self.cells and name in self._holds:
            self.violate(f"two source meters on channel {name}")
        contact_ohm, drift = self._contact_ohm(name, through_switch), np.zeros(v.size)
        name = self._across_swaps(name)
        if contact_ohm == inf or (name not in self.cells and not self._is_photodiode(name)):
            return lambda v: v * 1e-10, drift
        if self.active("short", name):
            return lambda v: v / (SHORT_OHM + contact_ohm), drift
        if self._is_photodiode(name):
            return self._photodiode_curve(contact_ohm), drift
        cell, mounted, sign = self.cells[name], self._mounted[name], self._sign(name)
        if isinstance(cell, RealisticCell):
            diode = self._diode(name, cell)
            wired = diode.in_series_with(lead_ohm + contact_ohm)
            curve: Curve = wired.frozen(mounted.move_ions(diode, self.now_s())).current
            if v.size > 1 and point_s:
                # The seconds of a sweep age a cell as idle ones do, since a resumed simulation does not replay them.
                mounted.set_pace(mounted.idle_pace, self.lit_exposure_h)
                drift = mounted.sweep(wired, sign * v, point_s, self.now_s()) - curve(sign * v)
        else:
            direction *= -1 if name in self.inverted else 1
            light = self._light_on(name)
            curve = cell.curve(self._exposure_h(name), light, self.celsius, direction, lead_ohm, contact_ohm)
        return (curve, drift) if sign > 0 else (lambda v: -curve(-v), -drift)

    def _is_photodiode(self, name: str) -> bool:
        return name == self.photodiode or name in self.further_photodiodes

    def _photodiode_curve(self, contact_ohm: float) -> Curve:
        drop = self.active("photodiode_drop")
        photo_a = PHOTODIODE_A * self.suns() * (drop.level if drop else 1)
        photo_a *= exp(self.physics.photodiode_drift_per_h * self.elapsed_s() / 3600)
        if contact_ohm:
            return Diode(photo_a, 1e-11, 0.03, contact_ohm, 1e10).current
        return lambda v: 1e-11 * np.expm1(np.minimum(v, 0.8) / 0.03) - photo_a

    def _load(self, name: str) -> None:
        """Let the cell feel whichever meter is on it now."""
        through_switch = self._holds.get(SHARED_LEAD) if name in self.connected else None
        if through_switch and name in self._holds:
            self.violate(f"two source meters on channel {name}")
        cell, mounted, hold = self.cells[name], self._mounted[name], through_switch or self._holds.get(name)
        if not isinstance(cell, RealisticCell):
            return
        self.advance()
        diode = self._diode(name, cell)
        mounted.move_ions(diode, self.now_s())
        contact_ohm = self._contact_ohm(name, through_switch is not None)
        if hold and contact_ohm < inf:
            mounted.hold = Hold(self._sign(name) * hold.volts, hold.lead_ohm + contact_ohm, hold.by_load)
            mounted.set_pace(aging_pace(diode, mounted.hold.volts, self.physics.load_life), self.lit_exposure_h)
        else:
            mounted.hold = None
            mounted.set_pace(mounted.idle_pace, self.lit_exposure_h)

    def _contact_ohm(self, name: str, through_switch: bool) -> float:
        """What faults add in series. inf is an open contact."""
        places, elapsed_s = (name, SHARED_LEAD) if through_switch else (name,), self.elapsed_s()
        faults = [fault for fault in self.faults if fault.target in places and fault.is_active(elapsed_s)]
        if any(fault.kind == "open_contact" for fault in faults):
            return inf
        return sum(fault.ohm for fault in faults if fault.kind == "bad_contact")

    def _diode(self, name: str, cell: RealisticCell) -> IonicDiode:
        time_h = (self.elapsed_s() - self._mounted[name].joined_s) / 3600
        return cell.diode(self._exposure_h(name), self.rested, time_h, self._light_on(name), self.celsius)

    def _exposure_h(self, name: str) -> float:
        mounted = self._mounted[name]
        return max(self.exposure_h - mounted.missed_h - mounted.spared_by(self.lit_exposure_h), 0.0)

    def _light_on(self, name: str) -> float:
        shade = self.active("cell_light", self._across_swaps(name, to_its_place=True))
        return 0.0 if self.active("no_photocurrent", name) else self.suns() * (shade.level if shade else 1.0)

    def _across_swaps(self, name: str, to_its_place: bool = False) -> str:
        """The cell that is on a channel, by the channel that it belongs on; or else the place where a cell is.

        Each swap exchanges whatever is on its two channels.
        """
        swaps = [fault for fault in self.faults if fault.kind == "swap" and fault.is_active(self.elapsed_s())]
        for fault in sorted(swaps, key=lambda fault: fault.at_s)[:: 1 if to_its_place else -1]:
            name = {fault.target: fault.partner, fault.partner: fault.target}.get(name, name)
        return name

    def _sign(self, name: str) -> int:
        """-1 if the cell's positive contact is on LO."""
        return -1 if (name in self.inverted) != bool(self.active("reversed", name)) else 1


def _in_parallel(one: tuple[Curve, Array], other: tuple[Curve, Array]) -> tuple[Curve, Array]:
    return lambda v: one[0](v) + other[0](v), one[1] + other[1]
