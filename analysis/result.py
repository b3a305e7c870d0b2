"""`Result`, all that `analyse` has found. Terminal, JSON, pages and figures only read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from analysis import json_form
from analysis.answer.result import Answer
from analysis.cell.t80 import FailureRule, LifeFinder, Path, SeriesLifetime
from analysis.dataset import Cell, Cells
from analysis.estimate import Estimate
from analysis.json_form import Json
from analysis.lifetime.sample import Lifetimes
from analysis.models import Fits
from analysis.options import Options

if TYPE_CHECKING:
    from pandas import DataFrame

    from analysis.answer.accelerated_paths import AcceleratedPaths
    from analysis.cell.stretched import Stretched


@dataclass(frozen=True, eq=False)
class Result:
    """The answer of an experiment, with all that stands behind it.

    `cells` are as they were judged, each with its forecast. `fits` are the lifetime models, if any were asked for, and
    `sample` is what they were fitted to. `paths` is the accelerated test from efficiency series. `tested` has, for
    each group of an accelerated test, the median life of its cells at each stress alone.
    """

    cells: Cells
    answer: Answer
    options: Options = field(default_factory=Options)
    fits: Fits | None = None
    sample: Lifetimes | None = None
    paths: "AcceleratedPaths | None" = None
    tested: Mapping[str, Mapping[float, Estimate]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()  # these also end the answer's words

    @property
    def level(self) -> float:
        return self._rule.level

    @cached_property
    def lifetimes(self) -> Lifetimes | None:
        """None until some cell has lived for a while."""
        has_aged = any(cell.lower_h or cell.upper_h for cell in self.cells.counted)
        return self.sample or (self.cells.lifetimes() if has_aged else None)

    @cached_property
    def decays(self) -> dict[str, SeriesLifetime]:
        """By name, what else the failure rule sees in each cell's readings: a peak with its Ts80, dips, a recovery."""
        found = {cell.name: cell.path(self._rule.window) for cell in self.cells.counted}
        paths = {name: path for name, path in found.items() if isinstance(path, Path)}
        finder = LifeFinder(list(paths.values()), self._rule)
        return {name: finder.lifetime(path) for name, path in paths.items()}

    def stretched(self, cell: Cell) -> "Stretched | None":
        """The stretched exponential through a cell's readings."""
        from analysis.cell.stretched import fit_stretched  # it loads SciPy

        if cell.name not in self._curves and cell.name in self.decays:
            course = cell.course
            self._curves[cell.name] = fit_stretched(course.age_h, course.efficiency, self.level, self._rule.window)
        return self._curves.get(cell.name)

    @cached_property
    def _curves(self) -> dict[str, "Stretched | None"]:
        return {}

    @property
    def _rule(self) -> FailureRule:
        return self.cells.rule or FailureRule()

    def device_json(self, cell: Cell) -> Json:
        """A cell's entry under "devices"."""
        decay = json_form.of_decay(self.decays.get(cell.name), self.stretched(cell))
        return json_form.of_cell(cell, self.cells.group_of(cell)) | decay

    def as_json(self, devices: bool = True) -> Json:
        """What `t80`, `fit` and `alt` print with `--json`. Without `devices`, the single cells are left out."""
        found: Json = {"answer": self.answer.as_json(), "notes": list(self.notes)}
        if self.cells.rule:
            found["level"] = self.level
        if self.fits:
            found |= json_form.of_fits(self.fits)
        if self.paths and self.options.law:
            found |= json_form.of_paths(self.paths, self.options.law, self.options.hours_per_day)
        if devices and self.cells.rule:
            found["devices"] = [self.device_json(cell) for cell in self.cells]
            # A script that keeps only the notes still learns of the cautions, and of dips and recoveries.
            found["notes"] += self.cautions
            found["notes"] += [f"{name}: {note}" for name, decay in self.decays.items() for note in decay.notes]
        return json_form.strict(found)

    def to_pandas(self, table: str = "devices") -> "DataFrame":
        """The JSON's "devices", "groups", "comparisons" or "models" as a table. A column "median.lower" is nested."""
        import pandas

        return pandas.json_normalize(json_form.rows_of(self.as_json(devices=table == "devices"), table))

    def __str__(self) -> str:
        return self.answer.text

    def _repr_html_(self) -> str:
        return self.answer._repr_html_()
