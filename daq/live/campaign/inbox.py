"""The controller's side of the operator's commands."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import replace

from daq.live.background import Errand
from daq.live.operator.notes import PAUSE_RIG, take_notes
from daq.live.recording import RecordQueue
from daq.record.state import Phase, phase_after
from daq.rig.clock import Clock
from db.rows import Action, ActionKind

NOTES_EVERY_S = 0.2


class OperatorInbox:
    """Commands arrive as rows of the database or, when that cannot be written, as notes that need no space."""

    def __init__(self, records: RecordQueue, clock: Clock) -> None:
        self._records = records
        self._clock = clock
        self.unstored: list[Action] = []
        self._notes: deque[str] = deque()
        self._looking = Errand(inline=clock.is_virtual)
        self.is_told_to_stop = False
        # A request to stop that is already there was meant for an earlier controller.
        self._take_notes(ignoring=ActionKind.STOP)

    def poll(self, heard: int) -> list[Action]:
        """The stored actions after the first `heard`."""
        if time.monotonic() > self._looked_s + NOTES_EVERY_S:
            self._take_notes()
        new = self._records.read(lambda store: store.all(Action, seq__after=heard)) or []
        self.unstored = [action for action in self.unstored if action not in new]
        self.is_told_to_stop |= any(action.kind == ActionKind.STOP for action in new)
        return new

    def phase(self, stored: Phase, actions: tuple[Action, ...]) -> Phase:
        """The phase with the notes that the database has not taken yet."""
        return phase_after([*actions, *self.unstored]) if self.unstored and stored != Phase.FINISHED else stored

    def _take_notes(self, ignoring: ActionKind | None = None) -> None:
        store = self._records.store
        self._looked_s = time.monotonic()
        with suppress(TimeoutError):  # what it finds later is heard at the next look
            self._looking.run(lambda: self._notes.extend(take_notes(store.database.address, store.campaign.name)))
        while self._notes:
            if (kind := self._notes.popleft()) != ignoring:
                action = Action(*self._clock.stamp(), kind, text="given while the database could not be written")
                if kind == PAUSE_RIG:
                    action = replace(action, kind=ActionKind.PAUSE, value=1.0)
                self.is_told_to_stop |= kind == ActionKind.STOP
                self.unstored.append(action)
                self._records.add(action)
