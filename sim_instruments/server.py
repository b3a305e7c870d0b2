"""What a simulated instrument provides, and the server that gives its link the faults that were asked for."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from threading import Thread

from sim_instruments.faults import LINK_KINDS, Fault
from sim_instruments.ports import Port
from sim_instruments.world import World

CONTROL_C = b"\x03"
LISTENING_S = 0.02  # between two looks at whether to stop


class Device(ABC):
    """The server supplies `work`, which takes so many seconds and returns False if a device clear cut it short."""

    message_end = re.compile(rb"[\r\n]")
    socket_reply_end = "\n"
    serial_reply_end = "\n"
    clears_on_control_c = False
    # As set on its panel. It understands nothing from a serial port that is set otherwise; None takes any rate.
    baud: int | None = None
    stop_bits = 1
    on_serial_line = False

    def __init__(self, world: World) -> None:
        self.world = world
        self.work: Callable[[float], bool] = lambda seconds: True

    @abstractmethod
    def power_on(self) -> None: ...

    @abstractmethod
    def handle(self, message: str) -> str | None:
        """The reply, if the message has one. In both, each character stands for the byte of its number."""

    def split(self, received: bytes) -> tuple[bytes, bytes] | None:
        """The first whole message and what follows it, if there is one yet."""
        end = self.message_end.search(received)
        return (received[: end.start()], received[end.end() :]) if end else None

    def worth_spoiling(self, reply: str) -> bool:
        """Whether a fault that happens only once should be spent on this reply."""
        return True


class Server:
    """With `skip`, work advances a virtual clock by so many seconds instead of taking them."""

    def __init__(
        self, jobs: str | Sequence[str], device: Device, port: Port, skip: Callable[[float], None] | None = None
    ) -> None:
        self.device = device
        self.port = port
        self.busy_s = 0.0
        self._jobs = [jobs] if isinstance(jobs, str) else list(jobs)  # several, where they share the link
        self._skip = skip
        self._input = self._late = b""
        self._stopped = False
        self._cycled: list[Fault] = []
        self._reply_end = device.serial_reply_end if port.is_serial else device.socket_reply_end
        device.work = self._work
        device.on_serial_line = port.is_serial
        self._thread = Thread(target=self._serve, name=f"simulated {self._jobs[0]}", daemon=True)
        if not port.calls_back(self._take):
            self._thread.start()

    @property
    def _faults(self) -> list[Fault]:
        return [fault for fault in self.device.world.faults if fault.kind in LINK_KINDS and fault.target in self._jobs]

    def stop(self) -> None:
        self._stopped = True
        if self._thread.is_alive():
            self._thread.join()
        self.port.close()

    def patience(self, timeout_s: float) -> float:
        """Under a virtual clock, a client need not sit out the whole of a timeout that is sure to come.

        Ask before sending: by the time the message has arrived, its fault may be spent.
        """
        due = self._due()
        if any(not fault.once for fault in due):
            return 0.005
        now = self.device.world.elapsed_s()
        starting = any(now < fault.at_s < now + timeout_s for fault in self._faults)
        return 0.4 if due or starting else max(timeout_s, 10.0)

    def _due(self, *kinds: str) -> list[Fault]:
        now = self.device.world.elapsed_s()
        return [fault for fault in self._faults if fault.is_active(now) and (not kinds or fault.kind in kinds)]

    def _serve(self) -> None:
        while not self._stopped:
            self._take()

    def _take(self) -> None:
        """Receive what has come, and answer every whole message."""
        self._listen(LISTENING_S)
        if self._is_cleared():
            self._input, self._late = self._input.rpartition(CONTROL_C)[2], b""
            self.port.send(f"DCL{self._reply_end}".encode())
        while self._input and not self._is_cleared() and (parts := self.device.split(self._input)):
            message, self._input = parts
            if message.strip() and self._reaches_the_device():
                self._answer(self.device.handle(message.decode("latin-1")))

    def _listen(self, timeout_s: float) -> None:
        data = self.port.receive(timeout_s)
        if data and self.port.is_set_to(self.device.baud, self.device.stop_bits):
            self._input += data

    def _is_cleared(self) -> bool:
        return self.device.clears_on_control_c and CONTROL_C in self._input

    def _reaches_the_device(self) -> bool:
        if not self.device.world.faults:
            return True
        now = self.device.world.elapsed_s()
        for fault in self._faults:
            if fault.kind == "power_cycle" and fault.at_s <= now and not fault.spent and fault not in self._cycled:
                self._cycled.append(fault)
                self.device.power_on()
        cut = self._due("disconnect", "power_cycle")
        if cut:
            self._input = self._late = b""
            self._spend(cut)
            self.port.hang_up()
        return not cut

    def _answer(self, reply: str | None) -> None:
        if reply is None:
            return
        data = (reply + self._reply_end).encode("latin-1")
        kinds = self._spoilers(reply) if self.device.world.faults else ()
        if "garbled_reply" in kinds:
            data = data[: len(reply) // 2] + b"\xff" + data[len(reply) // 2 + 1 :] if len(reply) > 1 else b"\xff" + data
        if "late_reply" in kinds:
            self._late = data  # it comes out ahead of the next reply, even on a new connection
        elif "timeout" not in kinds and self._work(self.port.transfer_s(len(data))):
            self.port.send(self._late + data)
            self._late = b""

    def _spoilers(self, reply: str) -> set[str]:
        """The kinds of fault that strike this reply."""
        faults = self._due("timeout", "late_reply", "garbled_reply")
        faults = [fault for fault in faults if not fault.once or self.device.worth_spoiling(reply)]
        self._spend(faults)
        return {fault.kind for fault in faults}

    def _spend(self, faults: list[Fault]) -> None:
        for fault in faults:
            fault.spent = fault.once

    def _work(self, seconds: float) -> bool:
        self.busy_s += seconds
        if self._skip:
            self._skip(seconds)
            return True
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0 and not self._stopped:
            self._listen(min(left, LISTENING_S))
            if self._is_cleared():
                return False
        return True
