"""LED light sources."""

import re
from math import isclose

from drivers.errors import InstrumentError
from drivers.link import Framing, Link
from drivers.roles import Lamp


class ScpiSupply(Lamp):
    """An LED array on a bench supply, at constant current. `current_a` gives one sun.

    `voltage_v` is the supply's limit, by default its highest. Light above one sun needs `max_current_a`.
    """

    # Any four-field identity, except instruments whose OUTP ON would drive a cell.
    identity_pattern = r"^(?!LSCI|.*MODEL\s*(24\d\d|27\d\d|700\d))[^,]*[a-z][a-z][^,]*,[^,]+,[^,]*,"

    def __init__(
        self,
        link: Link,
        current_a: float,
        voltage_v: float | None = None,
        max_current_a: float | None = None,
        output: int | None = None,
    ) -> None:
        super().__init__(link)
        if current_a <= 0 or (voltage_v is not None and voltage_v <= 0):
            raise ValueError("current_a and voltage_v must be positive")
        self.current_a, self.voltage_v, self.output = current_a, voltage_v, output
        self.highest_suns = (max_current_a or current_a) / current_a
        if self.highest_suns < 1:
            raise ValueError("current_a exceeds max_current_a")

    def setup_warnings(self) -> list[str]:
        if self.voltage_v is not None:
            return []
        return [
            "voltage_v is missing, so the supply may go to its highest voltage: set it just above what the LEDs need"
        ]

    def configure(self) -> None:
        self.ask("*CLS")
        self.ask(f":INST:NSEL {int(self.output)}" if self.output else "")

    def set_light(self, suns: float) -> None:
        if suns:
            current_a = round(self.current_a * min(suns, self.highest_suns), 5)
            (answer,) = self.ask(f":CURR {current_a};:VOLT {self.voltage_v or 'MAX'}", ":CURR?")
            if not isclose(self.number(answer), current_a, rel_tol=0.01, abs_tol=1e-3):
                raise self.lost(f"the current limit reads {answer}, not {current_a}")
        (answer,) = self.ask(f":OUTP {'ON' if suns else 'OFF'}", ":OUTP?")
        if self._switched_on(answer) != bool(suns):
            raise self.lost("the output did not switch")

    def is_on(self) -> bool:
        output, limit, flowing = self.ask("", ":OUTP?", ":CURR?", ":MEAS:CURR?")
        return self._switched_on(output) and self.number(flowing) > 0.05 * self.number(limit)

    def _switched_on(self, answer: str) -> bool:
        if answer.upper() not in ("0", "1", "ON", "OFF"):
            raise self.garbled(answer)
        return answer.upper() in ("1", "ON")


class Ossila(Lamp):
    """The Ossila G2009 solar simulator. Its messages are framed by angle brackets, not line ends."""

    identity_pattern = r"<device:G2009"
    identity_query = "<device?>"
    marker = ("<error?>", r"\d>$(?<!G2009>)")
    framing = Framing(serial_end="", other_end="", reply_end=">")
    lowest_suns = 0.1

    def set_light(self, suns: float) -> None:
        command = f"<power:{round(100 * suns)}>"
        if (reply := self.link.query(command)) != command:
            raise InstrumentError("refused", f"{self.link.resource} answers {reply[:40]!a} to {command}")

    def is_on(self) -> bool:
        power, error = self.link.query("<power?>"), self.link.query("<error?>")
        if not (re.fullmatch(r"<power:(\d+|undef)>", power) and re.fullmatch(r"<(error:)?\d>", error)):
            raise self.garbled(power + error)
        return power != "<power:0>" and error.endswith("0>")


class ManualLamp(Lamp):
    """Switched by hand. Only a photodiode or the cells themselves can tell whether it is on."""

    warmup_s = 0.0
    lowest_suns = 1.0

    def connect(self) -> None:
        self.identity = "switched by hand"

    def set_light(self, suns: float) -> None:
        """Nothing to do: the operator has the switch."""

    def is_on(self) -> None:
        return None
