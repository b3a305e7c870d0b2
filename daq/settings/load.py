"""The electrical load on the cells between rounds."""

from enum import StrEnum
from typing import Literal, Self

from pydantic import Field, model_validator

from analysis.errors import unknown
from daq.settings.rig import Devices, Instruments, SweepSection, TrackerEntry
from daq.settings.sections import Channel, Hours, PositiveHours, Section

MAIN_METER = "smu"
TRACKER = "tracker"
TRACKING_TO_SETTLE_H = 10 / 60


class LoadMode(StrEnum):
    OPEN = "open"
    MPPT = "mppt"
    FIXED = "fixed"
    RESISTOR = "resistor"


class Load(Section):
    """`cells` are held by instruments, and the rest are at open circuit. A resistor is across every cell.

    `every` is the time between the readings of a held cell, once nothing changes fast. `rest` is its time at open
    circuit before a sweep.
    """

    mode: Literal["open", "mppt", "fixed", "resistor"] = "open"
    cells: list[Channel] | None = Field(default=None, min_length=1)
    voltage_v: float | None = None
    ohm: float | None = Field(default=None, gt=0)
    every: PositiveHours = Field(default=10 / 60, ge=1 / 3600, le=1)
    rest: Hours = Field(default=2 / 60, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mode == LoadMode.RESISTOR and self.ohm is None:
            raise ValueError('mode = "resistor" needs its resistance, such as ohm = 330')
        if self.ohm is not None and self.mode != LoadMode.RESISTOR:
            raise ValueError('ohm is for mode = "resistor" alone')
        if self.voltage_v is not None and self.mode != LoadMode.FIXED:
            raise ValueError('voltage_v is for mode = "fixed" alone')
        if self.cells and not self.holds:
            raise ValueError(f'cells is for mode = "mppt" or "fixed". With mode = "{self.mode}", leave it out')
        return self

    @property
    def holds(self) -> bool:
        """Whether instruments keep their outputs on between rounds."""
        return self.mode in (LoadMode.MPPT, LoadMode.FIXED)

    def held(self, devices: Devices) -> list[str]:
        """The names of the cells that are held. Without `cells`, that is all of them."""
        if not self.holds:
            return []
        if not self.cells:
            return [device.label for device in devices.channels]
        names = []
        for given in self.cells:
            device = devices.find(given)
            if device is None:
                raise ValueError(f"load.cells: {unknown('cell', given, devices.cells)}")
            if device.label in names:
                raise ValueError(f"load.cells: cell {device.label} is listed twice")
            names.append(device.label)
        return names

    def by_cell(self, devices: Devices) -> dict[str, LoadMode]:
        """Each cell's load, by name."""
        idle = LoadMode.RESISTOR if self.mode == LoadMode.RESISTOR else LoadMode.OPEN
        return dict.fromkeys(devices.cells, idle) | dict.fromkeys(self.held(devices), LoadMode(self.mode))

    def meters(self, instruments: Instruments, devices: Devices) -> dict[str, str]:
        """For each held cell's name, the job of the instrument that holds it."""
        if not self.holds:
            return {}
        own, tracker = _own_meters(instruments, devices), instruments.jobs.get(TRACKER)
        if isinstance(tracker, TrackerEntry):
            own = {each.label: TRACKER for each in devices.channels if tracker.reaches(each.channel)} | own
        mounted = {device.label for device in devices.channels if device.place}
        return {name: own.get(name, MAIN_METER) for name in self.held(devices) if name in mounted}

    def check(self, instruments: Instruments | None, devices: Devices, sweep: SweepSection) -> None:
        """Raise ValueError if this rig cannot give this load. An imported campaign has no instruments."""
        if self.voltage_v is not None and not sweep.start_v <= self.voltage_v <= sweep.stop_v:
            raise ValueError(
                f"load.voltage_v = {self.voltage_v:g} lies outside the sweep, {sweep.start_v:g} to {sweep.stop_v:g} V, "
                "which bounds all that a source meter may apply"
            )
        held = self.held(devices)
        if instruments is None:
            return
        own = _own_meters(instruments, devices)
        if idle := [name for name in own if name not in held]:
            raise ValueError(
                f"instruments.load_meters gives cell {idle[0]} a source meter that would never be used: "
                'list the cell in load.cells, with mode = "mppt" or "fixed"'
            )
        sharing = [name for name, job in self.meters(instruments, devices).items() if job == MAIN_METER]
        cells = devices.cells
        if len({cells[name].channel for name in sharing}) > 1:  # cells may follow each other on a channel
            named = ", ".join(sharing[:4]) + (", …" if len(sharing) > 4 else "")
            raise ValueError(
                f"load: {len(sharing)} cells ({named}) would share instruments.smu, but one source meter holds one "
                "cell: taking turns would leave each at open circuit most of the time. List one of them in "
                "load.cells, or give each further cell a board of instruments.tracker, or a meter in "
                "instruments.load_meters"
            )

    def check_tracks_all(self, devices: Devices, sweep: SweepSection) -> None:
        """Raise ValueError unless verdicts can rest on the tracked power."""
        if self.mode != LoadMode.MPPT or len(self.held(devices)) < len(devices.channels):
            raise ValueError('failure.source = "tracked" needs every cell to be held with load.mode = "mppt"')
        if sweep.hold:
            raise ValueError('failure.source = "tracked" takes the place of sweep.hold: leave that out')


def tracking_before_a_reading_h(interval_h: float) -> float:
    """How long a cell must have been tracked before a verdict may rest on its power, with rounds so far apart."""
    return min(TRACKING_TO_SETTLE_H, interval_h / 4)


def _own_meters(instruments: Instruments, devices: Devices) -> dict[str, str]:
    """A meter whose cell is unknown is left out here, and refused when the rig is wired."""
    found = {job: devices.find(entry.cell) for job, entry in instruments.load_jobs.items()}
    return {device.label: job for job, device in found.items() if device}
