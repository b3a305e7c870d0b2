"""Faults that the simulated rig is told to have."""

from dataclasses import dataclass
from math import inf

LAMP_KINDS = ("lamp_out", "lamp_dim")
CONTACT_KINDS = ("open_contact", "bad_contact")  # without a target, in the lead that all channels share
CELL_KINDS = (*CONTACT_KINDS, "short", "reversed", "no_photocurrent", "stuck_relay", "cell_light", "swap")
OWN_KINDS = ("short", "reversed", "no_photocurrent")  # once begun, these go where the cell goes
LINK_KINDS = ("timeout", "late_reply", "garbled_reply", "disconnect", "power_cycle")
OTHER_KINDS = ("photodiode_drop", "sensor_fault", "probe_off", "overheat", "heater_open", "climate_fault")
KINDS = LAMP_KINDS + CELL_KINDS + LINK_KINDS + OTHER_KINDS


@dataclass
class Fault:
    """`target` is a channel or an instrument's job. Without `for_s`, a link fault happens once and others last."""

    kind: str
    at_s: float
    for_s: float | None = None
    target: str = ""
    level: float = 0.7
    spent: bool = False
    ohm: float = 0.0
    partner: str = ""  # the other channel of a swap

    @property
    def once(self) -> bool:
        return self.for_s is None and self.kind in LINK_KINDS

    @property
    def until_s(self) -> float:
        return inf if self.for_s is None else self.at_s + self.for_s

    def is_active(self, now_s: float) -> bool:
        return not self.spent and self.at_s <= now_s < self.until_s
