"""The section that only the simulated rig reads."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, WrapValidator, model_validator

from daq.settings.sections import Celsius, Channel, Hours, PositiveHours, Section, Seed

# What the realistic lab has where the file is silent. The defaults of the fields are the ideal lab's.
REALISTIC = {
    "params": {"scale": 1500.0, "shape": 3.0},
    "wander": 0.015,
    "dark_recovery": 0.3,
    "sudden_death": 0.1,
    "load_life": 2.0,
    "lamp_drift_per_1000h": -0.03,
    "photodiode_drift_per_1000h": -0.01,
    "stage_lag": "10min",
}
# These act on the parameters of a diode, and a cell that follows a given course has none to act on.
REALISTIC_CELL_KEYS = (
    "early_change",
    "early_time",
    "wander",
    "dark_recovery",
    "sudden_death",
    "load_life",
    "ion_time",
    "ion_ohm_cm2",
)
Change = Annotated[float, Field(ge=-0.5, le=1)]


def _change_or_table(given: Any, check: Any) -> Any:
    try:
        return check(given)
    except ValueError:
        raise ValueError("must be a share from -0.5 to 1, or a table of them by group") from None


class FaultEntry(Section):
    kind: str
    at: Hours
    lasts: PositiveHours | None = Field(default=None, alias="for")
    channel: Channel | None = None
    partner: Channel | None = Field(default=None, alias="with")
    instrument: str | None = None
    level: float = Field(default=0.7, ge=0, le=2)
    ohm: float | None = Field(default=None, ge=1e-3, le=1e9)

    @model_validator(mode="after")
    def _keys_belong(self) -> Self:
        if self.kind == "bad_contact" and self.ohm is None:
            raise ValueError("bad_contact needs its resistance, such as ohm = 100")
        if self.kind != "bad_contact" and self.ohm is not None:
            raise ValueError("ohm is for bad_contact alone")
        if (self.kind == "swap") != (self.partner is not None):
            raise ValueError('a swap, and no other fault, needs its second channel, such as with = "102"')
        return self


class Simulation(Section):
    """`params` are those of `distribution`, in hours. `group_life` multiplies the lifetimes of a group.

    `substrate_scatter` and `batch_scatter` are the standard deviations of log life between substrates and batches.
    """

    lab: Literal["ideal", "realistic"] = "ideal"
    seed: Seed = 0
    noise: float = Field(default=0.002, ge=0, le=0.2)
    distribution: str = "weibull"
    params: dict[str, float] = Field(default={"scale": 150.0, "shape": 2.0})
    t80: list[PositiveHours] | None = None
    series: str | None = None
    group_life: dict[str, PositiveFloat] = Field(default_factory=dict)
    substrate_scatter: float = Field(default=0.0, ge=0, le=3)
    batch_scatter: float = Field(default=0.0, ge=0, le=3)
    decay_beta: float = Field(default=1.3, ge=0.2, le=5)
    soak: float = Field(default=0.01, ge=0, le=0.5)
    hysteresis: float = Field(default=0.02, ge=0, le=0.2)
    early_change: Annotated[Change | dict[str, Change] | None, WrapValidator(_change_or_table)] = None
    early_time: PositiveHours = 24.0
    wander: float = Field(default=0.0, ge=0, le=0.1)
    dark_recovery: float = Field(default=0.0, ge=0, le=1)
    sudden_death: float = Field(default=0.0, ge=0, le=1)
    load_life: float = Field(default=1.0, ge=0.1, le=1000)
    ion_time: PositiveHours = 30 / 3600
    ion_ohm_cm2: float = Field(default=1400.0, ge=1)
    lamp_drift_per_1000h: float = Field(default=0.0, gt=-1, le=1)
    photodiode_drift_per_1000h: float = Field(default=0.0, gt=-1, le=1)
    stage_lag: PositiveHours = 240 / 3600
    stage_offset_k: float = Field(default=0.0, ge=-50, le=50)
    humidity_percent: float = Field(default=35.0, ge=0, le=100)
    ea_ev: float = Field(default=0.6, ge=0, le=3)
    reference_c: Celsius = 65.0
    light_exponent: float = Field(default=1.0, ge=0, le=5)
    faults: list[FaultEntry] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_lab(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("lab") != "realistic":
            return given
        skipped = REALISTIC_CELL_KEYS if given.get("series") else ()
        return {key: value for key, value in REALISTIC.items() if key not in skipped} | given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.t80 is not None and self.series is not None:
            raise ValueError("give t80 or series, not both")
        if self.lab == "ideal" or self.series:
            for key in REALISTIC_CELL_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    why = "cannot act on a measured series" if self.series else 'needs lab = "realistic"'
                    raise ValueError(f"{key} {why}")
        return self
