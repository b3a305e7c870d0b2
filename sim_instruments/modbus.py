"""A Modbus RTU line, and the humidity probes that may hang on it."""

import struct
from abc import ABC, abstractmethod
from functools import reduce
from math import nan

from sim_instruments.server import Device
from sim_instruments.world import World

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
WITH_DATA = (15, 16)  # the functions whose requests carry a count of further bytes
CRC_TABLE = [reduce(lambda crc, _: (crc >> 1) ^ (0xA001 * (crc & 1)), range(8), byte) for byte in range(256)]


class Refusal(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Unit(ABC):
    """What answers at one address."""

    @abstractmethod
    def answer(self, function: int, first: int, value: int, data: bytes) -> bytes:
        """The reply, from after its function to before its checksum."""

    def power_on(self) -> None:
        return


class ModbusLine(Device):
    """A frame with a wrong checksum, or for an address that nobody has, gets no reply."""

    socket_reply_end = serial_reply_end = ""

    def __init__(self, world: World, units: dict[int, Unit]) -> None:
        super().__init__(world)
        self.units = units

    def power_on(self) -> None:
        for unit in self.units.values():
            unit.power_on()

    def split(self, received: bytes) -> tuple[bytes, bytes] | None:
        """Silence parts frames on a real line. Here it is their checksums."""
        for start in range(len(received) - 7):
            end = start + (9 + received[start + 6] if received[start + 1] in WITH_DATA else 8)
            if end <= len(received) and _crc(received[start:end]) == 0:
                return received[start:end], received[end:]
        return None

    def handle(self, message: str) -> str | None:
        frame = message.encode("latin-1")
        address, function, first, value = struct.unpack_from(">BBHH", frame)
        if address not in self.units:
            return None
        try:
            reply = frame[:2] + self.units[address].answer(function, first, value, frame[7:-2])
        except Refusal as refusal:
            reply = bytes([address, function | 0x80, refusal.code])
        return (reply + struct.pack("<H", _crc(reply))).decode("latin-1")


class HumidityProbe(Unit):
    """A Vaisala has floats, low word first, in holding registers. An XY-MD02 has tenths in input registers."""

    def __init__(self, world: World, probe: str) -> None:
        self.world = world
        self.is_vaisala = probe == "vaisala"

    def answer(self, function: int, first: int, value: int, data: bytes) -> bytes:
        if function != (3 if self.is_vaisala else 4):
            raise Refusal(ILLEGAL_FUNCTION)
        registers = self._registers()
        if not value or any(place not in registers for place in range(first, first + value)):
            raise Refusal(ILLEGAL_ADDRESS)
        return struct.pack(f">B{value}H", 2 * value, *(registers[place] for place in range(first, first + value)))

    def _registers(self) -> dict[int, int]:
        humidity_percent, air_c = self.world.climate()
        broken = self.world.active("climate_fault")
        if self.is_vaisala:
            return dict(enumerate(struct.unpack("<4H", struct.pack("<2f", nan if broken else humidity_percent, air_c))))
        # What a broken XY-MD02 sends is not known.
        return {1: round(10 * air_c) & 0xFFFF, 2: 0xFFFF if broken else round(10 * humidity_percent)}


def _crc(data: bytes) -> int:
    """Zero for a frame that ends with its own checksum."""
    return reduce(lambda crc, byte: (crc >> 8) ^ CRC_TABLE[(crc ^ byte) & 0xFF], data, 0xFFFF)
