"""The programme of heat and light."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, inf
from typing import Self

from pydantic import Field, model_validator

from daq.settings.sections import Celsius, Hours, PositiveHours, Section

CUTOUT_MARGIN_K = 10.0


@dataclass(frozen=True)
class Setting:
    suns: float
    celsius: float | None


class StressStep(Section):
    """It begins at an age, or with the round that brings a number of failures. `over` makes it a ramp."""

    at: Hours | None = None
    after_failures: int | None = Field(default=None, gt=0)
    temperature_c: Celsius | None = None
    suns: float | None = Field(default=None, ge=0)
    over: Hours = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.at is None) == (self.after_failures is None):
            raise ValueError("a step needs either at or after_failures")
        if self.temperature_c is None and self.suns is None:
            raise ValueError("a step needs temperature_c or suns")
        return self


class Cycle(Section):
    light: PositiveHours
    dark: PositiveHours


class Stress(Section):
    """Whatever the stress, cells are measured at one sun and at `measure_at_c`, by default the first temperature."""

    temperature_c: Celsius | None = None
    suns: float = Field(default=1.0, ge=0)
    steps: list[StressStep] = Field(default_factory=list)
    cycle: Cycle | None = None
    cutout_c: Celsius | None = None
    measure_at_c: Celsius | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.temperatures and self.temperature_c is None:
            raise ValueError("temperature_c must give the temperature at the start")
        if self.temperatures and self.cutout < max(self.temperatures) + 2:
            raise ValueError("cutout_c must lie at least 2 K above the highest temperature")
        for key in ("at", "after_failures"):
            values = [getattr(step, key) for step in self.steps if getattr(step, key) is not None]
            if values != sorted(set(values)):
                raise ValueError(f"steps must come in rising order of {key}")
        return self

    @property
    def temperatures(self) -> list[float]:
        given = [self.temperature_c, self.measure_at_c, *(step.temperature_c for step in self.steps)]
        return [celsius for celsius in given if celsius is not None]

    @property
    def lights(self) -> list[float]:
        stepped = [step.suns for step in self.steps if step.suns is not None]
        return [self.suns, *stepped, *([0.0] if self.cycle else [])]

    @property
    def cutout(self) -> float:
        return max(self.temperatures, default=inf) + CUTOUT_MARGIN_K if self.cutout_c is None else self.cutout_c

    @property
    def measuring(self) -> Setting:
        return Setting(1.0, self.temperature_c if self.measure_at_c is None else self.measure_at_c)

    def starts(self, failure_ages: Sequence[float]) -> list[float]:
        """The age at which each step begins, given the age at which each failure was found. inf is not yet."""
        found: list[float] = []
        for step in self.steps:
            count = step.after_failures or 0
            own = step.at if step.at is not None else failure_ages[count - 1] if count <= len(failure_ages) else inf
            found.append(max([own, *found]))
        return found

    def setting(self, time_h: float, age_h: float, failure_ages: Sequence[float]) -> Setting:
        suns, celsius = self.suns, self.temperature_c
        for step, start in zip(self.steps, self.starts(failure_ages), strict=True):
            if age_h + 1e-7 < start:
                break
            share = min(max(age_h - start, 0.0) / step.over, 1.0) if step.over else 1.0
            if step.suns is not None:
                suns += share * (step.suns - suns)
            if step.temperature_c is not None and celsius is not None:
                celsius += share * (step.temperature_c - celsius)
        dark = self.cycle and (time_h + 1e-7) % (self.cycle.light + self.cycle.dark) >= self.cycle.light
        return Setting(0.0 if dark else round(suns, 3), None if celsius is None else round(celsius, 2))

    def steady_for(self, time_h: float, age_h: float, failure_ages: Sequence[float]) -> float:
        """Hours until the setting next changes by itself; zero during a ramp."""
        spans = zip(self.starts(failure_ages), self.steps, strict=True)
        waits = [max(start - age_h, 0.0) for start, step in spans if start + step.over > age_h + 1e-7]
        if self.cycle:
            period = self.cycle.light + self.cycle.dark
            began = floor((time_h + 1e-7) / period) * period
            waits += [edge - time_h for edge in (began + self.cycle.light, began + period) if edge > time_h + 1e-7]
        return min(waits, default=inf)
