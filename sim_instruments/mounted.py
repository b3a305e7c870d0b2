"""What has happened to one cell since it was put on the rig: its load, and where its ions are."""

from dataclasses import dataclass

import numpy as np

from sim_instruments.cell import Array
from sim_instruments.ions import OPEN_OHM, IonicDiode, open_circuit_v

INSTANT_S = 1e-3  # shorter spans are the rounding of a clock
# As shares of Voc: loads in this span take most of the charge out of the cell, and spare it most.
NEAR_MAXIMUM_POWER = (0.4, 0.88)


@dataclass(frozen=True)
class Hold:
    """A source meter keeps `volts` on the cell's positive contact, through `lead_ohm`. A load stops at Voc."""

    volts: float
    lead_ohm: float = 0.0
    by_load: bool = False


@dataclass
class Mounted:
    """`joined_s` and `missed_h` are the rig's elapsed time and exposure when the cell came.

    A load slows aging under light to `pace`. Earlier loads have saved the cell `spared_h` of exposure, and the present
    one began when the rig's exposure under light was `paced_from_h`. The ions were at `ion_v` at the clock's `ion_s`;
    None means that they have settled. `ion_s` lies ahead while a sweep is under way.
    """

    idle_ohm: float | None = None  # a resistor that is across the cell while no source meter is
    joined_s: float = 0.0
    missed_h: float = 0.0
    spared_h: float = 0.0
    hold: Hold | None = None
    pace: float = 1.0
    idle_pace: float = 1.0
    paced_from_h: float = 0.0
    was_held: bool = False
    ion_v: float | None = None
    ion_s: float = 0.0

    def spared_by(self, lit_exposure_h: float) -> float:
        return self.spared_h + (1 - self.pace) * (lit_exposure_h - self.paced_from_h)

    def set_pace(self, pace: float, lit_exposure_h: float) -> None:
        self.spared_h = self.spared_by(lit_exposure_h)
        self.pace = pace
        self.paced_from_h = lit_exposure_h

    def move_ions(self, diode: IonicDiode, now_s: float) -> float:
        """Bring the ions up to now, under the load that the cell has had since `ion_s`. Returns their voltage."""
        seconds = now_s - self.ion_s
        if self.ion_v is None or seconds > INSTANT_S:
            hold = self.hold
            if hold and hold.by_load and hold.volts > open_circuit_v(diode.steady):
                hold = None
            volts, ohm = (hold.volts, hold.lead_ohm) if hold else (0.0, self.idle_ohm or OPEN_OHM)
            loaded = diode.in_series_with(ohm)
            self.ion_v = loaded.settled_v(volts) if self.ion_v is None else loaded.relaxed_v(self.ion_v, volts, seconds)
            self.was_held |= self.hold is not None
            self.ion_s = now_s
        return self.ion_v

    def sweep(self, diode: IonicDiode, volts: Array, point_s: float, now_s: float) -> Array:
        """The currents. The ions must have been brought up to now."""
        assert self.ion_v is not None
        currents, self.ion_v = diode.sweep(self.ion_v, volts, point_s)
        self.ion_s = now_s + point_s * volts.size
        return currents

    def disconnect(self) -> None:
        """Sweeps alone leave no trace in the ions, so that a simulation resumed within a round reads the same."""
        if not self.was_held:
            self.ion_v = None


def aging_pace(diode: IonicDiode, volts: float, load_life: float) -> float:
    """1 at open circuit, 1 / `load_life` near maximum power, and half-way between at short circuit."""
    if load_life == 1 or (voc_v := open_circuit_v(diode.steady)) <= 0:
        return 1.0
    slowest = 1 / load_life
    return float(np.interp(volts / voc_v, (0, *NEAR_MAXIMUM_POWER, 1), ((1 + slowest) / 2, slowest, slowest, 1)))
