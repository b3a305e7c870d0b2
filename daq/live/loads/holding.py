"""Joins every campaign's loads to the controller: who is held, and when they must be let go."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from analysis.campaign.verdicts import CellVerdict
from analysis.cell.iv import DARK_MA_CM2
from daq.live.campaign.run import CampaignRun
from daq.live.loads.cells import Loads
from daq.live.loads.holders import LastSweep
from daq.live.rig_state.lamp import MOST_WITNESSES
from daq.record.alerts import Alert, Topic
from daq.record.state import Phase
from daq.rig.rig import Rig
from daq.settings.load import MAIN_METER
from db.rows import TrackedPoint
from drivers.errors import InstrumentError


class Holding:
    """`probed` stands in for the last sweep of a cell whose verdict has none yet."""

    def __init__(self, runs: Sequence[CampaignRun], rig: Rig) -> None:
        self._runs = runs
        self._rig = rig
        self._loads: dict[CampaignRun, Loads] = {}
        self.probed: dict[tuple[CampaignRun, str], LastSweep] = {}

    def hold(self, lit: bool | None, polled: bool) -> float | None:
        """Take one step. Returns the rig's time of the next, or None if no cell is held."""
        due_h = []
        for run in self._holding():
            loads = self.loads_of(run)
            if run.error or run.phase != Phase.RUNNING:
                run.still_held = loads.release()
                continue
            cells, age_h = _on_rig(run), run.conditions.age_h()
            probed = {name: sweep for (owner, name), sweep in self.probed.items() if owner is run}
            next_h = loads.hold(
                {name: run.state.own_age(cell.name, age_h) for name, cell in cells.items()},
                {name: sweep.vmp_v for name, sweep in probed.items()}
                | {name: cell.vmp_v for name, cell in cells.items() if cell.vmp_v},
                {name: sweep.voc_v for name, sweep in probed.items()}
                | {name: cell.voc_v for name, cell in cells.items() if cell.voc_v},
                lit,
                polled,
            )
            due_h += [] if next_h is None else [run.clock.zero_h + next_h]
            _report(run, loads.problems)
        return min(due_h, default=None)

    def release(self, channels: Sequence[str] | None = None) -> None:
        """With `channels`, only as far as it takes to read those through the switch."""
        for run in dict.fromkeys([*self._loads, *self._holding()]):
            run.still_held = self.loads_of(run).release(channels)

    def switch_off_unused_meters(self) -> None:
        """Those of a campaign that is not run. An earlier controller may have left them on."""
        is_used = any(run.file.instruments.load_meters for run in self._runs)
        for job, meter in ({} if is_used else self._rig.wiring.load_meters).items():
            with suppress(InstrumentError):  # the rig reports a meter that does not answer
                self._rig.ask(job, meter.output_off)

    def never_swept(self, run: CampaignRun) -> list[str]:
        """The names of the cells on the rig that no sweep has shown to work."""
        return [name for name, cell in _on_rig(run).items() if not cell.vmp_v]

    def loaded(self, run: CampaignRun) -> set[str]:
        """The names of the cells that are, or may be, under their load now. No meter may read those."""
        return self._loads[run].loaded if run in self._loads else set()

    def find_light(self) -> bool | None:
        """Whether any of a few cells that keep their load during a poll delivers current. None if there is none."""
        found = [
            (current_a, run.state.settings.cells[name].area_cm2 or 1.0)
            for run, loads in self._loads.items()
            for name, (_, current_a) in loads.read(MOST_WITNESSES).items()
        ]
        return any(-1e3 * current_a / area_cm2 > DARK_MA_CM2 for current_a, area_cm2 in found) if found else None

    def start_afresh(self) -> None:
        """For new settings or drivers."""
        self.release()
        self._loads.clear()

    def _holding(self) -> list[CampaignRun]:
        return [run for run in self._runs if run.state.settings.load.holds and run.clock.started]

    def loads_of(self, run: CampaignRun) -> Loads:
        def store(points: Sequence[TrackedPoint]) -> None:
            run.records.add(*(replace(point, cell=run.state.setup.key(point.cell) or point.cell) for point in points))

        if run not in self._loads:
            self._loads[run] = Loads(run.state.settings, self._rig, run.clock, store)
            run.rested_at_h = self._loads[run].rested_at_h
        return self._loads[run]


def holds_with_main_meter(run: CampaignRun) -> bool:
    settings = run.state.settings
    is_running = run.phase == Phase.RUNNING and settings.load.holds
    return is_running and MAIN_METER in settings.load.meters(run.file.instruments, settings.devices).values()


def _on_rig(run: CampaignRun) -> dict[str, CellVerdict]:
    """By name. A cell that has failed keeps its load, so that its readings keep their meaning."""
    state = run.state
    return {state.setup.name(cell.name): cell for cell in state.verdicts.cells if cell.name in state.on_rig}


def _report(run: CampaignRun, problems: dict[str, str]) -> None:
    if problems:
        cells = "; ".join(f"{name} ({error})" for name, error in problems.items())
        text = f"Not held at its load: {cells}. Check that instrument's power and cable; it is tried again by itself."
        run.events.alert(Alert(Topic.LOAD, text, facts=frozenset(problems)))
    else:
        run.events.clear(Topic.LOAD, "Every cell is held at its load again.")
