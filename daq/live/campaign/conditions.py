"""Records light, heat and humidity at each poll, and keeps the age by them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from analysis.campaign.readings import OFF_TEMPERATURE_K
from daq.live.recording import RecordQueue
from daq.live.rig_state.keeper import Surroundings
from daq.record.state import CampaignState
from daq.rig.clock import Clock
from daq.settings.campaign import Settings
from db.rows import Condition, Visit

# Smaller changes than these do not show in a plot.
LIGHT_SHARE = 0.02
TEMPERATURE_K = 0.2
HUMIDITY_PERCENT = 2.0
AIR_K = 0.5


@dataclass
class AgeCounter:
    """Counts the cells' time at the stress. If it was on at only one of two polls, half of the time between counts.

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


class ConditionLog:
    def __init__(self, records: RecordQueue, clock: Clock) -> None:
        self._records = records
        self._clock = clock
        self._age = AgeCounter()
        self.last: Condition | None = None
        self._last_change: Condition | None = None

    def take_up(self, last: Condition | None, visit: Visit | None, state: CampaignState, ages: Sequence[float]) -> None:
        """Go on counting from the last stored poll. `ages` are those of the counted failures."""
        if last:
            self.last = last
            self._age = AgeCounter(last.time_h, last.age_h, last.unknown_h)
            thermal = last.temperature_c, last.setpoint_c, last.setpoint_c is not None
            then = Surroundings(last.lit, last.suns, last.light_a, *thermal, last.humidity_percent, last.air_c)
            self._age.at_stress = self._is_at_stress(then, state, ages)
        if visit and visit.time_h > self._age.time_h:
            self._age.observe(visit.time_h, self._age.at_stress)

    def age_h(self) -> float:
        """Now, supposing that nothing has changed since the last poll."""
        return self._age.observe(self._clock.stamp()[1], self._age.at_stress)

    def observe(self, found: Surroundings, state: CampaignState, failure_ages: Sequence[float]) -> Condition:
        utc_s, time_h = self._clock.stamp()
        age_h = self._age.observe(time_h, self._is_at_stress(found, state, failure_ages))
        suns = found.suns if found.suns is not None else self.last.suns if self.last else 0.0
        return Condition(
            utc_s=utc_s,
            time_h=time_h,
            age_h=age_h,
            unknown_h=self._age.unknown_h,
            lit=found.lit,
            suns=suns,
            light_a=found.light_a,
            temperature_c=found.celsius,
            setpoint_c=found.setpoint_c,
            humidity_percent=found.humidity_percent,
            air_c=found.air_c,
        )

    def store(self, now: Condition) -> None:
        """A change is stored with the last calm poll before it, so that the marked rows draw the whole course."""
        if not self._clock.started:
            return
        changed = self._last_change is None or _differs(self._last_change, now)
        rows = [replace(self.last, changed=True)] if changed and self.last and not self.last.changed else []
        self.last = replace(now, changed=changed)
        if changed:
            self._last_change = self.last
        self._records.add(*rows, self.last)

    def _is_at_stress(self, found: Surroundings, state: CampaignState, failure_ages: Sequence[float]) -> bool | None:
        setting = state.settings.stress.setting(self._age.time_h, self._age.age_h, failure_ages)
        return is_at_stress(found, state.settings, None if state.began_under_0001 else setting.celsius)


def _differs(then: Condition, now: Condition) -> bool:
    def apart(a: float | None, b: float | None, tolerance: float) -> bool:
        return a is not b if a is None or b is None else abs(a - b) > tolerance

    return (
        (then.lit, then.suns, then.setpoint_c) != (now.lit, now.suns, now.setpoint_c)
        or apart(then.light_a, now.light_a, LIGHT_SHARE * (then.light_a or 0.0) + 1e-7)
        or apart(then.temperature_c, now.temperature_c, TEMPERATURE_K)
        or apart(then.humidity_percent, now.humidity_percent, HUMIDITY_PERCENT)
        or apart(then.air_c, now.air_c, AIR_K)
    )
