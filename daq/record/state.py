"""A campaign at one moment: its settings, evidence and acts, and the verdicts that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from analysis.campaign.acts import Acts
from analysis.campaign.decide import Moment, plan_in_play
from analysis.campaign.evidence import Evidence, Rules, Visits
from analysis.campaign.judge import judge
from analysis.campaign.verdicts import Verdicts
from analysis.plan import Plan
from daq.record.acts import with_actions
from daq.record.evidence import evidence_of, visits_of
from daq.record.versions import Setup
from daq.settings.campaign import Settings
from db.rows import Action, ActionKind, IsolationTest, RoundStart, Visit

# Warm-ups keep the age a little behind the clock. A round that falls short of the plan's T by no more than this
# share of its interval has reached it.
PLAN_SLACK = 0.02


class Phase(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    FINISHED = "finished"
    ABORTED = "aborted"


@dataclass(frozen=True, eq=False)
class CampaignState:
    """Cells go by their keys here. `acts` already include the operator's `actions`.

    A campaign that `began_under_0001` keeps the protocol that it began with: its age ignores the temperature, its
    plan's T is elapsed time, and a reading below the level is a failure whatever the noise.
    """

    setup: Setup
    visits: Visits
    actions: tuple[Action, ...]
    acts: Acts
    began_under_0001: bool = False
    isolation_tests: tuple[IsolationTest, ...] = ()

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    @cached_property
    def rules(self) -> Rules:
        return replace(self.settings.rules, allow_for_noise=not self.began_under_0001)

    @cached_property
    def evidence(self) -> Evidence:
        return evidence_of(self.visits, self.setup, self.actions, self.isolation_tests)

    @cached_property
    def verdicts(self) -> Verdicts:
        is_over = self.phase in (Phase.FINISHED, Phase.ABORTED)
        return judge(self.evidence, self.rules, self.acts, is_over)

    @cached_property
    def plan(self) -> Plan:
        return plan_in_play(self.settings.first_plan, self.setup.keys, self.acts)

    @cached_property
    def groups(self) -> dict[str, str | None]:
        """By name. Cells under different loads are never pooled, so loads that differ split the file's groups."""
        cells = self.settings.cells
        modes = self.settings.load.by_cell(self.settings.devices)
        if len(set(modes.values())) == 1:
            return {name: cell.group for name, cell in cells.items()}
        return {
            name: f"{cell.group} ({modes[name]})" if cell.group else str(modes[name]) for name, cell in cells.items()
        }

    @cached_property
    def phase(self) -> Phase:
        return Phase.FINISHED if self.acts.finished else phase_after(self.actions)

    @property
    def is_under_way(self) -> bool:
        return self.phase in (Phase.RUNNING, Phase.PAUSED)

    def group_of(self, key: str) -> str | None:
        """The cells that an answer may pool. None if the campaign has no groups."""
        return (self.groups[self.setup.name(key)] or "ungrouped") if any(self.groups.values()) else None

    def having_heard(self, actions: Sequence[Action]) -> "CampaignState":
        return replace(self, actions=(*self.actions, *actions), acts=with_actions(self.acts, actions))

    def having_measured(self, visits: Sequence[Visit], tests: Sequence[IsolationTest] = ()) -> "CampaignState":
        joined = self.visits.joined(visits_of(visits, self.setup))
        return replace(self, visits=joined, isolation_tests=(*self.isolation_tests, *tests))

    def moment(self, start: RoundStart) -> Moment:
        interval_h = self.settings.schedule.interval_at(start.time_h)
        if self.began_under_0001 or self.rules.imported or start.age_h is None:
            return Moment(start.round, start.time_h, start.time_h, interval_h)
        return Moment(start.round, start.time_h, start.age_h + PLAN_SLACK * interval_h, interval_h)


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
