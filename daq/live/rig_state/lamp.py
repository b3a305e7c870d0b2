"""Keeps the lamp at its wanted setting, and finds out whether the cells are lit."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf

from analysis.campaign.readings import DARK, PHOTODIODE_FLOOR_A
from analysis.cell.iv import DARK_MA_CM2
from daq.live.recording import RigEvents
from daq.live.rig_state.holds import Holds
from daq.live.rig_state.wanted import Pause, Wanted
from daq.record.alerts import Alert, Topic
from daq.record.health import light_off_level
from daq.rig.assess import is_cut_off
from daq.rig.clock import Clock
from daq.rig.measuring import probe_sweep, read_photodiode, short_circuit_a
from daq.rig.rig import Rig
from daq.rig.tracker_sweeps import TrackerAsMeter
from daq.settings.campaign import Settings
from daq.settings.rig import Device, LampEntry
from drivers.errors import InstrumentError

MOST_WITNESSES = 3
BACK_WITHIN = 0.9  # of the tolerance, so that a lamp at its edge does not alert at every poll


@dataclass(frozen=True)
class Witnesses:
    """What can tell of the light: the settings with the photodiode, and cells with their last Jsc in mA/cm².

    `ask_held` tells whether the cells that stay under their loads deliver current.
    """

    settings: Settings
    one_sun_a: float | None
    cells: Sequence[tuple[Device, float]]
    ask_held: Callable[[], bool | None]


class LampKeeper:
    """`suns` is the last setting sent, `says_on` the lamp's own word, and `lit` what all the evidence shows.

    None is unknown. `is_cut_off` means that no witness can be reached through the switch.
    """

    def __init__(self, rig: Rig, clock: Clock, events: RigEvents, holds: Holds) -> None:
        self._rig = rig
        self._clock = clock
        self._events = events
        self._holds = holds
        self._warmup_h = 0.0
        self._is_sent = False  # through the present driver
        self._is_dark_by_programme = False  # as against by someone's hand
        self.has_answered = False
        self.suns: float | None = None
        self.says_on: bool | None = None
        self.lit: bool | None = None
        self.is_cut_off = False
        self.light_a: float | None = None
        self.warm_at_h = -inf
        self._was_dark = False

    def warm_up_as(self, entry: LampEntry) -> None:
        self._warmup_h = self._rig.wiring.lamp.warmup_s / 3600 if entry.warmup is None else entry.warmup

    def send_again(self) -> None:
        """For a new driver, which has sent nothing yet."""
        self._is_sent = False

    def look(self, witnesses: Witnesses, pause: Pause, may_sweep: bool) -> None:
        was_lit = self.lit
        self.says_on = self.light_a = None
        self.is_cut_off = self.has_answered = False
        with suppress(InstrumentError):
            self.says_on = self._rig.ask("lamp", self._rig.wiring.lamp.is_on)
            self.has_answered = True
        self._is_dark_by_programme &= not self.says_on
        if pause and self.says_on is False and not self._is_dark_by_programme:
            self._holds.take(Topic.LAMP_OFF)
        with suppress(InstrumentError):
            self.light_a = read_photodiode(self._rig, witnesses.settings)
        if (self.light_a or 0.0) > (DARK * (witnesses.one_sun_a or 0.0) or PHOTODIODE_FLOOR_A):
            self.lit = True
        elif self.says_on is False or (self.says_on and self.light_a is None):
            self.lit = self.says_on
        else:
            self.lit = self._ask_the_cells(witnesses)
            if self.lit is False and may_sweep and self._are_cut_off(witnesses):
                # A loose lead gives no current either. Nothing suggests that the light has changed.
                self.is_cut_off = True
                self.lit = self.says_on or was_lit
        if was_lit is False and self.lit:
            self.warm_at_h = self._clock.time_h() + self._warmup_h

    def bring_to(self, wanted: Wanted) -> bool:
        """Whether the lamp was sent anything."""
        suns = wanted.suns
        if suns and self.suns and wanted.pause == Pause.WHOLE_RIG:
            suns = self.suns
        is_as_set = self.says_on is None or self.says_on == bool(suns)
        if suns == self.suns and is_as_set and self._is_sent:
            return False
        # A lamp that cannot tell whether it is on is judged by its light.
        is_on = bool(self.has_answered and (self.lit if self.says_on is None else self.says_on))
        if suns and not (is_on or (wanted.has_heard and self._may_switch_on(wanted.pause))):
            return False
        try:
            self._rig.ask("lamp", lambda: self._rig.wiring.lamp.set_light(suns))
        except InstrumentError as error:
            text = (
                f"The lamp cannot be set to {suns:g} suns: {error}. Check it and its supply; it is tried at each poll."
            )
            self._events.alert(Alert(Topic.LAMP_SETTING, text))
            return False
        self._events.clear(Topic.LAMP_SETTING, "The lamp takes its setting again.")
        if self.suns not in (None, suns):
            self.warm_at_h = self._clock.time_h() + self._warmup_h
        self._is_dark_by_programme = not suns and (self._is_dark_by_programme or is_on or not wanted.pause)
        self._is_sent = True
        self.suns = suns
        return True

    def _may_switch_on(self, pause: Pause) -> bool:
        """While only some campaigns are paused, the others' light cycle goes on."""
        is_ours = pause == Pause.SOME_CAMPAIGNS and self._is_dark_by_programme
        return Topic.LAMP_OFF not in self._holds and (is_ours or not pause)

    def report(self, witnesses: Witnesses) -> None:
        if not self.suns or self.lit is None or self.is_cut_off or Topic.LAMP_OFF in self._holds:
            return
        if not self.lit:
            self._was_dark = True
            text = "The lamp is dark. Check it and its supply. No reading counts until it is back."
            self._events.alert(Alert(Topic.LAMP, text, facts=frozenset({"dark"})))
            return
        one_sun_a, tolerance = witnesses.one_sun_a, witnesses.settings.failure.light_tolerance
        reads = self.light_a and one_sun_a and self.light_a > DARK * one_sun_a
        share = (self.light_a or 0.0) / ((one_sun_a or 1.0) * self.suns) if reads else 1.0
        if abs(share - 1) > tolerance:
            if self._was_dark:  # it is no longer what the open alert says
                self._events.clear(Topic.LAMP, "The light is back.")
                self._was_dark = False
            self._events.alert(light_off_level(share))
        elif abs(share - 1) < BACK_WITHIN * tolerance:
            self._events.clear(Topic.LAMP, "The light is back." if self._was_dark else "The light reads as it should.")
            self._was_dark = False

    def _ask_the_cells(self, witnesses: Witnesses) -> bool | None:
        """Any cell with a photocurrent proves that there is light."""
        if found := witnesses.ask_held():
            return True
        for device, last_jsc in _best(witnesses):
            try:
                jsc = 1e3 * abs(short_circuit_a(self._rig, device)) / (device.area_cm2 or 1.0)
            except InstrumentError:
                break
            if jsc > max(DARK * last_jsc, DARK_MA_CM2):
                return True
            found = False
        return found

    def _are_cut_off(self, witnesses: Witnesses) -> bool:
        """A cell in the dark still conducts in forward bias. One behind a loose lead does not."""
        if isinstance(self._rig.wiring.smu, TrackerAsMeter):  # it gives no bias, and its cells share no lead
            return False
        try:
            sweeps = (probe_sweep(self._rig, device) for device, _ in _best(witnesses))
            return bool(witnesses.cells) and all(is_cut_off(sweep, witnesses.settings) for sweep in sweeps)
        except InstrumentError:
            return False


def _best(witnesses: Witnesses) -> Sequence[tuple[Device, float]]:
    known = sorted((each for each in witnesses.cells if each[1]), key=lambda each: -each[1])
    return known[:MOST_WITNESSES] or witnesses.cells
