"""One sitting of a test by hand: a person connects each cell, and no controller runs in between.

The sweeps, the record and the decision are those of any round. Only the choice of the next cell is the person's.
"""

import logging
import signal
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf
from typing import Any, Protocol

import numpy as np

from analysis.arrays import Array
from analysis.campaign.evidence import WORKING
from analysis.campaign.swaps import lookalike
from analysis.campaign.verdicts import CellState, CellVerdict
from analysis.errors import InputError
from daq.errors import RunError
from daq.live import guards
from daq.live.campaign.round import Break, RoundTaker
from daq.live.controller import Controller
from daq.live.rig_state.wanted import Activity
from daq.live.session import Admission, controlling, shut_down
from daq.record.cells import cells_of
from daq.record.state import CampaignState, Phase
from daq.rig.assess import FIGURES
from daq.rig.clock import Clock
from daq.rig.wiring import Linker
from daq.settings.durations import format_duration
from db.rows import NEW_SETTINGS, Visit
from db.samples import Sweep
from db.store import Swept

REJECTED = "rejected"  # the fault of a sweep that the person chose to take again
log = logging.getLogger("sunsoak")


class Reply(Enum):
    GO_ON = auto()
    REPEAT = auto()
    SKIP = auto()
    LEAVE = auto()


@dataclass(frozen=True)
class Figures:
    """Of one reading, corrected for the light. None and NaN are unknown."""

    age_h: float
    efficiency: float | None
    voc_v: float | None
    jsc_ma_cm2: float | None
    ff: float | None


@dataclass(frozen=True)
class Finding:
    """A cell's new reading, beside its `last` that counted. `looks_like` names a cell whose path the new one fits."""

    name: str
    status: str
    now: Figures
    last: Figures | None
    retained_percent: float | None
    looks_like: str | None


class Person(Protocol):
    """Whoever connects the cells. The meter's output is off whenever they are asked."""

    def ask(self, cell: str | None, state: CellState, swept: str | None) -> Reply:
        """To connect the next `cell`, which is None after the last. `swept` is the one that may still be repeated."""

    def show(self, finding: Finding) -> None: ...


def measure_by_hand(
    admission: Admission,
    person: Person,
    chosen: Sequence[str],
    clock: Clock,
    linker: Linker | None = None,
    connect: Callable[[str], None] = lambda channel: None,
) -> None:
    """One round of the `chosen` cells, or else of all. A simulation has to `connect` each channel to its meter."""
    if not admission.to_run:
        return
    for given in chosen:  # before anything is stored
        admission.to_run[0].file.settings.devices.matching(given)
    with controlling(admission, clock, linker) as controller:
        sitting = None
        try:
            sitting = Sitting(controller, person, connect)
            sitting.take_round(chosen)
        except KeyboardInterrupt:
            raise RunError("stopped on request; the same command goes on with this round") from None
        finally:
            with guards.stop_signals(signal.SIG_IGN):
                try:
                    if sitting:
                        sitting.store_last()
                finally:
                    shut_down(controller, "")


class Sitting(RoundTaker):
    """A cell's sweeps are stored once the person has gone on from it, since a repeat takes their place."""

    def __init__(self, controller: Controller, person: Person, connect: Callable[[str], None]) -> None:
        (run,) = controller.runs
        run.take_up()
        super().__init__(run, controller.rig, controller.poller.keeper)
        self._poller = controller.poller
        self._person = person
        self._connect = connect
        self._last: list[Swept] = []

    def take_round(self, chosen: Sequence[str]) -> None:
        run = self._run
        if not self._may_go_on():
            raise InputError(f"{run.file.path}: the campaign is {run.phase}. To go on, run sunsoak resume first")
        if run.is_round_stale():
            log.info("The last round was left too long ago to go on with it, so it ends with the cells that it has.")
            self._close()
        if not run.is_under_way:
            return
        if run.clock.is_virtual and run.clock.started:  # a simulation jumps to the day of the next round
            self._follow([Break(run.due_h)])
        cells = self._to_ask_for(chosen)
        self._keeper.lamp.warm_up_as(run.file.instruments.lamp)
        self._follow(self.prepare())
        is_done = self._go_through(cells)
        self._poller.poll(Activity.STRESSING)
        if run.has_open_round and is_done:
            self._close()
            if run.state.verdicts.blind:
                raise RunError("no reading of this round counts. Check the lamp, the meter and its leads")
        elif run.has_open_round:
            limit = format_duration(run.longest_interruption_h)
            log.info("The round is not finished. The same command goes on with it, within %s.", limit)
        else:
            log.info("Nothing was measured.")

    def store_last(self, is_rejected: bool = False) -> None:
        while self._last:
            visit, sweeps = self._last.pop(0)
            if is_rejected and not visit.fault:
                visit = _rejected(visit)
            self._run.add_visit(visit, sweeps)

    def _to_ask_for(self, chosen: Sequence[str]) -> list[CellVerdict]:
        """Those that were left out of the last rounds come first."""
        state = self._run.state
        keys = self._setup.keys_of(chosen) if chosen else [key for key in self._setup.keys if key in state.on_rig]
        if gone := [key for key in keys if key not in state.on_rig]:
            raise InputError(f"{', '.join(self._setup.names(gone))}: withdrawn or unmounted, so not to be measured")
        cells = {cell.name: cell for cell in state.verdicts.cells}
        last_round = dict(zip(state.visits.cell.tolist(), state.visits.round.tolist(), strict=True))
        in_turn = sorted(keys, key=lambda key: 0 if chosen else last_round.get(self._setup.keys.index(key), -1))
        if done := [key for key in in_turn if not self._wants_more(cells[key])]:
            log.info("Measured in this round already: %s.", ", ".join(self._setup.names(done)))
        return [cells[key] for key in in_turn if key not in done]

    def _go_through(self, cells: list[CellVerdict]) -> bool:
        """Whether the person came to the end."""
        swept: CellVerdict | None = None
        for cell in (*cells, None):
            while (reply := self._ask(cell, swept)) is Reply.REPEAT:
                assert swept is not None
                self.store_last(is_rejected=True)
                self._sweep(swept)
            self.store_last()
            if reply is Reply.LEAVE and cell:
                return False
            swept = cell if reply is Reply.GO_ON else None
            if swept:
                self._sweep(swept)
        return self._run.phase == Phase.RUNNING

    def _ask(self, cell: CellVerdict | None, swept: CellVerdict | None) -> Reply:
        if not (cell or swept):
            return Reply.GO_ON
        name, swept_name = (self._setup.name(each.name) if each else None for each in (cell, swept))
        reply = self._person.ask(name, cell.state if cell else CellState.ACTIVE, swept_name)
        if self._may_go_on():
            return reply
        log.info("Another command has paused, stopped or changed the campaign meanwhile.")
        return Reply.LEAVE

    def _may_go_on(self) -> bool:
        run = self._run
        is_amended = any(action.kind in NEW_SETTINGS for action in run.hear())
        run.attend("measuring")
        return run.phase == Phase.RUNNING and not (is_amended or run.is_told_to_stop)

    def _sweep(self, cell: CellVerdict) -> None:
        run = self._run
        if not run.has_open_round:  # so that time zero is the first sweep, and looking in leaves no round behind
            is_time_zero = not run.clock.started
            run.open_round()
            if is_time_zero:
                self._keeper.lamp.warm_at_h = -inf  # it is warm, and the clock has a new zero
                self._poller.poll(Activity.MEASURING)
        self._outage = ""
        self._follow(self._scan(cell))
        if self._last:
            self._person.show(self._finding(cell))

    def _finding(self, cell: CellVerdict) -> Finding:
        state, name = self._run.state, self._setup.name(cell.name)
        visits, place, suns = (
            [visit for visit, _ in self._last],
            self._setup.keys.index(cell.name),
            state.verdicts.light.suns,
        )
        visit = next((each for each in visits if each.status in WORKING), visits[-1])
        ages_h = np.array([state.own_age(key, visit.age_h) for key in self._setup.keys])
        efficiency, jsc_ma_cm2 = (
            None if each is None else each / suns for each in (visit.efficiency, visit.jsc_ma_cm2)
        )
        past = cells_of(state).cells[place].course
        columns = past.age_h, past.efficiency, past.voc_v, past.jsc_ma_cm2, past.ff
        now = Figures(float(ages_h[place]), efficiency, visit.voc_v, jsc_ma_cm2, visit.ff)
        other = _lookalike(state, place, now, ages_h) if efficiency else None
        return Finding(
            name=name,
            status=visit.status,
            now=now,
            last=Figures(*(float(column[-1]) for column in columns)) if past else None,
            retained_percent=100 * efficiency / cell.initial if efficiency and cell.initial else None,
            looks_like=None if other is None else self._setup.name(self._setup.keys[other]),
        )

    def _close(self) -> None:
        """A round without some of the cells on test cannot end the test, since their failures would be missed."""
        run = self._run
        read = {visit.cell for visit in run.open_visits if not visit.fault}
        missed = [cell.name for cell in run.state.verdicts.active if cell.name in run.state.on_rig - read]
        decision = run.close_round(cut_short=bool(missed))
        without = f", without {', '.join(self._setup.names(missed))}" if missed else ""
        log.info("Round %d is done%s.", decision.round, without)

    def _follow(self, steps: Iterable[Break]) -> None:
        clock = self._run.clock
        for wish in steps:
            if not clock.is_virtual and clock.time_h() < wish.until_h:
                log.info("The lamp warms up for %s.", format_duration(wish.until_h - clock.time_h()))
            while clock.time_h() < wish.until_h:
                clock.wait(wish.until_h)
            if wish.poll:
                self._poller.poll(Activity.MEASURING)

    def _measured(self, blank: Visit) -> Swept:
        self._connect(self._settings.cells[blank.cell].channel)
        return super()._measured(blank)

    def _keep(self, visit: Visit, sweeps: list[Sweep]) -> None:
        """Repeats are numbered through all of a cell's attempts."""
        earlier = sum(each.cell == visit.cell for each in self._run.open_visits) + len(self._last)
        self._last.append((replace(visit, repeat=earlier), sweeps))

    def _own_visits(self, cell: CellVerdict) -> list[Visit]:
        """An attempt that was rejected, or that the meter spoilt, leaves the cell still to be measured."""
        stored = [visit for visit in super()._own_visits(cell) if not visit.fault]
        return stored + [visit for visit, _ in self._last if visit.cell == cell.name]

    def _bide(self) -> Generator[Break, None, bool]:
        """A fault is shown at once, as someone is there to mend it."""
        yield from ()
        return False


def _lookalike(state: CampaignState, cell: int, now: Figures, ages_h: Array) -> int | None:
    """`ages_h` are all cells' ages now."""
    readings, visits = state.verdicts.readings, state.visits
    columns = np.array([readings.age_h, readings.efficiency, visits.voc_v[readings.visit], visits.ff[readings.visit]])
    tables = np.full((len(columns), readings.round.max(initial=0) + 2, ages_h.size), np.nan)
    tables[:, readings.round, readings.cell] = np.where(readings.counts, columns, np.nan)
    age_h, *figures = tables
    age_h[-1] = ages_h
    tables[1:, -1, cell] = now.efficiency, now.voc_v, now.ff
    return lookalike(figures, age_h, cell)


def _rejected(visit: Visit) -> Visit:
    """Like any visit with a fault, it keeps no figures. Its raw sweeps stay."""
    blank: dict[str, Any] = dict.fromkeys([*FIGURES, "hysteresis"])
    return replace(visit, fault=REJECTED, status=REJECTED, **blank)
