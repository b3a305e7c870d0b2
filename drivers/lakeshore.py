"""Lake Shore 335 and 336 temperature controllers."""

from drivers.errors import InstrumentError
from drivers.link import Framing, Link
from drivers.roles import Heater

ZERO_C_K = 273.15
PACING_S = 0.05
ERROR_BITS = 0b110100  # query, execution and command errors
KELVIN, CELSIUS = 1, 2


class LakeShore(Heater):
    """Closed loop on one input. The PID values stay as tuned on the front panel."""

    identity_pattern = r"^LSCI,MODEL33[56]"
    framing = Framing(baud=57600, data_bits=7, odd_parity=True)

    def __init__(self, link: Link, input: str = "A", output: int = 1, heater_range: int = 3) -> None:
        super().__init__(link)
        if input not in ("A", "B", "C", "D") or output not in (1, 2) or heater_range not in (1, 2, 3):
            raise ValueError("input must be A to D, output 1 or 2, and heater_range 1 to 3")
        self.input, self.output, self.heater_range = input, output, heater_range

    def configure(self) -> None:
        self.link.query("*ESR?")

    def set_temperature(self, celsius: float, cutout_c: float) -> None:
        self._set("TLIMIT", self.input, round(cutout_c + ZERO_C_K, 1))
        # The setpoint is in the input's preferred unit: 358.15 meant as kelvin would be 358 °C.
        unit = self.number(self._exchange(f"INTYPE? {self.input}")[0].split(",")[-1])
        if unit not in (KELVIN, CELSIUS):
            raise InstrumentError("refused", f"{self.link.resource}: set input {self.input} to kelvin or Celsius")
        # The last field keeps the heater off after a power cut, until the cut-out has been set again.
        self._exchange(f"OUTMODE {self.output},1,{'ABCD'.index(self.input) + 1},0;RAMP {self.output},0,0")
        self._set("SETP", self.output, round(celsius + (ZERO_C_K if unit == KELVIN else 0), 2))
        self._set("RANGE", self.output, self.heater_range)

    def read(self) -> tuple[float, bool]:
        queries = f"RDGST? {self.input};KRDG? {self.input};HTRST? {self.output};RANGE? {self.output}"
        sensor, kelvin, heater, heater_range = map(self.number, self._exchange(queries))
        if sensor:
            raise InstrumentError("sensor", f"{self.link.resource}: sensor {self.input} has the status {sensor:g}")
        if heater:
            raise InstrumentError(
                "sensor", f"{self.link.resource}: the heater is {'open' if heater == 1 else 'shorted'}"
            )
        return kelvin - ZERO_C_K, heater_range > 0

    def off(self) -> None:
        self._set("RANGE", self.output, 0)

    def _set(self, header: str, which: str | int, value: float) -> None:
        (answer,) = self._exchange(f"{header} {which},{value};{header}? {which}")
        if abs(self.number(answer) - value) > 0.11:
            raise self.lost(f"{header} reads {answer}, not {value}")

    def _exchange(self, message: str) -> list[str]:
        self.link.pause(PACING_S)
        reply = self.link.query(f"{message};*ESR?")
        *answers, events = reply.split(";")
        if int(self.number(events)) & ERROR_BITS:
            raise InstrumentError("refused", f"{self.link.resource} refuses {message}")
        if len(answers) != message.count("?") or not reply.isascii():
            raise self.garbled(reply)
        return answers
