"""A VISA library whose instruments live in this process, for a simulation under a virtual clock.

An instrument answers as soon as it is written to. So a reply that is not there will never come, and a timeout takes no
real time.
"""

from collections.abc import Callable
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase

from sim_instruments.ports import Port

_numbers = count(1)
_ports: WeakValueDictionary[str, "MemoryPort"] = WeakValueDictionary()


class MemoryPort(Port):
    """Stands for a socket. `sent` is on its way to the instrument, and `replied` on its way back."""

    is_serial = False

    def __init__(self) -> None:
        self.resource = f"TCPIP0::simulated-{next(_numbers)}::1::SOCKET"
        self.sent = self.replied = b""
        self.on_arrival: Callable[[], None] = lambda: None
        _ports[self.resource] = self

    def calls_back(self, on_arrival: Callable[[], None]) -> bool:
        self.on_arrival = on_arrival
        return True

    def receive(self, timeout_s: float) -> bytes:
        data, self.sent = self.sent, b""
        return data

    def send(self, data: bytes) -> None:
        self.replied += data

    def hang_up(self) -> None:
        """To the client, that is only silence."""

    def close(self) -> None:
        self.on_arrival = lambda: None


class InProcessVisa(VisaLibraryBase):
    """The few calls that a message-based resource needs. Give an instance to `pyvisa.ResourceManager`."""

    @staticmethod
    def get_library_paths() -> Any:
        return ("in this process",)

    def _init(self) -> None:
        self._sessions: dict[int, tuple[MemoryPort, dict[Any, Any]]] = {}

    def open_default_resource_manager(self) -> Any:
        return next(_numbers), StatusCode.success

    def open(self, session: Any, resource_name: str, access_mode: Any = None, open_timeout: Any = None) -> Any:
        port, number = _ports[resource_name], next(_numbers)
        port.replied = b""  # as on a new socket
        self._sessions[number] = port, {}
        return number, StatusCode.success

    def close(self, session: Any) -> StatusCode:
        self._sessions.pop(session, None)
        return StatusCode.success

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        port, _ = self._sessions[session]
        port.sent += data
        port.on_arrival()
        return len(data), StatusCode.success

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        port, attributes = self._sessions[session]
        end = port.replied.find(attributes[ResourceAttribute.termchar], 0, count)
        size = end + 1 if end >= 0 else count
        data, port.replied = port.replied[:size], port.replied[size:]
        if len(data) < size:
            raise VisaIOError(StatusCode.error_timeout)
        return data, StatusCode.success_termination_character_read if end >= 0 else StatusCode.success_max_count_read

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        return self._sessions[session][1].get(attribute), StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._sessions[session][1][attribute] = attribute_state
        return StatusCode.success

    def disable_event(self, session: Any, event_type: Any, mechanism: Any) -> StatusCode:
        return StatusCode.success

    def discard_events(self, session: Any, event_type: Any, mechanism: Any) -> StatusCode:
        return StatusCode.success
