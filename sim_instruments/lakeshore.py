"""A simulated Lake Shore 336 with one heated stage."""

import time
from math import inf

from sim_instruments.server import Device
from sim_instruments.world import World

ZERO_C_K = 273.15
PACING_S = 0.05
COMMAND_ERROR, EXECUTION_ERROR, POWER_ON = 32, 16, 128


class LakeShore(Device):
    """Its input prefers Celsius, so a driver that sends kelvin overheats the stage."""

    socket_reply_end = serial_reply_end = "\r\n"

    def __init__(self, world: World, model: str = "336") -> None:
        super().__init__(world)
        self.model, self.events = model, POWER_ON
        self.settings: dict[str, list[float]] = {}
        self.hurried = 0  # messages that came, in real time, before the quiet that the manual asks for was over
        self.emulates_331 = False  # a 335 keeps this through a power cut
        self._heard_s = -inf
        self._heater_error = 0
        self._defaults()

    def power_on(self) -> None:
        self.world.advance()
        self._defaults()
        self.events, self.world.target_c, self.world.cutout_c = POWER_ON, None, None

    def handle(self, message: str) -> str | None:
        self.hurried += time.monotonic() - self._heard_s < PACING_S
        self._heard_s = time.monotonic()
        self.world.advance()
        if self.world.active("heater_open") and self.settings["RANGE"][0]:  # it shows only while current should flow
            self._heater_error, self.world.target_c = 1, None
        if self.world.target_c is None and self.settings["OUTMODE"][0] == 1:
            self.settings["RANGE"] = [0]  # the cut-out has tripped
        replies = [
            self._execute(*command.strip().lstrip(":").upper().partition(" ")[::2]) for command in message.split(";")
        ]
        return ";".join(reply for reply in replies if reply is not None) or None

    def _defaults(self) -> None:
        self.settings = {
            "SETP": [0],
            "RANGE": [0],
            "TLIMIT": [0],
            "OUTMODE": [0, 0, 0],
            "RAMP": [0, 0],
            "PID": [50, 20, 0],
        }

    def _execute(self, header: str, argument: str) -> str | None:
        which, *fields = (field.strip() for field in argument.split(","))
        name = header.rstrip("?")
        if header.startswith("*"):
            return self._common(header)
        is_for_input = name in ("TLIMIT", "INTYPE", "KRDG", "CRDG", "RDGST")
        if header == "EMUL" and self.model == "335":
            self.emulates_331 = which != "0"
        elif header == "RANGE" and self.emulates_331:
            self._set(name, [which])  # the 331's RANGE has no output number
        elif which not in (("A", "B", "C", "D") if is_for_input else ("1", "2")):
            self.events |= COMMAND_ERROR
        elif header.endswith("?"):
            return self._query(name)
        else:
            self._set(name, fields)
        return None

    def _common(self, header: str) -> str | None:
        events = self.events
        if header in ("*ESR?", "*CLS"):
            self.events = 0
        elif header not in ("*IDN?", "*OPC?"):
            self.events |= COMMAND_ERROR
        return {"*IDN?": f"LSCI,MODEL{self.model},0000000/simulated,1.0", "*OPC?": "1", "*ESR?": f"{events:03}"}.get(
            header
        )

    def _query(self, name: str) -> str | None:
        broken = self.world.active("sensor_fault")
        kelvin = 0.0 if broken else self.world.sensor_c() + ZERO_C_K
        readings = {"KRDG": f"{kelvin:+.3f}", "CRDG": f"{kelvin - ZERO_C_K:+.3f}", "RDGST": "128" if broken else "000"}
        readings |= {"HTRST": str(self._heater_error), "INTYPE": "2,1,0,1,2"}
        if name == "HTRST":
            self._heater_error = 0  # reading it clears it
        readings |= {key: ",".join(f"{value:g}" for value in values) for key, values in self.settings.items()}
        if name not in readings:
            self.events |= COMMAND_ERROR
        return readings.get(name)

    def _set(self, name: str, fields: list[str]) -> None:
        try:
            values = [float(field) for field in fields]
        except ValueError:
            values = []
        if not values or len(values) != len(self.settings.get(name, [])):
            self.events |= COMMAND_ERROR
            return
        if name == "RANGE" and values[0] not in (0, 1, 2, 3):
            self.events |= EXECUTION_ERROR
            return
        self.settings[name] = values
        heating, limit = self.settings["RANGE"][0] and self.settings["OUTMODE"][0] == 1, self.settings["TLIMIT"][0]
        self.world.target_c = self.settings["SETP"][0] if heating else None
        self.world.cutout_c = limit - ZERO_C_K if limit else None
        if heating and not limit:
            self.world.violate("the heater is on without a cut-out")
