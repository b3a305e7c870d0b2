"""Counts the cells' age: their time at the stress."""

from dataclasses import dataclass

from analysis.campaign.readings import OFF_TEMPERATURE_K
from daq.live.rig_state.keeper import Surroundings
from daq.settings.campaign import Settings


@dataclass
class AgeCounter:
    """Between two looks, stress at both counts fully, none at both not at all, and anything else half.

    `unknown_h` sums the stretches that counted half.
    """

    time_h: float = 0.0
    age_h: float = 0.0
    unknown_h: float = 0.0
    at_stress: bool | None = None

    def observe(self, time_h: float, at_stress: bool | None) -> float:
        span_h = max(time_h - self.time_h, 0.0)
        if at_stress and self.at_stress:
            self.age_h += span_h
        elif at_stress is not False or self.at_stress is not False:
            self.age_h += span_h / 2
            self.unknown_h += span_h
        self.time_h += span_h
        self.at_stress = at_stress
        return self.age_h


def is_at_stress(found: Surroundings, settings: Settings, wanted_c: float | None) -> bool | None:
    """`wanted_c` is what the stress programme asks for now, or None where the temperature does not count."""
    lit = True if settings.ages_in_dark else found.lit
    warm = True if wanted_c is None or settings.schedule.age == "elapsed" else _is_warm(found, settings, wanted_c)
    return False if False in (lit, warm) else lit and warm


def _is_warm(found: Surroundings, settings: Settings, wanted_c: float) -> bool | None:
    """The way to the measuring temperature and back is part of the programme."""
    if found.is_regulating is False:
        return False
    if found.celsius is None:
        return None
    ends = wanted_c, settings.stress.measuring.celsius or wanted_c
    return min(ends) - OFF_TEMPERATURE_K <= found.celsius <= max(ends) + OFF_TEMPERATURE_K
