"""The controller's side of the operator's actions, and its heartbeat."""

import time

from daq.live.heartbeat import beat_now
from daq.live.journal import Journal
from daq.record.record import phase_after
from db.rows import Action

BEAT_S = 10.0


class Aborted(Exception):
    """The operator has ended the campaign."""


class Desk:
    """`actions` holds every action so far, in order. `busy_s` is the longest that one step of work may take."""

    def __init__(self, journal: Journal, busy_s: float) -> None:
        self._journal, self._store, self._busy_s = journal, journal.store, busy_s
        self.actions = self._store.all(Action)
        self.next_round_h: float | None = None
        self._beaten_s, self._activity = -BEAT_S, ""

    @property
    def paused(self) -> bool:
        return phase_after(self.actions) == "paused"

    @property
    def withdrawn(self) -> set[str]:
        return {action.cell for action in self.actions if action.kind == "withdraw"}

    def attend(self, activity: str) -> None:
        heard = self._journal.kept(lambda: self._store.all(Action, seq__after=len(self.actions)))
        self.actions += heard
        if any(action.kind == "reheat" for action in heard):
            self._journal.open.discard("overheat")  # the operator's command has stored the clearing
        if phase_after(self.actions) == "aborted":
            raise Aborted
        activity = "paused" if self.paused else activity
        if time.monotonic() > self._beaten_s + BEAT_S or activity != self._activity:
            self.beat(activity)

    def beat(self, activity: str, stopped: bool = False) -> None:
        beat = beat_now(self._journal.clock.stamp()[1], self.next_round_h, activity, self._busy_s, stopped)
        self._journal.kept(lambda: self._store.beat(beat))
        self._beaten_s, self._activity = time.monotonic(), activity
