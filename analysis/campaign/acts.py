"""What has been done: cells withdrawn, failures counted, the test ended. Acts are stored, and never recomputed."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf

from analysis.campaign.verdicts import CellState

RULES_VERSION = 4  # raise it whenever the judge or the plan could decide otherwise on the same evidence
DEPARTURES = ("failed", "withdrawn", "lost", "excluded", "removed")  # the fields of a decision that take cells off test


class Why(StrEnum):
    AT_RANDOM = "withdrawn at random by the plan"
    WITH_ITS_SET = "withdrawn because another cell of its set failed"
    AT_THE_END = "withdrawn at the end of the test"
    BY_OPERATOR = "withdrawn by the operator"
    NO_READINGS = "its readings end here"


@dataclass(frozen=True)
class Departure:
    """No reading after `round` counts."""

    why: Why
    time_h: float
    round: float = inf


@dataclass(frozen=True)
class Decision:
    """The verdicts that a round changed, and what the plan did about them: `withdrawn` and `finished` are the acts.

    `removed` are the operator's withdrawals, `returned` are back on test, and `held` are in doubt.
    `lamp` is empty, or what was wrong with the light. `rules` is the version of the rules that decided.
    """

    round: int
    time_h: float
    failed: tuple[str, ...] = ()
    withdrawn: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()
    excluded: tuple[str, ...] = ()
    removed: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    lamp: str = ""
    finished: bool = False
    returned: tuple[str, ...] = ()
    rules: int = 1

    @property
    def eventful(self) -> bool:
        return self.finished or any(getattr(self, name) for name in (*DEPARTURES, "returned"))


@dataclass(frozen=True)
class Acts:
    """All decisions so far, summed up. `states` are the verdicts on which they rested; a cell not listed was active.

    `counted` is the number of failures that the plan has answered. It never falls: a withdrawal cannot be undone.
    """

    states: dict[str, CellState] = field(default_factory=dict)
    left: dict[str, Departure] = field(default_factory=dict)
    failed_in: dict[str, int] = field(default_factory=dict)
    counted: int = 0
    finished: bool = False

    def state_of(self, name: str) -> CellState:
        return self.states.get(name, CellState.ACTIVE)

    def with_verdicts(self, decision: Decision) -> "Acts":
        states = {name: state for name, state in self.states.items() if name not in decision.returned}
        states |= dict.fromkeys(decision.lost, CellState.LOST)
        states |= dict.fromkeys(decision.excluded, CellState.EXCLUDED)
        states |= dict.fromkeys(decision.removed, CellState.WITHDRAWN)
        states |= dict.fromkeys(decision.failed, CellState.FAILED)
        failed_in = self.failed_in | dict.fromkeys(decision.failed, decision.round)
        failed_in = {name: round_ for name, round_ in failed_in.items() if states.get(name) == CellState.FAILED}
        return replace(self, states=states, failed_in=failed_in)

    def after(
        self, decision: Decision, counted: int, with_their_set: Container[str], completed: Container[str]
    ) -> "Acts":
        """Of the withdrawn cells, some go with a set that has failed, and some have completed their own time."""
        acts = self.with_verdicts(decision)
        for name in decision.withdrawn:
            is_the_end = decision.finished or name in completed
            why = Why.WITH_ITS_SET if name in with_their_set else Why.AT_THE_END if is_the_end else Why.AT_RANDOM
            acts = acts.without(name, Departure(why, decision.time_h, decision.round))
        return replace(acts.having_counted(counted), finished=decision.finished)

    def without(self, name: str, departure: Departure) -> "Acts":
        """The operator's withdrawal changes the state only with the next decision, which reports it."""
        reported = departure.why != Why.BY_OPERATOR
        states = self.states | {name: CellState.WITHDRAWN} if reported else self.states
        return replace(self, states=states, left=self.left | {name: departure})

    def having_counted(self, failures: int) -> "Acts":
        return replace(self, counted=max(self.counted, failures))

    def with_back(self, names: list[str]) -> "Acts":
        return replace(self, left={name: each for name, each in self.left.items() if name not in names})

    def reopened(self) -> "Acts":
        at_the_end = [name for name, departure in self.left.items() if departure.why == Why.AT_THE_END]
        return replace(self.with_back(at_the_end), finished=False)
