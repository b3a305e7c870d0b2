"""A diode whose mobile ions follow its voltage slowly, which gives it hysteresis and a settling time.

The circuit is the ionically gated transistor of Energy Environ. Sci. 12, 1296 (2019). With x the voltage behind the
series resistance and u that of the ions, the current that the cell delivers is

    I = Iph − I0·(exp((x − a·u)/((1 − a)·nVt)) − 1) − x/Rsh − (x − u)/Rion,    du/dt = (x − u)/τ

Once u has reached x, this is the plain diode.
"""

from dataclasses import dataclass
from math import exp, expm1, log

import numpy as np
from scipy.special import wrightomega

from sim_instruments.cell import Array, Diode

OPEN_OHM = 1e9  # stands for an open circuit
FORGOTTEN_AFTER = 1000.0  # time constants. A small Rion makes an open circuit settle far more slowly than τ.
STRAIGHT_V = 0.02  # over this span of u, x is as good as a straight line
SUBSTEPS = 6
SMALL_STEP = 0.02  # the share of their way that ions may go within one point without showing in its reading


@dataclass(frozen=True)
class IonicDiode:
    """`steady` is the cell once its ions have settled. `gating` is a, and `ion_ohm` is Rion."""

    steady: Diode
    gating: float
    ion_ohm: float
    time_s: float

    def in_series_with(self, ohm: float) -> "IonicDiode":
        return IonicDiode(self.steady.in_series_with(ohm), self.gating, self.ion_ohm, self.time_s)

    def frozen(self, ion_v: float) -> Diode:
        """What a sweep would see that is too fast for the ions."""
        steady = self.steady
        thermal_v = (1 - self.gating) * steady.thermal_v
        saturation_a = steady.saturation_a * exp(-self.gating * ion_v / thermal_v)
        photo_a = steady.photo_a + ion_v / self.ion_ohm + steady.saturation_a - saturation_a
        shunt_ohm = 1 / (1 / steady.shunt_ohm + 1 / self.ion_ohm)
        return Diode(photo_a, saturation_a, thermal_v, steady.series_ohm, shunt_ohm)

    def settled_v(self, volts: float) -> float:
        """The ions' voltage after a long time at these volts."""
        return junction_v(self.steady, volts)

    def relaxed_v(self, ion_v: float, volts: float, seconds: float) -> float:
        """The ions' voltage after so many seconds at these volts."""
        final_v = self.settled_v(volts)
        if seconds > FORGOTTEN_AFTER * self.time_s:
            return final_v
        steps = 1 if abs(ion_v - final_v) < STRAIGHT_V else SUBSTEPS
        for _ in range(steps):
            if abs(ion_v - final_v) < 1e-7:
                return final_v
            # x gives way as u moves, so the approach is slower than τ by this share.
            pace = (junction_v(self.frozen(ion_v), volts) - ion_v) / (final_v - ion_v)
            ion_v = final_v + (ion_v - final_v) * exp(-max(pace, 0.0) * seconds / steps / self.time_s)
        return ion_v

    def sweep(self, ion_v: float, volts: Array, point_s: float) -> tuple[Array, float]:
        """The current at the end of each point, and the ions' voltage after the last."""
        # This is junction_v(self.frozen(u), v) with all that does not depend on u or v worked out once.
        steady, gating, ion_ohm = self.steady, self.gating, self.ion_ohm
        series_ohm = steady.series_ohm
        thermal_v = (1 - gating) * steady.thermal_v
        share = 1 / (1 + series_ohm / steady.shunt_ohm + series_ohm / ion_ohm)
        offset = log(series_ohm * steady.saturation_a * share / thermal_v)
        source_a = steady.photo_a + steady.saturation_a

        def junction(u: float, v: float) -> float:
            linear_v = share * (series_ohm * (source_a + u / ion_ohm) + v)
            return linear_v - thermal_v * float(wrightomega(offset + (linear_v - gating * u) / thermal_v))

        step = -expm1(-point_s / self.time_s)
        junctions = []
        for v in volts.tolist():
            x = junction(ion_v, v)
            ion_v += step * (x - ion_v)
            junctions.append(junction(ion_v, v) if step > SMALL_STEP else x)
        return (volts - np.array(junctions)) / series_ohm, ion_v


def junction_v(diode: Diode, volts: float) -> float:
    """The voltage behind the series resistance."""
    share = diode.shunt_ohm / (diode.series_ohm + diode.shunt_ohm)
    linear_v = share * (diode.series_ohm * (diode.photo_a + diode.saturation_a) + volts)
    offset = log(diode.series_ohm * diode.saturation_a * share / diode.thermal_v)
    return linear_v - diode.thermal_v * float(wrightomega(offset + linear_v / diode.thermal_v))


def open_circuit_v(diode: Diode) -> float:
    return junction_v(diode.in_series_with(OPEN_OHM), 0.0)
