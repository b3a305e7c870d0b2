"""Keeps the heater at its wanted setting, and trips it when it cannot be trusted."""

from contextlib import suppress
from math import inf

from daq.live.recording import RigEvents
from daq.live.rig_state.holds import Holds
from daq.live.rig_state.wanted import Pause, Wanted
from daq.record.alerts import RESUME, TRIPS, Alert, Topic
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from drivers.errors import InstrumentError

# A power cut and the controller's own cut-out look alike. A heater that is found off twice in this time has tripped.
TRIPS_APART_H = 6.0
# A sensor is cold if it reads this far below the setpoint. For a mild setpoint, half the way to the room is enough.
COLD_K = 10.0
LEAST_COLD_K = 2.0
ROOM_C = 25.0
# A heater then gives its full power. Even a stage with a time constant of four hours gains this share of what it lacks.
WARMING_H = 0.25
WARMING_SHARE = 0.05


class HeaterKeeper:
    """`celsius` and `is_regulating` are as found, or None if unknown. `setpoint_c` is None while the heater is off."""

    def __init__(self, rig: Rig, clock: Clock, events: RigEvents, holds: Holds) -> None:
        self._rig = rig
        self._clock = clock
        self._events = events
        self._holds = holds
        self._cutout_c: float | None = None  # as last sent through the present driver
        self._found_off_h = -inf
        self._cold_since: tuple[float, float] | None = None  # the time, and the reading then
        self.celsius: float | None = None
        self.setpoint_c: float | None = None
        self.is_regulating: bool | None = None

    @property
    def is_tripped(self) -> bool:
        """Whether it is kept off, so that there is no point in waiting for the stage."""
        return self._has_fault or (Topic.HEATER_OFF in self._holds and not self.is_regulating)

    @property
    def is_cold(self) -> bool:
        """Whether it heats while its sensor is cold, which needs every poll."""
        return self._cold_since is not None

    @property
    def _has_fault(self) -> bool:
        return any(topic in self._holds for topic in TRIPS) or self._events.is_open(Topic.SENSOR)

    def look(self, wanted: Wanted) -> None:
        heater = self._rig.wiring.heater
        self.celsius = self.is_regulating = None
        if heater is None:
            return
        try:
            self.celsius, self.is_regulating = self._rig.ask("heater", heater.read)
        except InstrumentError as error:
            if error.cause == "sensor":
                self._report_fault(error)
        else:
            self._events.clear(Topic.SENSOR, "The heater reports no fault any more, and its sensor reads.")
            if self.celsius >= wanted.cutout_c:
                self._trip(Topic.OVERHEAT, f"Overheating: the heater reads {self.celsius:.1f} °C.")
            elif self.is_regulating and self.setpoint_c is not None:
                self._watch_warming(self.celsius, self.setpoint_c)
        if self.is_regulating is False and wanted.celsius is not None:
            self._was_found_off(wanted.pause)

    def bring_to(self, wanted: Wanted) -> None:
        heater, celsius = self._rig.wiring.heater, wanted.celsius
        if self._has_fault:
            self.switch_off()
            return
        if heater is None or celsius is None or self.celsius is None:  # one that is not used is left to its owner
            return
        if not self.is_regulating and (wanted.pause or not wanted.has_heard or Topic.HEATER_OFF in self._holds):
            return
        if wanted.pause == Pause.WHOLE_RIG and self.setpoint_c is not None:
            celsius = self.setpoint_c
        if (celsius, wanted.cutout_c) == (self.setpoint_c, self._cutout_c):
            return
        try:
            self._rig.ask("heater", lambda: heater.set_temperature(celsius, wanted.cutout_c))
        except InstrumentError as error:
            self.switch_off()
            text = f"The heater cannot be set to {celsius:g} °C: {error}. Check it; it is tried at each poll."
            self._events.alert(Alert(Topic.HEATER_SETTING, text))
            return
        self.setpoint_c = celsius
        self._cutout_c = wanted.cutout_c
        self.is_regulating = True
        self._events.clear(Topic.HEATER_SETTING, "The heater takes its setting again.")

    def switch_off(self) -> None:
        self.setpoint_c = self._cold_since = None
        if self._rig.wiring.heater:
            self.is_regulating = False
            with suppress(InstrumentError):
                self._rig.ask("heater", self._rig.wiring.heater.off)

    def send_again(self) -> None:
        """For a new driver, which has sent nothing yet."""
        self._cutout_c = None

    def forget_faults(self) -> None:
        """The operator has looked at it."""
        self._found_off_h = -inf
        if self._rig.wiring.heater:
            self._rig.wiring.heater.forget_fault()

    def _report_fault(self, error: InstrumentError) -> None:
        """A loose sensor clears by itself. A fault that needs the operator, as of the heating element, says so."""
        self.is_regulating = False
        if "sunsoak resume" in str(error):
            self._holds.take(
                Topic.HEATER_FAULT,
                f"The heater has a fault: {error}. It stays off until then.".replace("sunsoak resume", RESUME),
            )
        else:
            self._events.alert(
                Alert(
                    Topic.SENSOR,
                    f"The heater has a fault: {error}. Check its sensor. The heater is off until this clears.",
                )
            )

    def _watch_warming(self, celsius: float, setpoint_c: float) -> None:
        """A sensor that has come off the stage reads the room, with a good status, while the stage runs away."""
        now_h = self._clock.time_h()
        if setpoint_c - celsius <= min(COLD_K, max((setpoint_c - ROOM_C) / 2, LEAST_COLD_K)):
            self._cold_since = None
            return
        then_h, then_c = self._cold_since or (now_h, -inf)
        if celsius - then_c >= WARMING_SHARE * (setpoint_c - celsius):
            self._cold_since = now_h, celsius
        elif now_h - then_h >= WARMING_H - 1e-6:
            self._trip(
                Topic.HEATER_FAULT,
                f"The heater heats towards {setpoint_c:g} °C, but its sensor stays at {celsius:.1f} °C. The sensor may "
                "have come off the stage, and the stage may be much hotter than that.",
            )

    def _was_found_off(self, pause: Pause) -> None:
        was_on, now_h = self.setpoint_c is not None, self._clock.time_h()
        self.setpoint_c = self._cold_since = None
        if pause and Topic.HEATER_OFF not in self._holds:
            self._holds.take(Topic.HEATER_OFF)
            self.switch_off()  # it may still heat, with settings that are not ours
        elif was_on and not (pause or self._has_fault or Topic.HEATER_OFF in self._holds):
            if now_h - self._found_off_h < TRIPS_APART_H:
                self._trip(Topic.OVERHEAT, "Overheating: the heater has cut out twice.")
            else:
                self._events.tell("heater", "The heater was found off, and is set again.", notify=True)
            self._found_off_h = now_h

    def _trip(self, topic: Topic, what: str) -> None:
        self.switch_off()  # first, so that nothing comes between
        self._holds.take(topic, f"{what} The heater stays off until you have checked it and run {RESUME}.")
