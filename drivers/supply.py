"""An LED array on a bench supply, and the supplies with commands of their own: Siglent, Aim-TTi and Korad."""

import re
from abc import abstractmethod
from math import isclose

from drivers.errors import WrongInstrument
from drivers.link import Framing, Link
from drivers.roles import Lamp

SWITCHING_S = 0.2  # a cheap supply hears nothing while its output comes up
COARSEST_STEP_A = 0.01  # in which a supply sets its current
LIT_SHARE = 0.05  # of the current that was set; less than this flows through no working array
KORAD_SILENCE_S = 0.1  # the only thing that ends one of its replies
KORAD_OTHER_PROTOCOL = r"KA3005PS|72-133[23]0"  # these need line ends, and the Tenmas have other commands too
SLOW_VELLEMAN = r"VELLEMAN\s*PS3005D\s*V1\.3"
SLOW_VELLEMAN_S = 0.6  # it hears nothing for 0.53 s after a setting


class BenchSupply(Lamp):
    """Drives the array at constant current.

    Parameters
    ----------
    link : Link
    current_a : float
        The current that gives one sun, in A.
    voltage_v : float or None
        The supply's limit in V, a little above what the array needs.
    max_current_a : float, optional
        The most that the array bears, in A. Light above one sun needs it.
    output : int, optional
        Which one, on a supply with several.
    """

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
        if output is not None and output < 0:
            raise ValueError("output must be the number of one of the supply's outputs")
        self.current_a = current_a
        self.voltage_v = voltage_v
        self.output = output
        self.highest_suns = (max_current_a or current_a) / current_a
        if self.highest_suns < 1:
            raise ValueError("current_a exceeds max_current_a")
        self._wanted_a = 0.0

    def set_light(self, suns: float) -> None:
        self._wanted_a = round(self.current_a * min(suns, self.highest_suns), 5)
        if suns:
            self._set_limits(self._wanted_a)
            self._confirm_limits()
        self._switch(bool(suns))
        self.link.pause(SWITCHING_S)
        if self._output_is_on() != bool(suns):
            raise self.lost("the output did not switch")
        if suns:
            self._confirm_limits()  # the power may have failed since they were read

    def is_on(self) -> bool:
        if not self._output_is_on():
            return False
        limit_a = self._limit_a()
        if self._wanted_a and self._wrong_limit(limit_a):
            return False
        return self.flowing_a() > LIT_SHARE * limit_a

    @abstractmethod
    def flowing_a(self) -> float:
        """The measured current, in A."""

    @abstractmethod
    def _set_limits(self, current_a: float) -> None:
        """The current first: a supply may wake with its output on, at 0 V and its highest current."""

    @abstractmethod
    def _switch(self, on: bool) -> None: ...

    @abstractmethod
    def _output_is_on(self) -> bool: ...

    @abstractmethod
    def _limit_a(self) -> float: ...

    @abstractmethod
    def _limit_v(self) -> float: ...

    def _confirm_limits(self) -> None:
        if wrong := self._wrong_limit(self._limit_a()):
            raise self.lost(wrong)

    def _wrong_limit(self, limit_a: float) -> str:
        is_rounded = limit_a == round(limit_a, 2) and abs(limit_a - self._wanted_a) < COARSEST_STEP_A - 1e-9
        if not (limit_a and (is_rounded or isclose(limit_a, self._wanted_a, rel_tol=0.01, abs_tol=1e-3))):
            return f"the current limit reads {limit_a:g} A, not {self._wanted_a:g} A"
        if self.voltage_v and not isclose(limit_v := self._limit_v(), self.voltage_v, rel_tol=0.01, abs_tol=0.01):
            return f"the voltage limit reads {limit_v:g} V, not {self.voltage_v:g} V"
        return ""

    def _switched_on(self, answer: str) -> bool:
        if answer.upper() not in ("0", "1", "ON", "OFF"):
            raise self.garbled(answer)
        return answer.upper() in ("1", "ON")


class _NumberedSupply(BenchSupply):
    """Its commands name the output. It has no word for its highest voltage, so `voltage_v` is required."""

    def __init__(
        self, link: Link, current_a: float, voltage_v: float, max_current_a: float | None = None, output: int = 1
    ) -> None:
        super().__init__(link, current_a, voltage_v, max_current_a, output)
        self._number = output


class SiglentSupply(_NumberedSupply):
    """A Siglent SPD supply. The parameters are `BenchSupply`'s.

    References
    ----------
    The commands that PyMeasure 0.16 sends to these supplies.
    """

    identity_pattern = r"^Siglent.*,\s*SPD"
    marker = ("SYST:STAT?", r"^0[xX][0-9A-Fa-f]+$")
    framing = Framing(quiet_s=0.1)

    def flowing_a(self) -> float:
        return self.number(self.link.query(f"MEAS:CURR? CH{self._number}"))

    def _set_limits(self, current_a: float) -> None:
        self.link.write(f"CH{self._number}:CURR {current_a:.3f}", f"CH{self._number}:VOLT {self.voltage_v:.3f}")

    def _switch(self, on: bool) -> None:
        self.link.write(f"OUTP CH{self._number},{'ON' if on else 'OFF'}")

    def _output_is_on(self) -> bool:
        question, pattern = self.marker
        if not re.search(pattern, status := self.link.query(question)):
            raise self.garbled(status)
        return bool(int(status, 16) >> (3 + self._number) & 1)  # bit 4 is the first output

    def _limit_a(self) -> float:
        return self.number(self.link.query(f"CH{self._number}:CURR?"))

    def _limit_v(self) -> float:
        return self.number(self.link.query(f"CH{self._number}:VOLT?"))


class TtiSupply(_NumberedSupply):
    """An Aim-TTi supply, such as the PL-P series. The parameters are `BenchSupply`'s.

    References
    ----------
    The commands that PyMeasure 0.16 sends to these supplies.
    """

    identity_pattern = r"^(THURLBY|AIM.?TTI)[^,]*,\s*(PL|QL|CPX|MX|QPX|TSX)"

    def flowing_a(self) -> float:
        return self.number(self.link.query(f"I{self._number}O?").removesuffix("A"))

    def _set_limits(self, current_a: float) -> None:
        self.link.write(f"I{self._number} {current_a};V{self._number} {self.voltage_v}")

    def _switch(self, on: bool) -> None:
        self.link.write(f"OP{self._number} {int(on)}")

    def _output_is_on(self) -> bool:
        return self._switched_on(self.link.query(f"OP{self._number}?"))

    def _limit_a(self) -> float:
        return self._setting(f"I{self._number}")

    def _limit_v(self) -> float:
        return self._setting(f"V{self._number}")

    def _setting(self, name: str) -> float:
        return self.number(self.link.query(f"{name}?").removeprefix(name))


class KoradSupply(_NumberedSupply):
    """A Korad KA or KD supply, also sold as Tenma, RND and Velleman. The parameters are `BenchSupply`'s.

    Neither its commands nor its replies have a line end, so replies are read by their length.

    References
    ----------
    Korad's remote control syntax for the KA3000 series, V2.0, as its users quote it.
    """

    identity_pattern = r"^(KORAD|TENMA|RND|VELLEMAN)"
    framing = Framing(serial_end="", other_end="", quiet_s=0.08)
    _current_bytes = 5

    def ask_identity(self) -> str:
        self._until_silence("*IDN?")  # flushes a late reply
        identity = self._until_silence("*IDN?").decode("ascii", errors="replace").strip("\0\r\n ")
        self._require_identity(identity)
        if re.search(KORAD_OTHER_PROTOCOL, identity, re.IGNORECASE):
            raise WrongInstrument(
                f"the supply at {self.link.resource} is a {identity}, which has commands of its own and no driver "
                'yet. Use another supply, or switch this one by hand with model = "manual"'
            )
        return identity

    def configure(self) -> None:
        # Some firmware adds a stray byte to this one reply.
        self._current_bytes = max(len(self._until_silence(f"ISET{self._number}?")), 5)

    def flowing_a(self) -> float:
        return self._value(f"IOUT{self._number}?")

    def _set_limits(self, current_a: float) -> None:
        self._set(f"ISET{self._number}:{current_a:.3f}")
        self._set(f"VSET{self._number}:{self.voltage_v:05.2f}")

    def _switch(self, on: bool) -> None:
        self._set(f"OUT{int(on)}")

    def _set(self, command: str) -> None:
        self.link.write(command)
        if re.search(SLOW_VELLEMAN, self.identity, re.IGNORECASE):
            self.link.pause(SLOW_VELLEMAN_S)

    def _output_is_on(self) -> bool:
        status = self.link.query_bytes(b"STATUS?", 1)[0]
        self._limit_v()  # any byte passes for a status, so a number that follows it proves that replies are in step
        return bool(status >> 6 & 1)

    def _limit_a(self) -> float:
        return self._value(f"ISET{self._number}?", self._current_bytes)

    def _limit_v(self) -> float:
        return self._value(f"VSET{self._number}?")

    def _value(self, question: str, size: int = 5) -> float:
        reply = self.link.query_bytes(question.encode(), size)[:5].decode("ascii", errors="replace")
        if not re.fullmatch(r"\d+\.\d+", reply):
            raise self.garbled(reply)
        return float(reply)

    def _until_silence(self, question: str) -> bytes:
        return self.link.query_bytes(question.encode(), 1) + self.link.read_rest(KORAD_SILENCE_S)
