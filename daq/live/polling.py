"""A poll: look at the rig, count the ages, bring the rig to its wanted state, and record what was found."""

import logging
from math import ceil, floor, inf

from analysis.campaign.verdicts import CellState
from daq.live.campaign.run import CampaignRun
from daq.live.holding import Holding
from daq.live.recording.events import RigEvents
from daq.live.rig_state.keeper import RigKeeper
from daq.live.rig_state.lamp import Witnesses
from daq.live.rig_state.wanted import Activity, Moment, Pause, Wanted, wanted_state
from daq.record.questions import SHARED_LEAD
from daq.record.state import Phase
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from daq.settings.load import MAIN_METER
from db.rows import Condition
from drivers.errors import InstrumentError

CLOCK_STEP_S = 30.0
LONGEST_CALM_H = 24.0
log = logging.getLogger("sunsoak")


class Poller:
    """`steady_for_h` is how long the stress programme will stay as it is; zero during a ramp."""

    def __init__(self, runs: list[CampaignRun], rig: Rig, clock: Clock) -> None:
        self._runs = runs
        self._rig = rig
        self._clock = clock
        self.events = RigEvents(lambda: [run.events for run in self._concerned()])
        self.keeper = RigKeeper(runs[0].file, rig, clock, self.events)
        self.holding = Holding(runs, rig)
        self.steady_for_h = inf
        self._utc_offset_s: float | None = None

    def poll(self, activity: Activity) -> None:
        keeper, witnesses, paused = self.keeper, self._witnesses(), self._is_paused()
        # A sweep tells a loose lead from darkness. It would start a fresh cell's history, or meet someone's hands.
        may_sweep = self._clock.started and not paused
        self.holding.release(channels=[] if self.wanted(activity).may_hold else None)
        keeper.look(witnesses, paused, may_sweep)
        before = self._observe()
        if keeper.bring_to(self.wanted(activity)):
            self._store(before)
            keeper.lamp.look(witnesses, may_sweep)
        self.record()
        keeper.lamp.report(witnesses)
        if keeper.lamp.is_cut_off and len(witnesses.cells) > 1:
            self.events.alert(SHARED_LEAD)
        moment = self._moment()
        self.steady_for_h = self._lead.state.settings.stress.steady_for(
            moment.time_h, moment.age_h, moment.failure_ages
        )
        self._notice_clock_step()
        for run in self._concerned():
            run.notifier.ping(measuring=self._is_measuring(run))
            run.notifier.deliver()

    def watch_heater(self, activity: Activity) -> None:
        """Before each measurement, which records the temperature."""
        if self._rig.wiring.heater:
            self.keeper.heater.look(self._is_paused())
            self.keeper.heater.bring_to(self.wanted(activity))

    def record(self) -> None:
        self._store(self._observe())

    def wanted(self, activity: Activity) -> Wanted:
        return wanted_state(
            self._lead.state.settings.stress,
            activity,
            self._moment(),
            pause=self._pause(),
            heater_tripped=self.keeper.heater.is_tripped,
            keep_lamp=any(run.file.instruments.lamp.on_stop == "keep" for run in self._concerned()),
        )

    def next_poll_after(self, time_h: float) -> float:
        """Polls keep to a grid. A simulation, which knows when nothing will happen, leaves those out."""
        every_h = min(run.state.settings.schedule.poll for run in self._concerned())
        following = floor((time_h + 1e-9) / every_h + 1e-6) + 1
        if self.steady_for_h and self._clock.is_virtual:
            calm_until_h = min(self._clock.calm_until_h(), time_h + LONGEST_CALM_H)
            following = max(following, ceil(calm_until_h / every_h - 1e-6) - 1)
        return following * every_h

    def open_the_relays(self) -> None:
        """A controller that was killed may have left a cell connected."""
        try:
            self._rig.on_channel(next(iter(self._lead.state.settings.cells.values())).channel, lambda: None)
        except InstrumentError as error:
            log.warning("The rig does not answer yet: %s", error)

    @property
    def _lead(self) -> CampaignRun:
        """Campaigns that share a rig have one stress."""
        return self._concerned()[0]

    def _concerned(self) -> list[CampaignRun]:
        return [run for run in self._runs if run.is_under_way] or self._runs

    def _is_paused(self) -> bool:
        return any(run.phase == Phase.PAUSED for run in self._runs)

    def _pause(self) -> Pause:
        runs = self._concerned()
        if all(run.phase == Phase.PAUSED for run in runs) or any(run.holds_the_rig for run in runs):
            return Pause.WHOLE_RIG
        return Pause.SOME_CAMPAIGNS if self._is_paused() else Pause.NONE

    def _is_measuring(self, run: CampaignRun) -> bool:
        lamp = self.keeper.lamp
        is_dark = bool(lamp.suns) and lamp.lit is False
        has_link_fault = any(topic in ("link smu", "link switch") for topic in run.events.open_topics)
        is_blind = run.state.verdicts.blind or lamp.is_cut_off or is_dark
        is_held = run.phase != Phase.RUNNING or self._pause() == Pause.WHOLE_RIG
        return not (is_held or is_blind or has_link_fault or run.records.trouble)

    def _moment(self) -> Moment:
        return Moment(self._clock.stamp()[1], self._lead.conditions.age_h(), self._lead.failure_ages)

    def _witnesses(self) -> Witnesses:
        runs = self._concerned()
        with_photodiode = next((run for run in runs if run.state.settings.devices.reference_channel), runs[0])
        cells = [
            (run.state.setup.cells[cell.name], cell.jsc_ma_cm2 or 0.0)
            for run in runs
            for cell in run.state.verdicts.in_state(CellState.ACTIVE, CellState.FAILED)
            if cell.name not in run.state.acts.left and (cell.state == CellState.ACTIVE or cell.efficiency)
            if not _has_own_meter(run, cell.name)
        ]
        return Witnesses(with_photodiode.state.settings, with_photodiode.state.verdicts.light.one_sun_a, cells)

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


def _has_own_meter(run: CampaignRun, key: str) -> bool:
    """Such a cell stays under its load during a poll, so it cannot be asked about the light."""
    settings = run.state.settings
    if not (settings.load.holds and settings.instruments and settings.instruments.load_meters):
        return False
    return (
        settings.load.meters(settings.instruments, settings.devices).get(run.state.setup.name(key), MAIN_METER)
        != MAIN_METER
    )
