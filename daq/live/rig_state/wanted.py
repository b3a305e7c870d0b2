"""The one wanted state of the rig: a pure function of time, settings, pause and trips."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from daq.settings.stress import Stress


class Activity(Enum):
    STRESSING = auto()
    MEASURING = auto()  # the stress gives way to one sun and the measuring temperature
    STOPPED = auto()  # the controller is leaving, and the campaign will go on
    ENDED = auto()


class Pause(Enum):
    NONE = auto()
    SOME_CAMPAIGNS = auto()  # the others keep their programme and their loads
    WHOLE_RIG = auto()


@dataclass(frozen=True)
class Moment:
    """Where the stress programme stands. Light cycles go by the time, and steps by age and by failures."""

    time_h: float = 0.0
    age_h: float = 0.0
    failure_ages: Sequence[float] = ()


@dataclass(frozen=True)
class Wanted:
    """`suns` of None leaves the lamp as it is, and `celsius` of None means that the heater is off.

    Without `may_switch_on`, someone may have their hands in the rig. No setting but off is sent, since even the next
    step of a ramp would switch on what they have just switched off.
    Without `may_restore`, the programme goes on, but what someone else has switched off stays off.
    Without `may_hold`, the source meters' outputs are off and the relays open, except during a measurement.
    """

    suns: float | None
    celsius: float | None
    may_switch_on: bool = False
    may_restore: bool = False
    may_hold: bool = False


def wanted_state(
    stress: Stress, activity: Activity, moment: Moment, *, pause: Pause, heater_tripped: bool, keep_lamp: bool
) -> Wanted:
    if activity in (Activity.STOPPED, Activity.ENDED):
        return Wanted(None if keep_lamp and activity == Activity.STOPPED else 0.0, None)
    if activity == Activity.MEASURING:
        setting = stress.measuring
    else:
        setting = stress.setting(moment.time_h, moment.age_h, moment.failure_ages)
    return Wanted(
        suns=setting.suns,
        celsius=None if heater_tripped else setting.celsius,
        may_switch_on=pause != Pause.WHOLE_RIG,
        may_restore=pause == Pause.NONE,
        may_hold=activity == Activity.STRESSING and pause != Pause.WHOLE_RIG,
    )
