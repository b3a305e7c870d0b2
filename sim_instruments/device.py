"""What a server needs of a simulated instrument."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable

from sim_instruments.world import World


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
