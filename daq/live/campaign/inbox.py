"""The controller's side of the operator's commands."""

import time

from daq.live.operator.notes import take_notes
from daq.live.recording.queue import RecordQueue
from daq.record.state import Phase, phase_after
from daq.rig.clock import Clock
from db.rows import Action, ActionKind

NOTES_EVERY_S = 0.2


class OperatorInbox:
    """Commands arrive as rows of the database or, when that cannot be written, as notes that need no space."""

    def __init__(self, records: RecordQueue, clock: Clock) -> None:
        self._records = records
        self._clock = clock
        self._unstored: list[Action] = []
        self.is_told_to_stop = False
        # A request to stop that is already there was meant for an earlier controller.
        self._take_notes(ignoring=ActionKind.STOP)

    def poll(self, heard: int) -> list[Action]:
        """The stored actions after the first `heard`."""
        if time.monotonic() > self._looked_s + NOTES_EVERY_S:
            self._take_notes()
        new = self._records.read(lambda store: store.all(Action, seq__after=heard)) or []
        self._unstored = [action for action in self._unstored if action not in new]
        self.is_told_to_stop |= any(action.kind == ActionKind.STOP for action in new)
        return new

    def phase(self, stored: Phase, actions: tuple[Action, ...]) -> Phase:
        """The phase with the notes that the database has not taken yet."""
        return phase_after([*actions, *self._unstored]) if self._unstored and stored != Phase.FINISHED else stored

    def _take_notes(self, ignoring: ActionKind | None = None) -> None:
        store = self._records.store
        self._looked_s = time.monotonic()
        for kind in take_notes(store.database.address, store.campaign.name):
            if kind != ignoring:
                action = Action(*self._clock.stamp(), kind, text="given while the database could not be written")
                self.is_told_to_stop |= kind == ActionKind.STOP
                self._unstored.append(action)
                self._records.add(action)
