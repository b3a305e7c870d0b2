"""The source meters of one campaign, as the controller sees them."""

from collections.abc import Callable, Mapping, Sequence
from math import inf

from daq.live.loads.holder import Holder, LastSweep
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from daq.settings.campaign import Settings
from daq.settings.load import MAIN_METER
from db.rows import TrackedPoint

LONGEST_REST = 0.05  # of the interval between rounds


class Loads:
    """The source meters of one campaign that hold cells. With no cell to hold, it sends nothing to any instrument.

    Its methods raise no instrument's error. They retry by themselves, and `problems` tells what lasts.
    """

    def __init__(
        self, settings: Settings, rig: Rig, clock: Clock, store_points: Callable[[Sequence[TrackedPoint]], object]
    ) -> None:
        meters = settings.load.meters(settings.instruments, settings.devices) if settings.instruments else {}
        self._holders = {cell: Holder(settings, rig, clock, cell, job) for cell, job in meters.items()}
        self._schedule = settings.schedule
        self._rest_h = settings.load.rest
        self._stop_v = settings.sweep.stop_v
        self._store_points = store_points

    @property
    def problems(self) -> dict[str, str]:
        """For each cell that cannot be held, the instrument's error."""
        return {cell: holder.problem for cell, holder in self._holders.items() if holder.problem}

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
        driven before a sweep has shown that it is wired the right way round. After a poll, `polled` has each tracked
        cell looked at, whether or not its reading is due.
        """
        due_h = []
        for cell, holder in self._holders.items():
            if cell in ages and vmp_v.get(cell):
                # A sweep that stops short of Voc gives none.
                sweep = LastSweep(vmp_v[cell], min(voc_v.get(cell) or self._stop_v, self._stop_v))
                due_h.append(holder.step(ages[cell], sweep, lit, polled))
            else:
                holder.release()
        self._store()
        return min(due_h, default=None)

    def release(self, channels: Sequence[str] | None = None) -> list[str]:
        """Switch the outputs off, and then open the relays. Returns the cells whose meter did not confirm.

        With `channels`, only as far as it takes to read those through the switch: other cells keep their own meters.
        """
        unconfirmed = [
            cell
            for cell, holder in self._holders.items()
            if (channels is None or holder.job == MAIN_METER or holder.channel in channels)
            and not holder.release(briefly=channels is not None)
        ]
        self._store()
        return unconfirmed

    def rested_at_h(self, cell: str) -> float:
        """The campaign time from which a released cell may be swept.

        Its first sweep came after open circuit. One taken straight from the load would find its ions elsewhere, and
        differ by some percent that look like aging.
        """
        let_go_h = self._holders[cell].let_go_h if cell in self._holders else -inf
        return let_go_h + min(self._rest_h, LONGEST_REST * self._schedule.interval_at(let_go_h))

    def _store(self) -> None:
        """Last of all, so that a full disk cannot leave an output on."""
        points = [point for holder in self._holders.values() for point in holder.points]
        for holder in self._holders.values():
            holder.points.clear()
        if points:
            self._store_points(points)
