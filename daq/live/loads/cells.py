"""The held cells of one campaign: when each is taken, read and let go, whichever instrument holds it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from analysis.tracker import BRIEF_S
from daq.live.loads.holders import Holder, LastSweep, MeterHolder, Point, TrackerHolder
from daq.live.loads.points import PointAverager
from daq.rig.clock import Clock
from daq.rig.rig import Outage, Rig
from daq.settings.campaign import Settings
from daq.settings.load import MAIN_METER, TRACKER, LoadMode
from db.rows import TrackedPoint
from drivers.errors import InstrumentError

LONGEST_REST = 0.05  # of the interval between rounds
RETRY_S = (1.0, 600.0)  # the wait after a failure: at first, and at most. A dead instrument's timeouts hold up the rig.
FAILURES_TO_REPORT = 3
DUE_WITHIN_H = 1e-8  # clocks round their times


@dataclass
class HeldCell:
    """`sweep` is the one that its present hold began from. `problem` says why it cannot be held, once that has lasted.

    It `may_be_on` from the first command of a hold until the release has been confirmed.
    """

    name: str
    channel: str
    may_be_on: bool
    sweep: LastSweep | None = None
    averager: PointAverager | None = None
    age_h: float = 0.0
    held_since_h: float = -inf
    let_go_h: float = -inf
    retry_h: float = -inf
    failures: int = 0
    problem: str = ""
    points: list[TrackedPoint] = field(default_factory=list)


Failures = list[tuple[HeldCell, InstrumentError]]


class Loads:
    """With no cell to hold, it sends nothing to any instrument.

    Its methods raise no instrument's error. They retry by themselves, and `problems` tells what lasts.
    """

    def __init__(
        self, settings: Settings, rig: Rig, clock: Clock, store_points: Callable[[Sequence[TrackedPoint]], object]
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._store_points = store_points
        self._lit: bool | None = None
        self._cells: dict[str, HeldCell] = {}
        self._by_holder: dict[Holder, list[HeldCell]] = {}
        tracker = TrackerHolder(settings, rig, clock)
        jobs = settings.load.meters(settings.instruments, settings.devices) if settings.instruments else {}
        for name, job in jobs.items():
            device = settings.cells[name]
            holder = tracker if job == TRACKER else MeterHolder(settings, rig, clock, job, device.inverted)
            # An earlier controller may have left it on. The main meter is switched off by whoever uses it next.
            self._cells[name] = HeldCell(name, device.channel, may_be_on=job != MAIN_METER)
            self._by_holder.setdefault(holder, []).append(self._cells[name])

    @property
    def problems(self) -> dict[str, str]:
        """For each cell that cannot be held, the instrument's error."""
        return {name: cell.problem for name, cell in self._cells.items() if cell.problem}

    @property
    def loaded(self) -> set[str]:
        """The cells that are held, or have not confirmed their release."""
        return {name for name, cell in self._cells.items() if cell.may_be_on}

    @property
    def last_taken_h(self) -> float:
        """The campaign time since which all the cells that are held now have been held."""
        return max((cell.held_since_h for cell in self._cells.values() if cell.sweep), default=-inf)

    def hold(
        self,
        ages: Mapping[str, float],
        vmp_v: Mapping[str, float],
        voc_v: Mapping[str, float],
        lit: bool | None,
        polled: bool = False,
    ) -> float | None:
        """Take one step, and return the campaign time in hours of the next. It may be called early, and at any rate.

        Held are the cells in `ages` that have a Vmpp. So a cell is let go when it leaves the test, and is never
        driven before a sweep has shown that it is wired the right way round. After a poll, `polled` has each cell
        looked at that could be driven, whether or not its reading is due.
        """
        stop_v = self._settings.sweep.stop_v  # a sweep that stops short of Voc gives none
        sweeps = {
            name: LastSweep(vmp_v[name], min(voc_v.get(name) or stop_v, stop_v)) for name in ages if vmp_v.get(name)
        }
        # After darkness a tracker starts afresh, so that it does not leave a lit cell near 0 V.
        is_dawn = self._settings.load.mode == LoadMode.MPPT and self._lit is False and bool(lit)
        self._lit = lit
        due_h = []
        for holder, cells in self._by_holder.items():
            for cell in cells:
                cell.age_h = ages.get(cell.name, cell.age_h)
            stale = [cell for cell in cells if cell.sweep and (is_dawn or cell.sweep != sweeps.get(cell.name))]
            idle = [cell for cell in cells if not (cell.sweep or cell.name in sweeps) and self._is_due(cell.retry_h)]
            for cell, error in self._release(holder, stale + idle):
                self._note_failure(cell, error)
            for cell in idle:
                cell.problem = cell.problem if cell.may_be_on else ""
            wanted = [cell for cell in cells if cell.name in sweeps]
            for cell in wanted if is_dawn else ():
                cell.let_go_h = -inf
            self._step(holder, wanted, sweeps, polled)
            due_h += [holder.due_h(cell.channel) if cell.sweep else cell.retry_h for cell in wanted]
        self._store()
        return min(due_h, default=None)

    def read(self, most: int | None = None, held_for_h: float = 0.0) -> dict[str, Point]:
        """What the cells that have been held for so long deliver just now, or the first so many of them.

        A cell that cannot be read counts as no longer held, and the next step takes it again.
        """
        found: dict[str, Point] = {}
        for holder, cells in self._by_holder.items():
            held = [cell for cell in cells if cell.sweep and self._is_due(cell.held_since_h + held_for_h)]
            held = held if most is None else held[: most - len(found)]
            points = holder.read([cell.channel for cell in held]) if held else {}
            for cell in held:
                if isinstance(point := points[cell.channel], InstrumentError):
                    cell.sweep, cell.let_go_h = None, -inf
                else:
                    found[cell.name] = point
        return found

    def release(self, channels: Sequence[str] | None = None) -> list[str]:
        """Switch the outputs off, and then open the relays. Returns the cells whose instrument did not confirm.

        With `channels`, only as far as it takes to read those through the switch: the other cells keep their loads.
        """
        unconfirmed = []
        for holder, cells in self._by_holder.items():
            chosen = [
                cell for cell in cells if channels is None or holder.job == MAIN_METER or cell.channel in channels
            ]
            for cell, error in self._release(holder, chosen, briefly=channels is not None):
                cell.problem = str(error)
                unconfirmed.append(cell.name)
        self._store()
        return unconfirmed

    def rested_at_h(self, name: str) -> float:
        """The campaign time from which a released cell may be swept.

        Its first sweep came after open circuit. One taken straight from the load would find its ions elsewhere, and
        differ by some percent that look like aging.
        """
        let_go_h = self._cells[name].let_go_h if name in self._cells else -inf
        return let_go_h + min(self._settings.load.rest, LONGEST_REST * self._settings.schedule.interval_at(let_go_h))

    def _step(self, holder: Holder, cells: list[HeldCell], sweeps: Mapping[str, LastSweep], polled: bool) -> None:
        """Take hold of the cells that are free, and read those that are due, all in one go."""
        free = [cell for cell in cells if not cell.sweep and self._is_due(cell.retry_h)]
        failures = _each(free, lambda cell: self._take_hold(holder, cell, sweeps[cell.name]))
        held = [cell for cell in cells if cell.sweep]
        due = [
            cell
            for cell in held
            if self._is_due(holder.due_h(cell.channel)) or (polled and holder.needs_a_look(cell.channel))
        ]
        points = holder.read([cell.channel for cell in due]) if due else {}
        failures += _each(due, lambda cell: self._take_reading(holder, cell, points[cell.channel]))
        for cell, error in failures:
            # The time since the last reading does not count as held: the output may have dropped at any point in it.
            cell.sweep, cell.let_go_h = None, -inf
            self._note_failure(cell, error)
        self._release(holder, [cell for cell, error in failures if not isinstance(error, Outage)])

    def _take_hold(self, holder: Holder, cell: HeldCell, sweep: LastSweep) -> None:
        cell.may_be_on = True
        open_s = 3600 * (self._clock.time_h() - cell.let_go_h)
        holder.begin(cell.channel, sweep, open_s)
        now_h = self._clock.time_h()
        cell.averager = cell.averager or PointAverager(cell.name, now_h, self._settings.load.every)
        cell.averager.begin(now_h, has_rested=open_s > BRIEF_S)
        cell.held_since_h = now_h if open_s > BRIEF_S else cell.held_since_h
        cell.sweep = sweep

    def _take_reading(self, holder: Holder, cell: HeldCell, point: Point | InstrumentError) -> None:
        if isinstance(point, InstrumentError):
            raise point
        assert cell.averager and cell.sweep
        cell.failures, cell.problem = 0, ""
        cell.points += cell.averager.add(self._clock.time_h(), cell.age_h, *point)
        holder.follow(cell.channel, cell.sweep, point, self._lit)

    def _release(self, holder: Holder, cells: list[HeldCell], briefly: bool = False) -> Failures:
        now_h = self._clock.time_h()
        for cell in cells:
            if cell.sweep and cell.averager:
                cell.let_go_h = now_h
                cell.averager.interrupt(now_h)
            if cell.averager and not briefly:
                cell.points += cell.averager.close(now_h, cell.age_h)
            cell.sweep = None

        def switch_off(cell: HeldCell) -> None:
            holder.release(cell.channel)
            cell.may_be_on = False

        return _each([cell for cell in cells if cell.may_be_on], switch_off)

    def _note_failure(self, cell: HeldCell, error: InstrumentError) -> None:
        cell.failures += 1
        if cell.failures >= FAILURES_TO_REPORT:
            cell.problem = str(error)
        wait_s = min(RETRY_S[0] * 4.0 ** min(cell.failures - 1, 10), RETRY_S[1])
        cell.retry_h = self._clock.time_h() + wait_s / 3600

    def _is_due(self, time_h: float) -> bool:
        return time_h <= self._clock.time_h() + DUE_WITHIN_H

    def _store(self) -> None:
        """Last of all, so that a full disk cannot leave an output on."""
        points = [point for cell in self._cells.values() for point in cell.points]
        for cell in self._cells.values():
            cell.points.clear()
        if points:
            self._store_points(points)


def _each(cells: Sequence[HeldCell], work: Callable[[HeldCell], None]) -> Failures:
    """Do the work for the cells of one instrument. If that cannot even be connected, the rest are not tried."""
    failures: Failures = []
    for place, cell in enumerate(cells):
        try:
            work(cell)
        except Outage as outage:
            return failures + [(each, outage) for each in cells[place:]]
        except InstrumentError as error:
            failures.append((cell, error))
    return failures
