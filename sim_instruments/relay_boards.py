"""Simulated relay boards: Waveshare's on Modbus RTU, and Numato's."""

import re
import struct

from sim_instruments.modbus import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Refusal, Unit
from sim_instruments.server import Device
from sim_instruments.switches import Contacts
from sim_instruments.world import World

ALL_COILS = 0x00FF
ON, OFF, TOGGLE = 0xFF00, 0x0000, 0x5500


class Relays:
    """A bit of `mask` for each. Relay 0 is channel "1", and with four wires the upper half switches sense."""

    def __init__(self, world: World, size: int, four_wire: bool) -> None:
        self.size = size
        self.every = (1 << size) - 1
        self.mask = 0
        self.contacts = Contacts(world)
        self._four_wire = four_wire

    def set(self, mask: int) -> None:
        self.mask = mask
        usable = self.size // (1 + self._four_wire)
        closed = [relay for relay in range(self.size) if mask >> relay & 1]
        forced = [relay for relay in closed if relay < usable]
        sensed = self._four_wire and all(relay + usable in closed for relay in forced)
        self.contacts.move(closed, (str(relay + 1) for relay in forced), sensed)

    def lose_power(self) -> None:
        self.mask = 0
        self.contacts.lose_power()


class ModbusRelays(Unit):
    """The board of 32 sends its status bytes in reverse, as the real one does."""

    def __init__(self, world: World, size: int, four_wire: bool = False) -> None:
        self.relays = Relays(world, size, four_wire)
        self.reverses = size == 32
        self.counts_one = False  # some boards answer "write coils" with a count of 1, however many were written

    def power_on(self) -> None:
        self.relays.lose_power()

    def answer(self, function: int, first: int, value: int, data: bytes) -> bytes:
        relays = self.relays
        if function == 1:
            status = ((relays.mask & self._coils(first, value)) >> first).to_bytes((value + 7) // 8, "little")
            return bytes([len(status)]) + (status[::-1] if self.reverses else status)
        if function == 5:
            coils = relays.every if first == ALL_COILS else self._coils(first, 1)
            masks = {ON: relays.mask | coils, OFF: relays.mask & ~coils, TOGGLE: relays.mask ^ coils}
            if value not in masks:
                raise Refusal(ILLEGAL_VALUE)
            relays.set(masks[value])
        elif function == 15:
            coils = self._coils(first, value)
            relays.set(relays.mask & ~coils | int.from_bytes(data, "little") << first & coils)
            value = 1 if self.counts_one else value
        else:
            raise Refusal(ILLEGAL_FUNCTION)
        return struct.pack(">HH", first, value)

    def _coils(self, first: int, count: int) -> int:
        if not count or first + count > self.relays.size:
            raise Refusal(ILLEGAL_ADDRESS)
        return ((1 << count) - 1) << first


class Numato(Device):
    """It echoes each command and ends with a prompt, also for one that it does not understand."""

    message_end = re.compile(rb"\r")
    socket_reply_end = serial_reply_end = ">"

    def __init__(self, world: World, size: int, four_wire: bool = False) -> None:
        super().__init__(world)
        self.relays = Relays(world, size, four_wire)
        letters = "0123456789ABCDEFGHIJKLMNOPQRSTUV"
        self._bits = {f"{relay:02}" if size == 64 else letters[relay]: 1 << relay for relay in range(size)}
        self._line_end = "\r\n" if size == 64 else "\n\r"

    def power_on(self) -> None:
        self.relays.lose_power()

    def handle(self, message: str) -> str:
        value = self._execute(message.split())
        return "".join(line + self._line_end for line in (message, value) if line is not None)

    def _execute(self, words: list[str]) -> str | None:
        relays, digits = self.relays, self.relays.size // 4
        match words:
            case ["ver"] | ["id", "get"]:
                return "00000008" if words == ["ver"] else "00000000"
            case ["reset"]:
                relays.set(0)
            case ["relay", "on", name] if name in self._bits:
                relays.set(relays.mask | self._bits[name])
            case ["relay", "off", name] if name in self._bits:
                relays.set(relays.mask & ~self._bits[name])
            case ["relay", "read", name] if name in self._bits:
                return "on" if relays.mask & self._bits[name] else "off"
            case ["relay", "readall"] if relays.size >= 8:
                return f"{relays.mask:0{digits}X}"
            case ["relay", "writeall", mask] if relays.size >= 8 and re.fullmatch(f"[0-9a-f]{{{digits}}}", mask):
                relays.set(int(mask, 16))
        return None
