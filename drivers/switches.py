"""Keithley multiplexers. The 2700 family and the 7001 give the same words different meanings."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from drivers.link import Framing, Link
from drivers.roles import Switch


class ReadBackSwitch(Switch):
    """Breaks before it makes, and reads every move back."""

    _is_open = False

    def configure(self) -> None:
        self._is_open = False

    def select(self, channel: str) -> None:
        wanted = self.relays(channel)
        if not self._is_open:
            self.open_all()
        self._is_open = False
        self._move(wanted)

    def open_all(self) -> None:
        self._is_open = False
        self._move(frozenset())
        self._is_open = True

    @abstractmethod
    def _move(self, wanted: frozenset[str]) -> None:
        """Close these relays, or open all if there are none. Raise unless just these then read as closed."""


class _CardSwitch(ReadBackSwitch):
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

    @abstractmethod
    def _relay(self, slot: int, number: int) -> str: ...

    def _four_wire_extras(self, inputs: int) -> list[int]:
        return []

    def configure(self) -> None:
        super().configure()
        self.ask("*CLS")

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

    def _move(self, wanted: frozenset[str]) -> None:
        command = f"{self.close_command} (@{','.join(sorted(wanted))})" if wanted else self.open_command
        _, listed = self.ask(command, self.marker[0], self.closed_query)
        if not re.fullmatch(r"[(@\d!,:\s)]*", listed):
            raise self.garbled(listed)
        # No two relays that we close are neighbours, so a range in the reply is wrong whatever it holds.
        if set(re.findall(r"[\d!:]+", listed)) != wanted:
            raise self.lost(f"after {command} the closed relays are {listed}")


class Keithley2700(_CardSwitch):
    """A Keithley 2700, 2701 or 2750.

    It gets multiple-channel commands only: a plain ROUT:CLOS would also connect the cell to the built-in meter.

    Parameters
    ----------
    link : Link
    four_wire : bool
    cards : sequence of {"7700", "7702", "7708", "none"}
        One for each slot.
    pole_relay : int, optional
        The relay that parts a card's force half from its sense half, if it is not three above the last input.

    References
    ----------
    Keithley's user's manuals for the 2700, 2701, 2750 and 2790.
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 27(00|01|50)"
    framing = Framing(serial_end="\r")
    # Its meter starts out measuring without end, and until that is stopped *OPC? may never be answered.
    marker = (":INIT:CONT OFF;:ABOR;*OPC?", r"^\+?1$")
    inputs: ClassVar = {"7700": 20, "7702": 40, "7708": 40}
    slots = 5
    open_command, close_command, closed_query = ":ROUT:OPEN:ALL", ":ROUT:MULT:CLOS", ":ROUT:MULT:CLOS?"

    def __init__(
        self,
        link: Link,
        four_wire: bool = False,
        cards: Sequence[str | int] = ("7702", "7702"),
        pole_relay: int | None = None,
    ) -> None:
        super().__init__(link, four_wire, cards)
        inputs = {self.inputs[card] for card in self.cards if card != "none"}
        if pole_relay is not None and not all(count < pole_relay <= count + 5 for count in inputs):
            raise ValueError("pole_relay must be one of the five numbers above the last input of every card")
        self.pole_relay = pole_relay

    @property
    def sense_is_unproven(self) -> bool:
        """Whether four wires would rest on a relay that no manual at hand shows."""
        return self.four_wire and "7708" in self.cards and self.pole_relay is None

    def setup_warnings(self) -> list[str]:
        if not self.sense_is_unproven:
            return []
        return [
            "with four wires, relay 43 is only assumed to part the halves of a 7708, and a source meter with an open "
            "sense lead overdrives the cell: set pole_relay from the card's manual, or use two wires"
        ]

    def interrupt(self) -> None:
        self._clear_serial_line()

    def _relay(self, slot: int, number: int) -> str:
        return f"{slot}{number:02}"

    def _four_wire_extras(self, inputs: int) -> list[int]:
        """The relay that parts the card's force half from its sense half."""
        return [self.pole_relay or inputs + 3]


class Keithley7001(_CardSwitch):
    """A Keithley 7001. With four wires, the card's upper banks must be jumpered to the sense leads.

    Parameters
    ----------
    link : Link
    four_wire : bool
    cards : sequence of {"7011", "none"}
        One for each slot.
    """

    identity_pattern = r"^KEITHLEY.*,\s*MODEL 7001"
    inputs: ClassVar = {"7011": 40}
    slots = 2
    open_command, close_command, closed_query = ":ROUT:OPEN ALL", ":ROUT:CLOS", ":ROUT:CLOS:STAT?"

    def __init__(self, link: Link, four_wire: bool = False, cards: Sequence[str | int] = ("7011", "7011")) -> None:
        super().__init__(link, four_wire, cards)

    def _relay(self, slot: int, number: int) -> str:
        return f"{slot}!{number}"
