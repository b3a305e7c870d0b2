"""One value type for each table. `time_h` is elapsed time since time zero, and `utc_s` is POSIX time."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

Json = dict[str, Any]


class CopyKind(StrEnum):
    NONE = ""
    BACKUP = "backup"
    SYNCED = "synced"


@dataclass(frozen=True)
class CampaignEntry:
    """`origin` is "live", "simulated" (on a virtual clock) or "imported".

    `first_format` is the format under which it began. It decides how the campaign counts age.
    `copy_kind` is a `CopyKind`, and `home` says where the rig's own database is, as `Address.in_full` gives it.
    `acts_file` is the file beside the backups that repeats the campaign's acts.
    """

    id: int
    uid: str
    name: str
    origin: str
    first_format: str
    copy_kind: str = ""
    home: str = ""
    acts_file: str = ""


@dataclass(frozen=True)
class SettingsVersion:
    utc_s: float
    software: str
    document: Json


@dataclass(frozen=True)
class RoundStart:
    """`slot` is the round's place on the schedule's grid. It runs ahead of `round` once a round was missed."""

    round: int
    slot: int
    time_h: float
    utc_s: float
    age_h: float | None = None  # format 0001 did not record it


@dataclass(frozen=True)
class Visit:
    """One measurement of a cell. `fault` names what kept the rig from taking it.

    `purpose` is "scan" or "closing". The fields from `status` on follow from the sweeps, where there are any.
    """

    round: int
    cell: str
    repeat: int
    purpose: str
    utc_s: float
    time_h: float
    end_h: float
    age_h: float
    area_cm2: float | None
    irradiance_mw_cm2: float = 100.0
    fault: str = ""
    light_before_a: float | None = None
    light_after_a: float | None = None
    temperature_c: float | None = None
    status: str = ""
    efficiency: float | None = None
    voc_v: float | None = None
    jsc_ma_cm2: float | None = None
    ff: float | None = None
    vmp_v: float | None = None
    series_ohm: float | None = None
    shunt_ohm: float | None = None
    hysteresis: float | None = None
    humidity_percent: float | None = None


@dataclass(frozen=True)
class IsolationTest:
    """The test of the relays with which a round ended. `problem` is empty if no current flowed with all open."""

    round: int
    problem: str = ""


@dataclass(frozen=True)
class Outcome:
    """A decided round. `age_h` is the mean age of its valid readings; `state` is what its acts rested on."""

    round: int
    time_h: float
    end_h: float
    age_h: float | None
    actions_seen: int
    on_test: int
    eventful: bool
    decision: Json
    state: Json


@dataclass(frozen=True)
class Refit:
    round: int
    result: Json


class ActionKind(StrEnum):
    PAUSE = "pause"
    RESUME = "resume"
    STOP = "stop"
    ABORT = "abort"
    REOPEN = "reopen"
    NOTE = "note"
    WITHDRAW = "withdraw"
    REINSTATE = "reinstate"
    REHEAT = "reheat"  # releases a heater that has tripped
    AWAY = "away"  # the controller had been away for `value` hours, since its record at `from_h`
    VOUCH = "accept"  # the readings taken so far are the cells' own doing
    AMEND = "amend"  # goes with a new version of the settings
    RECALIBRATE = "recalibrate"  # `value` is the light in suns. With `from_h`, it corrects the one given then
    # It takes effect at `from_h`. `value` is the light in suns, if it was given.
    RECALIBRATE_CELL = "recalibrate cell"
    # These too, and go with a new version of the settings. `value` is the campaign's age then.
    UNMOUNT = "unmount"
    MOUNT = "mount"
    VOID = "void"  # of `cell`, or of every cell if that is empty
    VOID_PHOTODIODE = "void photodiode"
    RESTORE = "restore"  # `from_h` and `to_h` are the gap
    # A restore found that the plan had withdrawn `cell` at `from_h`, by when it had counted `value` failures.
    TAKEN_OUT = "taken out"


# A statement with one of these is stored at the same instant as a new version of the settings.
NEW_SETTINGS = (ActionKind.AMEND, ActionKind.UNMOUNT, ActionKind.MOUNT)


@dataclass(frozen=True)
class Action:
    """What the operator asked for or stated: `who`, when, and in `text` why. `kind` is an `ActionKind`."""

    utc_s: float
    time_h: float
    kind: str
    cell: str = ""
    text: str = ""
    who: str = ""
    from_h: float | None = None
    to_h: float | None = None
    value: float | None = None


class Level(StrEnum):
    INFO = "info"
    ALERT = "alert"
    CLEAR = "clear"


@dataclass(frozen=True)
class Event:
    """An alert stays open until it is cleared under the same topic, and a later alert on that topic replaces it.

    `text` is whole by itself. `remedy` repeats the command that it advises, if it advises one.
    With `notify`, the event is also sent to the operator's addresses.
    """

    utc_s: float
    time_h: float
    level: str
    topic: str
    text: str
    remedy: str = ""
    notify: bool = False


@dataclass(frozen=True)
class Delivery:
    """The event with `seq` equal to `event` has reached an address, for the first time if `reminders` is 0.

    `recipient` is the address's place in `alerts.urls`, from 1. The address itself may hold a token.
    """

    utc_s: float
    time_h: float
    recipient: int
    event: int
    reminders: int = 0


@dataclass(frozen=True)
class Revision:
    """A verdict that later evidence changed. `before` and `after` are in words."""

    utc_s: float
    time_h: float
    round: int
    cell: str
    before: str
    after: str
    reason: str


@dataclass(frozen=True)
class TrackedPoint:
    """The mean over `held_h` hours for which a source meter held the cell. A working cell's current is negative."""

    cell: str
    time_h: float
    age_h: float
    held_h: float
    voltage_v: float
    current_a: float


@dataclass(frozen=True)
class Condition:
    """Light and heat at one poll. `suns` is what was asked for; `lit` is what was found, or None if unknown.

    `unknown_h` sums the stretches that counted half. Rows marked `changed` are enough to draw the whole course.
    """

    utc_s: float
    time_h: float
    age_h: float
    unknown_h: float
    lit: bool | None
    suns: float
    light_a: float | None = None
    temperature_c: float | None = None
    setpoint_c: float | None = None
    changed: bool = True
    humidity_percent: float | None = None
    air_c: float | None = None


@dataclass(frozen=True)
class Heartbeat:
    """Its two UTC times are real ones, even under a virtual clock. The next beat comes before `due_utc_s`."""

    utc_s: float
    due_utc_s: float
    host: str
    pid: int
    process_start_s: float
    time_h: float
    next_round_h: float | None
    activity: str
    stopped: bool = False
