"""The one front of a stored campaign, for its pages, figures and exports. Each part is read or worked out once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.arrays import Array
from analysis.campaign.evidence import OFF_RIG, READABLE
from analysis.campaign.verdicts import CellState
from analysis.dataset import Cell, Cells
from analysis.json_form import stored_fits
from analysis.models import Fits
from analysis.options import Options
from analysis.result import Result
from analysis.stress.law import ZERO_C_K, Law
from daq.record.cells import with_recorded_stress
from daq.record.plan_steps import PlanSteps, plan_steps
from daq.record.record import Record
from daq.record.refit import LIVE_MODELS, fit_options
from daq.record.state import CampaignState
from daq.record.status import Status, status_of, with_retention_at
from daq.record.tracked import CellLoad, cell_loads, swept_cells, tracked_cells
from db.rows import Condition, Event, Json, Outcome, Refit, Visit

PLOTTED_MODELS = ("phc", "weibull", "lognormal")  # PHC is always shown, and each of the others has a probability plot
SHOWN_CURVES = 12


@dataclass(frozen=True, eq=False)
class Curve:
    """One stored sweep, with the area that is believed now."""

    round: int
    age_h: float
    direction: str
    voltage_v: Array
    j_ma_cm2: Array


@dataclass(frozen=True)
class Campaign:
    """Now, or as it was known after round `upto`. It reads from the record's open transaction.

    With `all_models`, its result has the lifetime models of a report, and else only those of the live refit.
    """

    record: Record
    upto: int | None = None
    all_models: bool = False
    retained_at: float | None = None  # the age, in hours, at which its answer gives the efficiency retained

    @cached_property
    def status(self) -> Status:
        now = status_of(self.record, self.upto)
        if not (self.all_models and now.result.fits):
            return with_retention_at(now, self.retained_at)
        options = fit_options(now.cells, PLOTTED_MODELS if len(now.cells.groups) > 1 else ())
        return replace(now, result=_analysed(now.cells, replace(options, at=(), retained_at=self.retained_at)))

    @property
    def result(self) -> Result:
        return self.status.result

    @cached_property
    def state(self) -> CampaignState:
        return self.record.state(self.upto)

    @cached_property
    def cautions(self) -> list[Event]:
        """What amendments have cost the statistics."""
        return self.record.store.all(Event, topic="caution", time_h__upto=self.until_h)

    @cached_property
    def conditions(self) -> list[Condition]:
        """Every marked change, and the last poll."""
        store = self.record.store
        rows = store.all(Condition, changed=True, time_h__upto=self.until_h)
        rows += store.all(Condition, 1, changed=False, time_h__upto=self.until_h)
        return sorted(rows, key=lambda condition: condition.time_h)

    @cached_property
    def loads(self) -> dict[str, CellLoad]:
        """By the names that the cells had then."""
        loads, today = cell_loads(self.record), self.record.setup
        return {device.label: loads[today.name(key)] for key, device in self.state.setup.cells.items()}

    @cached_property
    def tracked(self) -> dict[str, Cell]:
        """By name, the cells that have been held, with their tracked power as their readings."""
        return {cell.name: cell for cell in tracked_cells(self.record, self.upto, self.until_h) if cell.readings}

    @cached_property
    def swept(self) -> dict[str, Cell]:
        """By name, the cells with their sweeps as their readings, whatever the verdicts rest on."""
        return {cell.name: cell for cell in swept_cells(self.result.cells, self.state.settings)}

    @property
    def fits_so_far(self) -> list[Fits]:
        """The live refits that had models, oldest first."""
        refits = self.record.store.all(Refit, round__upto=self.upto)
        return [stored_fits(each.result) for each in refits if each.result["models"]]

    @cached_property
    def plan_steps(self) -> PlanSteps:
        return plan_steps(self.state, self.record.store.all(Outcome, round__upto=self.upto), self.status.time_h)

    @property
    def until_h(self) -> float | None:
        return None if self.upto is None else self.status.time_h

    @cached_property
    def with_lost_as_failed(self) -> Result | None:
        """None unless a cell is lost."""
        if not any(cell.state is CellState.LOST for cell in self.result.cells):
            return None
        return _analysed(self.result.cells, Options(lost_as_failed=True, models=LIVE_MODELS))

    def against_the_stress(self) -> Result | None:
        """Life at the first stress, where the stress has stepped and cells have failed. May raise InputError."""
        from analysis.answer.stresses import law_for

        stress = self.record.settings.stress
        if not (stress.steps and self.status.failures):
            return None
        asked = Law("power", use=stress.suns or None)
        if stress.temperature_c is not None and any(step.temperature_c is not None for step in stress.steps):
            asked = Law("arrhenius", use=stress.temperature_c + ZERO_C_K)
        cells = with_recorded_stress(self.result.cells, self.record)
        return _analysed(cells, Options(law=law_for(cells, asked)[0], models=["weibull"]))

    def measurements(self, cell: Cell) -> list[Visit]:
        """Every readable visit, as measured."""
        stored = self.record.store.all(Visit, cell=self._stored_under(cell), round__upto=self.upto)
        visits = map(self.state.as_told, stored)
        return [visit for visit in visits if visit.cell == self._key(cell) and visit.status in READABLE]

    def curves(self, cell: Cell, rounds: Sequence[int] | None = None) -> list[Curve]:
        """The last sweep in each direction of these rounds. By default, of a dozen that span the cell's test."""
        if rounds is None:
            rounds = spread(np.unique([visit.round for visit in self.measurements(cell)]), SHOWN_CURVES).tolist()
        area_cm2 = self.record.setup.cells[self._key(cell)].area_cm2  # an amendment may have corrected the stored one
        found = {}
        for stored, sweeps in self.record.store.swept(cell=self._stored_under(cell), round=list(rounds)):
            visit = self.state.as_told(stored)
            if visit.cell != self._key(cell) or visit.status == OFF_RIG:
                continue
            for sweep in (each for each in sweeps if each.kind != "hold" and each.voltage_v.size):
                density = 1e3 * sweep.current_a / (area_cm2 or visit.area_cm2 or 1)
                found[visit.round, sweep.kind] = Curve(visit.round, visit.age_h, sweep.kind, sweep.voltage_v, density)
        return list(found.values())

    def cell_json(self, cell: Cell) -> Json:
        """A cell's entry under "devices", with its readings, measurements and curves."""
        figures = "round", "age_h", "status", "voc_v", "jsc_ma_cm2", "ff"
        revised = {each.round for each in self.status.revisions if each.cell == cell.name}
        own = cell.readings
        rows = zip(own.round.tolist(), own.age_h, own.efficiency, own.counts, own.flag, strict=True) if own else ()
        return self.result.device_json(cell) | {
            "readings": [
                {
                    "round": round_,
                    "age_h": age_h,
                    "pce_percent": efficiency if counts else None,
                    "cause": str(cause),
                    "flag": str(cause) or ("revised" if round_ in revised else ""),
                }
                for round_, age_h, efficiency, counts, cause in rows
            ],
            "measurements": [
                {key: getattr(visit, key) for key in figures} | {"pce_percent": visit.efficiency}
                for visit in self.measurements(cell)
            ],
            "curves": self.curves(cell),
        }

    def _stored_under(self, cell: Cell) -> list[str]:
        """Its own key, and those of the cells with which it has moved."""
        key = self._key(cell)
        moves = (together for together in self.state.setup.moves if any(move.key == key for move in together))
        return [key, *{move.key for together in moves for move in together} - {key}]

    def _key(self, cell: Cell) -> str:
        """Stored rows keep it through every renaming."""
        return self.state.setup.key(cell.name) or cell.name


def spread(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly from the first to the last."""
    return values[np.unique(np.linspace(0, values.size - 1, min(most, values.size)).round().astype(int))]


def _analysed(cells: Cells, options: Options) -> Result:
    from analysis.analyse import analyse  # it loads SciPy, which `status` can mostly do without

    return analyse(cells, options)
