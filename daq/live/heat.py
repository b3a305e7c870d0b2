"""Keeps the heater at its setting, and switches it off when it cannot be trusted."""

from contextlib import suppress
from math import inf

from daq.live.journal import Journal
from daq.rig.rig import Rig
from drivers.errors import InstrumentError
from drivers.roles import Heater

TRIPS_APART_H = 6.0


class HeatControl:
    """After overheating, the heater stays off until the operator resumes. The open alert is that latch."""

    def __init__(self, rig: Rig, heater: Heater, journal: Journal, cutout_c: float) -> None:
        self._rig, self._heater, self._journal, self._cutout_c = rig, heater, journal, cutout_c
        self.celsius: float | None = None
        self.setpoint_c: float | None = None
        self._found_off_h = -inf

    def read(self, reheat: bool = True) -> None:
        self.celsius = None
        try:
            self.celsius, regulating = self._rig.ask("heater", self._heater.read)
        except InstrumentError as error:
            if error.cause == "sensor":
                self._shut_off("sensor", f"{error}. The heater is off until this clears.")
            return
        self._journal.clear("sensor", "The temperature sensor reads again.")
        now_h, found_off = self._journal.clock.time_h(), reheat and self.setpoint_c is not None and not regulating
        if self.celsius >= self._cutout_c or (found_off and now_h - self._found_off_h < TRIPS_APART_H):
            what = f"reads {self.celsius:.1f} °C" if self.celsius >= self._cutout_c else "has cut out twice"
            self._shut_off("overheat", f"Overheating: the heater {what}. It stays off until you run sunsoak resume.")
        elif found_off:
            # A power cut and the controller's own cut-out look alike, so it gets one more chance.
            self._found_off_h, self.setpoint_c = now_h, None
            self._journal.tell("heater", "The heater was found off, and is set again.", notify=True)

    def apply(self, celsius: float | None) -> None:
        if celsius is None or celsius == self.setpoint_c or self.celsius is None or "overheat" in self._journal.open:
            return
        try:
            self._rig.ask("heater", lambda: self._heater.set_temperature(celsius, self._cutout_c))
        except InstrumentError as error:
            self._shut_off("heater setting", f"The heater cannot be set to {celsius:g} °C: {error}")
            return
        self.setpoint_c = celsius
        self._journal.clear("heater setting", "The heater takes its setting again.")

    def _shut_off(self, topic: str, text: str) -> None:
        self.setpoint_c = None
        with suppress(InstrumentError):
            self._rig.ask("heater", self._heater.off)
        self._journal.alert(topic, text)
