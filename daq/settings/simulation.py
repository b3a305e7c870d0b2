"""The section that only the simulated rig reads."""

from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from daq.settings.sections import Celsius, Channel, Hours, PositiveHours, Section, Seed


class FaultEntry(Section):
    kind: str
    at: Hours
    lasts: PositiveHours | None = Field(default=None, alias="for")
    channel: Channel | None = None
    instrument: str | None = None
    level: float = Field(default=0.7, ge=0, le=2)


class Simulation(Section):
    """`params` are those of `distribution`, in hours. `group_life` multiplies the lifetimes of a group."""

    seed: Seed = 0
    noise: float = Field(default=0.002, ge=0, le=0.2)
    distribution: str = "weibull"
    params: dict[str, float] = Field(default={"scale": 150.0, "shape": 2.0})
    t80: list[PositiveHours] | None = None
    series: str | None = None
    group_life: dict[str, PositiveFloat] = Field(default_factory=dict)
    decay_beta: float = Field(default=1.3, ge=0.2, le=5)
    soak: float = Field(default=0.01, ge=0, le=0.5)
    hysteresis: float = Field(default=0.02, ge=0, le=0.2)
    lamp_drift_per_1000h: float = Field(default=0.0, gt=-1, le=1)
    ea_ev: float = Field(default=0.6, ge=0, le=3)
    reference_c: Celsius = 65.0
    light_exponent: float = Field(default=1.0, ge=0, le=5)
    faults: list[FaultEntry] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.t80 is not None and self.series is not None:
            raise ValueError("give t80 or series, not both")
        return self
