"""LED light sources."""

import re

from drivers.errors import InstrumentError
from drivers.link import Framing
from drivers.roles import Lamp
from drivers.supply import BenchSupply

# Instruments that take VOLT and OUTP ON too, and would drive a cell; and meters, loads and switches.
NO_SUPPLY = (
    r"LSCI|.*MODEL\s*(2[4-7]\d\d|37\d\d|6[24]\d\d|700\d|DMM|DAQ)|.*\b(B29\d\d|U272\d|GS[268]\d\d|NGU\d+|GSM-\d+"
    r"|IT28\d\d|SMM\d+|344\d\d|3497\d|[SD]?DM\d{3,4}|S?DL\d{4})"
)
OWN_COMMANDS = r"SIGLENT|THURLBY|AIM.?TTI|KORAD|TENMA"


class ScpiSupply(BenchSupply):
    """An LED array on a supply that takes SCPI's VOLT, CURR and OUTP. The parameters are `BenchSupply`'s.

    Without `voltage_v` the limit is the supply's highest. Queries go one to a message, as cheap supplies want them.

    References
    ----------
    Agilent's user's guides for the E3631A and the E364xA.
    """

    # Supplies are too many to list, so any four-field identity will do that is not known to be something else.
    identity_pattern = rf"^(?!{NO_SUPPLY}|{OWN_COMMANDS})[^,]*[a-z][a-z][^,]*,[^,]+,[^,]*,"

    def setup_warnings(self) -> list[str]:
        if self.voltage_v is not None:
            return []
        return ["voltage_v is missing, so the supply's limit is its highest: set it just above what the LEDs need"]

    def configure(self) -> None:
        self.ask("*CLS")
        if self.output:
            self.ask(f":INST:NSEL {self.output}")

    def flowing_a(self) -> float:
        return self.number(self.link.query(self._selected(":MEAS:CURR?")))

    def _set_limits(self, current_a: float) -> None:
        self.ask(self._selected(f":CURR {current_a};:VOLT {self.voltage_v or 'MAX'}"))

    def _switch(self, on: bool) -> None:
        self.link.write(self._selected(f":OUTP {'ON' if on else 'OFF'}"))

    def _output_is_on(self) -> bool:
        return self._switched_on(self.link.query(self._selected(":OUTP?")))

    def _limit_a(self) -> float:
        return self.number(self.link.query(self._selected(":CURR?")))

    def _limit_v(self) -> float:
        return self.number(self.link.query(self._selected(":VOLT?")))

    def _selected(self, message: str) -> str:
        """A power cut selects the first output, so every message names its own."""
        return f":INST:NSEL {self.output};{message}" if self.output else message


class E36xxSupply(ScpiSupply):
    """An HP, Agilent or Keysight E363xA or E364xA, whose serial port has needs of its own.

    References
    ----------
    Agilent's user's guides for the E3631A and the E364xA.
    """

    identity_pattern = r"^(HEWLETT|AGILENT|KEYSIGHT)[^,]*,\s*E36[34]\dA"
    framing = Framing(stop_bits=2, handshake="dtr-dsr")

    def interrupt(self) -> None:
        # On RS-232 it takes no other command before this one, and on GPIB it refuses this one.
        if self.link.is_serial or self.link.is_socket:
            self.link.write(":SYST:REM")


class Ossila(Lamp):
    """The Ossila G2009 solar simulator. Its messages are framed by angle brackets, not line ends.

    References
    ----------
    Ossila, Solar Simulator user manual 1.0.E, sections 9 and 12.
    """

    identity_pattern = r"<device:G2009"
    identity_query = "<device?>"
    marker = ("<error?>", r"\d>$(?<!G2009>)")
    framing = Framing(serial_end="", other_end="", reply_end=">")
    lowest_suns = 0.1
    _wanted_power = 0

    def set_light(self, suns: float) -> None:
        self._wanted_power = round(100 * suns)
        command = f"<power:{self._wanted_power}>"
        if (reply := self.link.query(command)) != command:
            raise InstrumentError("refused", f"{self.link.resource} answers {reply[:40]!a} to {command}")

    def is_on(self) -> bool:
        power, error = self.link.query("<power?>"), self.link.query("<error?>")
        if not (re.fullmatch(r"<power:(\d+|undef)>", power) and re.fullmatch(r"<(error:)?\d>", error)):
            raise self.garbled(power + error)
        if self._wanted_power and power != f"<power:{self._wanted_power}>":
            return False  # it powers on at one sun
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
