"""The cells' surroundings between and during rounds: follows the stress programme, polls, and keeps the ages."""

from dataclasses import replace
from math import ceil, floor

from analysis.campaign.records import State
from daq.live.heat import HeatControl
from daq.live.journal import Journal
from daq.live.ledger import Ledger
from daq.live.light import LightControl
from daq.rig.rig import Rig
from daq.settings.campaign import CampaignFile
from db.rows import Condition, Visit

SETTLED_K = 0.5
CLOCK_STEP_S = 30.0


class Environment:
    """While `measuring` is set, the stress gives way to one sun and the measuring temperature.

    While `paused` is set, a lamp or heater that is found off stays off: someone may have their hands in the rig.
    """

    def __init__(self, file: CampaignFile, rig: Rig, journal: Journal, failure_ages: list[float]) -> None:
        self._settings, self._journal, self._clock = file.settings, journal, journal.clock
        warmup_h, heater = file.instruments.lamp.warmup, rig.wiring.heater
        warmup_h = rig.wiring.lamp.warmup_s / 3600 if warmup_h is None else warmup_h
        self.light = LightControl(rig, file.settings, journal, warmup_h)
        self.heat = HeatControl(rig, heater, journal, file.settings.stress.cutout) if heater else None
        self.ledger = Ledger(file.settings.ages_in_dark)
        self.failure_ages, self.measuring, self.paused, self.next_poll_h = failure_ages, False, False, 0.0
        self._last: Condition | None = None
        self._drawn: Condition | None = None
        self._utc_offset_s: float | None = None

    def take_up(self, last: Condition | None, visit: Visit | None) -> None:
        """Go on counting from the last stored look at the light."""
        if last:
            self.ledger = Ledger(self.ledger.ages_in_dark, last.time_h, last.age_h, last.unknown_h, last.lit)
            self._last = last
        if visit and visit.time_h > self.ledger.time_h:
            self.ledger.observe(visit.time_h, self.ledger.lit)

    def age_h(self) -> float:
        return self.ledger.observe(self._clock.stamp()[1], self.ledger.lit)

    def poll(self, state: State) -> None:
        stress, time_h = self._settings.stress, self._clock.stamp()[1]
        self.light.look(state)
        if self.heat:
            self.heat.read(reheat=not self.paused)
        found = self._condition()
        moment = time_h, found.age_h, self.failure_ages
        wanted = stress.measuring if self.measuring else stress.setting(*moment)
        if self.heat:
            self.heat.apply(wanted.celsius)
        if self.light.apply(wanted.suns, relight=not self.paused):
            self._store(found)
            self.light.look(state)
        self._store(self._condition())
        self.light.report(state)
        self._notice_clock_step()
        self._plan_next_poll(stress.steady_for(*moment))
        self._journal.notifier.ping()

    def obstacle(self) -> str:
        """What keeps a measurement from meaning anything just now, if anything does."""
        wanted_c = self._settings.stress.measuring.celsius
        if self.light.lit is False:
            return "lamp_dark"
        if self.light.suns != 1 and set(self._settings.stress.lights) != {1}:
            return "lamp_unset"
        if self.heat and wanted_c is not None:
            celsius = self.heat.celsius
            return "temperature" if celsius is None or abs(celsius - wanted_c) > SETTLED_K else ""
        return ""

    def note_shutdown(self, lamp_is_off: bool) -> None:
        self._store(self._condition())
        if lamp_is_off:
            self.light.lit, self.light.suns, self.light.light_a = False, 0.0, None
        if self.heat:
            self.heat.setpoint_c = None
        self._store(self._condition())

    def _condition(self) -> Condition:
        (utc_s, time_h), light, heat = self._clock.stamp(), self.light, self.heat
        age_h = self.ledger.observe(time_h, light.lit)
        suns = light.suns if light.suns is not None else self._last.suns if self._last else 0.0
        thermal = (heat.celsius, heat.setpoint_c) if heat else ()
        return Condition(utc_s, time_h, age_h, self.ledger.unknown_h, light.lit, suns, light.light_a, *thermal)

    def _store(self, now: Condition) -> None:
        """A change is stored with the last calm poll before it, so that the marked rows draw the whole course."""
        if not self._clock.started:
            return
        changed = self._drawn is None or _differs(self._drawn, now)
        rows = [replace(self._last, changed=True)] if changed and self._last and not self._last.changed else []
        self._last = replace(now, changed=changed)
        self._drawn = self._last if changed else self._drawn
        self._journal.kept(lambda: self._journal.store.add(*rows, self._last))

    def _plan_next_poll(self, steady_h: float) -> None:
        now_h, every_h = self._clock.time_h(), self._settings.schedule.poll
        following = floor(now_h / every_h + 1e-6) + 1
        if steady_h:
            following = max(following, ceil(min(self._clock.calm_until_h(), now_h + 24) / every_h - 1e-6) - 1)
        self.next_poll_h = min(following * every_h, now_h + (steady_h or every_h))

    def _notice_clock_step(self) -> None:
        if not self._clock.started:
            return
        before, self._utc_offset_s = self._utc_offset_s, self._clock.utc_s() - 3600 * self._clock.time_h()
        if before is not None and abs(step_s := self._utc_offset_s - before) > CLOCK_STEP_S:
            self._journal.tell("clock", f"The computer's clock was moved by {step_s:+.0f} s. Ages are not affected.")


def _differs(then: Condition, now: Condition) -> bool:
    def apart(a: float | None, b: float | None, tolerance: float) -> bool:
        return a is not b if a is None or b is None else abs(a - b) > tolerance

    return (
        (then.lit, then.suns, then.setpoint_c) != (now.lit, now.suns, now.setpoint_c)
        or apart(then.light_a, now.light_a, 0.02 * (then.light_a or 0.0) + 1e-7)
        or apart(then.temperature_c, now.temperature_c, 0.2)
    )
