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
from daq.record.status import Status, answered_for, status_of
from daq.record.tracked import CellLoad, cell_loads, swept_cells, tracked_cells
from daq.settings.isos import Exposure, Protocol, followed, unmet
from db.rows import Condition, Event, Json, Refit, Visit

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
        if self.all_models and now.result.fits:
            from analysis.analyse import with_fits  # it loads SciPy, which `status` can mostly do without

            # The answer is that of `status`, and is not worked out again.
            now = replace(now, result=with_fits(replace(now.result, options=_all_models(now.cells), notes=())))
        return answered_for(now, Options(retained_at=self.retained_at))

    @property
    def result(self) -> Result:
        return self.status.result

    @property
    def campaigns(self) -> dict[str, "Campaign"]:
        """As `Joined` has them. Alone, it needs no label."""
        return {"": self}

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

    def typical(self, column: str) -> float | None:
        """The median over time of a column of the polls, so that warming up and a short fault do not count."""
        known = [(row.time_h, value) for row in self.conditions if (value := getattr(row, column)) is not None]
        if not known:
            return None
        times_h, values = np.array(known).T
        order = np.argsort(values)
        lasted_h = np.diff(times_h, append=times_h[-1] + 1e-6)[order].cumsum()
        return float(values[order][lasted_h.searchsorted(lasted_h[-1] / 2)])

    @cached_property
    def exposure(self) -> Exposure:
        """The planned one, with what the instruments recorded in its place."""
        planned, readings = Exposure.planned(self.state.settings), self.state.verdicts.readings
        lamp = float(np.median(readings.suns[readings.counts])) if readings.counts.any() else 1.0
        measured_c = self.typical("temperature_c" if planned.celsius else "air_c")
        measured_percent = self.typical("humidity_percent")
        return replace(
            planned,
            suns=[lamp * suns for suns in planned.suns],
            celsius=planned.celsius if measured_c is None or len(planned.celsius) > 1 else [measured_c],
            humidity_percent=planned.humidity_percent if measured_percent is None else measured_percent,
            humidity_to_come=False,
        )

    @property
    def unmet_needs(self) -> list[str]:
        """Of the stated protocol. An imported campaign has no record to check it against."""
        stated = Protocol.named(self.state.settings.isos.protocol)
        return unmet(stated, self.exposure) if stated and not self.state.rules.imported else []

    @property
    def protocol(self) -> str:
        """The stated one, unless the record is against it. Otherwise the ISOS protocol that was followed, if any."""
        stated = self.state.settings.isos.protocol
        if self.state.rules.imported or (stated and not self.unmet_needs):
            return stated
        return str(followed(self.exposure) or "")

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
        return plan_steps(self.state, self.record.store, self.status.rounds, self.status.time_h)

    @property
    def until_h(self) -> float | None:
        return None if self.upto is None else self.status.time_h

    @cached_property
    def with_lost_as_failed(self) -> Result | None:
        """None unless a cell is lost."""
        if not any(cell.state is CellState.LOST for cell in self.result.cells):
            return None
        return _analysed(self.result.cells, Options(lost_as_failed=True, models=LIVE_MODELS))

    def dark_phases(self, in_age: bool) -> list[tuple[float, float]]:
        """The nights of a light cycle, in campaign time or in age. None in age where the cells differ in that."""
        cycle, setup, polls = self.state.settings.stress.cycle, self.state.setup, self.conditions
        if not (cycle and polls) or (in_age and (setup.added or setup.spells_off)):
            return []
        end_h = self.status.last_reading_h or 0.0
        dusks_h = np.arange(cycle.light, end_h, cycle.light + cycle.dark)
        spans = np.column_stack([dusks_h, np.minimum(dusks_h + cycle.dark, end_h)])
        if in_age:
            spans = np.interp(spans, [poll.time_h for poll in polls], [poll.age_h for poll in polls])
        return [(dusk, dawn) for dusk, dawn in spans.tolist() if dawn > dusk]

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


@dataclass(frozen=True)
class Joined:
    """Several sources under one result. `parts` are each one's cells, with its campaign if it is one."""

    parts: Sequence[tuple[Cells, Campaign | None]]
    result: Result

    @classmethod
    def of(cls, parts: Sequence[tuple[Cells, Campaign | None]], cells: Cells, retained_at: float | None) -> "Joined":
        """`cells` are those of the parts, joined in their order."""
        return cls(parts, _analysed(cells, replace(_all_models(cells), retained_at=retained_at)))

    @cached_property
    def campaigns(self) -> dict[str, Campaign]:
        """By the label that their cells have as their "source"."""
        labels = dict.fromkeys(cell.attributes.get("source", "") for cell in self.result.cells)
        return {label: campaign for label, (_, campaign) in zip(labels, self.parts, strict=True) if campaign}

    def curves(self, cell: Cell, rounds: Sequence[int]) -> list[Curve]:
        """None of a cell from a file."""
        originals = [(own, campaign) for cells, campaign in self.parts for own in cells]
        original, campaign = originals[self.result.cells.cells.index(cell)]
        return campaign.curves(original, rounds) if campaign else []


Experiment = Campaign | Joined


def spread(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly from the first to the last."""
    return values[np.unique(np.linspace(0, values.size - 1, min(most, values.size)).round().astype(int))]


def _all_models(cells: Cells) -> Options:
    """What a report fits."""
    return replace(fit_options(cells, PLOTTED_MODELS if len(cells.groups) > 1 else ()), at=(), phc_posterior=True)


def _analysed(cells: Cells, options: Options) -> Result:
    from analysis.analyse import analyse  # it loads SciPy, which `status` can mostly do without

    return analyse(cells, options)
