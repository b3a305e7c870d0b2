"""Relay boards: Modbus RTU ones such as Waveshare's, and Numato's on USB."""

import re
import time
from abc import abstractmethod
from typing import ClassVar, Literal

from drivers.errors import InstrumentError, WrongInstrument
from drivers.link import Framing, Link
from drivers.modbus import READ_COILS, WRITE_COIL, WRITE_COILS, ModbusDevice
from drivers.switches import ReadBackSwitch

# A board answers at once, while a relay of this kind takes about 10 ms to move and then bounces.
TRAVEL_S = 0.015
ALL_COILS = 0x00FF
COIL_ON = 0xFF00


class _RelayBoard(ReadBackSwitch):
    """Channels count from "1", and a board's relays from 0. With four wires, the upper half switches sense."""

    sizes: ClassVar[tuple[int, ...]]

    def __init__(self, link: Link, four_wire: bool, relays: int) -> None:
        super().__init__(link, four_wire)
        if relays not in self.sizes:
            raise ValueError(f"relays must be one of {', '.join(map(str, self.sizes))}")
        self.size = relays

    def relays(self, channel: str) -> frozenset[str]:
        usable = self.size // 2 if self.four_wire else self.size
        if not (re.fullmatch(r"[1-9][0-9]?", channel) and int(channel) <= usable):
            wiring = " with four wires" if self.four_wire else ""
            raise ValueError(f'channel {channel} is not on this board, which has "1" to "{usable}"{wiring}')
        return frozenset(str(relay) for relay in range(int(channel) - 1, self.size, usable))

    @abstractmethod
    def _close(self, relay: int) -> None: ...

    @abstractmethod
    def _open_every_relay(self) -> None: ...

    @abstractmethod
    def _closed(self, expected: int) -> int:
        """A bit for each relay."""

    def _move(self, wanted: frozenset[str]) -> None:
        numbers = sorted(map(int, wanted))
        for relay in numbers:
            self._close(relay)
        if not numbers:
            self._open_every_relay()
        at_rest = time.monotonic() + TRAVEL_S
        expected = sum(1 << relay for relay in numbers)
        closed = self._closed(expected)
        self.link.pause(max(at_rest - time.monotonic(), 0.0))
        if closed != expected:
            found = [relay + 1 for relay in range(self.size) if closed >> relay & 1]
            raise self.lost(f"the closed relays are {found}, not {[relay + 1 for relay in numbers]}")


class ModbusRelays(ModbusDevice, _RelayBoard):
    """A board whose relays are Modbus coils from 0 on.

    Parameters
    ----------
    link : Link
    four_wire : bool
    relays : {4, 8, 16, 32}
    address : int
        Its Modbus address.

    References
    ----------
    Waveshare's protocol for its Modbus RTU Relay, as its users quote it.
    """

    sizes = (4, 8, 16, 32)

    def __init__(self, link: Link, four_wire: bool = False, relays: int = 16, address: int = 1) -> None:
        super().__init__(link, four_wire, relays)
        self._set_address(address)
        self.kind = f"a board of {relays} relays"
        self._forget_the_board()

    def ask_identity(self) -> str:
        try:
            return super().ask_identity()
        except WrongInstrument:
            # A smaller board refuses to read relays that it does not have.
            for size in sorted((size for size in self.sizes if size < self.size), reverse=True):
                if self._has_relays(size):
                    place = f"Modbus address {self.link_unit} on {self.link.resource}"
                    raise WrongInstrument(f"the board at {place} has {size} relays: set relays = {size}") from None
            raise

    def _has_relays(self, count: int) -> bool:
        try:
            self._exchange(self._frame(READ_COILS, 0, count), 1 + (count + 7) // 8)
        except InstrumentError as error:
            if error.cause != "refused":
                raise
            return False
        return True

    def configure(self) -> None:
        super().configure()
        self._forget_the_board()

    def _forget_the_board(self) -> None:
        self._byte_orders: list[Literal["little", "big"]] = ["little", "big"]
        self._opened_beyond = False

    def _reading_request(self) -> tuple[int, int, int]:
        return READ_COILS, 0, self.size

    def _close(self, relay: int) -> None:
        self._write(WRITE_COIL, relay, COIL_ON)

    def _open_every_relay(self) -> None:
        if not self._opened_beyond:  # the board may have more relays than the file says, and may latch them
            try:
                self._write(WRITE_COIL, ALL_COILS, 0)
            except InstrumentError as error:
                if error.cause != "refused":  # that coil is Waveshare's own
                    raise
            self._opened_beyond = True
        size = (self.size + 7) // 8
        self._write(WRITE_COILS, 0, self.size, bytes([size]) + bytes(size))

    def _closed(self, expected: int) -> int:
        """Some boards send the status bytes in reverse. The first relay that closes shows which kind this is."""
        status = self._read_state()
        fitting = [order for order in self._byte_orders if int.from_bytes(status, order) == expected]
        self._byte_orders = fitting or self._byte_orders
        return int.from_bytes(status, self._byte_orders[0])


class Numato(_RelayBoard):
    """A Numato USB relay board.

    Parameters
    ----------
    link : Link
    four_wire : bool
    relays : {2, 4, 8, 16, 32, 64}

    References
    ----------
    The vendor's numato-usb-relay package and sample code.
    """

    sizes = (2, 4, 8, 16, 32, 64)
    framing = Framing(baud=19200, serial_end="\r", other_end="\r", reply_end=">")
    # The board echoes each command, then gives its value if there is one, then the prompt.
    identity_query = "ver"
    identity_pattern = r"^ver\s+\S+\s+>$"
    marker = ("id get", r"^id get\s")

    def __init__(self, link: Link, four_wire: bool = False, relays: int = 16) -> None:
        super().__init__(link, four_wire, relays)

    def ask_identity(self) -> str:
        return f"a Numato board of {self.size} relays, firmware {super().ask_identity().split()[1]}"

    def configure(self) -> None:
        super().configure()
        if self._has_masks and (found := 4 * len(self._mask())) != self.size:
            raise WrongInstrument(f"the Numato board at {self.link.resource} has {found} relays: set relays = {found}")

    @property
    def _has_masks(self) -> bool:
        return self.size >= 8  # small boards may lack readall and writeall

    def _close(self, relay: int) -> None:
        self._command(f"relay on {self._name(relay)}")

    def _open_every_relay(self) -> None:
        if self._has_masks:
            self._command(f"relay writeall {'0' * (self.size // 4)}")
        else:
            for relay in range(self.size):
                self._command(f"relay off {relay}")

    def _closed(self, expected: int) -> int:
        if self._has_masks:
            return int(self._mask(), 16)
        return sum((self._command(f"relay read {relay}", "on|off") == "on") << relay for relay in range(self.size))

    def _mask(self) -> str:
        return self._command("relay readall", "[0-9A-Fa-f]+")

    def _name(self, relay: int) -> str:
        """Relays from 10 on are letters, going on past F, except on the largest board."""
        if self.size == 64:
            return f"{relay:02}"
        return str(relay) if relay < 10 else chr(ord("A") + relay - 10)

    def _command(self, command: str, value: str = "") -> str:
        reply = self.link.query(command)
        match = re.fullmatch(rf"{command}\s*({value})\s*>", reply)
        if not match:
            raise self.garbled(reply)
        return match[1]
