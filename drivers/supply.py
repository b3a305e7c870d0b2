"""An LED array on a bench supply, whatever the supply's commands are."""

from abc import abstractmethod
from math import isclose

from drivers.link import Link
from drivers.roles import Lamp

SWITCHING_S = 0.2  # a cheap supply hears nothing while its output comes up
COARSEST_STEP_A = 0.01  # in which a supply sets its current
LIT_SHARE = 0.05  # of the current that was set; less than this flows through no working array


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
