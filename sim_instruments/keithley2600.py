"""A Keithley 2600A or 2600B as a voltage source, in TSP, with the traps of the real one."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sim_instruments.keithley2600_channel import Channel
from sim_instruments.output import NOTHING, Output, listed
from sim_instruments.server import Device
from sim_instruments.tsp import ERRORS, RUNTIME_ERROR, Assignment, Call, Expression, Name, TspError, parse
from sim_instruments.world import World

ONE_CHANNEL = ("2601", "2611", "2635")
CONDITION = re.compile(r"status\.measurement\.instrument\.(smu[ab])\.condition")


class Keithley2600(Device):
    """`wiring` says where each channel's leads go: to the switch (None), or straight to the cell on that channel."""

    message_end = re.compile(rb"\n")

    def __init__(self, world: World, model: str = "2602B", wiring: Mapping[str, str | None] | None = None) -> None:
        super().__init__(world)
        self.model = model
        wiring = wiring or {"a": None}
        self.channels = {
            f"smu{letter}": Channel(Output(world, wiring.get(letter, NOTHING)), model, lambda s: self.work(s))
            for letter in ("a" if model[:4] in ONE_CHANNEL else "ab")
        }
        self.errors: list[int] = []
        self._format = {"format.data": 1.0, "format.asciiprecision": 6.0}
        self._printed: list[str] = []
        self._functions: dict[str, Callable[..., Any]] = {
            "{}": lambda *values: (values,),
            "print": lambda *values: self._printed.append("\t".join(map(self._shown, values))),
            "printbuffer": self._print_buffer,
            "reset": self.reset,
            "waitcomplete": lambda: None,
            "delay": lambda seconds: None,
            "errorqueue.clear": self.errors.clear,
            "errorqueue.next": self._next_error,
        }

    def power_on(self) -> None:
        self.errors.clear()
        self.reset()

    def reset(self) -> None:
        self._format["format.asciiprecision"] = 6.0
        for channel in self.channels.values():
            channel.reset()

    def worth_spoiling(self, reply: str) -> bool:
        return reply.count(",") > 10 or any(channel.output.level_v is not None for channel in self.channels.values())

    def handle(self, message: str) -> str | None:
        common = message.strip().upper()
        if common in ("*IDN?", "*OPC?"):
            return "1" if common == "*OPC?" else f"Keithley Instruments Inc., Model {self.model}, 0, simulated"
        self._printed = []
        try:
            for statement in parse({"*RST": "reset()", "*CLS": "errorqueue.clear()"}.get(common, message)):
                if isinstance(statement, Assignment):
                    self._assign(statement.name, self._values(statement.value)[0])
                else:
                    self._values(statement)
        except TspError as error:  # the rest of the line is dropped, and a query goes unanswered
            self.errors.append(error.code)
        except (TypeError, ValueError, IndexError):  # arguments of the wrong kind or number
            self.errors.append(RUNTIME_ERROR)
        return "\n".join(self._printed) if self._printed else None

    def _values(self, expression: Expression) -> tuple[Any, ...]:
        """As in Lua, a call may give several values, and only the last of a list of arguments keeps them all."""
        if isinstance(expression, Name):
            return (self._look_up(expression.text),)
        if not isinstance(expression, Call):
            return (expression,)
        given = [self._values(argument) for argument in expression.arguments]
        arguments = [values[0] for values in given[:-1]] + list(given[-1] if given else ())
        owner, _, rest = expression.function.partition(".")
        functions = self.channels[owner].functions if owner in self.channels else {}
        function = functions.get(rest) or self._functions.get(expression.function)
        if function is None:
            raise TspError(RUNTIME_ERROR)
        return function(*arguments) or ()

    def _look_up(self, name: str) -> Any:
        owner, _, rest = name.partition(".")
        if owner in self.channels:
            return self.channels[owner].look_up(rest)
        if (condition := CONDITION.fullmatch(name)) and condition[1] in self.channels:
            return 2.0 * self.channels[condition[1]].in_compliance
        known = {"localnode.model": self.model, "localnode.linefreq": 50.0, "format.ASCII": 1.0, **self._format}
        known["errorqueue.count"] = float(len(self.errors))
        if name not in known:
            raise TspError(RUNTIME_ERROR)
        return known[name]

    def _assign(self, name: str, value: float) -> None:
        owner, _, rest = name.partition(".")
        if owner in self.channels:
            self.channels[owner].assign(rest, float(value))
        elif name in self._format:
            self._format[name] = float(value)
        else:
            raise TspError(RUNTIME_ERROR)

    @property
    def _number_format(self) -> str:
        return f"%.{round(self._format['format.asciiprecision']) - 1}e"

    def _shown(self, value: Any) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return value if isinstance(value, str) else self._number_format % value

    def _print_buffer(self, first: float, last: float, *columns: Any) -> None:
        table = np.column_stack([column[round(first) - 1 : round(last)] for column in columns])
        self._printed.append(listed(table, self._number_format, ", "))

    def _next_error(self) -> tuple[float, str, float, float]:
        code = self.errors.pop(0) if self.errors else 0
        return float(code), ERRORS.get(code, "Queue Is Empty"), 20.0 * bool(code), 1.0
