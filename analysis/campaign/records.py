"""The values that go into the decision step and come out of it."""

from dataclasses import dataclass, field

from analysis.campaign.plan import Plan
from analysis.cell.t80 import interpolate_crossing

BASELINE_REPEATS = 3
BY_OPERATOR = "withdrawn by the operator"
DEPARTURES = ("failed", "withdrawn", "lost", "excluded", "removed")  # the fields of a decision that take cells off test


@dataclass(frozen=True)
class Rules:
    """What counts as a failure. `reference` is "initial" for T80, or "peak" for Ts80."""

    level: float = 0.8
    reference: str = "initial"
    confirm_rounds: int = 1
    lost_after: int = 3
    light_tolerance: float = 0.2
    # Imported readings were taken once, under a lamp that cannot be questioned any more.
    imported: bool = False


@dataclass(frozen=True)
class Measurement:
    """One visit to a cell, uncorrected. `status` is a curve's status or the cause of a fault of the rig.

    `light_a` is the reference photodiode's current, averaged over a reading before and one after.
    """

    cell: str
    age_h: float
    status: str
    efficiency: float | None = None
    jsc: float | None = None
    light_a: float | None = None


@dataclass(frozen=True)
class Round:
    """A round's measurements in the order taken, and what the operator asked for since the last one."""

    index: int
    time_h: float
    measurements: tuple[Measurement, ...]
    withdraw: tuple[str, ...] = ()
    accept: bool = False


@dataclass(frozen=True)
class Cell:
    """What is known of a cell after a round. Efficiencies are corrected for the lamp; `jsc` is not."""

    name: str
    state: str = "active"
    reason: str = ""
    # This round's reading. `cause` is empty if it was valid.
    age_h: float = 0.0
    efficiency: float | None = None
    cause: str = ""
    initial: float | None = None
    reference: float | None = None
    # The last valid short-circuit current, and its logarithmic slope per hour.
    jsc: float | None = None
    jsc_h: float = 0.0
    jsc_slope: float | None = None
    good: float | None = None
    good_h: float = 0.0
    good_round: int = 0
    # The first of the unbroken run of readings below the level.
    bad: float | None = None
    bad_h: float | None = None
    bad_round: int | None = None
    strikes: int = 0
    misses: int = 0
    # (round, age) of the last valid readings; kept only where a failure takes several rounds to confirm.
    recent: tuple[tuple[int, float], ...] = ()

    @property
    def last_alive(self) -> tuple[int, float]:
        """The round and age that the lifetime is known to exceed.

        For a survivor that is the last reading whose failure would have been confirmed by now.
        """
        if self.state == "failed" or not self.recent:
            return self.good_round, self.good_h
        return min(self.recent[0], (self.good_round, self.good_h))

    @property
    def lower_h(self) -> float:
        return self.last_alive[1]

    @property
    def upper_h(self) -> float | None:
        return self.bad_h if self.state == "failed" else None

    def t80_h(self, level: float) -> float | None:
        if self.upper_h is None or self.good is None or self.bad is None or self.reference is None:
            return None
        return interpolate_crossing(self.good_h, self.good, self.upper_h, self.bad, level * self.reference)


@dataclass(frozen=True)
class Light:
    """The photodiode's current at time zero, its last believed value as a share of that, and whether it is sound."""

    initial_a: float | None = None
    level: float = 1.0
    trusted: bool = True


@dataclass(frozen=True)
class State:
    """`counted` is the number of failures that the plan has seen, and `noise` the relative scatter of repeats."""

    plan: Plan
    cells: tuple[Cell, ...]
    light: Light = field(default_factory=Light)
    counted: int = 0
    noise: float = 0.0
    held: bool = False
    unreachable: bool = False
    finished: bool = False

    @classmethod
    def start(cls, plan: Plan, names: list[str]) -> "State":
        return cls(plan, tuple(Cell(name) for name in names))

    @property
    def active(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.state == "active"]


@dataclass(frozen=True)
class Decision:
    """`removed` are the operator's withdrawals. `lamp` is empty, or what was wrong with the light."""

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

    @property
    def eventful(self) -> bool:
        return bool(self.failed or self.withdrawn or self.lost or self.excluded or self.removed or self.finished)
