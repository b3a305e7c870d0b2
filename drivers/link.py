"""The one VISA link. It turns every way in which a transfer fails into an `InstrumentError`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.errors import InstrumentError

STALE_REPLIES = 8  # skipped, at most, while getting back in step


@dataclass(frozen=True)
class Framing:
    """An instrument's serial defaults. With `reply_end` None, the line end is learnt from the first reply."""

    baud: int = 9600
    data_bits: int = 8
    odd_parity: bool = False
    serial_end: str = "\n"
    other_end: str = "\n"
    reply_end: str | None = None


class Link:
    """Not thread-safe: pyvisa swaps the replies of two threads without complaint.

    `patience` maps a timeout to the real seconds to wait, and `pause` sleeps; a virtual clock replaces both.
    """

    def __init__(
        self,
        resource: str,
        *,
        library: str = "@py",
        baud: int | None = None,
        timeout_s: float = 3.0,
        patience: Callable[[float], float] = float,
        pause: Callable[[float], None] = time.sleep,
    ) -> None:
        self.resource, self.library, self.baud, self.timeout_s = resource, library, baud, timeout_s
        self.pause, self._patience = pause, patience
        self.is_serial = resource.upper().startswith("ASRL")
        self.is_socket = resource.upper().endswith("::SOCKET")
        self.framing = Framing()
        self._session: Any = None
        self._end_is_known = False
        self._timeout_ms = 0

    def open(self) -> None:
        """Start afresh. pyvisa-py's clear() never returns once a socket's peer has gone, so sockets are reopened."""
        import pyvisa

        self.close()
        with self._translated("open"):
            # The manager is shared by the whole process; closing it would close the other instruments.
            session: Any = pyvisa.ResourceManager(self.library).open_resource(self.resource, open_timeout=3000)
            self._session, self._timeout_ms = session, 0
            session.read_termination = self.framing.reply_end or "\n"
            self._end_is_known = bool(self.framing.reply_end) or not (self.is_serial or self.is_socket)
            if self.is_serial:
                session.baud_rate = self.baud or self.framing.baud
                if self.framing.data_bits != 8 and not self._is_pty():
                    session.data_bits = self.framing.data_bits
                    session.parity = pyvisa.constants.Parity.odd if self.framing.odd_parity else 0
                session.flush(pyvisa.constants.BufferOperation.discard_read_buffer)
            elif not self.is_socket:
                session.clear()

    def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            with suppress(Exception):
                session.close()

    def write(self, *messages: str) -> None:
        end = self.framing.serial_end if self.is_serial else self.framing.other_end
        # On a socket, a second small write waits 40 ms for the first one's acknowledgement, so they go as one.
        for packet in [end.join(messages)] if self.is_socket else messages:
            self.write_raw((packet + end).encode("ascii"))

    def write_raw(self, data: bytes) -> None:
        with self._translated(data.decode("ascii").strip()):
            self._session.write_raw(data)

    def query(self, *messages: str, busy_s: float = 0.0, reply_bytes: int = 200) -> str:
        """Send the messages, and read the reply to the last. The timeout grows by the work and the transfer."""
        transfer_s = self.transfer_s(reply_bytes + sum(map(len, messages)))
        timeout_s = self._patience(self.timeout_s + 1.5 * (busy_s + transfer_s))
        self.write(*messages)
        return self._read(messages[-1], timeout_s)

    def query_until(self, message: str, expected: Callable[[str], bool], busy_s: float = 0.0) -> str:
        """Skip replies to earlier questions. If the expected one never comes, return the last that did."""
        reply = self.query(message, busy_s=busy_s)
        for _ in range(STALE_REPLIES):
            if expected(reply):
                break
            try:
                reply = self._read(message, self._patience(self.timeout_s))
            except InstrumentError:
                break
        return reply

    def transfer_s(self, size: int) -> float:
        """A socket may hide a serial adapter; giving it a baud rate makes room for that."""
        baud = self.baud or (self.framing.baud if self.is_serial else None)
        return 10 * size / baud if baud else 0.0

    def _read(self, question: str, timeout_s: float) -> str:
        with self._translated(question):
            timeout_ms = max(1, round(1000 * timeout_s))
            if timeout_ms != self._timeout_ms:
                self._session.timeout = self._timeout_ms = timeout_ms
            raw = self._session.read_raw() if self._end_is_known else self._read_learning_the_end()
        return raw.decode("ascii", errors="replace").strip()

    def _read_learning_the_end(self) -> bytes:
        """The front panel chooses CR, LF or both. Whichever comes first ends a reply; the other is stripped."""
        reply = b""
        while (byte := self._session.read_bytes(1)) not in b"\r\n" or not reply.strip():
            reply += byte
            if len(reply) > 200_000 or not byte:
                raise InstrumentError("garbled_reply", f"{self.resource} sends a reply without end")
        self._session.read_termination, self._end_is_known = byte.decode(), True
        return reply

    def _is_pty(self) -> bool:
        """A pseudo-terminal has no wire, and refuses parity settings."""
        return Path(self.resource[4:].split("::")[0]).resolve().as_posix().startswith(("/dev/pts/", "/dev/ttys"))

    @contextmanager
    def _translated(self, doing: str) -> Iterator[None]:
        if self._session is None and doing != "open":
            raise InstrumentError("disconnect", f"{self.resource} is not connected")
        try:
            yield
        except InstrumentError:
            raise
        except Exception as error:  # backends raise VisaIOError, OSError, termios.error, ValueError and more
            if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
                raise InstrumentError("timeout", f"{self.resource} did not answer {doing[:40]}") from error
            raise InstrumentError("disconnect", f"{self.resource} cannot be reached: {error}") from error
