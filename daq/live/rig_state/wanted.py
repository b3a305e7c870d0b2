"""The one wanted state of the rig: a pure function of the programme, the limits and the pauses."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto

from daq.settings.campaign import Settings
from daq.settings.stress import Setting


class Activity(Enum):
    STRESSING = auto()
    MEASURING = auto()  # the stress gives way to one sun and the measuring temperature
    READING_LOADS = auto()  # the same, while the cells keep their loads


class Pause(IntEnum):
    """During any pause someone may have their hands in the rig, so nothing that is found off is switched on."""

    NONE = 0
    SOME_CAMPAIGNS = 1  # the others keep their programme and their loads
    WHOLE_RIG = 2  # ramps stand still, a light cycle can only go dark, and no cell is held


@dataclass(frozen=True)
class Wanted:
    """`celsius` is None for a heater that the campaigns do not use. A hold overrides both light and heat.

    Without `may_hold`, the source meters' outputs are off and the relays open, except during a measurement.
    Without `has_heard`, a pause may be waiting unread in a database that is slow, so nothing is switched on just now.
    """

    suns: float
    celsius: float | None
    cutout_c: float
    pause: Pause
    may_hold: bool
    has_heard: bool = True


def wanted_state(campaigns: Sequence[Settings], programme: Setting, activity: Activity, pause: Pause) -> Wanted:
    """The campaigns under way share one programme, which now asks for `programme`. The lowest cut-out holds."""
    setting = programme if activity == Activity.STRESSING else campaigns[0].stress.measuring
    return Wanted(
        suns=setting.suns,
        celsius=setting.celsius,
        cutout_c=min(each.stress.cutout for each in campaigns),
        pause=pause,
        may_hold=activity != Activity.MEASURING and pause != Pause.WHOLE_RIG,
    )
