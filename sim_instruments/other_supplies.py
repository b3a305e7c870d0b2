"""Simulated Siglent, Aim-TTi and Korad supplies. Each ignores what it does not understand."""

import re
import time
from collections.abc import Callable

from sim_instruments.lamps import LED_V, LedArray
from sim_instruments.server import Device
from sim_instruments.world import World

VALUE = r"(\d+\.?\d*)"


class OwnCommandsSupply(Device):
    """`commands` maps regular expressions to handlers, which get their groups. `{n}` matches an output's number."""

    commands: dict[str, Callable[..., str | None]]

    def __init__(self, world: World, one_sun_a: float, wired: int = 1, forward_v: float = LED_V) -> None:
        super().__init__(world)
        self.leds = LedArray(world, one_sun_a, wired, forward_v)
        self.commands = {
            pattern.replace("{n}", f"([1-{wired}])"): handler for pattern, handler in self._commands().items()
        }

    def _commands(self) -> dict[str, Callable[..., str | None]]:
        raise NotImplementedError

    def power_on(self) -> None:
        self.leds.reset()

    def shine(self, suns: float) -> None:
        self.leds.shine(suns)

    def handle(self, message: str) -> str | None:
        for pattern, handler in self.commands.items():
            if match := re.fullmatch(pattern, message.strip().upper()):
                return handler(*(int(group) if group.isdigit() else group for group in match.groups()))
        return None

    def _set_volts(self, output: int, value: str) -> None:
        if float(value) <= self.leds.rated_v:
            self.leds.change(output, volts=float(value))

    def _set_amps(self, output: int, value: str) -> None:
        if float(value) <= self.leds.rated_a:
            self.leds.change(output, amps=float(value))


class SiglentSupply(OwnCommandsSupply):
    def _commands(self) -> dict[str, Callable[..., str | None]]:
        leds = self.leds
        return {
            r"\*IDN\?": lambda: "Siglent Technologies,SPD3303X,simulated,1.01.01.02.05,V3.0",
            r"CH{n}:VOLT " + VALUE: self._set_volts,
            r"CH{n}:CURR " + VALUE: self._set_amps,
            r"CH{n}:VOLT\?": lambda n: f"{leds.outputs[n].volts:.3f}",
            r"CH{n}:CURR\?": lambda n: f"{leds.outputs[n].amps:.3f}",
            r"MEAS:CURR\? CH{n}": lambda n: f"{leds.flowing_a(n):.3f}",
            r"OUTP CH{n},(ON|OFF)": lambda n, state: leds.change(n, on=state == "ON"),
            r"SYST:STAT\?": lambda: hex(sum(output.on << (3 + n) for n, output in leds.outputs.items())),
        }


class TtiSupply(OwnCommandsSupply):
    message_end = re.compile(rb"[;\n]")
    socket_reply_end = serial_reply_end = "\r\n"

    def _commands(self) -> dict[str, Callable[..., str | None]]:
        leds = self.leds
        return {
            r"\*IDN\?": lambda: "THURLBY THANDAR, PL303QMD-P, 0, simulated",
            r"\*OPC\?": lambda: "1",
            r"V{n}V? " + VALUE: self._set_volts,
            r"I{n} " + VALUE: self._set_amps,
            r"V{n}\?": lambda n: f"V{n} {leds.outputs[n].volts:.3f}",
            r"I{n}\?": lambda n: f"I{n} {leds.outputs[n].amps:.4f}",
            r"I{n}O\?": lambda n: f"{leds.flowing_a(n):.4f}A",
            r"OP{n} ([01])": lambda n, state: leds.change(n, on=bool(state)),
            r"OP{n}\?": lambda n: str(int(leds.outputs[n].on)),
        }


class KoradSupply(OwnCommandsSupply):
    """Nothing has a line end, and the reply to ISET? has a stray sixth byte.

    It hears nothing for `deaf_s` of real time after a setting, as a Velleman PS3005D V1.3 does.
    """

    identity = "KORAD KA3005P V2.0"
    deaf_s = _deaf_until_s = 0.0
    socket_reply_end = serial_reply_end = ""
    whole_command = re.compile(rb"(?:\*IDN|STATUS|[VI](?:SET|OUT)\d)\?|[VI]SET\d:[\d.]{5}|(?<![VI])OUT[01]")

    def split(self, received: bytes) -> tuple[bytes, bytes] | None:
        command = self.whole_command.search(received)
        return (command[0], received[command.end() :]) if command else None

    def handle(self, message: str) -> str | None:
        if time.monotonic() < self._deaf_until_s:
            return None
        if not message.endswith("?"):
            self._deaf_until_s = time.monotonic() + self.deaf_s
        return super().handle(message)

    def _commands(self) -> dict[str, Callable[..., str | None]]:
        leds = self.leds
        return {
            r"\*IDN\?": lambda: self.identity,
            r"VSET{n}:" + VALUE: self._set_volts,
            r"ISET{n}:" + VALUE: self._set_amps,
            r"VSET{n}\?": lambda n: f"{leds.outputs[n].volts:05.2f}",
            r"ISET{n}\?": lambda n: f"{leds.outputs[n].amps:.3f}K",
            r"IOUT{n}\?": lambda n: f"{leds.flowing_a(n):.3f}",
            r"OUT([01])": self._switch,
            r"STATUS\?": lambda: chr(leds.outputs[1].on << 6),
        }

    def _switch(self, state: int) -> None:
        for output in self.leds.outputs:
            self.leds.change(output, on=bool(state))
