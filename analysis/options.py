"""What `analyse` is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING

from analysis.cell.t80 import FailureRule
from analysis.errors import InputError, unknown
from analysis.stress.law import Law

if TYPE_CHECKING:
    from analysis.bayes.priors import GammaPrior

TRIALS = ("substrate", "cell")
RULE_OPTIONS = ("level", "reference", "window", "min_initial")


@dataclass(frozen=True)
class Options:
    """Most are the commands' options of the same name."""

    # The failure rule. What is None stays as the cells have it.
    level: float | None = None
    reference: str | None = None
    window: int | None = None
    min_initial: float | None = None

    # Which lifetimes count.
    lost_as_failed: bool = False
    stretched: bool = False

    # What is one independent trial: the "substrate" where it is known, or the "cell".
    per: str = "substrate"
    retained_at: float | None = None  # hours; by default the latest age that half of every group has reached

    # An accelerated test: from lifetimes, or with `paths` from the efficiency series.
    law: Law | None = None
    paths: bool = False
    hours_per_day: float | None = None

    # The lifetime models. None fits no model, and an empty list every family.
    models: Sequence[str] | None = None
    at: Sequence[float] = ()
    intervals: str | None = None
    confidence: float = 0.95
    bayes: bool = False
    phc_posterior: bool = False  # PHC's alone, from fewer draws
    priors: Mapping[str, "GammaPrior"] = field(default_factory=dict)
    entropy_c: float = 1.0
    bootstrap: int = 0  # runs
    gof: int = 0  # runs
    seed: int = 0

    def __post_init__(self) -> None:
        if self.per not in TRIALS:
            raise unknown("kind of trial", self.per, TRIALS)
        if self.retained_at is not None and not 0 < self.retained_at < inf:
            raise InputError(f"--retained-at is an age after time zero, such as 1000h, not {self.retained_at:g} h")

    def applied_to(self, rule: FailureRule) -> FailureRule:
        given = {name: getattr(self, name) for name in RULE_OPTIONS}
        return replace(rule, **{name: value for name, value in given.items() if value is not None})
