"""Modbus RTU frames over the VISA link, so that these devices get its timeouts, errors and trace too."""

import struct
from abc import abstractmethod

from drivers.errors import InstrumentError, WrongInstrument
from drivers.framing import Framing
from drivers.instrument import Instrument

READ_COILS, READ_HOLDING, READ_INPUT, WRITE_COIL, WRITE_COILS = 1, 3, 4, 5, 15
EXCEPTION = 0x80  # added to the function in a refusal
FRAME_GAP_S = 0.004  # 3.5 characters at 9600 baud
STALE_WAIT_S = 0.05  # a USB adapter may hold bytes back for 16 ms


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
