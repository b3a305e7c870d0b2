"""A poll: look at the rig, count the ages, bring the rig to its wanted state, and record what was found."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, inf

from analysis.campaign.verdicts import CellState
from daq.live.campaign.run import CampaignRun
from daq.live.loads.holding import Holding
from daq.live.partners import Inheritance
from daq.live.recording import RigEvents
from daq.live.rig_state.heater import WARMING_H
from daq.live.rig_state.holds import Holds
from daq.live.rig_state.keeper import RigKeeper
from daq.live.rig_state.lamp import Witnesses
from daq.live.rig_state.wanted import Activity, Pause, Wanted, wanted_state
from daq.record.alerts import Topic
from daq.record.questions import SHARED_LEAD
from daq.record.state import Phase
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from db.rows import Condition

CLOCK_STEP_S = 30.0
LONGEST_CALM_H = 24.0


class Poller:
    """`steady_for_h` is how long the stress programme will stay as it is; zero during a ramp."""

    def __init__(self, runs: list[CampaignRun], rig: Rig, clock: Clock, inherited: Inheritance) -> None:
        self._runs = runs
        self._rig = rig
        self._clock = clock
        self._inherited = inherited
        self.events = RigEvents(lambda: [run.events for run in self._concerned()])
        self.holds = Holds(runs, clock, inherited.holds)
        self.keeper = RigKeeper(rig, clock, self.events, self.holds)
        self.holding = Holding(runs, rig)
        self.steady_for_h = inf
        self._utc_offset_s: float | None = None

    @property
    def pause(self) -> Pause:
        if Topic.RIG_PAUSED in self.holds or all(run.phase == Phase.PAUSED for run in self._concerned()):
            return Pause.WHOLE_RIG
        return max(self._inherited.pause, *(run.pause for run in self._runs))

    def heed_pauses(self) -> None:
        """A pause of the whole rig becomes the rig's own hold, which no campaign's end can lift."""
        if Pause.WHOLE_RIG in (self._inherited.pause, *(run.pause for run in self._runs)):
            self.holds.take(Topic.RIG_PAUSED)

    def poll(self, activity: Activity) -> None:
        keeper, wanted = self.keeper, self.wanted(activity)
        # A sweep tells a loose lead from darkness. It would start a fresh cell's history, or meet someone's hands.
        may_sweep = self._clock.started and not wanted.pause
        self.holding.release(channels=[] if wanted.may_hold else None)
        self.holding.switch_off_unused_meters()
        witnesses = self._witnesses()
        keeper.look(witnesses, wanted, may_sweep)
        self._let_pauses_lapse()
        before = self._observe()
        if keeper.bring_to(self.wanted(activity)):
            self._store(before)
            keeper.lamp.look(witnesses, wanted.pause, may_sweep)
        self._store(self._observe())
        self.holds.record()
        keeper.lamp.report(witnesses)
        if keeper.lamp.is_cut_off and len(witnesses.cells) > 1:
            self.events.alert(SHARED_LEAD)
        self.steady_for_h = self._lead.state.settings.stress.steady_for(*self._place_in_programme())
        self._notice_clock_step()
        for run in self._concerned():
            run.report_health()

    def watch_heater(self, activity: Activity) -> None:
        """Before each measurement, which records the temperature."""
        if self._rig.wiring.heater:
            wanted = self.wanted(activity)
            self.keeper.heater.look(wanted)
            self.keeper.heater.bring_to(wanted)

    def wanted(self, activity: Activity) -> Wanted:
        programme = self._lead.state.settings.stress.setting(*self._place_in_programme())
        wanted = wanted_state([run.state.settings for run in self._concerned()], programme, activity, self.pause)
        return replace(wanted, has_heard=False) if any(run.records.is_slow for run in self._runs) else wanted

    def next_poll_after(self, time_h: float) -> float:
        """Polls keep to a grid. A simulation, which knows when nothing will happen, leaves those out."""
        every_h = min(run.state.settings.schedule.poll for run in self._concerned())
        if self._lead.state.settings.stress.temperatures:
            every_h /= ceil(every_h / WARMING_H - 1e-6)  # a heater is never left alone for longer
        following = floor((time_h + 1e-9) / every_h + 1e-6) + 1
        if self.steady_for_h and self._clock.is_virtual and not self.keeper.heater.is_cold:
            calm_until_h = min(self._clock.calm_until_h(), time_h + LONGEST_CALM_H)
            following = max(following, ceil(calm_until_h / every_h - 1e-6) - 1)
        return following * every_h

    def shut_down(self) -> list[str]:
        """Make the rig safe. Returns the instruments that did not confirm."""
        going_on = [run for run in self._runs if run.is_under_way]
        keep_lamp = any(run.file.instruments.lamp.on_stop == "keep" for run in going_on)
        return self.keeper.shut_down(keep_lamp, was_holding=any(run.state.settings.load.holds for run in self._runs))

    @property
    def _lead(self) -> CampaignRun:
        """Campaigns that share a rig have one stress."""
        return self._concerned()[0]

    def _concerned(self) -> list[CampaignRun]:
        return [run for run in self._runs if run.is_under_way] or self._runs

    def _place_in_programme(self) -> tuple[float, float, Sequence[float]]:
        """Light cycles go by the time, and steps by the age and by the ages at which cells have failed."""
        return self._clock.stamp()[1], self._lead.conditions.age_h(), self._lead.failure_ages

    def _let_pauses_lapse(self) -> None:
        """Those of campaigns that have ended or are not here. What was switched off during them is held by now."""
        if self.keeper.has_seen_all:
            self._inherited.let_pause_lapse()
            for run in self._runs:
                run.let_pause_lapse()

    def _witnesses(self) -> Witnesses:
        runs = [run for run in self._concerned() if not run.error] or self._concerned()
        with_photodiode = next((run for run in runs if run.state.settings.devices.reference_channel), runs[0])
        cells = [
            (run.state.setup.cells[cell.name], cell.jsc_ma_cm2 or 0.0)
            for run, loaded in ((run, self.holding.loaded(run)) for run in runs)
            for cell in run.state.verdicts.in_state(CellState.ACTIVE, CellState.FAILED)
            if cell.name in run.state.on_rig and (cell.state == CellState.ACTIVE or cell.efficiency)
            if run.state.setup.name(cell.name) not in loaded and not run.state.settings.by_hand
        ]
        state = with_photodiode.state
        # Behind a stuck relay, the photodiode's current says nothing of the lamp's level.
        is_mixed = any(run.state.isolation_tests and run.state.isolation_tests[-1].problem for run in runs)
        return Witnesses(
            state.settings, None if is_mixed else state.verdicts.light.one_sun_a, cells, self.holding.find_light
        )

    def _observe(self) -> list[tuple[CampaignRun, Condition]]:
        found = self.keeper.surroundings
        return [(run, run.conditions.observe(found, run.state, run.failure_ages)) for run in self._concerned()]

    def _store(self, observed: list[tuple[CampaignRun, Condition]]) -> None:
        for run, condition in observed:
            run.conditions.store(condition)

    def _notice_clock_step(self) -> None:
        if not self._clock.started:
            return
        before, self._utc_offset_s = self._utc_offset_s, self._clock.utc_s() - 3600 * self._clock.time_h()
        if before is not None and abs(step_s := self._utc_offset_s - before) > CLOCK_STEP_S:
            self.events.tell("clock", f"The computer's clock was moved by {step_s:+.0f} s. Ages are not affected.")
