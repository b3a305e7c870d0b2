"""What the 2400 family's SCPI and the 2450's have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from drivers.link import Link
from drivers.roles import SweepSettings
from drivers.source_meter import Guard, KeithleyMeter


class ScpiMeter(KeithleyMeter):
    """A guard's name is the header that sets it, and with a question mark reads it back."""

    _off_state: ClassVar[Guard]
    _read_query: ClassVar[str]  # of one point; its reply starts with the voltage and the current
    _read_columns: ClassVar[int]

    def __init__(self, link: Link, settings: SweepSettings, terminals: str = "front") -> None:
        super().__init__(link, settings)
        if terminals not in ("front", "rear"):
            raise ValueError('terminals must be "front" or "rear"')
        self._terminals = "FRON" if terminals == "front" else "REAR"

    @abstractmethod
    def _limits(self) -> list[Guard]:
        """The guards that bound voltage and current. The message that switches on sets them once more."""

    @abstractmethod
    def _guards(self) -> list[Guard]:
        """All of them."""

    def _reset(self) -> None:
        self.link.query(":ABOR", ":OUTP OFF", f"*RST;{self._setting([self._off_state])}", "*CLS", "*OPC?")

    def _switch_off(self) -> None:
        self._send_and_confirm(":OUTP OFF", [Guard(":OUTP", 0), self._off_state])

    def _move_to(self, voltage_v: float) -> None:
        self._send_and_confirm(f":SOUR:VOLT {voltage_v}", [Guard(":OUTP", 1), self._off_state])

    def _read_held(self) -> tuple[float, float]:
        guards = [Guard(":OUTP", 1), self._off_state, self._limits()[-1]]
        reply = self.link.query(";".join([*self._queries(guards), self._read_query]), busy_s=self._point_s(0))
        answers = reply.split(";")
        # With the output off the last query is refused, so the guards are judged first.
        if len(answers) >= len(guards):
            self._confirm(guards, answers[: len(guards)])
        if len(answers) != len(guards) + 1:
            raise self.garbled(reply)
        voltage_v, current_a = self._columns(answers[-1], 1, self._read_columns)[:2, 0]
        return float(voltage_v), float(current_a)

    def _send_and_confirm(self, command: str, guards: Sequence[Guard]) -> None:
        self._confirm(guards, self.ask(command, *self._queries(guards)))

    @staticmethod
    def _setting(guards: Sequence[Guard]) -> str:
        return ";".join(f"{guard.name} {guard.value}" for guard in guards)

    @staticmethod
    def _queries(guards: Sequence[Guard]) -> list[str]:
        return [f"{guard.name}?" for guard in guards]
