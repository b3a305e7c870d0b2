"""Works the instruments together: retries, reconnects, and never moves a relay under power."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from daq.rig.roles import role_of
from daq.rig.tracker_sweeps import TrackerAsMeter
from daq.rig.wiring import Wiring
from drivers.errors import InstrumentError
from drivers.roles import Tracker

ATTEMPTS = 3
Result = TypeVar("Result")
log = logging.getLogger("sunsoak")


class Outage(InstrumentError):
    """An instrument cannot even be connected, so the trouble is not one channel's."""


class Rig:
    """`on_trouble` hears of each job that goes down, with the error, and of each that is back, with None."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.on_trouble: Callable[[str, InstrumentError | None], None] = lambda job, error: None
        self.on_retry: Callable[[InstrumentError], None] = lambda error: None
        self._up: set[str] = set()

    @property
    def _channel_jobs(self) -> list[str]:
        """The instruments through which a cell is swept."""
        return [job for job in ("smu", "switch") if job in self.wiring.jobs] or ["tracker"]

    def connect(self, job: str) -> None:
        if job not in self._up:
            self.wiring.jobs[job].connect()
            role = role_of(job)
            if role.moves_relays and role.switch_off:
                role.switch_off(self.wiring.jobs[job])
            self._up.add(job)

    def identify(self) -> dict[str, str]:
        """Connect everything, which leaves the output off and the relays open. Raises at the first that will not."""
        for job in self.wiring.jobs:
            for left in reversed(range(ATTEMPTS)):
                try:
                    self.connect(job)
                except InstrumentError as error:
                    if not left:
                        error.args = (f"instruments.{job}: {error}",)
                        raise
        return {job: instrument.identity for job, instrument in self.wiring.jobs.items()}

    def read_back(self) -> list[InstrumentError]:
        """Ask each instrument that can tell how it is. Returns what is wrong."""
        errors = []
        for job, instrument in self.wiring.jobs.items():
            try:
                if read := role_of(job).read_back:
                    self.ask(job, partial(read, instrument))
            except InstrumentError as error:
                errors.append(error)
        return errors

    def ask(self, job: str, work: Callable[[], Result]) -> Result:
        return self._attempt([job], work)

    def on_channel(self, channel: str, work: Callable[[], Result]) -> Result:
        """The work is done with this channel connected. An attempt that fails leaves no result behind."""
        smu, switch, tracker = self.wiring.smu, self.wiring.switch, self.wiring.tracker
        if isinstance(smu, TrackerAsMeter):
            smu.channel = channel
        elif tracker and tracker.reaches(channel):
            self._free_from(tracker, channel)

        def connected() -> Result:
            if switch:
                smu.output_off()  # it may have lost power since the last exchange, and woken with its output on
                switch.select(channel)
            result = work()
            smu.output_off()
            if switch:
                switch.open_all()
            return result

        return self._attempt(self._channel_jobs, connected)

    def confirm_idle(self) -> None:
        """Output off, and then relays open. A controller that was killed, or a power cut, may have left them on."""
        smu, switch = self.wiring.smu, self.wiring.switch

        def idle() -> None:
            smu.output_off()
            if switch:
                switch.open_all()

        self._attempt(self._channel_jobs, idle)

    def rewire(self, wiring: Wiring) -> None:
        """Use these drivers from now on. Each one that is new connects when it is first needed."""
        for job, instrument in self.wiring.jobs.items():
            if wiring.jobs.get(job) is not instrument:
                self._up.discard(job)
                with suppress(Exception):
                    instrument.close()
        self.wiring = wiring

    def make_safe(self, lamp_off: bool, was_holding: bool = False) -> list[str]:
        """Each step is tried whatever became of the others. Returns the jobs that did not confirm."""
        wiring, unconfirmed = self.wiring, []
        self._up.clear()  # an interrupted exchange may have left a reply behind
        for job in sorted(wiring.jobs, key=lambda job: role_of(job).moves_relays):
            role = role_of(job)
            if role.switch_off is None or (job == "lamp" and not lamp_off):
                continue
            if role.moves_relays and "smu" in unconfirmed:
                if was_holding:  # a held output does not drop by itself, and no relay may move under power
                    unconfirmed.append(job)
                    continue
                wiring.smu.link.pause(wiring.smu.longest_s)  # by then the output has dropped by itself
            try:
                self.ask(job, partial(role.switch_off, wiring.jobs[job]))
            except Exception as error:
                log.error("The %s did not confirm its safe state: %s", job, error)
                unconfirmed.append(job)
        return unconfirmed

    def close(self) -> None:
        for instrument in self.wiring.jobs.values():
            with suppress(Exception):
                instrument.close()

    def _free_from(self, tracker: Tracker, channel: str) -> None:
        """A tracker may be loading the cell whatever this program has asked of it, as after a kill."""
        try:
            self.ask("tracker", partial(tracker.release, channel))
        except Outage as error:
            raise InstrumentError(error.cause, str(error)) from None  # the meter still reaches the other channels

    def _attempt(self, jobs: list[str], work: Callable[[], Result]) -> Result:
        errors: list[InstrumentError] = []
        down = ""
        while len(errors) < ATTEMPTS:
            try:
                for down in jobs:
                    self.connect(down)
                    self.on_trouble(down, None)
                down = ""
                result = work()
            except InstrumentError as error:
                errors.append(error)
                self._up -= set(jobs)
                continue
            if errors:
                self.on_retry(errors[0])
            return result
        if down:
            self.on_trouble(down, errors[-1])
            raise Outage(errors[-1].cause, str(errors[-1]))
        raise errors[-1]
