"""Keeps the heater at its wanted setting, and trips it when it cannot be trusted."""

from contextlib import suppress
from math import inf

from daq.live.recording.events import RigEvents
from daq.live.rig_state.wanted import Wanted
from daq.record.alerts import Alert, Topic
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from drivers.errors import InstrumentError

# A power cut and the controller's own cut-out look alike. A heater that is found off twice in this time has tripped.
TRIPS_APART_H = 6.0
RESUME = "sunsoak resume {db}"


class HeaterKeeper:
    """After overheating, the heater stays off until the operator resumes. The open alert is that latch."""

    def __init__(self, rig: Rig, clock: Clock, events: RigEvents, cutout_c: float) -> None:
        self._rig = rig
        self._clock = clock
        self._events = events
        self._cutout_c = cutout_c
        self._found_off_h = -inf
        self._is_left_off = False
        self.celsius: float | None = None
        self.setpoint_c: float | None = None
        self.is_regulating: bool | None = None

    @property
    def is_tripped(self) -> bool:
        return self._events.is_open(Topic.OVERHEAT) or self._events.is_open(Topic.SENSOR)

    def look(self, paused: bool) -> None:
        """During a pause, a heater that is found off has been switched off on purpose."""
        heater = self._rig.wiring.heater
        self.celsius = self.is_regulating = None
        if heater is None:
            return
        try:
            self.celsius, self.is_regulating = self._rig.ask("heater", heater.read)
        except InstrumentError as error:
            if error.cause == "sensor":
                self.is_regulating = False
                # A fault of the heating element is latched, and says so. A loose sensor clears by itself.
                text = f"{error}. The heater is off until this clears.".replace("sunsoak resume", RESUME)
                self._events.alert(Alert(Topic.SENSOR, text, RESUME if RESUME in text else ""))
            return
        self._events.clear(Topic.SENSOR, "The heater reports no fault any more, and its sensor reads.")
        if self.celsius >= self._cutout_c:
            self._trip(f"reads {self.celsius:.1f} °C")
        elif self.setpoint_c is not None and not self.is_regulating:
            self.setpoint_c = None
            self._is_left_off = paused
            if not paused:
                self._was_found_off()

    def bring_to(self, wanted: Wanted) -> None:
        heater, celsius = self._rig.wiring.heater, wanted.celsius
        if heater is None:
            return
        if celsius is None:
            if self.is_tripped:  # a heater that the settings do not use is left to its owner
                self._switch_off()
            return
        self._is_left_off &= not wanted.may_restore
        may_set = wanted.may_switch_on and not self._is_left_off
        if celsius == self.setpoint_c or self.celsius is None or not may_set:
            return
        try:
            self._rig.ask("heater", lambda: heater.set_temperature(celsius, self._cutout_c))
        except InstrumentError as error:
            self._switch_off()
            text = f"The heater cannot be set to {celsius:g} °C: {error}. Check it; it is tried at each poll."
            self._events.alert(Alert(Topic.HEATER_SETTING, text))
            return
        self.setpoint_c = celsius
        self.is_regulating = True
        self._events.clear(Topic.HEATER_SETTING, "The heater takes its setting again.")

    def release(self) -> None:
        """The operator has looked at it."""
        self._found_off_h = -inf
        self._events.clear(Topic.OVERHEAT, "The operator has released the heater.")
        if self._rig.wiring.heater:
            self._rig.wiring.heater.forget_fault()

    def _was_found_off(self) -> None:
        now_h = self._clock.time_h()
        if now_h - self._found_off_h < TRIPS_APART_H:
            self._trip("has cut out twice")
        else:
            self._events.tell("heater", "The heater was found off, and is set again.", notify=True)
        self._found_off_h = now_h

    def _trip(self, what: str) -> None:
        text = f"Overheating: the heater {what}. It stays off until you have checked it and run {RESUME}."
        self._events.alert(Alert(Topic.OVERHEAT, text, RESUME))

    def _switch_off(self) -> None:
        self.setpoint_c = None
        self.is_regulating = False
        if self._rig.wiring.heater:
            with suppress(InstrumentError):
                self._rig.ask("heater", self._rig.wiring.heater.off)
