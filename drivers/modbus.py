"""Modbus RTU over the VISA link, with its timeouts, errors and trace, and the humidity probes that speak it."""

import struct
from abc import abstractmethod
from dataclasses import replace

from drivers.errors import InstrumentError, WrongInstrument
from drivers.instrument import Instrument
from drivers.link import Framing, Link
from drivers.roles import Climate

READ_COILS, READ_HOLDING, READ_INPUT, WRITE_COIL, WRITE_COILS = 1, 3, 4, 5, 15
EXCEPTION = 0x80  # added to the function in a refusal
FRAME_GAP_S = 0.004  # 3.5 characters at 9600 baud
STALE_WAIT_S = 0.05  # a USB adapter may hold bytes back for 16 ms
FACTORY_ADDRESSES = {"xy-md02": 1, "vaisala": 240}
WETTEST_PERCENT = 110  # a probe that has dew on it reads a little over 100


def with_crc(frame: bytes) -> bytes:
    """The frame with its checksum, low byte first.

    Examples
    --------
    >>> with_crc(bytes.fromhex("01 05 00 00 FF 00")).hex(" ")
    '01 05 00 00 ff 00 8c 3a'
    """
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return frame + crc.to_bytes(2, "little")


class ModbusDevice(Instrument):
    """A device that cannot say its name. It is known by answering the one request that only its kind takes."""

    framing = Framing(serial_end="", other_end="", quiet_s=FRAME_GAP_S)
    link_family = "modbus"
    kind = ""

    @abstractmethod
    def _reading_request(self) -> tuple[int, int, int]:
        """The function, first address and count that read its state."""

    def ask_identity(self) -> str:
        # A frame has no end mark, so a late reply is flushed by asking once and waiting for silence.
        self.link.query_bytes(self._frame(*self._reading_request()), 1)
        self.link.read_rest(STALE_WAIT_S)
        try:
            self._read_state()
        except InstrumentError as error:
            if error.cause != "refused":
                raise
            place = f"Modbus address {self.link_unit} on {self.link.resource}"
            raise WrongInstrument(f"expected {self.kind} at {place}, but the device there is of another kind") from None
        return f"{self.kind}, at Modbus address {self.link_unit}"

    def _set_address(self, address: int) -> None:
        if not 1 <= address <= 255:
            raise ValueError("address must lie between 1 and 255")
        self.link_unit = address

    def _read_state(self) -> bytes:
        function, first, count = self._reading_request()
        size = (count + 7) // 8 if function == READ_COILS else 2 * count
        data = self._exchange(self._frame(function, first, count), 1 + size)
        if data[0] != size:
            raise self.garbled(data.hex(" "))
        return data[1:]

    def _write(self, function: int, first: int, value: int, data: bytes = b"") -> None:
        request = self._frame(function, first, value, data)
        echo = self._exchange(request, 4)
        # Some boards miscount the coils that they wrote. The caller reads them back in any case.
        if echo[:2] != request[2:4] or (function != WRITE_COILS and echo[2:] != request[4:6]):
            raise self.garbled(echo.hex(" "))

    def _frame(self, function: int, first: int, value: int, data: bytes = b"") -> bytes:
        return with_crc(struct.pack(">BBHH", self.link_unit, function, first, value) + data)

    def _exchange(self, request: bytes, size: int) -> bytes:
        """The so many bytes between the reply's function and its checksum."""
        reply = self.link.query_bytes(request, 5)  # all of a refusal, and the start of anything else
        if reply[:2] == request[:2]:
            reply += self.link.read_bytes(size - 1)
        if with_crc(reply[:-2]) != reply or reply[0] != request[0] or reply[1] & ~EXCEPTION != request[1]:
            raise self.garbled(reply.hex(" "))
        if reply[1] & EXCEPTION:
            raise InstrumentError("refused", f"{self.link.resource} refuses {request.hex(' ')} with code {reply[2]}")
        return reply[2:-2]


class ModbusClimate(ModbusDevice, Climate):
    """An XY-MD02, or a probe of Vaisala's HMP series.

    Parameters
    ----------
    link : Link
    probe : {"xy-md02", "vaisala"}
    address : int, optional
        Its Modbus address, by default the factory's.

    References
    ----------
    Vaisala user guides M211982EN-D, M211060EN-H and M212287EN-N. For the XY-MD02, its users' published programs.
    """

    def __init__(self, link: Link, probe: str = "xy-md02", address: int | None = None) -> None:
        super().__init__(link)
        if probe not in FACTORY_ADDRESSES:
            raise ValueError('probe must be "xy-md02" or "vaisala"')
        self.probe = probe
        self.kind = f"a humidity probe ({probe})"
        self._set_address(FACTORY_ADDRESSES[probe] if address is None else address)
        if probe == "vaisala":
            link.framing = replace(self.framing, baud=19200, stop_bits=2)

    def read(self) -> tuple[float, float]:
        data = self._read_state()
        if self.probe == "vaisala":  # two floats, each with its low word first
            humidity_percent, air_c = struct.unpack(">ff", data[2:4] + data[0:2] + data[6:8] + data[4:6])
        else:
            air_c, humidity_percent = (tenths / 10 for tenths in struct.unpack(">hh", data))
        if not (0 <= humidity_percent <= WETTEST_PERCENT and -80 <= air_c <= 200):  # NaN fails this too
            reading = f"{humidity_percent:g} % at {air_c:g} °C"
            raise InstrumentError("sensor", f"{self.link.resource}: the humidity probe has no reading ({reading})")
        return min(humidity_percent, 100.0), air_c

    def _reading_request(self) -> tuple[int, int, int]:
        return (READ_HOLDING, 0, 4) if self.probe == "vaisala" else (READ_INPUT, 1, 2)
