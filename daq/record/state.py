"""A campaign at one moment: its settings, evidence and acts, and the verdicts that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from threading import Lock
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from cachetools import cached

from analysis.campaign.acts import Acts, Why
from analysis.campaign.decide import Moment, Units, plan_in_play
from analysis.campaign.evidence import OFF_RIG, Evidence, Rules, Visits
from analysis.campaign.judge import judge
from analysis.campaign.verdicts import CellState, Verdicts
from analysis.plan import Plan
from daq.record.acts import with_actions
from daq.record.evidence import evidence_of, visits_of
from daq.record.versions import Setup
from daq.settings.campaign import Settings
from db import schema
from db.rows import Action, ActionKind, IsolationTest, RoundStart, Visit

# Warm-ups keep the age a little behind the clock. A round that falls short of the plan's T by no more than this
# share of its interval has reached it.
PLAN_SLACK = 0.02
More = ParamSpec("More")
Found = TypeVar("Found")


class Phase(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    ABORTED = "aborted"


@dataclass(frozen=True, eq=False)
class CampaignState:
    """Cells go by their keys here. `acts` already include the operator's `actions`.

    A campaign that `began_under_0001` keeps the protocol that it began with: its age ignores the temperature, its
    plan's T is elapsed time, and a reading below the level is a failure whatever the noise. One that began before
    format 0003 excludes no cell for a low start, unless its file says so, and does not allow for the cells' wander.
    """

    setup: Setup
    visits: Visits
    actions: tuple[Action, ...]
    acts: Acts
    first_format: str = schema.REVISION
    isolation_tests: tuple[IsolationTest, ...] = ()

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    @property
    def began_under_0001(self) -> bool:
        return self.first_format == "0001"

    @cached_property
    def rules(self) -> Rules:
        settings = self.settings
        keeps_all = settings.failure.min_initial is None and self.first_format < "0003"
        return replace(
            settings.rules,
            allow_for_noise=not self.began_under_0001,
            allow_for_wander=self.first_format >= "0003",
            min_initial=0.0 if keeps_all else settings.rules.min_initial,
            substrates=tuple(self.setup.substrates.values()) if settings.plan.unit == "substrate" else (),
        )

    @cached_property
    def evidence(self) -> Evidence:
        return evidence_of(self.visits, self.setup, self.actions, self.isolation_tests)

    @cached_property
    def verdicts(self) -> Verdicts:
        is_over = self.phase in (Phase.FINISHED, Phase.ABORTED)
        return judge(self.evidence, self.rules, self.acts, is_over)

    @cached_property
    def plan(self) -> Plan:
        return plan_in_play(self.settings.first_plan, self.units, self.acts)

    @property
    def units(self) -> Units:
        return Units(self.setup.keys, self.rules.substrates, self.settings.first_plan.group_size)

    @cached_property
    def on_rig(self) -> frozenset[str]:
        """The cells that may be swept or held: they are mounted, and have not been withdrawn."""
        return frozenset(key for key, cell in self.setup.cells.items() if cell.place and key not in self.acts.left)

    @cached_property
    def free_channels(self) -> list[str]:
        """Those that this campaign has used, and on which it sweeps no cell any more."""
        setup = self.setup
        used = {cell.channel for cell in setup.cells.values()}
        used |= {move.old_channel for together in setup.moves for move in together if move.old_channel}
        free = used - {setup.cells[key].channel for key in self.on_rig}
        return sorted(free, key=lambda channel: (len(channel), channel))

    @cached_property
    def take_out(self) -> list[tuple[str, float]]:
        """What the plan is done with and is still mounted, with the time, the latest first.

        No one can take out one pixel, so a substrate is named in place of its cells, once none of them is on test.
        """
        setup, acts = self.setup, self.acts
        found: dict[str, float] = {}
        for key, departure in reversed(acts.left.items()):
            device = setup.cells[key]
            together = setup.substrates[device.substrate] if device.substrate else (key,)
            is_done = all(acts.state_of(each) not in (CellState.ACTIVE, CellState.LOST) for each in together)
            is_the_plans = departure.why not in (Why.BY_OPERATOR, Why.NO_READINGS)
            if self.is_under_way and device.place and is_the_plans and is_done:
                found.setdefault(device.substrate or device.label, departure.time_h)
        return list(found.items())

    def own_age(self, key: str, age_h: float) -> float:
        """A cell's age, when the campaign's is `age_h`: less the time before it joined, and that off the rig."""
        index = self.setup.keys.index(key)
        if key in self.setup.added and index not in self._visited:
            return 0.0
        missed_h = sum(float(spell.missed_h(age_h)) for spell in self.setup.spells_off.get(key, ()))
        return max(age_h - missed_h - self.verdicts.cells[index].zero_h, 0.0)

    @cached_property
    def phase(self) -> Phase:
        return Phase.FINISHED if self.acts.finished else phase_after(self.actions)

    @property
    def is_under_way(self) -> bool:
        return self.phase in (Phase.RUNNING, Phase.PAUSED)

    def as_told(self, visit: Visit) -> Visit:
        """A stored visit under the cell that was really on its channel, and at that cell's own age."""
        if not self.setup.moves:
            return visit
        owner = self.setup.owner(visit.cell, visit.time_h)
        if owner is None:
            return replace(visit, status=OFF_RIG)
        return replace(visit, cell=owner, age_h=self.own_age(owner, visit.age_h))

    @cached_property
    def _visited(self) -> set[int]:
        return set(self.visits.cell.tolist())

    def having_heard(self, actions: Sequence[Action]) -> "CampaignState":
        return replace(self, actions=(*self.actions, *actions), acts=with_actions(self.acts, actions))

    def having_measured(self, visits: Sequence[Visit], tests: Sequence[IsolationTest] = ()) -> "CampaignState":
        joined = self.visits.joined(visits_of(visits, self.setup))
        return replace(self, visits=joined, isolation_tests=(*self.isolation_tests, *tests))

    def moment(self, start: RoundStart) -> Moment:
        interval_h = self.settings.schedule.interval_at(start.time_h)
        age_h = start.time_h if start.age_h is None else start.age_h
        late = (self.setup.added | self.setup.spells_off.keys()) - self.acts.left.keys()
        behind_h = {key: age_h - self.own_age(key, age_h) for key in sorted(late)}
        goes_by_the_clock = self.began_under_0001 or self.rules.imported or start.age_h is None
        plan_h = start.time_h if goes_by_the_clock else age_h + PLAN_SLACK * interval_h
        return Moment(start.round, start.time_h, plan_h, interval_h, behind_h=behind_h)


def once_per_state(
    work: Callable[Concatenate[CampaignState, More], Found],
) -> Callable[Concatenate[CampaignState, More], Found]:
    """Keeps what follows from a state for as long as that state is in use, since the monitor asks every few seconds."""
    found: WeakKeyDictionary[CampaignState, Found] = WeakKeyDictionary()
    return cached(found, key=lambda state, *_: state, lock=Lock())(work)


def phase_after(actions: Sequence[Action]) -> Phase:
    """Of a campaign that has not finished."""
    phase = Phase.RUNNING
    for action in actions:
        if action.kind == ActionKind.ABORT:
            phase = Phase.ABORTED
        elif action.kind == ActionKind.REOPEN or (action.kind == ActionKind.RESUME and phase == Phase.PAUSED):
            phase = Phase.RUNNING
        elif action.kind == ActionKind.PAUSE and phase == Phase.RUNNING:
            phase = Phase.PAUSED
    return phase
