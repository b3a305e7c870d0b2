"""Takes the measurements of one round. What is still to do follows from what is stored, so a restart adds no twin."""

from collections.abc import Callable
from dataclasses import replace

from analysis.campaign.lighting import DARK, READABLE
from analysis.campaign.records import BASELINE_REPEATS, Cell, State
from analysis.campaign.step import closing_visits, needs_confirming
from daq.live.desk import Desk
from daq.live.environment import Environment
from daq.live.journal import Journal
from daq.record.deciding import round_of
from daq.rig.measuring import blank_visit, measure
from daq.rig.rig import Outage, Rig
from daq.settings.campaign import Settings
from db.rows import RoundStart, Visit
from db.store import Swept

LONGEST_WAIT_H = 1.0
RETRY_H = 1 / 60


class RoundTaker:
    """A round waits for light, heat and instruments for a quarter of its interval, and an hour at most."""

    def __init__(
        self,
        settings: Settings,
        rig: Rig,
        environment: Environment,
        journal: Journal,
        desk: Desk,
        wait_until: Callable[[float], None],
    ) -> None:
        self._settings, self._rig, self._environment = settings, rig, environment
        self._journal, self._desk, self._wait_until, self._clock = journal, desk, wait_until, journal.clock
        self._patience_h, self._retry_h, self._outage = 0.0, RETRY_H, ""

    def prepare(self, state: State) -> None:
        """Bring light and heat to the measuring condition."""
        self._patience_h = min(LONGEST_WAIT_H, self._settings.schedule.interval_at(self._clock.stamp()[1]) / 4)
        self._retry_h, self._outage = min(RETRY_H, self._patience_h / 4), ""
        self._patience_h += LONGEST_WAIT_H if self._settings.stress.temperatures else 0.0
        self._environment.measuring = True
        self._environment.poll(state)
        self._await_conditions(state)

    def take(self, state: State, start: RoundStart) -> list[Visit]:
        visits = self._journal.kept(lambda: self._journal.store.all(Visit, round=start.round))
        for cell in state.active:
            while self._wants_more(state, start, cell, visits) and self._visit(state, start, cell.name, "scan", visits):
                pass
        scans = round_of(start, [visit for visit in visits if visit.purpose == "scan"])
        done = {visit.cell for visit in visits if visit.purpose == "closing"}
        for name in closing_visits(state, scans, self._settings.rules):
            if name not in done:
                self._visit(state, start, name, "closing", visits)
        self._environment.measuring = False
        return visits

    def _wants_more(self, state: State, start: RoundStart, cell: Cell, visits: list[Visit]) -> bool:
        own = [visit for visit in visits if visit.cell == cell.name and visit.purpose == "scan"]
        if not own or own[-1].fault:
            return not own
        readable = [visit for visit in own if visit.status in READABLE]
        if len(own) - len(readable) >= 2:
            return False
        if cell.reference is None or not readable:
            return len(readable) < BASELINE_REPEATS
        return len(readable) == 1 and needs_confirming(state, round_of(start, readable), self._settings.rules)

    def _visit(self, state: State, start: RoundStart, name: str, purpose: str, visits: list[Visit]) -> bool:
        """False if the operator has withdrawn the cell meanwhile."""
        key, environment = (start.round, name, sum(visit.cell == name for visit in visits), purpose), self._environment
        swept: Swept
        while True:
            fault = self._await_conditions(state) or self._outage
            if name in self._desk.withdrawn:
                return False
            visit = blank_visit(self._settings, self._clock, key, environment.age_h())
            visit = replace(visit, temperature_c=environment.heat.celsius if environment.heat else None)
            if fault:
                swept = replace(visit, fault=fault, status=fault), []
                break
            try:
                swept = measure(self._rig, self._settings, self._clock, visit)
                break
            except Outage as outage:
                self._outage = "" if self._bide(state) else outage.cause
        self._journal.kept(lambda: self._journal.store.add_visits([swept]))
        visits.append(visit := swept[0])
        light_a = visit.light_after_a
        went_dark = light_a < DARK * (state.light.initial_a or 0.0) if light_a is not None else visit.status == "dark"
        if went_dark and environment.light.lit:
            environment.poll(state)
        return True

    def _await_conditions(self, state: State) -> str:
        """The fault to record, if the conditions did not come."""
        environment = self._environment
        while True:
            self._wait_until(environment.light.warm_at_h)
            if environment.heat:
                environment.heat.read()
            obstacle = environment.obstacle()
            if not obstacle or not self._bide(state):
                break
        # Unless the lamp itself says that it is off, the witnesses may just be dead: the sweeps will show.
        return "" if obstacle == "lamp_dark" and environment.light.says_on is not False else obstacle

    def _bide(self, state: State) -> bool:
        if self._patience_h < 1e-9:
            return False
        self._patience_h -= self._retry_h
        self._wait_until(self._clock.time_h() + self._retry_h)
        self._environment.poll(state)
        return True
