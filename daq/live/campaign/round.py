"""Takes the measurements of one round. What is still to do follows from what was taken, so a restart adds no twin."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

from analysis.campaign.evidence import READABLE
from analysis.campaign.readings import DARK, OFF_TEMPERATURE_K
from analysis.campaign.reference import BASELINE_REPEATS
from analysis.campaign.verdicts import Cause, CellState, CellVerdict
from daq.live.campaign.run import CampaignRun
from daq.live.rig_state.keeper import RigKeeper
from daq.record.alerts import Topic
from daq.record.health import stage_off_setpoint
from daq.rig.check_wiring import isolation_problems
from daq.rig.measuring import TrackedReading, blank_visit, measure
from daq.rig.rig import Outage, Rig
from db.rows import IsolationTest, Visit
from db.samples import Sweep
from db.store import Swept
from drivers.errors import InstrumentError

LONGEST_WAIT_H = 1.0
RETRY_H = 1 / 60
SETTLED_K = 0.5
MOST_FAULTY_CURVES = 2  # of one cell in one round


@dataclass(frozen=True)
class Break:
    """The round hands control back. It wants to go on at `until_h` of campaign time, after a poll if it says so."""

    until_h: float = -inf
    poll: bool = False


class RoundTaker:
    """A round waits for light, heat and instruments for a quarter of its interval, and an hour at most.

    With a heater it waits an hour more. After that it measures whatever the conditions, unless the lamp is off.
    """

    def __init__(self, run: CampaignRun, rig: Rig, keeper: RigKeeper) -> None:
        self._run = run
        self._rig = rig
        self._keeper = keeper
        self._settings = run.state.settings
        self._setup = run.state.setup
        self._outage = ""
        self.tracked: dict[str, list[TrackedReading]] = {}  # by name, where verdicts rest on the tracked power
        self._patience_h = min(LONGEST_WAIT_H, self._settings.schedule.interval_at(run.clock.stamp()[1]) / 4)
        self._retry_h = min(RETRY_H, self._patience_h / 4)
        self._patience_h += LONGEST_WAIT_H if self._settings.stress.temperatures else 0.0

    def prepare(self) -> Iterator[Break]:
        """Wait for the measuring conditions."""
        yield Break(poll=True)
        yield from self._await_conditions()
        self._report_temperature()

    def measure(self) -> Iterator[Break]:
        """The cells on test come first. Those that have failed or were lost follow, in case that verdict is wrong."""
        verdicts, tests = self._run.state.verdicts, self._run.state.isolation_tests
        if tests and tests[-1].problem and self._test_isolation():
            self._outage = Cause.NOT_ISOLATED  # sweeps would tell nothing, and drive the stuck channel each time
        for cell in verdicts.active:
            yield from self._scan(cell)
        for cell in verdicts.in_state(CellState.LOST, CellState.EXCLUDED, CellState.FAILED):
            yield from self._scan(cell)
        if not self._outage:
            self._test_isolation()
        # A relay may have been stuck for a part of the round, so a short is proved only by a sweep after that test.
        for cell in verdicts.active:
            own = self._own_visits(cell)
            if own and all(visit.purpose == "scan" and visit.status == "shorted" for visit in own):
                yield from self._visit(cell, "closing")

    def _test_isolation(self) -> str:
        """The problem, if any. A stuck relay joins its channel to every other, and no reading is one cell's."""
        problem = ""
        with suppress(InstrumentError):
            problem = " ".join(isolation_problems(self._rig, self._settings))
            self._run.open_tests = [IsolationTest(self._run.open_round_number, problem)]
        return problem

    def _scan(self, cell: CellVerdict) -> Iterator[Break]:
        while self._wants_more(cell):
            yield from self._visit(cell, "scan")

    def _own_visits(self, cell: CellVerdict) -> list[Visit]:
        return [visit for visit in self._run.open_visits if visit.cell == cell.name]

    def _wants_more(self, cell: CellVerdict) -> bool:
        own = self._own_visits(cell)
        if cell.name not in self._run.state.on_rig:
            return False
        if not own or own[-1].fault or cell.state == CellState.FAILED:
            return not own
        readable = [visit for visit in own if visit.status in READABLE]
        if len(own) - len(readable) >= (MOST_FAULTY_CURVES if cell.state == CellState.ACTIVE else 1):
            return False
        if cell.reference is None or not readable:
            return len(readable) < BASELINE_REPEATS
        return len(readable) == 1 and self._is_below(cell, readable[0])

    def _is_below(self, cell: CellVerdict, visit: Visit) -> bool:
        light = self._run.state.verdicts.light
        suns = light.suns
        if light.one_sun_a and visit.light_before_a and visit.light_after_a:
            measured = (visit.light_before_a + visit.light_after_a) / 2 / light.one_sun_a
            suns = measured if measured > DARK else suns
        return (visit.efficiency or 0.0) / suns < self._settings.failure.level * (cell.reference or 0.0)

    def _visit(self, cell: CellVerdict, purpose: str) -> Iterator[Break]:
        # A cell that has just left its load reads low, until its ions are back where they were at time zero.
        if (rested_at_h := self._run.rested_at_h(self._setup.name(cell.name))) > self._run.clock.time_h():
            yield Break(rested_at_h)
        swept: Swept | None = None
        while swept is None:
            fault = (yield from self._await_conditions()) or self._outage
            fault = fault or ("held" if self._setup.name(cell.name) in self._run.still_held else "")
            if cell.name not in self._run.state.on_rig:  # the operator has taken it off meanwhile
                return
            blank = self._blank_visit(cell, purpose)
            try:
                swept = (replace(blank, fault=fault, status=fault), []) if fault else self._measured(blank)
            except Outage as outage:
                self._outage = "" if (yield from self._bide()) else outage.cause
        visit = replace(swept[0], cell=cell.name)
        self._keep(visit, swept[1])
        one_sun_a = self._run.state.verdicts.light.one_sun_a or inf
        may_be_dark = visit.status in ("dark", Cause.UNSTEADY) and (visit.light_after_a or 0.0) < DARK * one_sun_a
        if may_be_dark and self._keeper.lamp.lit and cell.state == CellState.ACTIVE:
            yield Break(poll=True)

    def _keep(self, visit: Visit, sweeps: list[Sweep]) -> None:
        self._run.add_visit(visit, sweeps)

    def _blank_visit(self, cell: CellVerdict, purpose: str) -> Visit:
        run, found = self._run, self._keeper.surroundings
        key = run.open_round_number, self._setup.name(cell.name), len(self._own_visits(cell)), purpose
        blank = blank_visit(self._settings, run.clock, key, run.conditions.age_h())
        return replace(blank, temperature_c=found.celsius, humidity_percent=found.humidity_percent)

    def _measured(self, blank: Visit) -> Swept:
        readings = self.tracked.get(blank.cell)
        tracked = readings[blank.repeat % len(readings)] if readings else None
        return measure(self._rig, self._settings, self._run.clock, blank, tracked)

    def _await_conditions(self) -> Generator[Break, None, str]:
        """Returns the fault to record in place of a measurement, if there is no point in one."""
        lamp = self._keeper.lamp
        while True:
            warm_at_h = lamp.warm_at_h
            yield Break(warm_at_h - self._run.clock.zero_h)
            if lamp.warm_at_h > warm_at_h:  # it has come on again meanwhile
                continue
            is_unset = lamp.suns != 1 and set(self._settings.stress.lights) != {1}
            is_ready = lamp.lit is not False and not is_unset and not self._is_stage_on_its_way()
            if is_ready or not (yield from self._bide()):
                break
        # Unless the lamp itself says that it is off, the witnesses may just be dead: the sweeps will show.
        if lamp.lit is False and lamp.says_on is False:
            return Cause.LAMP_DARK
        return Cause.LAMP_UNSET if is_unset else ""

    def _is_stage_on_its_way(self) -> bool:
        heater, wanted_c = self._keeper.heater, self._settings.stress.measuring.celsius
        if wanted_c is None or heater.is_tripped:
            return False
        if heater.celsius is None:
            return True
        # A stage that has been known to stop short is not waited for again, once it is near.
        is_known = self._run.events.is_open(Topic.TEMPERATURE)
        near_k = min(self._run.stage_offset_k + SETTLED_K, OFF_TEMPERATURE_K) if is_known else SETTLED_K
        return abs(heater.celsius - wanted_c) > near_k

    def _bide(self) -> Generator[Break, None, bool]:
        if self._patience_h < 1e-9:
            return False
        self._patience_h -= self._retry_h
        yield Break(self._run.clock.time_h() + self._retry_h, poll=True)
        return True

    def _report_temperature(self) -> None:
        heater, wanted_c = self._keeper.heater, self._settings.stress.measuring.celsius
        if wanted_c is None or heater.celsius is None or heater.is_tripped:
            return
        offset_k = abs(heater.celsius - wanted_c)
        if self._patience_h < 1e-9 or offset_k <= SETTLED_K:
            self._run.stage_offset_k = offset_k
        if offset_k <= SETTLED_K:
            self._run.events.clear(Topic.TEMPERATURE, "The stage is at its setpoint again.")
            return
        self._run.events.alert(stage_off_setpoint(heater.celsius, wanted_c))
