"""The censoring plan and the failure rule, as a file gives them."""

from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator

from analysis.plan import PATTERNS, Plan
from daq.settings.sections import Hours, PositiveHours, Section, Seed


def _list_or_pattern(given: Any, check: Any) -> Any:
    try:
        return check(given)
    except ValueError:
        raise ValueError(f"must be a list of whole numbers, or one of {', '.join(PATTERNS)}") from None


class PlanKeys(Section):
    """What campaigns and studies share. Without `scheme`, the other keys imply it."""

    scheme: str | None = None
    failures: int | None = None
    removals: Annotated[list[int] | str | None, WrapValidator(_list_or_pattern)] = None
    ideal_time: float | None = None
    min_failures: int | None = None
    group_size: int | None = None
    removal_probability: float | None = None
    seed: Seed = 0

    def plan_for(self, n: int) -> Plan:
        keys = {key: getattr(self, key) for key in PlanKeys.model_fields if key != "scheme"}
        return Plan.make(self.scheme or self._implied(), n, **keys)

    def _implied(self) -> str:
        if self.group_size is not None:
            return "first-failure"
        if self.min_failures is not None:
            return "generalised-hybrid"
        if self.ideal_time is not None:
            return "type1" if self.failures is None else "adaptive"
        if self.removals is not None or self.removal_probability is not None:
            return "progressive"
        return "none" if self.failures is None else "type2"


class PlanEntry(PlanKeys):
    """With the `unit` "substrate", n, the failures and the removals count substrates."""

    ideal_time: PositiveHours | None = None
    unit: Literal["cell", "substrate"] = "cell"


class Failure(Section):
    """Readings before `time_zero` are kept, but not judged: ages and the reference start there."""

    level: float = Field(default=0.8, gt=0, lt=1)
    reference: Literal["initial", "first", "peak"] = "initial"
    source: Literal["sweeps", "tracked"] = "sweeps"
    confirm_rounds: int = Field(default=1, ge=1, le=100)
    lost_after: int = Field(default=3, ge=1)
    light_tolerance: float = Field(default=0.2, gt=0, lt=0.9)
    min_initial: float | None = Field(default=None, ge=0, lt=1)
    time_zero: Hours = 0.0
