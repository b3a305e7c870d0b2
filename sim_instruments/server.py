"""Serves one simulated instrument in a thread, and gives its link the faults that were asked for."""

import time
from collections.abc import Callable, Sequence
from threading import Thread

from sim_instruments.device import Device
from sim_instruments.faults import LINK_KINDS, Fault
from sim_instruments.ports import Port

CONTROL_C = b"\x03"
ARRIVAL_S = 2.0  # the longest that bytes may take over the loopback
LONG_REPLY = 16_000  # bytes; a longer one may not fit the socket's buffer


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
        self._stopped = self._in_step = False
        self._cycled: list[Fault] = []
        self._reply_end = device.serial_reply_end if port.is_serial else device.socket_reply_end
        device.work = self._work
        device.on_serial_line = port.is_serial
        self._thread = Thread(target=self._serve, name=f"simulated {self._jobs[0]}", daemon=True)
        self._thread.start()

    @property
    def _faults(self) -> list[Fault]:
        return [fault for fault in self.device.world.faults if fault.kind in LINK_KINDS and fault.target in self._jobs]

    def stop(self) -> None:
        self._stopped = True
        self._thread.join()
        self.port.close()

    def serve_in_step(self) -> None:
        """From now on the client calls `take` after it has sent. That saves two changes of thread in each exchange."""
        self._in_step = True
        self._thread.join()

    def take(self, size: int) -> None:
        """Receive so many bytes, which the client has just sent, and answer them."""
        given_up_s = time.monotonic() + ARRIVAL_S
        while size > 0 and time.monotonic() < given_up_s:
            size -= self._listen(0.01)
            if not self.port.has_client:  # we had hung up, so they will never come
                break
        self._answer_all()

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
        while not (self._stopped or self._in_step):
            self._listen(0.05)
            self._answer_all()

    def _answer_all(self) -> None:
        if self._is_cleared():
            self._input, self._late = self._input.rpartition(CONTROL_C)[2], b""
            self.port.send(f"DCL{self._reply_end}".encode())
        while not self._is_cleared() and (parts := self.device.split(self._input)):
            message, self._input = parts
            if message.strip() and self._reaches_the_device():
                self._answer(self.device.handle(message.decode("latin-1")))

    def _listen(self, timeout_s: float) -> int:
        """Returns how many bytes came."""
        data = self.port.receive(timeout_s)
        if data and self.port.is_set_to(self.device.baud, self.device.stop_bits):
            self._input += data
        return len(data)

    def _is_cleared(self) -> bool:
        return self.device.clears_on_control_c and CONTROL_C in self._input

    def _reaches_the_device(self) -> bool:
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
        faults = [fault for fault in self._due() if not fault.once or self.device.worth_spoiling(reply)]
        kinds = {fault.kind for fault in faults if fault.kind not in ("disconnect", "power_cycle")}
        self._spend([fault for fault in faults if fault.kind in kinds])
        if "garbled_reply" in kinds:
            data = data[: len(reply) // 2] + b"\xff" + data[len(reply) // 2 + 1 :] if len(reply) > 1 else b"\xff" + data
        if "late_reply" in kinds:
            self._late = data  # it comes out ahead of the next reply, even on a new connection
        elif "timeout" not in kinds and self._work(self.port.transfer_s(len(data))):
            self._send(self._late + data)
            self._late = b""

    def _send(self, data: bytes) -> None:
        if self._in_step and len(data) > LONG_REPLY:  # the client cannot read until we return
            Thread(target=self.port.send, args=(data,), daemon=True).start()
        else:
            self.port.send(data)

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
            self._listen(min(left, 0.05))
            if self._is_cleared():
                return False
        return True
