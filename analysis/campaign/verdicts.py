"""What the judge makes of the evidence. Any of it may be revised when more arrives."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from analysis.arrays import Array, Mask
from analysis.campaign.evidence import Indices, Spell


class CellState(StrEnum):
    ACTIVE = "active"
    FAILED = "failed"
    WITHDRAWN = "withdrawn"
    LOST = "lost"
    EXCLUDED = "excluded"


class Cause(StrEnum):
    """What is odd about a reading. A curve's status, or a fault of an instrument, can stand in the same place."""

    LAMP_DARK = "lamp_dark"
    LAMP_DIM = "lamp_dim"
    LAMP_BRIGHT = "lamp_bright"
    LAMP_UNSET = "lamp_unset"
    UNCERTAIN_LIGHT = "uncertain_light"
    UNSTEADY = "unsteady"
    TEMPERATURE = "temperature"
    CONTACT = "contact"
    NOT_ISOLATED = "not_isolated"
    SWAPPED = "swapped"
    VOID = "void"
    OPEN = "open"
    CLIPPED = "clipped"
    SHORT_OF_MPP = "short_of_mpp"


LAMP_CAUSES = (Cause.LAMP_DARK, Cause.LAMP_DIM, Cause.LAMP_BRIGHT, Cause.LAMP_UNSET)


class Doubt(StrEnum):
    """Why a cell's verdict is not settled."""

    NOISE = "its readings are within the noise of the level"
    UNCONFIRMED = "it has not been below the level for enough rounds"
    LIGHT = "whether it has failed depends on the light, which is uncertain"
    CONTACT = "its series resistance has jumped, as a bad contact makes it do"
    REFERENCE = "its efficiency at time zero is only estimated"
    STEP = "it fell by a step, as a fault of the rig can make it do"
    DROPOUT = "it ends in a low spell like those from which it came back"
    SWAP = "it seems to have changed places with another cell"


@dataclass(frozen=True)
class Step:
    """A step that nothing has answered yet. `doubt` is its shape: LIGHT, SWAP, or STEP for any other.

    It came after `time_h` of campaign time, and before the next reading. `factor` is that by which the light would have
    changed, and `partner` is the other cell of a swap.
    """

    doubt: Doubt
    time_h: float
    factor: float = 1.0
    partner: str = ""


@dataclass(frozen=True)
class CellVerdict:
    """The lifetime lies in (lower_h, upper_h], between the readings of two rounds. A survivor has no upper end.

    Efficiencies are corrected for the light. `age_h`, `efficiency` and `cause` are those of the latest visit, and
    `misses` counts the rounds since the last reading in which this cell alone could not be read.
    """

    name: str
    state: CellState = CellState.ACTIVE
    reason: str = ""
    doubt: Doubt | None = None
    step: Step | None = None
    spells_off: tuple[Spell, ...] = ()
    zero_h: float = 0.0  # the campaign's age at this cell's time zero
    age_h: float = 0.0
    efficiency: float | None = None
    cause: str = ""
    misses: int = 0
    initial: float | None = None
    initial_is_estimated: bool = False
    reference: float | None = None
    lower_h: float = 0.0
    lower_round: int = 0
    upper_h: float | None = None
    upper_round: int | None = None
    t80_h: float | None = None
    # When a lost cell was given up.
    lost_h: float | None = None
    lost_round: int | None = None
    # The last valid figures, which the rig uses to look for light and to hold the cell.
    jsc_ma_cm2: float | None = None
    voc_v: float | None = None
    vmp_v: float | None = None

    @property
    def mounted(self) -> bool:
        return not self.spells_off or self.spells_off[-1].to_h is not None


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each round in which a cell was visited. `visit` is the measurement that stands for it.

    `efficiency` is corrected for the light, which is `suns`. Only readings that `count` decide a lifetime.
    """

    round: Indices
    cell: Indices
    visit: Indices
    age_h: Array
    efficiency: Array
    suns: Array
    response: Array  # of the cell's power to the light, as `at_one_sun` takes it
    counts: Mask
    cause: NDArray[np.object_]


@dataclass(frozen=True)
class LightVerdict:
    """The light in the latest round, in suns, and what is unresolved about it.

    `one_sun_a` is the photodiode's current at one sun. Each `…_since_h` is the campaign time at which a
    question arose: the cells stepped together unseen by a photodiode; the photodiode stepped alone; or it has
    been falling while the cells have not.
    """

    suns: float = 1.0
    one_sun_a: float | None = None
    rival_suns: float = 1.0
    photodiode_reads: bool = False
    cells_stepped_since_h: float | None = None
    photodiode_stepped_since_h: float | None = None
    disputed_since_h: float | None = None


@dataclass(frozen=True, eq=False)
class Verdicts:
    """`repeat_noise` is the relative scatter of the repeats at time zero.

    `blind` means that no reading of the latest round counts, and `shared_fault` that all its cells were cut off.
    """

    cells: tuple[CellVerdict, ...]
    readings: Readings
    light: LightVerdict = LightVerdict()
    repeat_noise: float = 0.0
    blind: bool = False
    shared_fault: bool = False

    def in_state(self, *states: CellState) -> list[CellVerdict]:
        return [cell for cell in self.cells if cell.state in states]

    @property
    def active(self) -> list[CellVerdict]:
        return self.in_state(CellState.ACTIVE)
