"""Simulated light sources."""

import re
import time
from dataclasses import dataclass

from sim_instruments.scpi import ScpiDevice, ScpiError, boolean, number
from sim_instruments.server import Device
from sim_instruments.world import World

RATED_V, RATED_A = 30.0, 3.0
LED_V = 18.0  # the array conducts above this
LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
DEAF_S = 0.1


@dataclass
class SupplyOutput:
    """As it powers on."""

    volts: float = 0.0
    amps: float = RATED_A
    on: bool = False


class LedArray:
    """A supply's outputs, with LEDs on one of them that give one sun at `one_sun_a`. It shows current, not light."""

    def __init__(self, world: World, one_sun_a: float, wired: int = 1, forward_v: float = LED_V) -> None:
        self.world = world
        self.one_sun_a = one_sun_a
        self.wired = wired
        self.forward_v = forward_v
        self.rated_v = RATED_V
        self.rated_a = RATED_A
        self.step_a = 0.0  # in which the current can be set
        self.outputs = {number: SupplyOutput() for number in range(1, wired + 1)}

    def reset(self) -> None:
        for output in self.outputs:
            self.change(output, **vars(SupplyOutput()))

    def shine(self, suns: float) -> None:
        """As an earlier controller left it."""
        self.change(
            self.wired, volts=self.outputs[self.wired].volts or RATED_V, amps=suns * self.one_sun_a, on=suns > 0
        )

    def change(self, output: int, **changes: float) -> None:
        self.world.advance()
        vars(self.outputs[output]).update(changes)
        state = self.outputs[output]
        if self.step_a:
            state.amps = self.step_a * int(state.amps / self.step_a + 0.5001)
        if output == self.wired:
            self.world.lamp_suns = state.amps / self.one_sun_a if state.on and state.volts >= self.forward_v else 0.0
        elif state.on and state.volts:
            self.world.violate(f"{state.volts:g} V on output {output} of the supply, which is not the lamp's")

    def flowing_a(self, output: int) -> float:
        return 0.0 if output != self.wired or self.world.active("lamp_out") else self.world.lamp_suns * self.one_sun_a

    def terminal_v(self, output: int) -> float:
        return (self.forward_v if self.flowing_a(output) else self.outputs[output].volts) * self.outputs[output].on


class Supply(ScpiDevice):
    """A SCPI supply. It selects its first output at power-on, and OUTP switches all of them.

    A `cheap` one answers only the first query of a message, and is deaf for a moment, in real time, after OUTP ON.
    """

    identity = "SUNSOAK,SUPPLY-3003,0,simulated"
    cheap = False

    def __init__(self, world: World, one_sun_a: float, wired: int = 1, forward_v: float = LED_V) -> None:
        super().__init__(world)
        self.leds = leds = LedArray(world, one_sun_a, wired, forward_v)
        self.selected = 1
        self._deaf_until_s = 0.0
        self.commands |= {
            f"[:SOURce]:VOLTage{LEVEL}": lambda text: leds.change(self.selected, volts=number(text, 0, leds.rated_v)),
            f"[:SOURce]:CURRent{LEVEL}": lambda text: leds.change(self.selected, amps=number(text, 0, leds.rated_a)),
            ":OUTPut[:STATe]": self._switch,
            f"[:SOURce]:VOLTage{LEVEL}?": lambda _: f"{leds.outputs[self.selected].volts:+.8E}",
            f"[:SOURce]:CURRent{LEVEL}?": lambda _: f"{leds.outputs[self.selected].amps:+.8E}",
            ":OUTPut[:STATe]?": lambda _: str(int(leds.outputs[self.selected].on)),
            ":MEASure[:VOLTage][:DC]?": lambda _: f"{leds.terminal_v(self.selected):+.8E}",
            ":MEASure:CURRent[:DC]?": lambda _: f"{leds.flowing_a(self.selected):+.8E}",
            ":INSTrument:NSELect": lambda text: setattr(self, "selected", round(number(text, 1, wired))),
            ":INSTrument:NSELect?": lambda _: str(self.selected),
        }

    def handle(self, message: str) -> str | None:
        if not self.cheap:
            return super().handle(message)
        if time.monotonic() < self._deaf_until_s:
            return None
        command, question_mark, _ = message.partition("?")
        return super().handle(command + question_mark)

    def reset(self) -> None:
        self.selected = 1
        self.leds.reset()

    def shine(self, suns: float) -> None:
        self.leds.shine(suns)

    def _switch(self, text: str) -> None:
        for output in self.leds.outputs:
            self.leds.change(output, on=boolean(text))
        self._deaf_until_s = time.monotonic() + DEAF_S * boolean(text)


class E36xxSupply(Supply):
    """On its serial port it wants two stop bits, and SYST:REM before anything else."""

    identity = "Agilent Technologies,E3646A,0,simulated"
    stop_bits = 2
    _remote = False

    def power_on(self) -> None:
        super().power_on()
        self._remote = False

    def handle(self, message: str) -> str | None:
        if re.fullmatch(r":?SYST(EM)?:REM(OTE)?", message.strip().upper()):
            self._remote = True
        elif self._remote or not self.on_serial_line:
            return super().handle(message)
        else:
            self.queue(ScpiError(550))
        return None


class Ossila(Device):
    message_end = re.compile(rb">")
    socket_reply_end = serial_reply_end = "\r\n"

    def power_on(self) -> None:
        self._set(100)

    def shine(self, suns: float) -> None:
        self._set(round(100 * suns))

    def handle(self, message: str) -> str:
        command = message.partition("<")[2]
        power = re.fullmatch(r"power:(0|[1-9]\d|100)", command)
        if power:
            self._set(int(power[1]))
            return f"<{command}>"
        answers = {
            "device?": "G2009",
            "power?": round(100 * self.world.lamp_suns),
            "error?": 3 if self.world.active("lamp_out") else 0,
            "temp?": 35,
            "serial?": "simulated",
        }
        return f"<{command[:-1]}:{answers[command]}>" if command in answers else "<Invalid Command>"

    def _set(self, power: int) -> None:
        self.world.advance()
        self.world.lamp_suns = power / 100
