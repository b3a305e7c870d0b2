"""Simulated light sources."""

import re

from sim_instruments.device import Device
from sim_instruments.scpi import ScpiDevice, boolean, number
from sim_instruments.world import World

RATED_V, RATED_A = 30.0, 3.0
LED_V = 18.0  # the array conducts above this
LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class Supply(ScpiDevice):
    """A bench supply with an LED array that gives one sun at `one_sun_a`. Its read-back shows current, not light."""

    identity = "SUNSOAK,SUPPLY-3003,0,simulated"

    def __init__(self, world: World, one_sun_a: float) -> None:
        super().__init__(world)
        self.one_sun_a = one_sun_a
        self.volts, self.amps, self.on = 0.0, RATED_A, False
        self.commands |= {
            f"[:SOURce]:VOLTage{LEVEL}": lambda text: self._change(number(text, 0, RATED_V), self.amps, self.on),
            f"[:SOURce]:CURRent{LEVEL}": lambda text: self._change(self.volts, number(text, 0, RATED_A), self.on),
            ":OUTPut[:STATe]": lambda text: self._change(self.volts, self.amps, boolean(text)),
            f"[:SOURce]:VOLTage{LEVEL}?": lambda _: f"{self.volts:+.8E}",
            f"[:SOURce]:CURRent{LEVEL}?": lambda _: f"{self.amps:+.8E}",
            ":OUTPut[:STATe]?": lambda _: str(int(self.on)),
            ":MEASure[:VOLTage][:DC]?": lambda _: f"{(LED_V if self._flowing() else self.volts) * self.on:+.8E}",
            ":MEASure:CURRent[:DC]?": lambda _: f"{self._flowing():+.8E}",
            ":INSTrument:NSELect": self._select,
        }

    def reset(self) -> None:
        self._change(0.0, RATED_A, False)

    def shine(self, suns: float) -> None:
        """As an earlier controller left it."""
        self._change(RATED_V, suns * self.one_sun_a, suns > 0)

    def _select(self, text: str) -> None:
        number(text, 1, 1)

    def _flowing(self) -> float:
        return 0.0 if self.world.active("lamp_out") else self.world.lamp_suns * self.one_sun_a

    def _change(self, volts: float, amps: float, on: bool) -> None:
        self.world.advance()
        self.volts, self.amps, self.on = volts, amps, on
        self.world.lamp_suns = amps / self.one_sun_a if on and volts >= LED_V else 0.0


class Ossila(Device):
    message_end = re.compile(rb">")
    socket_reply_end = serial_reply_end = "\r\n"

    def power_on(self) -> None:
        self._set(0)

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
