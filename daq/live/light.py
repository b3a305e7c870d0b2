"""Keeps the lamp at its setting, and finds out whether the cells are lit."""

from contextlib import suppress

from analysis.campaign.lighting import DARK
from analysis.campaign.records import State
from analysis.cell.iv import DARK_MA_CM2
from daq.live.journal import Journal
from daq.rig.measuring import PHOTODIODE_FLOOR_A, read_photodiode
from daq.rig.rig import Rig
from daq.settings.campaign import Settings
from drivers.errors import InstrumentError

WITNESSES = 3


class LightControl:
    """`says_on` is the lamp's own word, and `lit` what all the evidence shows. None is unknown."""

    def __init__(self, rig: Rig, settings: Settings, journal: Journal, warmup_h: float) -> None:
        self._rig, self._settings, self._journal, self._warmup_h = rig, settings, journal, warmup_h
        self.suns: float | None = None
        self.says_on: bool | None = None
        self.lit: bool | None = None
        self.light_a: float | None = None
        self.warm_at_h = -1.0

    def look(self, state: State) -> None:
        was_dark, self.says_on, self.light_a = self.lit is False, None, None
        with suppress(InstrumentError):
            self.says_on = self._rig.ask("lamp", self._rig.wiring.lamp.is_on)
        with suppress(InstrumentError):
            self.light_a = read_photodiode(self._rig, self._settings)
        if (self.light_a or 0.0) > (DARK * (state.light.initial_a or 0.0) or PHOTODIODE_FLOOR_A):
            self.lit = True
        elif self.says_on is False or (self.says_on and self.light_a is None):
            self.lit = self.says_on
        else:
            self.lit = self._ask_the_cells(state)
        if was_dark and self.lit:
            self.warm_at_h = self._journal.clock.time_h() + self._warmup_h

    def apply(self, suns: float, relight: bool) -> bool:
        """Whether the lamp was sent anything. With `relight`, one that is found off is switched on again."""
        if suns == self.suns and not (relight and suns and self.says_on is False):
            return False
        try:
            self._rig.ask("lamp", lambda: self._rig.wiring.lamp.set_light(suns))
        except InstrumentError as error:
            self._journal.alert("lamp setting", f"The lamp cannot be set to {suns:g} suns: {error}")
            return False
        self._journal.clear("lamp setting", "The lamp takes its setting again.")
        if self.suns not in (None, suns):
            self.warm_at_h = self._journal.clock.time_h() + self._warmup_h
        self.suns = suns
        return True

    def report(self, state: State) -> None:
        if not self.suns or self.lit is None:
            return
        if not self.lit:
            self._journal.alert("lamp", "The lamp is dark. No cell is judged until it is back.")
            return
        initial_a = state.light.initial_a if state.light.trusted else None
        level = self.light_a / (initial_a * self.suns) if self.light_a and initial_a else 1.0
        if abs(level - 1) > self._settings.failure.light_tolerance:
            self._journal.alert("lamp", f"The photodiode reads {level:.0%} of the light at time zero.")
        else:
            self._journal.clear("lamp", "The light is back.")

    def _ask_the_cells(self, state: State) -> bool | None:
        """Any cell with a photocurrent proves that there is light."""
        known = [cell for cell in state.active if cell.jsc]
        witnesses = sorted(known, key=lambda cell: -(cell.jsc or 0.0))[:WITNESSES] or state.active
        found = None
        for cell in witnesses:
            device = self._settings.cells[cell.name]
            try:
                jsc = 1e3 * abs(self._rig.short_circuit_a(device.channel)) / (device.area_cm2 or 1.0)
            except InstrumentError:
                break
            if jsc > max(DARK * (cell.jsc or 0.0), DARK_MA_CM2):
                return True
            found = False
        return found
