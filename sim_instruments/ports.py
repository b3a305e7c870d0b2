"""The loopback socket or pseudo-terminal on which a simulated instrument listens."""

import os
import re
import socket
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from select import select

FREE_PORT = "TCPIP::127.0.0.1::0::SOCKET"
BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)


class Port(ABC):
    resource: str
    is_serial: bool

    @abstractmethod
    def receive(self, timeout_s: float) -> bytes: ...

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def hang_up(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def calls_back(self, on_arrival: Callable[[], None]) -> bool:
        """Whether it will call this whenever bytes come. Otherwise a thread has to listen."""
        return False

    def transfer_s(self, size: int) -> float:
        return 0.0

    def is_set_to(self, baud: int | None, stop_bits: int) -> bool:
        """Whether the client's settings suit an instrument with these."""
        return True


def open_port(resource: str) -> Port:
    """ValueError for an address that is not this machine's loopback, or a path for a pty."""
    if match := re.fullmatch(r"TCPIP\d*::([^:]+)::(\d+)::SOCKET", resource, re.IGNORECASE):
        host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
        with suppress(ValueError):
            if ip_address(host).is_loopback:
                return SocketPort(host, int(match[2]))
    elif (match := re.fullmatch(r"ASRL(/.+)::INSTR", resource)) and not match[1].startswith("/dev/"):
        return PtyPort(Path(match[1]))
    raise ValueError(
        f"{resource} cannot be simulated: use TCPIP::127.0.0.1::PORT::SOCKET, or ASRL and a new path, "
        "as in ASRL/tmp/smu::INSTR"
    )


class SocketPort(Port):
    """Like a serial adapter, it passes on what any client sends, and answers the one that spoke last."""

    is_serial = False

    def __init__(self, host: str, port: int) -> None:
        self._listener = socket.create_server((host, port))
        self._clients: list[socket.socket] = []
        self._speaker: socket.socket | None = None
        self.resource = f"TCPIP::{host}::{self._listener.getsockname()[1]}::SOCKET"

    def receive(self, timeout_s: float) -> bytes:
        for ready in select([*self._clients, self._listener], [], [], timeout_s)[0]:
            if ready is self._listener:
                self._clients.append(self._listener.accept()[0])
                self._clients[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                continue
            with suppress(OSError):
                if data := ready.recv(65536):
                    self._speaker = ready
                    return data
            self._clients.remove(ready)
            ready.close()
        return b""

    def send(self, data: bytes) -> None:
        if self._speaker:
            with suppress(OSError):
                self._speaker.sendall(data)

    def hang_up(self) -> None:
        while self._clients:
            self._clients.pop().close()

    def close(self) -> None:
        self.hang_up()
        self._listener.close()


class PtyPort(Port):
    """A pseudo-terminal behind a symbolic link. Replies take as long as the client's baud rate says."""

    is_serial = True
    _path: Path
    _master: int
    _slave: int

    def __init__(self, path: Path) -> None:
        if sys.platform == "win32":
            raise ValueError("Windows has no pseudo-terminals: simulate on a TCPIP::127.0.0.1::PORT::SOCKET address")
        import tty

        if path.is_symlink() and str(path.readlink()).startswith(("/dev/pts/", "/dev/ttys")):
            path.unlink()
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        path.symlink_to(os.ttyname(self._slave))
        self._path, self.resource = path, f"ASRL{path}::INSTR"

    def receive(self, timeout_s: float) -> bytes:
        with suppress(BlockingIOError):
            if select([self._master], [], [], timeout_s)[0]:
                return os.read(self._master, 65536)
        return b""

    def send(self, data: bytes) -> None:
        """Without flow control, what nobody reads is lost."""
        while data and select([], [self._master], [], 1.0)[1]:
            with suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]

    def transfer_s(self, size: int) -> float:
        return 10 * size / (self._line()[0] or BAUD_RATES[-1])

    def is_set_to(self, baud: int | None, stop_bits: int) -> bool:
        found_baud, found_stop_bits = self._line()
        return (baud not in BAUD_RATES or found_baud == baud) and found_stop_bits >= stop_bits

    def _line(self) -> tuple[int | None, int]:
        """The client's baud rate and stop bits."""
        if sys.platform == "win32":
            raise NotImplementedError
        import termios

        _, _, control, _, _, speed, _ = termios.tcgetattr(self._slave)
        baud = next((baud for baud in BAUD_RATES if getattr(termios, f"B{baud}") == speed), None)
        return baud, 2 if control & termios.CSTOPB else 1

    def hang_up(self) -> None:
        """A pulled serial cable is only silence."""

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._master)
        os.close(self._slave)
