"""What the pages and figures of one campaign show, each part read or fitted once."""

from dataclasses import dataclass
from functools import cached_property

from analysis.arrays import Array
from analysis.lifetime.families import FAMILIES
from analysis.lifetime.sample import Lifetimes
from analysis.summary import Analysis, analyse
from daq.record.cells import Course, courses
from daq.record.lifetimes import campaign_lifetimes
from daq.record.record import Record
from daq.record.state import CampaignState
from daq.record.tracked import CellLoad, cell_loads, tracked_series
from daq.report.blocks import Json
from daq.report.text.groups import Group, groups_of
from daq.report.text.samples import GroupSample, fitted_samples, parts_of, stored_samples
from db.rows import Condition, Event

# PHC is always shown, and each of the others has a probability plot.
PLOTTED_MODELS = ("phc", "weibull", "lognormal")


@dataclass(frozen=True)
class Prepared:
    """`status` is the campaign's, now or after round `upto`. Unless `every_round`, long courses are thinned."""

    record: Record
    status: Json
    upto: int | None = None
    every_round: bool = False

    @cached_property
    def state(self) -> CampaignState:
        return self.record.state(self.upto)

    @cached_property
    def cautions(self) -> list[Event]:
        return self.record.store.all(Event, topic="caution", time_h__upto=self._until_h)

    @cached_property
    def groups(self) -> list[Group]:
        return groups_of(self.status["devices"], self.status["answer"])

    @cached_property
    def courses(self) -> dict[str, Course]:
        rounds = self.status["rounds"]
        found = courses(self.record, rounds - 1, self.every_round) if rounds else {}
        return {name: course for name, course in found.items() if course.age_h.size}

    @cached_property
    def conditions(self) -> list[Condition]:
        """Every marked change, and the last poll."""
        store, until_h = self.record.store, self._until_h
        rows = store.all(Condition, changed=True, time_h__upto=until_h)
        rows += store.all(Condition, 1, changed=False, time_h__upto=until_h)
        return sorted(rows, key=lambda condition: condition.time_h)

    @cached_property
    def loads(self) -> dict[str, CellLoad]:
        return cell_loads(self.record)

    @cached_property
    def tracked(self) -> dict[str, tuple[Array, Array]]:
        """Age and efficiency, of the cells that have been held."""
        settings = self.record.settings
        found = {
            name: tracked_series(self.record, name, self._until_h) for name in settings.load.held(settings.devices)
        }
        return {name: series for name, series in found.items() if series[0].size}

    @property
    def _until_h(self) -> float | None:
        return None if self.upto is None else self.status["time_h"]

    @cached_property
    def lifetimes(self) -> Lifetimes | None:
        """None until some cell has lived for a while."""
        aged = any(device["lower_h"] or device["upper_h"] for device in self.status["devices"])
        return campaign_lifetimes(self.record, self.upto) if aged else None

    @cached_property
    def analysis(self) -> Analysis | None:
        """Every family, fitted to all cells together. None before the first failure."""
        return analyse(self.lifetimes, list(FAMILIES)) if self.lifetimes and self.lifetimes.failures else None

    @cached_property
    def by_group(self) -> dict[str, Analysis]:
        """The plotted models, fitted to each of several groups alone."""
        if self.lifetimes is None or not self.lifetimes.failures or len(self.lifetimes.groups) < 2:
            return {}
        return {part.groups[0]: analyse(part, PLOTTED_MODELS) for part in parts_of(self.lifetimes)}

    @cached_property
    def fitted_samples(self) -> list[GroupSample]:
        if self.lifetimes is None or self.analysis is None:
            return self.stored_samples
        looks = {group.name: group.look for group in self.groups}
        fits = [fit for each in self.by_group.values() or [self.analysis] for fit in each.fits]
        return fitted_samples(self.lifetimes, fits, self.status["answer"], looks)

    @cached_property
    def stored_samples(self) -> list[GroupSample]:
        """With the models of the status alone, so that nothing is fitted."""
        looks = {group.name: group.look for group in self.groups}
        return (
            stored_samples(self.lifetimes, self.status["fit"], self.status["answer"], looks) if self.lifetimes else []
        )
