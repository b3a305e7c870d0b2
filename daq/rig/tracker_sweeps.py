"""Lets a tracker that can sweep stand in for source meter and switch."""

from dataclasses import replace

from drivers.roles import SourceMeter, SweepingTracker, SweepSettings, Trace

FEWEST_POINTS = 4


class TrackerAsMeter(SourceMeter):
    """It sweeps whichever `channel` the rig has set. It is no instrument of its own, and is never connected."""

    def __init__(self, tracker: SweepingTracker, settings: SweepSettings) -> None:
        framing = tracker.link.framing
        super().__init__(tracker.link, settings)
        tracker.link.framing = framing  # the line is the tracker's
        self.channel = ""
        self._tracker = tracker

    def sweep(self, reverse: bool = False) -> Trace:
        return self._tracker.sweep(self.channel, self.settings, reverse)

    def short_circuit_a(self) -> float:
        """A tracker's sweep begins at 0 V."""
        quick = replace(self.settings, points=FEWEST_POINTS, delay_s=0.0)
        return -float(self._tracker.sweep(self.channel, quick).current_a[0])

    def hold(self, voltage_v: float, seconds: float) -> Trace:
        raise ValueError("a timed hold needs a source meter")

    def output_off(self) -> None:
        """Each sweep has left its cell at open circuit, and the other cells are not this meter's.

        So there is only to prove that the tracker answers.
        """
        self._tracker.ask_identity()

    def sweep_seconds(self) -> float:
        return self._tracker.sweep_seconds(self.settings)
