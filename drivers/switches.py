"""Keithley multiplexers. The 2700 family and the 7001 give the same words different meanings."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from drivers.link import Framing, Link
from drivers.roles import Switch


class _CardSwitch(Switch):
    """Channels are a slot digit and two more, as in "101". An empty slot is "none"."""

    inputs: ClassVar[dict[str, int]]
    slots: ClassVar[int]
    open_command: ClassVar[str]
    close_command: ClassVar[str]
    closed_query: ClassVar[str]

    def __init__(self, link: Link, four_wire: bool, cards: Sequence[str | int]) -> None:
        super().__init__(link, four_wire)
        self.cards = [str(card).lower() for card in cards]
        if not 1 <= len(self.cards) <= self.slots:
            raise ValueError(f"cards must list between 1 and {self.slots} slots")
        for card in self.cards:
            if card not in self.inputs and card != "none":
                raise ValueError(f"unknown card {card!r}; choose from {', '.join(self.inputs)}, none")
        self._is_open = False

    @abstractmethod
    def _relay(self, slot: int, number: int) -> str: ...

    def _four_wire_extras(self, inputs: int) -> list[int]:
        return []

    def configure(self) -> None:
        self.ask("*CLS")
        self._is_open = False

    def relays(self, channel: str) -> frozenset[str]:
        if not re.fullmatch(r"[1-9][0-9][0-9]", channel):
            raise ValueError(f'channel {channel!r} is not a slot digit and two channel digits, such as "101"')
        slot, number = divmod(int(channel), 100)
        card = self.cards[slot - 1] if slot <= len(self.cards) else "none"
        if card == "none":
            raise ValueError(f"channel {channel} needs a card in slot {slot}")
        inputs = self.inputs[card]
        usable = inputs // 2 if self.four_wire else inputs
        if not 1 <= number <= usable:
            wiring = " with four wires" if self.four_wire else ""
            raise ValueError(f"channel {channel} is no input: card {card} has {slot}01 to {slot}{usable}{wiring}")
        numbers = [number, number + usable, *self._four_wire_extras(inputs)] if self.four_wire else [number]
        return frozenset(self._relay(slot, each) for each in numbers)

    def select(self, channel: str) -> None:
        wanted = self.relays(channel)
        if not self._is_open:
            self.open_all()
        self._is_open = False
        self._move(f"{self.close_command} (@{','.join(sorted(wanted))})", wanted)

    def open_all(self) -> None:
        self._move(self.open_command, frozenset())
        self._is_open = True

    def _move(self, command: str, wanted: frozenset[str]) -> None:
        _, listed = self.ask(command, "*OPC?", self.closed_query)
        if not re.fullmatch(r"[(@\d!,:\s)]*", listed):
            raise self.garbled(listed)
        # No two relays that we close are neighbours, so a range in the reply is wrong whatever it holds.
        if set(re.findall(r"[\d!:]+", listed)) != wanted:
            raise self.lost(f"after {command} the closed relays are {listed}")


class Keithley2700(_CardSwitch):
    """Multiple-channel commands only: a plain ROUT:CLOS would also connect the cell to the built-in meter."""

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 27(00|01|50)"
    framing = Framing(serial_end="\r")
    inputs: ClassVar = {"7700": 20, "7702": 40, "7708": 40}
    slots = 5
    open_command, close_command, closed_query = ":ROUT:OPEN:ALL", ":ROUT:MULT:CLOS", ":ROUT:MULT:CLOS?"

    def __init__(self, link: Link, four_wire: bool = False, cards: Sequence[str | int] = ("7702", "7702")) -> None:
        super().__init__(link, four_wire, cards)

    def _relay(self, slot: int, number: int) -> str:
        return f"{slot}{number:02}"

    def _four_wire_extras(self, inputs: int) -> list[int]:
        """The relay that parts the card's force half from its sense half."""
        return [inputs + 3]


class Keithley7001(_CardSwitch):
    """With four wires, the card's upper banks must be jumpered to the sense leads."""

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 7001"
    inputs: ClassVar = {"7011": 40}
    slots = 2
    open_command, close_command, closed_query = ":ROUT:OPEN ALL", ":ROUT:CLOS", ":ROUT:CLOS:STAT?"

    def __init__(self, link: Link, four_wire: bool = False, cards: Sequence[str | int] = ("7011", "7011")) -> None:
        super().__init__(link, four_wire, cards)

    def _relay(self, slot: int, number: int) -> str:
        return f"{slot}!{number}"
