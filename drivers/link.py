"""The one VISA link. It turns every way in which a transfer fails into an `InstrumentError`."""

import re
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from drivers.errors import InstrumentError, MissingLibrary
from drivers.tracing import TraceEvent, TraceWriter

STALE_REPLIES = 8  # skipped, at most, while getting back in step
LONGEST_REPLY = 200_000  # bytes; a sweep of 2,500 points has 140,000
Given = TypeVar("Given")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Framing:
    """An instrument's defaults for its line and its messages.

    Parameters
    ----------
    baud, data_bits, stop_bits : int
    odd_parity, even_parity : bool
    handshake : {"none", "xon-xoff", "rts-cts", "dtr-dsr"}
        These apply to a serial line only.
    serial_end, other_end : str
        What ends a command on a serial line, and on any other link.
    reply_end : str or None
        What ends a reply. With None it is learnt from the first one.
    quiet_s : float
        The silence that the instrument needs before each message, in s.

    Examples
    --------
    >>> Framing(baud=57600, data_bits=7, odd_parity=True).stop_bits
    1
    """

    baud: int = 9600
    data_bits: int = 8
    odd_parity: bool = False
    serial_end: str = "\n"
    other_end: str = "\n"
    reply_end: str | None = None
    even_parity: bool = False
    stop_bits: int = 1
    handshake: str = "none"
    quiet_s: float = 0.0


class Link:
    """The connection to one address. Not thread-safe: pyvisa swaps the replies of two threads without complaint.

    Parameters
    ----------
    resource : str
        A VISA address. Nothing is opened before `open`.
    library : str or pyvisa.highlevel.VisaLibraryBase
        "@py" for pyvisa-py, "@ivi" for a vendor's VISA library, or a library itself.
    baud : int, optional
        In place of the driver's default.
    timeout_s : float
        How long a reply may take beyond the work and the transfer, in s.
    patience, pause : callable
        `patience` maps a timeout to the real seconds to wait, and `pause` sleeps. A virtual clock replaces both.

    Examples
    --------
    >>> Link("ASRL3::INSTR", baud=9600).transfer_s(960)
    1.0
    """

    def __init__(
        self,
        resource: str,
        *,
        library: Any = "@py",
        baud: int | None = None,
        timeout_s: float = 3.0,
        patience: Callable[[float], float] = float,
        pause: Callable[[float], None] = time.sleep,
    ) -> None:
        self.resource = resource
        self.library = library
        self.baud = baud
        self.timeout_s = timeout_s
        self.pause = pause
        self.is_serial = resource.upper().startswith("ASRL")
        self.is_socket = resource.upper().endswith("::SOCKET")
        self.framing = Framing()
        self._patience = patience
        self._session: Any = None
        self._end_is_known = False
        self._timeout_ms = 0
        self._quiet_since = 0.0
        self._trace: TraceWriter | None = None
        self._job = ""

    def trace_to(self, trace: TraceWriter, job: str) -> None:
        """Record every exchange from now on, under this name."""
        self._trace = trace
        self._job = job

    def open(self) -> None:
        """Start afresh. pyvisa-py's clear() never returns once a socket's peer has gone, so sockets are reopened."""
        self.close()
        self._note(TraceEvent.OPEN, self.resource)
        try:
            self._open_session()
        except Exception as error:
            self._fail(error, "open")
        self._quiet_since = time.monotonic()

    def close(self) -> None:
        """Release the address. This never raises."""
        session, self._session = self._session, None
        if session is not None:
            with suppress(Exception):
                session.close()
        if self._trace:
            self._trace.close()

    def knock(self, other_ports: Mapping[int, int]) -> bool:
        """Open and close another port of this socket's host. False if `other_ports` has none for this one's port."""
        address = re.fullmatch(r"(.+)::(\d+)::SOCKET", self.resource, re.IGNORECASE)
        if not address or int(address[2]) not in other_ports:
            return False
        self.close()
        other = Link(f"{address[1]}::{other_ports[int(address[2])]}::SOCKET", library=self.library)
        with suppress(InstrumentError), closing(other):
            other.open()
        return True

    def write(self, *messages: str) -> None:
        """Send commands that have no reply."""
        end = self.framing.serial_end if self.is_serial else self.framing.other_end
        together = self.is_socket and not self.framing.quiet_s  # one packet costs less than several
        for packet in [end.join(messages)] if together else messages:
            self.write_raw((packet + end).encode("ascii"))

    def write_raw(self, data: bytes) -> None:
        """Send these bytes and no line end."""
        if (wait_s := self._quiet_since + self.framing.quiet_s - time.monotonic()) > 0:
            self.pause(wait_s)
        self._note(TraceEvent.SEND, data)
        self._on_session("a command", self._send, data)
        # A serial port takes the bytes at once, and is still sending them when the call returns.
        self._quiet_since = time.monotonic() + self.transfer_s(len(data))

    def query(self, *messages: str, busy_s: float = 0.0, reply_bytes: int = 200) -> str:
        """Send the messages, and read the reply to the last. The timeout grows by the work and the transfer."""
        self._allow(busy_s + self.transfer_s(reply_bytes + sum(map(len, messages))))
        self.write(*messages)
        return self._read_line(messages[-1])

    def query_until(self, message: str, expected: Callable[[str], bool], busy_s: float = 0.0) -> str:
        """Skip replies to earlier questions. If the expected one never comes, return the last that did."""
        reply = self.query(message, busy_s=busy_s)
        for _ in range(STALE_REPLIES):
            if expected(reply):
                break
            try:
                self._allow(0.0)  # safe here: a reply has come, so nothing is still being sent
                reply = self._read_line(message)
            except InstrumentError:
                break
        return reply

    def query_bytes(self, request: bytes, count: int) -> bytes:
        """Send a request, and read so many bytes of a reply that has no line end."""
        self._allow(0.0)
        self.write_raw(request)
        return self.read_bytes(count)

    def read_bytes(self, count: int) -> bytes:
        """Read so many more bytes, whatever they are."""
        return self._read("its request", count)

    def read_rest(self, quiet_s: float) -> bytes:
        """Whatever else arrives before the line falls silent for so long. Call it only after a reply has begun."""
        rest = b""
        with suppress(InstrumentError):
            self._set_timeout(quiet_s)
            while len(rest) < LONGEST_REPLY:
                rest += self.read_bytes(1)
        return rest

    def transfer_s(self, size: int) -> float:
        """Seconds on the wire. A socket may hide a serial adapter; giving it a baud rate makes room for that."""
        baud = self.baud or (self.framing.baud if self.is_serial else None)
        return 10 * size / baud if baud else 0.0

    def _allow(self, expected_s: float) -> None:
        self._set_timeout(self._patience(self.timeout_s + 1.5 * expected_s))

    def _set_timeout(self, timeout_s: float) -> None:
        """Never straight after a write: pyserial reconfigures the port, and some USB adapters then spoil the bytes."""
        timeout_ms = max(1, round(1000 * timeout_s))
        if timeout_ms != self._timeout_ms and self._session is not None:
            if self.is_serial and (sending_s := self._quiet_since - time.monotonic()) > 0:
                self.pause(sending_s)
            self._on_session("a new timeout", partial(setattr, self._session, "timeout"), timeout_ms)
            self._timeout_ms = timeout_ms

    def _read_line(self, question: str) -> str:
        return self._read(question, None).decode("ascii", errors="replace").strip()

    def _read(self, question: str, count: int | None) -> bytes:
        reply = self._on_session(question, self._receive, count)
        self._quiet_since = time.monotonic()
        self._note(TraceEvent.RECEIVE, reply)
        return reply

    def _open_session(self) -> None:
        import pyvisa

        try:
            # The manager is shared by the whole process; closing it would close the other instruments.
            manager = pyvisa.ResourceManager(self.library)
        except (OSError, ValueError) as error:
            raise MissingLibrary(f"the VISA library {self.library} cannot be loaded: {_one_line(error)}") from error
        try:
            session: Any = manager.open_resource(self.resource, open_timeout=3000)
        except ValueError as error:
            if "install" not in str(error).lower():  # how pyvisa-py says that it has no backend for GPIB or USB
                raise
            raise MissingLibrary(f"{self.resource} needs a VISA library that is not installed") from error
        self._session = session
        self._timeout_ms = 0
        session.read_termination = self.framing.reply_end or "\n"
        self._end_is_known = bool(self.framing.reply_end) or not (self.is_serial or self.is_socket)
        if self.is_serial:
            self._set_up_line(session)
        elif self.is_socket:
            # Else a question that follows a command waits 40 ms. pyvisa-py refuses VISA's own attribute for this.
            with suppress(AttributeError, KeyError, OSError):
                connection = session.visalib.sessions[session.session].interface
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            try:
                session.clear()
            except pyvisa.VisaIOError as error:
                if error.abbreviation != "VI_ERROR_NSUP_OPER":  # pyvisa-py cannot clear a USB instrument
                    raise

    def _set_up_line(self, session: Any) -> None:
        from pyvisa.constants import BufferOperation, ControlFlow, Parity, StopBits

        framing = self.framing
        session.baud_rate = self.baud or framing.baud
        session.stop_bits = StopBits.two if framing.stop_bits == 2 else StopBits.one
        if not self._is_pty():
            session.data_bits = framing.data_bits
            session.parity = Parity.odd if framing.odd_parity else Parity.even if framing.even_parity else Parity.none
            session.flow_control = ControlFlow[framing.handshake.replace("-", "_")]
        session.flush(BufferOperation.discard_read_buffer)

    def _send(self, data: bytes) -> None:
        self._session.write_raw(data)

    def _receive(self, count: int | None) -> bytes:
        if count is not None:
            return self._session.read_bytes(count)
        return self._session.read_raw() if self._end_is_known else self._read_learning_the_end()

    def _read_learning_the_end(self) -> bytes:
        """The front panel chooses CR, LF or both. Whichever comes first ends a reply; the other is stripped."""
        reply = b""
        while (byte := self._session.read_bytes(1)) not in b"\r\n" or not reply.strip():
            reply += byte
            if len(reply) > LONGEST_REPLY or not byte:
                raise InstrumentError("garbled_reply", f"{self.resource} sends a reply without end")
        self._session.read_termination = byte.decode()
        self._end_is_known = True
        return reply + byte

    def _is_pty(self) -> bool:
        """A pseudo-terminal has no wire, and refuses parity and handshake settings."""
        return Path(self.resource[4:].split("::")[0]).resolve().as_posix().startswith(("/dev/pts/", "/dev/ttys"))

    def _note(self, event: TraceEvent, data: bytes | str, cause: str = "") -> None:
        if self._trace:
            self._trace.write(self._job, event, data, cause)

    def _on_session(self, doing: str, call: Callable[[Given], Result], given: Given) -> Result:
        try:
            if self._session is None:
                raise InstrumentError("disconnect", f"{self.resource} is not connected")
            return call(given)
        except Exception as error:  # backends raise VisaIOError, OSError, termios.error, ValueError and more
            self._fail(error, doing)

    def _fail(self, error: Exception, doing: str) -> NoReturn:
        if isinstance(error, InstrumentError):
            self._note(TraceEvent.ERROR, str(error), error.cause)
            raise error
        if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            failure = InstrumentError("timeout", f"{self.resource} did not answer {doing[-40:]}")
        else:
            failure = InstrumentError("disconnect", f"{self.resource} cannot be reached: {_one_line(error)}")
        self._note(TraceEvent.ERROR, str(failure), failure.cause)
        raise failure from error


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".:")
