"""Lake Shore 335 and 336 temperature controllers."""

from drivers.errors import InstrumentError
from drivers.link import Framing, Link
from drivers.roles import Heater

ZERO_C_K = 273.15
PACING_S = 0.05  # the silence that it needs after each message
READ_BACK_TOLERANCE = 0.11  # the cut-out is kept to a tenth of a kelvin
CLOSED_LOOP = 1
ERROR_BITS = 0b110100  # query, execution and command errors
KELVIN, CELSIUS = 1, 2


class LakeShore(Heater):
    """Closed loop on one input. The PID values stay as tuned on the front panel.

    Parameters
    ----------
    link : Link
    input : {"A", "B", "C", "D"}
    output : {1, 2}
    heater_range : {1, 2, 3}
        Low, medium or high power.

    References
    ----------
    Lake Shore, Model 335 User's Manual, and the vendor's `lakeshore` package.
    """

    identity_pattern = r"^LSCI,MODEL33[56]"
    framing = Framing(baud=57600, data_bits=7, odd_parity=True, quiet_s=PACING_S)

    def __init__(self, link: Link, input: str = "A", output: int = 1, heater_range: int = 3) -> None:
        super().__init__(link)
        if input not in ("A", "B", "C", "D") or output not in (1, 2) or heater_range not in (1, 2, 3):
            raise ValueError("input must be A to D, output 1 or 2, and heater_range 1 to 3")
        self.input = input
        self.output = output
        self.heater_range = heater_range
        self._wanted: dict[str, tuple[float, ...]] = {}  # while it heats: each query, with how its answer starts
        self._element_fault = ""

    def configure(self) -> None:
        if "MODEL335" in self.identity.upper():
            self.link.write("EMUL 0")  # a 335 can imitate a 331, to which "RANGE 1,0" may mean low power and not off
        self.link.query("*ESR?")

    def set_temperature(self, celsius: float, cutout_c: float) -> None:
        self._raise_element_fault()
        cutout_k = round(cutout_c + ZERO_C_K, 1)
        self._set("TLIMIT", self.input, cutout_k)
        # The setpoint is in the input's preferred unit: 358.15 meant as kelvin would be 358 °C.
        unit = self.number(self._exchange(f"INTYPE? {self.input}")[0].split(",")[-1])
        if unit not in (KELVIN, CELSIUS):
            raise InstrumentError("refused", f"{self.link.resource}: set input {self.input} to kelvin or Celsius")
        setpoint = round(celsius + (ZERO_C_K if unit == KELVIN else 0), 2)
        input_number = "ABCD".index(self.input) + 1
        # The last field keeps the heater off after a power cut, until the cut-out has been set again.
        self._exchange(f"OUTMODE {self.output},{CLOSED_LOOP},{input_number},0;RAMP {self.output},0,0")
        self._set("SETP", self.output, setpoint)
        self._wanted = {
            f"TLIMIT? {self.input}": (cutout_k,),
            f"OUTMODE? {self.output}": (CLOSED_LOOP, input_number),
            f"SETP? {self.output}": (setpoint,),
            f"RANGE? {self.output}": (self.heater_range,),
        }
        # The cut-out once more, in the message that switches on, should the power have failed since.
        self._exchange(f"TLIMIT {self.input},{cutout_k};RANGE {self.output},{self.heater_range}")
        if not self._is_as_wanted():
            raise self.lost("the heater's settings do not read back")

    def read(self) -> tuple[float, bool]:
        queries = f"RDGST? {self.input};KRDG? {self.input};HTRST? {self.output};RANGE? {self.output}"
        sensor, kelvin, element, heater_range = map(self.number, self._exchange(queries))
        if element:  # asking clears it in the instrument, so a second look would find all well
            self._element_fault = "open" if element == 1 else "shorted"
        self._raise_element_fault()
        if sensor:
            raise InstrumentError("sensor", f"{self.link.resource}: sensor {self.input} has the status {sensor:g}")
        return kelvin - ZERO_C_K, heater_range > 0 and self._is_as_wanted()

    def off(self) -> None:
        self._wanted = {}
        self._set("RANGE", self.output, 0)

    def forget_fault(self) -> None:
        self._element_fault = ""

    def _raise_element_fault(self) -> None:
        if self._element_fault:
            remedy = "mend its wiring, then run sunsoak resume"
            raise InstrumentError("sensor", f"{self.link.resource}: the heater is {self._element_fault}: {remedy}")

    def _is_as_wanted(self) -> bool:
        answers = self._exchange(";".join(self._wanted)) if self._wanted else []
        return all(
            abs(self.number(field) - value) <= READ_BACK_TOLERANCE
            for answer, values in zip(answers, self._wanted.values(), strict=True)
            for field, value in zip(answer.split(","), values, strict=False)
        )

    def _set(self, header: str, which: str | int, value: float) -> None:
        (answer,) = self._exchange(f"{header} {which},{value};{header}? {which}")
        if abs(self.number(answer) - value) > READ_BACK_TOLERANCE:
            raise self.lost(f"{header} reads {answer}, not {value}")

    def _exchange(self, message: str) -> list[str]:
        reply = self.link.query(f"{message};*ESR?")
        *answers, events = reply.split(";")
        if int(self.number(events)) & ERROR_BITS:
            raise InstrumentError("refused", f"{self.link.resource} refuses {message}")
        if len(answers) != message.count("?") or not reply.isascii():
            raise self.garbled(reply)
        return answers
