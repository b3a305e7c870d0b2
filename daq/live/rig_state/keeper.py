"""Brings the rig to its wanted state, and reads it back. Start, pause, rounds, ramps and stop all come here."""

from contextlib import suppress
from dataclasses import dataclass

from daq.live.recording import RigEvents
from daq.live.rig_state.heater import HeaterKeeper
from daq.live.rig_state.holds import Holds
from daq.live.rig_state.lamp import LampKeeper, Witnesses
from daq.live.rig_state.wanted import Wanted
from daq.record.alerts import Alert, Topic
from daq.rig.clock import Clock
from daq.rig.rig import Rig
from drivers.errors import InstrumentError
from drivers.lamps import ManualLamp

NAMES = {"smu": "source meter", "climate": "humidity probe"}


@dataclass(frozen=True)
class Surroundings:
    """What the cells have just now. `suns` and `setpoint_c` are as last set, and the rest as found. None is unknown."""

    lit: bool | None
    suns: float | None
    light_a: float | None
    celsius: float | None
    setpoint_c: float | None
    is_regulating: bool | None
    humidity_percent: float | None
    air_c: float | None


class RigKeeper:
    """`holds` override whatever is wanted."""

    def __init__(self, rig: Rig, clock: Clock, events: RigEvents, holds: Holds) -> None:
        self._rig = rig
        self._events = events
        self.lamp = LampKeeper(rig, clock, events, holds)
        self.heater = HeaterKeeper(rig, clock, events, holds)
        self._humidity_percent: float | None = None
        self._air_c: float | None = None
        rig.on_trouble = self._on_trouble
        rig.on_retry = lambda error: events.tell(
            "fault", f"An instrument failed once, and worked on a second try: {error}"
        )

    @property
    def surroundings(self) -> Surroundings:
        lamp, heater = self.lamp, self.heater
        thermal = heater.celsius, heater.setpoint_c, heater.is_regulating
        return Surroundings(lamp.lit, lamp.suns, lamp.light_a, *thermal, self._humidity_percent, self._air_c)

    @property
    def has_seen_all(self) -> bool:
        """Whether lamp and heater both answered at the last look."""
        return self.lamp.has_answered and (self.heater.is_regulating is not None or not self._rig.wiring.heater)

    def look(self, witnesses: Witnesses, wanted: Wanted, may_sweep: bool) -> None:
        self.heater.look(wanted)
        if not witnesses.settings.devices.reference_channel:  # or else reading it shows that the meter is there
            with suppress(InstrumentError):
                self._rig.confirm_idle()
        self.lamp.look(witnesses, wanted.pause, may_sweep)
        self._read_climate()

    def bring_to(self, wanted: Wanted) -> bool:
        """Whether the lamp was changed, and needs another look."""
        self.heater.bring_to(wanted)
        return self.lamp.bring_to(wanted)

    def shut_down(self, keep_lamp: bool, was_holding: bool) -> list[str]:
        """Each step is tried whatever became of the others. Returns the instruments that did not confirm."""
        self._rig.on_trouble = lambda job, error: None
        self._rig.on_retry = lambda error: None
        lamp_off = not keep_lamp and not isinstance(self._rig.wiring.lamp, ManualLamp)
        unconfirmed = self._rig.make_safe(lamp_off, was_holding)
        if lamp_off and "lamp" not in unconfirmed:
            self.lamp.lit = False
            self.lamp.suns = 0.0
            self.lamp.light_a = None
        if "heater" not in unconfirmed:
            self.heater.setpoint_c = None
            self.heater.is_regulating = False
        return unconfirmed

    def _read_climate(self) -> None:
        self._humidity_percent = self._air_c = None
        if probe := self._rig.wiring.climate:
            try:
                self._humidity_percent, self._air_c = self._rig.ask("climate", probe.read)
            except InstrumentError as error:
                if not self._events.is_open("link climate"):
                    self._events.alert(Alert(Topic.CLIMATE, f"Check the humidity probe: {error}."))
            else:
                self._events.clear(Topic.CLIMATE, "The humidity probe reads again.")

    def _on_trouble(self, job: str, error: InstrumentError | None) -> None:
        name = NAMES.get(job, job)
        if error:
            text = f"The {name} does not answer: {error}. Check its power and its cable. It is tried at each poll."
            self._events.alert(Alert(f"link {job}", text))
        else:
            self._events.clear(f"link {job}", f"The {name} answers again.")
