"""Simulated Keithley 2700 and 7001 multiplexers."""

import re
from collections.abc import Hashable, Iterable, Sequence

from sim_instruments.scpi import ScpiDevice, ScpiError, boolean
from sim_instruments.world import World

INPUTS = {"7700": 20, "7702": 40, "7708": 40, "7011": 40, "none": 0}
Relay = tuple[int, int]


class Contacts:
    """What a switch's relays join to the source meter. `bridged` are channels that the wiring joins to each other."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.closed: frozenset[Hashable] = frozenset()
        self.bridged: frozenset[str] = frozenset()

    def move(self, closed: Iterable[Hashable], channels: Iterable[str], sensed: bool) -> None:
        world, closed = self.world, frozenset(closed)
        if closed != self.closed and world.powered:
            world.violate("a relay moved under power")
        self.closed = closed
        stuck = {fault.target for fault in world.faults if fault.kind == "stuck_relay"}
        joined = frozenset(channels) | {channel for channel in stuck if world.active("stuck_relay", channel)}
        world.connected = joined | self.bridged if joined & self.bridged else joined
        world.sensed = sensed

    def lose_power(self) -> None:
        self.closed = frozenset()  # not the controller's doing, so no violation
        self.move((), (), sensed=False)


class _Multiplexer(ScpiDevice):
    """Closing a relay leaves the others closed."""

    relay_pattern, relay_format, extra_relays = "", "", 0

    def __init__(self, world: World, cards: Sequence[str], four_wire: bool, pole_relay: int | None = None) -> None:
        super().__init__(world)
        self.inputs = [INPUTS[card] for card in cards]
        self.four_wire = four_wire
        self.pole_relay = pole_relay
        self.closed: set[Relay] = set()
        self.contacts = Contacts(world)

    def power_on(self) -> None:
        super().power_on()
        self.closed = set()
        self.contacts.lose_power()

    def move(self, closed: set[Relay]) -> None:
        self.closed = closed
        forced = {(slot, n) for slot, n in closed if n <= self.inputs[slot - 1] // (1 + self.four_wire)}
        sensed = self.four_wire and all(self._senses(slot, number) for slot, number in forced)
        self.contacts.move(closed, (f"{slot}{number:02}" for slot, number in forced), sensed)

    def parse(self, text: str) -> list[Relay]:
        listed = re.fullmatch(r"\(@(.*)\)", text.replace(" ", ""))
        if not listed:
            raise ScpiError(-102 if text else -109)
        relays = []
        for item in listed[1].split(","):
            ends = [self._relay(end) for end in item.split(":")]
            relays += [(ends[0][0], number) for number in range(ends[0][1], ends[-1][1] + 1)]
        return relays

    def listing(self, _: str) -> str:
        return f"(@{','.join(self.relay_format.format(*relay) for relay in sorted(self.closed))})"

    def states(self, text: str) -> str:
        return ",".join(str(int(relay in self.closed)) for relay in self.parse(text))

    def _relay(self, text: str) -> Relay:
        match = re.fullmatch(self.relay_pattern, text)
        slot, number = (int(match[1]), int(match[2])) if match else (0, 0)
        inputs = self.inputs[slot - 1] if 1 <= slot <= len(self.inputs) else 0
        if not (inputs and 1 <= number <= inputs + self.extra_relays):
            raise ScpiError(-222)
        return slot, number

    def _senses(self, slot: int, number: int) -> bool:
        inputs = self.inputs[slot - 1]
        parted = not self.extra_relays or (slot, self.pole_relay or inputs + 3) in self.closed
        return parted and (slot, number + inputs // 2) in self.closed


class Keithley2700(_Multiplexer):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2700,0000000,B09  /simulated  "
    serial_reply_end = "\r"
    clears_on_control_c = True
    relay_pattern, relay_format, extra_relays = r"(\d)(\d\d)", "{}{:02}", 5

    def __init__(self, world: World, cards: Sequence[str], four_wire: bool, pole_relay: int | None = None) -> None:
        super().__init__(world, cards, four_wire, pole_relay)
        self._continuous = self._measuring = True  # its meter, as it powers on
        self.commands |= {
            "*OPC?": lambda _: None if self._measuring else "1",
            ":INITiate:CONTinuous": self._set_continuous,
            ":ABORt": lambda _: setattr(self, "_measuring", self._continuous),
            ":ROUTe:OPEN:ALL": lambda _: self.move(set()),
            ":ROUTe:CLOSe": self._close_to_meter,
            ":ROUTe:CLOSe?": self.listing,
            ":ROUTe:CLOSe:STATe?": self.states,
            ":ROUTe:MULTiple:CLOSe": lambda text: self.move(self.closed | set(self.parse(text))),
            ":ROUTe:MULTiple:OPEN": lambda text: self.move(self.closed - set(self.parse(text))),
            ":ROUTe:MULTiple:CLOSe?": self.listing,
            ":ROUTe:MULTiple:CLOSe:STATe?": self.states,
        }

    def power_on(self) -> None:
        super().power_on()
        self._continuous = self._measuring = True

    def reset(self) -> None:
        self._continuous = self._measuring = False

    def _set_continuous(self, text: str) -> None:
        self._continuous = boolean(text)
        self._measuring |= self._continuous

    def _close_to_meter(self, text: str) -> None:
        (slot, number), *others = self.parse(text)
        if others:
            raise ScpiError(-223)
        self.move({(slot, number), (slot, self.inputs[slot - 1] + 5)})


class Keithley7001(_Multiplexer):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 7001, 000000,A04  /simulated"
    relay_pattern, relay_format = r"(\d)!(\d+)", "{}!{}"

    def __init__(self, world: World, cards: Sequence[str], four_wire: bool) -> None:
        super().__init__(world, cards, four_wire)
        self.commands |= {
            "[:ROUTe]:CLOSe": lambda text: self.move(self.closed | set(self.parse(text))),
            "[:ROUTe]:OPEN": lambda text: self.move(
                set() if text.upper() == "ALL" else self.closed - set(self.parse(text))
            ),
            "[:ROUTe]:CLOSe?": self.states,
            "[:ROUTe]:CLOSe:STATe?": self._listing_only,
        }

    def _listing_only(self, text: str) -> str:
        if text:
            raise ScpiError(-108)
        return self.listing(text)
