"""The constants of a simulated lab."""

from dataclasses import dataclass
from math import exp

BOLTZMANN_EV_K = 8.617333262e-5
DARK = 0.05  # suns


@dataclass(frozen=True)
class Physics:
    """Cells age at unit rate under one sun at `reference_c`. With no heater, temperature plays no part."""

    seed: int = 0
    noise: float = 0.002
    lamp_drift_per_h: float = 0.0
    ea_ev: float = 0.0
    reference_c: float = 65.0
    light_exponent: float = 0.0
    ages_in_dark: bool = False
    # What the cells can bear. Anything beyond is recorded as a violation.
    min_v: float = -2.1
    max_v: float = 2.1
    max_a: float = 0.1
    photodiode_drift_per_h: float = 0.0
    stage_lag_s: float = 240.0
    stage_offset_k: float = 0.0
    humidity_percent: float = 35.0
    load_life: float = 1.0  # how many times as long a cell lasts at maximum power as at open circuit

    def aging_rate(self, suns: float, celsius: float) -> float:
        """Hours of exposure in an hour."""
        heat = exp(self.ea_ev / BOLTZMANN_EV_K * (1 / (self.reference_c + 273.15) - 1 / (celsius + 273.15)))
        return heat * (suns**self.light_exponent if suns > DARK else float(self.ages_in_dark))
