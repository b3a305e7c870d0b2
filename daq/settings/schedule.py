"""The grid of times at which rounds are due."""

from math import floor, inf
from typing import Any, Literal

from pydantic import Field, field_validator

from daq.settings.durations import hours
from daq.settings.sections import PositiveHours, Section

ROUNDING = 1e-9


class Stage(Section):
    every: PositiveHours
    until: PositiveHours | None = None


class Schedule(Section):
    """`age` is time under "light" or "elapsed" time. Unset, the stress decides."""

    every: list[Stage] = Field(default=[Stage.model_validate({"every": "12h"})], min_length=1)
    poll: PositiveHours = 5 / 60
    age: Literal["light", "elapsed"] | None = None
    expected_t80: PositiveHours | None = None

    @field_validator("every", mode="before")
    @classmethod
    def _as_stages(cls, given: Any) -> Any:
        if isinstance(given, list):
            return given
        hours(given)  # so that an error names the key as it was written, with no stage number
        return [{"every": given}]

    @field_validator("every")
    @classmethod
    def _in_order(cls, stages: list[Stage]) -> list[Stage]:
        ends = [stage.until or inf for stage in stages]
        if ends[-1] != inf or ends != sorted(set(ends)):
            raise ValueError("each stage but the last needs an until, later than the one before")
        return stages

    def slot_at(self, time_h: float) -> int:
        """The number of the last grid time at or before this one."""
        first, start, stage = next(s for s in reversed(self._starts()) if s[1] <= max(time_h, 0) + ROUNDING)
        return first + floor((max(time_h, 0) - start + ROUNDING) / stage.every + ROUNDING)

    def time_of(self, slot: int) -> float:
        first, start, stage = next(s for s in reversed(self._starts()) if s[0] <= slot)
        return round(start + (slot - first) * stage.every, 10)

    def interval_at(self, time_h: float) -> float:
        slot = self.slot_at(time_h)
        return self.time_of(slot + 1) - self.time_of(slot)

    def due_after(self, started_h: float) -> float:
        """The next round's time. A catch-up round just before a grid time stands in for that one."""
        slot = self.slot_at(started_h) + 1
        return self.time_of(slot + (self.time_of(slot) - started_h < self.interval_at(started_h) / 4))

    def _starts(self) -> list[tuple[int, float, Stage]]:
        """Each stage with its first slot and time. A stage takes over from the last round of the one before."""
        found, first, start = [], 0, 0.0
        for stage in self.every:
            found.append((first, start, stage))
            count = floor(((stage.until or start) - start) / stage.every + ROUNDING)
            first, start = first + count, start + count * stage.every
        return found
