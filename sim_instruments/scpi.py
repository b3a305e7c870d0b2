"""A SCPI parser as strict as Keithley's: exact short or long forms, and an error drops the rest of its line."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from sim_instruments.server import Device
from sim_instruments.world import World

ERRORS = {
    -102: "Syntax error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -221: "Settings conflict",
    -222: "Parameter data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    550: "Command not allowed in local",
    802: "OUTPUT blocked by output enable",
    803: "Not permitted with OUTPUT off",
    823: "Invalid with source read-back on",
    824: "Cannot exceed compliance range",
    826: "Attempt to exceed power limit",
}
QUEUE_LENGTH = 10
INPUT_BUFFER = 2048
Handler = Callable[[str], str | None]


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def short(word: str) -> str:
    return word.rstrip("abcdefghijklmnopqrstuvwxyz")


@lru_cache(maxsize=1024)
def keyword(text: str, *choices: str) -> str:
    """The short form of whichever choice, written like "FRONt", the text names."""
    for choice in choices:
        if text.upper() in (short(choice), choice.upper()):
            return short(choice)
    raise ScpiError(-224 if text else -109)


def one_of(*choices: str) -> Callable[[str], str]:
    return lambda text: keyword(text, *choices)


def shown(value: float | str) -> str:
    """A setting as its query gives it."""
    if isinstance(value, float):
        return f"{value:.6E}"
    return str(int(value)) if isinstance(value, int) else value


@lru_cache(maxsize=16)
def boolean(text: str) -> bool:
    return keyword(text, "ON", "OFF", "1", "0") in ("ON", "1")


@lru_cache(maxsize=1024)
def number(text: str, low: float, high: float, default: float = 0.0) -> float:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text):
        return {"MIN": low, "MAX": high, "DEF": default}[keyword(text, "MINimum", "MAXimum", "DEFault")]
    if not low <= float(text) <= high:
        raise ScpiError(-222)
    return float(text)


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> re.Pattern[str]:
    def node(match: re.Match[str]) -> str:
        one = f":(?:{short(match[2])}|{match[2].upper()})1?"
        return f"(?:{one})?" if match[1] else one

    return re.compile(re.sub(r"(\[?):(\w+)\]?", node, pattern.replace("*", r"\*").replace("?", r"\?")))


def _split(line: str) -> tuple[tuple[str, str], ...]:
    """Each command's full header and its argument. After ";" the path stays where it was."""
    commands, path = [], ""
    for command in filter(None, map(str.strip, line.split(";"))):
        header, _, argument = command.partition(" ")
        header = header.upper()
        if header.lstrip(":").startswith("*"):
            header = header.lstrip(":")
        else:
            header = header if header.startswith(":") else f"{path}:{header}"
            path = header.rpartition(":")[0]
        commands.append((header, argument.strip()))
    return tuple(commands)


def _undefined_header(_: str) -> None:
    raise ScpiError(-113)


class ScpiDevice(Device):
    """`commands` maps patterns such as "[:SENSe]:CURRent:PROTection?" to handlers."""

    identity = ""
    s: Any  # its settings, where it keeps them in a dataclass

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.errors: list[int] = []
        self._handler = lru_cache(maxsize=256)(self._find_handler)
        self._program = lru_cache(maxsize=256)(self._parse)  # a driver sends the same few lines again and again
        self.commands: dict[str, Handler] = {
            "*IDN?": lambda _: self.identity,
            "*OPC?": lambda _: "1",
            "*WAI": lambda _: None,
            "*RST": lambda _: self.reset(),
            "*CLS": lambda _: self.errors.clear(),
            ":SYSTem:ERRor[:NEXT]?": lambda _: self._pop_error(),
            ":SYSTem:ERRor:COUNt?": lambda _: str(len(self.errors)),
            ":SYSTem:ERRor:ALL?": lambda _: ",".join(self._pop_error() for _ in range(len(self.errors) or 1)),
        }

    def power_on(self) -> None:
        self.errors.clear()
        self.reset()

    def reset(self) -> None:
        """What *RST does."""

    def set_field(self, name: str, parse: Callable[[str], Any], text: str) -> None:
        setattr(self.s, name, parse(text))

    def handle(self, message: str) -> str | None:
        replies = []
        try:
            if len(message) > INPUT_BUFFER:
                raise ScpiError(-363)
            for handler, argument in self._program(message):
                if (reply := handler(argument)) is not None:
                    replies.append(reply)
        except ScpiError as error:
            self.queue(error)
        return ";".join(replies) if replies else None

    def queue(self, error: ScpiError) -> None:
        self.errors[QUEUE_LENGTH - 1 :] = [error.code if len(self.errors) < QUEUE_LENGTH else -350]

    def _parse(self, message: str) -> list[tuple[Handler, str]]:
        return [(self._handler(header), argument) for header, argument in _split(message)]

    def _find_handler(self, header: str) -> Handler:
        matching = (handler for pattern, handler in self.commands.items() if _compiled(pattern).fullmatch(header))
        return next(matching, _undefined_header)

    def _pop_error(self) -> str:
        code = self.errors.pop(0) if self.errors else 0
        return f'{code},"{ERRORS.get(code, "No error")}"'
