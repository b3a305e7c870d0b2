"""The one table of what instruments do in a rig. Wiring, shutdown and read-back all go by it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from drivers.roles import Climate, Heater, HoldingSourceMeter, Lamp, SourceMeter, Switch, Tracker


@dataclass(frozen=True)
class Role:
    """One kind of instrument.

    Parameters
    ----------
    key : str
        Its key under ``[instruments]``, and its field in `Wiring`.
    driver : type
        The class that its driver must derive from.
    switch_off : callable, optional
        Brings a driver to its safe state, and raises unless that reads back. None if it only measures.
    read_back : callable, optional
        An exchange that changes nothing, and raises if the instrument is not as it should be.
    moves_relays : bool
        It is switched off last, once no source meter drives its relays.
    job_prefix : str
        For a key that lists several instruments: their jobs are this prefix and a number, from 2.
    """

    key: str
    driver: Any
    switch_off: Callable[[Any], object] | None = None
    read_back: Callable[[Any], object] | None = None
    moves_relays: bool = False
    job_prefix: str = ""


# In the order of connecting. What drives cells comes first: nothing else is touched before those outputs are off.
ROLES = (
    Role("smu", SourceMeter, switch_off=lambda meter: meter.output_off()),
    Role("load_meters", HoldingSourceMeter, switch_off=lambda meter: meter.output_off(), job_prefix="smu"),
    Role("tracker", Tracker, switch_off=lambda tracker: tracker.release_all()),
    Role("switch", Switch, switch_off=lambda switch: switch.open_all(), moves_relays=True),
    Role("lamp", Lamp, switch_off=lambda lamp: lamp.set_light(0.0), read_back=lambda lamp: lamp.is_on()),
    Role("heater", Heater, switch_off=lambda heater: heater.off(), read_back=lambda heater: heater.read()),
    Role("climate", Climate, read_back=lambda probe: probe.read()),
)


def role_of(job: str) -> Role:
    """A job is one instrument of a rig, such as "lamp" or "smu2"."""
    kind = job.rstrip("0123456789")
    return next(role for role in ROLES if (role.job_prefix == kind if kind != job else role.key == job))


def key_of(job: str) -> str:
    """Where the campaign file names this job's instrument."""
    role = role_of(job)
    place = f"[{int(job.removeprefix(role.job_prefix)) - 1}]" if role.job_prefix else ""
    return f"instruments.{role.key}{place}"
